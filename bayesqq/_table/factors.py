"""A factor's levels, and the many ways in which one level gets written."""

import difflib
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesqq._errors import InputError, listed, warn
from bayesqq._plain import Plain
from bayesqq._table.files.numbers import parse_number
from bayesqq._table.files.read import check_formulas, row_name
from bayesqq._table.files.spelling import folded, tidy
from bayesqq._types import Flags, Ints

Level = str | int | float | bool


@dataclass(frozen=True)
class Factor(Plain):
    name: str
    levels: tuple[Level, ...]
    ordered: bool = False

    @classmethod
    def of(cls, name: str, column: pd.Series, order: Any = None) -> "Factor":
        """Spellings of one level are merged, unless the column is categorical or `order` lists several of them."""
        given = {_spelling(level) for level in map(_as_level, order if np.iterable(order) else ()) if level is not None}
        apart = {key for key, count in Counter(key for key, _ in given).items() if count > 1}
        is_declared = isinstance(column.dtype, pd.CategoricalDtype)
        codes, cells = distinct_cells(column)
        spellings: dict[object, list[Level]] = defaultdict(list)
        for k in range(len(cells)) if is_declared else np.argsort(-np.bincount(codes), kind="stable"):
            if (cell := cells[k]) is not None:
                spellings[_spelling(cell) if _key(cell) in apart else _key(cell)].append(cell)
        alike = [" and ".join(map(repr, group)) for group in spellings.values() if len(group) > 1]
        if is_declared:
            if alike:
                warn(f"Column {name!r} is categorical, so these stay separate levels: {listed(alike)}.")
            return cls(name, tuple(cell for cell in cells if cell is not None), bool(column.cat.ordered))
        if alike:
            warn(
                f"Column {name!r}: merged the levels {listed(alike)}. To keep them apart, list each spelling in "
                "`order` (--order), make the column categorical, or rename them."
            )
        levels = [tidy(level) if isinstance(level, str) else level for level, *_ in spellings.values()]
        return cls(name, tuple(sorted(levels, key=_natural_order)))

    def in_order(self, order: Any, column: pd.Series) -> "Factor":
        """With the levels in `order`, which has every level of the column and may add others."""
        option = f"order[{self.name!r}]"
        if not np.iterable(order) or isinstance(order, str | Mapping | Set):
            raise InputError(f"{option} must be a list of the levels, from first to last, not {order!r}.")
        given = [_as_level(level) for level in order]
        levels = [
            self.levels[matches[0]] if len(matches := self._matches(level)) == 1 else level
            for level in given
            if level is not None
        ]
        if len(set(levels)) < len(given):
            raise InputError(f"{option} has a level that is empty or repeated: {given}. Name each level once.")
        run = dict.fromkeys(self.levels[self.code(level)] for level in column.unique())
        if absent := [level for level in run if level not in levels]:
            raise InputError(f"{option} lacks {listed(map(repr, absent))}, which the table has. List every level.")
        return Factor(self.name, tuple(levels), ordered=True)

    def code(self, value: Any, where: str = "") -> int:
        level = _as_level(value)
        if level is None:
            raise InputError(f"Column {self.name!r}{where}: the level is missing. Fill it in, or drop the row.")
        if len(matches := self._matches(level)) == 1:
            return matches[0]
        raise InputError(
            f"Column {self.name!r}{where}: {level!r} is not a known level. Did you mean {self._nearest(level)!r}? "
            f"The levels are {listed(map(repr, self.levels), 20)}. To predict one that was never run, declare it "
            "in `order`, or among the categories of the training column."
        )

    def known_codes(self, levels: Iterable[Level]) -> tuple[int, ...]:
        """Of those that it has."""
        return tuple(matches[0] for matches in map(self._matches, levels) if matches)

    def extended(self, values: Iterable[Any]) -> "Factor":
        """With those of `values` that are no spelling of its levels, after them."""
        known = set(map(_key, self.levels))
        new = {_key(level): level for level in map(_as_level, values) if level is not None and _key(level) not in known}
        return replace(self, levels=(*self.levels, *new.values()))

    def encode(self, table: pd.DataFrame, column: Any) -> Ints:
        check_formulas(table, column)
        codes, cells = distinct_cells(table[column])
        lookup = np.zeros(len(cells), dtype=int)
        for k, first in zip(*np.unique(codes, return_index=True), strict=True):
            lookup[k] = self.code(cells[k], f", {row_name(table, first)}")
        return lookup[codes]

    def decode(self, codes: Ints) -> pd.Categorical:
        is_mixed = len(set(map(type, self.levels))) > 1
        return pd.Categorical.from_codes(codes, pd.Index(self.levels, dtype=object if is_mixed else None), self.ordered)

    @cached_property
    def _codes(self) -> dict[tuple[type, Level | None], int]:
        return {(type(level), level): k for k, level in enumerate(self.levels)}

    def _matches(self, level: Level) -> list[int]:
        """The codes of the levels that it may stand for, by the closest kind of likeness that any has."""
        if (type(level), level) in self._codes:
            return [self._codes[type(level), level]]
        alike = [k for k, known in enumerate(self.levels) if _key(known) == _key(level) or known == level]
        return [k for k in alike if _spelling(self.levels[k]) == _spelling(level)] or alike

    def _nearest(self, level: Level) -> Level:
        def distance(known: Level) -> float:
            a, b = _key(known), _key(level)
            return (
                -difflib.SequenceMatcher(None, str(a), str(b)).ratio()
                if isinstance(a, str) or isinstance(b, str)
                else abs(a - b)
            )

        return min(self.levels, key=distance)


def distinct_cells(column: pd.Series) -> tuple[Ints, list[Level | None]]:
    """Each row's place in a list of the column's distinct values. A missing value is None."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, values = column.cat.codes.to_numpy(dtype=int), column.cat.categories
    else:
        codes, values = pd.factorize(column.map(str) if column.dtype == object and _is_unhashable(column) else column)
    cells = [*map(_as_level, values.to_numpy() if values.dtype.kind == "f" else values), None]
    if all(isinstance(cell, float) and cell.is_integer() for cell in cells[:-1]):
        cells = [cell if cell is None else int(cell) for cell in cells]
    return codes % len(cells), cells


def missing_levels(column: pd.Series) -> Flags:
    codes, cells = distinct_cells(column)
    return np.array([cell is None for cell in cells])[codes]


def _is_unhashable(column: pd.Series) -> bool:
    return not all(map(pd.api.types.is_hashable, column))


def _as_level(value: Any) -> Level | None:
    if isinstance(value, np.floating):
        value = float(str(value))  # float32's 0.1 is the level 0.1
    value = value.item() if isinstance(value, np.integer | np.bool_ | np.str_) else value
    if isinstance(value, str):
        return value if tidy(value) else None
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if isinstance(value, int) else None if value is None or value is pd.NA else str(value)


def _key(level: Level) -> str | float:
    """The same for 1, 1.0 and "1", and for text that `folded` makes the same."""
    if isinstance(level, bool):
        return str(level).lower()
    if isinstance(level, str):
        text = folded(level)
        if re.fullmatch(r"[+-]?\d+", text):
            return int(text)
        number = parse_number(text) if re.fullmatch(r"[+-]?\d*\.\d+", text) else None
        return text if number is None else _key(number)
    return level if isinstance(level, int) or level.is_integer() else float(f"{level:.12g}")


def _spelling(level: Level) -> tuple[str | float, str]:
    """Finer than `_key`: only stray spaces are ignored."""
    return _key(level), tidy(str(level))


def _natural_order(level: Level) -> tuple[Any, ...]:
    """Numbers by value, then text, with "A2" before "A10"."""
    key = _key(level)
    if not isinstance(key, str):
        return 0, key
    return 1, [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", key))], key
