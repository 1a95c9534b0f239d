"""Parameter values on the standard scale: inputs from 0 to 1, and a standardised response."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayesqq._types import Floats, Ints

_ARRAYS = ("variance", "roughness", "power", "noise", "beta")


@dataclass(frozen=True)
class Draws:
    """Every array starts with an axis of draws, chain after chain. A point fit has one draw."""

    variance: Floats  # (draw, component)
    roughness: Floats  # (draw, component, input)
    power: Floats  # (draw, component)
    noise: Floats  # (draw, group or point): the variance of one run, where it is a parameter
    beta: Floats  # (draw, term)
    correlations: tuple[Floats, ...]  # for each term, (draw, level, level)

    def __len__(self) -> int:
        return len(self.variance)

    def __getitem__(self, index: int | Ints) -> "Draws":
        """Some of the draws. An integer gives one draw, without the axis of draws."""
        return self._map(lambda array: array[index])

    def _map(self, function: Callable[[Floats], Floats]) -> "Draws":
        arrays = {name: function(getattr(self, name)) for name in _ARRAYS}
        return Draws(correlations=tuple(map(function, self.correlations)), **arrays)

    @staticmethod
    def side_by_side(parts: Sequence["Draws"]) -> "Draws":
        """The draws of independent processes, as the components of one model."""
        arrays = {name: np.concatenate([getattr(part, name) for part in parts], axis=1) for name in _ARRAYS}
        return Draws(correlations=parts[0].correlations, **arrays)

    @staticmethod
    def in_sequence(batches: Sequence["Draws"], chains: int) -> "Draws":
        """Batches from the same chains, joined so that each chain's draws stay together."""
        joined = {}
        for name, first in batches[0].to_arrays().items():
            pieces = [
                batch.to_arrays()[name].reshape(chains, len(batch) // chains, *first.shape[1:]) for batch in batches
            ]
            joined[name] = np.concatenate(pieces, axis=1).reshape(sum(map(len, batches)), *first.shape[1:])
        return Draws.from_arrays(joined)

    def to_arrays(self) -> dict[str, Floats]:
        matrices = {f"correlation_{k}": matrix for k, matrix in enumerate(self.correlations)}
        return {name: getattr(self, name) for name in _ARRAYS} | matrices

    @staticmethod
    def from_arrays(arrays: dict[str, Floats]) -> "Draws":
        matrices = tuple(arrays[f"correlation_{k}"] for k in range(len(arrays) - len(_ARRAYS)))
        return Draws(correlations=matrices, **{name: arrays[name] for name in _ARRAYS})
