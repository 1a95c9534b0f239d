"""Scores of predictions, run by run and overall."""

from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._errors import InputError
from bayesqq._predict import Emulator, Mixture
from bayesqq._predict.emulator import Blocks, gathered
from bayesqq._predict.tables import Request, under_responses, with_plain_level
from bayesqq._table import Runs
from bayesqq._types import Floats, Ints


def pointwise_scores(mixture: Mixture, observed: Floats, level: float) -> pd.DataFrame:
    """`predict`'s columns, with `observed`, `crps`, `nlpd` and `pit`, the probability below the observed value."""
    scores = {
        "observed": observed,
        "crps": mixture.crps(observed),
        "nlpd": -mixture.log_density(observed),
        "pit": mixture.cdf(observed),
    }
    return pd.DataFrame(mixture.summary(level) | scores)


def scored_blocks(blocks: Blocks, observed: Floats, level: float) -> pd.DataFrame:
    def scores(rows: Any, mixture: Mixture) -> Any:
        return pointwise_scores(mixture, observed[rows], level)

    return pd.DataFrame(gathered(blocks, len(observed), scores))


def scored_predictions(
    emulator: Emulator, request: Request, level: float, noise: bool | Floats, counts: Floats | float
) -> pd.DataFrame:
    """`pointwise_scores` of a test table, with `response` too if there are several."""
    if not len(request.table):
        raise InputError("The test table has no rows. Give at least one.")
    responses = list(emulator.problem.schema.responses)
    emulator.problem.schema.require_spelling(request.table, responses)
    observed = request.by_response(emulator.problem, responses, "response")
    table = scored_blocks(emulator.mixtures(request.points, noise=noise, counts=counts), observed, level)
    if len(responses) > 1:
        table["response"] = np.array(responses)[request.points.z[:, -1]]
    return table.set_axis(request.table.index)


def split_responses(pointwise: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each response's rows, without the column `response`."""
    responses = pointwise["response"].to_numpy()  # by value, since the user's index may have that name too
    return dict(iter(pointwise.drop(columns="response").groupby(responses, sort=False)))


def overall_scores(pointwise: pd.DataFrame) -> pd.Series:
    """With a column `response`, each score has one entry for each response, since their units differ."""
    is_several = "response" in pointwise
    codes, names = pd.factorize(pointwise["response"] if is_several else np.zeros(len(pointwise)))
    codes, pointwise = codes[known := pointwise["mean"].notna().to_numpy()], pointwise[known].reset_index(drop=True)
    mean, observed = pointwise["mean"], pointwise["observed"]
    each = pointwise[["crps", "nlpd"]].assign(error=(mean - observed) ** 2, coverage=is_covered(pointwise, codes))
    each, spread = each.groupby(codes).mean(), observed.groupby(codes).var(ddof=0)
    scores = {
        "rmse": np.sqrt(each["error"]),
        "nse": 1 - each["error"] / spread.where(spread > 0),
        **{name: each[name] for name in ("coverage", "crps", "nlpd")},
        "arpe": (mean / observed.where(observed != 0) - 1).abs().groupby(codes).median(),
    }
    table = pd.DataFrame(scores, range(max(len(names), 1)), dtype=float)
    if not is_several:
        return table.iloc[0].rename(None)
    index = pd.MultiIndex.from_product([table.columns, names], names=[None, "response"])
    return pd.Series(table.to_numpy().T.ravel(), with_plain_level(index, 1))


def is_covered(pointwise: pd.DataFrame, response: Ints | None = None) -> np.ndarray:
    """An exact run that is reproduced to rounding counts as covered. `response` has each row's, if they differ."""
    observed = pointwise["observed"].to_numpy()
    spread = observed.std() if response is None else pd.Series(observed).groupby(response).transform("std", ddof=0)
    slack = 4 * np.spacing(np.abs(observed)) + 1e-9 * np.asarray(spread)
    return (pointwise["lower"].to_numpy() - slack <= observed) & (observed <= pointwise["upper"].to_numpy() + slack)


def run_table(runs: Runs, by_run: pd.DataFrame) -> pd.DataFrame:
    """A table with a row for each run, labelled as the user's rows are, with `response` if there are several."""
    table = by_run.set_axis(runs.table.index[runs.row])
    responses = runs.schema.responses
    return table.assign(response=np.array(responses)[runs.points.z[:, -1]]) if len(responses) > 1 else table


def public_columns(pointwise: pd.DataFrame, details: bool) -> pd.DataFrame:
    """`predict`'s columns and `observed`, under `predict`'s index. `details` keeps each run's scores."""
    if "response" in pointwise:
        pointwise = pointwise.drop(columns="response").set_axis(under_responses(pointwise["response"], pointwise.index))
    return pointwise if checks.flag("details", details) else pointwise[["mean", "sd", "lower", "upper", "observed"]]
