"""Closed-loop optimisation on complete tables of real results, beside BayBE and random choice."""

from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
import pandas as pd

import bayesqq as qq
from benchmarks._data import read
from benchmarks._problems import generator
from benchmarks._runner import Row, Runner, main, reads, timed

# From the runs, the candidates, a number and a seed, to that many candidates under their own labels.
Chooser = Callable[[pd.DataFrame, pd.DataFrame, int, int], pd.DataFrame]
_BATCH, _ROUNDS = 5, 8
_TABLES = ["amidation", "buchwald_a", "direct_arylation", "perovskite_gap", "suzuki_perera"]
_MINIMISED = {"perovskite_gap", "gpu_convolution"}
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


def play(choose: Chooser, table: pd.DataFrame, first: int, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.Series]:
    """From `first` random rows, it seeks the greatest y. It gives the rows asked for, and each round's best y."""
    runs, best = table.take(rng.choice(len(table), first, replace=False)), []
    for _ in range(_ROUNDS):
        batch = choose(runs, table.drop(index=runs.index, columns="y"), _BATCH, int(rng.integers(10**6)))
        runs = pd.concat([runs, table.loc[batch.index]])
        best.append(runs["y"].max())
    return runs.iloc[first:], pd.Series(best)


def _table(name: str) -> pd.DataFrame:
    """With a y to maximise. The factors are categorical, so that the first few runs declare every level."""
    table = read(name).rename(columns={"yield": "y"})
    table["y"] *= -1 if name in _MINIMISED else 1
    return table.astype(dict.fromkeys(table.select_dtypes(exclude="number"), "category"))


def _campaign(tool: str, name: str, repeat: int) -> Row:
    """The regret is the table's best response less the best so far, in standard deviations."""
    table = _table(name)
    (asked, best), seconds = timed(play, _TOOLS[tool], table, 10, generator(name, repeat))
    regret = ((table["y"].max() - best) / table["y"].std()).mean()
    return {"regret": regret, "wasted": asked.index.duplicated().sum(), "seconds": seconds / _ROUNDS}


@reads(*_TABLES)
def regret(runner: Runner) -> pd.DataFrame:
    """The mean on each table, and over them all with its standard error."""
    tools = [tool for tool in _TOOLS if tool != "BayBE" or find_spec("baybe")]
    played = runner.grid(_campaign, tool=tools, repeat=runner.repeats(24), name=_TABLES)
    by_tool, by_repeat = played.groupby("tool"), played.groupby(["tool", "repeat"])["regret"].mean()
    return played.pivot_table("regret", "tool", "name").assign(
        mean=by_tool["regret"].mean(),
        se=by_repeat.groupby("tool").sem(),
        wasted=by_tool["wasted"].sum(),
        seconds=by_tool["seconds"].mean(),
    )


def _with_failures(missing: str, repeat: int) -> Row:
    """It seeks the least time. The regret is the best so far over the table's best, less one."""
    table = _table("gpu_convolution")
    asked, best = play(_AFTER_FAILURES[missing], table, 20, np.random.default_rng(repeat))
    regrets = best / table["y"].max() - 1
    return {"regret": regrets.mean(), "last": regrets.iloc[-1], "failures": asked["y"].isna().sum()}


@reads("gpu_convolution")
def failures(runner: Runner) -> pd.DataFrame:
    """A campaign on `gpu_convolution`, where 4% of the settings fail and one factor applies only with another."""
    played = runner.grid(_with_failures, missing=_AFTER_FAILURES, repeat=runner.repeats(8))
    return (
        played.groupby("missing")[["regret", "last", "failures"]]
        .agg(["mean", "sem"])
        .set_axis(["regret", "se", "last", "se of last", "failed runs", "se of failed runs"], axis=1)
    )


def _brier(failing: str, rows: int, repeat: int) -> Row:
    table, rng = _table("gpu_convolution").assign(y=lambda table: -table["y"]), np.random.default_rng(repeat)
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


@reads("gpu_convolution")
def success(runner: Runner) -> pd.DataFrame:
    """The Brier score of `success` on the other rows of `gpu_convolution`, beside that of the base rate."""
    kinds = ["the real 4%", "the slowest 38%", "20% at random"]
    scores = runner.grid(_brier, failing=kinds, rows=_TRAINING_ROWS, repeat=runner.repeats(6))
    return scores.groupby(["failing", "rows"], sort=False)[["fit", "base"]].mean()


if __name__ == "__main__":
    main(__doc__, [regret, failures, success])
