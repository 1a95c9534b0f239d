"""Several fits in one figure, such as the MLE, the MAP fit and the posterior."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesqq._analysis.analysis import Analysis
from bayesqq._errors import InputError
from bayesqq._model.parameters import flat_parameters
from bayesqq.plots import _canvas as canvas
from bayesqq.plots._cut import Cut
from bayesqq.plots._parameters import histogram, shown_parameters
from bayesqq.plots._prediction import draw_levels, scatter_levels

_GRID = 101
_MOST_LEVELS = 8


def overlay(
    fits: Mapping[str, Any],
    x: str | None = None,
    *,
    by: str | None = None,
    at: Mapping[str, Any] | None = None,
    response: str | None = None,
    parameters: str | Sequence[str] | None = None,
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """The fits' predictions at each level, and then each parameter's posterior with the other fits marked on it.

    Args:
        fits: by name, such as {"MLE": mle, "MAP": mode, "posterior": posterior}. The first posterior has the
            shaded band and the histograms. The others' intervals are thin lines.
        x, by, at, response, level: as in `prediction`.
        parameters: as in `posterior`.
        ax: the axes to draw on, one for each level and then each parameter. The default is a new figure.

    Returns:
        An array of the axes, which has `figure`.
    """
    if not isinstance(fits, Mapping) or not fits:
        raise InputError("plots.overlay takes a dict of named fits, such as {'MLE': mle, 'posterior': posterior}.")
    about = {name: Analysis.of(fit).about(response) for name, fit in fits.items()}
    inner, response = {name: analysis for name, (analysis, _) in about.items()}, next(iter(about.values()))[1]
    main = min(inner.values(), key=lambda analysis: analysis.inference.is_point)
    cut, draws = Cut.of(main, {"x": x}, by, at, response), flat_parameters(main.parameters)
    levels = cut.first_levels(_MOST_LEVELS) if cut.along else [None]
    names = shown_parameters(draws, parameters)
    axes, lines = canvas.panels(ax, len(levels) + len(names)), []
    curves, marks = axes[: len(levels)], dict(zip(names, axes[len(levels) :], strict=True))
    for k, (analysis, dashes) in enumerate(zip(inner.values(), cycle(["--", "-.", ":"]))):
        is_shaded = analysis is main and not main.inference.is_point
        style: dict[str, Any] = {"color": f"C{k}", "linestyle": "-" if is_shaded else dashes}
        if cut.along:
            lines.append(_curves(curves, analysis, cut, level, is_shaded, style))
        else:
            lines.append(draw_levels(curves[0], analysis, cut, level, False, style["color"], -0.4 * k / len(inner)))
        estimates = flat_parameters(analysis.parameters).median()
        for name, panel in marks.items():
            if is_shaded:
                histogram(panel, draws[name], color=style["color"], alpha=0.35)
            elif name in estimates:
                panel.axvline(estimates[name], linewidth=2, **style)
            panel.set(yticks=[], xlabel=canvas.text(name))
    for panel, value in zip(curves, levels, strict=True):
        if cut.along:
            runs = cut.runs_at(value)
            cut.scatter(panel, runs, runs[cut.along[0]], runs[cut.response], "black")
            cut.title(panel, value)
            panel.set_xscale(cut.scale(cut.along[0]))
            panel.set(xlabel=canvas.text(cut.along[0]), ylabel=canvas.text(cut.response))
        else:
            scatter_levels(panel, cut)
    ends = np.array([panel.get_ylim() for panel in curves])
    for panel in curves:
        panel.set_ylim(ends.min(), ends.max())
    canvas.legend(axes[-1], lines, inner)
    cut.caption(axes, ax is None)
    canvas.footnote(axes[-1], main.inference.caveat)
    return canvas.returned(axes)


def _curves(
    axes: list[Axes], analysis: Analysis, cut: Cut, level: float, is_shaded: bool, style: dict[str, Any]
) -> Any:
    grid = cut.grid(cut.along[0], _GRID)
    for panel, value in zip(axes, cut.levels, strict=False):
        table = cut.predicted(analysis, value, {cut.along[0]: grid}, level, False)
        if is_shaded:
            line = canvas.band(panel, grid, table, style["color"])
        else:
            (line,) = panel.plot(grid, table["mean"], **style)
            panel.plot(grid, table[["lower", "upper"]], linewidth=0.6, **style)
    return line
