"""A user's table, checked and cleaned, as the runs of an experiment."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._encoding.columns import find_column, numbers_or_gaps, numeric_column
from bayesqq._encoding.levels import Factor, missing_levels
from bayesqq._encoding.roles import default_role, warn_if_run_number
from bayesqq._encoding.schema import Input, Points, Schema
from bayesqq._errors import InputError, listed, warn
from bayesqq._table import as_table, row_name
from bayesqq._table.spelling import tidy
from bayesqq._types import Floats, Ints

_DROP = "use missing='drop' (--missing drop) to leave out such rows"
Names = str | Sequence[str] | None


@dataclass(frozen=True)
class Runs:
    """A run is one response of one row. Preparing `table` again gives the same runs."""

    schema: Schema
    table: pd.DataFrame  # the columns in use, as numbers and categoricals
    points: Points
    y: Floats
    row: Ints  # each run's position in the table


def prepare(
    data: Any,
    *,
    response: Names,
    qualitative: Names,
    quantitative: Names,
    bounds: Mapping[str, tuple[float, float]] | None,
    reserved: Mapping[str, bool],
    missing: str,
) -> Runs:
    """`reserved` has the columns that describe the noise, each with whether every row needs a value."""
    drops = checks.choice("missing", missing, ["error", "drop"]) == "drop"
    given = {"response": response, "noise": list(reserved), "quantitative": quantitative, "qualitative": qualitative}
    named = {role: [str(name) for name in checks.names(names)] for role, names in given.items() if names is not None}
    if not named.get("response"):
        raise InputError("response must name a column of the table, or a list of them.")
    table = as_table(data, [name for names in named.values() for name in names], named.get("qualitative", []))
    if not len(table):
        raise InputError("The table has no rows. It needs one for each run.")
    table, roles = _columns_in_use(table, named)
    responses = roles["response"]
    if drops:
        required = [name for name in roles["noise"] if reserved[name]]
        table = _complete_rows(table, roles["quantitative"] + required, roles["qualitative"], responses)

    columns: dict[str, Any] = {}
    inputs = []
    limits = checks.mapping("bounds", {} if bounds is None else bounds, roles["quantitative"])
    for name in roles["quantitative"]:
        values, is_integer = numeric_column(table, name, "input", _DROP), table[name].dtype.kind in "iu"
        if column := _input(name, values, limits.get(name), is_integer):
            inputs.append(column)
            columns[name] = table[name].to_numpy(dtype=np.int64) if is_integer else values
    factors = [_factor(table, name) for name in roles["qualitative"]]
    columns |= {factor.name: factor.decode(factor.encode(table, factor.name)) for factor in factors}
    for name in responses:
        columns[name] = (
            numbers_or_gaps(table, name, "response") if drops else numeric_column(table, name, "response", _DROP)
        )
    columns |= {name: numbers_or_gaps(table, name, "noise") for name in roles["noise"]}
    clean = pd.DataFrame(columns, index=table.index)
    clean.attrs = table.attrs

    if len(responses) > 1:
        if any(name.casefold() == "response" for name in clean.columns):
            raise InputError(
                "Several responses are levels of a factor named 'response'. Rename the column of that name."
            )
        factors.append(Factor("response", tuple(responses)))
    schema = Schema(tuple(inputs), tuple(factors), tuple(responses))
    y = clean[responses].to_numpy().ravel(order="F")
    observed = np.flatnonzero(np.isfinite(y))
    return Runs(schema, clean, schema.encode(schema.stack(clean))[observed], y[observed], observed % len(clean))


def _columns_in_use(table: pd.DataFrame, named: dict[str, list[str]]) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """The columns under the names that the user gave them, and the names in each role."""
    used: dict[Hashable, tuple[str, str]] = {}
    for role, names in named.items():
        for name in names:
            label = find_column(table, name, role if role in ("response", "noise") else f"{role} factor")
            if label in used:
                raise InputError(f"Column {name!r} is named twice: in {used[label][0]} and in {role}. Name it once.")
            used[label] = role, name
    if wanted := [role for role in ("quantitative", "qualitative") if role not in named]:
        is_untyped = all(pd.api.types.infer_dtype(column) == "string" for _, column in table.items())
        for label in [label for label in table.columns if label not in used]:
            if found := default_role(table, label, wanted, is_untyped=is_untyped):
                used[label] = found, tidy(str(label))
    chosen = table[list(used)].set_axis([name for _, name in used.values()], axis=1)
    for name in chosen.columns:
        find_column(chosen, name, "model")  # two headers may differ only in their spaces
    roles = ("response", "noise", "quantitative", "qualitative")
    return chosen, {role: [name for its_role, name in used.values() if its_role == role] for role in roles}


def _complete_rows(table: pd.DataFrame, numeric: list[str], factors: list[str], responses: list[str]) -> pd.DataFrame:
    """A row that has some of its responses keeps those."""
    gaps = {name: ~np.isfinite(numbers_or_gaps(table, name, "value")) for name in numeric + responses}
    gaps |= {name: missing_levels(table[name]) for name in factors}
    dropped = np.any(
        [np.all([gaps[name] for name in responses], axis=0), *(gaps[name] for name in numeric + factors)], axis=0
    )
    if dropped.all():
        worst = max(gaps, key=lambda name: gaps[name].sum())
        raise InputError(f"Every row has a missing value, most often in column {worst!r}. Fill it in, or leave it out.")
    if dropped.any():
        columns = listed(repr(name) for name in gaps if gaps[name][dropped].any())
        rows = listed(row_name(table, k) for k in np.flatnonzero(dropped))
        warn(f"Dropped {dropped.sum():,} of {len(table):,} rows, for missing or infinite values in {columns}: {rows}.")
    for name in responses:
        if (lone := np.flatnonzero(gaps[name] & ~dropped)).size:
            warn(f"Dropped {name!r} alone, which is missing, from {listed(row_name(table, k) for k in lone)}.")
    return table[~dropped]


def _factor(table: pd.DataFrame, name: str) -> Factor:
    gaps = missing_levels(table[name])
    if gaps.any():
        raise InputError(
            f"Column {name!r}, {row_name(table, gaps.argmax())}: the level is missing. Fill it in, or {_DROP}. "
            "If it is named NA or None, pass the file's path, or read it with keep_default_na=False."
        )
    return Factor.of(name, table[name])


def _input(name: str, values: Floats, bounds: Any, is_integer: bool) -> Input | None:
    low, high = float(values.min()), float(values.max())
    warn_if_run_number(name, values)
    if bounds is None:
        if high - low <= 1e-14 * abs(high):
            warn(f"Column {name!r} is constant, {low:g} in every row, so it was left out. Predictions ignore it.")
            return None
        return Input(name, low, high, (low, high), is_integer)
    lower, upper = checks.interval(f"bounds[{name!r}]", bounds)
    if max(lower - low, high - upper) > 0.1 * (upper - lower):
        warn(
            f"Column {name!r} runs from {low:g} to {high:g}, outside its bounds, {lower:g} to {upper:g}. "
            "Check the units."
        )
    return Input(name, lower, upper, (low, high), is_integer)
