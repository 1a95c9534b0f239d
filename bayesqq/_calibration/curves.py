"""Measured curves as the field data: their scores on the runs' principal components (Higdon and others, 2008)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesqq._calibration.study import MOST_SETTINGS, Study
from bayesqq._errors import InputError
from bayesqq._model.basis import Basis
from bayesqq._model.problem import Problem
from bayesqq._plain import Plain
from bayesqq._table import find_repeats
from bayesqq._types import Floats

_LEAST_SPARE = 5  # positions beyond the components, from which what they leave shows the noise
_ROUNDING = 1e-6  # of the curves' spread: the least noise


@dataclass(frozen=True)
class Leftover(Plain):
    """What the components leave of the measured curves, as variances at a position."""

    noise: float  # NaN if each component learns its own
    smooth: float


@dataclass(frozen=True)
class FieldCurves:
    """`study` is that of one position, and `values` has the whole curve of each of its measurements."""

    study: Study
    values: Floats

    @classmethod
    def read(
        cls,
        problem: Problem,
        field: Any,
        parameters: Any,
        discrepancy: bool,
        noise_sd: Any,
        spare: Sequence[str],
        drops: bool,
    ) -> "FieldCurves":
        """As `Study.read`."""
        assert problem.runs.curves is not None
        if hasattr(noise_sd, "items"):
            raise InputError("A measured curve has one noise_sd for all its positions. Give a number, or leave it out.")
        try:
            curves = problem.runs.curves.of(table := problem.schema.read(field))
            if (is_broken := np.isnan(curves.values).sum(axis=1) > 0).any() and not drops:
                raise InputError(f"{curves.first_gap(table, is_broken)} Fill it in, or use missing='drop'.")
            kept = curves.without_gaps(table, "drop") & ~is_broken
        except InputError as error:
            raise InputError(f"In the field: {error}") from None
        rest = table.drop(columns=curves.labels_in(table))[kept]
        rest[problem.schema.responses[0]] = curves.values[kept, 0]
        return cls(Study.read(problem, rest, parameters, discrepancy, noise_sd, spare, drops), curves.values[kept])

    def projected(self, basis: Basis) -> tuple[Study, Leftover]:
        """The study whose responses are the components. They are orthonormal, so each has a position's noise."""
        study, count, repeats = self.study, basis.weights.shape[1], find_repeats(self.study.points)
        if count * len(repeats.points) > MOST_SETTINGS:
            raise InputError(
                f"The field has {len(repeats.points):,} distinct settings, and with the curve's {count} components the "
                f"limit is {MOST_SETTINGS // count}. Average near ones, or leave some out."
            )
        scores = (self.values - basis.offset) @ basis.weights
        leftover = self._leftover(self.values - basis.offset - scores @ basis.weights.T, basis)
        variances = np.full(count, leftover.noise)
        if dof := (len(scores) - len(repeats.points)) * np.isnan(study.noise_sd[0]):  # whole curves may scatter
            means = np.column_stack([repeats.mean(each, np.ones(len(each))) for each in scores.T])
            variances = np.maximum(variances, ((scores - means[repeats.point_of_run]) ** 2).sum(axis=0) / dof)
        z = np.tile(study.z, (count, 1))
        z = np.column_stack([z, np.arange(count).repeat(len(scores))]) if count > 1 else z
        own: dict[str, Any] = {"x": np.tile(study.x, (count, 1)), "z": z, "y": scores.T.ravel()}
        return replace(study, noise_sd=np.sqrt(variances), **own), leftover

    def _leftover(self, left: Floats, basis: Basis) -> Leftover:
        """Second differences show its white part. Without a discrepancy, all of it is noise."""
        size, count = basis.weights.shape
        total, noise = np.mean(left**2) * size / max(size - count, 1), self.study.noise_sd[0] ** 2
        if np.isnan(noise) and size - count >= _LEAST_SPARE:
            white = np.mean(np.diff(left, 2) ** 2) / 6 if self.study.has_discrepancy else np.inf
            noise = max(min(white, total), _ROUNDING**2 * self.values.var())
        excess = max(total - np.nan_to_num(noise) - basis.unexplained.mean(), 0) * self.study.has_discrepancy
        return Leftover(float(noise), float(excess))
