"""Merged cells. Among the runs a merged value fills its cells, while a title, a name or a note is still said once."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

from bayesqq._table.files.numbers import is_quantity
from bayesqq._table.files.text import Rows


class Merge(NamedTuple):
    lines: range
    columns: range


def unmerged(rows: Rows, merges: Sequence[Merge], at: int) -> tuple[Rows, int]:
    """The filled rows, and the line of the header, which is `at` unless that holds the headings of groups."""
    rows, lines = {line: list(cells) for line, cells in rows.items()} if merges else rows, list(rows)
    merges = [merge for merge in merges if merge.lines[0] in rows]
    for below in lines[lines.index(at) + 1 :]:
        if not any(at in merge.lines and below not in merge.lines and _names(rows[below], merge) for merge in merges):
            break
        rows[below], at = [own or above for own, above in zip(rows[below], rows[at], strict=True)], below
    header = rows[at]
    for merge in merges:
        if at in merge.lines:
            header[merge.columns[0]] = rows[merge.lines[0]][merge.columns[0]]
    for merge in [merge for merge in merges if merge.lines[0] > at and not _is_note(rows, merge)]:
        first, *others = merge.columns
        columns = [first, *(k for k in others if header[k] != "")]  # under no name, the cell is merely wide
        for line in lines[bisect_left(lines, merge.lines.start) : bisect_left(lines, merge.lines.stop)]:
            for k in columns:
                rows[line][k] = rows[merge.lines[0]][first]
    return rows, at


def _names(cells: list[object], heading: Merge) -> bool:
    """Whether a row gives its own name to each of the columns under a heading."""
    names = {cells[k] for k in heading.columns} - {""}
    return len(names) == len(heading.columns) > 1 and not any(map(is_quantity, cells))


def _is_note(rows: Rows, merge: Merge) -> bool:
    """Words across several columns, with nothing beside them."""
    filled = [cell for cell in rows[merge.lines[0]] if cell != ""]
    return len(merge.columns) > 1 and len(filled) == 1 and not is_quantity(filled[0])
