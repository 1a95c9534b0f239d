"""The embedded engine: stanli runs a Stan program in this process, with no C++ compiler.

Stan's gradients need a tape on the thread that takes them. stanli makes one for the thread that loads it, for the
threads on which it runs several chains, and for calls to its BridgeStan interface. Any other use crashes the process.
"""

import ctypes
import json
import os
import sys
import threading
import weakref
from functools import cache, lru_cache
from typing import Any

import numpy as np

from bayesqq._errors import EngineError
from bayesqq._signals import handlers_that_interrupt
from bayesqq._stan.engines import base
from bayesqq._stan.engines.base import Engine, Sampling, Unusable
from bayesqq._stan.program import Program
from bayesqq._types import Floats

_THREAD = threading.local()
_LOCK = threading.Lock()  # for loading stanli, and for its compiler
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_LOCK.acquire, after_in_parent=_LOCK.release, after_in_child=_LOCK.release)


class Embedded(Engine):
    name = "embedded"

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._library, self._sampler, error = _bridgestan(), None, ctypes.c_char_p()
        manifest = json.dumps({"build_id": _stanli().build_id(), "mir": _compiled(program.code), "name": "bayesqq"})
        data = f'{{"__stanli": {manifest}, {self.data[1:]}'
        self._model = self._library.bs_model_construct(data.encode(), 1, ctypes.byref(error))
        if not self._model:
            raise EngineError(f"Stan could not load the model: {(error.value or b'').decode()}")
        weakref.finalize(self, self._library.bs_model_destruct, self._model).atexit = False

    @classmethod
    def version(cls) -> str:
        return f"stanli {_stanli().__version__}"

    def gradients(self, raw: Floats) -> tuple[Floats, Floats]:
        raw = np.ascontiguousarray(raw, dtype=float)
        values, slopes = np.empty((len(raw), 1)), np.empty_like(raw)
        for point, value, slope in zip(raw, values, slopes, strict=True):
            if self._library.bs_log_density_gradient(self._model, True, True, *_addresses(point, value, slope), None):
                value[0] = -np.inf
        return base.where_finite(values[:, 0], slopes)

    def values(self, raw: Floats) -> Floats:
        values = np.empty((len(raw), 1))
        for point, value in zip(np.ascontiguousarray(raw, dtype=float), values, strict=True):
            if self._library.bs_log_density(self._model, True, True, *_addresses(point, value), None):
                value[0] = -np.inf
        return base.where_finite(values[:, 0], values)[0]

    def variables(self, raw: Floats) -> dict[str, Floats]:
        columns = self._library.bs_param_names(self._model, True, False).decode().split(",")
        values = np.empty((len(raw), len(columns)))
        for point, row in zip(np.ascontiguousarray(raw, dtype=float), values, strict=True):
            if self._library.bs_param_constrain(self._model, True, False, *_addresses(point, row), None, None):
                raise EngineError("Stan could not evaluate the model. Use a larger jitter.")
        return base.by_variable(columns, values)

    def sample(self, sampling: Sampling) -> dict[str, Floats]:
        chains, least = len(sampling.starts), 1 if getattr(_THREAD, "has_tape", False) else 2
        self._sampler = self._sampler or _stanli().Model(mir=_compiled(self.program.code), data=self.data)
        try:
            with handlers_that_interrupt():
                fit = self._sampler.sample(
                    chains=max(chains, least),
                    parallel_chains=max(sampling.n_jobs, least),
                    inits=np.resize(sampling.starts, (max(chains, least), sampling.starts.shape[1])),
                    warmup=0,
                    samples=sampling.draws,
                    adapt_engaged=False,
                    step_size=sampling.step_size,
                    metric="dense_e",
                    inv_metric=sampling.inverse_metric,
                    max_depth=sampling.depth,
                    seed=sampling.seed,
                    refresh=0,
                )
        except RuntimeError as error:
            raise EngineError(f"The sampler failed: {error}") from error
        values = np.concatenate([fit.sampler_stats, fit.draws()], axis=-1)
        return base.by_variable([*_stanli().SAMPLER_COLUMNS, *fit.names], values[:chains])


def _stanli() -> Any:
    with _LOCK:
        is_first = "stanli" not in sys.modules
        try:
            import stanli
        except (ImportError, OSError) as error:
            raise Unusable(
                f"stanli did not load ({error}). It exists for macOS and for Linux with glibc 2.28 or later, on x86-64 "
                "and ARM, and for Windows on x86-64. There, install it again. Elsewhere, use CmdStan."
            ) from error
        _THREAD.has_tape = is_first or getattr(_THREAD, "has_tape", False)
    return stanli


@lru_cache(maxsize=256)
def _compiled(code: str) -> str:
    stanli = _stanli()
    with _LOCK:
        return str(stanli.stan_to_mir(code))


@cache
def _bridgestan() -> Any:
    """stanli's library, by BridgeStan's C interface. BridgeStan's own package needs a home folder and downloads."""
    library = ctypes.CDLL(str(_stanli()._runtime_lib_path()))
    address, flag = ctypes.c_void_p, ctypes.c_bool
    for name, result, arguments in [
        ("bs_model_construct", address, [ctypes.c_char_p, ctypes.c_uint, address]),
        ("bs_model_destruct", None, [address]),
        ("bs_param_names", ctypes.c_char_p, [address, flag, flag]),
        ("bs_param_constrain", ctypes.c_int, [address, flag, flag, *[address] * 4]),
        ("bs_log_density", ctypes.c_int, [address, flag, flag, *[address] * 3]),
        ("bs_log_density_gradient", ctypes.c_int, [address, flag, flag, *[address] * 4]),
    ]:
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library


def _addresses(*arrays: Floats) -> list[int]:
    return [array.ctypes.data for array in arrays]
