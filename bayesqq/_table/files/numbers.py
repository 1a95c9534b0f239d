"""Numbers written as text: with a decimal point or a decimal comma, thousands separators, and a unit."""

import re
from collections import Counter
from collections.abc import Collection, Iterable

from bayesqq._table.files.spelling import is_missing, narrow


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+|d[+-]\d+)?|[+-]?inf(?:inity)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = str.maketrans(
    {"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "℃": "°C", "℉": "°F", "º": "°", "˚": "°", "µ": "μ"}
)
_LEDGER_NEGATIVE = re.compile(r"^\((\d.+)\)$|^(\d.+)-$")  # (0.8) or 0.8-, but not a label such as (1) or 2-
_QUANTITY = re.compile(
    r"(?P<sign>[+-]?)(?P<currency>(?:[A-Z]{0,2}[$€£¥₹₩₽]|(?:USD|EUR|GBP|CHF|JPY|CNY|INR|[%]))?) ?"
    r"(?P<number>[+-]?[.,]?\d(?:[\d.,'’ ]*\d)?(?:[eE][+-]?\d+)?)"
    r"(?P<unit> ?(?: 1/|[%‰°$€£¥₹₩₽/\"″]|[^\W\d_])(?:\D|(?<=[a-z^-])[123](?!\d)){0,20})?"
)
_NUMERAL = re.compile(r"((?:(?<!\w)-)?\d+(?:[.,]\d+| \d{3}\b)*)")


def parse_number(text: str, decimal: str = ".") -> float | None:
    text = _plain(text).lower()
    if text.endswith((")", "-")):
        text = _LEDGER_NEGATIVE.sub(r"-\1\2", text)
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    digits = re.sub("[ '’,]" if decimal == "." else "[ '’.]", "", text)
    return float(digits.replace(",", ".").replace("d", "e"))


def is_number(cell: object) -> bool:
    """Under either decimal mark."""
    if isinstance(cell, str):
        return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def split_unit(text: str) -> tuple[str, str]:
    """The number and the unit of text such as "140 °C" or "$5". Any other text comes back whole, with no unit."""
    parts = _QUANTITY.fullmatch(_plain(text)) if text.strip("0123456789.,+-") else None
    if not parts or not is_number(number := parts["sign"] + parts["number"]):
        return text, ""
    return number, (parts["currency"] + (parts["unit"] or "")).replace(" ", "")


def is_quantity(cell: object) -> bool:
    """A number, with or without a unit."""
    return is_number(cell) or (isinstance(cell, str) and bool(split_unit(cell)[1]))


def text_around(cells: Iterable[object]) -> tuple[str, str] | None:
    """What stands before and after the number, if the cells are the same text but for one number."""
    parts = [_NUMERAL.split(_plain(text)) for text in set(map(str, cells)) if not is_missing(text)]
    if len(set(map(len, parts))) != 1:
        return None
    varied = [k for k, pieces in enumerate(zip(*parts, strict=True)) if len(set(pieces)) > 1]
    if len(varied) != 1 or varied[0] % 2 == 0:
        return None
    before, after = "".join(parts[0][: varied[0]]), "".join(parts[0][varied[0] + 1 :])
    return (before, after) if before or after else None


def evident_marks(cells: Iterable[object]) -> Counter[str]:
    """How many cells are numbers under one decimal mark alone. An ambiguous cell, such as 1,234, counts as itself."""
    marks: Counter[str] = Counter()
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            number = split_unit(cell)[0]
            readings = [mark for mark in ".," if parse_number(number, mark) is not None]
            if "." in number or "," in number:
                marks.update([number] if len(readings) == 2 else readings)
    return marks


def is_ambiguous(marks: Counter[str]) -> bool:
    """Whether a column has marks, and each could be of either kind."""
    return bool(marks) and not marks["."] and not marks[","]


def decimal_mark(marks: Counter[str], elsewhere: Collection[str]) -> str | None:
    """A column's own evidence decides, then the marks that the table shows `elsewhere`. None if neither does."""
    if not is_ambiguous(marks):
        return "," if marks[","] > marks["."] else "."
    if len(elsewhere) == 1:
        return next(iter(elsewhere))
    return None if elsewhere or any("," in cell for cell in marks) else "."


def suggests_thousands(cells: Iterable[object], marks: Counter[str], decimal: str) -> bool:
    """Whether a column's sizes speak against its decimal mark, as with 1,020 beside 940."""
    if not is_ambiguous(marks) or not all(decimal in cell for cell in marks):
        return False
    texts = [split_unit(str(cell))[0] for cell in cells if isinstance(cell, str | int)]

    def spread(mark: str) -> float:
        sizes = [abs(number) for text in texts if (number := parse_number(text, mark))]
        return max(sizes) / min(sizes)

    return 10 * spread(other_mark(decimal)) < spread(decimal)


def other_mark(decimal: str) -> str:
    return "," if decimal == "." else "."


def _plain(text: str) -> str:
    return (text if text.isascii() else narrow(text).translate(_PLAIN)).strip()
