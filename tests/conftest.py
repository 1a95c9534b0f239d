import os

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from bayesqq._errors import EngineError
from bayesqq._model import defaults
from bayesqq._model.priors import InverseGamma, LogNormal
from bayesqq._stan.engines import ENGINES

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


@pytest.fixture
def other_defaults(monkeypatch):
    """A function that changes the rules by which a model is chosen, and by which its runs are measured."""

    def change():
        for name, value in {
            "defaults._EXACT_POINTS": 10,
            "defaults._MANY_LEVELS": 3,
            "defaults._RUNS_TO_PLACE": 1,
            "defaults._SPARSE": 100,
            "defaults._PREDICTING_DRAWS": 1,
            "defaults._QUICK_PAIRS": (1, 1),
            "defaults._NOISE_PRIOR": LogNormal(2, 0.1),
            "defaults._VARIANCE_PRIOR": InverseGamma(50, 1),
            "defaults._jitter": lambda *_: 0.01,
            "defaults._nugget": lambda *_: None,
            "defaults._transform": lambda *_: "none",
            "defaults.Shared": lambda name, terms: defaults.MainEffects(name, terms, *[defaults.Normal(0, 1)] * 2),
            "levels.term._MOST_COMBINATIONS": 1,
            "noise.scatter._AGREEMENT": 100,
            "noise.shared._smoothed": lambda runs, points, sd, dof: 3 * sd,
            "preprocessing.constant_coefficients": lambda _: None,
            "transforms.Power.shapes": np.array([0.1]),
            "transforms.Skew.shapes": np.array([0.9]),
            "transforms.Skew._origin_and_unit": lambda _: (0.0, 1.0),
        }.items():
            monkeypatch.setattr(f"bayesqq._model.{name}", value)

    return change
