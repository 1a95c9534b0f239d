"""The trend: the regression functions that a formula names, with baseline coding of levels (Qian 2008, 7)."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesqq._errors import InputError
from bayesqq._limits import DENSE_POINTS, LEVELS, TREND_VALUES, too_many_levels
from bayesqq._model.formula import formula_context, least_columns, parse_formula
from bayesqq._table import Cells, Points, Schema
from bayesqq._types import Floats

_STEP = 1e-6  # of an input's range


@dataclass(frozen=True)
class Trend:
    formula: str
    schema: Schema
    specification: Any  # the formula library's, or None for a constant
    terms: tuple[str, ...]
    factors: tuple[Cells, ...]  # those in the formula, with the levels that were run
    cells: Cells  # each of these has coefficients of its own

    @property
    def names(self) -> list[str]:
        if not self.cells.columns:
            return list(self.terms)
        return [f"{label}: {term}" for label in self.cells.labels for term in self.terms]

    def matrix(self, points: Points) -> Floats:
        """The regression functions at `points`, in the user's units, in the order of `names`."""
        columns = np.ones((len(points), 1))
        if self.specification is not None:
            columns = self._evaluate(self.specification, points).to_numpy(dtype=float)
        if not np.isfinite(columns).all():
            row, column = np.argwhere(~np.isfinite(columns))[0]
            point = self.schema.decode(points[[row]]).iloc[0].to_dict()
            raise InputError(f"The term {self.terms[column]!r} of mean is not finite at {point}. Change the formula.")
        cell = self.cells.require(points, "With structure='independent' it has no process. Use 'product'.")
        chosen = cell[:, None] == np.arange(len(self.cells))
        return (chosen[:, :, None] * columns[:, None, :]).reshape(len(points), len(self.names))

    def slopes(self, points: Points) -> Floats:
        """Their derivatives along the unit inputs, as (point, input, regressor), by differences.

        No step leaves the bounds, or goes further from them, since a term may not be defined there.
        """
        count, inputs = points.x.shape
        if self.specification is None or not inputs:
            return np.zeros((count, inputs, len(self.names)))
        x, z = points.x[:, None], points.z.repeat(inputs, axis=0)
        low, high = ((x + side * _STEP * np.eye(inputs)).clip(x.clip(max=0), x.clip(min=1)) for side in (-1, 1))
        before, after = (self.matrix(Points(end.reshape(-1, inputs), z)) for end in (low, high))
        return (after - before).reshape(count, inputs, -1) / (high - low).sum(axis=2, keepdims=True)

    def _evaluate(self, specification: Any, points: Points) -> Any:
        table = self.schema.decode(points)
        for cells in self.factors:
            level = cells.require(points, "The trend has no coefficient for it. Take that factor out of mean.")
            table[cells.name] = pd.Categorical.from_codes(level, categories=pd.Index(cells.labels, dtype=object))
        options = {} if specification is self.specification else {"na_action": "ignore"}
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("error", UserWarning)
                return specification.get_model_matrix(table, context=formula_context(), **options)
        except Exception as error:
            raise InputError(f"mean={self.formula!r} cannot be evaluated here: {error} Change the formula.") from None


def fit_trend(formula: str, schema: Schema, points: Points, cells: Cells) -> Trend:
    trend = Trend(formula, schema, None, ("Intercept",), (), cells)
    if formula != "1":
        names = [column.name for column in schema.inputs] + [factor.name for factor in schema.factors]
        parsed, used = parse_formula(formula, names)
        in_formula = [j for j, factor in enumerate(schema.factors) if factor.name in used]
        for j in set(in_formula) & set(cells.columns):
            raise InputError(
                f"Each level of {schema.factors[j].name!r} already has a trend of its own here. Take it out of mean."
            )
        trend = replace(trend, factors=tuple(Cells.observed(schema, [j], points) for j in in_formula))
        _check_width(parsed, trend.factors, len(points))
        columns = trend._evaluate(parsed, points)
        trend = replace(trend, specification=columns.model_spec, terms=tuple(map(str, columns.columns)))
    return trend


def _check_width(formula: Any, factors: tuple[Cells, ...], points: int) -> None:
    for cells in factors:
        if len(cells) > LEVELS:
            raise too_many_levels(cells.name, len(cells))
    width, most = least_columns(formula, {cells.name: len(cells) for cells in factors}), TREND_VALUES // points
    if width > min(most, DENSE_POINTS):
        raise InputError(
            f"mean has at least {width:,} terms, and the limit for these runs is {min(most, DENSE_POINTS):,}. "
            "Take an interaction out of it, or lower a degree."
        )


def check_rank(matrix: Floats, names: list[str]) -> None:
    """Refuse a trend whose terms the points cannot tell apart, naming them."""
    lengths = np.linalg.norm(matrix, axis=0)
    _, values, directions = np.linalg.svd(matrix / np.where(lengths > 0, lengths, 1), full_matrices=False)
    tangled = np.abs(directions[values < 1e-11]).max(axis=0, initial=0) > 1e-6
    if tangled.any():
        listed = ", ".join(repr(name) for name, is_tangled in zip(names, tangled, strict=True) if is_tangled)
        raise InputError(
            f"The trend is rank-deficient: these runs cannot tell apart the terms {listed}. "
            "Take one of them out of mean, or centre an input that is far from zero."
        )


def constant_coefficients(matrix: Floats) -> Floats | None:
    """The coefficients that make the trend 1 everywhere, if there are any."""
    is_indicator = np.isin(matrix, (0, 1)).all(axis=0)
    coefficients = np.zeros(matrix.shape[1])
    coefficients[is_indicator] = np.linalg.lstsq(matrix[:, is_indicator], np.ones(len(matrix)))[0].round(9)
    return coefficients if np.allclose(matrix @ coefficients, 1, rtol=0, atol=1e-12) else None
