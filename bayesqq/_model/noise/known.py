"""Noise whose variance the table gives, row by row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesqq._errors import InputError, listed
from bayesqq._model.domain import Guess
from bayesqq._model.noise.noise import Noise
from bayesqq._model.noise.scatter import Scatter, tolerance, variances_in
from bayesqq._stan import Fragment
from bayesqq._table import Runs, matching_columns, row_name
from bayesqq._types import Floats


@dataclass(frozen=True)
class Known(Noise):
    columns: tuple[str, ...]  # one for each response

    name, has_own_scale = "known", True

    def collapse(self, runs: Runs, y: Floats, slope: Floats | float = 1.0) -> tuple[Floats, Scatter]:
        given, repeats = slope**2 * variances_in(runs, self.columns), runs.repeats
        precision = 1 / np.maximum(given, 1e-250)
        precision_of_mean = repeats.total(precision)
        known = np.where(precision_of_mean < 1e249, 1 / precision_of_mean, 0)
        mean = repeats.mean(y, precision / precision_of_mean[repeats.point_of_run])
        return mean, replace(super().collapse(runs, y)[1], known=known, by_run=given)

    def check(self, runs: Runs, means: Floats, scatter: Scatter) -> None:
        strays = (scatter.by_run == 0) & (np.abs(runs.y - means[runs.repeats.point_of_run]) > tolerance(runs))
        if strays.any():
            raise InputError(
                f"The runs in {listed(row_name(runs.table, k) for k in runs.row[strays])} have no noise, but differ "
                "from others at the same inputs. Give them variances above zero, or use noise='auto'."
            )

    def fragment(self, scatter: Scatter, guess: Guess, *, y_moves: bool) -> Fragment:
        of_means = scatter.known / scatter.count
        fragment = Fragment(
            data={"vector[n] known_noise; // the variance of each point's mean": of_means},
            covariance="ridge += known_noise / process_variance;",
        )
        if scatter.correlation is None:
            return fragment
        sd = np.sqrt(of_means)
        by_pair = (scatter.correlation * np.outer(sd, sd))[np.tril_indices(len(sd), -1)]
        return fragment + Fragment(
            data={"vector[(n * (n - 1)) %/% 2] shared_noise; // the covariance of each pair's means": by_pair},
            covariance="R += shared_noise / process_variance;",
        )

    def of_runs(self, by_run: Floats, at_their_points: Floats) -> Floats:
        return np.broadcast_to(by_run, at_their_points.shape)

    def given_in(self, table: pd.DataFrame) -> Sequence[str]:
        return self.columns if all(matching_columns(table, name) for name in self.columns) else ()
