"""Parameter values by name, on the standard scale: inputs from 0 to 1, and a standardised response.

Every model has "beta", "noise_variance" and "transform", whose last axis may be empty. Each component adds its
"variance" and "roughness" under its own suffix, and each term of levels its "correlation_1", "correlation_2", ....
A name that holds "variance" is in the response's squared units.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np
import xarray as xr

from bayesqq._types import Floats, Ints

_OF_A_PROCESS = ("variance", "roughness", "power")


@dataclass(frozen=True)
class Draws:
    """Every array starts with an axis of draws, chain after chain. A point fit has one draw."""

    arrays: Mapping[str, Floats]

    def __len__(self) -> int:
        return len(next(iter(self.arrays.values())))

    @overload
    def __getitem__(self, key: str) -> Floats: ...

    @overload
    def __getitem__(self, key: int | Ints) -> "Draws": ...

    def __getitem__(self, key: str | int | Ints) -> "Floats | Draws":
        """One parameter, or some of the draws. An integer gives one draw, without the axis of draws."""
        if isinstance(key, str):
            return self.arrays[key]
        return Draws({name: array[key] for name, array in self.arrays.items()})

    def correlation(self, term: int) -> Floats:
        return self[f"correlation_{term + 1}"]

    def columns(self, name: str) -> Floats:
        """As (draw, entry). A parameter that the model lacks has no entries."""
        return self.arrays.get(name, self["beta"][:, :0]).reshape(len(self), -1)

    def inflated(self, factor: float) -> "Draws":
        """With every variance so many times larger."""
        return Draws({name: factor * array if "variance" in name else array for name, array in self.arrays.items()})

    @staticmethod
    def side_by_side(processes: Sequence["Draws"]) -> "Draws":
        """The draws of independent processes, as the numbered components of one model."""
        if len(processes) == 1:
            return processes[0]
        arrays: dict[str, Floats] = {}
        for name in processes[0].arrays:
            if name in _OF_A_PROCESS:
                arrays |= {f"{name}_{k + 1}": draws[name] for k, draws in enumerate(processes)}
            else:
                arrays[name] = np.hstack([draws[name] for draws in processes])
        return Draws(arrays)

    @staticmethod
    def in_sequence(batches: Sequence["Draws"], chains: int) -> "Draws":
        """Batches from the same chains, joined so that each chain's draws stay together."""
        joined = {}
        for name, first in batches[0].arrays.items():
            pieces = [batch[name].reshape(chains, len(batch) // chains, *first.shape[1:]) for batch in batches]
            joined[name] = np.concatenate(pieces, axis=1).reshape(sum(map(len, batches)), *first.shape[1:])
        return Draws(joined)


def labelled(values: Floats, /, **labels: Sequence[object]) -> xr.DataArray:
    """Draws of a parameter as users see it, with the labels of each axis after the first."""
    return xr.DataArray(values, dims=("sample", *labels), coords={dim: _labels(x) for dim, x in labels.items()})


def _labels(labels: Sequence[object]) -> np.ndarray:
    return np.array(labels, dtype=object if len(set(map(type, labels))) > 1 else str if not len(labels) else None)
