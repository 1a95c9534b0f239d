"""A kernel's distances from any points to some fixed ones: the sum over inputs of roughness * |difference|^power."""

import numpy as np
from scipy.spatial.distance import cdist

from bayesqq._types import Floats

_ALL = slice(None)
_MILD = 1000  # the sum of roughnesses, up to which a matrix product rounds a distance by less than 1e-13


class Distances:
    def __init__(self, fixed: Floats, roughness: Floats, power: float) -> None:
        self.fixed, self.roughness, self.power = fixed, roughness, power

    @staticmethod
    def to(fixed: Floats, roughness: Floats, power: float) -> "Distances":
        """The quickest kind that is accurate."""
        if power != 2 or not len(roughness):
            return Distances(fixed, roughness, power)
        return (_ByProduct if roughness.sum() < _MILD else _Squared)(fixed, roughness, power)

    def of(self, x: Floats, columns: slice = _ALL) -> Floats:
        """As (point, fixed point), for some or all of the fixed points."""
        total = np.zeros((len(x), len(self.fixed[columns])))
        for k, weight in enumerate(self.roughness):
            total += weight * np.abs(x[:, k, None] - self.fixed[columns, k]) ** self.power
        return total

    def slopes(self, x: Floats, weights: Floats) -> Floats:
        """Of each point's weighted sum of distances, as (..., point, input). At a kink, the mean of its two sides."""
        slopes = []
        for k, weight in enumerate(self.roughness):
            difference = x[:, k, None] - self.fixed[:, k]
            steepness = np.sign(difference) * np.abs(difference + (difference == 0)) ** (self.power - 1)
            slopes.append(self.power * weight * (weights * steepness).sum(axis=-1))
        return np.stack(slopes, axis=-1)


class _Squared(Distances):
    def of(self, x: Floats, columns: slice = _ALL) -> Floats:
        return cdist(x * np.sqrt(self.roughness), self.fixed[columns] * np.sqrt(self.roughness), "sqeuclidean")

    def slopes(self, x: Floats, weights: Floats) -> Floats:
        return 2 * self.roughness * (x * weights.sum(axis=-1, keepdims=True) - weights @ self.fixed)


class _ByProduct(_Squared):
    """As |a|^2 - 2 a . b + |b|^2, about the middle of the inputs' ranges."""

    def __init__(self, fixed: Floats, roughness: Floats, power: float) -> None:
        super().__init__(fixed, roughness, power)
        centred, weights = fixed.T - 0.5, roughness[:, None]
        rows = [-2 * weights * centred, np.broadcast_to(weights, centred.shape), roughness @ centred**2]
        self._right = np.ascontiguousarray(np.vstack(rows))

    def of(self, x: Floats, columns: slice = _ALL) -> Floats:
        centred = x - 0.5
        return np.concatenate([centred, centred * centred, np.ones((len(x), 1))], axis=1) @ self._right[:, columns]
