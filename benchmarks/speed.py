"""How long answers take, on one core, beside the checkout that --release names and beside other tools."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesqq as qq
from benchmarks._runner import Row, Runner, main, peak_memory, timed
from benchmarks._suite import problem, suite

ROWS, SINGLE_ROWS = 10_000, 50
MANY, ONE = "predict, 10,000 rows", "predict, one row"


def answers(runner: Runner) -> pd.DataFrame:
    """Seconds for `piston` with 90 runs, as medians over its designs. It needs the extra `peers`."""
    repeats, folder = runner.repeats(3), [runner.options.suite.resolve()]
    tools = runner.grid(by_a_peer, tool=list(PEERS), repeat=repeats, folder=folder)
    ours = _of_each_version(runner, "answered", repeat=repeats, folder=folder)
    return _with_gain(
        pd.concat([ours, tools]).drop(columns=["repeat", "folder"]).groupby("tool", sort=False).median().T
    )


def fits(runner: Runner) -> pd.DataFrame:
    """`qq.fit` on several hundred runs: its seconds, its peak memory and its error on new runs."""
    folder = [runner.options.suite.resolve()]
    cases = [_of_each_version(runner, "fitted", name=[name], runs=[runs], folder=folder) for name, runs in LARGER]
    return pd.concat(cases).drop(columns="folder").set_index(["name", "runs", "tool"])


LARGER = ("piston", 400), ("bike_frame", 500)


def answered(repeat: int, folder: str) -> Row:
    train, new = problem("piston", repeat, Path(folder))[1], _simulated(ROWS, Path(folder)).drop(columns="y")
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


def fitted(name: str, runs: int, folder: str) -> Row:
    if name == "piston":
        train, test = _simulated(runs, Path(folder)), _simulated(300, Path(folder))
    else:
        table = pd.read_csv(Path(folder) / "tables" / f"{name}.csv")
        train, test = suite(Path(folder)).split(np.random.default_rng(0), table, runs)
    fit, seconds = timed(qq.fit, train, "y", seed=1)
    return {"seconds": seconds, "peak GiB": peak_memory() / 1024, "RMSE / sd": np.sqrt(1 - fit.score(test)["nse"])}


def by_a_checkout(checkout: Path, tool: str, study: str, **arguments: Any) -> Row:
    """A new process finds that checkout's package first, and these benchmarks second. Imports are not timed."""
    script = (
        f"import bayesqq as qq, json, sys; sys.path.insert(0, {str(Path.cwd())!r}); from benchmarks import speed; "
        "fit = qq.fit(qq.examples.qian().train, 'y', seed=0); repr(fit); qq.plots.loo(fit); "
        f"print(json.dumps(speed.{study}(**json.loads(sys.argv[1])), default=float))"
    )
    environment = os.environ | {"OMP_NUM_THREADS": "1", "BAYESQQ_ENGINE": "embedded", "MPLBACKEND": "Agg"}
    command = [sys.executable, "-Wignore", "-c", script, json.dumps(arguments, default=str)]
    return json.loads(subprocess.check_output(command, cwd=checkout, env=environment))


def by_a_peer(tool: str, repeat: int, folder: Path) -> Row:
    """The mean and the variance, from arrays that are already coded."""
    train, new = problem("piston", repeat, folder)[1], _simulated(ROWS, folder)
    levels = {name: sorted(set(train[name])) for name in train.select_dtypes(exclude="number")}
    x, new_x = (
        table.drop(columns="y").assign(**{name: table[name].map(each.index) for name, each in levels.items()})
        for table in (train, new)
    )
    predict, rows = (
        PEERS[tool](x.to_numpy(float), train["y"].to_numpy(), [*map(len, levels.values())]),
        new_x.to_numpy(float),
    )
    predict(rows[:1])
    singly = timed(lambda: [predict(rows[k : k + 1]) for k in range(SINGLE_ROWS)])[1]
    return {MANY: timed(predict, rows)[1], ONE: singly / SINGLE_ROWS}


def _botorch(x: np.ndarray, y: np.ndarray, sizes: list[int]) -> Callable[[np.ndarray], Any]:
    import torch
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import MixedSingleTaskGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.set_num_threads(1)
    factors = list(range(x.shape[1] - len(sizes), x.shape[1]))
    model = MixedSingleTaskGP(torch.tensor(x), torch.tensor(y[:, None]), cat_dims=factors)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))

    @torch.no_grad()
    def predict(new: np.ndarray) -> Any:
        posterior = model.posterior(torch.tensor(new)[:, None])  # a batch of single points, which is its quick way
        return posterior.mean, posterior.variance

    return predict


def _egobox(x: np.ndarray, y: np.ndarray, sizes: list[int]) -> Callable[[np.ndarray], Any]:
    import egobox

    def relaxed(rows: np.ndarray) -> np.ndarray:
        """With a column for each level, which is egobox's way with factors."""
        inputs, codes = np.hsplit(rows, [-len(sizes)])
        return np.hstack([inputs, *(np.eye(m)[z.astype(int)] for m, z in zip(sizes, codes.T, strict=True))])

    model = egobox.Gpx.builder(seed=0).fit(relaxed(x), y)
    return lambda new: (model.predict(relaxed(new)), model.predict_var(relaxed(new)))


def _smt(x: np.ndarray, y: np.ndarray, sizes: list[int]) -> Callable[[np.ndarray], Any]:
    from smt.design_space import CategoricalVariable, DesignSpace, FloatVariable
    from smt.surrogate_models import KRG, MixIntKernelType

    columns = [FloatVariable(0, 1)] * (x.shape[1] - len(sizes))
    space = DesignSpace(columns + [CategoricalVariable(list(map(str, range(m)))) for m in sizes])
    model = KRG(design_space=space, categorical_kernel=MixIntKernelType.GOWER, print_global=False, n_start=1)
    model.set_training_values(x, y)
    model.train()
    return lambda new: (model.predict_values(new), model.predict_variances(new))


PEERS = {"BoTorch": _botorch, "egobox": _egobox, "SMT": _smt}


def _of_each_version(runner: Runner, study: str, **values: Any) -> pd.DataFrame:
    checkouts = {"bayesqq": Path.cwd(), "the release": runner.options.release}
    tables = [
        runner.grid(by_a_checkout, checkout=[path], tool=[tool], study=[study], **values)
        for tool, path in checkouts.items()
        if path
    ]
    return pd.concat(tables).drop(columns=["checkout", "study"])


def _with_gain(table: pd.DataFrame) -> pd.DataFrame:
    table = table.rename_axis("call")
    return (
        table.assign(**{"times quicker": table["the release"] / table["bayesqq"]}) if "the release" in table else table
    )


def _simulated(runs: int, folder: Path) -> pd.DataFrame:
    return suite(folder).simulate(np.random.default_rng(runs), *suite(folder).FUNCTIONS["piston"][:3], runs)


if __name__ == "__main__":
    main(__doc__, [answers, fits])
