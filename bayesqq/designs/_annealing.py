"""Simulated annealing of a sliced Latin hypercube, by exchanges within one column that keep its structure.

Each step weighs a batch of exchanges at once, and draws one of them, or none, with Boltzmann probabilities.
The number of steps depends on the design's size and not on the clock, so a seed fixes the design.
"""

from collections.abc import Callable, Sequence

import numpy as np

from bayesqq._types import Floats, Ints
from bayesqq.designs._discrepancy import Discrepancy

_BATCH = 16
_STEPS = 4000
_MOST_TERMS = 3e8  # pair terms evaluated in all: a large design gets smaller batches, then fewer steps
_COOLING = (0.2, 0.002)  # the first and last temperatures, as shares of a typical change

# Given a column, as (slices, runs), a move proposes trials. A trial is the rows that change, and the rows
# whose values they take.
Move = Callable[[Floats, int, np.random.Generator], tuple[Ints, Ints]]


def swap_clusters(column: Floats, trials: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Algorithm 2 of Huang et al. (2016): two clusters trade values, then two slices of one cluster do."""
    slices, runs = column.shape
    rows = _two_of(runs, trials, rng)[:, :, None] + runs * np.arange(slices)
    sources = rows[:, ::-1].copy()
    # When the two slices are the same one, the clusters only trade.
    trial, pair = np.arange(trials)[:, None], rng.integers(slices, size=(trials, 2))
    sources[trial, 0, pair] = sources[trial, 0, pair[:, ::-1]]
    return rows.reshape(trials, -1), sources.reshape(trials, -1)


def swap_within_slice(column: Floats, trials: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    slices, runs = column.shape
    rows = _two_of(runs, trials, rng) + runs * rng.integers(slices, size=(trials, 1))
    return rows, rows[:, ::-1]


def swap_within_stratum(column: Floats, trials: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Two slices trade their values in one of the `runs` equal intervals."""
    slices, runs = column.shape
    ranks = _two_of(slices, trials, rng) + slices * rng.integers(runs, size=(trials, 1))
    rows = np.argsort(column, axis=None)[ranks]
    return rows, rows[:, ::-1]


def _two_of(size: int, trials: int, rng: np.random.Generator) -> Ints:
    first, other = np.divmod(rng.integers(size * (size - 1), size=trials), size - 1)
    return np.column_stack([first, other + (other >= first)])


def anneal(points: Floats, slices: int, moves: Sequence[Move], slice_weight: float, rng: np.random.Generator) -> Floats:
    """The design of least discrepancy met on a walk from `points`, taking the moves in turn."""
    size, inputs = points.shape
    discrepancy = Discrepancy(points, slices, slice_weight)

    def propose(move: Move, column: int, trials: int) -> tuple[Ints, Floats, Floats]:
        rows, sources = move(discrepancy.columns[column].reshape(slices, -1), trials, rng)
        values = discrepancy.columns[column, sources]
        return rows, values, discrepancy.changes(column, rows, values)

    # Moves differ in reach, so each has its own scale of temperature.
    scales = [np.mean([abs(propose(move, 0, 1)[2]) for _ in range(_BATCH)]) for move in moves]
    affordable = _MOST_TERMS / (size * np.mean([propose(move, 0, 1)[0].size for move in moves]))
    trials = int(np.clip(affordable / _STEPS, 1, _BATCH))
    steps = min(_STEPS, int(affordable / trials))

    best, least = points, discrepancy.value
    for step, temperature in enumerate(np.geomspace(*_COOLING, steps)):
        turn, column = step % len(moves), int(rng.integers(inputs))
        rows, values, changes = propose(moves[turn], column, trials)
        noise = temperature * scales[turn] * rng.gumbel(size=trials + 1)
        chosen = np.argmin(np.append(changes, 0) - noise)
        if chosen < trials:
            discrepancy.accept(column, rows[chosen], values[chosen], changes[chosen])
            if discrepancy.value < least:
                best, least = discrepancy.columns.T.copy(), discrepancy.value
    return best
