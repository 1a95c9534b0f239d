"""Predictions as tables and labelled arrays, for tables of new points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesqq import _checks as checks
from bayesqq._errors import InputError
from bayesqq._model.problem import Problem
from bayesqq._predict.emulator import Blocks, Emulator, gathered
from bayesqq._region.breaches import warn_of_breaches
from bayesqq._table import Points, Schema, for_response, numeric_column, row_name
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
            index = under_responses(np.repeat(problem.schema.responses, len(given)), table.index)
        warn_of_strays(problem, points := problem.schema.encode(table), lambda k: row_name(given, k % len(given)))
        return cls(table, index, points)

    def by_response(self, problem: Problem, columns: Sequence[str], role: str) -> Floats:
        """Each row's entry in its own response's column."""
        response = problem.schema.response_of(self.points)
        values = np.zeros(len(self.table))
        for k in np.unique(response):
            rows = self.table[response == k]
            values[response == k] = numeric_column(rows, columns[k], role)
        return values

    def noise(self, problem: Problem, wanted: bool) -> bool | Floats:
        """Whether to add noise, or its variances if they are known and the table has them."""
        if not checks.flag("noise", wanted) or problem.noise.is_exact:
            return False
        if problem.is_chance:
            raise InputError("A run of this response is true or false, and the mean is its chance. Use noise=False.")
        if not (columns := problem.noise.given_in(self.table)):
            return True
        variances = self.by_response(problem, columns, "noise variance")
        if (variances < 0).any():
            raise InputError(
                f"The noise variance in {row_name(self.table, variances.argmin())} is negative. Correct it."
            )
        return variances


def warn_of_strays(problem: Problem, points: Points, name: Callable[[int], str]) -> None:
    """Of settings that break the region, or else that are far from the runs. `name` gives a point's row."""
    then = "It cannot be run, so the prediction may mean nothing."
    if not warn_of_breaches(problem.specification.region, problem.schema, points, name, then).any():
        problem.holes.warn(points, name)


def prediction_table(
    emulator: Emulator, request: Request, level: float, noise: bool | Floats, component: int | None = None
) -> pd.DataFrame:
    blocks = emulator.mixtures(request.points, noise=noise, component=component)
    return summaries(blocks, request.index, level)


def summaries(blocks: Blocks, index: pd.Index, level: float) -> pd.DataFrame:
    """`predict`'s columns."""
    return pd.DataFrame(gathered(blocks, len(index), lambda _, mixture: mixture.summary(level)), index)


def gradient_table(emulator: Emulator, request: Request) -> pd.DataFrame:
    """The mean's derivatives, in the user's units."""
    schema = emulator.problem.schema
    units = unit_slopes(schema, request)
    return pd.DataFrame(emulator.gradient(request.points)[1] * units, request.index, schema.names[: len(schema.inputs)])


def unit_slopes(schema: Schema, request: Request) -> Floats:
    """The derivatives of the unit inputs in the user's, as (row, input). One that does not apply has none."""
    if not schema.inputs:
        raise InputError("This model has no quantitative input, so its mean has no gradient. Use predict().")
    slopes, idle = np.zeros(request.points.x.shape), schema.idle_inputs(request.points.z)
    for k, column in enumerate(schema.inputs):
        if (rows := ~idle[:, k]).any():
            slopes[rows, k] = column.unit_slope(numeric_column(request.table[rows], column.name, "input"))
    return slopes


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


def under_responses(responses: Any, index: pd.Index) -> pd.MultiIndex:
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    return with_plain_level(pd.MultiIndex.from_arrays([responses, *levels], names=["response", *index.names]), 0)


def with_plain_level(index: pd.MultiIndex, level: int) -> pd.MultiIndex:
    """A categorical level becomes one of text, in the same order."""
    return index.set_levels(pd.Index(list(index.levels[level])), level=level)
