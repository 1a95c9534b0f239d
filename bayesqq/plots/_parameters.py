"""Plots of a fit's parameters."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter
from scipy.stats import chi2

from bayesqq import _checks as checks
from bayesqq._analysis.analysis import Analysis
from bayesqq._analysis.profile import profiled_names, profiles
from bayesqq._analysis.summary import POSITIVE, chosen_parameters, family
from bayesqq._errors import InputError
from bayesqq._model.parameters import flat_parameters
from bayesqq.plots import _canvas as canvas

_MOST_LABELLED = 14  # levels
_MOST_PANELS = 12
_MOST_PROFILES = 6


def correlation(fit: Any, factor: str | None = None, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The correlations between a factor's levels. A posterior has its means below the diagonal, and intervals above.

    Args:
        fit: any fit.
        factor: its name, which may be left out if there is one.
        level: the probability of the intervals.
        ax: the axes to draw on. The default is a new figure.

    Returns:
        The axes.
    """
    analysis, tail = Analysis.of(fit), (1 - checks.probability("level", level)) / 2
    term, matrices = analysis.term(factor)
    m, is_point = len(term.cells), analysis.inference.is_point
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
    canvas.footnote(ax, analysis.inference.caveat)
    return ax


def posterior(
    fit: Any, marks: Mapping[str, Any] | None = None, *, parameters: str | Sequence[str] | None = None, ax: Any = None
) -> Any:
    """A histogram of each parameter.

    Args:
        fit: a posterior.
        marks: point fits to mark with lines, such as {"MLE": mle}.
        parameters: rows of `summary()`, or names such as "roughness" for all its rows. The default is the first twelve.
        ax: the axes to draw on, one for each panel. The default is a new figure.

    Returns:
        The axes, or an array of them. Either has `figure`.
    """
    analysis = Analysis.of(fit)
    if analysis.inference.is_point:
        raise InputError("plots.posterior needs a fit from sample(). Pass point fits as marks={'MAP': fit}.")
    if marks is not None and not isinstance(marks, Mapping):
        raise InputError("marks must be a dict of named fits, such as {'MLE': mle, 'MAP': mode}.")
    draws = flat_parameters(analysis.parameters)
    estimates = {name: flat_parameters(Analysis.of(mark).parameters).median() for name, mark in (marks or {}).items()}
    names = shown_parameters(draws, parameters)
    axes, lines = canvas.panels(ax, len(names)), {}
    for panel, name in zip(axes, names, strict=True):
        histogram(panel, draws[name], color="0.7")
        for k, ((label, estimate), style) in enumerate(zip(estimates.items(), cycle(["--", "-", ":"]))):
            if name in estimate:
                lines[label] = panel.axvline(estimate[name], color=f"C{(3 + 7 * k) % 10}", linestyle=style, linewidth=2)
        panel.set(yticks=[], xlabel=canvas.text(name))
    if lines:
        canvas.legend(axes[-1], list(lines.values()), lines)
    canvas.footnote(axes[-1], analysis.inference.caveat)
    return canvas.returned(axes)


def profile_likelihood(
    fit: Any, parameters: str | Sequence[str] | None = None, *, level: float = 0.95, ax: Any = None
) -> Any:
    """The greatest log-likelihood at each value of a parameter, less its maximum. This needs an engine.

    The values where the curve is above the dashed line are a confidence interval. A curve that stays level on one
    side shows a parameter that the runs do not bound there.

    Args:
        fit: any fit. Its own estimate, or its posterior's median, is marked.
        parameters: rows of `summary()`, or names such as "roughness" for all its rows. The default is the first six.
            The trend has no profile, and a variance has one only if it is the model's only one of its kind.
        level: of the confidence interval.
        ax: the axes to draw on, one for each panel. The default is a new figure.

    Returns:
        The axes, or an array of them. Either has `figure`.
    """
    analysis, drop = next(iter(Analysis.of(fit).parts.values())), chi2.ppf(checks.probability("level", level), 1) / 2
    estimates, known = flat_parameters(analysis.parameters).median(), profiled_names(analysis)
    names = chosen_parameters(parameters, known) or known[:_MOST_PROFILES]
    if not names:
        raise InputError("This fit has no parameter with a profile likelihood. Use standard_errors().")
    curves, axes = profiles(analysis, names), canvas.panels(ax, len(names), sharey=True)
    for panel, (name, curve) in zip(axes, curves.items(), strict=True):
        panel.plot(curve.index, curve - curve.max(), "o-", markersize=3)
        _scale(panel, family(name) in POSITIVE and curve.index[-1] > 10 * curve.index[0] > 0)
        panel.axhline(-drop, color="0.4", linewidth=1, linestyle="--")
        panel.axvline(estimates[name], color="C3", linewidth=1)
        panel.set(xlabel=canvas.text(name), ylim=(-2.5 * drop, 0.2 * drop))
    axes[0].set_ylabel("Profile log-likelihood")
    return canvas.returned(axes)


def shown_parameters(draws: pd.DataFrame, wanted: Any) -> list[str]:
    names = [str(name) for name in draws]
    varied = [name for name in names if len(draws) == 1 or draws[name].nunique() > 1]
    return chosen_parameters(wanted, names) or varied[:_MOST_PANELS]


def histogram(panel: Axes, values: pd.Series, **style: Any) -> None:
    ends = np.quantile(values, [0.002, 0.998])
    is_wide = family(str(values.name)) in POSITIVE and ends[1] > 10 * ends[0] > 0
    panel.hist(values, (np.geomspace if is_wide else np.linspace)(ends[0], ends[1], 36).tolist(), **style)
    _scale(panel, is_wide)


def _scale(panel: Axes, is_wide: bool) -> None:
    if is_wide:
        panel.set_xscale("log")
        panel.xaxis.set_minor_formatter(NullFormatter())
    else:
        panel.locator_params(axis="x", nbins=4)


def _digits(value: float, levels: int) -> str:
    return f"{value:.{3 if levels <= 6 else 2}f}"
