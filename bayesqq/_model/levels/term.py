"""A term is a factor, or the level combinations of several, with its correlation matrix."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from bayesqq._limits import LEVELS
from bayesqq._model.levels.form import Form, Given
from bayesqq._table import Cells, Points
from bayesqq._types import Flags, Floats, Ints

_REACHING_FORMS = (
    "qq.fit, or 'exchangeable', 'autoregressive', qq.Descriptors or qq.Ordinal with given positions. "
    "qq.Groups and 'toeplitz' define it only if the runs show its group's correlations, or all its lags"
)
_MOST_COMBINATIONS = 500  # above this, a matrix of level combinations has only those that were run


@dataclass(frozen=True)
class Term:
    cells: Cells  # the rows of its matrix
    form: Form
    defined: Flags  # the rows whose correlations the runs determine
    unrun: Ints  # the codes of other levels, which are predicted as more of the same population

    @classmethod
    def of(cls, cells: Cells, form: Form, defined: Flags, *, pools: bool) -> "Term":
        """A lone level has nothing to be correlated with, and shows no population."""
        declared = len(cells.factors[0].levels)
        pools = pools and len(cells) > 1 and declared <= LEVELS
        unrun = np.setdiff1d(np.arange(declared * pools), cells.codes[defined, 0])
        return cls(cells, form if len(cells) > 1 else Given(np.ones((1, 1))), defined, unrun)

    @property
    def name(self) -> str:
        return self.cells.name

    @property
    def reach(self) -> Cells:
        """All that it can predict."""
        unrun = self.unrun.reshape(len(self.unrun), len(self.cells.factors))
        return replace(self.cells, codes=np.vstack([self.cells.codes[self.defined], unrun]))

    @property
    def reach_rows(self) -> Ints:
        """Their rows of the matrix. Those of the `unrun` levels follow the matrix's own."""
        return np.append(np.flatnonzero(self.defined), len(self.cells) + np.arange(len(self.unrun)))

    def rows(self, points: Points) -> Ints:
        """Each point's row of the matrix."""
        why = f"The {self.form.name} correlation does not define it from these runs. Run it, or use {_REACHING_FORMS}."
        if isinstance(self.form, Given) and len(self.cells) == 1:
            why = "Only one level was, so nothing shows how levels differ. Run a second level."
        elif len(self.cells.factors[0].levels) > LEVELS:
            why = f"Such a level is predicted only if the factor has at most {LEVELS} levels in all. Declare fewer."
        return self.reach_rows[self.reach.require(points, why)]

    def extended(self, matrix: Floats, spread: float) -> Floats:
        """A covariance of its levels, with rows for the `unrun` ones. Each is the average of the others, plus a
        deviation of its own, whose variance is `spread` times what theirs would lead one to expect.
        """
        m, known = self.defined.sum(), matrix[np.ix_(self.defined, self.defined)]
        deviation = (known.diagonal().mean() - known.mean()) * (m + 1) / (m - 1)
        across = np.tile(matrix[self.defined].mean(axis=0), (len(self.unrun), 1))
        return np.block([[matrix, across.T], [across, known.mean() + spread * deviation * np.eye(len(self.unrun))]])


def matrix_levels(run: Cells, form: Form) -> tuple[Ints, Flags]:
    """From the levels that were run, the codes of a matrix's rows, and which of them the runs define."""
    sizes = [len(factor.levels) for factor in run.factors]
    if len(run) == 1 or not form.reaches_unrun or (len(sizes) > 1 and math.prod(sizes) > _MOST_COMBINATIONS):
        return run.codes, np.ones(len(run), dtype=bool)
    declared = np.array(list(itertools.product(*map(range, sizes))))
    return declared, form.defined(np.isin(np.arange(len(declared)), np.ravel_multi_index(tuple(run.codes.T), sizes)))
