"""From the bytes of a text file to its rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Sequence

from bayesqq._errors import InputError, warn
from bayesqq._table.files.numbers import is_number
from bayesqq._table.files.spelling import folded

Rows = dict[int, list[object]]  # by line number
COMMENT_MARKS = "#%"

_MARKED = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp850", "mac_roman")
_DELIMITERS = "\t;,| "
_SNIFFED_ROWS = 300


def decode(content: bytes, source: str, expected: Sequence[str]) -> str:
    """A legacy code page is the first that spells the most of the `expected` words."""
    encoding = next((name for mark, name in _MARKED.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content.count(0) > len(content) / 4:
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        lenient = content.decode(encoding, "replace")
        foreign = sum(not character.isascii() for character in lenient)
        if encoding.startswith("utf-8") and foreign > 3 * lenient.count("\ufffd"):
            line = content[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(
                f"Line {line} of {source} has a character in another encoding than the rest. Type it again."
            ) from None
        readings = {page: content.decode(page, "replace") for page in _CODE_PAGES}
        words = [folded(word) for word in expected if not word.isascii()]
        page = max(
            (page for page in readings if "\ufffd" not in readings[page]),
            key=lambda page: sum(word in readings[page].casefold() for word in words),
        )
        text = readings[page]
        if "\0" not in text:
            warn(f"{source} is not UTF-8, and was read as {page}. If names look wrong, save it as UTF-8.")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        line = text.partition("\0")[0].count("\n") + 1
        raise InputError(
            f"{source} is not a table: line {line} holds a NUL byte. Remove it, or save as CSV, TSV, xlsx or Parquet."
        )
    return text


def split_rows(text: str, source: str) -> tuple[Rows, str]:
    """The rows that are not empty, and the delimiter."""
    declared = re.match(r'"?sep=(.)"?[,;]*(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        text, delimiter = text[declared.end() :], declared[1]
    else:
        delimiter = max(_DELIMITERS, key=lambda delimiter: _fit(text, delimiter))
    try:
        rows = _split(text, delimiter)
    except csv.Error as error:
        raise InputError(f"{source} cannot be read ({error}). Look for a quotation mark that is not closed.") from None
    return _realigned(rows, text) if delimiter == " " else rows, delimiter


def _realigned(rows: Rows, text: str) -> Rows:
    """Between spaces, a cell may still hold one: before a unit in brackets, or between wider gaps."""
    width = Counter(map(len, reversed(rows.values()))).most_common(1)[0][0] if rows else 0
    for line, content in enumerate(io.StringIO(text, newline=None), 1):
        if len(rows.get(line, [])) > width and '"' not in content:
            mark = re.findall(rf"^\s*([{COMMENT_MARKS}])\s", content)
            for gap in (r"\s{2,}|\t", r"\s+(?![\s(\[])"):
                cells = re.split(gap, content.strip()[len(mark) :].strip())
                if len(cells) == width:
                    rows[line] = [*mark, *cells]
                    break
    return rows


def _split(text: str, delimiter: str, most: int | None = None) -> Rows:
    lines = (line.replace("\t", " ").strip() if delimiter == " " else line for line in io.StringIO(text, newline=None))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: Rows = {}
    start = 1
    for cells in reader:
        if sum(cell.count("\n") > 1 and cell.count(delimiter) > cell.count("\n") for cell in cells):
            raise csv.Error(f"one cell runs from line {start} to line {reader.line_num}")
        if any(cell.strip() for cell in cells):
            rows[start] = [cell.strip() for cell in cells]
        start = reader.line_num + 1
        if len(rows) == most:
            break
    return rows


def _fit(text: str, delimiter: str) -> tuple[bool, bool, float]:
    """A delimiter fits when most rows have one width, and the first of that width could be a header."""
    try:
        rows = list(_split(text, delimiter, _SNIFFED_ROWS).values())
    except csv.Error:
        return delimiter != " ", False, 0
    widths = Counter(len(cells) for cells in reversed(rows) if len(cells) > 1)
    width, count = widths.most_common(1)[0] if widths else (0, 0)
    if 2 * count <= len(rows) and (delimiter == " " or count < 2):
        return delimiter == "\t", delimiter == "\t", 0.5  # one column
    first = next(cells for cells in rows if len(cells) == width)
    is_header = not any(map(is_number, first))
    follows_lone_name = (
        not is_header and all(len(cells) == 1 for cells in rows[: rows.index(first)]) and first != rows[0]
    )
    return (not follows_lone_name, is_header or delimiter != " " or len(rows[0]) > 1, count - 1.5 * (delimiter == " "))
