"""A setting as people read and type it: in few digits, and still inside the region."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from bayesqq._decisions.space import Space
from bayesqq._errors import InputError, digits, listed
from bayesqq._model.nearness import evenly
from bayesqq._model.problem import Problem
from bayesqq._region.axes import Axis, Listed
from bayesqq._region.ties import Ties
from bayesqq._table import Points
from bayesqq._types import Flags, Floats

_STOPS = 250  # the most that a slider has, apart from its ends
_DIGITS = 13  # of an input that is solved for, which hide the errors of arithmetic


@dataclass(frozen=True)
class Controls:
    """A setting is a row of each input's value and each factor's code. A column keeps its value where it is idle."""

    space: Space
    commonest: Sequence[int]  # the level combination that was run most

    @classmethod
    def of(cls, problem: Problem, *, with_unrun: bool = False) -> "Controls":
        space = Space.of(problem, None, integer=None, with_unrun=with_unrun)
        combinations, counts = np.unique(problem.points.z[:, : len(space.levels)], axis=0, return_counts=True)
        return cls(space, combinations[counts.argmax()])

    @cached_property
    def start(self) -> Floats:
        return self._rounded(np.array([*self.space.middle(), *self.commonest]))

    @cached_property
    def stops(self) -> list[Floats]:
        """Of each input's slider."""
        return list(map(_round_values, self.space.axes))

    def levels(self, column: int) -> dict[int, Any]:
        """By code. An input has none."""
        if (j := column - len(self.space.axes)) < 0:
            return {}
        return {int(code): self.space.schema.factors[j].levels[code] for code in self.space.levels[j]}

    def read(self, texts: Mapping[str, str], moved: Sequence[int]) -> tuple[Floats, list[str]]:
        """The nearest setting to what was typed or linked to, and a note on each text that could not be kept."""
        names, asked = self.space.schema.names, self.start.copy()
        given = [k for k, name in enumerate(names) if name in texts]
        asked[given] = [self._value(k, texts[names[k]]) for k in given]
        allowed = asked.copy()
        for k, axis in enumerate(self.space.axes):
            allowed[k] = axis.nearest(asked[k])
        setting = self.balanced(allowed[None], moved or given)[0]
        changed = [k for k in given if setting[k] != asked[k] and (allowed[k] != asked[k] or k in (moved[:1] or given))]
        return setting, [f"This fit has no column {name!r}." for name in texts if name not in names] + [
            f"{names[k]} cannot be {texts[names[k]]}, so it is {_number(setting[k])}, the nearest that can be run."
            for k in changed
        ]

    def near(self, values: Mapping[Any, Any]) -> Floats:
        """A setting in few digits, from the values and levels of one that keeps to the region."""
        return self._rounded(self.read({name: str(x) for name, x in values.items() if pd.notna(x)}, ())[0])

    def values(self, setting: Floats) -> dict[str, Any]:
        """Each column's value or level."""
        names = self.space.schema.names
        return {names[k]: self.levels(k).get(int(x)) if self.levels(k) else _number(x) for k, x in enumerate(setting)}

    def balanced(self, settings: Floats, moved: Sequence[int]) -> Floats:
        """With the equalities met. `moved` has the columns that were set, the latest first.

        The input that was left alone for longest makes up the difference as far as it can, and then the next. The
        latest gives way only if all the others together cannot.
        """
        if not (count := len(self.space.ties.solved_for)):
            return settings
        axes, given = self.space.axes, self._applying(settings)
        order = list(dict.fromkeys([*moved, *sorted(self.space.ties.inputs, key=lambda k: not axes[k].has_steps)]))
        values, turns = given, [k for k in order[bool(moved) :][::-1] if k in self.space.ties.inputs]
        for free in [*(turns[place : place + count] for place in range(len(turns))), moved[:1]]:
            values = self._solving_for(frozenset(free)).solved(values)
        spans = np.array([max(abs(axis.lower), abs(axis.upper), 1e-300) for axis in axes])
        for k, decimals in enumerate(_DIGITS - np.ceil(np.log10(spans)).astype(int)):
            values[:, k] = axes[k].nearest(values[:, k].round(decimals))
        is_moved = np.abs(values - given) > 10.0 ** (1 - _DIGITS) * spans
        return np.column_stack([np.where(is_moved, values, settings[:, : len(axes)]), settings[:, len(axes) :]])

    def broken(self, setting: Floats) -> list[str]:
        """The rules that it breaks."""
        values, ties = self._applying(setting[None]), self.space.ties
        sizes = ties.sizes if ties.rules else []
        return list(dict.fromkeys(x.text for x, size in zip(ties.rules, sizes, strict=True) if x.excess(values, size)))

    def keep_rules(self, settings: Floats) -> Flags:
        return np.asarray(self.space.ties.excess(self._applying(settings)) == 0)

    def are_defined(self, settings: Floats) -> Flags:
        """Whether the model has each one's level combination."""
        if (allowed := self.space.combinations) is None:
            return np.full(len(settings), True)
        return np.asarray((self.points(settings).z[:, None, : allowed.shape[1]] == allowed).all(axis=2).any(axis=1))

    def idle(self, setting: Floats) -> list[str]:
        """The columns that do not apply at its levels."""
        return [name for name, flags in self.space.schema.idle(self.points(setting[None]).z).items() if flags.any()]

    def points(self, settings: Floats) -> Points:
        """Of the first response."""
        count, z = len(self.space.axes), np.zeros((len(settings), len(self.space.schema.factors)), dtype=int)
        z[:, : len(self.space.levels)] = settings[:, count:]
        return self.space.encoded(settings[:, :count], z)

    def _rounded(self, setting: Floats) -> Floats:
        """To as few digits as keep the rules. In an equality, the input with most room makes up the difference."""
        axes = self.space.axes
        room = [0 if x.has_steps else min(at - x.lower, x.upper - at) for x, at in zip(axes, setting, strict=False)]
        for least in range(4, _DIGITS):
            trial = np.array(
                [*(_short(x, at, least) for x, at in zip(axes, setting, strict=False)), *setting[len(axes) :]]
            )
            if self.keep_rules(trial := self.balanced(trial[None], np.argsort(room).tolist())).all():
                return np.asarray(trial[0])
        return setting

    def _applying(self, settings: Floats) -> Floats:
        """The inputs, with NaN where they do not apply."""
        idle = self.space.schema.idle_inputs(self.points(settings).z)
        return np.where(idle, np.nan, settings[:, : len(self.space.axes)])

    def _solving_for(self, free: frozenset[int]) -> Ties:
        if free not in self._solvers:
            pinned = (k for k in range(len(self.space.axes)) if k not in free)
            self._solvers[free] = self.space.pinning(*pinned).ties
        return self._solvers[free]

    @cached_property
    def _solvers(self) -> dict[frozenset[int], Ties]:
        return {}

    def _value(self, column: int, text: str) -> float:
        name, codes = self.space.schema.names[column], {str(x): code for code, x in self.levels(column).items()}
        if codes:
            if text not in codes:
                raise InputError(f"{name} has no level {text!r}. Choose one of {listed(codes)}.")
            return codes[text]
        with suppress(ValueError):
            if np.isfinite(value := float(text)):
                return value
        raise InputError(f"{name} needs a number such as {_number(self.start[column])}, not {text!r}.")


def _number(value: Any) -> float:
    """Its text is the shortest that reads back as this very number."""
    return int(value) if float(value).is_integer() and abs(value) < 1e15 else float(value)


def _short(axis: Axis, value: float, least: int) -> float:
    """A value of the axis, rounded to another if there is one."""
    count = digits(value, axis.upper - axis.lower, least)
    ways = (Context(count, way) for way in (ROUND_HALF_EVEN, ROUND_FLOOR, ROUND_CEILING))
    options = np.array([float(way.create_decimal(float(value))) for way in ways])
    return float(next(iter(options[axis.nearest(options) == options]), value))


def _round_values(axis: Axis) -> Floats:
    """Round numbers all along it, and its ends."""
    if isinstance(axis, Listed):
        values = evenly(axis.steps, _STOPS)
    elif axis.column.log and axis.upper > 10 * axis.lower:
        values = np.array([float(f"{x:.2g}") for x in np.geomspace(axis.lower, axis.upper, _STOPS)])
    else:
        ticks = MaxNLocator(_STOPS, steps=[1, 2, 5, 10]).tick_values(axis.lower, axis.upper)
        decimals = 1 - int(np.floor(np.log10(ticks[1] - ticks[0])))
        values = np.array([round(float(x), decimals) for x in ticks])
    return np.unique(axis.nearest(np.array([axis.lower, *values, axis.upper], dtype=float)))
