"""What the runs say about the noise at each distinct point."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._encoding import Runs, numeric_column
from bayesqq._errors import InputError, listed
from bayesqq._options.noise import EstimatedNoise, KnownNoise, NoiseOption, Replicates
from bayesqq._problem.cells import Cells, response_columns
from bayesqq._problem.repeats import Repeats
from bayesqq._problem.shared_noise import shared_noise
from bayesqq._table import row_name
from bayesqq._types import Floats, Ints

# Repeated runs agree when they differ by less than this share of the response's spread.
AGREEMENT = 1e-6


@dataclass(frozen=True)
class Noise:
    """Arrays have one entry for each point, except the last two."""

    kind: Literal["none", "known", "estimate", "replicates"]
    cells: Cells  # the groups that share an estimate, or that are pooled
    group: Ints
    count: Floats  # the runs behind the point's mean
    known: Floats  # the variance of that mean, when it is given
    sample_variance: Floats
    by_run: Floats  # a run's variance: in the response's units if known, and else as a multiple of one replicate's
    correlation: Floats | None = None  # between the noises of the points' means, if they share random numbers

    def subset(self, rows: Ints) -> "Noise":
        arrays = {name: getattr(self, name)[rows] for name in ("group", "count", "known", "sample_variance")}
        return replace(self, correlation=self.correlation_among(rows), **arrays)

    def correlation_among(self, rows: Ints) -> Floats | None:
        return None if self.correlation is None else self.correlation[np.ix_(rows, rows)]

    def scaled(self, scale: Floats) -> "Noise":
        return replace(self, known=self.known / scale**2, sample_variance=self.sample_variance / scale**2)

    def of_one_run(self, parameters: Floats) -> Floats:
        """The noise variance of one run at each point, from the noise parameters (on the last axis)."""
        if self.kind == "estimate":
            return parameters[..., self.group]
        if self.kind == "replicates":
            return parameters
        return np.broadcast_to(self.known, (*parameters.shape[:-1], len(self.known)))

    def pooled(self) -> Floats:
        """The mean sample variance of each point's group, or of all groups where it has none."""
        dof = self.count - 1
        squares = np.bincount(self.group, dof * self.sample_variance)
        by_group = squares / np.maximum(np.bincount(self.group, dof), 1)
        return np.where(by_group > 0, by_group, squares.sum() / max(dof.sum(), 1))[self.group]

    def plugged_in(self) -> Floats:
        """The sample variances (Chen 2013, equation 5). A lone run takes the pooled one."""
        return np.where(self.count > 1, self.sample_variance, self.pooled())

    def shrunk(self) -> Floats:
        """The sample variances, each as if it had four more replicates with the pooled one."""
        return ((self.count - 1) * self.sample_variance + 4 * self.pooled()) / (self.count + 3)


def collapse(
    runs: Runs, repeats: Repeats, option: NoiseOption, by: list[int], slope: Floats | float = 1.0
) -> tuple[Floats, Noise]:
    """Each point's mean response, and its noise. Groups are split by the factors `by` as well.

    If the runs' responses were transformed, `slope` carries the variances in the table over to their scale.
    """
    weight: Floats = np.ones(len(runs.y))
    within: Floats = np.zeros(len(runs.y))
    if isinstance(option, Replicates) and option.count is not None:
        weight = replicate_counts(runs.table, option.count)[runs.row]
        within = (weight - 1) * slope**2 * _variances(runs, checks.names(option.variance), needed=weight > 1)
    mean = repeats.mean(runs.y, weight)
    count = repeats.total(weight)
    squares = repeats.total(within + weight * (runs.y - mean[repeats.point_of_run]) ** 2)
    sample_variance: Floats = squares / np.maximum(count - 1, 1)
    disagrees = np.sqrt(sample_variance) > AGREEMENT * _spread(runs)[repeats.first_run]

    option = _resolve(option, disagrees.any(), (count > 1).all())
    named = checks.names(getattr(option, "by", ()))
    factors = [factor.name for factor in runs.schema.factors]
    chosen = [factors.index(checks.choice("The noise's `by`", str(name), factors)) for name in named]
    columns = sorted({*chosen, *by, *response_columns(runs.schema)})
    cells = Cells.observed(runs.schema, columns, repeats.points)
    ones, zeros = np.ones(len(mean)), np.zeros(len(mean))
    noise = Noise("none", cells, cells.find(repeats.points), ones, zeros, zeros, 1 / weight)

    if isinstance(option, KnownNoise):
        given = slope**2 * _variances(runs, checks.names(option.column))
        precision = 1 / np.maximum(given, 1e-250)
        precision_of_mean = repeats.total(precision)
        known = np.where(precision_of_mean < 1e249, 1 / precision_of_mean, 0)
        share = precision / precision_of_mean[repeats.point_of_run]
        mean = repeats.mean(runs.y, share)
        strays = (given == 0) & (np.abs(runs.y - mean[repeats.point_of_run]) > AGREEMENT * _spread(runs))
        if strays.any():
            raise InputError(
                f"The runs in {listed(row_name(runs.table, k) for k in runs.row[strays])} have no noise, but differ "
                "from others at the same inputs. Give them variances above zero, or use noise='auto'."
            )
        return mean, replace(noise, kind="known", known=known, by_run=given)
    if isinstance(option, EstimatedNoise):
        return mean, replace(noise, kind="estimate", count=count, sample_variance=sample_variance)
    if isinstance(option, Replicates):
        if not (sample_variance > 0).any():
            raise InputError(
                "noise='replicates' needs repeated runs whose responses differ, and this table has none. "
                "Use noise='estimate', or noise='none' for a deterministic simulator."
            )
        if option.replication is not None:
            residuals = runs.y - mean[repeats.point_of_run]
            sample_variance, correlation = shared_noise(runs, repeats, option.replication, residuals)
            noise = replace(noise, correlation=correlation)
        return mean, replace(noise, kind="replicates", count=count, sample_variance=sample_variance)
    if disagrees.any():
        rows = [row_name(runs.table, k) for k in runs.row[repeats.point_of_run == disagrees.argmax()]]
        raise InputError(
            f"The runs in {listed(rows)} have the same inputs but different values of "
            f"{' or '.join(map(repr, runs.schema.responses))}, which noise='none' cannot fit. "
            "Use noise='auto', or add the input that tells them apart."
        )
    return mean, noise


def _variances(runs: Runs, columns: list[str], needed: np.ndarray | bool = True) -> Floats:
    """Each run's entry in its own response's column of variances."""
    responses = runs.schema.responses
    if len(columns) != len(responses):
        raise InputError(f"The noise needs one column of variances for each of {list(responses)}, not {columns}.")
    values = np.zeros(len(runs.y))
    for k, name in enumerate(columns):
        chosen = (runs.schema.response_of(runs.points) == k) & needed
        rows = runs.table.iloc[runs.row[chosen]]
        values[chosen] = numeric_column(rows, name, "noise variance") if len(rows) else 0
        if (values[chosen] < 0).any():
            row = row_name(rows, values[chosen].argmin())
            raise InputError(f"Column {name!r}, {row}: a variance cannot be negative. Correct or drop the row.")
    return values


def replicate_counts(table: pd.DataFrame, column: str) -> Floats:
    counts = numeric_column(table, column, "count")
    wrong = (counts < 1) | (counts != np.round(counts))
    if wrong.any():
        raise InputError(
            f"Column {column!r}, {row_name(table, wrong.argmax())}: {counts[wrong.argmax()]:g} is not a "
            "count of replicates. Use a whole number of at least 1."
        )
    return counts


def _resolve(option: NoiseOption, disagree: np.bool_, all_repeated: np.bool_) -> NoiseOption:
    if isinstance(option, KnownNoise | EstimatedNoise | Replicates):
        return option
    also = "qq.KnownNoise, qq.EstimatedNoise or qq.Replicates"
    name = checks.choice("noise", option, ["auto", "none", "estimate", "replicates"], also=also)
    if name == "auto":
        name = "none" if not disagree else "replicates" if all_repeated else "estimate"
    return EstimatedNoise() if name == "estimate" else Replicates() if name == "replicates" else name


def _spread(runs: Runs) -> Floats:
    """The standard deviation of each run's response."""
    response = runs.schema.response_of(runs.points)
    return np.array([runs.y[response == k].std() if k in response else 0 for k in range(response.max() + 1)])[response]
