"""Objects as plain data for JSON, and back. Loading builds no class but those of this package that allow it."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

Arrays = dict[str, np.ndarray]
_CLASSES: dict[str, type] = {}


class Plain:
    """A dataclass that can be saved. Its name, and its fields' names, are part of the saved format."""

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("bayesqq."):
            _CLASSES[cls.__name__] = cls


def to_plain(value: Any, arrays: Arrays | None = None) -> Any:
    """Lists, strings and numbers. A mapping becomes pairs, since levels need not be strings.

    With `arrays`, each of NumPy's arrays is added to it, and its name stands in its place.
    """
    plain = partial(to_plain, arrays=arrays)
    if is_dataclass(value):
        given = {field.name: plain(getattr(value, field.name)) for field in fields(value)}
        return {"class": type(value).__name__, "fields": given}
    if isinstance(value, pd.DataFrame):
        return {"frame": [to_plain(part) for part in (value.to_numpy(), value.index, value.columns)]}
    if isinstance(value, Mapping | pd.Series):
        return {"pairs": [[plain(key), plain(item)] for key, item in value.items()]}
    if getattr(value, "shape", None) == ():
        return value.item()
    if isinstance(value, np.ndarray) and arrays is not None:
        arrays[name := f"array_{len(arrays)}"] = value
        return {"array": name}
    if isinstance(value, tuple):
        return {"tuple": list(map(plain, value))}
    return list(map(plain, value)) if np.iterable(value) and not isinstance(value, str) else value


def from_plain(value: Any, arrays: Arrays) -> Any:
    built = partial(from_plain, arrays=arrays)
    match value:
        case list():
            return list(map(built, value))
        case {"tuple": items}:
            return tuple(map(built, items))
        case {"array": name}:
            return arrays[name]
        case {"frame": parts}:
            return pd.DataFrame(*built(parts))
        case {"pairs": pairs}:
            return {built(key): built(item) for key, item in pairs}
        case {"class": name, "fields": given}:
            return _CLASSES[name](**{key: built(item) for key, item in given.items()})
    return value
