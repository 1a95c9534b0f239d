"""A term is a factor, or the level combinations of several, with its correlation matrix."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from bayesqq._model.levels.form import Form, Given
from bayesqq._table import Cells, Points
from bayesqq._types import Flags, Ints

_REACHING_FORMS = (
    "'exchangeable', 'autoregressive', qq.Descriptors or qq.Ordinal with given positions. "
    "qq.Groups and 'toeplitz' define it only if the runs show its group's correlations, or all its lags"
)
_MOST_COMBINATIONS = 500  # above this, a matrix of level combinations has only those that were run


@dataclass(frozen=True)
class Term:
    cells: Cells  # the rows of its matrix
    form: Form
    defined: Flags  # the rows whose correlations the runs determine

    @classmethod
    def of(cls, cells: Cells, form: Form, defined: Flags) -> "Term":
        """A lone level has nothing to be correlated with."""
        return cls(cells, form if len(cells) > 1 else Given(np.ones((1, 1))), defined)

    @property
    def name(self) -> str:
        return self.cells.name

    def rows(self, points: Points) -> Ints:
        """Each point's row of the matrix."""
        why = f"The {self.form.name} correlation does not define it from these runs. Run it, or use {_REACHING_FORMS}."
        known = replace(self.cells, codes=self.cells.codes[self.defined])
        return np.flatnonzero(self.defined)[known.require(points, why)]


def matrix_levels(run: Cells, form: Form) -> tuple[Ints, Flags]:
    """From the levels that were run, the codes of a matrix's rows, and which of them the runs define."""
    sizes = [len(factor.levels) for factor in run.factors]
    if len(run) == 1 or not form.reaches_unrun or (len(sizes) > 1 and math.prod(sizes) > _MOST_COMBINATIONS):
        return run.codes, np.ones(len(run), dtype=bool)
    declared = np.array(list(itertools.product(*map(range, sizes))))
    return declared, form.defined(np.isin(np.arange(len(declared)), np.ravel_multi_index(tuple(run.codes.T), sizes)))
