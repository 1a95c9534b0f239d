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
