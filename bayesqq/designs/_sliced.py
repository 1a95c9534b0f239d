"""Latin hypercubes in slices, one slice for each level combination.

Each input's range is cut into `runs` strata, and each stratum into `slices` cells. Every slice has one run
in each stratum, and every cell holds one run, so the slices and the whole are all Latin hypercubes. In a
*clustered* design the i-th runs of all the slices share their strata, so the slices' responses can be
compared run by run.
"""

import math

import numpy as np

from bayesqq import _checks as checks
from bayesqq._errors import InputError
from bayesqq._types import Floats, Ints, Seed
from bayesqq.designs._annealing import anneal, swap_clusters, swap_within_slice, swap_within_stratum

_MOST_OPTIMIZED_ROWS = 5000  # the search holds a term for each pair of rows


def clustered_sliced_lhd(
    runs: int, inputs: int, slices: int, optimize: bool = True, seed: Seed = None, *, centered: bool = True
) -> Floats:
    """A clustered-sliced Latin hypercube (Huang, Lin, Liu and Yang 2016) in the unit cube.

    Args:
        runs: the number of runs in each slice.
        inputs: the number of quantitative inputs.
        slices: the number of level combinations.
        optimize: whether to search for a small centred discrepancy.
        seed: makes the design repeatable.
        centered: whether points lie at the centres of their cells, or at random within them.

    Returns:
        An array of shape (slices * runs, inputs), slice after slice. The slices' i-th rows are a cluster.
    """
    return _hypercube(runs, inputs, slices, optimize, seed, centered, clustered=True)


def sliced_lhd(
    runs: int, inputs: int, slices: int, optimize: bool = True, seed: Seed = None, *, centered: bool = True
) -> Floats:
    """A sliced Latin hypercube without clusters, with the arguments and result of `clustered_sliced_lhd`.

    `optimize` makes both the whole design and its slices uniform.
    """
    return _hypercube(runs, inputs, slices, optimize, seed, centered, clustered=False)


def identical_lhd(
    runs: int, inputs: int, slices: int, optimize: bool = True, seed: Seed = None, *, centered: bool = True
) -> Floats:
    """One Latin hypercube in every slice (a cross-array), with the arguments of `clustered_sliced_lhd`."""
    slices = checks.whole("slices", slices)
    return np.tile(sliced_lhd(runs, inputs, 1, optimize, seed, centered=centered), (slices, 1))


def clustered_runs(inputs: int, slices: int, *, distance: float = 0.15) -> int:
    """The fewest runs a slice that keep every cluster of a centred design within `distance` across."""
    width = (1 - 1 / checks.whole("slices", slices)) * math.sqrt(checks.whole("inputs", inputs))
    runs = width / checks.number("distance", distance, above=0)
    return max(1, math.ceil(round(runs, 9)))  # rounding error must not cost a run


def _hypercube(
    runs: int, inputs: int, slices: int, optimize: bool, seed: Seed, centered: bool, *, clustered: bool
) -> Floats:
    runs, inputs = checks.whole("runs", runs), checks.whole("inputs", inputs)
    slices, rng = checks.whole("slices", slices), checks.generator(seed)
    optimize, centered = checks.flag("optimize", optimize), checks.flag("centered", centered)
    size = runs * slices

    strata = _shuffled((1 if clustered else slices, runs, inputs), 1, rng)
    cells_by_stratum = _shuffled((slices, runs, inputs), 0, rng)
    cells = strata * slices + np.take_along_axis(cells_by_stratum, strata, axis=1)
    points: Floats = (cells.reshape(size, inputs) + 0.5) / size
    if optimize:
        points = _optimized(points, slices, clustered, rng)
    return points if centered else points + rng.uniform(-0.5, 0.5, points.shape) / size


def _shuffled(shape: tuple[int, int, int], axis: int, rng: np.random.Generator) -> Ints:
    """Independent permutations of 0, 1, ... along one axis."""
    return rng.permuted(np.indices(shape)[axis], axis=axis)


def _optimized(points: Floats, slices: int, clustered: bool, rng: np.random.Generator) -> Floats:
    size, inputs = points.shape
    if size == 1 or (inputs == 1 and (clustered or slices == 1)):
        return points  # every such design has the same discrepancy
    if size > _MOST_OPTIMIZED_ROWS:
        raise InputError(
            f"A design of {size} rows is too large to optimise: the limit is {_MOST_OPTIMIZED_ROWS}. "
            "Pass optimize=False, or ask for fewer runs."
        )
    moves = []
    if size > slices:
        moves.append(swap_clusters if clustered else swap_within_slice)
    if slices > 1:
        moves.append(swap_within_stratum)
    # A slice's discrepancy is about `slices` times the whole design's, so this weight balances the two.
    return anneal(points, slices, moves, 0 if clustered else 1 / slices, rng)
