"""Plots of how well a fit predicts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.stats import binom

from bayesqq._analysis.analysis import Analysis
from bayesqq._table import response_number
from bayesqq._validation.scores import is_covered
from bayesqq.plots import _canvas as canvas

_SIZE = (4.6, 4.2)


def loo(
    fit: Any, test: Any = None, *, response: str | None = None, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Predictions against the observed responses.

    Args:
        fit: any fit.
        test: a table of new runs. The default is the fit's own, each left out as in `Fit.loo`.
        response: one of several. The default is the first.
        level: the probability of the intervals.
        ax: the axes to draw on. The default is a new figure.

    Returns:
        The axes.
    """
    analysis, response = Analysis.of(fit).about(response)
    name = analysis.problem.schema.responses[response_number(analysis.problem.schema, response)]
    table = analysis.scored(test, level, True).dropna(subset="mean")
    table = table[table["response"] == name] if "response" in table else table
    covered, ax = is_covered(table), canvas.one_panel(ax, _SIZE)
    for rows, colour in ((table[covered], "C0"), (table[~covered], "C3")):
        rows = rows.iloc[:: 1 + len(table) // 2000]
        canvas.intervals(ax, rows["observed"], rows, color=colour, alpha=0.6, markersize=3)
    ax.axline((table["observed"].mean(),) * 2, slope=1, color="0.4", linewidth=1, linestyle="--")
    kind = "Leave-one-out prediction" if test is None else "Prediction"
    ax.set(xlabel=canvas.text(f"Observed {name}", 45), ylabel=kind)
    ax.set_title(f"{covered.sum():,} of {len(table):,} runs lie in their {100 * level:g}% intervals", fontsize="medium")
    return ax


def calibration(fits: Any, test: Any = None, *, noise: bool = True, ax: Axes | None = None) -> Axes:
    """The share of runs inside their intervals, against the intervals' level.

    Below the diagonal, intervals are too narrow.
    The grey band is where 95% of calibrated curves would lie at each level, if the runs' errors were independent.

    Args:
        fits: a fit, or a dict of named fits.
        test: a table of new runs. The default is each fit's own, left out as in `Fit.loo`.
        noise: False if `test` holds the true function, rather than noisy observations.
        ax: the axes to draw on. The default is a new figure.

    Returns:
        The axes.
    """
    named = fits if isinstance(fits, Mapping) and fits else {"": fits}
    ranks = [Analysis.of(fit).scored(test, 0.95, noise)["pit"].dropna().to_numpy() for fit in named.values()]
    ax, levels = canvas.one_panel(ax, _SIZE if len(named) == 1 else (6.0, 4.2)), np.linspace(0, 0.999, 101)
    lower, upper = np.array(binom.interval(0.95, len(ranks[0]), levels)) / len(ranks[0])
    ax.fill_between(levels, lower, upper, color="0.88", linewidth=0)
    ax.plot([0, 1], [0, 1], color="0.4", linewidth=1, linestyle="--")
    lines = [ax.plot(levels, np.searchsorted(np.sort(np.abs(2 * pit - 1)), levels) / len(pit))[0] for pit in ranks]
    ax.set(xlabel="Level of the interval", ylabel="Share of runs inside", xlim=(0, 1), ylim=(0, 1.02))
    ax.set_title("Calibration", fontsize="medium")
    if named is fits:
        canvas.legend(ax, lines, named)
    return ax
