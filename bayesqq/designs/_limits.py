"""The largest designs that the package builds. Each limit is checked before anything large is allocated."""

import math
from collections.abc import Iterable
from itertools import islice
from typing import Any

from bayesqq._errors import InputError

VALUES = 20_000_000  # rows times columns
FACTORS = 10_000
LEVELS = 100_000  # of one factor in a run sheet
FRACTION_VALUES = 2_000_000  # the search for a fraction holds about 130 arrays of this size
FRACTION_WORK = 1_000_000_000
UNEQUAL_ROWS = 100_000
OPTIMIZED_ROWS = 5_000  # the search holds a term for each pair of rows
OPTIMIZED_COLUMNS = 2_000
OPTIMIZED_TERMS = 5_000_000_000  # pairs of rows, times columns


def check_size(rows: int, columns: int, remedy: str) -> None:
    if rows * max(columns, 1) > VALUES:
        raise InputError(
            f"The table would be {spelled(rows)} rows by {spelled(columns)} columns, and the limit is {VALUES:,} "
            f"values. {remedy}"
        )


def check_optimizable(rows: int, columns: int) -> None:
    if rows > OPTIMIZED_ROWS:
        raise InputError(
            f"A design of {rows:,} rows is too large to optimise: the limit is {OPTIMIZED_ROWS:,}. "
            "Pass optimize=False, or ask for fewer runs."
        )
    if columns > (most := min(OPTIMIZED_COLUMNS, OPTIMIZED_TERMS // rows**2)):
        raise InputError(
            f"A design of {columns:,} columns is too large to optimise: with {rows:,} rows the limit is {most:,}. "
            "Pass optimize=False, or ask for fewer inputs."
        )


def at_most(limit: int, items: Iterable[Any], what: str) -> list[Any]:
    """The items as a list, without unrolling a vast range or an endless iterator."""
    first = list(islice(items, limit + 1))
    if len(first) > limit:
        raise InputError(f"There are too many {what}: the limit is {limit:,}. List fewer.")
    return first


def spelled(count: int) -> str:
    """A count for a message, even one of thousands of digits."""
    return f"{count:,}" if count < 10**15 else f"about 10^{math.log10(count):.0f}"
