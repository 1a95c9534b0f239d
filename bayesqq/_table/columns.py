"""Finding a column by its name, and reading one as numbers."""

import difflib
from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from bayesqq._errors import InputError, listed, quiet, warn
from bayesqq._plain import Plain
from bayesqq._table.files.column import may_hold_text
from bayesqq._table.files.numbers import (
    decimal_mark,
    evident_marks,
    is_ambiguous,
    is_quantity,
    other_mark,
    parse_number,
    split_unit,
    suggests_thousands,
    text_around,
)
from bayesqq._table.files.read import check_formulas, column_mark, row_name, table_marks
from bayesqq._table.files.spelling import folded, is_missing
from bayesqq._types import Floats

_LARGEST = 1e150  # its square is still finite


@dataclass(frozen=True)
class Notation(Plain):
    """The decimal mark of a column of the runs, and the sizes of its numbers."""

    decimal: str
    smallest: float
    largest: float

    def settled(self, table: pd.DataFrame, label: Hashable) -> pd.DataFrame:
        """With a column of new points read by this mark, if nothing of their own tells what 1.200 is."""
        column, elsewhere = table[label], table_marks(table)
        if not may_hold_text(column) or len(elsewhere) == 1:
            return table
        marks = evident_marks(column)
        if not is_ambiguous(marks) or disagreement(table, column):
            return table

        def sizes(decimal: str) -> list[float]:
            return [abs(parse_number(cell, decimal) or 0) for cell in marks]

        if max(sizes(self.decimal)) > 10 * self.largest:  # these were not written as the runs were
            return table
        is_plain = decimal_mark(marks, elsewhere) == "." and not common_unit(column)
        if is_plain and self.decimal == "," and min(sizes(".")) >= self.smallest:  # both readings are likely
            warn(
                f"Column {label!r} is ambiguous: the point in {min(marks)!r} was read as a decimal mark, although the "
                "runs had decimal commas. If it separates thousands, leave it out."
            )
            return table
        table = table.copy()
        table[label] = [cell if (number := _as_number(cell, self.decimal)) is None else number for cell in column]
        return table


def written_mark(table: pd.DataFrame, name: str) -> str | None:
    """The decimal mark by which a column was read, if anything showed it."""
    cells = table[name].unique() if may_hold_text(table[name]) else []
    with quiet():  # reading the numbers said it all
        return _decimal_mark(table, name, cells) if evident_marks(cells) else column_mark(table, name)


def matching_columns(table: pd.DataFrame, name: Hashable) -> list[Hashable]:
    """Those spelled exactly so, or else those that differ only in spaces or letter case."""
    if isinstance(name, str) and table.columns.nlevels == 1 and table.columns.is_unique and name in table.columns:
        return [name]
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
    check_formulas(table, name)
    if column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        values = _read_numbers(table, column, role)
    too_large = np.isfinite(values) & (np.abs(values) > _LARGEST)
    if too_large.any():
        raise InputError(
            f"Column {name!r}, {row_name(table, too_large.argmax())}: {values[too_large][0]:g} is too large. "
            "If it marks a failed run, drop the row. Otherwise use larger units."
        )
    return values


def _unit_rows(column: pd.Series) -> dict[str, int]:
    """Each unit in a column, the commonest first, with the position of its first row. "" is for bare numbers."""
    if column.dtype.kind in "biuf":
        return {}
    codes, cells = pd.factorize(column.astype(object))
    units = pd.Series([*map(_unit, cells), None], dtype=object).iloc[codes].reset_index(drop=True).dropna()
    first = units.drop_duplicates()
    return dict(sorted(zip(first, first.index, strict=True), key=lambda item: -(units == item[0]).sum()))


def common_unit(column: pd.Series) -> str:
    return next(iter(_unit_rows(column)), "")


def disagreement(table: pd.DataFrame, column: pd.Series) -> str | None:
    """What to say of a column whose units differ."""
    rows = list(_unit_rows(column).values())
    if len(rows) < 2:
        return None
    usual, odd = column.iloc[rows[:2]].tolist()
    fault = "is not in the same unit as" if _unit(usual) else "is not a number like"
    return (
        f"Column {column.name!r}, {row_name(table, rows[1])}: {odd!r} {fault} {usual!r}. "
        "Write the whole column in one unit, or with none."
    )


def unread_unit(column: pd.Series) -> str | None:
    """What to say of a column whose numbers have the same text around them, which is not read as a unit."""
    cells = [cell for cell in column.dropna().astype(str).unique() if not is_missing(cell)]
    if not (around := text_around(cells)):
        return None
    text = " and ".join(repr(part.strip()) for part in around if part)
    remedy = "name it in `quantitative`" if all(map(is_quantity, cells)) else "move that text to the header"
    return (
        f"Column {column.name!r} has {text} beside each number, as in {cells[0]!r}, which was not read as a unit. "
        f"If these are amounts, {remedy}."
    )


def _read_numbers(table: pd.DataFrame, column: pd.Series, role: str) -> Floats:
    codes, cells = pd.factorize(column.astype(object))
    decimal = _decimal_mark(table, column.name, cells)
    numbers = [_as_number(cell, decimal) for cell in cells]
    if None in numbers:
        if not any(map(is_quantity, cells)) and (fault := unread_unit(column)):
            raise InputError(f"{fault} The {role} must be a number. A column of levels belongs in `qualitative`.")
        wrong = numbers.index(None)
        raise InputError(
            f"Column {column.name!r}, {row_name(table, np.argmax(codes == wrong))}: {cells[wrong]!r} is not a number, "
            f"which the {role} must be. Correct it. A column of levels belongs in `qualitative`, and one that is no "
            "input in `ignore`."
        )
    if fault := disagreement(table, column):
        raise InputError(fault)
    return np.array([*numbers, np.nan], dtype=float)[codes]


def _decimal_mark(table: pd.DataFrame, name: Hashable, cells: Any) -> str:
    marks = evident_marks(cells)
    decimal = decimal_mark(marks, table_marks(table))
    if decimal and not suggests_thousands(cells, marks, decimal):
        return decimal
    example = min(marks, key=lambda cell: not cell.endswith("0"))
    doubt = f"Column {name!r} is ambiguous: the mark in {example!r} may be a decimal mark or a thousands separator."
    remedy = "Save the table with decimal points and no thousands separators."
    written = "," if "," in example else "."
    if not suggests_thousands(cells, marks, written):
        raise InputError(f"{doubt} {remedy}")
    if not decimal or example.endswith("0"):  # no format pads 1,020 with a zero and leaves 940 without decimals
        decimal = other_mark(written)
    warn(f"{doubt} It was read as {parse_number(example, decimal):g}. {remedy}")
    return decimal


def _as_number(cell: Any, decimal: str) -> float | None:
    if isinstance(cell, str):
        return np.nan if is_missing(cell) else parse_number(split_unit(cell)[0], decimal)
    return float(cell) if isinstance(cell, Number | np.bool_) and not isinstance(cell, complex) else None  # type: ignore[arg-type]


def _unit(cell: Any) -> str | None:
    """None for a cell that suits any unit: a gap, or a bare zero."""
    number, unit = split_unit(cell) if isinstance(cell, str) else (cell, "")
    return unit or (None if _as_number(number, ".") == 0 or is_missing(str(cell)) else "")
