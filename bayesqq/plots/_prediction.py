"""Prediction bands, level by level, over the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesqq import _checks as checks
from bayesqq._analysis.fitted import Fitted
from bayesqq._analysis.predictions import Request, prediction_table
from bayesqq._analysis.space import response_number
from bayesqq._errors import InputError, quiet
from bayesqq.plots import _canvas as canvas

_GRID = 201
_MOST_PANELS = 24


def prediction(
    fit: Any,
    x: str | None = None,
    *,
    by: str | None = None,
    at: Mapping[str, Any] | None = None,
    response: str | None = None,
    level: float = 0.95,
    noise: bool = False,
    ax: Any = None,
) -> Any:
    """The mean and its interval along one input, for each level of one factor.

    Up to four levels share a panel, and more get one each, unless `ax` is a single Axes. A run is drawn fainter
    the further it lies from the values that are held.

    Args:
        x: the input. The default is the one along which the response is roughest.
        by: the factor. The default is the first.
        at: where the other inputs and factors are held. The default is mid-range, and the commonest levels.
            A list of levels for `by` draws only those.
    """
    fitted = Fitted.of(fit)
    schema, runs = fitted.design.schema, fitted.design.runs
    name = schema.responses[response_number(schema, response)]
    inputs, factors = (
        {column.name: column for column in schema.inputs},
        {factor.name: factor for factor in schema.own_factors},
    )
    if x is not None or inputs:
        roughness = np.median(fitted.result.draws.roughness.sum(axis=1), axis=0)
        x = list(inputs)[roughness.argmax()] if x is None else checks.choice("x", x, inputs)
    by = next(iter(factors), None) if by is None else checks.choice("by", by, factors)
    given = checks.mapping("at", {} if at is None else at, [other for other in schema.names if other != x])
    rows = runs.table.dropna(subset=name)
    for factor in factors.values():
        if factor.name in given:
            given[factor.name] = [factor.levels[factor.code(value)] for value in checks.names(given[factor.name])]
    levels = (
        [None]
        if by is None
        else given.pop(by, None) or [value for value in factors[by].levels if (rows[by] == value).any()]
    )
    held = _held(fitted, rows, given, shown=[x, by])

    def predicted(varied: dict[Any, Any]) -> pd.DataFrame:
        with quiet():  # the bounds may reach well past the runs
            request = Request.read(fitted.design, pd.DataFrame({"response": name} | held | varied))
        return prediction_table(fitted.emulator, request, level, fitted.noise(request, noise))

    if x is None:
        ax = canvas.one_panel(ax)
        canvas.intervals(ax, range(len(levels)), predicted({by: levels}), color="C0")
        for k, value in enumerate(levels):
            _scatter(
                ax, fitted, rows[rows[by] == value], np.full((rows[by] == value).sum(), k + 0.12), name, held, "0.3"
            )
        canvas.level_ticks(ax.xaxis, levels)
        ax.set(xlabel=canvas.text(by, 60), ylabel=canvas.text(name))
        axes = [ax]
    else:
        is_overlaid = isinstance(ax, Axes) or (ax is None and len(levels) <= canvas.MOST_OVERLAID)
        if not is_overlaid and len(levels) > _MOST_PANELS:
            raise InputError(
                f"{by!r} has too many levels to plot at once. Choose up to {_MOST_PANELS} with at={{{by!r}: [...]}}."
            )
        axes = canvas.panels(ax, 1 if is_overlaid else len(levels), sharex=True, sharey=True)
        grid, lines = inputs[x].from_unit(np.linspace(0, 1, _GRID)), []
        for k, (value, colour) in enumerate(zip(levels, canvas.colours(len(levels)), strict=True)):
            panel, colour = (axes[0], colour) if is_overlaid else (axes[k], "C0")
            own = rows if by is None else rows[rows[by] == value]
            lines.append(canvas.band(panel, grid, predicted({x: grid} | ({by: value} if by else {})), colour))
            _scatter(panel, fitted, own, own[x], name, held, colour)
            is_first = ax is not None or (place := panel.get_subplotspec()) is None or place.is_first_col()
            panel.set(xlabel=canvas.text(x), ylabel=canvas.text(name) if is_first else "")
            if not is_overlaid and by:
                panel.set_title(canvas.text(f"{by} = {value}", 30), fontsize="small")
        if is_overlaid and by:
            canvas.legend(axes[0], lines, levels, by)
    if held:
        caption = "At " + ", ".join(
            f"{key} = {f'{value:.4g}' if key in inputs else value}" for key, value in held.items()
        )
        if len(axes) == 1:
            axes[0].set_title(canvas.text(caption, 70), fontsize="small")
        elif ax is None:
            axes[0].figure.suptitle(canvas.text(caption, 110), fontsize="small")
    return canvas.returned(axes)


def _held(fitted: Fitted, rows: pd.DataFrame, given: dict[str, Any], shown: list[Any]) -> dict[str, Any]:
    schema = fitted.design.schema
    held: dict[str, Any] = {}
    for column in schema.inputs:
        held[column.name] = checks.number(f"at[{column.name!r}]", given.get(column.name, column.from_unit(0.5)))
    for factor in schema.own_factors:
        values = given.get(factor.name, [rows[factor.name].mode()[0]])
        if len(values) != 1:
            raise InputError(f"at[{factor.name!r}] must be one level. To draw several, pass by={factor.name!r}.")
        held[factor.name] = values[0]
    return {name: value for name, value in held.items() if name not in shown}


def _scatter(
    ax: Axes, fitted: Fitted, rows: pd.DataFrame, place: Any, name: str, held: dict[str, Any], colour: Any
) -> None:
    inputs, distance = {column.name: column for column in fitted.design.schema.inputs}, np.zeros(len(rows))
    for key, value in held.items():
        gap = 3 * (inputs[key].to_unit(rows[key]) - inputs[key].to_unit(value)) if key in inputs else rows[key] != value
        distance += gap.to_numpy(dtype=float) ** 2
    if len(rows):
        is_crowded = len(rows) > 300
        alpha = (0.2 + 0.8 * np.exp(-distance)) * (0.25 if is_crowded else 1)
        ax.scatter(
            place,
            rows[name],
            s=6 if is_crowded else 18,
            color=colour,
            alpha=alpha,  # type: ignore[arg-type]
            linewidths=0,
            zorder=3,
            rasterized=is_crowded,
        )
