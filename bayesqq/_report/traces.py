"""What the profiler shows: the prediction at one setting, and along each column with the others held there."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesqq._analysis.analysis import Analysis
from bayesqq._decisions.space import Space
from bayesqq._predict import Emulator
from bayesqq._predict.tables import summaries
from bayesqq._region.breaches import IN_RUNS, breaches
from bayesqq._table import Points, for_response

_DRAWS = 4  # for rough curves
_GRID, _COARSE_GRID, _MANY_INPUTS = 25, 11, 8


class Traces:
    """A setting gives each input's value and each factor's code, by name."""

    def __init__(self, analysis: Analysis, level: float) -> None:
        self.emulator, self.few, self.level = analysis.emulator, analysis.emulator.for_search(_DRAWS), level
        self.space = space = Space.of(analysis.problem, None, integer=None)
        self.schema = space.schema
        unit = np.linspace(0, 1, _COARSE_GRID if len(space.axes) > _MANY_INPUTS else _GRID)
        grids = [np.unique(space.values(k, unit)) for k in range(len(space.axes))]
        self.grids = dict(zip(space.schema.names, [*grids, *space.levels], strict=True))

    def start(self) -> dict[str, Any]:
        """In the middle of the region, at the commonest level combination."""
        z = self.emulator.problem.points.z[:, : len(self.space.levels)]
        combinations, counts = np.unique(z, axis=0, return_counts=True)
        middles = [axis.typed(x).item() for axis, x in zip(self.space.axes, self.space.middle(), strict=True)]
        return dict(zip(self.schema.names, [*middles, *combinations[counts.argmax()].tolist()], strict=True))

    def at(self, setting: Mapping[str, Any]) -> pd.DataFrame:
        """`predict`'s columns, with a row for each response."""
        point = self._points(pd.DataFrame([setting]))
        responses = self.schema.responses
        points = Points.join(*(for_response(self.schema, point, k) for k in range(len(responses))))
        return self._summary(self.emulator, points).set_axis(list(responses))

    def breaches(self, setting: Mapping[str, Any]) -> list[str]:
        """What it breaks of the region, in words."""
        found = breaches(self.space.region, self.schema, self._points(pd.DataFrame([setting])), IN_RUNS)
        return [demand for demand, flags in found if flags.any()]

    def along(self, setting: Mapping[str, Any], response: int, is_rough: bool) -> dict[str, pd.DataFrame]:
        """By column, its values `x` and `predict`'s columns there, without combinations that the model lacks.

        Along an input of an equality, another input makes up the difference. Settings that break a rule are left out.
        """
        names, x = (
            np.repeat(list(self.grids), [len(grid) for grid in self.grids.values()]),
            np.hstack(list(self.grids.values())),
        )
        rows = pd.DataFrame({name: np.where(names == name, x, setting[name]) for name in self.grids})
        points, kept = for_response(self.schema, self._points(rows), response), np.ones(len(rows), dtype=bool)
        for axis, name in enumerate(self.grids if self.space.rules else []):
            own = names == name
            repaired, kept[own] = self.space.pinning(axis).repaired(points[own])
            points.x[own] = repaired.x
        if (allowed := self.space.combinations) is not None:
            kept &= (points.z[:, None, : allowed.shape[1]] == allowed).all(axis=2).any(axis=1)
        table = self._summary(self.few if is_rough else self.emulator, points[kept]).assign(x=x[kept])
        return {name: table[names[kept] == name] for name in self.grids}

    def _points(self, rows: pd.DataFrame) -> Points:
        values, count = rows[self.schema.names].to_numpy(dtype=float, copy=True), len(self.schema.inputs)
        for k, column in enumerate(self.schema.inputs):
            values[:, k] = column.to_unit(values[:, k])
        z = np.zeros((len(rows), len(self.schema.factors)), dtype=int)
        z[:, : len(self.space.levels)] = values[:, count:]
        return self.schema.settled(Points(values[:, :count], z))

    def _summary(self, emulator: Emulator, points: Points) -> pd.DataFrame:
        return summaries(emulator.mixtures(points), pd.RangeIndex(len(points)), self.level)
