"""Scores of predictions, run by run and overall."""

from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._errors import InputError
from bayesqq._predict import Emulator, Mixture
from bayesqq._predict.emulator import Blocks, gathered
from bayesqq._predict.tables import Request, under_responses
from bayesqq._table import Runs
from bayesqq._types import Floats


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
    if "response" in pointwise:
        by_response = pd.DataFrame({name: overall_scores(rows) for name, rows in split_responses(pointwise).items()})
        return by_response.rename_axis(columns="response").stack(future_stack=True)
    pointwise = pointwise.dropna(subset="mean")
    observed = pointwise["observed"]
    squared_error, spread = ((pointwise["mean"] - observed) ** 2).mean(), observed.var(ddof=0)
    scores = {
        "rmse": np.sqrt(squared_error),
        "nse": 1 - squared_error / spread if spread > 0 else np.nan,
        "coverage": is_covered(pointwise).mean(),
        "crps": pointwise["crps"].mean(),
        "nlpd": pointwise["nlpd"].mean(),
        "arpe": (pointwise["mean"] / observed.where(observed != 0) - 1).abs().median(),
    }
    return pd.Series(scores, dtype=float)


def is_covered(pointwise: pd.DataFrame) -> np.ndarray:
    """An exact run that is reproduced to rounding counts as covered."""
    observed = pointwise["observed"].to_numpy()
    slack = 4 * np.spacing(np.abs(observed)) + 1e-9 * observed.std()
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
