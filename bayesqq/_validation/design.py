"""What the settings of the runs cannot show, whatever their responses."""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from scipy.special import stdtr
from scipy.stats import rankdata

from bayesqq._errors import listed
from bayesqq._inference.inference import Check
from bayesqq._model.problem import Problem
from bayesqq._table import spans_decades
from bayesqq._types import Flags, Floats

_ALIKE = 0.99  # the correlation of two inputs, or of their ranks
_CHANCE = 0.01  # that some pair is so alike in a design that is drawn at random
_LEAST_SPARE = 10  # points beyond one for each level, without which an input could follow a factor by chance


def design_checks(problem: Problem) -> list[Check]:
    texts = [
        f"The runs cannot tell {listed(map(repr, names))} apart, since they change together. Their effects may be "
        "shared out wrongly, and predictions that move them separately are guesses. Keep one, or add such runs."
        for names in _confounded(problem) + _set_by_levels(problem)
    ]
    for x in problem.schema.inputs:
        values = problem.runs.table[x.name].dropna().to_numpy(dtype=float)
        if not x.log and values.any() and spans_decades(values[values != 0]):
            first = "" if x.lower > 0 else "Give it a small positive value for zero, in its runs and its bounds. "
            texts.append(
                f"The input {x.name!r} spans decades, so its small values look alike to the model. "
                f"{first}Try log=[{x.name!r}]."
            )
    return [Check("note", text) for text in texts]


def _confounded(problem: Problem) -> list[list[str]]:
    """Sets of inputs that rise and fall together."""
    x = np.unique(problem.points.x, axis=0)
    varying = np.flatnonzero(np.ptp(x, axis=0))
    if len(varying) < 2 or len(x) < 3:
        return []
    x, names = x[:, varying], np.array([problem.schema.inputs[k].name for k in varying])
    count, member = connected_components(_are_alike(x, len(x)) | _are_alike(rankdata(x, axis=0), len(x) - 4))
    return [names[member == k].tolist() for k in range(count) if (member == k).sum() > 1]


def _set_by_levels(problem: Problem) -> list[list[str]]:
    """Each factor with the inputs that hardly vary within its levels."""
    x, found = pd.DataFrame(problem.points.x, columns=[column.name for column in problem.schema.inputs]), []
    for factor, levels in zip(problem.schema.own_factors, problem.points.z.T, strict=False):
        within = x - x.groupby(levels).transform("mean")
        spare = len(x) // len(problem.schema.responses) - len(np.unique(levels))
        if (names := x.columns[within.var() < (1 - _ALIKE**2) * x.var()].tolist()) and spare >= _LEAST_SPARE:
            found.append([factor.name, *names])
    return found


def _are_alike(columns: Floats, dof: int) -> Flags:
    r, pairs = np.abs(np.corrcoef(columns.T)).clip(max=1 - 1e-12), columns.shape[1] * (columns.shape[1] - 1) / 2
    return (r > _ALIKE) & (pairs * 2 * stdtr(dof - 2, -r * np.sqrt(max(dof - 2, 0) / (1 - r**2))) < _CHANCE)
