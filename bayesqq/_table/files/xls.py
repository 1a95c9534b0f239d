"""The sheets of an xls workbook."""

import io
from typing import Any

import xlrd

from bayesqq._table.files.merges import Merge
from bayesqq._table.files.sheet import Sheet, is_percentage


def read_sheets(content: bytes) -> list[Sheet]:
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), formatting_info=True, ragged_rows=True)
    meanings = {
        xlrd.XL_CELL_TEXT: str,
        xlrd.XL_CELL_NUMBER: float,
        xlrd.XL_CELL_DATE: lambda value: xlrd.xldate_as_datetime(value, book.datemode),
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
    }
    formats = {key for key, form in book.format_map.items() if is_percentage(form.format_str or "")}
    styles = {k for k, style in enumerate(book.xf_list) if style.format_key in formats}

    def read(sheet: Any) -> Sheet:
        cells = {
            (row + 1, k): sheet.cell(row, k)
            for row in range(sheet.nrows)
            for k, kind in enumerate(sheet.row_types(row))
            if kind in meanings
        }
        return Sheet.of(
            sheet.name,
            sheet.visibility == 0,
            {place: meanings[cell.ctype](cell.value) for place, cell in cells.items()},
            [place for place, cell in cells.items() if cell.ctype == xlrd.XL_CELL_NUMBER and cell.xf_index in styles],
            {},
            [Merge(range(top + 1, end + 1), range(left, right)) for top, end, left, right in sheet.merged_cells],
        )

    return list(map(read, book.sheets()))
