"""From whatever a user calls a table to a DataFrame."""

import io
import os
import re
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_scalar

from bayesqq._errors import InputError, listed, warn
from bayesqq._table.files.column import may_hold_text
from bayesqq._table.files.compression import decompressed
from bayesqq._table.files.extra_rows import DOUBT, extra_rows
from bayesqq._table.files.layout import find_table
from bayesqq._table.files.numbers import (
    decimal_mark,
    evident_marks,
    is_ambiguous,
    is_number,
    parse_number,
    suggests_thousands,
)
from bayesqq._table.files.sheet import Sheet
from bayesqq._table.files.spelling import folded, unguarded
from bayesqq._table.files.text import decode, split_rows
from bayesqq._table.files.workbook import find_sheet, is_workbook, unstored
from bayesqq._table.files.write import as_path
from bayesqq._types import Ints


@dataclass(frozen=True, eq=False)
class _Origin:
    """Where a file's rows stood. pandas copies a table's attributes at every step, so this one declines."""

    source: str
    lines: list[int]
    marks: set[str]  # of decimals
    decimals: dict[str, str]  # by folded name, the mark that a column's own cells or the file showed
    percentages: dict[str, tuple[int, Any]]  # by folded name, the line and the value of a cell that is shown as one
    formulas: Sequence[tuple[str, str]] = ()  # the folded name and the address of each that has no stored value

    def __deepcopy__(self, memo: object) -> "_Origin":
        return self


def as_table(
    data: Any,
    expected: Sequence[str] = (),
    factors: Sequence[str] = (),
    *,
    levels: Sequence[str] = (),
    sheet: str | int | None = None,
    keep_others: bool = False,
    undecided: Collection[str] = (),
) -> pd.DataFrame:
    """`expected` names help to find a file's sheet, header and encoding, and `levels` to tell its runs from its notes.

    The columns `factors` keep their spelling, and with `keep_others` so do those that are not expected.
    In the columns `undecided`, 1.200 stays text unless the file shows its decimal mark.
    """
    if sheet is not None and not isinstance(data, str | os.PathLike):
        raise InputError(f"sheet={sheet!r} needs the path of a workbook, not a {type(data).__name__}. Leave it out.")
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | os.PathLike):
        known, spelled = set(map(folded, expected)), set(map(folded, factors))
        return _read_file(
            as_path(data),
            expected,
            levels,
            sheet,
            lambda name: folded(name) in spelled or (keep_others and folded(name) not in known),
            set(map(folded, undecided)),
        )
    if isinstance(data, pd.Series):
        is_column = folded(str(data.name)) in map(folded, expected)
        return data.to_frame() if is_column else data.to_frame().T.infer_objects()
    if hasattr(data, "to_pandas"):
        return as_table(data.to_pandas())
    is_records = isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data)
    if not (isinstance(data, Mapping) or is_records or (isinstance(data, np.ndarray) and data.dtype.names)):
        raise InputError(f"A table must be a DataFrame, a path or a dict of columns, not a {type(data).__name__}.")
    try:
        return pd.DataFrame([data] if isinstance(data, Mapping) and all(map(is_scalar, data.values())) else data)
    except ValueError as error:
        raise InputError(f"The columns do not make a table ({error}). Give each one the same length.") from None


def row_name(table: pd.DataFrame, position: int | np.integer) -> str:
    """A row as its user knows it: by its line in a file, or by its label."""
    label, origin = table.index[position], table.attrs.get("origin")
    if isinstance(origin, _Origin):
        return f"row {origin.lines[label]} of {origin.source}"
    return f"row {label}" + ("" if table.index.is_unique else f" (position {position})")


def file_lines(table: pd.DataFrame) -> Ints | None:
    """The line in the table's file of each label, which a saved fit keeps. It does not keep the file's name."""
    origin = table.attrs.get("origin")
    return np.array(origin.lines) if isinstance(origin, _Origin) else None


def restore_file_lines(table: pd.DataFrame, lines: Ints) -> None:
    table.attrs["origin"] = _Origin("the file", lines.tolist(), set(), {}, {})


def table_marks(table: pd.DataFrame) -> Collection[str]:
    """The decimal marks that a table's file showed, for the numbers that are still text."""
    origin = table.attrs.get("origin")
    return origin.marks if isinstance(origin, _Origin) else ()


def column_mark(table: pd.DataFrame, name: str) -> str | None:
    """The decimal mark that a column had in its file, if anything showed it."""
    origin = table.attrs.get("origin")
    return origin.decimals.get(folded(name)) if isinstance(origin, _Origin) else None


def warn_of_percentages(table: pd.DataFrame, names: Sequence[str]) -> None:
    """A workbook shows 88.3% and holds 0.883, while its export to CSV holds 88.3%."""
    origin = table.attrs.get("origin")
    for name in names:
        if isinstance(origin, _Origin) and folded(name) in origin.percentages:
            line, value = origin.percentages[folded(name)]
            warn(
                f"Column {name!r} is formatted as percentages, and was read as fractions: {100 * value:g}% in row "
                f"{line} of {origin.source} is {value:g}. Give its limits, bounds and new points as fractions too, "
                "or save the sheet as CSV to read percentages. To keep the fractions without this warning, format "
                "the cells as numbers."
            )


def unstored_formulas(table: pd.DataFrame, name: Hashable) -> str | None:
    """What to say of a column whose gaps are formulas that were never calculated."""
    origin, key = table.attrs.get("origin"), folded(str(name))
    if isinstance(origin, _Origin) and (addresses := [address for column, address in origin.formulas if column == key]):
        return f"Column {name!r} of {origin.source} {unstored(addresses)}"
    return None


def check_formulas(table: pd.DataFrame, name: Hashable) -> None:
    """For a column that is used. Its formulas are no missing values, whatever `missing` allows."""
    if fault := unstored_formulas(table, name):
        raise InputError(fault)


def without_extra_rows(table: pd.DataFrame, levels: Sequence[str]) -> pd.DataFrame:
    """Without notes and summaries. A file lost them when it was read."""
    found = {} if isinstance(table.attrs.get("origin"), _Origin) else extra_rows(table, levels)
    for row in (row for row, why in found.items() if why == DOUBT):
        warn(f"In the table, {row_name(table, row)} {DOUBT}")
    skipped = sorted(row for row, why in found.items() if why != DOUBT)
    if not skipped:
        return table
    warn(f"Skipped {listed(f'{row_name(table, row)} ({found[row]})' for row in skipped)}.")
    runs = table.iloc[np.delete(np.arange(len(table)), skipped)].copy()
    for k, (_, column) in enumerate(table.items()):  # those rows may have turned numbers into text or fractions
        is_altered = column.iloc[skipped].hasnans or not all(map(is_number, column.iloc[skipped].tolist()))
        if column.dtype.kind == "f" or (may_hold_text(column) and is_altered):
            runs.isetitem(k, _retyped(runs.iloc[:, k]))
    return runs


def _retyped(column: pd.Series) -> Any:
    if not all(map(is_number, column.dropna().tolist())):
        return column
    try:
        numbers = pd.to_numeric(column.astype(object))
    except ValueError:  # decimal commas, which are read later
        return column
    return numbers.astype(int) if (numbers.abs() < 2**53).all() and (numbers % 1 == 0).all() else numbers


def _read_file(
    path: Path,
    expected: Sequence[str],
    levels: Sequence[str],
    sheet: str | int | None,
    keeps_spelling: Callable[[str], bool],
    undecided: set[str],
) -> pd.DataFrame:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from None
    source = path.name
    content = decompressed(content, source)
    if is_workbook(content):
        found, delimiter = find_sheet(content, source, expected, sheet), ""
    elif sheet is not None:
        raise InputError(f"{source} is not a workbook, so it has no sheet {sheet!r}. Leave `sheet` out.")
    elif content.startswith(b"PAR1"):
        try:
            return pd.read_parquet(io.BytesIO(content), engine="pyarrow", page_checksum_verification=True)
        except Exception as error:
            raise InputError(f"{source} is damaged, or is not Parquet ({error}). Save it again.") from None
    else:
        rows, delimiter = split_rows(decode(content, source, [*expected, *levels]), source)
        found = Sheet(rows=rows)
    header, body = find_table(found.rows, source, expected, levels, delimiter, found.merges)
    table, marks, decimals = _typed(header, list(body.values()), delimiter, keeps_spelling, undecided)
    places = found.columns or range(len(header))
    table = table.set_axis([header[k] or f"Unnamed: {places[k]}" for k in table.columns], axis=1)
    if others := [address for (line, _), address in found.formulas.items() if line not in body]:
        warn(f"Outside the rows that were read as runs, {source} {unstored(others)}")
    formulas = [(folded(header[k]), address) for (line, k), address in found.formulas.items() if line in body]
    firsts = {k: (line, body[line][k]) for line, k in sorted(found.percentages, reverse=True) if line in body}
    percentages = {folded(header[k]): first for k, first in firsts.items()}
    table.attrs["origin"] = _Origin(source, list(body), marks, decimals, percentages, formulas)
    return table


def _typed(
    header: list[str],
    body: list[list[object]],
    delimiter: str,
    keeps_spelling: Callable[[str], bool],
    undecided: set[str],
) -> tuple[pd.DataFrame, set[str], dict[str, str]]:
    """The columns by place, their decimal marks, and each one's. Ambiguous numbers stay text until they are used."""
    columns = [[cells[k] for cells in body] for k in range(len(header))]
    marks = [evident_marks(set(cells)) for cells in columns]
    # Between commas, a comma is a thousands separator unless a cell shows otherwise. Semicolons allow either.
    elsewhere = {mark for mark in ".," if any(found[mark] for found in marks)}
    elsewhere = elsewhere or {",": {"."}, ";": {".", ","}}.get(delimiter, set())
    typed, decimals = {}, {}
    for k, (name, cells) in enumerate(zip(header, columns, strict=True)):
        if name or any(cell != "" for cell in cells):
            decimal = decimal_mark(marks[k], elsewhere)
            is_open = folded(name) in undecided and is_ambiguous(marks[k]) and not elsewhere
            is_clear = decimal and not is_open and not suggests_thousands(cells, marks[k], decimal)
            if decimal and (marks[k] or len(elsewhere) == 1):
                decimals[folded(name)] = decimal if marks[k] else min(elsewhere)
            typed[k] = _column(cells, decimal if is_clear else None, keeps_spelling(name))
    return pd.DataFrame(typed), elsewhere, decimals


def _column(cells: list[object], decimal: str | None, keeps_spelling: bool) -> pd.Series:
    texts = {cell for cell in cells if isinstance(cell, str) and cell}
    numbers = {text: number for text in texts if decimal and (number := parse_number(text, decimal)) is not None}
    # Codes such as 007, (12), twenty digits, or 1.1 beside 1.10, would not survive as numbers.
    loses_spelling = len(set(numbers.values())) < len(numbers) or any(
        re.match(r"0\d|\d{16}|.*[)-]$", text) for text in numbers
    )
    if 2 * len(numbers) < len(texts) or (keeps_spelling and (loses_spelling or len(numbers) < len(texts))):
        numbers = {}
    is_whole = all(number.is_integer() and abs(number) < 2**53 for number in numbers.values())
    meaning: dict[object, object] = {text: unguarded(text) for text in texts}
    meaning |= {text: int(number) if is_whole else number for text, number in numbers.items()}
    return pd.Series(
        [np.nan if cell == "" else meaning.get(cell, cell) for cell in cells], dtype=object
    ).infer_objects()
