"""Sobol indices, which need inputs that vary independently.

Those that rules tie together are therefore changed together, and share one total. Each has its own first-order index
all the same: the variance of the response's mean at its values, which is the correlation ratio.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from bayesqq._decisions.averages import DRAWS, drawn, require_every_combination, summary
from bayesqq._decisions.space import Space
from bayesqq._errors import listed, warn
from bayesqq._parallel import one_thread, tracked
from bayesqq._predict import Emulator
from bayesqq._types import Floats

_ESTIMATING_PAIRS = 8  # of functions, for a mean
_POINTS, _ESTIMATING_POINTS = 512, 256
_BINS = 24  # of an input, in each of which the response's mean is taken to be straight


def sobol_estimates(emulator: Emulator, space: Space, rng: np.random.Generator) -> pd.DataFrame:
    """The posterior means of the indices. Surfaces that have several outputs give each one's rows in turn."""
    require_every_combination(space)
    surfaces = _pairs(emulator, space, partial(_sobol_points, space), _ESTIMATING_PAIRS, rng)
    indices = np.mean([_indices(space, *each) for each in surfaces], axis=(0, 1)).reshape(2, -1).clip(0, 1)
    names = pd.Index(space.schema.names * (indices.shape[1] // space.size), name="factor")
    return pd.DataFrame({"first_order": indices[0], "total": indices[1]}, names)


def sobol_table(emulator: Emulator, space: Space, level: float, rng: np.random.Generator) -> pd.DataFrame:
    """The total `sobol_estimates`, which the printout gives. The rest is from many more functions and points."""
    estimates, columns = sobol_estimates(emulator, space, rng), {}
    if space.tied:
        warn(
            f"Rules tie {listed(map(repr, space.tied))} together, so none has a Sobol index of its own. `first_order` "
            "is the share of the variance that knowing it alone explains, and those shares overlap. `total` is that "
            "of all the columns that are tied to it."
        )

    def points() -> Floats:
        return _sobol_points(space, space.sample(_POINTS, rng, copies=2))

    draws = drawn(emulator, space, points, partial(_indices, space), rng)
    estimates["first_order"] = np.minimum(draws[:, : len(estimates)].mean(axis=0), estimates["total"])
    for (name, estimate), values in zip(estimates.items(), np.hsplit(draws, 2), strict=True):
        ends = summary(values, level)
        columns[name] = estimate
        columns |= {f"{name}_lower": estimate.clip(upper=ends["lower"]), f"{name}_upper": estimate.clip(ends["upper"])}
    return pd.DataFrame(columns).clip(0, 1)


def shown_interactions(emulator: Emulator, space: Space, names: Sequence[str], rng: np.random.Generator) -> pd.Series:
    """For each pair of these columns, the share of the variance that the runs show to need both (Liu and Owen 2006).

    The product of two mirrored functions' contrasts is the square of what is known, less that of what is in doubt.
    """
    axes, pairs = [space.schema.names.index(name) for name in names], list(combinations(range(len(names)), 2))
    swapped = [[], *([axis] for axis in axes), *([axes[i], axes[j]] for i, j in pairs)]

    def points(both: Floats) -> Floats:
        a, b = np.hsplit(both, 2)
        return np.vstack([np.where(np.isin(np.arange(space.size), some), b, a) for some in swapped])

    shares = []
    for pair, _ in _pairs(emulator, space, points, _ESTIMATING_PAIRS // 2, rng):
        f = pair.reshape(2, len(swapped), -1).swapaxes(0, 1)
        contrasts = [f[0] - f[1 + i] - f[1 + j] + f[1 + len(axes) + k] for k, (i, j) in enumerate(pairs)]
        shares.append(np.prod(contrasts, axis=1).mean(axis=1) / (4 * pair.var(axis=1).mean() + 1e-300))
    return pd.Series(np.mean(shares, axis=0), [(names[i], names[j]) for i, j in pairs])


def _pairs(
    emulator: Emulator, space: Space, points: Callable[[Floats], Floats], count: int, rng: np.random.Generator
) -> list[tuple[Floats, Floats]]:
    """Mirrored functions from the posterior, with their points. Each pair's are made from its own stretch of one
    sequence in two cubes, so the pairs' errors nearly cancel.
    """
    stretches = np.split(space.sample(count * _ESTIMATING_POINTS, rng, copies=2), count)
    pairs, draws = list[tuple[Floats, Floats]](), np.sort(emulator.cycled(count, DRAWS)).tolist()
    with one_thread():
        for k, stretch in zip(draws, tracked(stretches, "Averaging"), strict=True):
            surfaces = emulator.surfaces(space.points(unit := points(stretch)))
            pairs += [(pair, unit) for pair in surfaces.pairs(k, 1, rng, is_rough=True)]
    return pairs


def _sobol_points(space: Space, both: Floats) -> Floats:
    """From points of two cubes side by side."""
    a, b = np.hsplit(both, 2)
    return np.vstack([a, b, *np.where(space.together[:, None], b, a)])


def _indices(space: Space, values: Floats, unit: Floats) -> Floats:
    """For each function's values at those points, the first-order indices and then the total ones."""
    from scipy.stats import sobol_indices

    count, values = len(values), values.reshape(-1, values.shape[-1])
    f = values.reshape(len(values), space.size + 2, -1).swapaxes(0, 1)
    f = f - f.mean(axis=(0, 2), keepdims=True)
    f = f if len(values) > 1 else np.tile(f, (1, 2, 1))  # SciPy cannot take a single function of a single input
    found = sobol_indices(func={"f_A": f[0], "f_B": f[1], "f_AB": f[2:]}, n=f.shape[2])
    indices = np.hstack([each.reshape(-1, space.size) for each in (found.first_order, found.total_order)])[
        : len(values)
    ]
    if space.tied:
        points = space.points(unit[: 2 * f.shape[2]])
        columns = np.column_stack([points.x, points.z])
        for axis in map(space.schema.names.index, space.tied):
            indices[:, axis] = _explained(values[:, : len(points)], columns[:, axis], axis >= len(space.axes))
    return indices.reshape(count, -1, 2, space.size).swapaxes(1, 2).reshape(count, -1)


def _explained(values: Floats, column: Floats, is_factor: bool) -> Floats:
    """Each function's adjusted R-squared, on a column's levels or on a broken line through its quantiles."""
    knots = np.unique(column if is_factor else np.quantile(column, np.linspace(0, 1, _BINS + 1), method="nearest"))
    basis = np.column_stack([np.interp(column, knots, row) for row in np.eye(len(knots))])
    left = values.T - basis @ np.linalg.lstsq(basis, values.T)[0]
    return np.asarray(1 - left.var(axis=0, ddof=len(knots)) / (values.var(axis=1, ddof=1) + 1e-300))
