"""Simulated annealing of a Latin hypercube, by exchanges within one column that keep its structure.

Each step weighs a batch of exchanges at once, and draws one of them, or none, with Boltzmann probabilities.
The number of steps depends on the design's size and not on the clock, so a seed fixes the design.
"""

from collections.abc import Sequence

import numpy as np

from bayesqq._types import Floats, Ints
from bayesqq.designs._criterion import Criterion
from bayesqq.designs._moves import Move

_BATCH = 16
_STEPS = 4000
_MOST_TERMS = 3e8  # pair terms evaluated in all: a large design gets smaller batches, then fewer steps
_COOLING = (0.2, 0.002)  # the first and last temperatures, as shares of a typical change


def anneal(criterion: Criterion, moves: Sequence[Move], rng: np.random.Generator) -> Floats:
    """The best design met on a walk from the criterion's own, taking the moves in turn."""
    inputs, size = criterion.columns.shape

    def propose(move: Move, column: int, trials: int) -> tuple[Ints, Floats, Floats]:
        rows, sources = move(criterion.columns[column], trials, rng)
        values = criterion.columns[column, sources]
        return rows, values, criterion.changes(column, rows, values)

    # Moves differ in reach, so each has its own scale of temperature.
    scales = [np.mean([abs(propose(move, 0, 1)[2]) for _ in range(_BATCH)]) for move in moves]
    affordable = _MOST_TERMS / (size * np.mean([propose(move, 0, 1)[0].size for move in moves]))
    trials = int(np.clip(affordable / _STEPS, 1, _BATCH))
    steps = min(_STEPS, int(affordable / trials))

    best, least = criterion.columns.T.copy(), criterion.value
    for step, temperature in enumerate(np.geomspace(*_COOLING, steps)):
        turn, column = step % len(moves), int(rng.integers(inputs))
        rows, values, changes = propose(moves[turn], column, trials)
        noise = temperature * scales[turn] * rng.gumbel(size=trials + 1)
        chosen = np.argmin(np.append(changes, 0) - noise)
        if chosen < trials:
            criterion.accept(column, rows[chosen], values[chosen], changes[chosen])
            if criterion.value < least:
                best, least = criterion.columns.T.copy(), criterion.value
    return best
