"""The fourteen problems of at most 100 runs, and how each is cut into runs to fit and runs to predict."""

import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import qmc

import bayesqq as qq
from benchmarks._data import read
from benchmarks._functions import FUNCTIONS, Function
from benchmarks._runner import Row
from benchmarks._scoring import PROBABILITIES, scores

SIMULATORS = ["bike_frame", "perovskite_gap", "room_cooling", "turbofan_fuel"]
MEASURED = ["aniline_coupling", "buchwald_a", "suzuki_3", "suzuki_perera"]
TABLES = SIMULATORS + MEASURED
KINDS = (
    dict.fromkeys(FUNCTIONS, "function") | dict.fromkeys(SIMULATORS, "simulator") | dict.fromkeys(MEASURED, "measured")
)
HELD_OUT = 300  # runs, at most


class Problem(NamedTuple):
    """The response of both tables is y."""

    train: pd.DataFrame
    test: pd.DataFrame
    is_noisy: bool = False

    @property
    def noise(self) -> str:
        """What a user would tell `qq.fit`."""
        return "estimate" if self.is_noisy else "auto"

    def score(self, fit: qq.Fit) -> Row:
        new, quantiles = self.test.drop(columns="y"), np.empty((len(PROBABILITIES), len(self.test)))
        for k, tail in enumerate(PROBABILITIES[PROBABILITIES < 0.5]):
            predicted = fit.predict(new, level=1 - 2 * tail, noise=self.is_noisy)
            quantiles[k], quantiles[-1 - k] = predicted["lower"], predicted["upper"]
        return scores(self.test["y"].to_numpy(), predicted["mean"].to_numpy(), quantiles)


def problem(name: str, repeat: int) -> Problem:
    """Each repeat is another design of a function, or another split of a table."""
    rng = generator(name, repeat)
    if function := FUNCTIONS.get(name):
        return Problem(simulated(function, function.runs, rng), simulated(function, HELD_OUT, rng))
    table = read(name)
    return Problem(*split(table, min(100, len(table) * 3 // 5), rng), is_noisy=name in MEASURED)


def generator(name: str, repeat: int) -> np.random.Generator:
    """A stream that depends on nothing else, so that a study may run its cases in any order."""
    return np.random.default_rng([zlib.crc32(name.encode()), repeat])


def simulated(function: Function, runs: int, rng: np.random.Generator) -> pd.DataFrame:
    """The inputs are a Latin hypercube, and the combinations of levels take turns."""
    combinations = rng.permutation(list(np.ndindex(function.levels)))
    x = qmc.LatinHypercube(function.inputs, seed=rng).random(runs)
    if function.inputs == 1:  # neighbours share out the levels, so that each level spans the range
        x.sort(axis=0)
        z = np.vstack([rng.permutation(combinations) for _ in x])[:runs]
    else:
        z = combinations[np.arange(runs) % len(combinations)]
    inputs, factors = pd.DataFrame(x).add_prefix("x"), pd.DataFrame(z).add_prefix("z").map("L{}".format)
    return inputs.join(factors).assign(y=function.formula(x.T, z.T))


def split(table: pd.DataFrame, runs: int, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Random rows to fit, and others to predict. No tool is asked about a level or a column that it cannot learn."""
    shuffled = table.take(rng.permutation(len(table))).reset_index(drop=True)
    train, rest = shuffled[:runs], shuffled[runs:]
    levels = train.select_dtypes(exclude="number").to_dict("list")
    is_known, varies = rest[list(levels)].isin(levels).all(axis=1), train.nunique() > 1
    return train.loc[:, varies], rest.loc[is_known, varies].head(HELD_OUT)
