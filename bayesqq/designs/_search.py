"""The options that every Latin hypercube takes, and the search that they ask for."""

from collections.abc import Sequence

import numpy as np

from bayesqq import _checks as checks
from bayesqq._types import Floats, Seed
from bayesqq.designs import _limits as limits
from bayesqq.designs._annealing import anneal
from bayesqq.designs._discrepancy import Discrepancy
from bayesqq.designs._maximin import Maximin
from bayesqq.designs._moves import Move
from bayesqq.designs._slices import Slices


class Search:
    def __init__(self, optimize: bool, seed: Seed, centered: bool, criterion: str) -> None:
        self.rng = checks.generator(seed)
        self.optimize, self.centered = checks.flag("optimize", optimize), checks.flag("centered", centered)
        self.is_maximin = checks.choice("criterion", criterion, ["discrepancy", "maximin"]) == "maximin"

    def check_size(self, rows: int, columns: int) -> None:
        limits.check_size(rows, columns, "Ask for fewer runs or inputs.")
        if self.optimize:
            limits.check_optimizable(rows, columns)

    def improved(self, points: Floats, slices: Slices, moves: Sequence[Move], *, clustered: bool = False) -> Floats:
        if not self.optimize or not moves:
            return points
        if self.is_maximin:
            # A cluster's points are meant to be close, so only the distances within slices count, if there are any.
            across_slices = not clustered or slices.sizes.max() == 1
            return anneal(Maximin(points, slices, across_slices), moves, self.rng)
        # Equal clustered slices are as uniform as the whole. Otherwise the weight balances the two, as the
        # discrepancy of a slice with 1/s of the rows is about s times the whole design's.
        weight = 0 if clustered and np.ptp(slices.sizes) == 0 else slices.sizes.mean() / len(points)
        return anneal(Discrepancy(points, slices, weight), moves, self.rng)

    def offsets(self, points: Floats) -> Floats:
        """Where each value lies in its cell, in widths from the centre."""
        return np.zeros_like(points) if self.centered else self.rng.uniform(-0.5, 0.5, points.shape)
