"""Simulation-based calibration: where the true parameters rank among the posterior's draws.

Parameters and data come from a plain NumPy version of the prior and the model. The roughness, correlation and noise
have their default priors. The mean and variance have conjugate ones, since their defaults depend on the data.
"""

import numpy as np
import pandas as pd
from scipy import stats

import bayesqq as qq
from benchmarks._runner import Row, Runner, main

LEVELS, RUNS, JITTER = 3, 18, 1e-10
DRAWS, BINS = 99, 5
PRIORS = qq.Priors(variance=qq.InverseGamma(3, 2), beta=qq.ConjugateNormal(0, 1))


def ranks(runner: Runner) -> pd.DataFrame:
    """The p-value of a chi-squared test that the ranks are uniform, and the share of fits that converged."""
    table = runner.grid(ranked, noise=["none", "estimate"], repeat=runner.repeats(60)).drop(columns="repeat")
    by_noise = table.drop(columns="converged").groupby("noise", sort=False).agg(uniformity)
    return by_noise.assign(converged=table.groupby("noise")["converged"].mean())


def ranked(noise: str, repeat: int) -> Row:
    rng = np.random.default_rng([repeat, len(noise)])
    roughness = 20 * stats.betaprime.rvs(0.2 if noise == "none" else 0.5, 1, random_state=rng)
    common = rng.beta(0.5, 1)
    matrix = common + (1 - common) * lkj(0.25 + rng.lognormal(2 * np.log(LEVELS - 2), 1.5), LEVELS, rng)
    variance = 2 / rng.gamma(3)
    mean, ratio = rng.normal(0, np.sqrt(variance)), rng.lognormal(-3, 3) * (noise == "estimate")

    x, z = rng.random(RUNS), np.arange(RUNS) % LEVELS
    correlation = np.exp(-roughness * np.subtract.outer(x, x) ** 2) * matrix[z][:, z]
    root = np.linalg.cholesky(variance * (correlation + (ratio + JITTER) * np.eye(RUNS)))
    table = pd.DataFrame({"x": x, "z": pd.Categorical(z), "y": mean + root @ rng.standard_normal(RUNS)})
    model = qq.Model(table, "y", noise=noise, bounds={"x": (0, 1)}, priors=PRIORS, jitter=JITTER)
    fit = model.sample(repeat, budget=20, n_jobs=1)

    draws = fit.parameters.stack(sample=["chain", "draw"])
    draws = draws.isel(sample=np.linspace(0, draws.sizes["sample"] - 1, DRAWS).astype(int))
    pairs = {"roughness": (draws["roughness"], roughness), "variance": (draws["variance"], variance)}
    pairs |= {"mean": (draws["beta"], mean)}
    pairs |= {f"T[{r}, {s}]": (draws["correlation_z"][r, s], matrix[r, s]) for r, s in [(1, 0), (2, 0), (2, 1)]}
    if noise == "estimate":
        pairs["noise variance"] = draws["noise_variance"], ratio * variance
    return {name: int((values < truth).sum()) for name, (values, truth) in pairs.items()} | {"converged": fit.converged}


def lkj(eta: float, m: int, rng: np.random.Generator) -> np.ndarray:
    """The correlations of a Wishart matrix on 2 eta + m - 1 degrees of freedom are LKJ(eta)."""
    matrix = stats.wishart.rvs(2 * eta + m - 1, np.eye(m), random_state=rng)
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))


def uniformity(ranks: pd.Series) -> float:
    if ranks.isna().all():
        return np.nan
    return stats.chisquare(np.bincount(ranks.astype(int) * BINS // (DRAWS + 1), minlength=BINS)).pvalue


if __name__ == "__main__":
    main(__doc__, [ranks])
