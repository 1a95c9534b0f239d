"""A response that is a curve: which columns hold it, and its values in a table."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._errors import InputError, listed, warn
from bayesqq._limits import POSITIONS
from bayesqq._plain import Plain
from bayesqq._table.columns import find_column, matching_columns, numbers_or_gaps
from bayesqq._table.files.read import row_name
from bayesqq._table.files.spelling import folded
from bayesqq._types import Flags, Floats, Ints

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"


@dataclass(frozen=True)
class Curve:
    """A response that is a whole curve, such as a time history or a spectrum, with a column for each position.

    Args:
        columns: each column's position, such as {"y_2020": 2020, "y_2030": 2030}. Or a pattern of their names in
            which * stands for the position, such as "y_*". There may be up to 10,000.

    Examples:
        >>> import numpy as np, bayesqq as qq
        >>> rate = np.linspace(1, 3, 12)
        >>> runs = {"rate": rate} | {f"y_{t}": np.exp(-rate * t / 20) for t in range(20)}
        >>> fit = qq.fit(runs, qq.Curve("y_*"), seed=1)
        >>> fit.predict({"rate": [2]}).loc["y_10", "mean"].round(2).item()
        0.37
    """

    columns: Mapping[Any, float] | str

    def __post_init__(self) -> None:
        if not isinstance(self.columns, str):
            object.__setattr__(self, "columns", _in_order(self.columns))
        elif self.columns.count("*") != 1:
            raise InputError(f"A curve's pattern needs one * for the position, as in 'y_*', not {self.columns!r}.")

    def _some_names(self) -> list[str]:
        """By which to find a file's header."""
        return [] if isinstance(self.columns, str) else list(self.columns)[:2]

    def __repr__(self) -> str:
        return f"Curve({self.columns!r})" if isinstance(self.columns, str) else f"Curve({listed(self.columns, 3)})"


@dataclass(frozen=True)
class Curves(Plain):
    """Those of a table's rows, in order of position. A run that failed has NaN throughout."""

    names: tuple[str, ...]
    positions: Floats
    values: Floats  # (row, position)

    @classmethod
    def taken_from(
        cls, table: pd.DataFrame, curve: Curve, missing: str, others: Collection[str]
    ) -> tuple["Curves", pd.DataFrame]:
        """With the rest of the table, in which the `lead` position stands for them. `others` have another role."""
        columns = _matched(table, curve.columns, others) if isinstance(curve.columns, str) else curve.columns
        curves = cls(tuple(columns), np.array(list(columns.values())), np.zeros((0, len(columns))))
        labels = curves.labels_in(table)
        for name in set(map(folded, map(str, labels))) & set(map(folded, others)):
            raise InputError(f"The column {name!r} is in the curve, and has another role too. Leave it out of one.")
        curves = curves.of(table)
        kept = curves.without_gaps(table, missing)
        if np.ptp((curves := curves[kept]).complete, axis=0).max() == 0:
            raise InputError("The curve is the same in every row, so there is nothing to learn. Check its columns.")
        rest = table[kept].drop(columns=labels)
        rest[curves.lead] = curves.values[:, curves.names.index(curves.lead)]
        return curves, rest

    def __getitem__(self, rows: Ints | Flags) -> "Curves":
        return replace(self, values=self.values[rows])

    @property
    def complete(self) -> Floats:
        """The values of the runs that did not fail."""
        return self.values[np.isfinite(self.values[:, 0])]

    @cached_property
    def lead(self) -> str:
        """The position that varies most."""
        return self.names[int(self.complete.std(axis=0).argmax())]

    @property
    def span(self) -> str:
        return f"a curve of {len(self.names):,} positions, from {self.names[0]} to {self.names[-1]}"

    def labels_in(self, table: pd.DataFrame) -> list[Any]:
        exact = {str(label): label for label in table.columns} if table.columns.is_unique else {}
        return [exact[name] if name in exact else find_column(table, name, "curve") for name in self.names]

    def of(self, table: pd.DataFrame) -> "Curves":
        """The same positions in another table, with NaN for a gap."""
        some = table[labels := self.labels_in(table)]
        if all(kind.kind in "iuf" for kind in some.dtypes):
            values = some.to_numpy(dtype=float, na_value=np.nan)
        else:
            values = np.column_stack([numbers_or_gaps(table, label, "curve") for label in labels])
        return replace(self, values=np.where(np.isfinite(values), values, np.nan))

    def without_gaps(self, table: pd.DataFrame, missing: str) -> Flags:
        """The rows to keep. Unless `missing` is "error", those with no curve at all are among them."""
        gaps = np.isnan(self.values)
        is_broken = np.asarray(gaps.any(axis=1) & (~gaps.all(axis=1) | (missing == "error")))
        if gaps.any(axis=1).all():
            worst = listed(repr(self.names[k]) for k in np.flatnonzero(gaps.sum(axis=0) == gaps.sum(axis=0).max()))
            raise InputError(f"Every row's curve has a gap, most often at {worst}. Fill it in, or leave those out.")
        if is_broken.any() and missing != "drop":
            raise InputError(
                f"{self.first_gap(table, is_broken)} Fill it in, as by interpolation; leave those positions out of the "
                "curve; or use missing='drop' (--missing drop) to leave out such rows. For a run that failed, leave "
                "its whole curve empty, and use missing='failed'."
            )
        if is_broken.any():
            rows = listed(row_name(table, row) for row in np.flatnonzero(is_broken))
            warn(f"Dropped {is_broken.sum():,} of {len(table):,} rows, for gaps in their curves: {rows}.")
        return ~is_broken

    def first_gap(self, table: pd.DataFrame, is_broken: Flags) -> str:
        row, more = int(is_broken.argmax()), int(is_broken.sum()) - 1
        where = listed((repr(self.names[k]) for k in np.flatnonzero(np.isnan(self.values[row]))), 3)
        return f"The curve in {row_name(table, row)} has a gap, at {where}{f', as have {more:,} more' * bool(more)}."

    def find(self, response: Any) -> int:
        """The place of a column's name, or of a position."""
        if isinstance(response, str) and folded(response) in self._places:
            return self._places.get(response, self._places[folded(response)])
        if isinstance(response, Real) or re.fullmatch(_NUMBER, str(response).strip(), re.IGNORECASE):
            place = int(np.abs(self.positions - float(response)).argmin())
            if abs(self.positions[place] - float(response)) <= 1e-6 * np.diff(self.positions).min():
                return place
            raise InputError(f"The curve has no position {response}. The nearest is {self.positions[place]:.10g}.")
        raise InputError(
            f"The response is {self.span}, and has no {response!r}. Name a column, or give a position such as "
            f"{self.positions[-1]:.10g}."
        )

    def spread_out(self, most: int) -> Ints:
        """At most so many places, from the first that varies to the last."""
        return end_to_end(np.flatnonzero(np.ptp(self.complete, axis=0) > 0), most)

    def stack(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table that names no response is repeated for each position, without any curves of its own."""
        if matching_columns(table, "response"):
            return table
        rest = table[[label for label in table.columns if folded(str(label)) not in self._places]]
        named = {"response": np.array(self.names), "position": self.positions}
        return rest.iloc[np.tile(np.arange(len(rest)), len(self.names))].assign(
            **{name: np.repeat(values, len(rest)) for name, values in named.items() if not matching_columns(rest, name)}
        )

    def labels(self, places: Ints) -> pd.Categorical:
        """Their names, which keep the curve's order in an index."""
        return pd.Categorical.from_codes(places, pd.Index(self.names))

    def frame(self, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(self.values, index, list(self.names))

    @cached_property
    def _places(self) -> dict[str, int]:
        return {key: k for spelled in (folded, str) for k, key in enumerate(map(spelled, self.names))}


def end_to_end(places: Ints, most: int) -> Ints:
    """At most so many of them, evenly spaced, with the first and the last."""
    return places[np.unique(np.linspace(0, len(places) - 1, most).round().astype(int))]


def _in_order(columns: Any) -> dict[str, float]:
    if not hasattr(columns, "items"):
        raise InputError(
            "A curve needs each column's position, as in qq.Curve({'y_2020': 2020, 'y_2030': 2030}), or a pattern of "
            f"their names such as 'y_*', not a {type(columns).__name__}."
        )
    if not 2 <= len(columns) <= POSITIONS:
        remedy = "For one, give its name as the response." if len(columns) < 2 else "Keep every second one, or fewer."
        raise InputError(f"A curve has from 2 to {POSITIONS:,} positions, and this one has {len(columns):,}. {remedy}")
    named = dict[float, str]()
    for name, position in columns.items():
        if (other := named.setdefault(checks.number(f"The position of {name!r}", position), str(name))) != str(name):
            raise InputError(
                f"The curve's columns {other!r} and {name!r} are both at the position {position:g}. Give each its own "
                "position, or leave one out. If they are repeated runs, give each run a row of its own."
            )
    return {name: position for position, name in sorted(named.items())}


def _matched(table: pd.DataFrame, pattern: str, others: Collection[str]) -> dict[str, float]:
    """The columns that fit a pattern, less any that have another role."""
    (before, after), taken = map(re.escape, pattern.strip().split("*")), set(map(folded, others))
    free = [name for name in map(str, table.columns) if folded(name) not in taken]
    found = {name: match[1] for name in free if (match := re.fullmatch(f"{before}(.*){after}", name.strip(), re.I))}
    numbers = {name: float(text) for name, text in found.items() if re.fullmatch(_NUMBER, text.strip(), re.I)}
    if len(numbers) < 2:
        raise InputError(
            f"The curve's pattern {pattern!r} fits {len(numbers)} of the table's columns, and a curve needs two or "
            f"more. The * stands for a number. The table has {listed(map(repr, free), 20)}."
        )
    if (before or after) and (unplaced := [repr(name) for name in found if name not in numbers]):
        warn(
            f"{listed(unplaced)} fits {pattern!r} but for having no position, so it is not in the curve. If it is a "
            "result of the run, name it in `ignore`."
        )
    return _in_order(numbers)
