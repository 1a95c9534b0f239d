"""Checks on the values of options, with errors that name the option and the remedy."""

import difflib
import math
from collections.abc import Iterable, Mapping
from itertools import islice
from numbers import Integral, Real
from typing import Any

import numpy as np

from bayesqq._errors import InputError


def choice(option: str, value: Any, allowed: Iterable[str], also: str = "") -> str:
    """The one of `allowed` that `value` spells, in any letter case. `also` names other things allowed."""
    spellings = list(allowed)
    if isinstance(value, str):
        if value in spellings:
            return value
        for name in spellings:
            if plain(name) == plain(value):
                return name
    nearest = difflib.get_close_matches(str(value), spellings, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listed = ", ".join(map(repr, spellings)) + (f", or {also}" if also else "")
    remedy = f"Choose from {listed}." if listed else "This model has none to choose from."
    raise InputError(f"{option} cannot be {value!r}.{hint} {remedy}")


def whole(option: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{option} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def number(option: str, value: Any, above: float = -math.inf, below: float = math.inf) -> float:
    """A finite number strictly between the limits."""
    value = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < below:
        limits = [f"{word} {x:g}" for word, x in (("above", above), ("below", below)) if math.isfinite(x)]
        raise InputError(f"{option} must be a finite number {' and '.join(limits)}".rstrip() + f", not {value!r}.")
    return float(value)


def probability(option: str, value: Any) -> float:
    return number(option, value, above=0, below=1)


def flag(option: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{option} must be True or False, not {value!r}.")
    return bool(value)


def interval(option: str, value: Any) -> tuple[float, float]:
    ends = list(islice(value, 3)) if np.iterable(value) and not isinstance(value, str | Mapping | set) else []
    if len(ends) != 2:
        raise InputError(f"Give {option} as a pair (lower, upper), not {value!r}.")
    lower = number(f"The lower end of {option}", ends[0])
    return lower, number(f"The upper end of {option}", ends[1], above=lower)


def open_interval(option: str, ends: Any) -> tuple[float, float]:
    """A pair in which None is no limit."""
    if not isinstance(ends, tuple | list | np.ndarray) or len(ends) != 2:
        raise InputError(f"Give {option} as (lower, upper), with None for an open end, such as (None, 25).")
    lower = -np.inf if ends[0] in (None, -np.inf) else number(f"The lower end of {option}", ends[0])
    return lower, np.inf if ends[1] in (None, np.inf) else number(f"The upper end of {option}", ends[1], above=lower)


def names(value: Any) -> list[Any]:
    """One name, several or None, as a list."""
    return [] if value is None else list(value) if np.iterable(value) and not isinstance(value, str) else [value]


def mapping(option: str, value: Any, keys: list[str]) -> dict[str, Any]:
    """A dict whose keys are some of `keys`."""
    if not hasattr(value, "items"):
        raise InputError(f"{option} must be a dict with keys from {keys}, not {value!r}.")
    return {choice(f"A key of {option}", str(key), keys): item for key, item in value.items()}


def generator(seed: Any) -> np.random.Generator:
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(whole("seed", seed, least=0))


def plain(name: str) -> str:
    """The same for the spellings that `choice` takes for one."""
    return name.strip().casefold().replace("-", "_").replace(" ", "_")
