"""The columns of a model, and the points that they describe."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._errors import InputError, warn
from bayesqq._plain import Plain
from bayesqq._table.columns import Notation, common_unit, find_column, matching_columns, numeric_column
from bayesqq._table.conditions import Condition, idle_columns
from bayesqq._table.factors import Factor
from bayesqq._table.files.read import as_table, row_name, warn_of_percentages
from bayesqq._table.files.spelling import folded
from bayesqq._types import Flags, Floats, Ints

_OUTSIDE, _FAR = 0.15, 0.5  # of the runs' range: beyond the bounds, and beyond the runs whatever the bounds


@dataclass(frozen=True)
class Input(Plain):
    """A quantitative input. `lower` and `upper` are its bounds, and `seen` is the range of the runs."""

    name: str
    lower: float
    upper: float
    seen: tuple[float, float]
    integer: bool = False  # whether its column had an integer type
    log: bool = False  # whether it is seen through its logarithm
    floor: float = 0.0  # what stands in for a value that has none, if the user did not ask for the logarithm

    def scaled(self, values: Any) -> Any:
        """As the model sees them: in decades, or in their own units."""
        return np.log10(np.maximum(values, self.floor * (values <= 0))) if self.log else values

    @property
    def width(self) -> float:
        return float(self.scaled(self.upper) - self.scaled(self.lower))

    def to_unit(self, values: Any) -> Any:
        return (self.scaled(values) - self.scaled(self.lower)) / self.width

    def widened(self, share: float) -> Floats:
        """The runs' range, with this share of it added at each end."""
        low, high = self.to_unit(np.array(self.seen))
        return np.asarray(self.from_unit(np.array([low, high]) + share * (high - low) * np.array([-1, 1])))

    def unit_slope(self, values: Floats) -> Floats:
        """The derivative of `to_unit`, which is flat where `floor` stands in."""
        if not self.log:
            return np.full(len(values), 1 / self.width)
        return 1 / (np.where(values > 0, values, np.inf) * np.log(10) * self.width)

    def from_unit(self, x: Any) -> Any:
        return self.lower ** (1 - x) * self.upper**x if self.log else self.lower + x * self.width


@dataclass(frozen=True)
class Points:
    x: Floats  # (point, input), from 0 to 1 within the bounds
    z: Ints  # (point, factor), the levels' codes

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Any) -> "Points":
        return Points(self.x[rows], self.z[rows])

    @staticmethod
    def join(*sets: "Points") -> "Points":
        return Points(np.vstack([points.x for points in sets]), np.vstack([points.z for points in sets]))


@dataclass(frozen=True)
class Schema(Plain):
    """With several responses, the last factor is "response"."""

    inputs: tuple[Input, ...]
    factors: tuple[Factor, ...]
    responses: tuple[str, ...]
    units: Mapping[str, str] = field(default_factory=dict, hash=False)  # of the numbers that were written with one
    notations: Mapping[str, Notation] = field(default_factory=dict, compare=False)  # of those read from text
    conditions: tuple[Condition, ...] = ()  # of the columns that apply only at some levels

    @property
    def own_factors(self) -> tuple[Factor, ...]:
        """Those that are columns of the user's table."""
        return self.factors[:-1] if len(self.responses) > 1 else self.factors

    @property
    def names(self) -> list[str]:
        """Of the inputs, then of the table's factors."""
        return [column.name for column in self.inputs] + [factor.name for factor in self.own_factors]

    def of_responses(self, names: Sequence[str]) -> "Schema":
        """The same inputs and factors, with other responses."""
        last = (Factor("response", tuple(names)),) if len(names) > 1 else ()
        return replace(self, factors=(*self.own_factors, *last), responses=tuple(names))

    def read(self, data: Any, sheet: str | None = None) -> pd.DataFrame:
        levels = [level for factor in self.factors for level in factor.levels if isinstance(level, str)]
        factors = [factor.name for factor in self.factors]
        commas = [name for name, notation in self.notations.items() if notation.decimal == ","]
        expected = [*self.names, *self.responses]
        table = as_table(data, expected, factors, levels=levels, sheet=sheet, keep_others=True, undecided=commas)
        numeric = [*(column.name for column in self.inputs), *self.responses]
        if table is not data:
            warn_of_percentages(table, numeric)
        for name in numeric:
            if len(labels := matching_columns(table, name)) == 1:
                _check_unit(name, common_unit(table[labels[0]]), self.units.get(name, ""))
                if name in self.notations:
                    table = self.notations[name].settled(table, labels[0])
        return table

    def require_spelling(self, table: pd.DataFrame, names: list[str]) -> None:
        """Where two of the model's columns differ only in letter case, neither may stand in for the other."""
        spellings = Counter(map(folded, [*self.names, *self.responses]))
        for name in names:
            if spellings[folded(name)] > 1 and name not in map(str, table.columns):
                raise InputError(f"The table has no column {name!r}. Add it, with exactly that letter case.")

    def stack(self, table: pd.DataFrame) -> pd.DataFrame:
        """With several responses, a table that names none is repeated for each."""
        if len(self.responses) == 1 or matching_columns(table, "response"):
            return table
        return table.iloc[np.tile(np.arange(len(table)), len(self.responses))].assign(
            response=np.repeat(self.responses, len(table))
        )

    def encode(self, table: pd.DataFrame) -> Points:
        """A column is read only in the rows where it applies."""
        self.require_spelling(table, self.names)
        x, z = np.zeros((len(table), len(self.inputs))), np.zeros((len(table), len(self.factors)), dtype=int)
        turn = {each.column: k for k, each in enumerate(self.conditions)}

        def applying(name: str) -> tuple[Flags | slice, pd.DataFrame]:
            return (rows := ~self.idle(z)[name], table[rows]) if name in turn else (slice(None), table)

        for j, factor in sorted(enumerate(self.factors), key=lambda item: turn.get(item[1].name, -1)):
            rows, some = applying(factor.name)
            if len(some) or some is table:
                z[rows, j] = factor.encode(some, find_column(some, factor.name, "factor"))
        for k, column in enumerate(self.inputs):
            rows, some = applying(column.name)
            if len(some) or some is table:
                check_range(column, values := numeric_column(some, column.name, "input"), some)
                x[rows, k] = column.to_unit(values)
        return self.settled(Points(x, z))

    def settings(self, table: pd.DataFrame) -> Points:
        """A point for each row, of the first response."""
        if len(self.responses) == 1:
            return self.encode(table)
        return self.encode(table.drop(columns=matching_columns(table, "response")).assign(response=self.responses[0]))

    def idle(self, z: Ints) -> dict[str, Flags]:
        """For each column that applies only at some levels, the points where it does not."""
        return idle_columns(self.conditions, self.factors, z)

    def idle_inputs(self, z: Ints) -> Flags:
        """The same for all the inputs, as (point, input)."""
        flags = np.zeros((len(z), len(self.names)), dtype=bool)
        for name, rows in self.idle(z).items():
            flags[:, self.names.index(name)] = rows
        return flags[:, : len(self.inputs)]

    def settled(self, points: Points) -> Points:
        """With each column's stand-in, wherever it does not apply."""
        if not self.conditions:
            return points
        both, count = np.column_stack([points.x, points.z]), len(self.inputs)
        for each, rows in zip(self.conditions, self.idle(points.z).values(), strict=True):
            both[rows, self.names.index(each.column)] = each.stand_in
        return Points(both[:, :count], both[:, count:].astype(int))

    def blanked(self, table: pd.DataFrame, z: Ints) -> pd.DataFrame:
        """A table of these points, empty wherever a column does not apply."""
        return table.assign(**{name: table[name].mask(rows) for name, rows in self.idle(z).items()})

    def values(self, points: Points) -> Floats:
        """The inputs in the user's units, with NaN where they do not apply."""
        values = np.empty(points.x.shape)
        for k, column in enumerate(self.inputs):
            values[:, k] = column.from_unit(points.x[:, k])
        return np.where(self.idle_inputs(points.z), np.nan, values)

    def decode(self, points: Points) -> pd.DataFrame:
        inputs = {column.name: column.from_unit(x) for column, x in zip(self.inputs, points.x.T, strict=True)}
        factors = {factor.name: factor.decode(z) for factor, z in zip(self.factors, points.z.T, strict=True)}
        return pd.DataFrame(inputs | factors)

    def response_of(self, points: Points) -> Ints:
        return points.z[:, -1] if len(self.responses) > 1 else np.zeros(len(points), dtype=int)


def _check_unit(name: str, unit: str, of_runs: str) -> None:
    """Bare numbers are taken to be in the runs' unit."""
    if unit and not of_runs:
        warn(f"Column {name!r} is in {unit!r}, and the runs gave no unit. Check that they were in {unit!r} too.")
    elif unit and unit != of_runs:
        raise InputError(
            f"Column {name!r} is in {unit!r}, and the runs were in {of_runs!r}. Convert it to {of_runs!r}."
        )


def check_range(column: Input, values: Floats, source: pd.DataFrame | str) -> None:
    """It names the value that is furthest out, and its `source`: a table's row, or an option."""

    def place(row: int) -> str:
        where = source if isinstance(source, str) else f"Column {column.name!r}, {row_name(source, row)}"
        return f"{where}: {values[row]:g}"

    if column.log and (values <= 0).any():
        fault = f"{place(int(values.argmin()))} has no logarithm, through which {column.name!r} is seen."
        remedy = "Use a positive value, or fit with that input left out of `log`, as log=[] does."
        if not column.floor:
            raise InputError(f"{fault} {remedy}")
        warn(f"{fault} It is taken as {column.floor:.3g}, a decade below its range. {remedy}")
        values = np.where(values > 0, values, column.seen[0])
    low, high, lower, upper = column.scaled(np.array([*column.seen, column.lower, column.upper]))
    scaled, width = column.scaled(values), high - low or column.width
    beyond = np.maximum(low - scaled, scaled - high)
    past_bounds = np.minimum(beyond, np.maximum(lower - scaled, scaled - upper))
    if count := int(((past_bounds > _OUTSIDE * width) | (beyond > _FAR * width)).sum()):
        row, is_far = int(beyond.argmax()), bool(beyond.max() > _FAR * width)
        others = f" {count - 1:,} more rows are outside too." if count > 2 else " So is one more row." * (count - 1)
        warn(
            f"{place(row)} is {'far ' * is_far}outside the data's range, {column.seen[0]:g} to {column.seen[1]:g}, "
            f"by {beyond[row]:.4g}{' decades' * column.log} ({beyond[row] / width:,.0%} of that range)."
            f"{others * (not isinstance(source, str))} That is extrapolation, which falls back on the trend."
            f"{' Check the units.' * is_far}"
        )


def response_number(schema: Schema, response: str | None) -> int:
    """By default the first."""
    return 0 if response is None else schema.responses.index(checks.choice("response", response, schema.responses))


def for_response(schema: Schema, points: Points, response: int) -> Points:
    """The same settings, as points of this response."""
    if len(schema.responses) == 1:
        return points
    return Points(points.x, np.column_stack([points.z[:, :-1], np.full(len(points), response)]))
