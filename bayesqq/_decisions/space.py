"""The settings that an analysis ranges over: a fit's region, as far as a question narrows it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.integrate import simpson
from scipy.spatial import KDTree

from bayesqq import _checks as checks
from bayesqq._errors import InputError
from bayesqq._model.nearness import evenly
from bayesqq._model.problem import Problem
from bayesqq._region.axes import Listed, axis_of
from bayesqq._region.box import Box
from bayesqq._region.breaches import IN_RUNS, are_inside
from bayesqq._region.region import Region
from bayesqq._region.rules import parse_rules
from bayesqq._table import RESOLUTION, Input, Points, check_range, response_number
from bayesqq._types import Flags, Floats, Ints

GRID = 21  # values of an input, for its effect


@dataclass(frozen=True)
class Space(Box):
    region: Region = field(kw_only=True)
    named: frozenset[str] = field(kw_only=True)  # the columns that the question narrowed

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
        schema, region = problem.schema, problem.specification.region
        within = checks.mapping(option, {} if within is None else within, schema.names)
        names = [column.name for column in schema.inputs]
        whole = [checks.choice("integer", name, names) for name in checks.names(integer)]
        axes = [
            axis_of(
                column,
                *_range(f"{option}[{column.name!r}]", column, within.get(column.name)),
                column.integer if integer is None else column.name in whole,
                region.values.get(column.name),
            )
            for column in schema.inputs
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
        combinations = None if not is_limited or len(allowed) == math.prod(map(len, levels)) else allowed
        rules, number = parse_rules(region.rules, names), response_number(schema, response)
        return cls(schema, axes, levels, rules, combinations, number, region=region, named=frozenset(within))

    @property
    def has_steps(self) -> Flags:
        return np.array([axis.has_steps for axis in self.axes], dtype=bool)

    @property
    def varying(self) -> list[str]:
        """The columns that can have a main effect."""
        return self.schema.names

    @property
    def tied(self) -> list[str]:
        """The inputs that a rule joins to another, or to a factor."""
        return [name for name, flags in zip(self.schema.names, self.together, strict=True) if flags.sum() > 1]

    @property
    def widths(self) -> Floats:
        """Of the inputs' ranges, as shares of their bounds."""
        return np.diff(self.ends, axis=0)[0]

    @property
    def ends(self) -> Floats:
        """The inputs' lower ends, and then their upper ones, as shares of their bounds."""
        return np.reshape([axis.column.to_unit(np.array([axis.lower, axis.upper])) for axis in self.axes], (-1, 2)).T

    def about(self, response: int) -> "Space":
        return replace(self, response=response)

    def grid(self, axis: int, sample: Floats | None) -> tuple[Floats, Floats]:
        """Places along one axis of the cube, as far as a `sample` reaches, and their weights in a box."""
        if axis >= len(self.axes):
            count = len(self.levels[axis - len(self.axes)])
            return (np.arange(count) + 0.5) / count, np.ones(count)
        if isinstance(steps := self.axes[axis], Listed):
            return (nodes := evenly(steps.every(), 2 * GRID)), np.ones(len(nodes))
        low, high = (0.0, 1.0) if sample is None else (sample[:, axis].min(), sample[:, axis].max())
        return np.unique(np.linspace(low, high, GRID)), simpson(np.eye(GRID), dx=1 / GRID)

    def where_applying(self, name: str) -> "Space":
        """Narrowed to the levels at which a column applies."""
        levels, wanted = list(self.levels), {name}
        for each in (each for each in reversed(self.schema.conditions) if each.column in wanted):
            for j, codes in each.codes.items():
                levels[j] = np.intersect1d(levels[j], codes)
                wanted.add(self.schema.factors[j].name)
        kept = self.combinations
        if kept is not None:
            kept = kept[np.all([np.isin(z, codes) for z, codes in zip(kept.T, levels, strict=True)], axis=0)]
        if not all(map(len, levels)) or (kept is not None and not len(kept)):
            raise InputError(f"{name!r} applies at none of the levels that are asked for. Ask for others.")
        return replace(self, levels=levels, combinations=kept)

    def holds(self, points: Points) -> Flags:
        """Whether each run lies in it."""
        is_inside = self.spans(points, frozenset(self.schema.names)) & (
            self.schema.response_of(points) == self.response
        )
        return is_inside & are_inside(self.region, self.schema, points, IN_RUNS)

    def spans(self, points: Points, names: frozenset[str]) -> Flags:
        """Whether each has some columns within their ranges and levels, or empty."""
        (lower, upper), idle = self.ends, self.schema.idle(points.z)
        is_inside = [*((lower - RESOLUTION <= points.x) & (points.x <= upper + RESOLUTION)).T]
        is_inside += [np.isin(z, codes) for z, codes in zip(points.z.T, self.levels, strict=False)]
        asked = [
            x | idle.get(name, False) for name, x in zip(self.schema.names, is_inside, strict=True) if name in names
        ]
        return np.asarray(np.all([np.full(len(points), True), *asked], axis=0))

    def are_apart(self, points: Points, other: Points, share: float) -> Flags:
        """Whether each is at other levels than one point, or more than this share of some range from it."""
        return (points.z != other.z).any(axis=1) | (np.abs(points.x - other.x) > share * self.widths).any(axis=1)

    def apart(self, points: Points, count: int, share: float) -> Ints:
        """The places of the first so many that are apart from those before them."""
        is_open, chosen = np.ones(len(points), dtype=bool), list[int]()
        while is_open.any() and len(chosen) < count:
            chosen.append(first := int(is_open.argmax()))
            is_open &= self.are_apart(points, points[first], share)
        return np.array(chosen, dtype=int)

    def are_among(self, points: Points, others: Points, share: float = 0) -> Flags:
        """Whether each is the setting of one of the others, or within this share of each range from it."""
        if not len(others) or not len(points):
            return np.full(len(points), False)
        reach = np.maximum(share * self.widths, RESOLUTION)
        ours, theirs = (
            np.column_stack([each.x / reach, 2 * each.z[:, : len(self.levels)]]) for each in (points, others)
        )
        return np.asarray(np.isfinite(KDTree(theirs).query(ours, p=np.inf, distance_upper_bound=1)[0]))

    def neighbours(self, point: Points, *, with_steps: bool) -> Points:
        """One point with another level of one factor, or a few steps along one input."""
        x, count = point.x.clip(*self.ends), len(self.levels)  # a stand-in may lie outside
        moved = [(x, point.z)]
        if self.combinations is None:
            moved += [(x, _with(point.z, j, code)) for j, codes in enumerate(self.levels) for code in codes]
        else:
            moved += [(x, _with(point.z, slice(count), codes)) for codes in self.combinations]
        for k, axis in enumerate(self.axes if with_steps else []):
            values = axis.beside(float(axis.nearest(axis.column.from_unit(x[k]))))
            moved += [(_with(x, k, each), point.z) for each in axis.column.to_unit(values)]
        points = Points(*map(np.array, zip(*moved, strict=True)))
        points = (
            self.points(self.cube(points)) if with_steps and self.schema.conditions else self.schema.settled(points)
        )
        return points[self.are_apart(points, point, RESOLUTION)]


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


def _range(option: str, column: Input, given: Any) -> tuple[float, float]:
    if given is None:
        return column.lower, column.upper
    lower, upper = checks.interval(option, given) if np.iterable(given) else [checks.number(option, given)] * 2
    if column.log and lower <= 0 < upper:  # a logarithm has no such end, and "up to" is meant
        lower = min(column.lower, upper)
    check_range(column, np.array([lower, upper]), option)
    return (column.floor, column.floor) if column.log and upper <= 0 else (lower, upper)
