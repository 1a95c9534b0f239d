"""The trade-off between two responses."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesqq import _checks as checks
from bayesqq._errors import InputError
from bayesqq.plots import _canvas as canvas


def pareto(
    front: pd.DataFrame, x: str | None = None, y: str | None = None, *, by: str | None = None, ax: Axes | None = None
) -> Axes:
    """Each setting of a trade-off at its predicted responses, with their intervals.

    Args:
        front: what `Fit.pareto` returned.
        x, y: the responses. The default is the first two.
        by: the factor whose levels colour the settings. The default is the first.
        ax: the axes to draw on. The default is a new figure.

    Returns:
        The axes.
    """
    columns = list(front) if isinstance(front, pd.DataFrame) else []
    responses = [name for name in columns if f"{name}_lower" in columns and f"{name}_upper" in columns]
    if len(responses) < 2:
        raise InputError("plots.pareto takes the table that fit.pareto(maximize=..., minimize=...) returns.")
    x = checks.choice("x", x or next(name for name in responses if name != y), responses)
    y = checks.choice("y", y or next(name for name in responses if name != x), responses)
    factors = [name for name in columns if front[name].dtype.kind not in "iuf"]
    by = next(iter(factors), None) if by is None else checks.choice("by", by, factors)
    groups: list[Any] = list(front.groupby(front[by] if by else np.zeros(len(front)), observed=True))
    ax, dots = canvas.one_panel(ax), []
    for (_, rows), colour in zip(groups, canvas.colours(len(groups)), strict=True):
        ax.hlines(rows[y], rows[f"{x}_lower"], rows[f"{x}_upper"], color=colour, alpha=0.25, linewidth=1)
        ax.vlines(rows[x], rows[f"{y}_lower"], rows[f"{y}_upper"], color=colour, alpha=0.25, linewidth=1)
        dots += ax.plot(rows[x], rows[y], "o", color=colour, markersize=4)
    ax.set(xlabel=canvas.text(x, 60), ylabel=canvas.text(y, 45))
    if by:
        canvas.legend(ax, dots, [label for label, _ in groups], by)
    return ax
