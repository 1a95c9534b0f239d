"""Huang 2016: whether other responses help to predict a target one."""

from typing import Any

import pandas as pd

import bayesqq as qq
from benchmarks._runner import Row, Runner
from benchmarks.papers._tables import METHODS, MODELS, POINT_FITS, beside, fit_by, pooled, scores


def huang_curves(runner: Runner) -> pd.DataFrame:
    """Example 1. The case is the second curve's frequency b; the first, which is the target, has b = 4."""
    return beside(_huang_fits(runner, 1, [4, 5], ["IK", "UC"], runner.repeats(10)))


def huang_surfaces(runner: Runner) -> pd.DataFrame:
    """Example 4. The case is the target surface, and "all" pools the errors on the four."""
    table = _huang_fits(runner, 4, [1, 2, 3, 4], ["IK", "UC", "UC, selected"], runner.repeats(10), POINT_FITS)
    return beside(pd.concat([table, pooled(table, ["model", "method", "repeat"]).assign(case="all")]))


def huang_four_curves(runner: Runner) -> pd.DataFrame:
    """Example 5, beside the last row of table 1."""
    models = ["IK", "EC, selected", "MC, selected", "UC, selected"]
    table = _huang_fits(runner, 5, [0], models, runner.repeats(5), POINT_FITS)
    rows = beside(table, paper=[0.2617, 0.0007, 0.0005, 0.0005])
    return rows.assign(**{"usually kept": table.groupby("model")["kept"].agg(lambda kept: kept.mode()[0])})


def huang_fitted(number: int, case: int, model: str, method: str, repeat: int) -> Row:
    second = {"second_curve": (1, case, 0.125, 0)} if number == 1 else {}
    example, (name, _, selected) = qq.examples.huang(number, seed=repeat, **second), model.partition(", ")
    target = {1: 1, 4: case, 5: (2, 2)}[number]
    test = example.test if number == 5 else example.test[example.test["z"] == target]
    chosen, kept = example.model(normalize=True, **MODELS[name]), []
    if selected:
        selection = qq.select_auxiliary(chosen, target, method="mle" if method == "mle" else "map", seed=repeat)
        chosen, kept = selection.fit.model, sorted(selection.kept[1:])
    return scores(fit_by(chosen, method, repeat), test) | {"kept": " and ".join(map(str, kept)) or "none"}


def _huang_fits(
    runner: Runner, number: int, cases: list[int], models: list[str], repeats: range, methods: Any = tuple(METHODS)
) -> pd.DataFrame:
    return runner.grid(huang_fitted, number=[number], case=cases, model=models, method=methods, repeat=repeats)


STUDIES = [huang_curves, huang_surfaces, huang_four_curves]
