"""Main effects, two-factor interactions (Qian 2008, section 5.5) and Sobol indices.

Inputs are uniform within their bounds, and levels equally likely. Each quantity is computed for many functions
drawn from the posterior, each averaged over points of its own. So an interval holds that averaging's error too.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.integrate import simpson

from bayesqq import _checks as checks
from bayesqq._analysis.space import Space
from bayesqq._errors import InputError
from bayesqq._parallel import one_thread
from bayesqq._predict import Emulator
from bayesqq._predict.surfaces import mirrored_surfaces
from bayesqq._types import Floats

_PAIRS = 100  # of functions
_GRID = 21
_AVERAGED_POINTS = {1: 128, 2: 32}  # for a main effect, and for an interaction
_SOBOL_POINTS = 1024
Surface = Callable[[Floats], Floats]  # from points of the unit cube to two functions' values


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

    def effect(surface: Surface) -> Floats:
        unit = np.tile(space.sample(count, rng), (len(settings), 1))
        unit[:, axes] = np.repeat(settings, count, axis=0)
        values = surface(unit).reshape(2, *map(len, nodes), count).mean(axis=-1)
        for k, weight in enumerate(weights, 1):
            values = values - np.average(values, axis=k, weights=weight, keepdims=True)
        return values.reshape(2, -1)

    index = labels[0] if len(axes) == 1 else pd.MultiIndex.from_product(labels)
    return pd.DataFrame(_summary(_draws(emulator, space, effect, rng), level), index)


def sobol_table(emulator: Emulator, space: Space, level: float, rng: np.random.Generator) -> pd.DataFrame:
    from scipy.stats import sobol_indices

    def indices(surface: Surface) -> Floats:
        a, b = np.hsplit(space.sample(_SOBOL_POINTS, rng, copies=2), 2)
        mixed = np.where(np.eye(space.size, dtype=bool)[:, None], b, a)
        values = surface(np.vstack([a, b, *mixed])).reshape(2, -1, _SOBOL_POINTS).swapaxes(0, 1)
        found = sobol_indices(func={"f_A": values[0], "f_B": values[1], "f_AB": values[2:]}, n=_SOBOL_POINTS)
        return np.hstack([found.first_order.reshape(2, -1), found.total_order.reshape(2, -1)])

    columns = {}
    for name, draws in zip(["first_order", "total"], np.hsplit(_draws(emulator, space, indices, rng), 2), strict=True):
        summary = _summary(draws, level)
        columns |= {name: summary["mean"], f"{name}_lower": summary["lower"], f"{name}_upper": summary["upper"]}
    return pd.DataFrame(columns, pd.Index(space.schema.names, name="factor")).clip(0, 1)


def _draws(emulator: Emulator, space: Space, quantity: Callable[[Surface], Floats], rng: np.random.Generator) -> Floats:
    if space.combinations is not None:
        raise InputError(
            "Effects average over every level combination, and this model defines only those that were run. "
            "Use structure='product' or 'additive', with normalize=False."
        )

    def of_draw(draw: int) -> Floats:
        return quantity(lambda unit: mirrored_surfaces(emulator.process(draw), space.points(unit), rng))

    with one_thread():
        return np.vstack([of_draw(int(draw)) for draw in np.resize(emulator.spread(_PAIRS), _PAIRS)])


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
