"""Plots of what each input and factor does to the response."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter1d

from bayesqq import _checks as checks
from bayesqq._analysis.analysis import Analysis
from bayesqq._analysis.curves import CurveAnalysis
from bayesqq._decisions.effects import effect_table
from bayesqq._decisions.in_use import averaged_space
from bayesqq._decisions.sobol import sobol_table
from bayesqq._decisions.space import Space
from bayesqq._errors import written
from bayesqq._table import Input
from bayesqq._types import Seed
from bayesqq.plots import _canvas as canvas
from bayesqq.plots._curves import draw_along_curve


def effects(
    fit: Any,
    *factors: Any,
    response: str | None = None,
    inputs: Any = None,
    level: float = 0.95,
    seed: Seed = 0,
    ax: Any = None,
) -> Any:
    """Main effects or an interaction, as `Fit.effects` gives them.

    Args:
        fit: any fit.
        *factors: one input or factor, two for their interaction, or none for a panel for each main effect.
        response: one of several. The default is the first.
        inputs: how the columns vary in use, as in `Fit.propagate`. The default is evenly, over the region.
        level: the probability of the intervals.
        seed: of the surfaces that are drawn.
        ax: the axes to draw on, one for each panel. The default is a new figure.

    Returns:
        The axes, or an array of them. Either has `figure`.
    """
    analysis, response = Analysis.of(fit).about(response)
    names = [name for item in factors for name in checks.names(item)]
    space = averaged_space(analysis.problem, response, inputs)
    level, rng = checks.probability("level", level), checks.generator(seed)
    columns, subject = {x.name: x for x in space.schema.inputs}, space.schema.responses[space.response]
    if len(names) > 1:
        table = effect_table(analysis.emulator, space, names, level, rng)
        return _interaction(table, columns, canvas.text(f"Interaction in {subject}"), canvas.one_panel(ax))
    tables = {str(name): effect_table(analysis.emulator, space, [name], level, rng) for name in names or space.varying}
    return draw_main_effects(tables, space, ax)


def draw_main_effects(tables: dict[str, pd.DataFrame], space: Space, ax: Any) -> Any:
    inputs, subject = {x.name: x for x in space.schema.inputs}, space.schema.responses[space.response]
    axes = canvas.panels(ax, len(tables), sharey=True)
    for panel, (name, effect) in zip(axes, tables.items(), strict=True):
        _curve(panel, name, effect, inputs.get(name), "C0")
        if ax is not None or panel.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            panel.set_ylabel(canvas.text(f"Effect on {subject}", 24))
    return canvas.returned(axes)


def sensitivity(
    fit: Any,
    *,
    response: str | None = None,
    inputs: Any = None,
    level: float = 0.95,
    seed: Seed = 0,
    ax: Axes | None = None,
) -> Axes:
    """The first-order and total Sobol indices, with their intervals.

    Args:
        fit: any fit.
        response: one of several. The default is the first, or for a curve the total indices all along it.
        inputs: how the columns vary in use, as in `Fit.propagate`. The default is evenly, over the region.
        level: the probability of the intervals.
        seed: of the surfaces that are drawn.
        ax: the axes to draw on. The default is a new figure.

    Returns:
        The axes.
    """
    analysis, level = Analysis.of(fit), checks.probability("level", level)
    if isinstance(analysis, CurveAnalysis) and response is None:
        return draw_along_curve(analysis.sensitivity(inputs, level, checks.generator(seed)), analysis.curves, ax)
    analysis, response = analysis.about(response)
    space = averaged_space(analysis.problem, response, inputs, is_for_sobol=True)
    return draw_sensitivity(sobol_table(analysis.emulator, space, level, checks.generator(seed)), ax)


def draw_sensitivity(table: pd.DataFrame, ax: Axes | None) -> Axes:
    table = table.sort_values("total")
    ax, dots = canvas.one_panel(ax, (6.4, 1.2 + 0.35 * len(table))), []
    for name, offset, colour in (("first_order", 0.15, "C0"), ("total", -0.15, "C1")):
        ends = {"mean": table[name]} | {end: table.get(f"{name}_{end}", table[name]) for end in ("lower", "upper")}
        dots.append(canvas.intervals(ax, np.arange(len(table)) + offset, ends, horizontal=True, color=colour))
    canvas.level_ticks(ax.yaxis, table.index)
    ax.set(xlabel="Share of the variance", xlim=(-0.02, 1.02), ylim=(-0.6, len(table) - 0.4))
    ax.grid(axis="x", color="0.9")
    canvas.legend(ax, dots, ["first order", "total"])
    return ax


def _curve(ax: Axes, name: str, effect: pd.DataFrame, column: Input | None, colour: Any, offset: float = 0) -> Any:
    ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    ax.set_xlabel(canvas.text(name))
    if column:
        ax.set_xscale("log" if column.log else "linear")
        return canvas.band(ax, effect.index.to_numpy(dtype=float), _smoothed(effect), colour)
    canvas.level_ticks(ax.xaxis, effect.index)
    ax.set_xlim(-0.5, len(effect) - 0.5)
    return canvas.intervals(ax, np.arange(len(effect)) + offset, effect, color=colour)


def _smoothed(effect: pd.DataFrame) -> pd.DataFrame:
    """The band's ends are quantiles of a few draws. Measured in standard deviations, they vary only slowly."""
    mean, sd = effect["mean"], effect["sd"].clip(lower=1e-300)
    scores = {
        end: gaussian_filter1d(((effect[end] - mean) / sd).bfill().ffill(), 3, mode="nearest")
        for end in ("lower", "upper")
    }
    return effect.assign(**{end: mean + sd * score for end, score in scores.items()})


def _interaction(table: pd.DataFrame, inputs: dict[str, Input], label: str, ax: Axes) -> Axes:
    """Along an input, or else along the factor with more levels, with a curve for each value of the other."""
    values = {str(name): table.index.unique(name) for name in table.index.names}
    by, along = sorted(values, key=lambda name: (name in inputs, len(values[name])))
    shown = values[by][:: max(len(values[by]) // 4, 1)] if by in inputs else values[by]
    offsets = np.linspace(-0.3, 0.3, len(shown) + 2)[1:-1]
    handles = [
        _curve(ax, along, table.xs(value, level=by), inputs.get(along), colour, offset)
        for value, colour, offset in zip(shown, canvas.colours(len(shown)), offsets, strict=True)
    ]
    canvas.legend(ax, handles, [written(x, np.ptp(shown)) for x in shown] if by in inputs else shown, by)
    ax.set_ylabel(label)
    return ax
