"""The studies that fit a model to an example and score it on the example's test set."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import bayesqq as qq
from benchmarks._runner import Row, Runner, timed
from benchmarks.papers._tables import METHODS, MODELS, POINT_FITS, beside, fit_by, scores

EXAMPLES: dict[str, Callable[..., qq.examples.Example]] = {
    "qian": lambda case, seed: qq.examples.qian(),
    "cosines": lambda case, seed: qq.examples.zhou_cosines(seed=seed),
    "quadratics": lambda case, seed: qq.examples.zhou_quadratics(scenario=case, seed=seed),
    "borehole": lambda case, seed: qq.examples.borehole(seed=seed),
    "chen": lambda case, seed: qq.examples.chen_cosines(noise_variance=case, seed=seed),
    "deng": lambda case, seed: qq.examples.deng(case, seed=seed),
}
# Zhou 2011, tables 2 and 3: the median RMSE times 10,000, in scenarios 1 to 3.
INTERPOLATION = {
    "IK": (966.58, 951.95, 934.41),
    "EC": (2.76, 177.17, 5.69),
    "MC": (12.12, 154.39, 7.36),
    "UC": (2.68, 74.26, 0.07),
}
EXTRAPOLATION = {
    "IK": (2727.40, 2738.23, 2789.11),
    "EC": (72.33, 634.84, 203.47),
    "MC": (969.46, 462.25, 75.32),
    "UC": (116.23, 689.93, 1.16),
}
# Its table 4, likewise: UC on the two curves that are seen over the whole range.
OTHER_LEVELS = {
    "z = 1, interpolation": (0.16, 30.49, 0.04),
    "z = 1, extrapolation": (0.16, 11.18, 0.04),
    "z = 2, interpolation": (0.34, 21.44, 0.04),
    "z = 2, extrapolation": (0.05, 21.44, 0.04),
}
# Chen 2013, table 1: the mean overall RMSE at the noise variances 1, 25, 50 and 100.
CHEN_BASELINES = {"SK": (0.132, 0.54, 0.70, 1.13), "UC, no noise": (0.37, 4.4, 2.3, 2.4)}


def qian(runner: Runner) -> pd.DataFrame:
    return beside(_fits(runner, "qian", [0], ["IK", "UC"], range(1)), paper=[1.21, 1.03])


def zhou_cosines(runner: Runner) -> pd.DataFrame:
    """Means, as in the paper."""
    simple = _fits(runner, "cosines", [0], ["IK", "EC", "MC"], runner.repeats(20))
    table = pd.concat([simple, _fits(runner, "cosines", [0], ["UC"], runner.repeats(100))])
    return beside(table, paper=[0.0392, 0.0391, 0.0365, 0.0191], centre="mean")


def zhou_interpolation(runner: Runner) -> pd.DataFrame:
    table = _quadratics(runner)
    return beside(table.assign(rmse=1e4 * table["rmse"]), paper=np.transpose([*INTERPOLATION.values()]).ravel())


def zhou_extrapolation(runner: Runner) -> pd.DataFrame:
    table = _quadratics(runner)
    table = table.assign(rmse=1e4 * table["beyond rmse"], coverage=table["beyond coverage"])
    return beside(table, paper=np.transpose([*EXTRAPOLATION.values()]).ravel())


def zhou_other_levels(runner: Runner) -> pd.DataFrame:
    """Table 4. Its "interpolation" is on [0.5, 1] and its "extrapolation" on [0, 0.5], as for the third curve."""
    fits = runner.grid(other_levels, case=[1, 2, 3], method=POINT_FITS, repeat=runner.repeats(10))
    table = pd.json_normalize(fits.to_dict("records"), "tests", ["case", "method", "repeat"])
    return beside(table.assign(rmse=1e4 * table["rmse"]), paper=np.transpose([*OTHER_LEVELS.values()]).ravel())


def zhou_borehole(runner: Runner) -> pd.DataFrame:
    return beside(_fits(runner, "borehole", [0], ["EC", "MC", "UC"], runner.repeats(3), POINT_FITS))


def chen(runner: Runner) -> pd.DataFrame:
    """Means. The case is the noise variance."""
    table = _fits(runner, "chen", [1, 25, 50, 100], ["UC"], runner.repeats(30))
    return beside(table, paper=[0.096, 0.416, 0.55, 0.72], centre="mean")


def chen_baselines(runner: Runner) -> pd.DataFrame:
    """Means. SK fits each level alone, and the other takes the replicates' means for exact values."""
    grid = {"case": [1, 25, 50, 100], "model": CHEN_BASELINES, "method": POINT_FITS, "repeat": runner.repeats(30)}
    return beside(runner.grid(chen_baseline, **grid), np.transpose([*CHEN_BASELINES.values()]).ravel(), centre="mean")


def deng(runner: Runner) -> pd.DataFrame:
    """The posterior is of the first design alone."""
    models = ["EC", "MC", "UC", "AD_EC", "AD_MC", "AD_UC"]
    points = _fits(runner, "deng", [1, 2, 3], models, runner.repeats(3), POINT_FITS)
    return beside(pd.concat([points, _fits(runner, "deng", [1, 2, 3], ["AD_UC"], runner.repeats(1), ["sample"])]))


def fitted(example: str, case: int, model: str, method: str, repeat: int) -> Row:
    problem = EXAMPLES[example](case, repeat)
    fit, seconds = timed(fit_by, problem.model(**MODELS[model]), method, repeat)
    row = scores(fit, problem.test) | {"seconds": seconds}
    if example == "quadratics":
        beyond = qq.examples.zhou_quadratics(scenario=case, extrapolate=True, seed=repeat).test
        row |= {f"beyond {name}": value for name, value in scores(fit, beyond).items()}
    return row


def other_levels(case: int, method: str, repeat: int) -> Row:
    example = qq.examples.zhou_quadratics(scenario=case, seed=repeat)
    fit, tests = fit_by(example.model(**MODELS["UC"]), method, repeat), []
    for z, (kind, start) in product([1, 2], {"interpolation": 0.5, "extrapolation": 0}.items()):
        test = pd.DataFrame({"x": np.linspace(start, start + 0.5, 51), "z": z})
        tests.append(scores(fit, test.assign(y=example.truth(test))) | {"model": f"z = {z}, {kind}"})
    return {"tests": tests}


def chen_baseline(case: int, model: str, method: str, repeat: int) -> Row:
    example = qq.examples.chen_cosines(noise_variance=case, seed=repeat)
    if model == "SK":
        baseline = example.model(**MODELS["IK"])
    else:
        means = example.train.groupby(["x", "z"], observed=True, as_index=False).mean()
        baseline = qq.Model(means, "y", noise="none", bounds=example.bounds, **MODELS["UC"])
    return scores(fit_by(baseline, method, repeat), example.test)


def _quadratics(runner: Runner) -> pd.DataFrame:
    simple = _fits(runner, "quadratics", [1, 2, 3], ["IK", "EC", "MC"], runner.repeats(5), POINT_FITS)
    full = _fits(runner, "quadratics", [1, 2, 3], ["UC"], runner.repeats(20), POINT_FITS)
    table = pd.concat([simple, full, _fits(runner, "quadratics", [1, 2, 3], ["UC"], runner.repeats(3), ["sample"])])
    return table.sort_values("case", kind="stable")


def _fits(
    runner: Runner, example: str, cases: list[int], models: list[str], repeats: range, methods: Any = tuple(METHODS)
) -> pd.DataFrame:
    return runner.grid(fitted, example=[example], case=cases, model=models, method=methods, repeat=repeats)


STUDIES = [
    qian,
    zhou_cosines,
    zhou_interpolation,
    zhou_extrapolation,
    zhou_other_levels,
    zhou_borehole,
    chen,
    chen_baselines,
    deng,
]
