"""Gaussian-process emulators for experiments with qualitative and quantitative factors."""

from bayesqq._errors import ConvergenceWarning, DataWarning, InputError

__all__ = ["ConvergenceWarning", "DataWarning", "InputError"]
