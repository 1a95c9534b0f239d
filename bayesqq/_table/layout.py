"""Where a table lies among the rows of a file: under its title and header, and without a row of units."""

from collections import Counter
from collections.abc import Sequence

from bayesqq._errors import InputError, listed, warn
from bayesqq._table.numbers import is_number
from bayesqq._table.spelling import folded, is_missing, tidy, unguarded
from bayesqq._table.text import Rows

_SEARCHED_ROWS = 60


def find_table(rows: Rows, source: str, expected: Sequence[str], *, exact_width: bool) -> tuple[list[str], Rows]:
    """The header and the rows of data. With `exact_width`, a short row is an error, since its gap has no place."""
    if not rows:
        raise InputError(f"{source} is empty. It needs a header, and a row for each run.")
    at = _header_line(rows, source, expected)
    header = [tidy(unguarded(str(cell))) for cell in rows[at]]
    body = {line: cells for line, cells in rows.items() if line > at}
    skipped = {line: "above the header" for line in rows if line < at}
    first_cells = {"", *(cells[0] for cells in body.values())}  # a row that is commented out repeats a level
    for line, cells in body.items():
        if cells == rows[at]:
            skipped[line] = "the header again"
        elif str(cells[0]).startswith("#") and (
            _filled(cells) == 1 < len(header) or str(cells[0])[1:].strip() in first_cells
        ):
            skipped[line] = "a comment"
    body = {line: cells for line, cells in body.items() if line not in skipped}
    header = _fitted_header(header, body)
    for line, cells in body.items():
        if _filled(cells[len(header) :]) or (exact_width and len(cells) != len(header)):
            raise InputError(
                f"Row {line} of {source} has {len(cells)} cells, and the header has {len(header)}. "
                "Put quotation marks round a value that holds the delimiter, and leave no cell out."
            )
        body[line] = (cells + [""] * len(header))[: len(header)]
    while len(body) > 1 and _starts_with_units(list(body.values())[:_SEARCHED_ROWS]):
        skipped[min(body)] = "units or types, under the header"
        del body[min(body)]
    if skipped:
        warn(f"Skipped in {source}: {listed(f'row {line} ({why})' for line, why in sorted(skipped.items()))}.")
    return header, body


def _filled(cells: Sequence[object]) -> int:
    return sum(cell != "" for cell in cells)


def _header_line(rows: Rows, source: str, expected: Sequence[str]) -> int:
    """The row that holds the most `expected` names, or else the first that is as wide as the data."""
    first = dict(list(rows.items())[:_SEARCHED_ROWS])
    names = set(map(folded, expected))
    width = Counter(_filled(cells) for cells in reversed(first.values())).most_common(1)[0][0]
    found = {
        line: len(names & {folded(str(cell)) for cell in cells})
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


def _fitted_header(header: list[str], body: Rows) -> list[str]:
    """Without the comment mark that NumPy writes, and with a name for the row labels that R writes."""
    widths = {len(cells) for cells in body.values()}
    if header[0] == "#" and widths == {len(header) - 1}:
        return header[1:]
    header[0] = header[0].removeprefix("# ") if not header[0].startswith("# of ") else header[0]
    labels = [str(cells[0]) for cells in body.values()]
    is_numbered = all(label.isdigit() for label in labels) and labels == [str(k + 1) for k in range(len(labels))]
    return (
        ["", *header] if widths == {len(header) + 1} and is_numbered and any(c[-1] for c in body.values()) else header
    )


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
