"""One column's cells, and how one of them stands among those of the runs."""

import re
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesqq._table.files.numbers import is_quantity, parse_number, split_unit
from bayesqq._table.files.spelling import folded, is_missing
from bayesqq._types import Flags, Floats

Statistic = Callable[[Floats], Any]
_SAMPLED_ROWS = 200


def may_hold_text(column: pd.Series) -> bool:
    """A categorical column holds levels instead."""
    return column.dtype.kind in "OU" and not isinstance(column.dtype, pd.CategoricalDtype)


class Column:
    """Cells of any type, as codes for their distinct values. Each value is read only once."""

    def __init__(self, cells: pd.Series, levels: set[str]) -> None:
        self._cells, self._levels = cells, levels
        self.may_hold_text = may_hold_text(cells)
        self._numbers: dict[str, Floats] = {}

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, list[object]]:
        try:
            codes, values = pd.factorize(self._cells)
        except TypeError:  # cells such as lists
            codes, values = pd.factorize(self._cells.map(str))
        return codes, [*values.tolist(), ""]

    @cached_property
    def is_numeric(self) -> bool:
        if not self.may_hold_text:
            return self._cells.dtype.kind in "iuf" and bool(self.filled.any())
        sample = self._cells[self.filled].iloc[:_SAMPLED_ROWS].tolist()
        return 2 * sum(map(is_quantity, sample)) > len(sample) > 1

    @cached_property
    def filled(self) -> Flags:
        if not self.may_hold_text:
            return self._cells.notna().to_numpy()
        codes, values = self._distinct
        return np.array([not isinstance(value, str) or value != "" for value in values])[codes]

    def cell(self, row: int) -> object:
        codes, values = self._distinct
        return values[codes[row]]

    def same_as(self, row: int) -> Flags:
        return np.asarray(self._distinct[0] == self._distinct[0][row])

    def has_number(self, row: int) -> bool:
        return self.is_numeric and is_quantity(self.cell(row))

    def has_words(self, row: int) -> bool:
        cell = self.cell(row)
        if not (self.may_hold_text and isinstance(cell, str) and cell) or folded(cell) in self._levels:
            return False
        return not (self.is_numeric and (is_quantity(cell) or (is_missing(cell) and " " not in cell)))

    def labels(self, words: re.Pattern[str]) -> Iterator[Flags]:
        """The rows of each value that has one of the `words`."""
        codes, values = self._distinct if self.may_hold_text else (None, [])
        for code, text in enumerate(folded(value) if isinstance(value, str) else "" for value in values):
            if words.search(text) and text not in self._levels:
                yield np.asarray(codes == code)

    def level_in(self, text: str, runs: Flags) -> Flags | None:
        """The runs of the longest repeated level that `text` names, as "cu average" names Cu."""
        named = [level for level in self._repeated if re.search(rf"(?<![a-z\d]){re.escape(level)}(?![a-z\d])", text)]
        groups = (runs & np.isin(self._distinct[0], self._repeated[level]) for level in sorted(named, key=len)[::-1])
        return next((group for group in groups if group.any()), None)

    @cached_property
    def _repeated(self) -> dict[str, list[int]]:
        """The codes of each level that several rows have."""
        levels: dict[str, list[int]] = {}
        if not self.is_numeric:
            codes, values = self._distinct
            for code in np.flatnonzero(np.bincount(codes[self.filled]) > 1).tolist():
                levels.setdefault(folded(str(values[code])), []).append(code)
        return levels

    def is_odd(self, row: int, runs: Flags) -> bool:
        """A gap in a full column, words among numbers, or a new word among repeated ones."""
        if not self.filled[row]:
            return bool(self.filled[runs].all())
        if not self.has_words(row) or self.same_as(row)[runs].any():
            return False
        return self.is_numeric or 2 * len(np.unique(self._distinct[0][runs])) <= runs.sum()

    def is_far_out(self, row: int, runs: Flags) -> bool:
        sizes = np.nan_to_num(np.abs(self.numbers(".")))
        return self.has_number(row) and bool(sizes[row] > 2 * sizes[runs].max())

    def numbers(self, decimal: str) -> Floats:
        if decimal not in self._numbers:
            codes, values = self._distinct
            read = [parse_number(split_unit(v)[0], decimal) if isinstance(v, str) else v for v in values]
            self._numbers[decimal] = np.array([v if isinstance(v, int | float) else np.nan for v in read], float)[codes]
        return self._numbers[decimal]

    def surprise(self, row: int, runs: Flags, statistics: list[Statistic]) -> int | None:
        """How unlike a setting the row's number is, from 0 to 2. None if it is no statistic of the runs."""
        for decimal in ".," if self.may_hold_text else ".":
            numbers = self.numbers(decimal)
            value, values = numbers[row], numbers[runs & np.isfinite(numbers)]
            if len(values) < 2 or not np.isfinite(value):
                continue
            with np.errstate(all="ignore"):
                slack = min(_rounding(value) + 1e-3 * abs(value), 0.1 * values.std()) + 1e-12 * abs(value)
                if any(abs(statistic(values) - value) <= slack for statistic in statistics):
                    if abs(value) > 2 * np.abs(values).max():
                        return 2
                    return int(value not in values and abs(values.min() + values.max() - 2 * value) > slack)
        return None


def _rounding(value: float) -> float:
    """Half a unit of the last digit."""
    return 0.5 * 10.0 ** min(int(Decimal(repr(float(value))).normalize().as_tuple().exponent), 0)
