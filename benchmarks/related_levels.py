"""Exact levels that are simply related, which are hard for the sampler and for the intervals. Problems are random."""

import numpy as np
import pandas as pd
from scipy.stats import qmc

import bayesqq as qq
from benchmarks._runner import Row, Runner, main, timed

BUDGET = 100
DEPENDENT = ["phase", "constant", "slope", "mixture", "multiple"]
SHARED = ["constant", "slope", "one input", "unrelated"]


def dependent(runner: Runner) -> pd.DataFrame:
    """Posteriors of 3 to 6 levels that are linear combinations of each other, at a sixth of the default budget."""
    table = runner.grid(sampled, difference=DEPENDENT, repeat=runner.repeats(4))
    columns = {"converged": "sum", "coverage": "median", "seconds": "median"}
    return table.groupby("difference", sort=False).agg({"repeat": "size"} | columns).rename(columns={"repeat": "fits"})


def shared_inputs(runner: Runner) -> pd.DataFrame:
    """MAP fits of cross-arrays, by their true coverage: how many say that their intervals look too narrow."""
    table = runner.grid(noted, difference=SHARED, repeat=runner.repeats(40))
    bands = pd.cut(table["coverage"], [-1, 0.5, 0.85, 1], labels=["up to 50%", "50% to 85%", "over 85%"])
    groups = table.groupby(bands, observed=True)
    medians = groups[["independent coverage", "independent crps / default"]].median()
    return groups.agg(fits=("noted", "size"), noted=("noted", "sum")).join(medians)


def sampled(difference: str, repeat: int) -> Row:
    train, test = problem(difference, repeat, inputs=1 + repeat % 2, is_crossed=repeat % 4 > 1)
    fit, seconds = timed(qq.Model(train, "y").sample, repeat, budget=BUDGET, n_jobs=1)
    return fit.score(test).to_dict() | {"converged": fit.converged, "seconds": seconds}


def noted(difference: str, repeat: int) -> Row:
    train, test = problem(difference, repeat, inputs=2 + repeat % 2, is_crossed=True)
    fit = qq.Model(train, "y").map(repeat)
    default, independent = fit.score(test), qq.Model(train, "y", structure="independent").map(repeat).score(test)
    return {
        "noted": "too narrow" in fit.diagnostics(),
        "coverage": default["coverage"],
        "independent coverage": independent["coverage"],
        "independent crps / default": independent["crps"] / default["crps"],
    }


def problem(difference: str, repeat: int, inputs: int, is_crossed: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Training and test runs of a wave, whose levels differ in the named way."""
    rng = np.random.default_rng([repeat, *difference.encode()])
    levels, runs = rng.integers(3, 7), rng.integers(6, 9) * inputs
    frequency, phase = rng.uniform(2, 6, (levels + 1, inputs)) / np.sqrt(inputs), rng.uniform(0, 6, levels + 1)
    first, second = rng.standard_normal((2, levels))

    def table(x: np.ndarray, z: np.ndarray) -> pd.DataFrame:
        angle = x @ frequency.T + phase
        common = np.sin(angle[:, -1])
        y = {
            "phase": np.sin(angle[:, -1] + first[z]),
            "constant": common + first[z],
            "slope": common + 0.5 * first[z] * x[:, 0],
            "mixture": (1 + 0.3 * first[z]) * common + 0.5 * second[z] * np.sin(angle[:, 0]),
            "multiple": np.exp(0.4 * first[z]) * common,
            "one input": common + np.sin((3 + first[z]) * x[:, 0]),
            "unrelated": common + 0.4 * np.sin(angle[np.arange(len(z)), z]),
        }[difference]
        return pd.DataFrame(x).add_prefix("x").assign(z=z.astype(str), y=y)

    designs = [qmc.LatinHypercube(inputs, seed=rng).random(runs) for _ in range(levels)]
    x = np.vstack(designs[:1] * levels if is_crossed else designs)
    return table(x, np.arange(levels).repeat(runs)), table(rng.random((400, inputs)), rng.integers(levels, size=400))


if __name__ == "__main__":
    main(__doc__, [dependent, shared_inputs])
