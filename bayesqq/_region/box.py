"""The settings of a region, as the image of a unit cube with an axis for each input and factor.

A point of the cube always gives a setting that has its steps, and is empty where it should be. `excess` says whether
it also keeps the rules.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from scipy.stats import qmc

from bayesqq._errors import InputError, listed
from bayesqq._region.axes import Axis, pick
from bayesqq._region.rules import Rule
from bayesqq._region.ties import Ties
from bayesqq._table import Points, Schema, find_repeats
from bayesqq._types import Flags, Floats, Ints

_MOVES, _MOST_MOVES = 30, 600  # of a walk: for each axis that moves, and in all
_FINEST = 3  # decades, down to which a move's length goes
_SEEKERS = 512


class EmptyRegion(InputError):
    """No setting keeps the rules."""


@dataclass(frozen=True)
class Box:
    schema: Schema
    axes: list[Axis]
    levels: list[Ints]  # of each of the table's factors
    rules: list[Rule]
    combinations: Ints | None = None  # the only ones of the levels, if there are not all
    response: int = 0
    pinned: tuple[int, ...] = ()  # axes that a walk does not move, and that no equality is solved for

    @property
    def size(self) -> int:
        return len(self.axes) + len(self.levels)

    @cached_property
    def ties(self) -> Ties:
        return Ties(self.rules, self.axes, self.pinned)

    def pinning(self, *axes: int) -> Self:
        return replace(self, pinned=axes)

    def values(self, axis: int, unit: Floats) -> np.ndarray:
        """An input's values in the user's units, or a factor's codes."""
        return self.axes[axis].values(unit) if axis < len(self.axes) else pick(self.levels[axis - len(self.axes)], unit)

    def points(self, unit: Floats, response: int | None = None) -> Points:
        return self.encoded(*self._settings(unit, response))

    def encoded(self, values: Floats, z: Ints) -> Points:
        x = np.empty(values.shape)
        for k, column in enumerate(self.schema.inputs):
            x[:, k] = column.to_unit(values[:, k])
        return self.schema.settled(Points(x, z))

    def table(self, unit: Floats) -> pd.DataFrame:
        values, z = self._settings(unit)
        inputs = {axis.column.name: axis.typed(np.nan_to_num(x)) for axis, x in zip(self.axes, values.T, strict=True)}
        factors = {
            factor.name: factor.decode(codes) for factor, codes in zip(self.schema.own_factors, z.T, strict=False)
        }
        return self.schema.blanked(pd.DataFrame(inputs | factors), z)

    def cube(self, points: Points) -> Floats:
        """The inverse of `points`, at the nearest values that the axes have."""
        columns = [axis.places(axis.column.from_unit(x)) for axis, x in zip(self.axes, points.x.T, strict=True)]
        z = points.z[:, : len(self.levels)]
        columns += [(np.searchsorted(codes, z[:, j]) + 0.5) / len(codes) for j, codes in enumerate(self.levels)]
        if self.combinations is not None:
            columns[-1] = ((z[:, None] == self.combinations).all(axis=2).argmax(axis=1) + 0.5) / len(self.combinations)
        return np.transpose(columns).clip(0, 1)

    def repaired(self, points: Points) -> tuple[Points, Flags]:
        """With the equalities solved, and whether each then keeps the rules."""
        if not self.rules:
            return points, np.full(len(points), True)
        values = self.ties.solved(self.schema.values(points))
        return self.encoded(values, points.z), self.ties.excess(values) == 0

    def middle(self) -> Floats:
        """Each input's value in the middle of the region."""
        unit, free = np.full((1, self.size), 0.5), self.pinning()
        if self.rules:
            sample = free.cube(free.points(free.sample(_SEEKERS * 4, np.random.default_rng(0))))[:, self.ties.inputs]
            unit[0, self.ties.inputs] = sample[np.square(sample - sample.mean(axis=0)).sum(axis=1).argmin()]
        return np.array([axis.values(place) for axis, place in zip(self.axes, unit[0], strict=False)], dtype=float)

    def excess(self, unit: Floats) -> Floats:
        """By how much each setting breaks the rules."""
        return self.ties.excess(self._settings(unit)[0]) if self.rules else np.zeros(len(unit))

    def distinct(self, unit: Floats) -> Floats:
        """The first point of the cube for each setting."""
        return unit[np.sort(find_repeats(self.points(unit)).first_run)]

    def every_setting(self, most: int) -> Floats | None:
        """A point of the cube for each setting that keeps the rules, if the box has at most so many."""
        sizes = [len(codes) for codes in self.levels]
        if self.combinations is not None:
            sizes = [1] * (len(sizes) - 1) + [len(self.combinations)]
        if math.prod([*sizes, *(axis.count for axis in self.axes)]) > most:
            return None
        places = [axis.every() for axis in self.axes] + [(np.arange(size) + 0.5) / size for size in sizes]
        unit = np.array(list(itertools.product(*places)))
        if not (is_kept := self.excess(unit) == 0).any():
            raise self._emptiness()
        return unit[is_kept]

    def sample(self, count: int, rng: np.random.Generator, copies: int = 1) -> Floats:
        """Evenly spread points of the cube that keep the rules, or several side by side. `count` is a power of two."""
        unit = qmc.Sobol(self.size * copies, rng=rng).random(count)
        if not self.rules:
            return unit
        unit = unit.reshape(-1, self.size)
        if len(broken := np.flatnonzero(self.excess(unit) > 0)):
            seekers = rng.random((max(_SEEKERS - len(broken), 0), self.size))
            found = np.vstack([self.walked(np.vstack([unit[broken], seekers]), rng), unit])
            if not (is_kept := self.excess(found) == 0).any():
                raise self._emptiness()
            spare = rng.choice(np.flatnonzero(is_kept), len(broken))
            chosen = np.where(is_kept[: len(broken)], np.arange(len(broken)), spare)
            unit[broken[:, None], self._bound] = found[chosen][:, self._bound]
        return unit.reshape(count, -1)

    def walked(self, unit: Floats, rng: np.random.Generator) -> Floats:
        """After random moves, none of which adds to the excess. So each point goes toward the settings that keep the
        rules, and then wanders uniformly among them.
        """
        moving = [axis for axis in self._bound if axis not in self.pinned]
        unit, excess, rows = unit.copy(), self.excess(unit), np.arange(len(unit))
        for _ in range(min(_MOVES * len(moving), _MOST_MOVES)):
            trial, length = unit.copy(), 10 ** (-_FINEST * rng.random(len(unit)) ** 3)
            for axes in rng.choice(moving, (2, len(unit))):
                trial[rows, axes] += length * rng.standard_normal(len(unit)) / 2
            trial[:, moving] = 1 - np.abs(1 - trial[:, moving] % 2)  # reflected at the walls
            is_taken = (new := self.excess(trial)) <= excess
            unit[is_taken], excess[is_taken] = trial[is_taken], new[is_taken]
        return unit

    @cached_property
    def together(self) -> Flags:
        """Whether each two axes are one, or are joined by a chain of rules."""
        links = np.eye(self.size, dtype=bool)
        for axes in (self._governing(rule.inputs) for rule in self.rules):
            links[np.ix_(axes, axes)] = True
        group = connected_components(links)[1] if self.rules else np.arange(self.size)
        return np.asarray(group[:, None] == group)

    @cached_property
    def _bound(self) -> list[int]:
        return self._governing(self.ties.inputs)

    def _governing(self, inputs: list[int]) -> list[int]:
        """The axes on which the values of some inputs depend, before any equality is solved."""
        axes, names = set(inputs), self.schema.names
        for each in reversed(self.schema.conditions):
            if names.index(each.column) in axes:
                axes |= {len(self.axes) + j if self.combinations is None else self.size - 1 for j in each.codes}
        return sorted(axes)

    def _settings(self, unit: Floats, response: int | None = None) -> tuple[Floats, Ints]:
        values, count = np.empty((len(unit), len(self.axes))), len(self.levels)
        z = np.full((len(unit), len(self.schema.factors)), self.response if response is None else response)
        for k, axis in enumerate(self.axes):
            values[:, k] = axis.values(unit[:, k])
        for j, codes in enumerate(self.levels):
            z[:, j] = pick(codes, unit[:, len(self.axes) + j])
        if self.combinations is not None:
            z[:, :count] = pick(self.combinations, unit[:, -1])
        if self.schema.conditions:
            values[self.schema.idle_inputs(z)] = np.nan
        return self.ties.solved(values), z

    def _emptiness(self) -> InputError:
        """It names some rules that conflict, from which none can be left out."""
        rng, rules = np.random.default_rng(0), self.rules
        for text in dict.fromkeys(rule.text for rule in self.rules):
            fewer = replace(self, rules=[rule for rule in rules if rule.text != text])
            if fewer.excess(fewer.walked(rng.random((_SEEKERS, self.size)), rng)).min() > 0:
                rules = fewer.rules
        axes = [self.axes[k] for k in replace(self, rules=rules).ties.inputs]
        ranges = [f"{x.column.name!r} from {x.lower:g} to {x.upper:g}{' in steps' * x.has_steps}" for x in axes]
        texts = list(dict.fromkeys(repr(rule.text) for rule in rules))
        return EmptyRegion(
            f"The region is empty: no setting keeps the rule{'s' * (len(texts) > 1)} {' and '.join(texts)}, with "
            f"{listed(ranges)}. Loosen a rule, or widen a range."
        )
