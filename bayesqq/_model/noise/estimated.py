"""Noise whose variance is estimated with the other parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayesqq._model.domain import Guess
from bayesqq._model.draws import labelled
from bayesqq._model.noise.noise import Grouped
from bayesqq._model.noise.scatter import Scatter, moments
from bayesqq._model.priors import LogNormal
from bayesqq._model.scaling import Scaling
from bayesqq._stan import Fragment
from bayesqq._table import Repeats, Runs
from bayesqq._types import Floats


@dataclass(frozen=True)
class Estimated(Grouped):
    """One variance for each group. `prior` is on its ratio to the process's variance."""

    prior: LogNormal

    name, is_estimated = "estimate", True
    dof, squares = "sum(count)", "sum(scatter ./ noise_ratio[group])"

    def collapse(self, runs: Runs, y: Floats, slope: Floats | float = 1.0) -> tuple[Floats, Scatter]:
        mean, count, sample_variance = moments(runs.repeats, y, np.ones(len(y)))
        return mean, replace(super().collapse(runs, y)[1], count=count, sample_variance=sample_variance)

    def fragment(self, scatter: Scatter, guess: Guess, *, y_moves: bool) -> Fragment:
        groups, squares = len(np.unique(scatter.group)), scatter.sample_variance * (scatter.count - 1)
        data = {} if y_moves else {"vector[n] scatter; // the sum of squares about each point's mean": squares}
        start = np.full(groups, np.log(guess.noise))
        shared = super().fragment(scatter, guess, y_moves=y_moves) + self._prior(scatter, groups)
        return shared + Fragment(
            data=data,
            parameters={"vector[n_groups] log_noise_ratio; // of the noise's variance to sigma^2": start},
            transformed="vector[n_groups] noise_ratio = jitter + exp(log_noise_ratio);",
            covariance="ridge += noise_ratio[group] ./ count;",
            likelihood="target += -0.5 * dot_product(count - 1, log(noise_ratio)[group]); // for the scatter",
            generated="vector[n_groups] noise_variance = variance * noise_ratio;",
            labels={"log_noise_ratio": ["the noise variance"] * groups},
        )

    def _prior(self, scatter: Scatter, groups: int) -> Fragment:
        if not (given := scatter.priors):
            return Fragment(
                data={"real noise_mu;": self.prior.mu, "real noise_sigma;": self.prior.sigma},
                priors="log_noise_ratio ~ normal(noise_mu, noise_sigma);",
            )
        priors = [given.get(k, self.prior) for k in range(groups)]
        return Fragment(
            data={
                "vector[n_groups] noise_mu;": [prior.mu for prior in priors],
                "vector[n_groups] noise_sigma;": [prior.sigma for prior in priors],
                "vector[n_groups] on_variance; // 0 if on its ratio": [float(k in given) for k in range(groups)],
            },
            priors="(log_noise_ratio + on_variance * log_variance) ~ normal(noise_mu, noise_sigma);",
        )

    def draws(self, output: Mapping[str, Floats], variance: Floats, scatter: Scatter) -> Floats:
        if "noise_ratio" in output:
            return output["noise_ratio"] * variance
        return np.tile(scatter.known[: len(np.unique(scatter.group))], (len(variance), 1))

    def of_points(self, scatter: Scatter, parameters: Floats) -> Floats:
        return parameters[..., scatter.group]

    def reported(self, scatter: Scatter, parameters: Floats, scaling: Scaling, repeats: Repeats) -> xr.DataArray:
        _, first = np.unique(scatter.group, return_index=True)
        values = parameters * scaling.units(repeats.points)[first] ** 2
        return labelled(values, noise_group=scatter.cells.labels) if self.by else labelled(values[:, 0])


@dataclass(frozen=True)
class Robust(Estimated):
    """Before each fit, the runs that the others contradict are discounted."""

    name, discounts = "robust", True
