"""A design that keeps to a region. Under rules, its runs are picked from a large sample of the settings."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from bayesqq import _checks as checks
from bayesqq._errors import InputError
from bayesqq._region.axes import axis_of
from bayesqq._region.box import Box
from bayesqq._region.region import Region
from bayesqq._region.rules import parse_rules
from bayesqq._table import Factor, Input, Schema, conditions_of, in_order
from bayesqq._types import Floats, Ints

_SAMPLE = 2048
_PASSES, _MOST_OPTIMIZED = 4, 500  # runs


def region_box(
    region: Region, ranges: Mapping[str, tuple[float, float]], levels: Mapping[str, list[Any]], integers: Sequence[str]
) -> Box:
    inputs = tuple(Input(name, *ends, ends, name in integers) for name, ends in ranges.items())
    factors = tuple(Factor(name, tuple(values)) for name, values in levels.items())
    applies = in_order(region.applies, [*ranges, *levels], list(levels))
    for factor in factors:
        for level in (level for where in applies.values() for level in where.get(factor.name, ())):
            factor.code(level, " in `applies`")
    steps = checks.mapping("values", region.values, list(ranges))
    axes = [axis_of(x, x.lower, x.upper, x.integer, steps.get(x.name)) for x in inputs]
    schema = Schema(inputs, factors, ("",), conditions=conditions_of(applies, factors, dict.fromkeys(levels, 0)))
    codes: list[Ints] = [np.arange(len(factor.levels)) for factor in factors]
    return Box(schema, axes, codes, parse_rules(region.rules, list(ranges), list(levels)))


def kept_to(
    box: Box, points: Floats, codes: Ints, optimize: bool, seed: np.random.Generator, criterion: str
) -> pd.DataFrame:
    """The sheet of a design in the unit cube."""
    unit = np.hstack([points, (codes + 0.5) / [len(each) for each in box.levels]])
    if not box.rules:
        return _table(box, _rounded(box, unit, len(unit)), len(unit))
    # The rules see the levels only through the inputs that these leave empty.
    kinds = np.unique(box.schema.idle_inputs(codes), axis=0, return_inverse=True)[1].ravel()
    for rows in (np.flatnonzero(kinds == kind) for kind in np.unique(kinds)):
        own = replace(box, levels=list(codes[rows[0], :, None]))
        sample = _rounded(own, own.sample(max(_SAMPLE, 2 ** math.ceil(math.log2(2 * len(rows)))), seed), len(unit))
        if not len(sample := own.distinct(sample[own.excess(sample) == 0])):
            raise InputError("The rules leave too thin a region for a run sheet. Write it as an equality.")
        chosen: Ints = np.resize(seed.permutation(len(sample)), len(rows))
        if checks.flag("optimize", optimize) and len(rows) <= _MOST_OPTIMIZED:
            chosen = _spread(own.points(sample).x, chosen, codes[rows], checks.plain(criterion) == "maximin")
        unit[rows, : len(box.axes)] = sample[chosen, : len(box.axes)]
    return _table(box, unit, len(unit))


def decimals(width: float, runs: int) -> int:
    """Of values that are rounded to a hundredth of the gap between runs, or finer, to be easy to read and set."""
    return 2 - math.floor(math.log10(width / runs))


def _rounded(box: Box, unit: Floats, runs: int) -> Floats:
    for k, axis in enumerate(box.axes):
        if not axis.has_steps:
            unit[:, k] = axis.places(axis.values(unit[:, k]).round(decimals(axis.upper - axis.lower, runs)))
    return unit


def _table(box: Box, unit: Floats, runs: int) -> pd.DataFrame:
    """Without the last digits, which arithmetic has disturbed."""
    widths = {axis.column.name: axis.upper - axis.lower for axis in box.axes if not axis.has_steps}
    return box.table(unit).round({name: decimals(width, runs) + 8 for name, width in widths.items()})


def _spread(sample: Floats, chosen: Ints, codes: Ints, is_maximin: bool) -> Ints:
    """Each run in turn moves to the point that is furthest from the others, or that brings the runs' distribution
    nearest to the sample's, by the energy distance. Runs that share levels weigh more on each other.
    """
    pull, gaps = cdist(sample, sample).mean(axis=1), cdist(sample[chosen], sample)
    for row in np.tile(np.arange(len(chosen)), _PASSES):
        others = np.arange(len(chosen)) != row
        weights = (1 + (codes == codes[row]).sum(axis=1) / max(codes.shape[1], 1))[others]
        if is_maximin:
            cost = -(gaps[others] / weights[:, None]).min(axis=0, initial=np.inf)
        else:
            cost = (weights.sum() + weights.max(initial=1)) * pull - weights @ gaps[others]
        cost[chosen[others]] = np.inf
        chosen[row] = cost.argmin() if np.isfinite(cost).any() else chosen[row]
        gaps[row] = cdist(sample[[chosen[row]]], sample)
    return chosen
