"""The profiler's setting: what its controls hold, and how that is kept to the region."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from bayesqq._decisions.space import Space
from bayesqq._errors import InputError, listed, written
from bayesqq._model.nearness import evenly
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

    @cached_property
    def start(self) -> Floats:
        return self.rounded(np.array([*self.space.middle(), *self.commonest]))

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
        names, setting = self.space.schema.names, self.start.copy()
        notes = [f"This fit has no column {name!r}." for name in texts if name not in names]
        for k, name in enumerate(names):
            setting[k] = self._value(k, texts[name]) if name in texts else setting[k]
            if k < len(self.space.axes) and (nearest := self.space.axes[k].nearest(setting[k])) != setting[k]:
                notes.append(
                    f"{name} cannot be {texts[name]}, so it is {_number(nearest)}, the nearest that can be run."
                )
                setting[k] = nearest
        return self.balanced(setting[None], moved)[0], notes

    def of(self, values: Mapping[str, Any]) -> Floats:
        """From the values and levels of a setting that keeps to the region."""
        texts = {name: str(x) for name, x in values.items() if pd.notna(x)}
        return self.rounded(self.read(texts, ())[0])

    def values(self, setting: Floats) -> dict[str, Any]:
        """The inverse of `of`, with every column."""
        names = self.space.schema.names
        return {names[k]: self.levels(k).get(int(x)) if self.levels(k) else _number(x) for k, x in enumerate(setting)}

    def rounded(self, setting: Floats) -> Floats:
        """To as few digits as keep the rules."""
        for least in range(4, _DIGITS):
            trial = setting.copy()
            for k, axis in enumerate(self.space.axes):
                trial[k] = axis.nearest(np.array(float(written(setting[k], axis.upper - axis.lower, least))))
            if self.keep_rules(trial := self.balanced(trial[None], ())).all():
                return np.asarray(trial[0])
        return setting

    def balanced(self, settings: Floats, moved: Sequence[int]) -> Floats:
        """With the equalities met. `moved` has the columns that were set, the latest first, and that one stays.

        The input that was left alone for longest makes up the difference as far as it can, and then the next.
        """
        if not (count := len(self.space.ties.solved_for)):
            return settings
        axes, given = self.space.axes, self._applying(settings)
        order = list(dict.fromkeys([*moved, *sorted(self.space.ties.inputs, key=lambda k: not axes[k].has_steps)]))
        values, turns = given, [k for k in order[bool(moved) :][::-1] if k in self.space.ties.inputs]
        for place in range(len(turns)):
            values = self._solving_for(frozenset(turns[place : place + count])).solved(values)
        spans = np.array([max(abs(axis.lower), abs(axis.upper), 1e-300) for axis in axes])
        for k, digits in enumerate(_DIGITS - np.ceil(np.log10(spans)).astype(int)):
            values[:, k] = axes[k].nearest(values[:, k].round(digits))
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
