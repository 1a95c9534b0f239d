"""From whatever a user calls a table to a DataFrame."""

import gzip
import io
import os
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesqq._errors import InputError, warn
from bayesqq._table.layout import find_table
from bayesqq._table.numbers import decimal_mark, evident_marks, is_number, parse_number
from bayesqq._table.spelling import folded, unguarded
from bayesqq._table.text import Rows, decode, split_rows
from bayesqq._table.write import as_path


@dataclass(frozen=True, eq=False)
class _Origin:
    """Where a file's rows stood. pandas copies a table's attributes at every step, so this one declines."""

    source: str
    lines: list[int]

    def __deepcopy__(self, memo: object) -> "_Origin":
        return self


def as_table(
    data: Any, expected: Sequence[str] = (), factors: Sequence[str] = (), *, keep_others: bool = False
) -> pd.DataFrame:
    """`expected` names help to find a file's header and encoding.

    The columns `factors` keep their spelling, and with `keep_others` so do those that are not expected.
    """
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | os.PathLike):
        known, spelled = set(map(folded, expected)), set(map(folded, factors))
        return _read_file(
            as_path(data), expected, lambda name: folded(name) in spelled or (keep_others and folded(name) not in known)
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
        return pd.DataFrame([data] if isinstance(data, Mapping) and all(map(np.isscalar, data.values())) else data)
    except ValueError as error:
        raise InputError(f"The columns do not make a table ({error}). Give each one the same length.") from None


def row_name(table: pd.DataFrame, position: int | np.integer) -> str:
    """A row as its user knows it: by its line in a file, or by its label."""
    label, origin = table.index[position], table.attrs.get("origin")
    if isinstance(origin, _Origin):
        return f"row {origin.lines[label]} of {origin.source}"
    return f"row {label}" + ("" if table.index.is_unique else f" (position {position})")


def _read_file(path: Path, expected: Sequence[str], keeps_spelling: Callable[[str], bool]) -> pd.DataFrame:
    try:
        content = path.read_bytes()
        content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (OSError, EOFError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}. Check the path.") from None
    source, delimiter = path.name, ""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old or password-protected Excel file. Save it as xlsx or CSV.")
    if content.startswith((b"PAR1", b"PK\x03\x04")):
        try:
            if content.startswith(b"PAR1"):
                return pd.read_parquet(io.BytesIO(content))
            sheets = _sheets(content)
        except Exception as error:
            raise InputError(f"{source} is damaged, or is not xlsx or Parquet ({error}). Save it again.") from None
        rows = _choose_sheet(sheets, source, expected)
    else:
        rows, delimiter = split_rows(decode(content, source, expected), source)
    header, body = find_table(rows, source, expected, exact_width=delimiter == " ")
    table = _typed(header, list(body.values()), delimiter, keeps_spelling)
    table.attrs["origin"] = _Origin(source, list(body))
    return table


def _sheets(content: bytes) -> dict[str, Rows]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    sheets = {}
    for sheet in book.worksheets:
        rows = (
            ["" if cell is None else cell.strip() if isinstance(cell, str) else cell for cell in row]
            for row in sheet.values
        )
        sheets[sheet.title] = {line: cells for line, cells in enumerate(rows, 1) if any(cell != "" for cell in cells)}
    return {name: rows for name, rows in sheets.items() if rows}


def _choose_sheet(sheets: dict[str, Rows], source: str, expected: Sequence[str]) -> Rows:
    def names_in(name: str) -> int:
        rows = list(sheets[name].values())[:60]
        return max(len(set(map(folded, expected)) & {folded(str(cell)) for cell in cells}) for cells in rows)

    chosen = max(sheets, key=names_in, default="")
    if len(sheets) > 1:
        warn(f"{source} has {len(sheets)} sheets, and {chosen!r} was read. For another, pass pd.read_excel(...).")
    return sheets.get(chosen, {})


def _typed(
    header: list[str], body: list[list[object]], delimiter: str, keeps_spelling: Callable[[str], bool]
) -> pd.DataFrame:
    columns = [[cells[k] for cells in body] for k in range(len(header))]
    marks = [evident_marks(set(cells)) for cells in columns]
    # Between commas, a comma is a thousands separator unless a cell shows otherwise. Semicolons allow either.
    elsewhere = {mark for mark in ".," if any(found[mark] for found in marks)}
    elsewhere = elsewhere or {",": {"."}, ";": {".", ","}}.get(delimiter, set())
    typed = {}
    for k, (name, cells) in enumerate(zip(header, columns, strict=True)):
        if name or any(cell != "" for cell in cells):
            has_numbers = any(map(is_number, set(cells)))
            decimal = decimal_mark(name, marks[k], elsewhere) if has_numbers else "."
            typed[k] = _column(cells, decimal, keeps_spelling(name))
    return pd.DataFrame(typed).set_axis([header[k] or f"Unnamed: {k}" for k in typed], axis=1)


def _column(cells: list[object], decimal: str, keeps_spelling: bool) -> pd.Series:
    texts = {cell for cell in cells if isinstance(cell, str) and cell}
    numbers = {text: number for text in texts if (number := parse_number(text, decimal)) is not None}
    # Codes such as 007, twenty digits, or 1.1 beside 1.10, would not survive as numbers.
    loses_spelling = len(set(numbers.values())) < len(numbers) or any(re.match(r"0\d|\d{16}", text) for text in numbers)
    if 2 * len(numbers) < len(texts) or (keeps_spelling and (loses_spelling or len(numbers) < len(texts))):
        numbers = {}
    is_whole = all(number.is_integer() and abs(number) < 2**53 for number in numbers.values())
    meaning: dict[object, object] = {text: unguarded(text) for text in texts}
    meaning |= {text: int(number) if is_whole else number for text, number in numbers.items()}
    return pd.Series(
        [np.nan if cell == "" else meaning.get(cell, cell) for cell in cells], dtype=object
    ).infer_objects()
