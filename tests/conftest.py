import os

import pytest
from hypothesis import HealthCheck, settings

from bayesqq._engines import ENGINES
from bayesqq._errors import EngineError

# Tests that name no engine use the embedded one, unless BAYESQQ_ENGINE asks for CmdStan.
os.environ.setdefault("BAYESQQ_ENGINE", "embedded")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the processes that tests start

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Compiles take turns, so one worker runs all the tests that may need one."""
    for item in items:
        if "cmdstan" in item.fixturenames or "cmdstan" in item.name or "doctor" in item.name:
            item.add_marker(pytest.mark.xdist_group("cmdstan"))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt  # only once MPLBACKEND is set

    plt.close("all")


def usable(name):
    try:
        ENGINES[name].version()
    except EngineError as error:
        pytest.skip(f"no {name} engine here: {str(error).partition('. ')[0]}")
    return name


@pytest.fixture(params=list(ENGINES))
def engine(request):
    """The name of each engine that is present."""
    return usable(request.param)


@pytest.fixture
def cmdstan():
    return usable("cmdstan")
