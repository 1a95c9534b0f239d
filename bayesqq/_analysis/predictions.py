"""Predictions as tables and labelled arrays, for tables of new points."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesqq import _checks as checks
from bayesqq._analysis.space import for_response
from bayesqq._encoding import Points, Runs, numeric_column
from bayesqq._encoding.columns import matching_columns
from bayesqq._errors import InputError
from bayesqq._predict import Emulator, Mixture
from bayesqq._problem import Problem
from bayesqq._table import row_name
from bayesqq._types import Floats


@dataclass(frozen=True)
class Request:
    """A table of new points, with one row for each response if there are several and it names none."""

    table: pd.DataFrame
    index: pd.Index
    points: Points

    @classmethod
    def read(cls, problem: Problem, new: Any) -> "Request":
        given = problem.schema.read(new)
        table, index = problem.schema.stack(given), given.index
        if len(table) != len(given):
            index = _under(np.repeat(problem.schema.responses, len(given)), table.index)
        return cls(table, index, problem.schema.encode(table))

    def by_response(self, problem: Problem, columns: list[str], role: str) -> Floats:
        """Each row's entry in its own response's column."""
        response = problem.schema.response_of(self.points)
        values = np.zeros(len(self.table))
        for k in np.unique(response):
            rows = self.table[response == k]
            values[response == k] = numeric_column(rows, columns[k], role)
        return values

    def noise(self, problem: Problem, wanted: bool, known_columns: list[str]) -> bool | Floats:
        """Whether to add noise, or its variances if they are known and the table has them."""
        if not checks.flag("noise", wanted) or problem.noise.kind == "none":
            return False
        if not known_columns or not all(matching_columns(self.table, name) for name in known_columns):
            return True
        variances = self.by_response(problem, known_columns, "noise variance")
        if (variances < 0).any():
            raise InputError(
                f"The noise variance in {row_name(self.table, variances.argmin())} is negative. Correct it."
            )
        return variances


def prediction_table(
    emulator: Emulator, request: Request, level: float, noise: bool | Floats, component: int | None = None
) -> pd.DataFrame:
    blocks = emulator.mixtures(request.points, noise=noise, component=component)
    return pd.concat([pd.DataFrame(mixture.summary(level)) for _, mixture in blocks]).set_axis(request.index)


def with_predictions(
    emulator: Emulator, settings: pd.DataFrame, points: Points, level: float, prefix: str = ""
) -> pd.DataFrame:
    """The settings, then each response's mean under its own name, with `_lower` and `_upper` for its interval."""
    schema, tables = emulator.problem.schema, [settings]
    for k, name in enumerate(schema.responses):
        table = prediction_table(
            emulator, Request(settings, settings.index, for_response(schema, points, k)), level, False
        )
        names = [f"{prefix}{name}{end}" for end in ("", "_lower", "_upper")]
        tables.append(table[["mean", "lower", "upper"]].set_axis(names, axis=1))
    return pd.concat(tables, axis=1)


def labelled_paths(paths: Floats, request: Request, problem: Problem) -> xr.DataArray:
    """(draw, row), where `row` is the table's index."""
    coordinates: dict[str, Any] = {
        "draw": np.arange(len(paths)),
        "row": request.table.index.to_flat_index().rename("row"),
    }
    responses = problem.schema.responses
    if len(responses) > 1:
        coordinates["response"] = ("row", np.array(responses)[request.points.z[:, -1]])
    name = responses[0] if len(responses) == 1 else "value"
    return xr.DataArray(paths, dims=("draw", "row"), coords=coordinates, name=name)


def pointwise_scores(mixture: Mixture, observed: Floats, level: float) -> pd.DataFrame:
    """`predict`'s columns, with `observed`, `crps`, `nlpd` and `pit`, the probability below the observed value."""
    scores = {
        "observed": observed,
        "crps": mixture.crps(observed),
        "nlpd": -mixture.log_density(observed),
        "pit": mixture.cdf(observed),
    }
    return pd.DataFrame(mixture.summary(level) | scores)


def scored_predictions(
    emulator: Emulator, request: Request, level: float, noise: bool | Floats, counts: Floats | float
) -> pd.DataFrame:
    """`pointwise_scores` of a test table, with `response` too if there are several."""
    if not len(request.table):
        raise InputError("The test table has no rows. Give at least one.")
    responses = list(emulator.problem.schema.responses)
    emulator.problem.schema.require_spelling(request.table, responses)
    observed = request.by_response(emulator.problem, responses, "response")
    blocks = emulator.mixtures(request.points, noise=noise, counts=counts)
    table = pd.concat([pointwise_scores(mixture, observed[rows], level) for rows, mixture in blocks])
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
        pointwise = pointwise.drop(columns="response").set_axis(_under(pointwise["response"], pointwise.index))
    return pointwise if checks.flag("details", details) else pointwise[["mean", "sd", "lower", "upper", "observed"]]


def _under(responses: Any, index: pd.Index) -> pd.MultiIndex:
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    return pd.MultiIndex.from_arrays([responses, *levels], names=["response", *index.names])
