"""The studies that fit a model to an example and score it on the example's test set."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import bayesqq as qq
from benchmarks._runner import Row, Runner, timed
from benchmarks.papers._tables import METHODS, MODELS, beside, scores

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


def qian(runner: Runner) -> pd.DataFrame:
    return beside(_fits(runner, "qian", [0], ["IK", "UC"], range(1)), paper=[1.21, 1.03])


def zhou_cosines(runner: Runner) -> pd.DataFrame:
    """Means, as in the paper."""
    simple = _fits(runner, "cosines", [0], ["IK", "EC", "MC"], runner.repeats(20))
    table = pd.concat([simple, _fits(runner, "cosines", [0], ["UC"], runner.repeats(100))])
    return beside(table, paper=[0.0392, 0.0391, 0.0365, 0.0191], centre="mean")


def zhou_more_designs(runner: Runner) -> pd.DataFrame:
    """The posterior under UC, whose mean over 100 designs lies within a standard error of the paper's."""
    return beside(_fits(runner, "cosines", [0], ["UC"], runner.repeats(500), ["sample"]), [0.0191], centre="mean")


def zhou_correlations(runner: Runner) -> pd.DataFrame:
    """The mean correlations under UC, and the share of designs on which both negative ones are found."""
    table = _fits(runner, "cosines", [0], ["UC"], runner.repeats(100))
    table["both negative"] = table[["1, 2", "2, 3"]].max(axis=1) < 0
    columns = ["1, 2", "1, 3", "2, 3", "both negative", "converged", "seconds"]
    return table.groupby("method", sort=False)[columns].mean().rename(METHODS)


def zhou_interpolation(runner: Runner) -> pd.DataFrame:
    table = _quadratics(runner)
    return beside(table.assign(rmse=1e4 * table["rmse"]), paper=np.transpose([*INTERPOLATION.values()]).ravel())


def zhou_extrapolation(runner: Runner) -> pd.DataFrame:
    table = _quadratics(runner)
    table = table.assign(rmse=1e4 * table["beyond rmse"], coverage=table["beyond coverage"])
    return beside(table, paper=np.transpose([*EXTRAPOLATION.values()]).ravel())


def zhou_borehole(runner: Runner) -> pd.DataFrame:
    simple = _fits(runner, "borehole", [0], ["EC", "MC"], runner.repeats(3), ["mle", "map"])
    return beside(pd.concat([simple, _fits(runner, "borehole", [0], ["UC"], runner.repeats(3))]))


def chen(runner: Runner) -> pd.DataFrame:
    """Means. The case is the noise variance."""
    table = _fits(runner, "chen", [1, 25, 50, 100], ["UC"], runner.repeats(30))
    return beside(table, paper=[0.096, 0.416, 0.55, 0.72], centre="mean")


def deng(runner: Runner) -> pd.DataFrame:
    simple = _fits(runner, "deng", [1, 2, 3], ["EC", "UC", "AD_EC"], runner.repeats(3), ["mle", "map"])
    table = pd.concat([simple, _fits(runner, "deng", [1, 2, 3], ["AD_UC"], runner.repeats(3))])
    return beside(table.sort_values("case", kind="stable"))


def deng_intervals(runner: Runner) -> pd.DataFrame:
    """AD_UC: medians over designs, and the share of the fits that converged or reported separate modes."""
    table = pd.concat(
        _fits(runner, "deng", [case], ["AD_UC"], runner.repeats(designs), ["mle", "sample"])
        for case, designs in [(1, 20), (2, 3), (3, 3)]
    )
    columns = {"coverage": "median", "crps": "median", "converged": "mean", "separate modes": "mean"}
    return table.groupby(["case", "method"]).agg(columns | {"seconds": "median"}).rename(METHODS)


def fitted(example: str, case: int, model: str, method: str, repeat: int) -> Row:
    problem = EXAMPLES[example](case, repeat)
    options = {"n_jobs": 1} if method == "sample" else {}
    fit, seconds = timed(getattr(problem.model(**MODELS[model]), method), repeat, **options)
    row = scores(fit, problem.test) | {"seconds": seconds, "separate modes": "separate modes" in fit.diagnostics()}
    if example == "quadratics":
        beyond = qq.examples.zhou_quadratics(scenario=case, extrapolate=True, seed=repeat).test
        row |= {f"beyond {name}": value for name, value in scores(fit, beyond).items()}
    if (example, model) == ("cosines", "UC"):
        row |= {f"{r}, {s}": fit.correlation().loc[r, s] for r, s in [(1, 2), (1, 3), (2, 3)]}
    return row


def _quadratics(runner: Runner) -> pd.DataFrame:
    simple = _fits(runner, "quadratics", [1, 2, 3], ["IK", "EC", "MC"], runner.repeats(5))
    table = pd.concat([simple, _fits(runner, "quadratics", [1, 2, 3], ["UC"], runner.repeats(20))])
    return table.sort_values("case", kind="stable")


def _fits(
    runner: Runner, example: str, cases: list[int], models: list[str], repeats: range, methods: Any = tuple(METHODS)
) -> pd.DataFrame:
    return runner.grid(fitted, example=[example], case=cases, model=models, method=methods, repeat=repeats)


STUDIES = [
    qian,
    zhou_cosines,
    zhou_more_designs,
    zhou_correlations,
    zhou_interpolation,
    zhou_extrapolation,
    zhou_borehole,
    chen,
    deng,
    deng_intervals,
]
