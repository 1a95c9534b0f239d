"""Finding a column by its name, and reading one as numbers."""

import difflib
from collections.abc import Hashable
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from bayesqq._errors import InputError, listed
from bayesqq._table import row_name
from bayesqq._table.numbers import decimal_mark, evident_marks, parse_number
from bayesqq._table.spelling import folded, is_missing
from bayesqq._types import Floats

_LARGEST = 1e150  # its square is still finite


def matching_columns(table: pd.DataFrame, name: Hashable) -> list[Hashable]:
    """Those spelled exactly so, or else those that differ only in spaces or letter case."""
    exact = [label for label in table.columns if str(label) == str(name)]
    return exact or [label for label in table.columns if folded(str(label)) == folded(str(name))]


def find_column(table: pd.DataFrame, name: Hashable, role: str) -> Hashable:
    found = matching_columns(table, name)
    if len(found) > 1:
        raise InputError(f"The table has {len(found)} columns named {name!r}. Give each a name of its own.")
    if not found:
        names = [str(label) for label in table.columns]
        nearest = difflib.get_close_matches(str(name), names, n=1)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        raise InputError(
            f"The table has no column {name!r} for the {role}.{hint} It has {listed(map(repr, names), 30)}."
        )
    return found[0]


def numeric_column(table: pd.DataFrame, name: Hashable, role: str, remedy: str = "drop the row") -> Floats:
    """A column in which every value must be a finite number."""
    values = numbers_or_gaps(table, name, role)
    gaps = np.flatnonzero(~np.isfinite(values))
    if len(gaps):
        cell = table[find_column(table, name, role)].iloc[gaps[0]]
        fault = "infinite" if np.isinf(values[gaps[0]]) else "missing"
        shown = f" ({cell!r})" if isinstance(cell, str) and cell else ""
        others = f", as are {len(gaps) - 1:,} more" if len(gaps) > 1 else ""
        raise InputError(
            f"Column {name!r}, {row_name(table, gaps[0])}: the {role} is {fault}{shown}{others}. "
            f"Fill it in, or {remedy}."
        )
    return values


def numbers_or_gaps(table: pd.DataFrame, name: Hashable, role: str) -> Floats:
    """A column of numbers, in which missing values are NaN."""
    column = table[find_column(table, name, role)]
    if column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        codes, cells = pd.factorize(column.astype(object))
        decimal = decimal_mark(str(name), evident_marks(cells), set())
        numbers = [_as_number(cell, decimal) for cell in cells]
        if None in numbers:
            wrong = numbers.index(None)
            raise InputError(
                f"Column {name!r}, {row_name(table, np.argmax(codes == wrong))}: {cells[wrong]!r} is not a number, "
                f"which the {role} must be. Correct it, leaving out any unit. "
                "A column of levels belongs in `qualitative`."
            )
        values = np.array([*numbers, np.nan], dtype=float)[codes]
    too_large = np.isfinite(values) & (np.abs(values) > _LARGEST)
    if too_large.any():
        raise InputError(
            f"Column {name!r}, {row_name(table, too_large.argmax())}: {values[too_large][0]:g} is too large. "
            "If it marks a failed run, drop the row. Otherwise use larger units."
        )
    return values


def _as_number(cell: Any, decimal: str) -> float | None:
    if isinstance(cell, str):
        return np.nan if is_missing(cell) else parse_number(cell, decimal)
    return float(cell) if isinstance(cell, Number | np.bool_) and not isinstance(cell, complex) else None  # type: ignore[arg-type]
