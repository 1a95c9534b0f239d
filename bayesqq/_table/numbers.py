"""Numbers written as text, with a decimal point or a decimal comma, and with or without thousands separators."""

import re
from collections import Counter
from collections.abc import Iterable

from bayesqq._errors import InputError


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+|d[+-]\d+)?|[+-]?inf(?:inity)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = str.maketrans({"−": "-", "－": "-", "．": ".", "\xa0": " ", "\u202f": " ", "\u2009": " "})


def parse_number(text: str, decimal: str = ".") -> float | None:
    text = text.translate(_PLAIN).strip().lower()
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    digits = re.sub("[ '’,]" if decimal == "." else "[ '’.]", "", text)
    return float(digits.replace(",", ".").replace("d", "e"))


def is_number(cell: object) -> bool:
    """Under either decimal mark."""
    if isinstance(cell, str):
        return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def evident_marks(cells: Iterable[object]) -> Counter[str]:
    """How many cells are numbers under one decimal mark alone. An ambiguous cell, such as 1,234, counts as itself."""
    marks: Counter[str] = Counter()
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            readings = [mark for mark in ".," if parse_number(cell, mark) is not None]
            marks.update([cell] if len(readings) == 2 else readings)
    return marks


def decimal_mark(column: str, marks: Counter[str], elsewhere: set[str]) -> str:
    """A column's own evidence decides. `elsewhere` holds the marks that the rest of the table shows."""
    if marks["."] or marks[","] or not marks:
        return "," if marks[","] > marks["."] else "."
    if len(elsewhere) == 1:
        return next(iter(elsewhere))
    example = next(iter(marks))
    if not elsewhere and not any("," in cell for cell in marks):
        return "."
    raise InputError(
        f"Column {column!r} is ambiguous: the mark in {example!r} may be a decimal mark or a thousands separator. "
        "Save the table with decimal points and no thousands separators."
    )
