"""A response's distribution when its inputs vary."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter1d

from bayesqq import _checks as checks
from bayesqq._decisions.spread import Spread
from bayesqq._errors import InputError
from bayesqq.plots import _canvas as canvas

_BINS, _STEPS = 60, 400
_SHOWN = 1e-3  # of the distribution, which a density leaves out at each end
_FEWEST = 5  # samples, beyond which a tail is not shown


def distribution(spread: Any, *, limit: float | None = None, ax: Any = None) -> Any:
    """The response's density, and the chance of lying below each value on a scale that shows both tails.

    The bands are what the runs leave unknown.

    Args:
        spread: what `Fit.propagate` returned.
        limit: a value of the response to mark.
        ax: two axes to draw on. The default is a new figure.

    Returns:
        An array of the axes, which has `figure`.
    """
    if not isinstance(spread, Spread):
        raise InputError(f"This needs a spread, not a {type(spread).__name__}. Call fit.propagate(inputs).")
    marks = [] if limit is None else [checks.number("limit", limit)]
    rarest = min(_FEWEST / spread.samples, 0.01)
    first, low, high, last = spread.summary([rarest, _SHOWN, 1 - _SHOWN, 1 - rarest])["estimate"].iloc[2:]
    if not low < high:
        raise InputError("This response does not vary, so it has no distribution to draw. Use spread.summary().")
    density, below = axes = canvas.panels(ax, 2, width=4)
    edges = np.linspace(low, high, _BINS + 1)
    heights = spread._binned(edges, is_cumulative=False) / np.diff(edges)[0]
    _band(density, (edges[1:] + edges[:-1]) / 2, heights.apply(gaussian_filter1d, sigma=0.8, mode="nearest"))
    density.set(ylabel="Density", ylim=(0, None))
    values = np.linspace(first, last, _STEPS)
    _band(below, values, spread._binned(values, is_cumulative=True).clip(rarest / 10, 1 - rarest / 10))
    below.set_yscale("logit", one_half="0.5")
    below.set(ylabel="Chance of lying below", ylim=(rarest, 1 - rarest))
    below.yaxis.get_major_locator().set_params(nbins=8)  # type: ignore[call-arg]
    below.tick_params(axis="y", which="minor", left=False, labelleft=False)
    below.grid(color="0.9")
    for panel in axes:
        panel.set_xlabel(canvas.text(spread.response))
        for mark in marks:
            panel.axvline(mark, color="C3", linewidth=1, linestyle="--")
    canvas.footnote(density, f"The bands are {100 * spread.level:g}% intervals for what the runs leave unknown.")
    return canvas.returned(axes)


def _band(ax: Axes, x: Any, table: Any) -> None:
    canvas.band(ax, x, table.rename(columns={"estimate": "mean"}), "C0")
