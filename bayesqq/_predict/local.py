"""The process given too many runs for one solve. The space is cut into cells, and each cell is predicted exactly
from its own runs, those near them, and a set that is spread over the whole space.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import qr

from bayesqq._model.draws import Draws
from bayesqq._model.nearness import Tree, evenly, nearest
from bayesqq._model.problem import Problem
from bayesqq._model.trend_basis import TrendBasis
from bayesqq._parallel import progress_bar, run_each
from bayesqq._predict.covariance import Covariance
from bayesqq._predict.located import Located
from bayesqq._predict.process import Answer, Process
from bayesqq._types import Flags, Floats, Ints

EXACT_POINTS = 5_000
_CELL, _NEAR, _SPREAD = 800, 1_700, 300  # points: a cell's own, those with its neighbours, and the spread set
_KEPT = 32  # cells' factorisations


class LocalProcess(Process):
    """It inherits the process given a subset that stands for all the runs, from which whole surfaces are drawn."""

    def __init__(self, problem: Problem, data: Located, basis: TrendBasis, draw: Draws, with_prior: bool) -> None:
        self._arguments = problem, data, basis, draw, with_prior
        self._map = Covariance(problem, draw)
        self._places = self._map.places(data)
        self._tree, self._cells = Tree.of(self._places, _CELL), dict[int, Process]()
        for_trend = qr(data.regressors.T, pivoting=True, mode="r")[1][: basis.size]  # so that every subset fixes it
        self._spread = np.union1d(self._even(_SPREAD), for_trend)
        super().__init__(*self._arguments, rows=np.union1d(self._spread, self._even(_NEAR)))

    def __getstate__(self) -> dict[str, Any]:
        """Workers answer for cells, and need no factorisation of this one's."""
        return vars(self) | {"_cells": {}, "solver": None, "_with_data": None}

    def moments(self, points: Located, component: int | None = None) -> tuple[Floats, Floats]:
        return self._by_cell(self._cell_of(points), Process.moments, lambda own: (points[own], component))

    def slopes(self, points: Located, of_regressors: Floats) -> Floats:
        cell = self._cell_of(points)
        return np.array(self._by_cell(cell, Process.slopes, lambda own: (points[own], of_regressors[own])))

    def joint(self, points: Located) -> tuple[Floats, Floats]:
        """The errors in different cells are taken to be independent."""
        cell, mean, covariance = self._cell_of(points), np.zeros(len(points)), np.zeros((len(points), len(points)))
        for k in np.unique(cell):
            own = np.flatnonzero(cell == k)
            mean[own], covariance[np.ix_(own, own)] = self.cell(k).joint(points[own])
        return mean, covariance

    def leave_one_out(self) -> tuple[Floats, Floats]:
        return self._by_cell(self._home, _each_left_out, lambda own: (own,))

    def surprises(self) -> Floats:
        """Those of a few cells, and NaN at the other points."""
        found = np.full(len(self._home), np.nan)
        for k in evenly(np.arange(len(self._tree.leaves)), 8):
            is_own = self._home[(cell := self.cell(k)).rows] == k
            found[cell.rows[is_own]] = cell.surprises()[is_own]
        return found

    def left_out(self, points: Ints) -> tuple[Floats, Floats]:
        return self._by_cell(self._home[points], _left_out_among, lambda own: (points[own], points))

    def by_region(self, ask: Callable[[Process, Flags], Answer]) -> list[Answer]:
        with progress_bar("Checking", None, unit="cell") as bar:
            return run_each(self._ask_cell, [(k, ask) for k in range(len(self._tree.leaves))], bar)

    def log_likelihood(self) -> float:
        """Each cell's, given its neighbours in earlier cells."""
        total = 0.0
        for k in range(len(self._tree.leaves)):
            rows = self._rows(k)
            earlier, own = (rows[test(self._home[rows], k)] for test in (np.less, np.equal))
            total += self.log_density(np.append(earlier, own), len(own))
        return total

    def cell(self, k: int) -> Process:
        process = self._cells.get(k) or Process(*self._arguments, rows=self._rows(k))
        if len(self._cells) < _KEPT:
            self._cells[k] = process
        return process

    @cached_property
    def _home(self) -> Ints:
        """The cell of each design point."""
        leaves = self._tree.leaves
        return np.repeat(np.arange(len(leaves)), list(map(len, leaves)))[np.argsort(np.concatenate(leaves))]

    def _even(self, count: int) -> Ints:
        return np.concatenate(self._tree.leaves)[np.linspace(0, len(self._places) - 1, count).astype(int)]

    def _rows(self, k: int) -> Ints:
        own, squares = self._tree.leaves[k], (self._places**2).sum(axis=1)
        squares[own] = -np.inf
        return np.union1d(self._spread, nearest(self._places, squares, self._places[own], _NEAR, probes=64))

    def _cell_of(self, points: Located) -> Ints:
        found = self._tree.find(self._map.places(points))
        return np.where(points.design_point >= 0, self._home[points.design_point], found)

    def _by_cell(self, cell: Ints, ask: Callable[..., Any], arguments: Callable[[Ints], Any]) -> tuple[Floats, Floats]:
        """Two arrays, whose last axis has each entry of `cell`, from that cell's process."""
        groups = {int(k): np.flatnonzero(cell == k) for k in np.unique(cell)}
        with progress_bar("Predicting", None, unit="cell") as bar:
            answers = run_each(self._ask, [(k, ask, arguments(own)) for k, own in groups.items()], bar)
        first, second = np.concatenate(answers, axis=-1)[..., np.argsort(np.concatenate(list(groups.values())))]
        return first, second

    def _ask_cell(self, k: int, ask: Callable[[Process, Flags], Answer]) -> Answer:
        return ask(cell := self.cell(k), self._home[cell.rows] == k)

    def _ask(self, k: int, ask: Callable[..., Any], arguments: tuple[Any, ...]) -> Floats:
        return np.array(ask(self.cell(k), *arguments))


def _each_left_out(process: Process, points: Ints) -> Floats:
    return np.array(process.leave_one_out())[:, np.searchsorted(process.rows, points)]


def _left_out_among(process: Process, points: Ints, all_left_out: Ints) -> Floats:
    present = np.intersect1d(process.rows, all_left_out)
    return np.array(process.left_out(np.searchsorted(process.rows, present)))[:, np.searchsorted(present, points)]
