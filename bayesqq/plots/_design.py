"""A design's projections."""

from collections.abc import Sequence
from itertools import combinations, cycle
from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._errors import InputError
from bayesqq._table import as_table, numbers_or_gaps
from bayesqq._table.columns import find_column
from bayesqq.plots import _canvas as canvas

_MOST_INPUTS = 7


def design(
    runs: Any, *, inputs: str | Sequence[str] | None = None, slices: int | Sequence[int] = 1, ax: Any = None
) -> Any:
    """Each pair of inputs against each other, with a colour and a marker for each level combination.

    Args:
        runs: a run sheet, or an array from `qq.designs`.
        inputs: the columns to show. The default is the numeric ones that are not empty.
        slices: for an array, the number of its equal slices, or a list of their sizes.
        ax: the axes to draw on, one for each pair of inputs. The default is a new figure.

    Returns:
        The axes.
    """
    table = _sliced_table(runs, slices) if isinstance(runs, np.ndarray) and runs.ndim == 2 else as_table(runs)
    table = table.dropna(axis=1, how="all")
    numeric = [name for name in table if table[name].dtype.kind in "iuf"]
    names = numeric if inputs is None else [find_column(table, name, "plot") for name in checks.names(inputs)]
    if not 0 < len(names) <= _MOST_INPUTS:
        raise InputError(
            f"The plot shows 1 to {_MOST_INPUTS} numeric columns, not {len(names)}. Name them in `inputs`."
        )
    values = {name: numbers_or_gaps(table, name, "input") for name in names}
    factors = [name for name in table if name not in numeric and name not in names]
    cell, labels = pd.factorize(
        table[factors].astype(object).fillna("").astype(str).agg(", ".join, axis=1) if factors else np.zeros(len(table))
    )
    pairs: list[tuple[Any, Any]] = list(combinations(names, 2)) or [(names[0], None)]
    axes, title = canvas.panels(ax, len(pairs)), ", ".join(map(str, factors))
    for panel, (first, second) in zip(axes, pairs, strict=True):
        height, dots = cell if second is None else values[second], []
        for k, (colour, marker) in enumerate(zip(canvas.colours(len(labels)), cycle("os^Dv"))):
            dots.append(panel.scatter(values[first][cell == k], height[cell == k], s=20, color=colour, marker=marker))
        panel.set(xlabel=canvas.text(first), ylabel=canvas.text(title if second is None else second))
        if second is None:
            canvas.level_ticks(panel.yaxis, labels if factors else [""])
    if factors and len(names) > 1 and len(labels) <= 32:
        canvas.legend(axes[-1], dots, labels, title)
    return canvas.returned(axes)


def _sliced_table(points: np.ndarray, slices: Any) -> pd.DataFrame:
    if np.iterable(slices):
        sizes = [checks.whole("Each of slices", size) for size in slices]
        if sum(sizes) != len(points):
            raise InputError(f"slices adds up to {sum(sizes)} rows, not {len(points)}. Pass the design's own sizes.")
    elif len(points) % checks.whole("slices", slices):
        raise InputError(f"{len(points)} rows do not make {slices} equal slices. Pass the design's own number.")
    else:
        sizes = [len(points) // slices] * slices
    table = pd.DataFrame(points, columns=[f"x{k + 1}" for k in range(points.shape[1])])
    return table.assign(slice=np.repeat(np.arange(1, len(sizes) + 1).astype(str), sizes)) if len(sizes) > 1 else table
