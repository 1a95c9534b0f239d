"""What the runs say about the noise at each distinct point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesqq._errors import InputError
from bayesqq._model.priors import LogNormal
from bayesqq._table import Cells, Repeats, Runs, numeric_column, row_name
from bayesqq._types import Flags, Floats, Ints

# Repeated runs agree when they differ by less than this share of the response's spread.
_AGREEMENT = 1e-6


@dataclass(frozen=True)
class Scatter:
    """Arrays have one entry for each point, except `cells`, `by_run`, `correlation` and `priors`."""

    cells: Cells  # the groups that share an estimate, or that are pooled
    group: Ints
    count: Floats  # the runs behind the point's mean
    known: Floats  # the variance of that mean, when it is given
    sample_variance: Floats
    by_run: Floats  # a run's variance: in the response's units if known, and else as a multiple of one replicate's
    correlation: Floats | None = None  # between the noises of the points' means, if they share random numbers
    x: Floats | None = None  # the inputs, if the noise changes along them
    priors: Mapping[int, LogNormal] | None = None  # the user's, on the variance of some groups

    def subset(self, rows: Ints) -> "Scatter":
        arrays = {name: getattr(self, name)[rows] for name in ("group", "count", "known", "sample_variance")}
        return replace(
            self, correlation=self.correlation_among(rows), x=None if self.x is None else self.x[rows], **arrays
        )

    def correlation_among(self, rows: Ints) -> Floats | None:
        return None if self.correlation is None else self.correlation[np.ix_(rows, rows)]

    def scaled(self, scale: Floats) -> "Scatter":
        return replace(self, known=self.known / scale**2, sample_variance=self.sample_variance / scale**2)

    def pooled(self) -> Floats:
        """The mean sample variance of each point's group, or of all groups where it has none."""
        dof = self.count - 1
        squares = np.bincount(self.group, dof * self.sample_variance)
        by_group = squares / np.maximum(np.bincount(self.group, dof), 1)
        return np.where(by_group > 0, by_group, squares.sum() / max(dof.sum(), 1))[self.group]


def moments(repeats: Repeats, y: Floats, weight: Floats, within: Floats | float = 0.0) -> tuple[Floats, Floats, Floats]:
    """Each point's mean, count and sample variance. A run is the mean of `weight` replicates, with squares `within`."""
    mean, count = repeats.mean(y, weight), repeats.total(weight)
    squares = repeats.total(within + weight * (y - mean[repeats.point_of_run]) ** 2)
    return mean, count, squares / np.maximum(count - 1, 1)


def tolerance(runs: Runs) -> Floats:
    """By how much each run may differ from its repeats, and still agree with them."""
    response = runs.response
    spreads = [runs.y[response == k].std() if k in response else 0 for k in range(response.max() + 1)]
    return _AGREEMENT * np.array(spreads)[response]


def disagreeing(runs: Runs) -> Flags:
    """The points whose repeated runs differ."""
    *_, sample_variance = moments(runs.repeats, runs.y, np.ones(len(runs.y)))
    return np.sqrt(sample_variance) > tolerance(runs)[runs.repeats.first_run]


def variances_in(runs: Runs, columns: Sequence[str], needed: np.ndarray | bool = True) -> Floats:
    """Each run's entry in its own response's column of variances."""
    responses = runs.schema.responses
    if len(columns) != len(responses):
        raise InputError(f"The noise needs one column of variances for each of {list(responses)}, not {list(columns)}.")
    values = np.zeros(len(runs.y))
    for k, name in enumerate(columns):
        chosen = (runs.response == k) & needed
        rows = runs.table.iloc[runs.row[chosen]]
        values[chosen] = numeric_column(rows, name, "noise variance") if len(rows) else 0
        if (values[chosen] < 0).any():
            row = row_name(rows, values[chosen].argmin())
            raise InputError(f"Column {name!r}, {row}: a variance cannot be negative. Correct or drop the row.")
    return values
