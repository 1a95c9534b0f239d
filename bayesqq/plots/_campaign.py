"""A campaign's progress."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesqq._analysis.analysis import Analysis
from bayesqq._decisions.goal import sign_of
from bayesqq._region.breaches import IN_RUNS, are_inside
from bayesqq._table import response_number
from bayesqq.plots import _canvas as canvas


def best_so_far(fit: Any, *, maximize: bool = False, response: str | None = None, ax: Axes | None = None) -> Axes:
    """Each run's response in the table's order, the best up to it, and the runs that failed.

    A run that lies outside the region, or that robust noise discounts, sets no record.

    Args:
        fit: any fit.
        maximize: whether the greatest response is the best.
        response: one of several. The default is the first.
        ax: the axes to draw on. The default is a new figure.

    Returns:
        The axes.
    """
    analysis, response = Analysis.of(fit).about(response)
    problem, sign, ax = analysis.problem, sign_of(maximize), canvas.one_panel(ax)
    runs, name = problem.runs, problem.schema.responses[k := response_number(problem.schema, response)]
    counts = (runs.response == k) & are_inside(problem.specification.region, problem.schema, runs.points, IN_RUNS)
    numbers, costs = np.arange(1, len(runs.table) + 1), np.full(len(runs.table), np.nan)
    costs[runs.row[counts]] = sign * runs.y[counts]
    marks = {
        "run": ax.plot(numbers, runs.table[name], "o", color="C0", markersize=4, alpha=0.7)[0],
        "best so far": ax.step(numbers, sign * np.fmin.accumulate(costs), where="post", color="C1")[0],
    }
    if len(failed := numbers[runs.has_failed]):
        foot = np.full(len(failed), 0.02)
        marks["failed"] = ax.plot(failed, foot, "x", color="C3", transform=ax.get_xaxis_transform())[0]
        ax.margins(y=0.08)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Run", ylabel=canvas.text(name, 45))
    canvas.legend(ax, list(marks.values()), marks)
    return ax
