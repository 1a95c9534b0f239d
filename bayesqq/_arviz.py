"""The one module that imports ArviZ, whose containers and defaults differ between 0.23 and 1.x."""

import atexit
import os
import shutil
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
import xarray as xr

from bayesqq._types import Floats

_IMPORTING = threading.Lock()


@cache
def arviz() -> Any:
    with _IMPORTING, _writable_cache(), warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 when it is imported
        import arviz

    return arviz


@contextmanager
def _writable_cache() -> Iterator[None]:
    """ArviZ and matplotlib write to the user's cache when they are imported. Lend them one if need be."""
    has_home = os.path.expanduser("~") != "~"
    if "arviz" in sys.modules or (has_home and _can_write(Path(platformdirs.user_cache_dir("arviz", "arviz")))):
        yield
        return
    scratch = tempfile.mkdtemp(prefix="bayesqq-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    names = ["XDG_CACHE_HOME"]
    names += [] if os.environ.get("MPLCONFIGDIR") else ["MPLCONFIGDIR"]
    names += [] if has_home and sys.platform != "darwin" else ["HOME"]  # macOS keeps its caches there
    before = {name: os.environ[name] for name in names if name in os.environ}
    os.environ.update(dict.fromkeys(names, scratch))
    try:
        yield
    finally:
        for name in names:
            del os.environ[name]
        os.environ.update(before)


def _can_write(folder: Path) -> bool:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    return nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


def container(groups: dict[str, xr.Dataset]) -> Any:
    """An InferenceData on ArviZ 0.23, and a DataTree on 1.x."""
    if arviz().__version__.startswith("0."):
        return arviz().InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def mixing(values: Floats) -> tuple[Floats, Floats, Floats]:
    """R-hat, bulk ESS and tail ESS of each quantity in an array of (chain, draw, quantity).

    One chain is judged by its two halves. The tails are at 5% and 95% in both versions.
    """
    if len(values) == 1:
        half = values.shape[1] // 2
        values = values[0, : 2 * half].reshape(2, half, -1)
    data = xr.Dataset({"x": (("chain", "draw", "quantity"), values)})
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = (
            arviz().rhat(data),
            arviz().ess(data, method="bulk"),
            arviz().ess(data, method="tail", prob=(0.05, 0.95)),
        )
    rhat, bulk, tail = (np.asarray(result["x"]) for result in results)
    return rhat, bulk, tail


def smooth_weights(log_ratios: Floats) -> tuple[Floats, Floats]:
    """Pareto-smoothed importance weights, which sum to one along the last axis, and each set's Pareto k."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if arviz().__version__.startswith("0."):
            log_weights, k = arviz().psislw(log_ratios.copy())
        else:
            from arviz_stats.base import array_stats

            log_weights, k = array_stats.psislw(-log_ratios, axis=-1)
    return np.exp(log_weights), np.asarray(k)
