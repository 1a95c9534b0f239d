"""Telling dates and times from levels that resemble them, such as the blend 70/20/10 or the version 1.2.10."""

import re

import pandas as pd

from bayesqq._table.files.spelling import folded, is_missing, unaccented

_DAY, _MONTH, _YEAR = r"(0?[1-9]|[12]\d|3[01])(st|nd|rd|th|er)?", r"(0?[1-9]|1[0-2])", r"(19|20)\d\d"
_SHORT_YEAR = r"(1[5-9]|[23]\d)"
_MONTH_NAME = (
    "(jan(uary?|v|vier)?|feb(ruary?)?|fev(r|rier)?|mar(ch|z|s|zo)?|mrz|mrt|apr(il)?|avr(il)?|abr(il)?|ma[yi]|mayo|mei"
    "|jun[eio]?|juin|jul[yi]?|juil(let)?|aug(ust)?|ago|aout|sept?(ember|embre)?|o[ck]t(ober|obre)?|nov(ember|embre)?"
    "|de[cz](ember|embre)?|ene(ro)?|dic)"
)
_GAP = r"( de |[-/., ]{0,2})"
_WORD = r"[^\W\d]{3,12}"
_CLOCK = r"\d\d?[:h]\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m)?"
_DATE = "|".join(
    [
        rf"\d{{4}}[-/]\d\d[-/]\d\d|\d\d?[-/.]\d\d?[-/.]\d{{4}}|{_DAY}\. {_MONTH}\. {_YEAR}",
        rf"{_YEAR}([-/._年년] ?){_MONTH}[-/._月월] ?{_DAY}[日일]?|{_YEAR}(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])",
        rf"{_YEAR}-(0[1-9]|1[0-2]|w\d\d)|{_MONTH}/{_YEAR}|{_MONTH}月{_DAY}日",
        rf"({_DAY}[-/.]{_MONTH}|{_MONTH}[-/]{_DAY})(/{_SHORT_YEAR}|[-.][23]\d)|[0-3]\d\.[01]\d\.{_SHORT_YEAR}",
        rf"{_SHORT_YEAR}[-/.][01]\d[-/.][0-3]\d",
        rf"({_DAY}{_GAP}{_WORD}|{_WORD}{_GAP}{_DAY}\b){_GAP}{_YEAR}( г)?",  # a month in any language
        rf"({_YEAR}{_GAP})?{_MONTH_NAME}[-/., ]+({_DAY}|{_YEAR})({_GAP}\d\d)?|{_DAY}{_GAP}{_MONTH_NAME}({_GAP}\d\d)?",
    ]
)
_MOMENT = re.compile(
    rf"({_WORD}\.?,? )?({_DATE})((,? |[t_:])({_CLOCK}|\d{{6}}).*)?"  # the weekday, the date, and the time
    r"|\d\d?:[0-5]\d:[0-5]\d ?[ap]m|([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d+)?|\d\d?:[0-5]\d ?[ap]m"
)
_NAME = re.compile(r"(run|start|end|test)?(date|datum|fecha|datetime|timestamp|timeofday|uhrzeit)|дата|日期|日付")
_VERSION = re.compile("version|release|ratio|blend|layup")


def are_dates(cells: pd.Series, name: str) -> bool:
    """`cells` has no gaps, and `name` is in lower case without separators."""
    if cells.dtype.kind in "mM" or pd.api.types.infer_dtype(cells) in ("date", "datetime", "time"):
        return True
    if _NAME.fullmatch(name):  # also a spreadsheet's count of days, or a clock's of seconds
        return all(re.search(r"\d{5}|\d\D+\d.*\d|\d/\d", str(cell).removesuffix(".0")) for cell in cells)
    texts = (unaccented(folded(str(cell))) for cell in cells)
    dated = (bool(_MOMENT.fullmatch(text)) for text in texts if not is_missing(text))
    return not _VERSION.search(name) and next(dated, False) and all(dated)
