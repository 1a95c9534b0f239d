"""When two pieces of text name the same thing, and how text is kept from a spreadsheet's guesses."""

import re
import unicodedata

# What stands for "no value" in a numeric column, such as #DIV/0!. Among a factor's levels these are ordinary names.
_MISSING = re.compile(r"[?*•·.–—-]*|n[./]?[ad]\.?|k\.a\.|-?nan(\(ind\))?|<na>|null|none|missing|#.*", re.DOTALL)
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_GUESSED_AT = re.compile(
    rf"\s*([=+\-@＝＋－＠].*|[$€£(]?\.?\d[\d\s.,:/e+\-%)]*([ap]m)?"
    rf"|true|false|({_MONTH})[a-z]*[-/ ]?\d+|\d+[-/ ]({_MONTH}).*)",
    re.IGNORECASE | re.DOTALL,
)


def tidy(text: str) -> str:
    """Without stray spaces or invisible marks."""
    return " ".join(unicodedata.normalize("NFC", re.sub("[\ufeff\u200b]", "", text)).split())


def narrow(text: str) -> str:
    """With ordinary characters for the full-width ones of East Asian keyboards."""
    return re.sub("[\uff01-\uffef]+", lambda wide: unicodedata.normalize("NFKC", wide[0]), text)


def folded(text: str) -> str:
    """The same for every spelling that differs only in spaces, letter case, letter width or a final period."""
    return re.sub(r"(?<=[\w)])[.。]$", "", tidy(narrow(unguarded(text))).casefold())


def unaccented(text: str) -> str:
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))


def is_missing(text: str) -> bool:
    return bool(_MISSING.fullmatch(text.strip().casefold()))


def guarded(text: str) -> str:
    """With an apostrophe before text that a spreadsheet would take for a formula, a number or a date."""
    return f"'{text}" if _GUESSED_AT.fullmatch(text.lstrip("'")) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _GUESSED_AT.fullmatch(text.lstrip("'")) else text
