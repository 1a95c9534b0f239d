"""Which rows of a design must form Latin hypercubes of their own."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesqq._types import Floats, Ints


class Slices:
    """One or more ways to divide the rows into slices: by level combination, or by each factor's level.

    An input's range is cut into one *cell* for each row of the design, and into one *stratum* for each row of
    a slice.
    """

    def __init__(self, labels: Ints) -> None:
        self.labels = labels  # [row, division]: the row's slice
        self.sizes = np.column_stack([np.bincount(label)[label] for label in labels.T])  # of that slice

    @classmethod
    def stacked(cls, sizes: Sequence[int]) -> "Slices":
        """Slice after slice."""
        return cls(np.repeat(np.arange(len(sizes)), sizes)[:, None])

    def strata(self, rows: Ints, cells: Ints) -> Ints:
        """The stratum of each row's slices that holds the centre of its cell. The last axis is the division."""
        return (2 * cells[..., None] + 1) * self.sizes[rows] // (2 * len(self.labels))

    def sparseness(self) -> Iterator[Floats]:
        """For each division, a matrix over pairs of rows: all rows over their slice's, or 0 if they share none."""
        for label, size in zip(self.labels.T, self.sizes.T, strict=True):
            yield (label[:, None] == label) * (len(label) / size)
