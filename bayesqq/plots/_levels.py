"""The map of a factor's levels."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesqq._analysis.analysis import Analysis
from bayesqq._predict.covariance import root
from bayesqq._types import Floats, Ints
from bayesqq.plots import _canvas as canvas


def levels(fit: Any, factor: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A map on which highly correlated levels lie close together. A level that has no runs is a hollow dot.

    It shows the first two principal coordinates of the correlation matrix, and how much of the levels' differences
    each holds. If those shares are small, the map leaves out a lot: see `correlation`.

    Args:
        fit: any fit.
        factor: its name, which may be left out if there is one.
        ax: the axes to draw on. The default is a new figure.

    Returns:
        The axes.
    """
    analysis = Analysis.of(fit)
    term, matrices = analysis.term(factor)
    shown = np.flatnonzero(term.defined)
    matrix = matrices.mean(axis=0)[np.ix_(shown, shown)]
    is_even = len(shown) < 3 or np.ptp(matrix[np.tril_indices(len(shown), -1)]) < 1e-9
    places, shares = (_circle(len(shown)), None) if is_even else _principal_coordinates(matrix)

    side = float(np.clip(3.5 + 0.5 * np.sqrt(len(shown)), 4.5, 9))
    ax = canvas.one_panel(ax, (1.15 * side, side))
    was_run = np.isin(shown, term.rows(analysis.problem.points))
    ax.scatter(places[:, 0], places[:, 1], s=22, facecolors=np.where(was_run, "C0", "white"), edgecolors="C0")
    size, lines = 9 if len(shown) <= 15 else 7, _lines(places)
    for place, k, line in zip(places, shown, lines, strict=True):
        name, above = canvas.text(term.cells.labels[k], 18, 1), (0, 4 + 1.15 * size * line)
        ax.annotate(name, tuple(place), xytext=above, textcoords="offset points", ha="center", fontsize=size)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.12, 0.12 + 0.04 * lines.max())
    if shares is None:
        ax.set(xticks=[], yticks=[])
    else:
        ax.set(xlabel=f"{shares[0]:.0%} of the differences", ylabel=f"{shares[1]:.0%} of the differences")
    meaning = "this model takes all levels to be equally alike" if is_even else "near levels behave alike"
    ax.set_title(canvas.text(f"{term.name}: {meaning}", 60), fontsize="medium")
    canvas.footnote(ax, analysis.inference.caveat)
    return ax


def _lines(places: Floats) -> Ints:
    """Names that would overlap are stacked: each is a line above the near ones that lie lower."""
    lines, reach = np.zeros(len(places), dtype=int), np.ptp(places) * np.array([0.07, 0.03])
    order = np.argsort(places[:, 1])
    for count, k in enumerate(order):
        near = order[:count][(np.abs(places[order[:count]] - places[k]) <= reach).all(axis=1)]
        lines[k] = lines[near].max(initial=-1) + 1
    return lines


def _circle(count: int) -> Floats:
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _principal_coordinates(matrix: Floats) -> tuple[Floats, Floats]:
    """The first two, and the share of the squared distances that each holds."""
    centring = np.eye(len(matrix)) - 1 / len(matrix)
    places = root(centring @ matrix @ centring)[:, ::-1]
    return places[:, :2], (places[:, :2] ** 2).sum(axis=0) / (places**2).sum()
