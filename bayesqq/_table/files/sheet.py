"""One sheet of a workbook. Only the cells that hold something count, however far its formatting reaches."""

import re
from bisect import bisect_left
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from bayesqq._table.files.layout import SEARCHED_ROWS
from bayesqq._table.files.merges import Merge
from bayesqq._table.files.numbers import is_quantity
from bayesqq._table.files.spelling import folded
from bayesqq._table.files.text import Rows

Place = tuple[int, int]  # a line from 1, and a column from 0


@dataclass(frozen=True)
class Sheet:
    name: str = ""
    is_visible: bool = True
    rows: Rows = field(default_factory=dict)  # without the empty rows and the empty columns
    columns: Sequence[int] = ()  # where each column of those stood
    percentages: Collection[Place] = ()  # numbers that are shown as such
    formulas: Mapping[Place, str] = field(default_factory=dict)  # the address of each that has no stored value
    merges: Sequence[Merge] = ()

    @classmethod
    def of(
        cls,
        name: str,
        is_visible: bool,
        values: Mapping[Place, object],
        percentages: Iterable[Place],
        formulas: Mapping[Place, str],
        merges: Iterable[Merge],
    ) -> "Sheet":
        """From places in the whole sheet."""
        plain = zip(values, map(_plain, values.values()), strict=True)
        cells = {place: cell for place, cell in plain if cell not in (None, "") and place not in formulas}
        columns = sorted({column for _, column in [*cells, *formulas]})
        kept = {column: k for k, column in enumerate(columns)}
        rows: Rows = {line: [""] * len(columns) for line in sorted({line for line, _ in cells})}
        for (line, column), cell in cells.items():
            rows[line][kept[column]] = cell
        return cls(
            name,
            is_visible,
            rows,
            columns,
            [(line, kept[column]) for line, column in percentages if (line, column) in cells],
            {(line, kept[column]): address for (line, column), address in formulas.items()},
            [
                Merge(lines, range(kept[across.start], bisect_left(columns, across.stop)))
                for lines, across in merges
                if (lines.start, across.start) in cells
            ],
        )

    def holds(self, expected: Sequence[str]) -> tuple[int, int]:
        """How many of the names head a column of numbers or formulas, and how many are in that row at all."""
        names, lines = set(map(folded, expected)), list(self.rows)[: 2 * SEARCHED_ROWS]
        best = (0, 0)
        for at, top in enumerate(lines[:SEARCHED_ROWS], 1):
            places = {folded(str(cell)): k for k, cell in enumerate(self.rows[top])}
            columns = [
                [0 if (line, k) in self.formulas else self.rows[line][k] for line in lines[at:]]
                for k in map(places.__getitem__, names & set(places))
            ]
            numeric = sum(2 * sum(map(is_quantity, cells)) > sum(cell != "" for cell in cells) for cells in columns)
            best = max(best, (numeric, len(columns)))
        return best


def _plain(cell: object) -> object:
    """Some programs store 140 as 140.0, which a spreadsheet does not tell apart."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return int(cell)
    return cell.strip() if isinstance(cell, str) else cell


def is_percentage(number_format: str) -> bool:
    """Whether it shows a hundred times the value. A percent sign that is quoted or escaped is mere text."""
    return "%" in number_format and "%" in re.sub(r'"[^"]*"|\[[^\]]*\]|[\\_*].', "", number_format)
