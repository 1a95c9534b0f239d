"""How long answers take, on one core, beside the checkout that --release names and beside other tools."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesqq as qq
from benchmarks._checkouts import HERE, by_a_checkout
from benchmarks._data import read
from benchmarks._functions import FUNCTIONS
from benchmarks._peers import PEERS, coded
from benchmarks._problems import HELD_OUT, Problem, problem, simulated, split
from benchmarks._runner import Row, Runner, main, peak_memory, reads, timed

ROWS, SINGLE_ROWS = 10_000, 50
MANY, ONE = "predict, 10,000 rows", "predict, one row"
LARGER = ("piston", 400), ("bike_frame", 500)


def answers(runner: Runner) -> pd.DataFrame:
    """Seconds for `piston` with 90 runs, as medians over its designs. It needs the extra `peers`."""
    peers = runner.grid(predicted_by_a_peer, tool=PEERS, repeat=runner.repeats(3))
    ours = _of_each_version(runner, "speed.answered", repeat=runner.repeats(3))
    return _with_gain(pd.concat([ours, peers]).drop(columns="repeat").groupby("tool", sort=False).median().T)


@reads("bike_frame")
def fits(runner: Runner) -> pd.DataFrame:
    """`qq.fit` on several hundred runs: its seconds, its peak memory and its error on new runs."""
    cases = [_of_each_version(runner, "speed.fitted", name=[name], runs=[runs]) for name, runs in LARGER]
    return pd.concat(cases).set_index(["name", "runs", "tool"])


def answered(repeat: int) -> Row:
    train, new = problem("piston", repeat).train, _piston(ROWS).drop(columns="y")
    fit = qq.fit(train, "y", seed=1)
    with tempfile.TemporaryDirectory() as scratch:
        calls: dict[str, Callable[[], Any]] = {
            "the first print": lambda: repr(fit),
            MANY: lambda: fit.predict(new),
            ONE: lambda: [fit.predict(new[k : k + 1]) for k in range(SINGLE_ROWS)],
            "optimum": fit.optimum,
            "suggest(5, criterion='improvement')": lambda: fit.suggest(5, criterion="improvement"),
            "sensitivity": fit.sensitivity,
            "report": lambda: fit.report(Path(scratch) / "report.html"),
        }
        return {name: timed(call)[1] / (SINGLE_ROWS if name == ONE else 1) for name, call in calls.items()}


def fitted(name: str, runs: int) -> Row:
    if name == "piston":
        train, test = _piston(runs), _piston(HELD_OUT)
    else:
        train, test = split(read(name), runs, np.random.default_rng(0))
    fit, seconds = timed(qq.fit, train, "y", seed=1)
    return {"seconds": seconds, "peak GiB": peak_memory() / 1024, "RMSE / sd": np.sqrt(1 - fit.score(test)["nse"])}


def predicted_by_a_peer(tool: str, repeat: int) -> Row:
    """The mean and the variance, from arrays that are already coded."""
    data = coded(Problem(problem("piston", repeat).train, _piston(ROWS)))
    predict = PEERS[tool](data)
    predict(data.new[:1])
    singly = timed(lambda: [predict(data.new[k : k + 1]) for k in range(SINGLE_ROWS)])[1]
    return {MANY: timed(predict, data.new)[1], ONE: singly / SINGLE_ROWS}


def _of_each_version(runner: Runner, task: str, **values: Any) -> pd.DataFrame:
    checkouts = {"bayesqq": HERE, "the release": runner.options.release}
    tables = [
        runner.grid(by_a_checkout, checkout=[path], task=[task], **values).assign(tool=tool)
        for tool, path in checkouts.items()
        if path
    ]
    return pd.concat(tables).drop(columns=["checkout", "task"])


def _with_gain(table: pd.DataFrame) -> pd.DataFrame:
    table = table.rename_axis("call")
    return (
        table.assign(**{"times quicker": table["the release"] / table["bayesqq"]}) if "the release" in table else table
    )


def _piston(runs: int) -> pd.DataFrame:
    return simulated(FUNCTIONS["piston"], runs, np.random.default_rng(runs))


if __name__ == "__main__":
    main(__doc__, [answers, fits])
