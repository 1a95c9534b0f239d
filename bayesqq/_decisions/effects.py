"""Main effects, two-factor interactions (Qian 2008, section 5.5) and Sobol indices.

Inputs are uniform within their bounds, on the scale on which the model sees them, and levels are equally likely.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.integrate import simpson

from bayesqq import _checks as checks
from bayesqq._decisions.space import Space
from bayesqq._errors import InputError
from bayesqq._parallel import one_thread, tracked
from bayesqq._predict import Emulator, Located
from bayesqq._predict.surfaces import locate_blocks, mean_surface, mirrored_surfaces
from bayesqq._types import Floats

_PAIRS, _ESTIMATING_PAIRS = 100, 8  # of functions: for an interval, and for a mean
_DRAWS = 32  # the most of the parameters, among which the functions are shared
_SCRAMBLES = 20  # sets of points
_GRID = 21
_AVERAGED_POINTS = {1: 64, 2: 32}  # in one set, for a main effect and for an interaction
_SOBOL_POINTS, _ESTIMATING_POINTS = 512, 256


def effect_table(
    emulator: Emulator, space: Space, names: Sequence[str], level: float, rng: np.random.Generator, effort: float = 1
) -> pd.DataFrame:
    """The main effect of one name, the interaction of two, or with none every main effect. Less `effort` is rougher."""
    every = space.schema.names
    axes = [every.index(checks.choice("A factor of effects", str(name), every)) for name in names]
    if len(set(axes)) < len(axes) or len(axes) > 2:
        raise InputError("effects takes one factor for its main effect, or two different ones for their interaction.")
    if not axes:
        tables = [effect_table(emulator, space, [name], level, rng) for name in every]
        tables = [table.set_axis(table.index.astype(object)) for table in tables]
        return pd.concat(tables, keys=every, names=["factor", "value"])
    nodes, weights, labels = zip(*(_grid(space, axis) for axis in axes), strict=True)
    settings = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    count = _AVERAGED_POINTS[len(axes)] // (1 if effort == 1 else 2) if space.size > len(axes) else 1

    def points() -> Floats:
        unit = np.tile(space.sample(count, rng), (len(settings), 1))
        unit[:, axes] = np.repeat(settings, count, axis=0)
        return unit

    def effect(values: Floats) -> Floats:
        values = values.reshape(-1, *map(len, nodes), count).mean(axis=-1)
        for k, weight in enumerate(weights, 1):
            values = values - np.average(values, axis=k, weights=weight, keepdims=True)
        return values.reshape(-1, len(settings))

    index = labels[0] if len(axes) == 1 else pd.MultiIndex.from_product(labels)
    return pd.DataFrame(_summary(_draws(emulator, space, points, effect, rng, effort), level), index)


def sobol_estimates(emulator: Emulator, space: Space, rng: np.random.Generator) -> pd.DataFrame:
    """The posterior means of the indices."""
    _require_every_combination(space)
    surfaces = _pairs(emulator, space, _sobol_points, _ESTIMATING_PAIRS, rng)
    indices = np.mean([_sobol_indices(space, pair) for pair in surfaces], axis=(0, 1)).reshape(2, -1).clip(0, 1)
    return pd.DataFrame({"first_order": indices[0], "total": indices[1]}, pd.Index(space.schema.names, name="factor"))


def sobol_table(emulator: Emulator, space: Space, level: float, rng: np.random.Generator) -> pd.DataFrame:
    """The total `sobol_estimates`, which the printout gives. The rest is from many more functions and points."""
    estimates, columns = sobol_estimates(emulator, space, rng), {}

    def points() -> Floats:
        return _sobol_points(space.sample(_SOBOL_POINTS, rng, copies=2))

    draws = _draws(emulator, space, points, partial(_sobol_indices, space), rng)
    estimates["first_order"] = np.minimum(draws[:, : space.size].mean(axis=0), estimates["total"])
    for (name, estimate), values in zip(estimates.items(), np.hsplit(draws, 2), strict=True):
        ends = _summary(values, level)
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
    for pair in _pairs(emulator, space, points, _ESTIMATING_PAIRS // 2, rng):
        f = pair.reshape(2, len(swapped), -1).swapaxes(0, 1)
        contrasts = [f[0] - f[1 + i] - f[1 + j] + f[1 + len(axes) + k] for k, (i, j) in enumerate(pairs)]
        shares.append(np.prod(contrasts, axis=1).mean(axis=1) / (4 * pair.var(axis=1).mean() + 1e-300))
    return pd.Series(np.mean(shares, axis=0), [(names[i], names[j]) for i, j in pairs])


def _pairs(
    emulator: Emulator, space: Space, points: Callable[[Floats], Floats], count: int, rng: np.random.Generator
) -> list[Floats]:
    """Mirrored functions from the posterior. Each pair is at the `points` that are made from its own stretch of one
    sequence in two cubes, so the pairs' errors nearly cancel.
    """
    stretches = np.split(space.sample(count * _ESTIMATING_POINTS, rng, copies=2), count)
    pairs, draws = list[Floats](), np.sort(emulator.cycled(count, _DRAWS)).tolist()
    with one_thread():
        for k, stretch in zip(draws, tracked(stretches, "Averaging"), strict=True):
            blocks = locate_blocks(emulator.problem, space.points(points(stretch)))
            pairs += mirrored_surfaces(emulator.process(k), blocks, 1, rng, is_rough=True)
    return pairs


def _require_every_combination(space: Space) -> None:
    if space.combinations is not None:
        raise InputError(
            "Effects average over every level combination, and this model defines only those that were run. "
            "Use structure='product' or 'additive', with normalize=False."
        )


def _sobol_points(both: Floats) -> Floats:
    """From points of two cubes side by side."""
    a, b = np.hsplit(both, 2)
    return np.vstack([a, b, *np.where(np.eye(a.shape[1], dtype=bool)[:, None], b, a)])


def _sobol_indices(space: Space, values: Floats) -> Floats:
    """For each function's values at those points, the first-order indices and then the total ones."""
    from scipy.stats import sobol_indices

    f = values.reshape(len(values), space.size + 2, -1).swapaxes(0, 1)
    f = f - f.mean(axis=(0, 2), keepdims=True)
    f = np.tile(f, (1, 2, 1))  # SciPy cannot take a single function of a single input
    found = sobol_indices(func={"f_A": f[0], "f_B": f[1], "f_AB": f[2:]}, n=f.shape[2])
    return np.hstack([each.reshape(-1, space.size) for each in (found.first_order, found.total_order)])[: len(values)]


def _draws(
    emulator: Emulator,
    space: Space,
    points: Callable[[], Floats],
    quantity: Callable[[Floats], Floats],
    rng: np.random.Generator,
    effort: float = 1,
) -> Floats:
    """A quantity of many functions from the posterior, given their values at a random set of `points()`.

    The functions share one set, so they share its error. That is measured on one smooth surface, with many other
    sets, and taken away. What is left of it widens the draws.
    """
    _require_every_combination(space)

    def located() -> list[Located]:
        return locate_blocks(emulator.problem, space.points(points()))

    def reference(blocks: list[Located]) -> Floats:
        return quantity(mean_surface(emulator.process(0), blocks)[None])[0]

    pairs, scrambles = round(effort * _PAIRS), round(effort * _SCRAMBLES)
    with one_thread():
        shared, times = located(), Counter(emulator.cycled(pairs, _DRAWS).tolist())
        surfaces = (mirrored_surfaces(emulator.process(k), shared, times[k], rng) for k in tracked(times, "Drawing"))
        draws = np.vstack([quantity(pair) for batch in surfaces for pair in batch])
        others = np.array([reference(located()) for _ in tracked(range(scrambles), "Averaging")])
        left = np.outer(rng.standard_normal(pairs), others.std(axis=0) / np.sqrt(scrambles))
        return draws + others.mean(axis=0) - reference(shared) + np.vstack([left, -left])


def _grid(space: Space, axis: int) -> tuple[Floats, Floats, pd.Index]:
    """Places along one axis of the cube, their weights in an average, and their labels."""
    name = space.schema.names[axis]
    if axis < len(space.ranges):
        nodes = np.linspace(0, 1, _GRID)
        return nodes, simpson(np.eye(_GRID), x=nodes), pd.Index(space.values(axis, nodes), name=name)
    j = axis - len(space.ranges)
    codes = space.levels[j]
    labels = np.asarray(space.schema.factors[j].decode(codes))
    return (np.arange(len(codes)) + 0.5) / len(codes), np.ones(len(codes)), pd.Index(labels, name=name)


def _summary(draws: Floats, level: float) -> dict[str, Floats]:
    tail = (1 - level) / 2
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0, method="weibull")
    return {"mean": draws.mean(axis=0), "sd": draws.std(axis=0), "lower": lower, "upper": upper}
