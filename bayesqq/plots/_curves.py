"""Plots along a curve."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesqq import _checks as checks
from bayesqq._analysis.analysis import Analysis
from bayesqq._analysis.curves import CurveAnalysis
from bayesqq._errors import InputError, listed, written
from bayesqq._model.nearness import evenly
from bayesqq._predict.mixed import Places
from bayesqq._predict.tables import summaries
from bayesqq._table import Curves, matching_columns, row_name, spans_decades
from bayesqq._table.curve import end_to_end
from bayesqq.plots import _canvas as canvas

_RUNS, _MOST_ROWS, _MOST_COLUMNS = 5, 12, 8
_POSITIONS, _DOTS = 1000, 60  # the most that are drawn
_SIZE = 7.2, 4.2


def curves(fit: Any, new: Any = None, *, level: float = 0.95, noise: bool = False, ax: Axes | None = None) -> Axes:
    """Predicted curves with their bands, and as dots any that were observed.

    Args:
        fit: a fit of a `Curve`.
        new: a table of up to 12 settings. The default is five of the runs, from the lowest curve to the highest,
            each predicted from all the others.
        level: the probability of the bands.
        noise: True for the band of a new run, rather than of the underlying curve.
        ax: the axes to draw on. The default is a new figure.

    Returns:
        The axes.
    """
    if not isinstance(analysis := Analysis.of(fit), CurveAnalysis):
        raise InputError("This fit's response is not a curve. Use qq.plots.prediction, or fit a qq.Curve.")
    level, whole = checks.probability("level", level), analysis.curves
    shown = end_to_end(np.arange(len(whole.names)), _POSITIONS)
    observed: np.ndarray | None
    if new is None:
        rows, runs = end_to_end(np.argsort(whole.complete.mean(axis=1)), _RUNS), analysis.problem.runs
        places = Places(runs.points, np.tile(rows, len(shown)), shown.repeat(len(rows)))
        blocks, observed = analysis.left_out(places), whole.complete[rows]
        labels = [row_name(runs.table, row) for row in runs.row[rows]]
    else:
        request = analysis.places(new)[0]
        if not 0 < len(table := request.table) <= _MOST_ROWS:
            raise InputError(f"`new` has {len(table):,} rows, and a plot takes from 1 to {_MOST_ROWS}. Choose some.")
        places, labels = Places.crossed(request.points, shown), [row_name(table, k) for k in range(len(table))]
        blocks = analysis.emulator.mixtures_at(places, noise=checks.flag("noise", noise))
        observed = whole.of(table).values if matching_columns(table, whole.lead) else None
    predicted, ax, lines = summaries(blocks, pd.RangeIndex(len(places)), level), canvas.one_panel(ax, _SIZE), []
    dots = shown[:: -(-len(shown) // _DOTS)]
    for k, colour in enumerate(canvas.colours(len(labels))):
        lines.append(canvas.band(ax, whole.positions[shown], predicted.iloc[k :: len(labels)], colour))
        if observed is not None:
            ax.plot(whole.positions[dots], observed[k, dots], "o", color=colour, markersize=2.5)
    label_positions(ax, whole)
    ax.set(ylabel=canvas.text(f"{whole.names[0]} to {whole.names[-1]}", 45))
    ax.set_yscale("log" if analysis.basis.transform.name == "log" else "linear")
    kind = "Left-out runs" if new is None else "Predictions"
    ax.set_title(
        f"{kind}, with {100 * level:g}% bands" + "; dots were observed" * (observed is not None), size="medium"
    )
    canvas.legend(ax, lines, labels)
    return ax


def draw_along_curve(indices: pd.DataFrame, whole: Curves, ax: Axes | None) -> Axes:
    """The total Sobol indices of the columns that matter most anywhere."""
    leading = indices["total"].groupby("factor").max().nlargest(_MOST_COLUMNS).index
    ax, lines = canvas.one_panel(ax, _SIZE), []
    for name, colour in zip(leading, canvas.colours(len(leading)), strict=True):
        own = indices.xs(name, level="factor")
        ends = {"mean": own["total"], "lower": own["total_lower"], "upper": own["total_upper"]}
        lines.append(canvas.band(ax, whole.positions[list(map(whole.find, own.index))], ends, colour))
    label_positions(ax, whole)
    ax.set(ylabel="Share of the variance, with interactions", ylim=(-0.02, 1.02))
    canvas.legend(ax, lines, leading)
    return ax


def draw_discrepancy(table: pd.DataFrame, whole: Curves, ax: Axes | None) -> Axes:
    """From a calibration's table at the measured settings."""
    count, ax = len(table) // len(whole.names), canvas.one_panel(ax, _SIZE)
    shown = evenly(np.arange(count), _RUNS)
    pairs = zip(shown, canvas.colours(len(shown)), strict=True)
    lines = [canvas.band(ax, whole.positions, table.iloc[k::count], colour) for k, colour in pairs]
    ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    label_positions(ax, whole)
    ax.set_ylabel("Discrepancy")
    if count > 1:
        settings = table.index.to_frame().iloc[shown, 1:]
        spans = {name: x.max() - x.min() for name, x in settings.select_dtypes(float).items()}
        rows = settings.to_dict("records")
        labels = (listed(written(x, spans[name]) if name in spans else x for name, x in row.items()) for row in rows)
        canvas.legend(ax, lines, labels, listed(settings))
    return ax


def label_positions(ax: Axes, whole: Curves) -> None:
    is_wide = whole.positions[0] > 0 and spans_decades(whole.positions)
    ax.set(xlabel="Position", xscale="log" if is_wide else "linear")
