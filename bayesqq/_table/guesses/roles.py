"""The role of each column: as the user named it, or else by its content."""

import re
from collections.abc import Collection, Hashable
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from bayesqq._errors import InputError, warn
from bayesqq._limits import PARAMETERS
from bayesqq._table.columns import common_unit, disagreement, find_column, matching_columns, unread_unit
from bayesqq._table.files.column import may_hold_text
from bayesqq._table.files.numbers import is_number, is_quantity, split_unit, text_around
from bayesqq._table.files.read import check_formulas, unstored_formulas
from bayesqq._table.files.spelling import folded, is_missing, tidy
from bayesqq._table.guesses.bookkeeping import reason_to_leave_out

# What follows a number as its unit, and not as the rest of a name such as 316L, 2D, 3a or "304 SS".
_UNIT = re.compile(
    r".*[%‰°$€£¥₹₩₽/²³\"″].*|.*\d ([^\W\d]|[^A-Z]+|[A-Z][a-z]{1,2}|RPM|PSI)|.*(USD|EUR|GBP|CHF|JPY|CNY|INR).*"
    r"|.*\d ?([kMGmμµunc]?([gmsKNVWJMCF]|Pa|Hz|mol|bar|eV|Wh|Nm)|[kmμµu][lLA]|[KMG]B|h|hrs?|min|sec|rpm|pp[mb]|psi|atm"
    r"|deg[CF]?|eq|equiv|in|ft|lbs?|dB|[^\x00-\x7f]+)"
)
# What precedes an amount, and not the number of a label such as L1 or "Batch 1".
_BEFORE_AMOUNT = re.compile(
    r"(.*[=~≈$€£¥₹₩₽]|pH|Rs|Rp|RM|RMB|S?Fr|[Kk]r|zł|Kč|Ft|lei|руб|AUD|BRL|CAD|DKK|HKD|KRW|MXN|NOK|NZD|PLN|RUB|SEK|SGD"
    r"|ZAR)\.? ?"
)
_FEW_LEVELS = 12
_FEW_RUNS = 8


@dataclass(frozen=True)
class Mentions:
    """The columns that a model's other options speak of, which no guess may take away."""

    factors: Collection[str]
    others: Collection[str]
    formula: str

    def has_factor(self, label: Hashable) -> bool:
        return folded(str(label)) in map(folded, self.factors)

    def has(self, label: Hashable) -> bool:
        name = folded(str(label))
        is_in_formula = (
            re.search(rf"(?<![\w.]){re.escape(name)}(?![\w(])", self.formula.casefold()) and not name.isdigit()
        )
        return self.has_factor(label) or name in map(folded, self.others) or bool(name and is_in_formula)


def columns_in_use(
    table: pd.DataFrame, named: dict[str, list[str]], ordered: Collection[str], mentions: Mentions
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """The columns in the table's order, under the names that the user gave them, and the names in each role."""
    used = _named_columns(table, named)
    factors = {find_column(table, name, "option `order`"): name for name in ordered}
    for label, name in factors.items():
        if used.get(label, ("qualitative",))[0] != "qualitative":
            raise InputError(f"Column {name!r} is named in order, which is for factors, and in {used[label][0]}.")
    others = [label for label in table.columns if label not in used]
    wanted = [role for role in ("quantitative", "qualitative") if role not in named]
    inputs = [label for label, (role, _) in used.items() if role == "quantitative"]
    _check_width(table, others if "quantitative" in wanted else inputs)
    is_untyped = all(pd.api.types.infer_dtype(column) == "string" for _, column in table.items())
    for label in others:
        if role := "qualitative" if label in factors else _default_role(table, label, wanted, is_untyped, mentions):
            used[label] = role, factors.get(label, tidy(str(label)))
    labels = [label for label in table.columns if label in used and used[label][0] != "ignore"]
    chosen = table[labels].set_axis([used[label][1] for label in labels], axis=1)
    for name in chosen.columns:
        find_column(chosen, name, "model")  # two headers may differ only in their spaces
        check_formulas(chosen, name)
    roles = ("response", "noise", "quantitative", "qualitative")
    return chosen, {role: [name for its_role, name in used.values() if its_role == role] for role in roles}


def _named_columns(table: pd.DataFrame, named: dict[str, list[str]]) -> dict[Hashable, tuple[str, str]]:
    """The role and the name of each column that the user named."""
    used: dict[Hashable, tuple[str, str]] = {}
    purposes = {"response": "response", "noise": "noise", "ignore": "option `ignore`"}
    for role, names in named.items():
        for name in names:
            found = matching_columns(table, name) if role == "ignore" else []  # even several of one name
            for label in set(found) or [find_column(table, name, purposes.get(role, f"{role} factor"))]:
                if label in used:
                    raise InputError(
                        f"Column {name!r} is named twice: in {used[label][0]} and in {role}. Name it once."
                    )
                used[label] = role, name
    return used


def _check_width(table: pd.DataFrame, labels: list[Hashable]) -> None:
    """Each column that varies costs a parameter."""
    if len(labels) >= PARAMETERS:
        first = table.loc[:, table.columns.isin(labels)].head(100).select_dtypes("number").to_numpy(dtype=float)
        if (count := (np.ptp(first, axis=0) > 0).sum()) >= PARAMETERS:
            raise InputError(
                f"The table has {count:,} inputs, and the limit is {PARAMETERS:,} parameters in all. "
                "Name fewer inputs in `quantitative`."
            )


def _default_role(
    table: pd.DataFrame, label: Hashable, wanted: list[str], is_untyped: bool, mentions: Mentions
) -> str | None:
    """One of the `wanted` roles, or None to leave the column out. `is_untyped` says that numbers came as text."""
    column = table[label]
    if isinstance(column, pd.DataFrame):
        if not wanted:
            return None
        raise InputError(f"The table has several columns named {label!r}. Give each a name of its own.")
    if wanted and (fault := unstored_formulas(table, label)) and column.isna().all() and not mentions.has(label):
        warn(f"{fault} Until then the column is left out. To do that without this warning, name it in `ignore`.")
        return None
    role, reason = _role_by_content(column, is_untyped), reason_to_leave_out(column)
    if column.dtype.kind not in "mM" and mentions.has(label):
        reason = None
    has_units = not reason and _has_units(column) and not mentions.has_factor(label)
    if has_units and "quantitative" in wanted and _units_agree(table, column):
        return "quantitative"
    if role in wanted and not reason:
        if may_hold_text(column) and role == "qualitative":
            _check_text(column)
            if not mentions.has_factor(label) and _may_be_amounts(column):
                warn(f"{unread_unit(column)} Until then they are levels. If that is right, name it in `qualitative`.")
        return role
    if role not in wanted:
        is_factor = role == "qualitative" and not reason and not has_units
        reason = "mixes numbers and text" if wanted and all(_numbers_and_words(column)) else None
        reason = reason or ("is not among the factors in `qualitative`" if is_factor else None)
    if reason:
        warn(
            f"Column {label!r} was left out, since it {reason}. To use it, name it in `quantitative` or `qualitative`. "
            "To leave it out without this warning, name it in `ignore`."
        )
    return None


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


def _has_units(column: pd.Series) -> bool:
    """Whether it holds numbers with units, and at most a few words."""
    if not may_hold_text(column):
        return False
    texts = [text for text in map(tidy, set(map(str, column.dropna()))) if not is_missing(text)]
    with_unit = [text for text in texts if split_unit(text)[1]]
    if not with_unit or sum(not is_quantity(text) for text in texts) > len(with_unit) / 2:
        return False
    is_one_unit = len({split_unit(text)[1] for text in with_unit}) == 1
    is_no_code = len(with_unit) > _FEW_LEVELS or any(re.search(r"\d[.,]\d", text) for text in with_unit)
    return all(map(_UNIT.fullmatch, with_unit)) or (is_one_unit and is_no_code)


def _may_be_amounts(column: pd.Series) -> bool:
    """Whether the same text around each number is like a unit, as in "5 g/100 mL" or "Rs 5", though no known one."""
    texts = column.dropna().astype(str).unique()
    if not (around := text_around(texts)) or _has_units(column):
        return False
    before, after = around
    is_worded = any(letter.isalpha() or letter == "×" for letter in after) and not after.isupper()
    if is_worded and not after.startswith(("-", "_")) and (after.startswith(" ") or len(after) > 2):
        return not before or before.endswith(" ") or bool(_BEFORE_AMOUNT.fullmatch(before))
    are_measured = len(texts) > _FEW_LEVELS and any(re.search(r"\d[.,]\d", text) for text in texts)
    return are_measured or bool(_BEFORE_AMOUNT.fullmatch(before))


def _units_agree(table: pd.DataFrame, column: pd.Series) -> bool:
    """A few values such as "30 min", "2 h" and "none" can stand as levels. Many are refused when they are read."""
    fault, unit = disagreement(table, column), common_unit(column)
    if nothing := [cell for cell in column.unique() if re.fullmatch("none|[-–—]", folded(str(cell))) and cell]:
        fault = f"Column {column.name!r} has {nothing[0]!r} among numbers in {unit!r}. If that is zero, write 0."
    if not fault:
        warn(
            f"Column {column.name!r} was read as numbers, in the unit {unit!r}. "
            "If its values are levels, name it in `qualitative`."
        )
    elif unit and column.nunique() <= _FEW_LEVELS:
        warn(f"{fault} Until then its values are levels. If that is right, name it in `qualitative`.")
        return False
    return True


def _check_text(column: pd.Series) -> None:
    """Text must not turn silently into a factor that has a level for each value."""
    cells = column.dropna().astype(str)
    if cells.nunique() <= min(_FEW_LEVELS, len(column) - 1):
        return
    if all(is_number(cell) or is_missing(cell) for cell in cells.unique()):
        raise InputError(
            f"Column {column.name!r} holds numbers stored as text, such as {cells.iloc[0]!r}. "
            "Convert it to numbers, or name it in `qualitative` if these are levels."
        )
    if _has_units(column) and cells.nunique() > _FEW_LEVELS:
        raise InputError(
            f"Column {column.name!r} holds numbers with a unit, such as {cells.iloc[0]!r}. "
            "Name it in `quantitative` or `ignore`, or in `qualitative` if these are levels."
        )
    if cells.is_unique and len(cells) > _FEW_RUNS:
        if _may_be_amounts(column):
            raise InputError(f"{unread_unit(column)} Otherwise name it in `ignore`.")
        raise InputError(
            f"Column {column.name!r} has different text in every row, like an identifier or a note. "
            "Name it in `ignore`, or name the factors in `qualitative`."
        )
