"""Thousands of runs, and factors of many levels. Each fit has a process of its own, on one core."""

import itertools

import numpy as np
import pandas as pd

import bayesqq as qq
from benchmarks._data import read
from benchmarks._functions import FUNCTIONS
from benchmarks._problems import HELD_OUT, Problem, generator, simulated, split
from benchmarks._runner import Row, Runner, in_new_process, main, reads, timed

# Each has its runs, and whether they are noisy.
TABLES = {
    "piston": (20_000, False),
    "turbofan_fuel": (1_400, False),
    "suzuki_perera": (3_300, True),
    "73 x 73 levels": (4_900, True),
    "42 x 30 x 20 x 4 levels": (20_000, True),
}
TOOLS = {"qq.fit": {}, "exact": {"approximation": "none", "draws": 10}}
SUBSET = 500


@reads("turbofan_fuel", "suzuki_perera")
def tables(runner: Runner) -> pd.DataFrame:
    """The RMSE over the response's standard deviation, beside an exact fit to a subset and LightGBM, from `peers`."""
    calls = [{"name": name, "runs": runs} for name, (runs, _) in TABLES.items()]
    ours = runner.run(fitted, [{"tool": "qq.fit"} | call for call in calls])
    subset = runner.run(fitted, [{"tool": "exact"} | call | {"runs": SUBSET} for call in calls])
    others = {"LightGBM's": runner.run(boosted, calls)["rmse"], f"exact on {SUBSET}": subset["rmse"]}
    return ours.assign(**others)[["name", "runs", "rmse", *others, "coverage", "seconds", "peak MiB"]]


def growth(runner: Runner) -> pd.DataFrame:
    """On the piston, with the exact likelihood at the smallest size."""
    calls = [("exact", 2_000), ("qq.fit", 2_000), ("qq.fit", 20_000), ("qq.fit", 100_000)]
    table = runner.run(fitted, [{"tool": tool, "name": "piston", "runs": runs} for tool, runs in calls])
    return table.drop(columns="name")


def fitted(tool: str, name: str, runs: int) -> Row:
    return in_new_process(_fitted, tool, name, runs)


def boosted(name: str, runs: int) -> Row:
    from lightgbm import LGBMRegressor

    case = _problem(name, runs)
    both = pd.concat([case.train, case.test], ignore_index=True)
    both = both.astype(dict.fromkeys(both.select_dtypes(exclude="number"), "category"))
    x, y = both.drop(columns="y"), both["y"]
    trees = LGBMRegressor(n_estimators=2000, learning_rate=0.05, n_jobs=1, verbose=-1).fit(x[:runs], y[:runs])
    return {"rmse": np.sqrt(np.mean((trees.predict(x[runs:]) - y[runs:]) ** 2)) / y[runs:].std(ddof=0)}


def alike_levels(rng: np.random.Generator, sizes: list[int]) -> pd.DataFrame:
    """A noisy run at every combination of levels. Each level has three hidden properties, which interact."""
    codes = np.array(list(itertools.product(*map(range, sizes))))
    hidden = np.hstack([rng.standard_normal((m, 3))[z] for m, z in zip(sizes, codes.T, strict=True)])
    waves = np.sin(hidden @ rng.normal(0, 1.5 / np.sqrt(hidden.shape[1]), (hidden.shape[1], 8)) + rng.uniform(0, 6, 8))
    y = np.logaddexp(0, waves @ rng.standard_normal(8))
    return pd.DataFrame(codes).add_prefix("z").map("L{}".format).assign(y=rng.normal(y, 0.15 * y.std()))


def _problem(name: str, runs: int) -> Problem:
    rng, is_noisy = generator(name, 0), TABLES[name][1]
    if name in FUNCTIONS:
        test, train = (simulated(FUNCTIONS[name], rows, rng) for rows in (HELD_OUT, runs))
        return Problem(train, test)
    table = alike_levels(rng, [int(word) for word in name.split()[::2]]) if name.endswith("levels") else read(name)
    return Problem(*split(table, runs, rng), is_noisy)


def _fitted(tool: str, name: str, runs: int) -> Row:
    case = _problem(name, runs)
    fit, seconds = timed(qq.fit, case.train, "y", noise=case.noise, seed=1, **TOOLS[tool])
    return case.score(fit) | {"seconds": seconds}


if __name__ == "__main__":
    main(__doc__, [tables, growth])
