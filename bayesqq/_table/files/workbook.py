"""From the bytes of an Excel workbook to the rows of the sheet that holds the table."""

import io
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from bayesqq import _checks as checks
from bayesqq._errors import InputError, listed, warn
from bayesqq._table.files.layout import SEARCHED_ROWS
from bayesqq._table.files.numbers import is_quantity
from bayesqq._table.files.spelling import folded
from bayesqq._table.files.text import Rows

_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Sheet:
    name: str
    is_visible: bool
    rows: Rows
    percentages: set[tuple[int, int]]  # the line and the column of each number that is shown as one

    def holds(self, expected: Sequence[str]) -> tuple[int, int]:
        """How many of the names head a column of numbers, and how many are in that row at all."""
        names, rows = set(map(folded, expected)), list(self.rows.values())[: 2 * SEARCHED_ROWS]
        best = (0, 0)
        for at, cells in enumerate(rows[:SEARCHED_ROWS], 1):
            places = {folded(str(cell)): k for k, cell in enumerate(cells)}
            columns = [[row[places[name]] for row in rows[at:]] for name in names & set(places)]
            numeric = sum(2 * sum(map(is_quantity, cells)) > sum(cell != "" for cell in cells) for cells in columns)
            best = max(best, (numeric, len(columns)))
        return best


def is_workbook(content: bytes) -> bool:
    return content.startswith((_XLSX, _XLS))


def find_sheet(content: bytes, source: str, expected: Sequence[str], wanted: str | int | None) -> Sheet:
    try:
        sheets = _xlsx_sheets(content) if content.startswith(_XLSX) else _xls_sheets(content)
    except ImportError:
        raise
    except Exception as error:
        raise InputError(
            f"{source} is damaged, has a password, or is not an Excel workbook ({error}). Save it again as xlsx or CSV."
        ) from None
    if wanted is None:
        return _likeliest([sheet for sheet in sheets if sheet.rows], source, expected)
    names = [sheet.name for sheet in sheets]
    if not isinstance(wanted, str) and checks.whole("sheet", wanted, least=0) < len(sheets):
        return sheets[wanted]
    return sheets[names.index(checks.choice("sheet", str(wanted), names))]


def _likeliest(sheets: list[Sheet], source: str, expected: Sequence[str]) -> Sheet:
    if not sheets:
        return Sheet("", True, {}, set())
    merits = [(sheet.holds(expected), sheet.is_visible) for sheet in sheets]
    chosen, *rivals = [sheet for sheet, merit in zip(sheets, merits, strict=True) if merit == max(merits)]
    remedy = "To choose a sheet, use sheet= (--sheet) or pass pd.read_excel(...)."
    if rivals:
        names = listed(repr(sheet.name) for sheet in [chosen, *rivals])
        warn(f"Several sheets of {source} could hold the table: {names}. The first was read. {remedy}")
    elif not chosen.is_visible:
        warn(f"The sheet {chosen.name!r} of {source} was read, although it is hidden. {remedy}")
    return chosen


def _xlsx_sheets(content: bytes) -> list[Sheet]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)

    def percentages(sheet: Any) -> set[tuple[int, int]]:
        numbers = (cell for row in sheet.rows for cell in row if cell.data_type == "n" and cell.value is not None)
        return {(cell.row, cell.column - 1) for cell in numbers if _is_percentage(cell.number_format)}

    return [
        Sheet(sheet.title, sheet.sheet_state == "visible", _filled_rows(sheet.values), percentages(sheet))
        for sheet in book.worksheets
    ]


def _xls_sheets(content: bytes) -> list[Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), formatting_info=True)
    meanings = {
        xlrd.XL_CELL_NUMBER: lambda value: int(value) if value.is_integer() and abs(value) < 2**53 else value,
        xlrd.XL_CELL_DATE: lambda value: xlrd.xldate_as_datetime(value, book.datemode),
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
    }

    def rows(sheet: Any) -> Rows:
        return _filled_rows([meanings.get(cell.ctype, str)(cell.value) for cell in row] for row in sheet.get_rows())

    formats = {key for key, form in book.format_map.items() if _is_percentage(form.format_str or "")}
    styles = {k for k, style in enumerate(book.xf_list) if style.format_key in formats}

    def percentages(sheet: Any) -> set[tuple[int, int]]:
        cells = ((line, k, cell) for line, row in enumerate(sheet.get_rows(), 1) for k, cell in enumerate(row))
        return {(line, k) for line, k, cell in cells if cell.ctype == xlrd.XL_CELL_NUMBER and cell.xf_index in styles}

    return [Sheet(sheet.name, sheet.visibility == 0, rows(sheet), percentages(sheet)) for sheet in book.sheets()]


def _is_percentage(number_format: str) -> bool:
    """Whether it shows a hundred times the value. A percent sign that is quoted or escaped is mere text."""
    return "%" in number_format and "%" in re.sub(r'"[^"]*"|\[[^\]]*\]|[\\_*].', "", number_format)


def _filled_rows(values: Iterable[Iterable[object]]) -> Rows:
    rows = (["" if cell is None else cell.strip() if isinstance(cell, str) else cell for cell in row] for row in values)
    return {line: cells for line, cells in enumerate(rows, 1) if any(cell != "" for cell in cells)}
