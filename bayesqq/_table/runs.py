"""The runs of an experiment: a clean table, and its rows as points."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesqq._errors import listed, quiet
from bayesqq._table.curve import Curves
from bayesqq._table.files.read import row_name
from bayesqq._table.repeats import Repeats, find_repeats
from bayesqq._table.schema import Points, Schema
from bayesqq._types import Flags, Floats, Ints

# These attributes mark a table as clean, and keep the units and the decimal marks that its numbers lost.
PREPARED, DECIMALS = "bayesqq_units", "bayesqq_decimals"


@dataclass(frozen=True)
class Runs:
    """A run is one response of one row, so a row that failed has none. Preparing `table` again gives the same runs."""

    schema: Schema
    table: pd.DataFrame  # the columns in use, as numbers and categoricals
    points: Points
    y: Floats
    row: Ints  # each run's position in the table
    discounted: tuple[int, ...] = ()  # the `cell` of each response in the table that is not among these runs
    unused: Mapping[str, Ints] = field(default_factory=dict)  # codes of the other columns that could group the rows
    dropped: tuple[Floats, Ints] | None = None  # `x` and `z` of the settings that were left out for having no response
    are_boolean: bool = False  # whether the one response was given as true and false
    curves: Curves | None = None  # of which the one response is a position

    @classmethod
    def of(cls, schema: Schema, table: pd.DataFrame) -> "Runs":
        """From a table that is already clean. Nothing is guessed."""
        y = table[list(schema.responses)].to_numpy(dtype=float).ravel(order="F")
        observed = np.flatnonzero(np.isfinite(y))
        points = schema.encode(schema.stack(table))[observed]
        table.attrs |= {
            PREPARED: dict(schema.units),
            DECIMALS: {name: each.decimal for name, each in schema.notations.items()},
        }
        return cls(schema, table, points, y[observed], observed % len(table))

    @cached_property
    def repeats(self) -> Repeats:
        return find_repeats(self.points)

    @property
    def response(self) -> Ints:
        """The number of each run's."""
        return self.schema.response_of(self.points)

    @property
    def cell(self) -> Ints:
        """Each run's place among the table's responses, column after column."""
        return self.row + len(self.table) * self.response

    @cached_property
    def whole(self) -> "Runs":
        """With those that were discounted."""
        if not self.discounted:
            return self
        return replace(Runs.of(self.schema, self.table), unused=self.unused, dropped=self.dropped)

    @cached_property
    def has_failed(self) -> Flags:
        """Whether each row has no response."""
        return np.asarray(self.table[list(self.schema.responses)].isna().all(axis=1))

    @cached_property
    def fruitless(self) -> Points:
        """The settings that were tried and gave nothing, whether they are counted as failures or were dropped."""
        with quiet():
            failed = self.schema.settings(self.table[self.has_failed])
        return Points.join(failed, Points(*self.dropped)) if self.dropped else failed

    def discounting(self, cells: Iterable[int]) -> "Runs":
        """All the table's runs but these."""
        whole, cells = self.whole, tuple(sorted(map(int, cells)))
        kept = ~np.isin(whole.cell, cells)
        return replace(whole, points=whole.points[kept], y=whole.y[kept], row=whole.row[kept], discounted=cells)

    def blanked(self) -> pd.DataFrame:
        """The table, with the discounted responses left empty."""
        table = self.table.copy()
        for k, name in enumerate(self.schema.responses):
            table[name] = table[name].mask(np.isin(np.arange(len(table)) + k * len(table), self.discounted))
        return table

    def as_test(self, runs: Ints) -> pd.DataFrame:
        """A table of new points with a row for each of these runs, under its number."""
        test = self.table.iloc[self.row[runs]].set_axis(runs)
        if len(self.schema.responses) > 1:
            test = test.assign(response=np.array(self.schema.responses)[self.response[runs]])
        test.attrs = {}
        return test

    def rows_of(self, runs: Ints | Flags, most: int = 8) -> str:
        """Their names, for a message."""
        return listed((row_name(self.table, row) for row in dict.fromkeys(self.row[runs])), most)

    def describe(self, run: int) -> str:
        name = self.schema.responses[self.response[run]]
        return f"Column {name!r}, {row_name(self.table, self.row[run])}: the response is {self.y[run]:.10g}"

    def with_levels(self, more: Mapping[str, Sequence[Any]]) -> "Runs":
        """With some factors knowing further levels, which have no runs."""
        factors = tuple(factor.extended(more.get(factor.name, ())) for factor in self.schema.factors)
        columns = {
            each.name: each.decode(self.table[each.name].cat.codes.to_numpy()) for each in factors if each.name in more
        }
        return replace(self, schema=replace(self.schema, factors=factors), table=self.table.assign(**columns))
