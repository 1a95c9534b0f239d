"""Plots of a fit's parameters."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from bayesqq import _checks as checks
from bayesqq._analysis.fitted import Fitted
from bayesqq._analysis.parameters import flat_parameters
from bayesqq._errors import InputError
from bayesqq._options.priors import IDLE_ROUGHNESS
from bayesqq._types import Floats
from bayesqq.plots import _canvas as canvas

_MOST_LABELLED = 14  # levels
_MOST_PANELS = 12
_POSITIVE = ("roughness", "variance", "noise_variance")


def correlation(fit: Any, factor: str | None = None, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The correlations between a factor's levels. A posterior has its means below the diagonal, and intervals above."""
    fitted, tail = Fitted.of(fit), (1 - checks.probability("level", level)) / 2
    term, matrices = fitted.term(factor)
    m, is_point = len(term.cells), fitted.result.is_point
    mean, (lower, upper) = matrices.mean(axis=0), np.quantile(matrices, [tail, 1 - tail], axis=0)
    side, margin = min(2.6 + 0.42 * m, 9), min(max(len(str(label)) for label in term.cells.labels), 26) / 20
    ax = canvas.one_panel(ax, (side + margin + 1, side))
    image = ax.imshow(mean if is_point else np.where(np.tri(m), mean, np.nan), cmap="RdBu", vmin=-1, vmax=1)
    ax.figure.colorbar(image, ax=ax, shrink=0.7, label="Correlation")
    title = term.name
    if m <= _MOST_LABELLED:
        size = 9 if m <= 6 else 7
        for r, s in np.argwhere(np.tri(m, k=-1)).tolist():
            colour = "white" if abs(mean[r, s]) > 0.6 else "black"
            ax.text(s, r, _digits(mean[r, s], m), ha="center", va="center", fontsize=size, color=colour)
            if not is_point:
                ax.text(
                    r,
                    s,
                    f"{_digits(upper[r, s], m)}\n{_digits(lower[r, s], m)}",
                    ha="center",
                    va="center",
                    fontsize=size,
                )
        title += "" if is_point else f": means, and {100 * level:g}% intervals above"
    elif not is_point:
        widths = ax.imshow(np.where(np.tri(m), np.nan, upper - lower), cmap="Greys", vmin=0, vmax=2)
        ax.figure.colorbar(widths, ax=ax, shrink=0.7, label=f"Width of the {100 * level:g}% interval")
    for axis in (ax.xaxis, ax.yaxis):
        canvas.level_ticks(axis, term.cells.labels)
    ax.set_title(canvas.text(title, 50), fontsize="medium")
    return ax


def posterior(
    fit: Any, marks: Mapping[str, Any] | None = None, *, parameters: str | Sequence[str] | None = None, ax: Any = None
) -> Any:
    """A histogram of each parameter, with a line at each of the point fits in `marks`, such as {"MLE": mle}.

    `parameters` are rows of `summary()`, or names such as "roughness" for all its rows.
    The default is the first twelve. Draws in which an input is idle are counted under its panel, and not drawn.
    """
    fitted = Fitted.of(fit)
    if fitted.result.is_point:
        raise InputError("plots.posterior needs a fit from sample(). Pass point fits as marks={'MAP': fit}.")
    if marks is not None and not isinstance(marks, Mapping):
        raise InputError("marks must be a dict of named fits, such as {'MLE': mle, 'MAP': mode}.")
    draws = flat_parameters(fitted.parameters)
    estimates = {name: flat_parameters(Fitted.of(mark).parameters).median() for name, mark in (marks or {}).items()}
    families = {str(name): str(name).partition("[")[0] for name in draws}
    wanted = [
        checks.choice("parameters", name, dict.fromkeys([*families.values(), *families]))
        for name in checks.names(parameters)
    ]
    names = [name for choice in wanted for name in families if choice in (name, families[name])]
    names = names or [name for name in families if draws[name].nunique() > 1][:_MOST_PANELS]
    is_idle = fitted.result.draws.roughness.reshape(len(draws), -1).T < IDLE_ROUGHNESS
    for name, idle in zip([name for name in families if families[name] == "roughness"], is_idle, strict=True):
        draws.loc[idle, name] = np.nan
    axes, lines = canvas.panels(ax, len(names)), {}
    for panel, name in zip(axes, names, strict=True):
        _histogram(panel, draws[name].dropna().to_numpy(), families[name] in _POSITIVE)
        for k, ((label, estimate), style) in enumerate(zip(estimates.items(), cycle(["--", "-", ":"]))):
            if name in estimate:
                lines[label] = panel.axvline(estimate[name], color=f"C{(3 + 7 * k) % 10}", linestyle=style, linewidth=2)
        share = draws[name].isna().mean()
        panel.set(yticks=[], xlabel=canvas.text(name) + (f"\nidle in {share:.0%} of draws" if share else ""))
    if lines:
        canvas.legend(axes[-1], list(lines.values()), lines)
    return canvas.returned(axes)


def _histogram(panel: Axes, values: Floats, is_positive: bool) -> None:
    if not len(values):
        panel.set_xticks([])
        return
    ends = np.quantile(values, [0.002, 0.998])
    is_wide = is_positive and ends[1] > 10 * ends[0] > 0
    panel.hist(values, (np.geomspace if is_wide else np.linspace)(ends[0], ends[1], 36).tolist(), color="0.7")
    if is_wide:
        panel.set_xscale("log")
        panel.xaxis.set_minor_formatter(NullFormatter())
    else:
        panel.locator_params(axis="x", nbins=4)


def _digits(value: float, levels: int) -> str:
    return f"{value:.{3 if levels <= 6 else 2}f}"
