"""Latin hypercubes in slices, one slice for each level combination.

Each input's range is cut into `runs` strata, and each stratum into `slices` cells. Every slice has one run
in each stratum, and every cell holds one run, so the slices and the whole are all Latin hypercubes. In a
*clustered* design the i-th runs of all the slices share their strata, so the slices' responses can be
compared run by run.
"""

import math
from collections.abc import Mapping, Sequence, Set
from functools import partial
from typing import Any

import numpy as np

from bayesqq import _checks as checks
from bayesqq._errors import InputError
from bayesqq._types import Floats, Ints, Seed
from bayesqq.designs import _limits as limits
from bayesqq.designs._moves import Move, swap_clusters, swap_within_slice, swap_within_stratum
from bayesqq.designs._search import Search
from bayesqq.designs._slices import Slices
from bayesqq.designs._unequal import unequal_hypercube


def clustered_sliced_lhd(
    runs: int | Sequence[int],
    inputs: int,
    slices: int,
    optimize: bool = True,
    seed: Seed = None,
    *,
    centered: bool = True,
    criterion: str = "discrepancy",
) -> Floats:
    """A clustered-sliced Latin hypercube (Huang, Lin, Liu and Yang 2016) in the unit cube.

    Args:
        runs: the number of runs in each slice, or a list with each slice's own number.
        inputs: the number of quantitative inputs.
        slices: the number of level combinations.
        optimize: whether to search for a design that fills the space well.
        seed: makes the design repeatable.
        centered: whether points lie at the centres of their cells, or at random within them.
        criterion: "discrepancy" seeks a uniform design, and "maximin" keeps each slice's points far apart.

    Returns:
        A row for each run, slice after slice, and a column for each input. The slices' i-th rows are a cluster.
    """
    return _hypercube(runs, inputs, slices, Search(optimize, seed, centered, criterion), clustered=True)


def sliced_lhd(
    runs: int | Sequence[int],
    inputs: int,
    slices: int,
    optimize: bool = True,
    seed: Seed = None,
    *,
    centered: bool = True,
    criterion: str = "discrepancy",
) -> Floats:
    """A sliced Latin hypercube without clusters, in the unit cube.

    Args:
        runs: the number of runs in each slice, or a list with each slice's own number.
        inputs: the number of quantitative inputs.
        slices: the number of level combinations.
        optimize: whether to search for a design that fills the space well, as a whole and in each slice.
        seed: makes the design repeatable.
        centered: whether points lie at the centres of their cells, or at random within them.
        criterion: "discrepancy" seeks a uniform design, and "maximin" keeps the points far apart.

    Returns:
        A row for each run, slice after slice, and a column for each input.
    """
    return _hypercube(runs, inputs, slices, Search(optimize, seed, centered, criterion), clustered=False)


def identical_lhd(
    runs: int,
    inputs: int,
    slices: int,
    optimize: bool = True,
    seed: Seed = None,
    *,
    centered: bool = True,
    criterion: str = "discrepancy",
) -> Floats:
    """One Latin hypercube in the unit cube, repeated in every slice: a cross-array.

    Args:
        runs: the number of runs in each slice.
        inputs: the number of quantitative inputs.
        slices: the number of level combinations.
        optimize: whether to search for a hypercube that fills the space well.
        seed: makes the design repeatable.
        centered: whether points lie at the centres of their cells, or at random within them.
        criterion: "discrepancy" seeks a uniform hypercube, and "maximin" keeps its points far apart.

    Returns:
        A row for each run, slice after slice, and a column for each input.
    """
    rows = checks.whole("runs", runs) * checks.whole("slices", slices)
    limits.check_size(rows, checks.whole("inputs", inputs), "Ask for fewer runs, slices or inputs.")
    return np.tile(sliced_lhd(runs, inputs, 1, optimize, seed, centered=centered, criterion=criterion), (slices, 1))


def clustered_runs(inputs: int, slices: int, *, distance: float = 0.15) -> int:
    """How many runs a slice needs for the clusters of a centred design to be tight.

    Args:
        inputs: the number of quantitative inputs.
        slices: the number of level combinations.
        distance: the most that two points of a cluster may lie apart, in the unit cube.

    Returns:
        The fewest runs in each slice that guarantee it.
    """
    width = (1 - 1 / checks.whole("slices", slices)) * math.sqrt(checks.whole("inputs", inputs))
    runs = width / checks.number("distance", distance, above=0)
    return max(1, math.ceil(round(runs, 9)))  # rounding error must not cost a run


def _hypercube(runs: Any, inputs: int, slices: int, search: Search, *, clustered: bool) -> Floats:
    inputs, slices = checks.whole("inputs", inputs), checks.whole("slices", slices)
    sizes = _sizes(runs, slices)
    if len(set(sizes)) > 1:
        return unequal_hypercube(sizes, inputs, search, clustered)
    return _equal_hypercube(sizes[0], inputs, slices, search, clustered)


def _sizes(runs: Any, slices: int) -> list[int]:
    """The size of each slice, or one size for all."""
    if not np.iterable(runs) or isinstance(runs, str | Mapping | Set):
        return [checks.whole("runs", runs)]
    sizes = [checks.whole("Each of runs", size) for size in limits.at_most(limits.LEVELS, runs, "slices in runs")]
    if len(sizes) != slices:
        raise InputError(f"runs lists {len(sizes)} sizes, but slices={slices}. Give one size for each slice.")
    return sizes


def _equal_hypercube(runs: int, inputs: int, slices: int, search: Search, clustered: bool) -> Floats:
    size = runs * slices
    if inputs == 1 and (slices == 1 or (clustered and not search.is_maximin)):
        search.optimize = False  # every such design is as good as any other
    search.check_size(size, inputs)

    strata = _shuffled((1 if clustered else slices, runs, inputs), 1, search.rng)
    cells_by_stratum = _shuffled((slices, runs, inputs), 0, search.rng)
    cells = strata * slices + np.take_along_axis(cells_by_stratum, strata, axis=1)
    points: Floats = (cells.reshape(size, inputs) + 0.5) / size
    moves: list[Move] = []
    if runs > 1:
        moves.append(partial(swap_clusters if clustered else swap_within_slice, slices))
    if slices > 1:
        moves.append(partial(swap_within_stratum, slices))
    points = search.improved(points, Slices.stacked([runs] * slices), moves, clustered=clustered)
    return points + search.offsets(points) / size


def _shuffled(shape: tuple[int, int, int], axis: int, rng: np.random.Generator) -> Ints:
    """Independent permutations of 0, 1, ... along one axis."""
    return rng.permuted(np.indices(shape)[axis], axis=axis)
