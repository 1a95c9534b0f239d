"""The sheets of an xlsx workbook.

openpyxl's public readers make a cell for every place up to the furthest formatted one, and give either a formula or
its value. Its parser, which they share, gives just the cells that are stored, so it is used directly.
"""

import io
import re
import warnings
from typing import Any

from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import get_column_letter
from openpyxl.worksheet._reader import FORMULA_TAG, VALUE_TAG, WorkSheetParser

from bayesqq._table.files.merges import Merge
from bayesqq._table.files.sheet import Place, Sheet, is_percentage


class _Parser(WorkSheetParser):
    """It reads stored values, and notes those of the formulas. Empty text is a value, as from =IF(A1, 1, "")."""

    def __init__(self, source: Any, strings: list[str], book: Any) -> None:
        super().__init__(source, strings, True, book.epoch, book._date_formats, book._timedelta_formats)
        self.results: dict[Place, object] = {}

    def parse_cell(self, element: Any) -> dict[str, Any]:
        cell: dict[str, Any] = super().parse_cell(element)
        if element.find(FORMULA_TAG) is not None:
            is_empty_text = cell["data_type"] == "str" and element.find(VALUE_TAG) is not None
            self.results[_place(cell)] = "" if is_empty_text else cell["value"]
        return cell


def read_sheets(content: bytes) -> list[Sheet]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        reader.read()
        settings = reader.archive.read(reader.parser.workbook_part_name)
        is_uncalculated = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))
        return [_sheet(sheet, reader.shared_strings, is_uncalculated) for sheet in reader.wb.worksheets]


def _sheet(sheet: Any, strings: list[str], is_uncalculated: bool) -> Sheet:
    with sheet._get_source() as source:
        parser = _Parser(source, strings, sheet.parent)
        cells = {_place(cell): cell for _, row in parser.parse() for cell in row if cell["value"] is not None}
    numbers = {place: ReadOnlyCell(sheet, **cell) for place, cell in cells.items() if cell["data_type"] == "n"}
    # XlsxWriter stores 0 for each formula, and asks the spreadsheet to calculate them all.
    are_stand_ins = is_uncalculated and all(result in (None, 0) for result in parser.results.values())
    unstored = [place for place, result in parser.results.items() if result is None or are_stand_ins]
    merged = parser.merged_cells.mergeCell if parser.merged_cells else []
    return Sheet.of(
        sheet.title,
        sheet.sheet_state == "visible",
        {place: cell["value"] for place, cell in cells.items()},
        [place for place, cell in numbers.items() if is_percentage(cell.number_format)],
        {(line, k): f"{get_column_letter(k + 1)}{line}" for line, k in unstored},
        [Merge(range(each.min_row, each.max_row + 1), range(each.min_col - 1, each.max_col)) for each in merged],
    )


def _place(cell: dict[str, Any]) -> Place:
    return cell["row"], cell["column"] - 1
