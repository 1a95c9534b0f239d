"""Gaussian-process emulators for experiments with qualitative and quantitative factors.

Start with `fit`, or with `Model` for the papers' models. Each name is imported when it is first used,
so that importing the package is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesqq import _moved
from bayesqq._errors import ConvergenceWarning, DataWarning, EngineError, InputError

if TYPE_CHECKING:
    from bayesqq import designs, examples, plots, sklearn
    from bayesqq._api.calibrate import calibrate
    from bayesqq._api.calibration import Calibration
    from bayesqq._api.fit import Fit
    from bayesqq._api.load import load
    from bayesqq._api.model import Model
    from bayesqq._api.one_call import fit
    from bayesqq._model.kernels import PowerExponential
    from bayesqq._model.levels import Descriptors, Groups, Latent, LowRank, Ordinal
    from bayesqq._model.noise.options import EstimatedNoise, KnownNoise, Replicates
    from bayesqq._model.priors import LKJ, ConjugateNormal, Gamma, InverseGamma, LogNormal, Priors
    from bayesqq._region.region import Region
    from bayesqq._studies.auxiliary import select_auxiliary
    from bayesqq._studies.compare import compare
    from bayesqq._studies.search import search
    from bayesqq._table.curve import Curve

__version__ = "0.1.0"

_SUBPACKAGES = ["designs", "examples", "plots", "sklearn"]
_NAMES_BY_MODULE = {
    "_api.one_call": ["fit"],
    "_api.model": ["Model"],
    "_api.fit": ["Fit"],
    "_api.calibrate": ["calibrate"],
    "_api.calibration": ["Calibration"],
    "_api.load": ["load"],
    "_region.region": ["Region"],
    "_table.curve": ["Curve"],
    "_studies.compare": ["compare"],
    "_studies.search": ["search"],
    "_studies.auxiliary": ["select_auxiliary"],
    "_model.levels": ["Descriptors", "Groups", "Latent", "LowRank", "Ordinal"],
    "_model.kernels": ["PowerExponential"],
    "_model.noise.options": ["EstimatedNoise", "KnownNoise", "Replicates"],
    "_model.priors": ["LKJ", "ConjugateNormal", "Gamma", "InverseGamma", "LogNormal", "Priors"],
}
_HOMES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}

__all__ = ["ConvergenceWarning", "DataWarning", "EngineError", "InputError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"bayesqq.{name}")
    if name in _HOMES:
        return getattr(import_module(f"bayesqq.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'bayesqq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBPACKAGES])
