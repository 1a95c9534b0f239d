"""bayesqq beside SMT, BoTorch, egobox and plain NumPyro, on the same data. It needs the extra `peers`.

Every fit runs on one core, in a process of its own. Its time leaves out imports and the first call's set-up.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

import bayesqq as qq
from benchmarks._other_tools import PEERS
from benchmarks._problems import SPLITS, Problem, problem
from benchmarks._runner import Row, Runner, in_new_process, main, timed

OURS = ["bayesqq map", "bayesqq sample"]
BASELINE_SECONDS = 240


def borehole(runner: Runner) -> pd.DataFrame:
    """Medians over designs."""
    fits = runner.grid(compared, tool=[*OURS, *PEERS], name=["borehole"], repeat=runner.repeats(3))
    table = fits.drop(columns=["name", "repeat"]).groupby("tool", sort=False).median()
    return table.assign(**{"time / map's": table["seconds"] / table.loc["bayesqq map", "seconds"]})


def measured(runner: Runner) -> pd.DataFrame:
    """Scores over all the splits' test rows together."""
    if runner.options.data is None:
        return pd.DataFrame({"skipped": ["pass --data"]})
    calls = [
        {"tool": tool, "name": name, "repeat": k, "data": runner.options.data}
        for name, splits in SPLITS.items()
        for tool in [*OURS, "SMT Gower", "BoTorch"]
        for k in range(splits)
    ]
    table = runner.run(compared, calls).drop(columns=["repeat", "data"])
    means = table.assign(rmse=table["rmse"] ** 2).groupby(["name", "tool"], sort=False).mean()
    return means.assign(rmse=np.sqrt(means["rmse"]))


def reshuffled(runner: Runner) -> pd.DataFrame:
    """How much the choice of folds matters: five-fold RMSE on shuffles of the Suzuki tables, as means over shuffles."""
    if runner.options.data is None:
        return pd.DataFrame({"skipped": ["pass --data"]})
    tools, folds = ["bayesqq sample", "SMT Gower"], range(5, 5 + 5 * len(runner.repeats(10)))
    table = runner.grid(
        scored, tool=tools, name=["suzuki_case1", "suzuki_case2"], repeat=folds, data=[runner.options.data]
    )
    squares = table.assign(shuffle=table["repeat"] // 5, square=table["rmse"] ** 2)
    rmse = squares.pivot_table("square", ["name", "shuffle"], "tool")[tools] ** 0.5
    gap = (rmse[tools[0]] - rmse[tools[1]]).groupby("name")
    columns = {"difference": gap.mean(), "its standard error": gap.sem(), "shuffles won": gap.agg(lambda d: sum(d < 0))}
    return rmse.groupby("name").mean().assign(**columns)


def sampling(runner: Runner) -> pd.DataFrame:
    """The least bulk ESS a second, on the first design of the borehole."""
    ours = runner.run(compared, [{"tool": "bayesqq sample", "name": "borehole", "repeat": 0}])
    table = pd.concat([ours, runner.run(baseline, [{"seconds": BASELINE_SECONDS}])]).set_index("tool")
    return table[["seconds", "ess", "iterations"]].assign(**{"ess a second": table["ess"] / table["seconds"]})


def compared(tool: str, name: str, repeat: int, data: Path | None = None) -> Row:
    os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"], "1"))
    return in_new_process(scored, tool, name, repeat, data)


def scored(tool: str, name: str, repeat: int, data: Path | None) -> Row:
    return (_ours if tool in OURS else _peer)(tool, problem(name, repeat, data))


def baseline(seconds: float) -> Row:
    from benchmarks._plain_sampler import sample_plainly

    return {"tool": "plain NumPyro"} | in_new_process(sample_plainly, problem("borehole", 0, None), seconds)


def _ours(tool: str, task: Problem) -> Row:
    qq.examples.qian().model().map(seed=0, starts=1)
    if tool == "bayesqq map":
        fit, seconds = timed(lambda: task.model().map(seed=0))
    else:
        fit, seconds = timed(lambda: task.model().sample(seed=0, n_jobs=1))
    scores = fit.score(task.test)[["rmse", "coverage", "crps"]].to_dict()
    mixing = {"ess": fit.summary()["ess_bulk"].min()} if fit.method == "nuts" else {}
    return scores | {"seconds": seconds, "converged": float(fit.converged)} | mixing


def _peer(tool: str, task: Problem) -> Row:
    rows, y, new, sizes = task.arrays()
    predict, seconds = timed(PEERS[tool](), rows, y, sizes, task.is_noisy)
    mean, variance = predict(new)
    error, sd = task.test[task.response].to_numpy() - mean, np.sqrt(variance.clip(1e-300))
    z = np.clip(error / sd, -40, 40)
    return {
        "rmse": np.sqrt(np.mean(error**2)),
        "coverage": np.mean(np.abs(z) <= norm.ppf(0.975)),
        "crps": np.mean(error * (2 * norm.cdf(z) - 1) + sd * (2 * norm.pdf(z) - np.pi**-0.5)),
        "seconds": seconds,
    }


if __name__ == "__main__":
    main(__doc__, [borehole, measured, reshuffled, sampling])
