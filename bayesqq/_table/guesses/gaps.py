"""Empty cells: rows to drop, and runs that failed."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from bayesqq._errors import InputError, listed, quiet, warn
from bayesqq._table.columns import numbers_or_gaps, numeric_column
from bayesqq._table.factors import missing_levels
from bayesqq._table.files.read import row_name
from bayesqq._table.files.spelling import folded, is_missing
from bayesqq._table.schema import Points, Schema
from bayesqq._types import Flags, Floats, Ints

DROP = "use missing='drop' (--missing drop) to leave out such rows"


def complete_rows(
    table: pd.DataFrame, numeric: list[str], factors: list[str], responses: list[str], idle: Mapping[str, Flags]
) -> tuple[Flags, Flags]:
    """Those to keep, and those that lack only their responses. A row that has some of its responses keeps those."""
    with quiet():  # the numbers are read again, from the rows that remain
        gaps = {name: ~np.isfinite(numbers_or_gaps(table, name, "value")) for name in numeric + responses}
    gaps |= {name: missing_levels(table[name]) for name in factors}
    gaps |= {name: gaps[name] & ~rows for name, rows in idle.items()}
    is_unset = np.any([np.full(len(table), False), *(gaps[name] for name in numeric + factors)], axis=0)
    dropped = is_unset | np.all([gaps[name] for name in responses], axis=0)
    if dropped.all():
        worst = max(gaps, key=lambda name: gaps[name].sum())
        raise InputError(f"Every row has a missing value, most often in column {worst!r}. Fill it in, or leave it out.")
    if dropped.any():
        columns = listed(repr(name) for name in gaps if gaps[name][dropped].any())
        rows = _rows(table, dropped)
        warn(f"Dropped {dropped.sum():,} of {len(table):,} rows, for missing or infinite values in {columns}: {rows}.")
    _warn_of_lone_gaps(table, {name: gaps[name] & ~dropped for name in responses})
    return ~dropped, dropped & ~is_unset


def read_responses(table: pd.DataFrame, names: list[str], missing: str) -> dict[str, Floats]:
    """With NaN for a gap, if `missing` allows any."""
    if missing == "error":
        remedy = f"{DROP}. If those runs failed, use missing='failed'"
        return {name: numeric_column(table, name, "response", remedy) for name in names}
    columns = {name: numbers_or_gaps(table, name, "response") for name in names}
    if missing == "drop":
        return columns
    gaps = {name: ~np.isfinite(values) for name, values in columns.items()}
    if (has_failed := np.all(list(gaps.values()), axis=0)).all():
        raise InputError(f"{listed(map(repr, names))} is empty in every row. Add runs that did not fail.")
    _warn_of_lone_gaps(table, {name: rows & ~has_failed for name, rows in gaps.items()})
    return {name: np.where(gaps[name], np.nan, values) for name, values in columns.items()}


def truth_values(column: pd.Series) -> Floats | None:
    """As 1 and 0, with NaN for a gap, if the column holds true and false."""
    codes, cells = pd.factorize(column.astype(object)) if column.dtype.kind not in "iuf" else ([], [])
    words = [folded(str(cell)) for cell in cells]
    known = {word for word in words if not is_missing(word)}
    if not known or not known <= {"true", "false"}:
        return None
    return np.array([*({"true": 1, "false": 0}.get(word, np.nan) for word in words), np.nan])[codes]


@quiet()
def known_settings(schema: Schema, table: pd.DataFrame) -> tuple[Floats, Ints] | None:
    """`x` and `z` of the rows whose levels the model knows."""
    found, factors = list[Points](), [factor.name for factor in schema.own_factors]
    for rows in table.groupby(factors or np.zeros(len(table)), observed=True, dropna=False).indices.values():
        with suppress(InputError):
            found.append(schema.settings(table.iloc[rows]))
    return ((points := Points.join(*found)).x, points.z) if found else None


def _warn_of_lone_gaps(table: pd.DataFrame, gaps: Mapping[str, Flags]) -> None:
    for name, rows in gaps.items():
        if rows.any():
            warn(f"Dropped {name!r} alone, which is missing, from {_rows(table, rows)}.")


def _rows(table: pd.DataFrame, chosen: Flags) -> str:
    return listed(row_name(table, k) for k in np.flatnonzero(chosen))
