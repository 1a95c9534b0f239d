"""Closed-loop optimisation on complete tables of real results, beside BayBE and random choice.

    python -m benchmarks.campaigns --suite FOLDER

The folder's own `campaign.py` plays each one: 10 random rows, and then 8 batches of 5.
"""

import importlib
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd

import bayesqq as qq
from benchmarks._runner import Row, Runner, main
from benchmarks._suite import suite

Chooser = Callable[[pd.DataFrame, pd.DataFrame, int, int], pd.DataFrame]  # from runs, candidates, a number and a seed
_FIRST, _BATCH, _ROUNDS = 20, 5, 8  # of the campaign with failures
_TRAINING_ROWS = (50, 100, 400)


def _bayesqq(runs: pd.DataFrame, candidates: pd.DataFrame, n: int, seed: int, **options: str) -> pd.DataFrame:
    fit = qq.fit(runs, "y", noise="estimate", seed=seed, **options)
    return fit.suggest(n, criterion="improvement", maximize=True, candidates=candidates, seed=seed)


def _baybe(runs: pd.DataFrame, candidates: pd.DataFrame, n: int, seed: int) -> pd.DataFrame:
    """Its default recommender, with one-hot levels."""
    import torch
    from baybe.parameters import CategoricalParameter, NumericalDiscreteParameter
    from baybe.recommenders import BotorchRecommender
    from baybe.searchspace import SearchSpace
    from baybe.targets import NumericalTarget

    torch.set_num_threads(1)
    torch.manual_seed(seed)
    factors = dict.fromkeys(candidates.select_dtypes("category"), str)
    parameters = [
        CategoricalParameter(name, list(map(str, column.cat.categories)), encoding="OHE")
        if name in factors
        else NumericalDiscreteParameter(name, sorted({*column, *runs[name]}))
        for name, column in candidates.items()
    ]
    space = SearchSpace.from_dataframe(candidates.astype(factors), parameters)
    chosen = BotorchRecommender().recommend(n, space, NumericalTarget("y").to_objective(), runs.astype(factors))
    return candidates.loc[chosen.index]


def _random(runs: pd.DataFrame, candidates: pd.DataFrame, n: int, seed: int) -> pd.DataFrame:
    return candidates.sample(n, random_state=seed)


_TOOLS: dict[str, Chooser] = {"bayesqq": _bayesqq, "BayBE": _baybe, "random": _random}
_AFTER_FAILURES: dict[str, Chooser] = {
    "failed": lambda *arguments: _bayesqq(*arguments, missing="failed"),
    "drop": lambda *arguments: _bayesqq(*arguments, missing="drop"),
    "random": _random,
}


def _rules(folder: Path) -> ModuleType:
    suite(folder)
    return importlib.import_module("campaign")


def _campaign(tool: str, name: str, repeat: int, folder: Path) -> Row:
    rules = _rules(folder)
    return rules.play(_TOOLS[tool], rules.look_up(name, *rules.PROBLEMS[name]), rules.generator(name, repeat))


def regret(runner: Runner) -> pd.DataFrame:
    """The mean on each table, and over them all with its standard error."""
    folder, tools = runner.options.suite, [tool for tool in _TOOLS if tool != "BayBE" or find_spec("baybe")]
    names = _rules(folder).PROBLEMS
    played = runner.grid(_campaign, tool=tools, repeat=runner.repeats(24), name=names, folder=[folder])
    by_tool, by_repeat = played.groupby("tool"), played.groupby(["tool", "repeat"])["regret"].mean()
    return played.pivot_table("regret", "tool", "name").assign(
        mean=by_tool["regret"].mean(),
        se=by_repeat.groupby("tool").sem(),
        wasted=by_tool["wasted"].sum(),
        seconds=by_tool["seconds"].mean(),
    )


def _convolution(folder: Path) -> pd.DataFrame:
    table = pd.read_csv(folder.parent / "data" / "gpu_convolution.csv")
    return table.astype(dict.fromkeys(table.select_dtypes(exclude="number"), "category"))


def _with_failures(missing: str, repeat: int, folder: Path) -> Row:
    """It seeks the least time. The regret is the best so far over the table's best, less one."""
    table, rng = _convolution(folder).assign(y=lambda table: -table["y"]), np.random.default_rng(repeat)
    seen, regrets = list(rng.choice(len(table), _FIRST, replace=False)), []
    for _ in range(_ROUNDS):
        candidates = table.drop(index=seen, columns="y")
        seen += list(_AFTER_FAILURES[missing](table.loc[seen], candidates, _BATCH, int(rng.integers(10**6))).index)
        regrets.append(table["y"][seen].max() / table["y"].max() - 1)
    return {"regret": np.mean(regrets), "last": regrets[-1], "failures": table["y"][seen[_FIRST:]].isna().sum()}


def failures(runner: Runner) -> pd.DataFrame:
    """A campaign on `gpu_convolution`, where 4% of the settings fail and one factor applies only with another."""
    played = runner.grid(
        _with_failures, missing=_AFTER_FAILURES, repeat=runner.repeats(8), folder=[runner.options.suite]
    )
    return (
        played.groupby("missing")[["regret", "last", "failures"]]
        .agg(["mean", "sem"])
        .set_axis(["regret", "se", "last", "se of last", "failed runs", "se of failed runs"], axis=1)
    )


def _brier(failing: str, rows: int, repeat: int, folder: Path) -> Row:
    table, rng = _convolution(folder), np.random.default_rng(repeat)
    if failing == "the slowest 38%":
        table["y"] = table["y"].where(table["y"].rank(pct=True, na_option="bottom") <= 0.62)
    elif failing == "20% at random":
        table["y"] = table["y"].fillna(table["y"].max()).where(rng.random(len(table)) > 0.2)
    train = table.sample(rows, random_state=rng)
    test = table.drop(train.index)
    chances = {
        "fit": qq.fit(train, "y", missing="failed", seed=repeat).success(test),
        "base": train["y"].notna().mean(),
    }
    return {name: ((chance - test["y"].notna()) ** 2).mean() for name, chance in chances.items()}


def success(runner: Runner) -> pd.DataFrame:
    """The Brier score of `success` on the other rows of `gpu_convolution`, beside that of the base rate."""
    kinds = ["the real 4%", "the slowest 38%", "20% at random"]
    scores = runner.grid(
        _brier, failing=kinds, rows=_TRAINING_ROWS, repeat=runner.repeats(6), folder=[runner.options.suite]
    )
    return scores.groupby(["failing", "rows"], sort=False)[["fit", "base"]].mean()


if __name__ == "__main__":
    main(__doc__, [regret, failures, success])
