"""The runs of an experiment: a clean table, and its rows as points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesqq._table.files.read import row_name
from bayesqq._table.repeats import Repeats, find_repeats
from bayesqq._table.schema import Points, Schema
from bayesqq._types import Floats, Ints

# These attributes mark a table as clean, and keep the units and the decimal marks that its numbers lost.
PREPARED, DECIMALS = "bayesqq_units", "bayesqq_decimals"


@dataclass(frozen=True)
class Runs:
    """A run is one response of one row. Preparing `table` again gives the same runs."""

    schema: Schema
    table: pd.DataFrame  # the columns in use, as numbers and categoricals
    points: Points
    y: Floats
    row: Ints  # each run's position in the table

    @classmethod
    def of(cls, schema: Schema, table: pd.DataFrame) -> "Runs":
        """From a table that is already clean. Nothing is guessed."""
        y = table[list(schema.responses)].to_numpy().ravel(order="F")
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
