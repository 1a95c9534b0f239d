"""Plots of a calibration."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from bayesqq import _checks as checks
from bayesqq._calibration.results import in_users_terms
from bayesqq._calibration.system import System
from bayesqq._decisions.laws import Continuous
from bayesqq._errors import InputError
from bayesqq._table import Input, response_number
from bayesqq._types import Floats
from bayesqq.plots import _canvas as canvas
from bayesqq.plots._curves import draw_discrepancy

_BINS, _STEPS = 40, 41
_PRIOR, _POSTERIOR = "0.75", "C0"


def prior_posterior(tuned: Any, *, ax: Any = None) -> Any:
    """Each parameter's prior beside its posterior. Dotted lines are the ends of the runs.

    Args:
        tuned: what `calibrate` returned.
        ax: the axes to draw on, one for each parameter. The default is a new figure.

    Returns:
        The axes, or an array of them. Either has `figure`.
    """
    system = _system_of(tuned)
    laws, draws = system.study.laws, system.study.values_in(tuned._inference.draws)
    shown = {axis: law for axis, law in laws.items() if isinstance(law, Continuous) or len(law.values) > 1}
    axes = canvas.panels(ax, len(shown))
    for panel, (axis, law) in zip(axes, shown.items(), strict=True):
        name = system.schema.names[axis]
        if isinstance(law, Continuous):
            _densities(panel, system.schema.inputs[axis], law, draws[axis])
        else:
            places = np.arange(len(law.values))
            panel.bar(places - 0.19, law.chances, 0.38, color=_PRIOR)
            panel.bar(places + 0.19, tuned.chances(name), 0.38, color=_POSTERIOR)
            canvas.level_ticks(panel.xaxis, in_users_terms(system, axis, law.values))
            panel.set(ylabel="Chance", ylim=(0, 1))
        panel.set_xlabel(canvas.text(name))
    canvas.legend(axes[-1], [Patch(color=_PRIOR), Patch(color=_POSTERIOR)], ["prior", "posterior"])
    return canvas.returned(axes)


def discrepancy(tuned: Any, *, response: str | None = None, level: float = 0.95, ax: Any = None) -> Any:
    """What the real system has beyond the tuned simulator, along each column in turn.

    The other columns are held at the most central measured setting. The dots are the measurements' means, less the
    tuned simulator, at every setting. For a curve it is drawn along the curve, at some of the measured settings.

    Args:
        tuned: what `calibrate` returned.
        response: one of several. The default is the first.
        level: the probability of the bands.
        ax: the axes to draw on, one for each column. The default is a new figure.

    Returns:
        The axes, or an array of them. Either has `figure`.
    """
    system, level = _system_of(tuned), checks.probability("level", level)
    if not system.study.has_discrepancy:
        raise InputError("This calibration has no discrepancy. Calibrate again with discrepancy=True.")
    if whole := tuned.emulator._problem.runs.curves:
        return draw_discrepancy(tuned.discrepancy(level=level), whole, ax)
    schema, k = system.schema, response_number(system.schema, response)
    if not system.settings:
        raise InputError("Every column is a parameter, so the discrepancy is one number. Use tuned.discrepancy().")
    own, draws = np.flatnonzero(system.response == k), tuned._inference.draws
    points, separation = system.points[own], system.own_separation[np.ix_(own, own)]
    misses = (system.means - np.mean([each.projection.mean for each in system.given(draws, _BINS)], axis=0))[own]
    misses, centre = misses * system.problem.scaling.at(points)[1], int(separation.sum(axis=(1, 2)).argmin())
    axes, idle = canvas.panels(ax, len(system.settings), sharey=True), schema.idle(points.z)
    for panel, axis in zip(axes, system.settings, strict=True):
        name, j = schema.names[axis], axis - len(schema.inputs)
        rows = np.flatnonzero(~idle.get(name, np.full(len(points), False)))
        if j < 0:
            column = schema.inputs[axis]
            values, places = column.from_unit(np.linspace(0, 1, _STEPS)), column.from_unit(points.x[rows, axis])
        else:
            values = np.unique(system.problem.points.z[:, j])
            places = np.searchsorted(values, points.z[rows, j]) + 0.12
        base = points[np.full(len(values), centre if centre in rows or not len(rows) else rows[0])]
        cut = system.priors.with_values(base, {axis: values})
        table = pd.DataFrame(next(system.mixtures(draws, cut, noise=False, is_discrepancy=True)).summary(level))
        if j < 0:
            canvas.band(panel, values, table, "C0")
            panel.set_xscale("log" if column.log else "linear")
        else:
            canvas.intervals(panel, np.arange(len(values)), table, color="C0")
            canvas.level_ticks(panel.xaxis, in_users_terms(system, axis, values))
            panel.set_xlim(-0.5, len(values) - 0.5)
        is_alike = (points.z[rows, None] == cut.z).all(axis=2).any(axis=1)
        panel.scatter(places, misses[rows], 12, np.where(is_alike, "0.2", "0.8"), zorder=3)
        panel.axhline(0, color="0.7", linewidth=0.8, zorder=0)
        panel.set_xlabel(canvas.text(name))
    scale = "" if system.problem.specification.transforms[k] == "none" else ", transformed"
    axes[0].set_ylabel(canvas.text(f"Discrepancy in {schema.responses[k]}{scale}", 24))
    held = " Other columns are held at a central setting." * (len(axes) > 1)
    pale = " Pale dots are at other levels." * (len(axes) > 1 and len(np.unique(points.z, axis=0)) > 1)
    canvas.footnote(axes[0], f"Dots are the measurements' means, less the tuned simulator.{held}{pale}")
    return canvas.returned(axes)


def _densities(ax: Axes, column: Input, law: Continuous, draws: Floats) -> None:
    """Along the scale on which the model sees it."""
    ends = column.to_unit(np.append(law.at([0.001, 0.999]), draws))
    for colour, span in ((_PRIOR, ends), (_POSTERIOR, ends[2:])):
        edges = column.from_unit(np.linspace(span.min(), span.max(), _BINS + 1))
        mass = np.diff(law.below(edges)) if colour == _PRIOR else np.histogram(draws, edges)[0] / len(draws)
        ax.stairs(
            mass / np.diff(column.scaled(edges)),
            edges,
            fill=True,
            color=colour,
            alpha=0.8,
            linewidth=0.6,
            edgecolor=colour,
        )
    limits = ax.get_xlim()
    for end in column.seen:
        ax.axvline(end, color="0.4", linewidth=0.8, linestyle=":")
    ax.set(ylabel="Density", xscale="log" if column.log else "linear", xlim=None if column.log else limits)


def _system_of(tuned: Any) -> System:
    if not isinstance(system := getattr(tuned, "_system", None), System):
        raise InputError(f"This needs a calibration, not a {type(tuned).__name__}. Call qq.calibrate.")
    return system
