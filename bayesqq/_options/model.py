"""Everything that a user tells `Model`, as one record that can be saved as JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._encoding import Mentions
from bayesqq._options import correlations, kernels, noise, priors


@dataclass(frozen=True)
class Options:
    response: str | Sequence[str]
    qualitative: str | Sequence[str] | None
    quantitative: str | Sequence[str] | None
    correlation: str | correlations.Form | Mapping[str, str | correlations.Form]
    structure: str
    kernel: str | kernels.PowerExponential
    mean: str
    noise: noise.NoiseOption
    transform: str
    limits: Any
    normalize: bool
    bounds: Mapping[str, tuple[float, float]] | None
    priors: priors.Priors | str | None
    approximation: str
    jitter: float | str
    engine: str
    missing: str

    def as_keywords(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def mentions(correlation: Any, option: noise.NoiseOption, chosen: Any, bounds: Any, mean: Any) -> Mentions:
    """From a model's options, before they are checked. `chosen` is its priors."""

    def keys(*values: Any) -> list[str]:
        return [str(key) for value in values if isinstance(value, Mapping) for key in value]

    factors = keys(correlation, getattr(chosen, "correlation", None))
    factors += map(str, checks.names(getattr(option, "by", ())))
    return Mentions(factors, keys(bounds, getattr(chosen, "roughness", None)), str(mean))


# The only classes that loading may build.
_CLASSES = {
    kind.__name__: kind
    for module in (correlations, kernels, noise, priors)
    for kind in vars(module).values()
    if isinstance(kind, type) and is_dataclass(kind) and kind.__module__ == module.__name__
}


def to_plain(value: Any) -> Any:
    """An option as lists, strings and numbers. A mapping becomes pairs, since levels need not be strings."""
    if is_dataclass(value):
        given = {field.name: to_plain(getattr(value, field.name)) for field in fields(value)}
        return {"class": type(value).__name__, "fields": given}
    if isinstance(value, pd.DataFrame):
        return {"frame": [to_plain(part) for part in (value.to_numpy(), value.index, value.columns)]}
    if isinstance(value, Mapping | pd.Series):
        return {"pairs": [[to_plain(key), to_plain(item)] for key, item in value.items()]}
    if getattr(value, "shape", None) == ():
        return value.item()
    if np.iterable(value) and not isinstance(value, str):
        return [to_plain(item) for item in value]
    return value


def from_plain(value: Any) -> Any:
    if isinstance(value, list):
        return [from_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "frame" in value:
        return pd.DataFrame(*value["frame"])
    if "pairs" in value:
        return {key: from_plain(item) for key, item in value["pairs"]}
    return _CLASSES[value["class"]](**{name: from_plain(item) for name, item in value["fields"].items()})
