"""Groups of near points, among `places` whose distances say how little they are correlated."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesqq._types import Floats, Ints

_PROBES = 4  # points of a group, from which its neighbours are measured


@dataclass(frozen=True)
class Tree:
    """The points, split again and again across their widest direction."""

    leaves: list[Ints]
    cut: tuple[Floats, float, "Tree", "Tree"] | None = None  # a direction, a threshold, and the two sides

    @classmethod
    def of(cls, places: Floats, most: int, *, is_even: bool = True, rows: Ints | None = None) -> "Tree":
        """Its leaves have at most `most` points: all about as many, or else exactly that many but for the last."""
        rows = np.arange(len(places)) if rows is None else rows
        count = -(-len(rows) // most)
        if count == 1:
            return cls([rows])
        centred = places[rows] - places[rows].mean(axis=0)
        direction = np.cos(np.arange(places.shape[1]) + 1.0)
        for _ in range(6):  # the power method
            direction = centred.T @ (centred @ direction)
            direction /= np.linalg.norm(direction) + 1e-300
        along = places[rows] @ direction
        order, half = np.argsort(along, kind="stable"), count // 2 * (len(rows) // count if is_even else most)
        low, high = (cls.of(places, most, is_even=is_even, rows=rows[side]) for side in np.split(order, [half]))
        return cls(low.leaves + high.leaves, (direction, float(along[order[half - 1 : half + 1]].mean()), low, high))

    def find(self, places: Floats) -> Ints:
        """The leaf of each."""
        leaf = np.zeros(len(places), dtype=int)
        if self.cut and len(places):
            direction, threshold, low, high = self.cut
            is_high = (places * direction).sum(axis=1) > threshold
            leaf[~is_high], leaf[is_high] = low.find(places[~is_high]), len(low.leaves) + high.find(places[is_high])
        return leaf


def evenly(values: NDArray[Any], most: int) -> NDArray[Any]:
    """At most so many of them, at a fixed stride."""
    return values[:: -(-len(values) // most)]


def nearest(places: Floats, squares: Floats, group: Floats, count: int, probes: int = _PROBES) -> Ints:
    """Those of `places`, whose squared lengths are `squares`, that are nearest to some point of the group."""
    some = evenly(group, probes)
    distance = (squares - 2 * some @ places.T + (some**2).sum(axis=1, keepdims=True)).min(axis=0)
    return np.argpartition(distance, count - 1)[:count]
