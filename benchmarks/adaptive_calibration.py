"""Simulation-based calibration of the adaptive structure, for NUTS and for the quick posterior.

Parameters and data come from a plain NumPy version of docs/adaptive.md. The mean and variance have conjugate priors,
since their defaults depend on the data, and there is no transform.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import bayesqq as qq
from benchmarks._runner import Row, Runner, main
from benchmarks.calibration import DRAWS, PRIORS, lkj, uniformity

RUNS, LEVELS, INPUTS = 24, {"a": 3, "b": 2}, ["x", "w"]
METHODS = {"nuts": {"draws": 250, "n_jobs": 1}, "quick": {}}
QUANTITIES = ["length scale", "correlation", "product's share", "process sd", "noise or nugget sd", "a new run"]


def ranks(runner: Runner) -> pd.DataFrame:
    """The p-value of a test that the ranks are uniform, with the coverage of 90% intervals. It draws ranks.png."""
    table = runner.grid(ranked, repeat=runner.repeats(100), noise=["none", "estimate"], method=METHODS)
    _plot(table).savefig(runner.options.folder / "ranks.png", dpi=110)
    return table.groupby("method")[QUANTITIES].agg(
        lambda ranks: f"{uniformity(ranks):.2g} ({ranks.between(5, DRAWS - 5).mean():.0%})"
    )


def ranked(repeat: int, noise: str, method: str) -> Row:
    table, truth = simulated(np.random.default_rng([repeat, len(noise)]), is_exact=noise == "none")
    options = {"noise": noise, "transform": "none", "log": [], "bounds": dict.fromkeys(INPUTS, (0, 1))}
    fit = qq.fit(table[:RUNS], "y", method=method, seed=repeat, priors=PRIORS, **options, **METHODS[method])
    brief = fit.to_arviz(brief=True).posterior
    draws = [
        brief["length_scale"].sel(input="x"),
        brief["correlation_a"][..., 0],
        brief["variance_share"].sel(component="product"),
        brief["process_sd"],
        brief["nugget_sd" if noise == "none" else "noise_sd"],
        fit.predict_draws(table[RUNS:].drop(columns="y"), DRAWS, seed=repeat, noise=True),
    ]
    thinned = [np.ravel(each)[np.linspace(0, each.size - 1, DRAWS).astype(int)] for each in draws]
    return {name: int((each < true).sum()) for name, each, true in zip(QUANTITIES, thinned, truth, strict=True)}


def simulated(rng: np.random.Generator, is_exact: bool) -> tuple[pd.DataFrame, list[float]]:
    """A table with one more run than is fitted, and the true QUANTITIES."""
    n, d = RUNS + 1, len(INPUTS)
    x, z = rng.random((n, d)), [np.arange(n) % m for m in LEVELS.values()]
    warp = rng.standard_normal(d)
    warped = np.expm1(warp * x) / np.expm1(warp)
    separation, same = (warped[:, None] - warped) ** 2, [np.equal.outer(each, each) for each in z]
    matrices = [(common := rng.random()) + (1 - common) * lkj(1, m, rng) for m in LEVELS.values()]
    levels = [matrix[each][:, each] for matrix, each in zip(matrices, z, strict=True)]

    def ratio() -> float:
        return np.exp(-3 + 4.5 * rng.standard_t(8) if is_exact else -2 + 2.2 * rng.standard_t(8))

    phi, shared = 3 / d * np.exp((2.8 if is_exact else 1.5) * rng.standard_t(8, d)), is_exact * rng.beta(0.5, 0.5)
    fine = np.prod([np.where(each, 1, np.exp(-rng.lognormal(-1, 1.5))) for each in same], axis=0)
    moving = [  # each one's variance, roughness and level correlations
        (1 - shared, phi, np.prod(levels, axis=0)),
        (shared, phi, 1),
        *((ratio(), phi * np.exp(-1 + 1.5 * rng.standard_t(4, d)), each) for each in levels),
        *((ratio(), rng.lognormal(0.5, 1.5) * alone, 1) for alone in np.eye(d)),
        (expit(-4 + 3.3 * rng.standard_t(8)), (1 + rng.lognormal(1.5, 1.5)) * phi, fine),
    ]
    pieces = [*moving, *((ratio(), np.zeros(d), each) for each in same)]
    total = sum(weight for weight, *_ in pieces)
    correlation = sum(weight * np.exp(-separation @ roughness) * rest for weight, roughness, rest in pieces) / total
    white = stats.betaprime.rvs(0.2, 1, random_state=rng) if is_exact else rng.lognormal(-3, 3)
    variance = 2 / rng.gamma(3)
    y = rng.multivariate_normal(np.zeros(n), variance * (1 + correlation + white * np.eye(n)), method="eigh")

    effective = np.average([roughness[0] for _, roughness, _ in moving], weights=[weight for weight, *_ in moving])
    truth = [(effective + 100.0**-2) ** -0.5, matrices[0][1, 0], (1 - shared) / total, variance**0.5]
    columns = dict(zip(INPUTS, x.T, strict=True)) | dict(zip(LEVELS, map(pd.Categorical, z), strict=True))
    return pd.DataFrame(columns | {"y": y}), [*truth, (variance * white) ** 0.5, y[-1]]


def _plot(table: pd.DataFrame) -> plt.Figure:
    figure, axes = plt.subplots(2, len(QUANTITIES), figsize=(8, 3.2), sharex=True, sharey=True, layout="constrained")
    for row, (method, ranks) in zip(axes, table.groupby("method"), strict=True):
        row[0].set_ylabel({"nuts": "Full", "quick": "Quick"}[method])
        for ax, name in zip(row, QUANTITIES, strict=True):
            ax.hist(ranks[name], np.linspace(0, DRAWS + 1, 11), rwidth=0.9)
            ax.axhspan(*stats.binom.interval(0.99, len(ranks), 0.1), color="0.88", zorder=0)
            ax.set_title(name * (method == "nuts"), fontsize=9)
    figure.supxlabel(f"The truth's rank among {DRAWS} draws", fontsize=10)
    return figure


if __name__ == "__main__":
    main(__doc__, [ranks])
