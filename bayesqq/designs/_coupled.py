"""Marginally coupled designs (Deng, Hung and Lin 2015): the runs at each level of each factor are a hypercube.

An input orders the runs. It is coupled to a factor of s levels if the first s runs show every level, and so do
the next s, and so on. The fraction is chosen to have such an order. Most have several, and the inputs take
different ones where they can, since inputs that share an order put the runs in clusters.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from math import lcm, prod

import numpy as np

from bayesqq import _checks as checks
from bayesqq._types import Floats, Ints, Seed
from bayesqq.designs._forms import PrimeFraction
from bayesqq.designs._fractions import crossed, level_counts, prime_fractions
from bayesqq.designs._moves import Move, swap_blocks, swap_neighbours, swap_within_group
from bayesqq.designs._search import Search
from bayesqq.designs._slices import Slices

_ORDERS_TRIED = 16


def marginally_coupled_lhd(
    runs: int,
    inputs: int,
    levels: Iterable[int],
    optimize: bool = True,
    seed: Seed = None,
    *,
    centered: bool = True,
    criterion: str = "discrepancy",
) -> tuple[Floats, Ints]:
    """A Latin hypercube beside an orthogonal array, whose runs at any level of any factor are a hypercube too.

    Args:
        runs: the number of rows in all. It may be far below the number of level combinations.
        inputs: the number of quantitative inputs.
        levels: the number of levels of each factor.
        optimize: whether to search for a design that fills the space well, as a whole and at each level.
        seed: makes the design repeatable.
        centered: whether points lie at the centres of their cells, or at random within them.
        criterion: "discrepancy" seeks a uniform design, and "maximin" keeps the points far apart.

    Returns:
        The points in the unit cube, of shape (runs, inputs), and their level codes from zero, of shape
        (runs, factors).

    Examples:
        >>> import bayesqq as qq
        >>> points, codes = qq.designs.marginally_coupled_lhd(9, 2, levels=[3, 3], seed=1)
        >>> sorted((3 * points[codes[:, 0] == 0, 0]).astype(int).tolist())  # a run in each third of the range
        [0, 1, 2]
    """
    runs, inputs, counts = checks.whole("runs", runs), checks.whole("inputs", inputs), level_counts(levels)
    search = Search(optimize, seed, centered, criterion)
    search.check_size(runs, inputs + len(counts))
    parts = prime_fractions(counts, runs, coupled=True)
    fraction = crossed(parts, len(counts))
    replicates = np.arange(runs).reshape(len(fraction), -1)  # the rows of each run of the fraction
    codes, block = fraction.repeat(replicates.shape[1], axis=0), lcm(*counts)

    points: Floats = np.empty((runs, inputs))
    orders = [_varied_orders(part, search.rng) for part in parts]
    for x in points.T:
        blocks = _blocks(parts, [next(order) for order in orders])
        rows = search.rng.permuted(replicates, axis=1).T[:, blocks].reshape(-1, block)
        x[search.rng.permutation(rows).ravel()] = (np.arange(runs) + 0.5) / runs

    slices = Slices(codes if counts else np.zeros((runs, 1), dtype=int))
    moves: list[Move] = [partial(swap_neighbours, slices)] if runs > 1 else []
    if runs > block:
        moves.append(partial(swap_blocks, block))
    if runs > len(fraction):
        moves.append(partial(swap_within_group, list(replicates)))
    # With no replicates and only one coupled order, as for two-level factors, no move can part a stratum's runs.
    strata = slices.sizes.max()
    clustered = runs == len(fraction) and len(np.unique(np.floor(points * strata), axis=0)) == strata
    points = search.improved(points, slices, moves, clustered=clustered)
    by_level = np.lexsort(slices.labels.T[::-1])
    return (points + search.offsets(points) / runs)[by_level], codes[by_level]


def _blocks(parts: list[PrimeFraction], orders: list[Ints]) -> Ints:
    """The runs of the crossed fraction, a block to a row, given a coupled order of each prime's runs.

    A block cycles through one block of each prime at once. Their lengths are coprime, so it meets every
    combination of their runs.
    """
    steps = np.arange(prod(part.block for part in parts))
    blocks = np.zeros((1, len(steps)), dtype=int)
    for part, order in zip(parts, orders, strict=True):
        cycled = order.reshape(-1, part.block)[:, steps % part.block]
        blocks = (blocks[:, None] * len(order) + cycled).reshape(-1, len(steps))
    return blocks


def _varied_orders(part: PrimeFraction, rng: np.random.Generator) -> Iterator[Ints]:
    """Coupled orders of the runs, preferring those whose blocks have been used least."""
    uses: Counter[frozenset[int]] = Counter()
    while True:
        drawn = (_random_order(part, rng) for _ in range(_ORDERS_TRIED))
        by_first_block = {frozenset(order[: part.block].tolist()): order for order in drawn}
        least_used = min(by_first_block, key=uses.__getitem__)
        uses[least_used] += 1
        yield by_first_block[least_used]


def _random_order(part: PrimeFraction, rng: np.random.Generator) -> Ints:
    """Grow the order from run zero. Each round appends its shifts by the multiples of one more run."""
    order = np.zeros(1, dtype=int)
    while len(order) < len(part.codes):
        allowed = ~np.isin(np.arange(len(part.codes)), order)
        for codes, digits, is_shared in zip(part.codes.T, part.digits, part.is_shared, strict=True):
            if len(order) < part.prime**digits:  # the factor has levels yet to show
                allowed &= ~np.isin(codes, codes[order])
            elif is_shared and len(order) < part.block:  # it must repeat, to keep in step with the other primes
                allowed &= codes == 0
        if not allowed.any():
            return np.arange(len(part.codes))  # the fraction's own order is always coupled
        order = part.shifts(order, rng.choice(np.flatnonzero(allowed)))
    return order
