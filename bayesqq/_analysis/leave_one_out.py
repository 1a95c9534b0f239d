"""Each run, predicted from all the others in closed form (Qian 2008, section 7).

A noisy run is left out alone, and its replicates stay in. An exact run takes its copies with it.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesqq import _arviz
from bayesqq._analysis.predictions import pointwise_scores, run_table
from bayesqq._errors import ConvergenceWarning, listed, warn
from bayesqq._parallel import one_thread
from bayesqq._predict import Emulator, Mixture
from bayesqq._table import row_name
from bayesqq._types import Floats

_BLOCK_VALUES = 1_000_000
_LEAST_WEIGHTED = 30  # fewer draws have no tail to smooth


class LeaveOneOut:
    def __init__(self, emulator: Emulator) -> None:
        self.design, self.draws = emulator.design, emulator.draws
        with one_thread():
            moments = np.array([emulator.process(k).leave_one_out() for k in range(len(self.draws))])
        centre, scale = emulator.data.centre, emulator.data.scale
        # Each point's mean response, and its distribution given the other points, in the response's units.
        self.point_means = centre + scale * self.design.y
        self.means, self.variances = centre + scale * moments[:, 0], scale**2 * moments[:, 1]
        self.noise_of_means = scale**2 * self.design.noise.of_one_run(self.draws.noise) / self.design.noise.count

    def conditionals(self, runs: slice = slice(None)) -> tuple[Floats, Floats]:
        """The mean and variance of each run given the others, as (draw, run)."""
        point, own = self.design.repeats.point_of_run[runs], self.design.run_variances(self.draws.noise, runs)
        mean, variance, shared = self.means[:, point], self.variances[:, point], self.noise_of_means[:, point]
        with np.errstate(divide="ignore", invalid="ignore"):
            share = shared / own  # of this run in its point's mean
            others_mean = (self.point_means[point] - share * self.design.runs.y[runs]) / (1 - share)
            others_variance = shared / (1 - share)
            doubt = others_variance / (others_variance + np.maximum(variance - shared, 1e-300))
            updated = (others_mean + doubt * np.nan_to_num(mean - others_mean), (1 - doubt) * others_variance + own)
        has_others = (self.design.repeats.sizes[point] > 1) & (share < 1 - 1e-12)
        return np.where(has_others, updated[0], mean), np.where(has_others, updated[1], variance)

    def table(self, level: float) -> pd.DataFrame:
        """`pointwise_scores` of each run. A posterior's draws are reweighted, as if they had not seen the run."""
        table = pd.concat(self._blocks(level), ignore_index=True)
        runs = self.design.runs
        if (lost := table["mean"].isna().to_numpy()).any():
            rows = listed(row_name(runs.table, row) for row in np.unique(runs.row[lost]))
            warn(f"No leave-one-out prediction for {rows}: a term of the trend rests on each alone.")
        if "pareto_k" in table:
            limit = min(1 - 1 / np.log10(len(self.draws)), 0.7)
            if (high := (table["pareto_k"] > limit).to_numpy()).any():
                warn(
                    f"Pareto k is above {limit:.2f} for {high.sum()} of {len(high):,} runs "
                    f"({listed((row_name(runs.table, row) for row in runs.row[high]), 5)}). The posterior leans on "
                    "them, so their leave-one-out predictions may look too good. kfold() refits instead.",
                    ConvergenceWarning,
                )
        return run_table(runs, table)

    def _blocks(self, level: float) -> Iterator[pd.DataFrame]:
        size = max(_BLOCK_VALUES // len(self.draws), 1)
        for start in range(0, len(self.design.runs.y), size):
            runs = slice(start, start + size)
            means, variances = (values.T for values in self.conditionals(runs))
            usable = np.flatnonzero(np.isfinite(means + variances).all(axis=1))
            means, variances, observed = means[usable], variances[usable], self.design.runs.y[runs]
            weights, shapes = None, {}
            if len(self.draws) >= _LEAST_WEIGHTED and len(usable):
                weights, shapes["pareto_k"] = _arviz.smooth_weights(
                    -log_normal(observed[usable, None], means, variances)
                )
            scores = pointwise_scores(Mixture(means, variances, weights), observed[usable], level).assign(**shapes)
            yield scores.set_axis(usable).reindex(range(len(observed))).assign(observed=observed)


def log_normal(y: Floats, mean: Floats, variance: Floats) -> Floats:
    return -0.5 * (np.log(2 * np.pi * variance) + (y - mean) ** 2 / variance)
