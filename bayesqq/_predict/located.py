"""Points, with everything about them that is the same for every draw."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesqq._model.problem import Problem
from bayesqq._table import RESOLUTION, Points
from bayesqq._types import Floats, Ints

TILE = 8  # points go to BLAS in multiples of this, so that it rounds every one alike
_MANY = 200  # points, among which it pays to look for repeats


@dataclass(frozen=True)
class Located:
    x: Floats
    rows: tuple[Ints, ...]  # in each term's matrix
    cell: Ints  # the trend's cell, which is also an independent process's number
    regressors: Floats
    centre: Floats  # on the transform's scale, the response is centre + scale * the standard one
    scale: Floats
    design_point: Ints  # the one that each coincides with, or -1
    _distinct: dict[tuple[tuple[int, ...], ...], tuple[Ints, Ints]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, some: Ints | slice) -> "Located":
        arrays = {
            name: getattr(self, name)[some] for name in ("x", "cell", "regressors", "centre", "scale", "design_point")
        }
        return Located(rows=tuple(rows[some] for rows in self.rows), **arrays)

    @cached_property
    def has_runs(self) -> bool:
        return bool((self.design_point >= 0).any())

    def at_rows(self, term: int, rows: Ints) -> "Located":
        """Each point at each of some rows of a term's matrix, point after point, with its trend as it is."""
        each = self[np.repeat(np.arange(len(self)), len(rows))]
        moved = (*each.rows[:term], np.tile(rows, len(self)), *each.rows[term + 1 :])
        return replace(each, rows=moved, design_point=np.full(len(each), -1), _distinct={})

    def distinct(self, inputs: tuple[int, ...], terms: tuple[int, ...]) -> tuple[Ints, Ints]:
        """The points that a function of a few columns can tell apart, and each point's place among those."""
        if len(inputs) > 1 or len(self) < _MANY:
            return np.arange(len(self)), np.arange(len(self))
        if (inputs, terms) not in self._distinct:
            place = pd.factorize(self.cell)[0]
            for column in (*(self.x[:, k] for k in inputs), *(self.rows[k] for k in terms)):
                place = pd.factorize(place * len(self) + pd.factorize(column)[0])[0]
            some = np.empty(place.max() + 1, dtype=int)
            some[place] = np.arange(len(self))
            self._distinct[inputs, terms] = some, place
        return self._distinct[inputs, terms]


def locate(problem: Problem, points: Points) -> Located:
    """Raises InputError for a level that the model does not define."""
    distance, nearest = problem.lookup.query(
        np.column_stack([points.x, points.z]), p=np.inf, distance_upper_bound=RESOLUTION
    )
    rows = tuple(term.rows(points) for term in problem.terms)
    regressors = problem.trend.matrix(points)
    centre, scale = problem.scaling.at(points)
    design_point = np.where(np.isfinite(distance), nearest, -1)
    return Located(points.x, rows, problem.trend.cells.find(points), regressors, centre, scale, design_point)


def whole_tiles(count: int) -> Ints:
    """The numbers of so many points, with the last repeated to fill its tile."""
    return np.minimum(np.arange(-(-count // TILE) * TILE), count - 1)
