"""Which columns are inputs and which are factors, when the user does not say."""

import re
from collections.abc import Hashable
from itertools import compress

import numpy as np
import pandas as pd

from bayesqq._errors import InputError, warn
from bayesqq._table import row_name
from bayesqq._table.numbers import is_number
from bayesqq._table.spelling import folded, is_missing

_UNNAMED = re.compile(r"(unnamed: ?\d+|level_0|\.\.\.\d+)?")
_LABEL = re.compile(
    r"(run|row|trial|case|sample|exp(eriment)?|obs|std)?[ _.-]*(id|no\.?|nr|num(ber)?|index|idx|order|name|#)?"
)
_WITH_UNIT = re.compile(r"([$€£]?) ?[+-]?[\d.,]*\d ?(\D*)")
_DATE = re.compile(r"(\d{4}[-/]\d\d[-/]\d\d|\d\d?[-/.]\d\d?[-/.]\d{4})([ T]\d\d?:\d\d.*)?")
_FEW_LEVELS = 12
_COUNTED_RUNS = 8  # fewer consecutive numbers could well be chance


def default_role(table: pd.DataFrame, label: Hashable, wanted: list[str], *, is_untyped: bool) -> str | None:
    """One of the `wanted` roles, or None to leave the column out. `is_untyped` says that numbers came as text."""
    column = table[label]
    if isinstance(column, pd.DataFrame):
        raise InputError(f"The table has several columns named {label!r}. Give each a name of its own.")
    role = _role_by_content(column, is_untyped)
    if role not in wanted:
        if all(_numbers_and_words(column)):
            _warn_left_out(label, "mixes numbers and text")
        return None
    if reason := _reason_to_leave_out(column):
        _warn_left_out(label, reason)
        return None
    if column.dtype.kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype):
        _check_text(table, label, role)
    return role


def warn_if_run_number(name: str, values: np.ndarray) -> None:
    is_labelled = _LABEL.fullmatch(folded(name)) and _counts_up(np.sort(values))
    if len(values) >= _COUNTED_RUNS and (is_labelled or _counts_up(values)):
        warn(f"Column {name!r} counts up by one, like a run number. If it is one, leave it out of `quantitative`.")


def _warn_left_out(label: Hashable, reason: str) -> None:
    warn(f"Column {label!r} was left out, since it {reason}. To use it, name it in `quantitative` or `qualitative`.")


def _role_by_content(column: pd.Series, is_untyped: bool) -> str:
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind == "b":
        return "qualitative"
    if column.dtype.kind in "iufcmM" or pd.api.types.infer_dtype(column) == "decimal":
        return "quantitative"
    numbers, words = _numbers_and_words(column)
    if len(numbers) <= len(words) and len(set(numbers)) <= 2 * len(set(map(str, words))):
        return "qualitative"
    # Whole numbers that were made text on purpose, as by astype(str), are codes for levels.
    are_codes = all(isinstance(cell, str) and re.fullmatch(r"-?\d+(\.0)?", cell) for cell in column.dropna())
    return "qualitative" if are_codes and not is_untyped and 2 * column.nunique() <= len(column) else "quantitative"


def _numbers_and_words(column: pd.Series) -> tuple[list[object], list[object]]:
    """The cells that are not missing. A categorical column has neither kind."""
    cells = [] if isinstance(column.dtype, pd.CategoricalDtype) else column.dropna().tolist()
    cells = [cell for cell in cells if not (isinstance(cell, str) and is_missing(cell))]
    are_numbers = [is_number(cell) or isinstance(cell, np.number) for cell in cells]
    return list(compress(cells, are_numbers)), list(compress(cells, np.logical_not(are_numbers)))


def _reason_to_leave_out(column: pd.Series) -> str | None:
    name = folded(str(column.name))
    if column.isna().all():
        return "is empty"
    kind = pd.api.types.infer_dtype(column)
    is_written_date = kind == "string" and all(map(_DATE.fullmatch, column.dropna()))
    if column.dtype.kind in "mM" or kind in ("date", "datetime", "time") or is_written_date:
        return "holds dates or times"
    if _UNNAMED.fullmatch(name):
        return "has no name, like an index"
    if _LABEL.fullmatch(name) and column.astype(str).is_unique:
        values = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        if np.isnan(values).all() or (values == np.round(values)).all():
            return "looks like a run number or an index"
    return None


def _check_text(table: pd.DataFrame, label: Hashable, role: str) -> None:
    """Text must not turn silently into a factor that has a level for each value."""
    cells = table[label].dropna().astype(str)
    if role == "quantitative" or cells.nunique() <= min(_FEW_LEVELS, len(table) - 1):
        return
    parts = [_WITH_UNIT.fullmatch(cell) for cell in cells.unique() if not is_missing(cell)]
    units = {part.groups() for part in parts if part} if all(parts) else set()
    if units == {("", "")}:
        raise InputError(
            f"Column {label!r} holds numbers stored as text, such as {cells.iloc[0]!r}. "
            "Convert it to numbers, or name it in `qualitative` if these are levels."
        )
    if len(units) == 1:
        raise InputError(
            f"Column {label!r}, {row_name(table, 0)}: {cells.iloc[0]!r} is a number with a unit. "
            "Move the unit to the header, or name the column in `qualitative` if these are levels."
        )
    if cells.is_unique and len(cells) > _COUNTED_RUNS:
        raise InputError(
            f"Column {label!r} has different text in every row, like an identifier or a note. "
            "Name the factors in `qualitative`, or drop this column."
        )


def _counts_up(values: np.ndarray) -> bool:
    return bool(values[0] == round(values[0]) and (np.diff(values) == 1).all())
