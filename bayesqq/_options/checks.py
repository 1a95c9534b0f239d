"""Checks on the values of options, with errors that name the option and the remedy."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from bayesqq._errors import InputError


def choice(option: str, value: Any, allowed: Iterable[str], also: str = "") -> str:
    """The one of `allowed` that `value` spells, in any letter case. `also` names other things allowed."""
    names = list(allowed)
    if isinstance(value, str):
        if value in names:
            return value
        for name in names:
            if _plain(name) == _plain(value):
                return name
    nearest = difflib.get_close_matches(str(value), names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listed = ", ".join(map(repr, names)) + (f", or {also}" if also else "")
    remedy = f"Choose from {listed}." if listed else "This model has none to choose from."
    raise InputError(f"{option} cannot be {value!r}.{hint} {remedy}")


def whole(option: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{option} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def number(option: str, value: Any, above: float = -math.inf, below: float = math.inf) -> float:
    """A finite number strictly between the limits."""
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < below:
        limits = [f"{word} {x:g}" for word, x in (("above", above), ("below", below)) if math.isfinite(x)]
        raise InputError(f"{option} must be a finite number {' and '.join(limits)}".rstrip() + f", not {value!r}.")
    return float(value)


def flag(option: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{option} must be True or False, not {value!r}.")
    return bool(value)


def generator(seed: Any) -> np.random.Generator:
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(whole("seed", seed, least=0))


def _plain(name: str) -> str:
    return name.strip().casefold().replace("-", "_").replace(" ", "_")
