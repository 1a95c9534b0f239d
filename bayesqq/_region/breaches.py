"""Which rows of a table lie outside the region, allowing for the rounding with which they were written."""

from collections.abc import Callable, Iterator

import numpy as np

from bayesqq._errors import listed, warn
from bayesqq._region.region import Region
from bayesqq._region.rules import parse_rules
from bayesqq._table import Points, Schema
from bayesqq._types import Flags, Floats, Ints

# The most that rounding may explain, as a share of an equality's range. Candidates may be a grid, and not rounded.
IN_RUNS, IN_CANDIDATES = 0.01, 0.002
_DIGITS = 6  # beyond which a number may have passed through single precision
_ROUNDED = 0.25  # of a column's rows, of which a tenth would have a digit fewer by chance
_SAME = 1e-6  # of a value's size


def breaches(region: Region, schema: Schema, points: Points, rounding: float) -> Iterator[tuple[str, Flags]]:
    """Each of the region's demands in words, with the points that fail it."""
    if not len(points) or not (region.rules or region.values):
        return
    values, names = schema.values(points), [column.name for column in schema.inputs]
    widths = np.array([column.upper - column.lower for column in schema.inputs])
    for rule in parse_rules(region.rules, names):
        slack = 0.0
        if rule.is_equality:
            slopes = np.abs(rule.slopes(np.zeros((1, len(names)))))
            slack = np.min([slopes @ rounding_errors(values[:, rule.inputs]), rounding * slopes @ widths[rule.inputs]])
        yield f"the rule {rule.text!r}", rule.excess(values, rule.size(values[:1000]), slack) > 0
    for name, steps in region.values.items():
        column = values[:, names.index(name)]
        gap = np.abs(column - nearest(np.array(steps), column))
        yield f"the `values` of {name!r}", gap > _SAME * np.maximum(np.abs(column), _SAME * widths[names.index(name)])


def are_inside(region: Region, schema: Schema, points: Points, rounding: float) -> Flags:
    broken = [flags for _, flags in breaches(region, schema, points, rounding)]
    return ~np.any([np.full(len(points), False), *broken], axis=0)


def warn_of_breaches(region: Region, schema: Schema, points: Points, name: Callable[[int], str], then: str) -> Flags:
    """And say which points they are. `name` gives a point's row, and `then` says what follows."""
    found = np.full(len(points), False)
    for demand, flags in breaches(region, schema, points, IN_RUNS):
        if flags.any():
            warn(f"In {named(np.flatnonzero(flags), name)}, the setting breaks {demand}. {then}")
            found |= flags
    return found


def named(rows: Ints, name: Callable[[int], str]) -> str:
    return listed(dict.fromkeys(map(name, rows[:4].tolist()))) + f" and {len(rows) - 4:,} more" * (len(rows) > 4)


def rounding_errors(values: Floats) -> Floats:
    """For each column, half a unit in its last place. Rounded runs may have been joined by suggested ones."""
    values = np.nan_to_num(values[:: 1 + len(values) // 2000])
    largest = np.abs(values).max(axis=0, initial=1e-150)
    errors, first = 10.0**-_DIGITS * largest, np.floor(np.log10(largest))
    for digits in range(_DIGITS, 0, -1):
        unit = 10.0 ** np.minimum(first + 1 - digits, 0)
        is_round = (np.abs(values - unit * np.round(values / unit)) <= 1e-7 * largest).mean(axis=0) >= _ROUNDED
        errors = np.where(is_round, np.maximum(unit / 2, errors), errors)
    return errors


def nearest(steps: Floats, values: Floats) -> Floats:
    return steps[np.searchsorted((steps[1:] + steps[:-1]) / 2, values)]
