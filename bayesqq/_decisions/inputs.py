"""How the columns vary in use: each by a law of its own, or together, as the rows of a table of samples."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.stats import qmc

from bayesqq import _checks as checks
from bayesqq._decisions.laws import Discrete, Law, read_law
from bayesqq._errors import InputError, listed, quiet, warn
from bayesqq._model.problem import Problem
from bayesqq._region.axes import pick
from bayesqq._region.breaches import IN_RUNS, are_inside, breaches
from bayesqq._table import RESOLUTION, Points, Schema, matching_columns
from bayesqq._types import Flags, Floats, Ints

MOST_SAMPLES = 2**25
MARGIN, _MUCH = 0.1, 0.01  # of an input's range; and the share of the mass beyond it that earns a warning


@dataclass(frozen=True)
class Inputs:
    """`laws` is by axis, which is a column's place among the schema's names. A point of the unit cube is one sample."""

    schema: Schema
    laws: Mapping[int, Law]

    @staticmethod
    def read(problem: Problem, given: Any, *, is_whole: bool) -> "Inputs":
        """`is_whole` requires every column that can apply."""
        if isinstance(given, pd.DataFrame | str | os.PathLike):
            return Samples.of(problem, given, is_whole)
        schema = problem.schema
        if not hasattr(given, "items") or not given:
            raise InputError(
                f"inputs must be a dict such as {{{schema.names[0]!r}: ...}}, with a distribution, chances or a value "
                f"for each column, or a DataFrame of samples. It is {given!r:.80}."
            )
        laws = {
            schema.names.index(name): read_law(f"inputs[{name!r}]", problem, schema.names.index(name), each)
            for name, each in checks.mapping("inputs", given, schema.names).items()
            if not (pd.api.types.is_scalar(each) and pd.isna(each))  # as a setting has, where a column does not apply
        }
        return Inputs(schema, dict(sorted(laws.items()))).checked(is_whole)

    @property
    def names(self) -> list[str]:
        return [self.schema.names[axis] for axis in self.laws]

    def checked(self, is_whole: bool) -> "Inputs":
        schema, count = self.schema, len(self.schema.inputs)
        absent = [name for name in schema.names if name not in self.names]
        for each in (each for each in schema.conditions if each.column in absent):
            varying = [j for j in each.codes if count + j in self.laws]
            if any(not np.isin(self.codes(j), each.codes[j]).any() for j in varying):
                absent.remove(each.column)
            elif not is_whole and (mixed := [j for j in varying if not np.isin(self.codes(j), each.codes[j]).all()]):
                raise InputError(
                    f"{each.column!r} applies only at some levels of {schema.factors[mixed[0]].name!r}, which varies. "
                    "Give it in `inputs` too."
                )
        if absent and is_whole:
            raise InputError(
                f"`inputs` leaves out {listed(map(repr, absent))}. Give every column a distribution, chances for its "
                "levels or a fixed value, or a column of the samples."
            )
        return self

    def codes(self, factor: int) -> Ints:
        """Of the levels that occur."""
        law = self.laws[len(self.schema.inputs) + factor]
        assert isinstance(law, Discrete)
        return law.values.astype(int)

    def among(self, levels: list[Ints]) -> "Inputs":
        """Given that each factor has one of these levels."""
        count, laws = len(self.schema.inputs), dict(self.laws)
        for axis, law in self.laws.items():
            if axis >= count and isinstance(law, Discrete):
                laws[axis] = law.among(np.isin(law.values, levels[axis - count]))
        return replace(self, laws=laws)

    def size(self, wanted: int) -> int:
        """How many distinct samples there can be."""
        return wanted

    def cube(self, count: int, rng: np.random.Generator) -> Floats:
        """So many evenly spread samples."""
        return np.asarray(qmc.Sobol(len(self.schema.names), rng=rng).random_base2((count - 1).bit_length())[:count])

    def parts(self, count: int, most: int) -> list[tuple["Inputs", int]]:
        """So many samples in all, as several sets of at most so many."""
        return [(self, min(most, count - start)) for start in range(0, count, most)]

    def values(self, unit: Floats, pinned: tuple[int, ...] = ()) -> dict[int, Floats]:
        return {axis: law.at(unit[:, axis]) for axis, law in self.laws.items()}

    def put(self, points: Points, unit: Floats, pinned: tuple[int, ...] = ()) -> Points:
        """Each point with the columns of one sample. The `pinned` axes follow their own laws alone."""
        return self.with_values(points, self.values(unit, pinned))

    def with_values(self, points: Points, by_axis: Mapping[int, Any]) -> Points:
        x, z, inputs = points.x.copy(), points.z.copy(), self.schema.inputs
        for axis, values in by_axis.items():
            if axis >= len(inputs):
                z[:, axis - len(inputs)] = values
            else:  # a far tail may have no logarithm
                column = inputs[axis]
                x[:, axis] = column.to_unit(
                    np.where(values > 0, values, column.floor or column.lower / 10) if column.log else values
                )
        return self.schema.settled(Points(x, z))

    def middle(self) -> dict[str, Any]:
        """Each column's median, to fill a table that lacks it."""
        count, medians = len(self.schema.inputs), {axis: law.at(0.5).item() for axis, law in self.laws.items()}
        levels = {
            axis: self.schema.factors[axis - count].levels[int(x)] for axis, x in medians.items() if axis >= count
        }
        return dict(zip(self.names, (medians | levels).values(), strict=True))

    def about(self, points: Points, unit: Floats) -> Points:
        """Each point with every sample in turn."""
        return self.put(points[np.repeat(np.arange(len(points)), len(unit))], np.tile(unit, (len(points), 1)))

    def warn_of_reach(self) -> None:
        """Of each input that often lies well beyond its runs."""
        for axis, column in ((axis, self.schema.inputs[axis]) for axis in self.laws if axis < len(self.schema.inputs)):
            if 1 - np.diff(self.laws[axis].below(column.widened(MARGIN))).item() > _MUCH:
                below = self.laws[axis].below([np.nextafter(column.seen[0], -np.inf), column.seen[1]])
                warn(
                    f"In `inputs`, {column.name!r} lies outside the runs' range, {column.seen[0]:g} to "
                    f"{column.seen[1]:g}, {1 - np.diff(below).item():.0%} of the time. That is extrapolation, which "
                    "falls back on the trend. Add runs there."
                )


@dataclass(frozen=True)
class Samples(Inputs):
    """`rows` has a column for each law. Near rows follow each other, so that an even stride takes a fair sample."""

    rows: Floats

    @classmethod
    def of(cls, problem: Problem, given: Any, is_whole: bool) -> Inputs:
        schema = problem.schema
        table = schema.read(given)
        axes = [axis for axis, name in enumerate(schema.names) if matching_columns(table, name)]
        if not axes or not 0 < len(table) <= MOST_SAMPLES:
            raise InputError(
                f"The table of `inputs` needs from 1 to {MOST_SAMPLES:,} rows, and some of the columns "
                f"{listed(map(repr, schema.names))}."
            )
        # The other columns are filled from a run at which most of the table's own apply, so that those are read.
        idle = [flags for name, flags in schema.idle(problem.points.z).items() if schema.names.index(name) in axes]
        first = schema.decode(problem.points[[np.sum(idle, axis=0).argmin()]]).iloc[0]
        with quiet():  # `warn_of_reach` speaks of them all at once
            others = {name: first[name] for axis, name in enumerate(schema.names) if axis not in axes}
            points = schema.settings(table.assign(**others))
        rows = np.column_stack([schema.values(points), points.z])[:, axes]
        laws: dict[int, Law] = {
            axis: Discrete.of(np.nan_to_num(column[is_given] if is_given.any() else column), 1)
            for axis, column, is_given in zip(axes, rows.T, np.isfinite(rows.T), strict=True)
        }
        rows = np.where(np.isfinite(rows), rows, [law.at(0.5) for law in laws.values()])
        order = KDTree(rows / (rows.std(axis=0) + 1e-300), leafsize=2).indices
        return cls(schema, laws, rows[order]).checked(is_whole)

    def among(self, levels: list[Ints]) -> Inputs:
        count, rows = len(self.schema.inputs), self.rows
        for k, axis in enumerate(self.laws):
            rows = rows[np.isin(rows[:, k], levels[axis - count])] if axis >= count else rows
        return replace(super().among(levels), rows=rows)  # type: ignore[call-arg]

    def size(self, wanted: int) -> int:
        return len(self.rows)

    def cube(self, count: int, rng: np.random.Generator) -> Floats:
        """No row comes twice."""
        count = min(count, len(self.rows))
        return np.repeat((np.arange(count) + 0.5)[:, None] / count, len(self.schema.names), axis=1)

    def parts(self, count: int, most: int) -> list[tuple[Inputs, int]]:
        stride = -(-len(self.rows) // most)
        return [(replace(self, rows=self.rows[start::stride]), most) for start in range(stride)]

    def values(self, unit: Floats, pinned: tuple[int, ...] = ()) -> dict[int, Floats]:
        free = next((axis for axis in self.laws if axis not in pinned), 0)
        own = {axis: self.laws[axis].at(unit[:, axis]) for axis in pinned}
        return dict(zip(self.laws, pick(self.rows, unit[:, free]).T, strict=True)) | own


def warn_of_rules(problem: Problem, points: Points, counts: Floats) -> None:
    """That many of the samples break. Each point stands for so many."""
    for demand, flags in breaches(replace(problem.specification.region, values={}), problem.schema, points, IN_RUNS):
        if (share := np.average(flags, weights=counts)) > _MUCH:
            warn(
                f"{share:.0%} of the samples break {demand}, so their predictions may mean nothing. For columns that "
                "a rule ties together, give a DataFrame of samples that keep it."
            )


def are_outside(problem: Problem, points: Points) -> Flags:
    """Whether each is beyond the runs' range, at a level that has none, in a hole among them, or against a rule."""
    schema, runs = problem.schema, problem.points
    ends = np.reshape([column.to_unit(np.array(column.seen)) for column in schema.inputs], (-1, 2)).T
    is_beyond = ((points.x < ends[0] - RESOLUTION) | (points.x > ends[1] + RESOLUTION)) & ~schema.idle_inputs(points.z)
    is_unrun = [~np.isin(z, codes) for z, codes in zip(points.z.T, runs.z.T, strict=True)]
    is_broken = ~are_inside(replace(problem.specification.region, values={}), schema, points, IN_RUNS)
    return np.asarray(np.any([*is_beyond.T, *is_unrun, *problem.holes.hold(points).values(), is_broken], axis=0))
