"""Checks of the numbers that size and seed a design."""

from numbers import Integral

import numpy as np

from bayesqq._errors import InputError
from bayesqq._types import Seed


def count(name: str, value: object, *, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a whole number of at least 0, a NumPy Generator or None, not {seed!r}."
        ) from None
