"""When two pieces of text name the same thing, and how text is kept from a spreadsheet's guesses."""

import re
import unicodedata

# What stands for "no value" in a numeric column. Among a factor's levels these are ordinary names.
_MISSING = {"", "?", "-", "--", "–", "—", ".", "na", "n/a", "n.a.", "nan", "<na>", "null", "none", "missing"}
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_GUESSED_AT = re.compile(
    rf"\s*([=+\-@＝＋－＠].*|[$€£(]?\.?\d[\d\s.,:/e+\-%)]*([ap]m)?"
    rf"|true|false|({_MONTH})[a-z]*[-/ ]?\d+|\d+[-/ ]({_MONTH}).*)",
    re.IGNORECASE | re.DOTALL,
)


def tidy(text: str) -> str:
    """Without stray spaces or invisible marks."""
    return " ".join(unicodedata.normalize("NFC", re.sub("[\ufeff\u200b]", "", text)).split())


def folded(text: str) -> str:
    """The same for every spelling that differs only in spaces or letter case."""
    return tidy(unguarded(text)).casefold()


def is_missing(text: str) -> bool:
    return text.strip().casefold() in _MISSING or text.strip().startswith("#")  # such as #N/A and #DIV/0!


def guarded(text: str) -> str:
    """With an apostrophe before text that a spreadsheet would take for a formula, a number or a date."""
    return f"'{text}" if _GUESSED_AT.fullmatch(text.lstrip("'")) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _GUESSED_AT.fullmatch(text.lstrip("'")) else text
