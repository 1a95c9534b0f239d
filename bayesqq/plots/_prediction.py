"""Predictions, level by level, over the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesqq._analysis.analysis import Analysis
from bayesqq._errors import InputError
from bayesqq.plots import _canvas as canvas
from bayesqq.plots._cut import Cut

_GRID = 201
_CONTOUR_GRID, _CONTOUR_DRAWS = 35, 8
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
        fit: any fit.
        x: the input. The default is the one along which the response varies most.
        by: the factor. The default is the first.
        at: where the other inputs and factors are held. The default is mid-range, and the commonest levels.
            A list of levels for `by` draws only those.
        response: one of several. The default is the first.
        level: the probability of the interval.
        noise: True for a new observation, rather than for the underlying function.
        ax: the axes to draw on. The default is a new figure.

    Returns:
        The axes, or an array of them. Either has `figure`.

    Examples:
        >>> import bayesqq as qq
        >>> fit = qq.examples.zhou_cosines(seed=1).model().map(seed=1)
        >>> qq.plots.prediction(fit).get_xlabel()
        'x'
    """
    analysis, response = Analysis.of(fit).about(response)
    cut = Cut.of(analysis, {"x": x}, by, at, response)
    if not cut.along:
        axes = [canvas.one_panel(ax)]
        draw_levels(axes[0], analysis, cut, level, noise, "C0")
        scatter_levels(axes[0], cut)
    else:
        (x,), lines = cut.along, []
        is_overlaid = isinstance(ax, Axes) or (ax is None and len(cut.levels) <= canvas.MOST_OVERLAID)
        levels, grid = cut.levels if is_overlaid else cut.first_levels(_MOST_PANELS), cut.grid(x, _GRID)
        axes = canvas.panels(ax, 1 if is_overlaid else len(levels), sharex=True, sharey=True)
        for k, (value, colour) in enumerate(zip(levels, canvas.colours(len(levels)), strict=True)):
            panel, colour = (axes[0], colour) if is_overlaid else (axes[k], "C0")
            lines.append(canvas.band(panel, grid, cut.predicted(analysis, value, {x: grid}, level, noise), colour))
            runs = cut.runs_at(value)
            cut.scatter(panel, runs, runs[x], runs[cut.response], colour)
            panel.set_xscale(cut.scale(x))
            _label(panel, x, cut.response, ax is None)
            if not is_overlaid:
                cut.title(panel, value)
        if is_overlaid and cut.by:
            canvas.legend(axes[0], lines, levels, cut.by)
    cut.caption(axes, ax is None)
    return canvas.returned(axes)


def contour(
    fit: Any,
    x: str | None = None,
    y: str | None = None,
    *,
    by: str | None = None,
    at: Mapping[str, Any] | None = None,
    response: str | None = None,
    ax: Any = None,
) -> Any:
    """The predicted mean over two inputs, with a panel for each level of one factor, all on one colour scale.

    The runs are red dots. For a response of true and false, those that are true are black.

    Args:
        fit: any fit with two quantitative inputs or more.
        x, y: the inputs. The default is those along which the response varies most.
        by, at, response: as in `prediction`.
        ax: the axes to draw on, one for each level. The default is a new figure.

    Returns:
        The axes, or an array of them. Either has `figure`.
    """
    analysis, response = Analysis.of(fit).about(response)
    cut = Cut.of(analysis, {"x": x, "y": y}, by, at, response)
    if len(set(cut.along)) < 2:
        raise InputError("plots.contour needs two different quantitative inputs. For one, use plots.prediction.")
    (x, y), levels, few = cut.along, cut.first_levels(_MOST_PANELS), analysis.emulator.for_search(_CONTOUR_DRAWS)
    across, up = np.meshgrid(cut.grid(x, _CONTOUR_GRID), cut.grid(y, _CONTOUR_GRID))
    requests = [cut.request(analysis, value, {x: across.ravel(), y: up.ravel()}) for value in levels]
    means = np.array([np.where(is_inside, few.moments(request.points)[0], np.nan) for request, is_inside in requests])
    if np.isnan(means := means.reshape(-1, *across.shape)).all():
        raise InputError(
            f"The rules leave {x!r} and {y!r} no room to vary there. Choose other inputs, or another `at`."
        )
    heights = MaxNLocator(12).tick_values(np.nanmin(means), np.nanmax(means))
    axes = canvas.panels(ax, len(levels), sharex=True, sharey=True)
    for panel, value, mean in zip(axes, levels, means, strict=True):
        filled, runs = panel.contourf(across, up, mean, heights), cut.runs_at(value)
        colour = np.where(runs[cut.response] > 0, "k", "C3") if analysis.problem.is_chance else "C3"
        cut.scatter(panel, runs, runs[x], runs[y], colour)
        panel.set(xscale=cut.scale(x), yscale=cut.scale(y))
        _label(panel, x, y, ax is None)
        cut.title(panel, value)
    axes[0].figure.colorbar(filled, ax=axes, label=canvas.text(cut.response), aspect=30)
    cut.caption(axes, ax is None)
    return canvas.returned(axes)


def draw_levels(
    ax: Axes, analysis: Analysis, cut: Cut, level: float, noise: bool, colour: Any, offset: float = 0
) -> Any:
    """For a model with no quantitative input."""
    canvas.level_ticks(ax.xaxis, cut.levels)
    ax.set(xlabel=canvas.text(cut.by, 60), ylabel=canvas.text(cut.response))
    predicted = cut.predicted(analysis, cut.levels, {}, level, noise)
    return canvas.intervals(ax, np.arange(len(cut.levels)) + offset, predicted, color=colour)


def scatter_levels(ax: Axes, cut: Cut) -> None:
    for k, value in enumerate(cut.levels):
        runs = cut.runs_at(value)
        cut.scatter(ax, runs, np.full(len(runs), k + 0.12), runs[cut.response], "0.3")


def _label(panel: Axes, across: str, up: str, is_ours: bool) -> None:
    is_first = not is_ours or (place := panel.get_subplotspec()) is None or place.is_first_col()
    panel.set(xlabel=canvas.text(across), ylabel=canvas.text(up) if is_first else "")
