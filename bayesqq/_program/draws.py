"""Parameter values on the standard scale: inputs from 0 to 1, and a standardised response."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayesqq._types import Floats, Ints

# These have no columns if a model lacks them.
_OPTIONAL = ("transform", "detail", "warp", "main_share", "fine_correlation", "level_scale")
_ARRAYS = ("variance", "roughness", "power", "noise", "beta", *_OPTIONAL)


@dataclass(frozen=True)
class Draws:
    """Every array starts with an axis of draws, chain after chain. A point fit has one draw."""

    variance: Floats  # (draw, component)
    roughness: Floats  # (draw, component, input)
    power: Floats  # (draw, component)
    noise: Floats  # (draw, group or point): the variance of one run, where it is a parameter
    beta: Floats  # (draw, term)
    correlations: tuple[Floats, ...]  # for each term, (draw, level, level)
    transform: Floats  # (draw, cell of the trend): its power or its skew

    # The rest belong to the adaptive structure.
    detail: Floats  # (draw, response): the nugget's variance
    warp: Floats  # (draw, input)
    main_share: Floats  # (draw, input and then factor): of the main effects' variance
    fine_correlation: Floats  # (draw, factor): between two different levels, at the fine scale
    level_scale: Floats  # (draw, level of each factor of many levels): of the fine scale's standard deviation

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
        count = sum(name.startswith("correlation_") for name in arrays)
        matrices = tuple(arrays[f"correlation_{k}"] for k in range(count))
        arrays = dict.fromkeys(_OPTIONAL, arrays["variance"][:, :0]) | arrays
        return Draws(correlations=matrices, **{name: arrays[name] for name in _ARRAYS})
