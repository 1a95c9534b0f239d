"""Main effects, two-factor interactions (Qian 2008, section 5.5) and Sobol indices.

Inputs are uniform within their bounds, and levels equally likely.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.integrate import simpson

from bayesqq import _checks as checks
from bayesqq._analysis.space import Space
from bayesqq._errors import InputError
from bayesqq._parallel import one_thread
from bayesqq._predict import Emulator, Located
from bayesqq._predict.surfaces import locate_blocks, mean_surface, mirrored_surfaces
from bayesqq._types import Floats

_PAIRS = 100  # of functions
_SCRAMBLES = 32  # sets of points
_GRID = 21
_AVERAGED_POINTS = {1: 64, 2: 32}  # in one set, for a main effect and for an interaction
_SOBOL_POINTS = 512


def effect_table(
    emulator: Emulator, space: Space, names: Sequence[str], level: float, rng: np.random.Generator
) -> pd.DataFrame:
    """The main effect of one name, the interaction of two, or with none every main effect."""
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
    count = _AVERAGED_POINTS[len(axes)] if space.size > len(axes) else 1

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
    return pd.DataFrame(_summary(_draws(emulator, space, points, effect, rng), level), index)


def sobol_table(emulator: Emulator, space: Space, level: float, rng: np.random.Generator) -> pd.DataFrame:
    from scipy.stats import sobol_indices

    def points() -> Floats:
        a, b = np.hsplit(space.sample(_SOBOL_POINTS, rng, copies=2), 2)
        return np.vstack([a, b, *np.where(np.eye(space.size, dtype=bool)[:, None], b, a)])

    def indices(values: Floats) -> Floats:
        f = values.reshape(len(values), -1, _SOBOL_POINTS).swapaxes(0, 1)
        f = f - f.mean(axis=(0, 2), keepdims=True)
        # SciPy cannot take a single function of a single input, so each is given twice.
        f = np.tile(f, (1, 2, 1))
        found = sobol_indices(func={"f_A": f[0], "f_B": f[1], "f_AB": f[2:]}, n=_SOBOL_POINTS)
        return np.hstack([found.first_order.reshape(-1, space.size), found.total_order.reshape(-1, space.size)])[
            : len(values)
        ]

    columns: dict[str, Floats] = {}
    for name, draws in zip(
        ["first_order", "total"], np.hsplit(_draws(emulator, space, points, indices, rng), 2), strict=True
    ):
        summary = _summary(draws, level)
        columns |= {name: summary["mean"], f"{name}_lower": summary["lower"], f"{name}_upper": summary["upper"]}
    return pd.DataFrame(columns, pd.Index(space.schema.names, name="factor")).clip(0, 1)


def _draws(
    emulator: Emulator,
    space: Space,
    points: Callable[[], Floats],
    quantity: Callable[[Floats], Floats],
    rng: np.random.Generator,
) -> Floats:
    """A quantity of many functions from the posterior, given their values at a random set of `points()`.

    The functions share one set, so they share its error. That is measured on one smooth surface, with many other
    sets, and taken away. What is left of it widens the draws.
    """
    if space.combinations is not None:
        raise InputError(
            "Effects average over every level combination, and this model defines only those that were run. "
            "Use structure='product' or 'additive', with normalize=False."
        )

    def located() -> list[Located]:
        return locate_blocks(emulator.design, space.points(points()))

    def reference(blocks: list[Located]) -> Floats:
        return quantity(mean_surface(emulator.process(0), blocks)[None])[0]

    with one_thread():
        shared, chosen = located(), np.resize(emulator.spread(_PAIRS), _PAIRS)
        draws = np.vstack([quantity(mirrored_surfaces(emulator.process(int(k)), shared, rng)) for k in chosen])
        others = np.array([reference(located()) for _ in range(_SCRAMBLES)])
        left = np.outer(rng.standard_normal(_PAIRS), others.std(axis=0) / np.sqrt(_SCRAMBLES))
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
