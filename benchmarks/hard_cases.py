"""Exact runs on which the papers' model has intervals that miss, with qq.fit beside it."""

import numpy as np
import pandas as pd
from scipy.stats import qmc

import bayesqq as qq
from benchmarks._runner import Row, Runner, main

DIFFERENCES = ["constant", "slope", "one input", "unrelated"]
FITS = {"Model.map": {"structure": "product", "method": "map"}, "qq.fit": {}}


def intervals(runner: Runner) -> pd.DataFrame:
    """Cross-arrays of random waves, by how their levels differ, and Huang 2016, example 4."""
    table = runner.grid(fitted, case=[*DIFFERENCES, "Huang 4"], fit=FITS, repeat=runner.repeats(20))
    columns = {
        "rmse": ("rmse", "median"),
        "coverage": ("coverage", "mean"),
        "least coverage": ("coverage", "min"),
        "under 85%": ("misses", "sum"),
    }
    return table.assign(misses=table["coverage"] < 0.85).groupby(["case", "fit"], sort=False).agg(**columns)


def fitted(case: str, fit: str, repeat: int) -> Row:
    if case in DIFFERENCES:
        train, test = cross_array(case, repeat)
    else:
        example = qq.examples.huang(4, seed=repeat)
        train, test = example.train, example.test
    return qq.fit(train, "y", seed=repeat, **FITS[fit]).score(test).to_dict()


def cross_array(difference: str, repeat: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Training and test runs of a wave, whose levels differ in the named way."""
    rng, inputs = np.random.default_rng([repeat, *difference.encode()]), 2 + repeat % 2
    levels, runs = rng.integers(3, 7), rng.integers(6, 9) * inputs
    frequency, phase = rng.uniform(2, 6, (levels + 1, inputs)) / np.sqrt(inputs), rng.uniform(0, 6, levels + 1)
    first = rng.standard_normal(levels)

    def table(x: np.ndarray, z: np.ndarray) -> pd.DataFrame:
        angle = x @ frequency.T + phase
        common = np.sin(angle[:, -1])
        y = {
            "constant": common + first[z],
            "slope": common + 0.5 * first[z] * x[:, 0],
            "one input": common + np.sin((3 + first[z]) * x[:, 0]),
            "unrelated": common + 0.4 * np.sin(angle[np.arange(len(z)), z]),
        }[difference]
        return pd.DataFrame(x).add_prefix("x").assign(z=z.astype(str), y=y)

    x = np.tile(qmc.LatinHypercube(inputs, seed=rng).random(runs), (levels, 1))
    return table(x, np.arange(levels).repeat(runs)), table(rng.random((400, inputs)), rng.integers(levels, size=400))


if __name__ == "__main__":
    main(__doc__, [intervals])
