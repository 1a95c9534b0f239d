"""Main effects and two-factor interactions (Qian 2008, section 5.5).

An average at a value is over the settings of the region that have it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, vstack
from scipy.spatial import KDTree

from bayesqq import _checks as checks
from bayesqq._decisions.averages import drawn, require_every_combination, summary
from bayesqq._decisions.space import Space
from bayesqq._errors import InputError
from bayesqq._predict import Emulator
from bayesqq._types import Flags, Floats

_AVERAGED_POINTS = {1: 64, 2: 32}  # in one set, for a main effect and for an interaction
_SAMPLE = 8192  # settings that show the shape of a region
_TRIALS, _SPARE = 8, 4  # times as many settings as one set takes at each value: tried, and found by a walk


def effect_table(
    emulator: Emulator, space: Space, names: Sequence[str], level: float, rng: np.random.Generator, effort: float = 1
) -> pd.DataFrame:
    """The main effect of one name, the interaction of two, or with none every main effect. Less `effort` is rougher.

    It is empty at values that the region does not have.
    """
    every = space.schema.names
    axes = [every.index(checks.choice("A factor of effects", str(name), every)) for name in names]
    if len(set(axes)) < len(axes) or len(axes) > 2:
        raise InputError("effects takes one factor for its main effect, or two different ones for their interaction.")
    if not axes:
        tables = [effect_table(emulator, space, [name], level, rng) for name in space.varying]
        tables = [table.set_axis(table.index.astype(object)) for table in tables]
        return pd.concat(tables, keys=space.varying, names=["factor", "value"])
    require_every_combination(space)
    for axis in axes:
        space = space.where_applying(every[axis])
    count = _AVERAGED_POINTS[len(axes)] // (1 if effort == 1 else 2) if space.size > len(axes) else 1
    sample = space.cube(space.points(space.sample(_SAMPLE, rng))) if space.rules else None
    nodes, weights = zip(*(space.grid(axis, sample) for axis in axes), strict=True)
    labels = [_labels(space, axis, places) for axis, places in zip(axes, nodes, strict=True)]
    settings = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    space = space.pinning(*axes)
    if sample is None:
        weight, points = reduce(np.outer, weights).ravel(), _anywhere(space, settings, count, rng)
    else:
        weight, points = _within_rules(space, sample, settings, count, rng)
    is_held = weight > 0
    centring = _centring([len(each) for each in nodes], is_held, weight[is_held])

    def effect(values: Floats, _: Floats) -> Floats:
        return centring(values.reshape(len(values), -1, count).mean(axis=-1))

    index = labels[0] if len(axes) == 1 else pd.MultiIndex.from_product(labels)
    table = pd.DataFrame(summary(drawn(emulator, space, points, effect, rng, effort), level), np.flatnonzero(is_held))
    return table.reindex(range(len(index))).set_axis(index)


def _anywhere(space: Space, settings: Floats, count: int, rng: np.random.Generator) -> Callable[[], Floats]:
    """What gives so many points at each of the pinned axes' settings."""

    def points() -> Floats:
        unit = np.tile(space.sample(count, rng), (len(settings), 1))
        unit[:, space.pinned] = np.repeat(settings, count, axis=0)
        return unit

    return points


def _within_rules(
    space: Space, sample: Floats, settings: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, Callable[[], Floats]]:
    """Each setting's share of the region, and as `_anywhere` for those that have one.

    Evenly spread points that keep the rules come first. Where they are few, those of a walk make up the number.
    """
    places, size = sample[:, space.pinned], _SPARE * count
    unit = sample[KDTree(places).query(settings, size)[1].ravel()]
    unit[:, space.pinned] = np.repeat(settings, size, axis=0)
    unit = space.walked(unit, rng)
    kept = [np.flatnonzero(each) + k * size for k, each in enumerate(space.excess(unit).reshape(-1, size) == 0)]
    shares = np.bincount(KDTree(settings).query(places)[1], minlength=len(settings)) + 0.5
    if not any(map(len, kept)):
        raise InputError("The rules leave these two inputs no freedom, so they have no interaction. Ask for one.")

    is_held = np.array([len(rows) > 0 for rows in kept])
    trials = _anywhere(replace(space, rules=[]), settings[is_held], _TRIALS * count, rng)

    def points() -> Floats:
        even = trials().reshape(is_held.sum(), -1, space.size)
        keeps = (space.excess(even.reshape(-1, space.size)) == 0).reshape(even.shape[:2])
        spare = (unit[np.resize(rng.permutation(rows), count)] for rows in kept if len(rows))
        return np.vstack([np.vstack([a[flags], b])[:count] for a, flags, b in zip(even, keeps, spare, strict=True)])

    return shares * is_held, points


def _centring(sizes: list[int], is_held: Flags, weight: Floats) -> Callable[[Floats], Floats]:
    """What takes from each row a weighted fit of a constant, or for two axes of their main effects."""
    cells = np.indices(sizes).reshape(len(sizes), -1)[:, is_held] * (len(sizes) > 1)
    terms = vstack([csr_array((np.ones(len(cell)), (cell, np.arange(len(cell))))) for cell in cells])
    inverse = np.linalg.pinv((terms * weight @ terms.T).toarray(), rtol=1e-12, hermitian=True)
    return lambda rows: rows - (rows * weight) @ terms.T @ inverse @ terms


def _labels(space: Space, axis: int, nodes: Floats) -> pd.Index:
    values, j = space.values(axis, nodes), axis - len(space.axes)
    return pd.Index(
        np.asarray(space.schema.factors[j].decode(values)) if j >= 0 else values, name=space.schema.names[axis]
    )
