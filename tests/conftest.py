import gc
import hashlib
import os
import sys
import zlib
from contextlib import suppress
from functools import lru_cache

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from bayesqq._errors import EngineError
from bayesqq._model import defaults
from bayesqq._model.priors import InverseGamma, LogNormal
from bayesqq._stan.engines import ENGINES, embedded

# Tests that name no engine use the embedded one, unless BAYESQQ_ENGINE asks for CmdStan.
os.environ.setdefault("BAYESQQ_ENGINE", "embedded")
os.environ.setdefault("MPLBACKEND", "Agg")
for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # for the workers, and the processes that tests start
    os.environ.setdefault(name, "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of those processes would compile the package again
sys.dont_write_bytecode = False

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="also run the tests that are marked `thorough`")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Compiles take turns, so one worker runs all the tests that may need one.

    Otherwise one worker runs a whole file, and so makes its shared fits once. The manual's long tests share nothing.
    """
    if not config.getoption("thorough"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("thorough")])
        items[:] = [item for item in items if not item.get_closest_marker("thorough")]
    for item in items:
        if "cmdstan" in item.fixturenames or "cmdstan" in item.name or "doctor" in item.name:
            item.add_marker(pytest.mark.xdist_group("cmdstan"))
        elif item.path.name != "test_docs.py" and not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))


def pytest_collection_finish():
    """The libraries' million objects are no garbage, so the collector need not go through them again and again."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def compiled_programs(pytestconfig):
    """The embedded engine takes a tenth of a second over each of hundreds of programs. Workers and runs share them."""
    compile_afresh, store = embedded._compiled, getattr(pytestconfig, "cache", None)

    @lru_cache(maxsize=256)
    def compiled(code):
        key = hashlib.sha256(f"{embedded._stanli().build_id()} {code}".encode()).hexdigest()
        if (path := store.mkdir("stanli") / key).exists():
            return zlib.decompress(path.read_bytes()).decode()
        text, partial = compile_afresh(code), path.with_suffix(f".{os.urandom(8).hex()}")
        with suppress(OSError):  # some tests leave no room for files
            partial.write_bytes(zlib.compress(text.encode(), 1))
            partial.replace(path)
        return text

    with pytest.MonkeyPatch.context() as patch:
        if store is not None:
            patch.setattr(embedded, "_compiled", compiled)
        yield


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
def few_folds(monkeypatch):
    """A fit checks itself when it is first printed or saved. Where its accuracy is not the point, few refits do."""
    monkeypatch.setattr("bayesqq._validation.held_out._FOLDS", 4)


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
