"""Settings that lie within each input's range, but far from all the runs.

In many inputs every setting is far from the runs. So a hole counts only if it shows in two inputs, and if it is so
large that inputs which were set independently would hardly have left it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bayesqq._errors import warn, written
from bayesqq._region.breaches import named
from bayesqq._table import Points, Schema
from bayesqq._types import Flags, Floats

_STEPS = 20  # of a grid over each input's range
_FAR = 0.25  # of a range, from every run
_CHANCE = 0.01
_MOST_PAIRS, _MOST_RUNS = 40, 5000


@dataclass(frozen=True)
class Holes:
    """By pair of inputs, the places on a grid that lie in one."""

    schema: Schema
    grids: dict[tuple[int, int], Flags]

    @classmethod
    def among(cls, schema: Schema, points: Points) -> "Holes":
        """The pairs whose values, or whose distances from mid-range, are most correlated are searched."""
        x = np.unique(np.where(schema.idle_inputs(points.z), np.inf, points.x), axis=0)
        x, count = x[:: 1 + len(x) // _MOST_RUNS], x.shape[1]
        first, second = np.triu_indices(count, 1)
        if len(first) > _MOST_PAIRS:
            centred = np.nan_to_num(x, posinf=0.5) - 0.5
            with np.errstate(all="ignore"):
                links = np.nan_to_num(np.abs(np.corrcoef(np.hstack([centred, np.abs(centred)]).T)))
            strongest = np.argsort(-links.reshape(2, count, 2, count).max(axis=(0, 2))[first, second])[:_MOST_PAIRS]
            first, second = first[strongest], second[strongest]
        pairs = zip(first.tolist(), second.tolist(), strict=True)
        grids = {pair: _holes(x[:, pair], np.log(len(first) / _CHANCE)) for pair in pairs}
        return cls(schema, {pair: grid for pair, grid in grids.items() if grid.any()})

    def hold(self, points: Points) -> dict[tuple[int, int], Flags]:
        """For each pair, whether each point lies in a hole."""
        places, idle = np.round(points.x.clip(0, 1) * _STEPS).astype(int), self.schema.idle_inputs(points.z)
        return {pair: grid[*places[:, pair].T] & ~idle[:, pair].any(axis=1) for pair, grid in self.grids.items()}

    def warn(self, points: Points, name: Callable[[int], str]) -> None:
        """`name` gives a point's row."""
        for (a, b), is_far in self.hold(points).items():
            if len(rows := np.flatnonzero(is_far)):
                values, inputs = self.schema.values(points[rows[:1]])[0], self.schema.inputs
                near = (f"{inputs[k].name!r} = {written(values[k], np.ptp(inputs[k].seen))}" for k in (a, b))
                warn(
                    f"In {named(rows, name)}, the setting is within each range, but far from all the runs: none is "
                    f"near {' with '.join(near)}. The prediction there is a guess. If it cannot be run, give the fit "
                    "a rule in qq.Region, or use `within` or `candidates`."
                )
                return


def _holes(x: Floats, surprising: float) -> Flags:
    """Where the largest empty square about a place is wide, and would be expected to hold a `surprising` number."""
    x, ticks = np.unique(x[np.isfinite(x).all(axis=1)], axis=0), np.linspace(0, 1, _STEPS + 1)
    if len(x) <= surprising:
        return np.zeros((len(ticks), len(ticks)), dtype=bool)
    places = np.stack(np.meshgrid(ticks, ticks, indexing="ij"), axis=-1)
    reach, expected = KDTree(x).query(places, p=np.inf)[0] - 1e-9, float(len(x))
    for k, column in enumerate(np.sort(x, axis=0).T):
        low, high = np.searchsorted(column, [places[..., k] - reach, places[..., k] + reach])
        expected = expected * (high - low) / len(x)
    return (reach > _FAR) & (expected > surprising)
