"""What the search asks of a criterion, and the arithmetic that the criteria share."""

from typing import Protocol

import numpy as np

from bayesqq._types import Floats, Ints


class Criterion(Protocol):
    """A design, as `columns`, with a `value` to lower. A trial gives new `values` to some `rows` of one column."""

    columns: Floats
    value: float

    def changes(self, column: int, rows: Ints, values: Floats) -> Floats:
        """How the value would change under each trial, a trial being one row of `rows` and of `values`."""

    def accept(self, column: int, rows: Ints, values: Floats, change: float) -> None:
        """Carry out one trial."""


def trial_columns(column: Floats, rows: Ints, values: Floats) -> Floats:
    """The column as each trial would leave it."""
    new = np.tile(column, (len(rows), 1))
    new[np.arange(len(rows))[:, None], rows] = values
    return new


def symmetric_change(row_changes: Floats, rows: Ints) -> Floats:
    """For each trial, the change in the sum of a symmetric matrix, given the changes along its `rows`."""
    # The rows stand for their mirror images too, except where both points moved.
    both_moved = np.take_along_axis(row_changes, rows[:, None, :], axis=2)
    return 2 * row_changes.sum(axis=(1, 2)) - both_moved.sum(axis=(1, 2))
