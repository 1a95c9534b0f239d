"""A user's table, checked and cleaned, as the runs of an experiment."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._errors import InputError, listed, warn
from bayesqq._limits import DENSE_POINTS, too_many_levels
from bayesqq._table.columns import Notation, common_unit, find_column, numbers_or_gaps, numeric_column, written_mark
from bayesqq._table.conditions import Applies, conditions_of
from bayesqq._table.curve import Curve, Curves
from bayesqq._table.factors import Factor, missing_levels
from bayesqq._table.files.column import may_hold_text
from bayesqq._table.files.read import as_table, row_name, warn_of_percentages, without_extra_rows
from bayesqq._table.files.spelling import folded, tidy
from bayesqq._table.guesses.applying import Applying
from bayesqq._table.guesses.gaps import DROP, complete_rows, known_settings, read_responses, truth_values
from bayesqq._table.guesses.roles import Mentions, columns_in_use
from bayesqq._table.guesses.scales import spans_decades
from bayesqq._table.guesses.suspects import warn_of_suspects
from bayesqq._table.runs import DECIMALS, PREPARED, Runs
from bayesqq._table.schema import Input, Schema, check_range
from bayesqq._types import Flags, Floats, Ints

_IF_IDLE = "If it applies only at some levels, say so with qq.Region(applies=...)"
Names = str | Sequence[str] | None


def prepare(
    data: Any,
    *,
    response: Names | Curve,
    qualitative: Names,
    quantitative: Names,
    ignore: Names,
    order: Mapping[str, Sequence[Any]] | None,
    sheet: str | int | None,
    bounds: Mapping[str, tuple[float, float]] | None,
    log: Names,
    reserved: Mapping[str, str],
    mentions: Mentions,
    missing: str,
    applies: Applies,
    steps: Mapping[str, Sequence[float]],
    finds: bool,
) -> Runs:
    """`reserved` has the columns that describe the noise, each with what it holds. `applies`, `steps` and `finds` are
    the region's.
    """
    missing = checks.choice("missing", missing, ["error", "drop", "failed"])
    curve = response if isinstance(response, Curve) else None
    given = {
        "response": None if curve else response,
        "noise": list(reserved),
        "quantitative": quantitative,
        "qualitative": qualitative,
        "ignore": ignore,
    }
    named = {role: [str(name) for name in checks.names(names)] for role, names in given.items() if names is not None}
    if not curve and not named.get("response"):
        raise InputError("response must name a column of the table, or a list of them.")
    orders, expected = _orders(order), [name for names in named.values() for name in names]
    levels = [str(level) for listing in orders.values() for level in checks.names(listing)]
    governing = [name for where in applies.values() for name in where if folded(name) not in map(folded, expected)]
    factor_names = [*named.get("qualitative", []), *orders, *governing]
    table = as_table(
        data, [*expected, *orders, *(curve._some_names() if curve else [])], factor_names, levels=levels, sheet=sheet
    )
    if not len(table):
        raise InputError("The table has no rows. It needs one for each run.")
    is_new = PREPARED not in table.attrs
    whole = without_extra_rows(table, levels) if is_new else table
    curves = None
    if curve:
        curves, whole = Curves.taken_from(whole, curve, missing, [*expected, *orders])
        named, expected = {"response": [curves.lead], **named}, [curves.lead, *expected]
    governing = [str(find_column(whole, name, "option `applies`")) for name in governing]
    table, roles = columns_in_use(whole, named, [*governing, *orders], mentions)
    orders = {str(find_column(table, name, "option `order`")): listing for name, listing in orders.items()}
    responses = roles["response"]
    required, labels = ([name for name in reserved if reserved[name] == kind] for kind in ("number", "label"))
    applying = Applying(table, roles["quantitative"], roles["qualitative"], lambda t, x: _factor(t, x, orders.get(x)))
    applying.declare(applies)
    if finds:
        applying.find()
    truths = {name: truth for name in responses if (truth := truth_values(table[name])) is not None}
    every = table = applying.blanked().assign(**truths)
    kept, is_fruitless = np.full(len(table), True), np.full(len(table), False)
    if missing == "drop":
        numeric, texts = roles["quantitative"] + required, roles["qualitative"] + labels
        kept, is_fruitless = complete_rows(table, numeric, texts, responses, applying.idle)
        table = table[kept]
    applied = {name: ~rows[kept] for name, rows in applying.idle.items()}
    inputs, columns = _inputs(table, roles["quantitative"], applied, bounds, steps, log, is_new)
    factors, commonest = [], {}
    for name in roles["qualitative"]:
        some = table[rows := applied.get(name, np.full(len(table), True))]
        factors.append(factor := _factor(some, name, orders.get(name)))
        columns[name] = factor.decode(_spread(codes := factor.encode(some, name), rows, -1))
        commonest[name] = int(np.bincount(codes, minlength=1).argmax())
    conditions = conditions_of({x: where for x, where in applying.applies.items() if x in columns}, factors, commonest)
    columns |= read_responses(table, responses, missing)
    for name in roles["noise"]:
        columns[name] = _label_codes(table, name) if name in labels else numbers_or_gaps(table, name, "noise")
    clean = pd.DataFrame(columns, index=table.index)
    clean.attrs = dict(table.attrs)
    numeric = [*(column.name for column in inputs), *responses]
    units = table.attrs.get(PREPARED) or {name: unit for name in numeric if (unit := common_unit(table[name]))}
    decimals = table.attrs.get(DECIMALS) or {name: mark for name in numeric if (mark := written_mark(table, name))}
    notations = {
        name: Notation(decimals[name], clean[name].abs().min(), clean[name].abs().max())
        for name in numeric
        if name in decimals
    }

    if len(responses) > 1:
        if any(name.casefold() == "response" for name in clean.columns):
            raise InputError(
                "Several responses are levels of a factor named 'response'. Rename the column of that name."
            )
        factors.append(Factor("response", tuple(responses)))
    schema = Schema(tuple(inputs), tuple(factors), tuple(responses), units, notations, conditions)
    if is_new:
        warn_of_percentages(table, [*numeric, *required])
        in_model = [name for name in table.columns if name in clean.columns and name not in roles["noise"]]
        warn_of_suspects(clean[in_model], schema, [name for name in in_model if name not in expected])
    if truths and len(responses) > 1:
        warn(f"{listed(map(repr, truths))} was read as 1 and 0. For a calibrated chance, fit it as the only response.")
    return replace(
        Runs.of(schema, clean),
        unused=_groupings(whole[kept], clean.columns),
        dropped=known_settings(schema, every[is_fruitless]),
        are_boolean=bool(truths) and len(responses) == 1,
        curves=curves and curves[kept],
    )


def _inputs(
    table: pd.DataFrame,
    names: list[str],
    applied: Mapping[str, Flags],
    bounds: Any,
    steps: Mapping[str, Sequence[float]],
    log: Names,
    is_new: bool,
) -> tuple[list[Input], dict[str, Any]]:
    """Those that vary, and their clean columns. `applied` has the rows of each that does not apply in all."""
    inputs, columns = [], {}
    limits, steps = (
        checks.mapping("bounds", {} if bounds is None else bounds, names),
        checks.mapping("values", steps, names),
    )
    is_guessed = isinstance(log, str) and log.strip().casefold() == "auto"
    logs = [] if is_guessed else [checks.choice("log", x, names) for x in map(str, checks.names(log))]
    for name in names:
        some = table[applied[name]] if name in applied else table
        values, kind = numeric_column(some, name, "input", f"{DROP}. {_IF_IDLE}"), some[name].dtype.kind
        is_integer = kind in "iu" or (is_new and _are_written_whole(some[name], values))
        if has_gaps := len(some) < len(table):  # which turn any column into floats
            is_integer = bool((values % 1 == 0).all() and np.abs(values).max(initial=0) < 2**53)
        if column := _input(name, values, limits.get(name), steps.get(name, ()), is_integer):
            if is_guessed and column.lower > 0 and spans_decades(values):
                column = replace(column, log=True, floor=column.lower / 10)
            inputs.append(_through_logarithm(column, values, some) if name in logs else column)
            values = (some[name].to_numpy() if kind in "iu" else values).astype(np.int64 if is_integer else float)
            columns[name] = _spread(values, applied[name], np.nan) if has_gaps else values
    return inputs, columns


def _spread(values: np.ndarray, rows: Flags, gap: float) -> np.ndarray:
    """From values for some rows, to a whole column."""
    column = np.full(len(rows), gap)
    column[rows] = values
    return column


def _orders(order: Any) -> dict[str, Any]:
    if order is not None and not isinstance(order, Mapping):
        raise InputError(f"order must be a dict such as {{'size': ['S', 'M', 'L']}}, not {order!r}.")
    return {str(name): levels for name, levels in (order or {}).items()}


def _groupings(table: pd.DataFrame, in_use: Collection[str]) -> dict[str, Ints]:
    """The codes of the other columns in which some rows are alike, with -1 for a gap."""
    others = (column for label, column in table.items() if folded(str(label)) not in map(folded, in_use))
    codes = {tidy(str(column.name)): pd.factorize(column.astype(str).mask(column.isna()))[0] for column in others}
    return {name: values for name, values in codes.items() if 0 < values.max() < len(table) - 1}


def _are_written_whole(column: pd.Series, values: Floats) -> bool:
    """Whether text such as "140 °C" stands for integers. A DataFrame's own "2.0" does not."""
    is_whole = (values % 1 == 0).all() and np.abs(values).max() < 2**53
    return may_hold_text(column) and bool(is_whole) and not any(str(cell).endswith(".0") for cell in column)


def _label_codes(table: pd.DataFrame, name: str) -> Ints:
    if (gaps := missing_levels(table[name])).any():
        raise InputError(
            f"Column {name!r}, {row_name(table, gaps.argmax())}: the label is missing. Fill it in, or {DROP}."
        )
    return pd.factorize(table[name])[0]


def _factor(table: pd.DataFrame, name: str, order: Any) -> Factor:
    if (count := len(pd.unique(table[name].astype(str)))) > DENSE_POINTS:  # too many under any structure
        raise too_many_levels(name, count)
    gaps = missing_levels(table[name])
    if gaps.any():
        raise InputError(
            f"Column {name!r}, {row_name(table, gaps.argmax())}: the level is missing. Fill it in, or {DROP}. "
            "If it is named NA or None, pass the file's path, or read it with keep_default_na=False. "
            f"{_IF_IDLE}."
        )
    factor = Factor.of(name, table[name], order)
    return factor if order is None else factor.in_order(order, table[name])


def _through_logarithm(column: Input, values: Floats, table: pd.DataFrame) -> Input:
    column = replace(column, log=True)
    if values.min() > 0 >= column.lower:
        raise InputError(
            f"bounds[{column.name!r}] must be positive, since that input is in `log`. Raise its lower end."
        )
    check_range(column, values, table)
    return column


def _input(name: str, values: Floats, bounds: Any, steps: Sequence[float], is_integer: bool) -> Input | None:
    """Unless `bounds` are given, they hold the runs and the `steps`."""
    if not len(values):
        raise InputError(f"Column {name!r} applies to none of the rows that are left. Name it in `ignore`.")
    low, high = float(values.min()), float(values.max())
    if bounds is None and len({low, *steps}) > 1:
        bounds = min(low, *steps), max(high, *steps)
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
