"""Noise that each point's replicates show (Chen 2013)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesqq._errors import InputError
from bayesqq._model.domain import Guess
from bayesqq._model.noise.noise import Grouped
from bayesqq._model.noise.scatter import Scatter, moments, variances_in
from bayesqq._stan import Fragment
from bayesqq._table import Runs, matching_columns, numeric_column, row_name
from bayesqq._types import Floats


@dataclass(frozen=True)
class Replicated(Grouped):
    """A variance for each point, drawn toward its group's. A table of means has `variance` and `count` columns."""

    variance: tuple[str, ...]  # one for each response
    count: str | None

    name, has_own_scale, is_by_point = "replicates", True, True

    def collapse(self, runs: Runs, y: Floats, slope: Floats | float = 1.0) -> tuple[Floats, Scatter]:
        weight: Floats = np.ones(len(y))
        within: Floats = np.zeros(len(y))
        if self.count is not None:
            weight = _counts(runs.table, self.count)[runs.row]
            within = (weight - 1) * slope**2 * variances_in(runs, self.variance, needed=weight > 1)
        mean, count, sample_variance = moments(runs.repeats, y, weight, within)
        return mean, replace(
            super().collapse(runs, y)[1], count=count, sample_variance=sample_variance, by_run=1 / weight
        )

    def check(self, runs: Runs, means: Floats, scatter: Scatter) -> None:
        if not (scatter.sample_variance > 0).any():
            raise InputError(
                "noise='replicates' needs repeated runs whose responses differ, and this table has none. "
                "Use noise='estimate', or noise='none' for a deterministic simulator."
            )

    def held(self, scatter: Scatter, *, has_priors: bool, is_approximate: bool) -> Floats | None:
        if not has_priors:  # the sample variances (Chen 2013, equation 5), and for a lone run the pooled one
            return np.where(scatter.count > 1, scatter.sample_variance, scatter.pooled())
        if is_approximate:  # too many to be parameters, so each is as if it had four more replicates, of the pooled one
            return ((scatter.count - 1) * scatter.sample_variance + 4 * scatter.pooled()) / (scatter.count + 3)
        return None

    def fragment(self, scatter: Scatter, guess: Guess, *, y_moves: bool) -> Fragment:
        pooled, groups, n = np.maximum(scatter.pooled(), 1e-24), len(np.unique(scatter.group)), len(scatter.group)
        # Equal replicates show only that a variance is small, so they take the least that was seen.
        seen = scatter.sample_variance / pooled > 1e-12
        least = (scatter.sample_variance / pooled)[seen].min(initial=1) * pooled
        sample_variance = np.where(seen, scatter.sample_variance, least)
        return super().fragment(scatter, guess, y_moves=y_moves) + Fragment(
            data={
                "vector[n] sample_variance;": sample_variance,
                "vector[n] anchor;": np.maximum(np.log(sample_variance), np.log(pooled) - 2 * (scatter.count - 1)),
                "real noise_mu;": np.log(pooled).mean(),
            },
            parameters={
                "vector[n_groups] noise_centre; // of the points' log variances": np.full(
                    groups, np.log(pooled).mean()
                ),
                "real log_tau; // their spread": -0.7,
                "vector[n] noise_score; // log sigma_i^2 (Chen 2013, equation 5), standardised": np.zeros(n),
            },
            transformed="""
                real tau = exp(log_tau);
                vector[n] log_noise = pooled_log_noise(noise_score, noise_centre[group], tau, count - 1, anchor);
            """,
            priors="""
                noise_centre ~ normal(noise_mu, 3);
                log_tau ~ normal(-0.7, 1);
                log_noise ~ pooled(noise_centre[group], tau, count - 1);
            """,
            covariance="ridge += exp(log_noise) ./ count / process_variance; // intrinsic (Chen 2013, equation 6)",
            likelihood="sample_variance ~ sampling(log_noise, count - 1);",
            generated="vector[n] noise_variance = square(y_unit) * exp(log_noise);",
            labels={
                "noise_centre": ["the noise variance"] * groups,
                "log_tau": ["the spread of the noise variances"],
                "noise_score": ["a point's noise variance"] * n,
            },
        )

    def draws(self, output: Mapping[str, Floats], variance: Floats, scatter: Scatter) -> Floats:
        return np.exp(output["log_noise"]) if "log_noise" in output else np.tile(scatter.known, (len(variance), 1))

    def of_points(self, scatter: Scatter, parameters: Floats) -> Floats:
        return parameters

    def counts(self, table: pd.DataFrame) -> Floats | float:
        return _counts(table, self.count) if self.count and matching_columns(table, self.count) else 1.0


def _counts(table: pd.DataFrame, column: str) -> Floats:
    counts = numeric_column(table, column, "count")
    wrong = (counts < 1) | (counts != np.round(counts))
    if wrong.any():
        raise InputError(
            f"Column {column!r}, {row_name(table, wrong.argmax())}: {counts[wrong.argmax()]:g} is not a "
            "count of replicates. Use a whole number of at least 1."
        )
    return counts
