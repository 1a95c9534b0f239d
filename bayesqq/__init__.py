"""Gaussian-process emulators for experiments with qualitative and quantitative factors.

Start with `fit`, or with `Model` for the papers' models. Each name is imported when it is first used,
so that importing the package is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesqq._errors import ConvergenceWarning, DataWarning, EngineError, InputError

if TYPE_CHECKING:
    from bayesqq import designs, examples, plots, sklearn
    from bayesqq._fit import Fit
    from bayesqq._load import load
    from bayesqq._model import Model
    from bayesqq._one_call import fit
    from bayesqq._options.correlations import Descriptors, Groups, Latent, LowRank, Ordinal
    from bayesqq._options.kernels import PowerExponential
    from bayesqq._options.noise import EstimatedNoise, KnownNoise, Replicates
    from bayesqq._options.priors import LKJ, ConjugateNormal, Gamma, InverseGamma, LogNormal, Priors
    from bayesqq._studies.auxiliary import select_auxiliary
    from bayesqq._studies.compare import compare
    from bayesqq._studies.search import search

__version__ = "0.1.0"

_SUBPACKAGES = ["designs", "examples", "plots", "sklearn"]
_NAMES_BY_MODULE = {
    "_one_call": ["fit"],
    "_model": ["Model"],
    "_fit": ["Fit"],
    "_load": ["load"],
    "_studies.compare": ["compare"],
    "_studies.search": ["search"],
    "_studies.auxiliary": ["select_auxiliary"],
    "_options.correlations": ["Descriptors", "Groups", "Latent", "LowRank", "Ordinal"],
    "_options.kernels": ["PowerExponential"],
    "_options.noise": ["EstimatedNoise", "KnownNoise", "Replicates"],
    "_options.priors": ["LKJ", "ConjugateNormal", "Gamma", "InverseGamma", "LogNormal", "Priors"],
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
