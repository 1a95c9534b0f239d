"""Warnings about what is usable but probably wrong. Nothing here changes the runs."""

import difflib
import re

import numpy as np
import pandas as pd

from bayesqq._errors import listed, warn
from bayesqq._limits import LEVELS
from bayesqq._table.files.read import row_name
from bayesqq._table.files.spelling import folded, unaccented
from bayesqq._table.guesses.bookkeeping import reason_to_doubt
from bayesqq._table.guesses.measured import measured_columns
from bayesqq._table.guesses.scales import are_far
from bayesqq._table.schema import Input, Schema
from bayesqq._types import Flags, Floats

_MISSING_CODE = re.compile(
    r"-99?|-?(9{2,}[789]?(\.9+)?|9\.9{2,}|8{3,}|7{3,}|3276[78]|65535|2147483648?7?|.*e\+[2-9]\d+)"
)
_ENOUGH = 8  # with fewer values, any pattern could well be chance


def warn_of_suspects(runs: pd.DataFrame, schema: Schema, guessed: list[str]) -> None:
    """`runs` has its columns in the user's order. `guessed` are those that the user gave no role."""
    partial = [each.column for each in schema.conditions]
    inputs = [column.name for column in schema.inputs if column.name not in partial]
    doubts = _numberings(runs, inputs, guessed, is_alone=len(schema.names) == 1)
    candidates = [name for name in inputs if name in guessed and name not in doubts]
    others = runs.drop(columns=[*doubts, *partial])
    for name, why in measured_columns(others, list(schema.responses), candidates).items():
        doubts[name] = f"looks like a response, measured rather than set: {why}"
    for name, doubt in doubts.items():
        if name in guessed:
            warn(
                f"Column {name!r} {doubt}. It was kept as an input. To leave it out, use ignore=[{name!r}] (--ignore). "
                "If it is an input, name it in `quantitative`."
            )
        else:
            warn(f"Column {name!r} {doubt}. If it is one, leave it out of `quantitative`.")
    for column in schema.inputs:
        if not _warn_of_codes(runs, column.name, is_response=False):
            _warn_of_far_value(runs.dropna(subset=column.name), column)
    for name in schema.responses:
        _warn_of_codes(runs, name, is_response=True)
    for factor in schema.own_factors:
        _warn_of_strays(runs, factor.name)


def _numberings(runs: pd.DataFrame, inputs: list[str], guessed: list[str], *, is_alone: bool) -> dict[str, str]:
    doubts = {name: f"probably {why}" for name in inputs if name in guessed and (why := reason_to_doubt(runs[name]))}
    if len(runs) < _ENOUGH or is_alone:  # the only thing that varies is no mere numbering
        return doubts
    shuffled = [name for name in inputs if runs[name].min() in (0, 1) and _counts_up(np.sort(runs[name]))]
    if len(shuffled) == 1 < len(inputs) and shuffled[0] in guessed:  # several would be a Latin hypercube
        doubts[shuffled[0]] = "numbers the rows, like a run order"
    return doubts | {
        name: "counts up by one, like a run number" for name in inputs if _counts_up(runs[name].to_numpy())
    }


def _counts_up(values: Floats) -> bool:
    return bool(values[0] == round(values[0]) and (np.diff(values) == 1).all())


def _warn_of_codes(runs: pd.DataFrame, name: str, *, is_response: bool) -> bool:
    """And whether there was one."""
    values, is_found = runs[name].to_numpy(dtype=float), False
    distinct = np.unique(values[np.isfinite(values)])
    ends = {*distinct[:2], *distinct[-2:]}
    coded = {value for value in ends if _MISSING_CODE.fullmatch(f"{value:.10g}")}
    for value in sorted(ends):
        others = distinct[~np.isin(distinct, [value, *coded])]
        if len(others) > 2 and _is_code(value, others, is_typical=value in coded, is_response=is_response):
            warn(
                f"Column {name!r}, {_rows(runs, values == value)}: {value:.10g} is far from the other values, "
                f"{others[0]:g} to {others[-1]:g}, and may be a code for a missing value. It was kept. "
                "If it is a code, empty the cell and use missing='drop' (--missing drop)."
            )
            is_found = True
    return is_found


def _warn_of_far_value(runs: pd.DataFrame, column: Input) -> None:
    values = runs[column.name].to_numpy(dtype=float)
    if (is_far := are_far(column.scaled(values))).any():
        others = values[~is_far]
        warn(
            f"Column {column.name!r}, {_rows(runs, is_far)}: {values[is_far][0]:.10g} is far from the "
            f"other values, {others.min():g} to {others.max():g}, which the fit will hardly tell apart. It was kept. "
            "Check it and its units, or drop the row. If the input spans decades, name it in `log` (--log)."
        )


def _is_code(value: float, others: Floats, *, is_typical: bool, is_response: bool) -> bool:
    gap = max(others[0] - value, value - others[-1]) / np.ptp(others)
    is_lone_negative = value < 0 <= others[0]
    if is_typical:
        return gap > 2 or (is_lone_negative and value <= -99)
    if not is_response or len(others) < _ENOUGH or value != round(value):
        return False
    return gap > 20 or (value == -1 and is_lone_negative and (gap > 0.2 or bool((others % 1).any())))


def _warn_of_strays(runs: pd.DataFrame, name: str) -> None:
    counts = runs[name].value_counts()
    counts = counts[counts > 0]
    if len(counts) > LEVELS:
        return
    for stray, count in counts[counts <= max(2, len(runs) // 100)].items():
        usual = counts.drop(stray).median()
        if not usual >= 3 * count:
            continue
        for level in counts[counts >= 3 * count].index:
            if _is_slip(str(stray), str(level), anywhere=usual >= 10 * count):
                warn(
                    f"Column {name!r}, {_rows(runs, (runs[name] == stray).to_numpy())}: {stray!r} is rare, and was "
                    f"kept as a level of its own. Did you mean {level!r}? If so, correct it."
                )
                break


def _is_slip(stray: str, level: str, *, anywhere: bool) -> bool:
    """One letter of a word is wrong, or only the punctuation. Codes such as "P1-L3" and "type B" differ on purpose.

    So do names such as methyl and ethyl, so a first letter counts only with `anywhere`.
    """
    strays, words = (re.findall(r"[^\W\d_]+|[\d.]+|[+*'′]|-$|^-", unaccented(folded(text))) for text in (stray, level))
    if "".join(strays) == "".join(words):
        return re.findall(r"\d+", stray) == re.findall(r"\d+", level)
    pairs = [(a, b) for a, b in zip(strays, words, strict=False) if a != b]
    if len(strays) != len(words) or len(pairs) != 1:
        return False
    ((a, b),) = pairs
    longest = max(len(a), len(b))
    wrong = longest - sum(block.size for block in difflib.SequenceMatcher(None, a, b).get_matching_blocks())
    is_word = (a + b).isalpha() and longest >= 3 + stray.isupper() * 2 and not re.fullmatch("[ivx]+", a + b)
    return is_word and wrong <= 1 + (longest > 8 and anywhere) and (anywhere or a[0] == b[0])


def _rows(runs: pd.DataFrame, chosen: Flags) -> str:
    return listed((row_name(runs, row) for row in np.flatnonzero(chosen)), 4)
