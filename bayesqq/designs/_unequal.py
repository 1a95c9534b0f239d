"""Sliced Latin hypercubes whose slices differ in size.

The slices' strata no longer line up, so the cells are shared out by a matching: each stratum of each slice
takes a cell whose centre it holds. A point then lies in the part of its cell that is inside its stratum.
"""

from functools import partial
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from bayesqq._errors import InputError
from bayesqq._types import Floats, Ints
from bayesqq.designs import _limits as limits
from bayesqq.designs._moves import Move, swap_neighbours, swap_within_group
from bayesqq.designs._search import Search
from bayesqq.designs._slices import Slices


def unequal_hypercube(sizes: list[int], inputs: int, search: Search, clustered: bool) -> Floats:
    size, rng = sum(sizes), search.rng
    search.check_size(size, inputs)
    if size > (most := min(limits.UNEQUAL_ROWS, limits.VALUES // len(sizes))):
        raise InputError(
            f"{len(sizes):,} slices of unequal size have {size:,} runs in all, and the limit is {most:,}. "
            "Ask for fewer runs, or make the slices equal."
        )
    slices = Slices.stacked(sizes)
    rows: list[Ints] = [*np.split(np.arange(size), np.cumsum(sizes)[:-1])]
    points = (np.column_stack([_matched_cells(sizes, rng) for _ in range(inputs)]) + 0.5) / size
    if clustered:
        points = np.column_stack([_clustered(x, rows, rng) for x in _placed(points, slices, search).T])
        return search.improved(points, slices, _group_moves(_like_clusters(rows)), clustered=True)
    points = np.vstack([rng.permuted(points[part], axis=0) for part in rows])
    moves: list[Move] = [*_group_moves(rows), partial(swap_neighbours, slices)]
    return _placed(search.improved(points, slices, moves), slices, search)


def _matched_cells(sizes: list[int], rng: np.random.Generator) -> Ints:
    """A random cell for each stratum, slice after slice and in rising order."""
    size, runs = sum(sizes), np.array(sizes)
    cells, shuffled = rng.permutation(size), rng.permutation(size)
    strata = (2 * cells[:, None] + 1) * runs // (2 * size) + runs.cumsum() - runs  # that hold each cell's centre
    edges = shuffled[strata].ravel(), np.arange(size).repeat(len(runs))
    graph = csr_array((np.ones(strata.size), edges), shape=(size, size))
    return cells[maximum_bipartite_matching(graph, perm_type="column")[shuffled]]


def _placed(centres: Floats, slices: Slices, search: Search) -> Floats:
    size = len(centres)
    cells = (centres * size).astype(int)
    strata = slices.strata(np.arange(size)[:, None], cells)[..., 0]
    lower = np.maximum(cells / size, strata / slices.sizes)
    upper = np.minimum((cells + 1) / size, (strata + 1) / slices.sizes)
    return lower + (upper - lower) * (0.5 + search.offsets(centres))


def _clustered(x: Floats, rows: list[Ints], rng: np.random.Generator) -> Floats:
    """Reorder each slice's rising values, so that its i-th is near the i-th of the next smaller slice."""
    reordered, smaller = np.empty_like(x), x[:0]
    for part in sorted(rows, key=len):
        # Each value is paired with the stratum that holds it, or with the next if that is taken.
        ranks = np.argsort(np.argsort(smaller))
        wanted, earlier = (np.sort(smaller) * len(part)).astype(int), np.arange(len(smaller))
        paired = (np.maximum.accumulate(wanted - earlier) + earlier)[ranks]
        unpaired = rng.permutation(np.setdiff1d(np.arange(len(part)), paired))
        reordered[part] = smaller = x[part][np.append(paired, unpaired)]
    return reordered


def _like_clusters(rows: list[Ints]) -> list[Ints]:
    """The clusters, as (cluster, slice) arrays of rows, grouped by the slices that they reach."""
    return [
        np.column_stack([part[start:stop] for part in rows if len(part) >= stop])
        for start, stop in pairwise([0, *sorted(set(map(len, rows)))])
    ]


def _group_moves(groups: list[Ints]) -> list[Move]:
    groups = [group for group in groups if len(group) > 1]
    return [partial(swap_within_group, groups)] if groups else []
