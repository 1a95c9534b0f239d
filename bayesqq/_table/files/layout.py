"""Where a table lies among the rows of a file: under its title and header, and without rows that are no runs."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from itertools import zip_longest

import pandas as pd

from bayesqq._errors import InputError, listed, warn
from bayesqq._table.files.extra_rows import DOUBT, extra_rows
from bayesqq._table.files.merges import Merge, unmerged
from bayesqq._table.files.numbers import is_number
from bayesqq._table.files.spelling import folded, is_missing, tidy, unguarded
from bayesqq._table.files.text import COMMENT_MARKS, Rows

SEARCHED_ROWS = 60


def find_table(
    rows: Rows, source: str, expected: Sequence[str], levels: Sequence[str], delimiter: str, merges: Sequence[Merge]
) -> tuple[list[str], Rows]:
    """The header and the rows of data. Between spaces a short row is an error, since its gap has no place."""
    if not rows:
        raise InputError(f"{source} is empty. It needs a header, and a row for each run.")
    rows, at = unmerged(rows, merges, _header_line(rows, source, expected))
    body = {line: cells for line, cells in rows.items() if line > at}
    skipped = {line: "above the header" for line in rows if line < at}
    header = [tidy(unguarded(str(cell))) for cell in rows[at]]
    header = _unmarked(header, [rows[line] for line in skipped], body, expected)
    for step in (
        partial(_comments, header=rows[at]),
        _unit_rows,
        partial(_notes_and_summaries, source=source, levels=levels),
    ):
        skipped |= step(body)
        body = {line: cells for line, cells in body.items() if line not in skipped}
    if _has_row_names(header, body, delimiter):
        header = ["", *header]
    for line, cells in body.items():
        if _filled(cells[len(header) :]) or (delimiter == " " and len(cells) != len(header)):
            raise InputError(
                f"Row {line} of {source} has {len(cells)} cells, and the header has {len(header)}. "
                "Put quotation marks round a value that holds the delimiter, and leave no cell out."
            )
        body[line] = (cells + [""] * len(header))[: len(header)]
    if skipped:
        warn(f"Skipped in {source}: {listed(f'row {line} ({why})' for line, why in sorted(skipped.items()))}.")
    return header, body


def _comments(body: Rows, header: list[object]) -> dict[int, str]:
    first_cells = {"", *(cells[0] for cells in body.values())}  # a row that is commented out repeats a level
    found = {}
    for line, cells in body.items():
        first = str(cells[0])
        if cells == header:
            found[line] = "the header again"
        elif first.startswith(tuple(COMMENT_MARKS)) and (
            _filled(cells) == 1 < len(header) or first[1:].strip() in first_cells
        ):
            found[line] = "a comment"
    return found


def _unit_rows(body: Rows) -> dict[int, str]:
    lines, width = list(body)[: 2 * SEARCHED_ROWS], _usual_width(body)
    rows = [(body[line] + [""] * width)[:width] for line in lines]
    count = 0
    while count < len(rows) - 1 and _starts_with_units(rows[count:][:SEARCHED_ROWS]):
        count += 1
    return dict.fromkeys(lines[:count], "units or types, under the header")


def _notes_and_summaries(body: Rows, source: str, levels: Sequence[str]) -> dict[int, str]:
    lines, columns = list(body), zip_longest(*body.values(), fillvalue="")
    table = pd.DataFrame(dict(enumerate(columns)), dtype=object)
    found = {lines[row]: why for row, why in extra_rows(table, levels).items()}
    for line in (line for line, why in found.items() if why == DOUBT):
        warn(f"Row {line} of {source} {DOUBT}")
    return {line: why for line, why in found.items() if why != DOUBT}


def _filled(cells: Sequence[object]) -> int:
    return sum(cell != "" for cell in cells)


def _header_line(rows: Rows, source: str, expected: Sequence[str]) -> int:
    """The row that holds the most `expected` names, or else the first that is as wide as the data."""
    first = dict(list(rows.items())[:SEARCHED_ROWS])
    names = set(map(folded, expected))
    width = Counter(_filled(cells) for cells in reversed(first.values())).most_common(1)[0][0]
    found = {
        line: len(names & {*(folded(str(cell)) for cell in cells), folded(str(cells[0]).lstrip(COMMENT_MARKS))})
        for line, cells in first.items()
        if _filled(cells) >= min(2, width - 1)
        and 2 * sum(is_number(cell) and str(cell) not in names for cell in cells) <= len(cells)
    }
    if any(found.values()):
        return max(found, key=found.__getitem__)
    for line, cells in first.items():
        if _filled(cells) >= max(width - 1, min(width, 2)) or (cells[0] == "" and _filled(cells) == width - 1):
            if line in found and not (len(first) > 1 and _is_like(cells, list(first.values())[-1])):
                return line
            break
    raise InputError(f"{source} has no header. Put the columns' names in the row above the data.")


def _is_like(cells: Sequence[object], other: Sequence[object]) -> bool:
    numbers = list(map(is_number, cells))
    return any(numbers) and numbers == list(map(is_number, other))


def _unmarked(header: list[str], above: list[list[object]], body: Rows, expected: Sequence[str]) -> list[str]:
    """Without the mark of a header that was written as a comment. A name such as "% Cu" keeps its own."""
    mark, name = header[0][:1], header[0][1:].strip()
    if not mark or mark not in COMMENT_MARKS or folded(header[0]) in map(folded, expected):
        return header
    if not name:
        return header[1:] if _usual_width(body) == len(header) - 1 else header
    is_comment = (
        any(str(cells[0]).startswith(mark) for cells in above)
        or folded(name) in map(folded, expected)
        or re.match("# (?!of )", header[0])
    )
    return [name, *header[1:]] if is_comment else header


def _has_row_names(header: list[str], body: Rows, delimiter: str) -> bool:
    """R writes a name before each row, and nothing above those names."""
    rows = [list(map(str, cells)) for cells in body.values()]
    if {len(cells) for cells in rows} != {len(header) + 1} or not any(cells[-1] for cells in rows):
        return False
    names = [cells[0] for cells in rows]
    if names == [str(k + 1) for k in range(len(names))]:
        return True
    may_be_decimals = delimiter == "," and all(cells[-1].isdigit() for cells in rows)
    repeats = [name.partition(".")[0] in names for name in names if is_number(name)]  # row 5, drawn again, is 5.1
    return len(set(names)) == len(names) > 1 and all(repeats) and not may_be_decimals


def _usual_width(body: Rows) -> int:
    return Counter(map(len, body.values())).most_common(1)[0][0] if body else 0


def _starts_with_units(rows: list[list[object]]) -> bool:
    """Units stand over numbers, and are not among the levels below them."""
    if not any(str(cell).strip("-–—=") for cell in rows[0]):  # no units, or a rule
        return True
    over_numbers = []
    for top, *below in zip(*rows, strict=True):
        if 2 * sum(map(is_number, below)) > len(below):
            over_numbers.append(top)
        elif top != "" and top in below[1:]:
            return False
    has_words = any(isinstance(cell, str) and not is_missing(cell) for cell in over_numbers)
    return has_words and not any(
        is_number(cell) or (str(cell)[:1].isdigit() and "/" not in str(cell)) for cell in over_numbers
    )
