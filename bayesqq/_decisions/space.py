"""The settings that an analysis ranges over, as the image of a unit cube with an axis for each input and factor."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

from bayesqq import _checks as checks
from bayesqq._errors import InputError
from bayesqq._model.problem import Problem
from bayesqq._table import RESOLUTION, Input, Points, Schema, check_range, find_repeats, response_number
from bayesqq._types import Flags, Floats, Ints

_INTEGER_STEPS = np.array([-8, -4, -2, -1, 1, 2, 4, 8])


@dataclass(frozen=True)
class Space:
    schema: Schema
    response: int
    ranges: list[tuple[float, float]]  # in the user's units
    integer: list[bool]
    levels: list[Ints]  # of each of the table's factors
    combinations: Ints | None  # the only ones that the model defines, if it does not define all

    @classmethod
    def of(
        cls,
        problem: Problem,
        response: str | None,
        within: Mapping[str, Any] | None = None,
        integer: Any = (),
        option: str = "within",
        *,
        with_unrun: bool = False,
    ) -> "Space":
        """`within` narrows inputs to a range or a value, and factors to some levels. By default they are those run,
        and `with_unrun` adds the others that the model predicts.
        """
        schema = problem.schema
        within = checks.mapping(option, {} if within is None else within, schema.names)
        names = [column.name for column in schema.inputs]
        whole = [checks.choice("integer", name, names) for name in checks.names(integer)]
        is_whole = [column.integer if integer is None else column.name in whole for column in schema.inputs]
        ranges = [
            _range(option, column, within.get(column.name), flag)
            for column, flag in zip(schema.inputs, is_whole, strict=True)
        ]
        levels = [
            np.unique(
                [factor.code(level) for level in checks.names(within[factor.name])]
                if factor.name in within
                else np.append(problem.points.z[:, j], unrun_levels(problem, j)[: None if with_unrun else 0])
            )
            for j, factor in enumerate(schema.own_factors)
        ]
        run = np.unique(problem.points.z[:, : len(levels)], axis=0)
        is_limited = not problem.structure.defines_all_combinations or problem.scaling.normalized
        allowed = (
            run[np.all([np.isin(z, codes) for z, codes in zip(run.T, levels, strict=True)], axis=0)] if levels else run
        )
        if not all(map(len, levels)) or (is_limited and not len(allowed)):
            raise InputError(f"`{option}` leaves no level combination that was run. Allow more levels.")
        is_full = not is_limited or len(allowed) == math.prod(map(len, levels))
        return cls(schema, response_number(schema, response), ranges, is_whole, levels, None if is_full else allowed)

    @property
    def size(self) -> int:
        return len(self.ranges) + len(self.levels)

    @property
    def widths(self) -> Floats:
        """Of the inputs' ranges, as shares of their bounds."""
        return np.diff(self.ends, axis=0)[0]

    @property
    def ends(self) -> Floats:
        """The inputs' lower ends, and then their upper ones, as shares of their bounds."""
        ends = [column.to_unit(np.array(pair)) for column, pair in zip(self.schema.inputs, self.ranges, strict=True)]
        return np.reshape(ends, (-1, 2)).T

    def about(self, response: int) -> "Space":
        return replace(self, response=response)

    def holds(self, points: Points) -> Flags:
        lower, upper = self.ends
        is_inside = ((lower - RESOLUTION <= points.x) & (points.x <= upper + RESOLUTION)).all(axis=1)
        for z, codes in zip(points.z.T, self.levels, strict=False):
            is_inside &= np.isin(z, codes)
        return is_inside & (self.schema.response_of(points) == self.response)

    def are_apart(self, points: Points, other: Points, share: float) -> Flags:
        """Whether each is at other levels than one point, or more than this share of some range from it."""
        return (points.z != other.z).any(axis=1) | (np.abs(points.x - other.x) > share * self.widths).any(axis=1)

    def neighbours(self, point: Points, *, with_integers: bool) -> Points:
        """One point with another level of one factor, or a step along one integer input."""
        moved, count = [(point.x, point.z)], len(self.levels)
        if self.combinations is None:
            moved += [(point.x, _with(point.z, j, code)) for j, codes in enumerate(self.levels) for code in codes]
        else:
            moved += [(point.x, _with(point.z, slice(count), codes)) for codes in self.combinations]
        for k in np.flatnonzero(self.integer if with_integers else []).tolist():
            column = self.schema.inputs[k]
            values = np.clip(np.round(column.from_unit(point.x[k])) + _INTEGER_STEPS, *self.ranges[k])
            moved += [(_with(point.x, k, x), point.z) for x in column.to_unit(values)]
        points = Points(*map(np.array, zip(*moved, strict=True)))
        return points[self.are_apart(points, point, RESOLUTION)]

    def cube(self, points: Points) -> Floats:
        """The inverse of `points`, with the integer inputs rounded."""
        columns = []
        for k, column in enumerate(self.schema.inputs):
            if self.integer[k]:
                columns.append(self._axis(k).to_unit(np.round(column.from_unit(points.x[:, k])) + 0.5))
            else:
                columns.append((points.x[:, k] - self.ends[0, k]) / (self.widths[k] or 1))
        z = points.z[:, : len(self.levels)]
        columns += [(np.searchsorted(codes, z[:, j]) + 0.5) / len(codes) for j, codes in enumerate(self.levels)]
        if self.combinations is not None:
            columns[-1] = ((z[:, None] == self.combinations).all(axis=2).argmax(axis=1) + 0.5) / len(self.combinations)
        return np.transpose(columns).clip(0, 1)

    def distinct(self, unit: Floats) -> Floats:
        """The first point of the cube for each setting."""
        return unit[np.sort(find_repeats(self.points(unit)).first_run)]

    def every_setting(self, most: int) -> Floats | None:
        """A point of the cube for each setting, if there are at most so many."""
        sizes = [
            upper - lower + 1 if is_whole or lower == upper else math.inf
            for (lower, upper), is_whole in zip(self.ranges, self.integer, strict=True)
        ]
        if self.combinations is None:
            sizes += [len(codes) for codes in self.levels]
        else:
            sizes += [1] * (len(self.levels) - 1) + [len(self.combinations)]
        if math.prod(sizes) > most:
            return None
        places = [(np.arange(size) + 0.5) / size for size in sizes]
        for k in np.flatnonzero(self.integer).tolist():
            places[k] = self._axis(k).to_unit(self.ranges[k][0] + np.arange(sizes[k]) + 0.5)
        return np.array(list(itertools.product(*places)))

    def sample(self, count: int, rng: np.random.Generator, copies: int = 1) -> Floats:
        """Evenly spread points of the cube, or of several side by side. `count` is a power of two."""
        return qmc.Sobol(self.size * copies, rng=rng).random(count)

    def values(self, axis: int, unit: Floats) -> np.ndarray:
        """An input's values in the user's units, or a factor's codes."""
        if axis >= len(self.ranges):
            return _pick(self.levels[axis - len(self.ranges)], unit)
        values = np.clip(self._axis(axis).from_unit(unit), *self.ranges[axis])
        return np.floor(values).astype(np.int64) if self.integer[axis] else values

    def _axis(self, k: int) -> Input:
        """An input over its range here. Each whole value has the stretch up to the next."""
        lower, upper = self.ranges[k]
        return replace(self.schema.inputs[k], lower=float(lower), upper=float(upper + self.integer[k]))

    def points(self, unit: Floats, response: int | None = None) -> Points:
        inputs = self.schema.inputs
        x = np.empty((len(unit), len(inputs)))
        z = np.full((len(unit), len(self.schema.factors)), self.response if response is None else response)
        for k, column in enumerate(inputs):
            x[:, k] = column.to_unit(self.values(k, unit[:, k]))
        for j in range(len(self.levels)):
            z[:, j] = self.values(len(inputs) + j, unit[:, len(inputs) + j])
        if self.combinations is not None:
            z[:, : len(self.levels)] = _pick(self.combinations, unit[:, -1])
        return Points(x, z)

    def table(self, unit: Floats) -> pd.DataFrame:
        inputs = {column.name: self.values(k, unit[:, k]) for k, column in enumerate(self.schema.inputs)}
        factors = zip(self.schema.own_factors, self.points(unit).z.T, strict=False)
        return pd.DataFrame(inputs | {factor.name: factor.decode(z) for factor, z in factors})


def unrun_levels(problem: Problem, factor: int) -> Ints:
    """The codes of those that the adaptive structure predicts. A trend, a noise or a scale by level needs runs."""
    if not problem.structure.pools_levels or factor in problem.noise.by or problem.scaling.normalized:
        return np.zeros(0, dtype=int)
    codes = np.setdiff1d(problem.terms[factor].reach.codes, problem.points.z[:, factor])
    probe = problem.points[np.zeros(len(codes), dtype=int)]
    probe.z[:, factor] = codes
    try:
        problem.trend.matrix(probe)
    except InputError:
        return codes[:0]
    return codes


def _with(values: np.ndarray, place: int | slice, value: Any) -> np.ndarray:
    values = values.copy()
    values[place] = value
    return values


def _pick(options: np.ndarray, unit: Floats) -> np.ndarray:
    return options[np.minimum((unit * len(options)).astype(int), len(options) - 1)]


def _range(within: str, column: Input, given: Any, is_whole: bool) -> tuple[float, float]:
    option = f"{within}[{column.name!r}]"
    lower, upper = column.lower, column.upper
    if given is not None:
        lower, upper = checks.interval(option, given) if np.iterable(given) else [checks.number(option, given)] * 2
        if column.log and lower <= 0 < upper:  # a logarithm has no such end, and "up to" is meant
            lower = min(column.lower, upper)
        check_range(column, np.array([lower, upper]), option)
        if column.log and upper <= 0:
            lower = upper = column.floor
    if is_whole and math.ceil(lower) > math.floor(upper):
        raise InputError(f"{column.name!r} is an integer input, and its range holds no whole number. Use integer=[].")
    return (math.ceil(lower), math.floor(upper)) if is_whole else (lower, upper)
