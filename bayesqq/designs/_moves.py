"""Exchanges of values within one column that keep a design's structure.

Given a column, a move proposes trials. A trial is the rows that change, and the rows whose values they take.
"""

from collections.abc import Callable

import numpy as np

from bayesqq._types import Floats, Ints
from bayesqq.designs._slices import Slices

Trials = tuple[Ints, Ints]
Move = Callable[[Floats, int, np.random.Generator], Trials]

_PROPOSALS_A_TRIAL = 8  # where many proposals would break the structure


def swap_clusters(slices: int, column: Floats, trials: int, rng: np.random.Generator) -> Trials:
    """Algorithm 2 of Huang et al. (2016): two clusters trade values, then two slices of one cluster do."""
    runs = len(column) // slices
    rows = _two_of(runs, trials, rng)[:, :, None] + runs * np.arange(slices)
    sources = rows[:, ::-1].copy()
    # When the two slices are the same one, the clusters only trade.
    trial, pair = np.arange(trials)[:, None], rng.integers(slices, size=(trials, 2))
    sources[trial, 0, pair] = sources[trial, 0, pair[:, ::-1]]
    return rows.reshape(trials, -1), sources.reshape(trials, -1)


def swap_within_slice(slices: int, column: Floats, trials: int, rng: np.random.Generator) -> Trials:
    """Two rows trade values, in one of several equal slices."""
    runs = len(column) // slices
    return _traded(_two_of(runs, trials, rng) + runs * rng.integers(slices, size=(trials, 1)))


def swap_within_stratum(slices: int, column: Floats, trials: int, rng: np.random.Generator) -> Trials:
    """Two equal slices trade their values in one stratum."""
    ranks = _two_of(slices, trials, rng) + slices * rng.integers(len(column) // slices, size=(trials, 1))
    return _traded(np.argsort(column)[ranks])


def swap_within_group(groups: list[Ints], column: Floats, trials: int, rng: np.random.Generator) -> Trials:
    """Two members of a group trade values. A member is a row, or several rows along a second axis."""
    members = np.cumsum([len(group) for group in groups])
    group = groups[np.searchsorted(members, rng.integers(members[-1]), side="right")]
    return _traded(group[_two_of(len(group), trials, rng)])


def swap_blocks(length: int, column: Floats, trials: int, rng: np.random.Generator) -> Trials:
    """The rows in two blocks of `length` adjacent cells trade values."""
    return swap_within_group([np.argsort(column).reshape(-1, length)], column, trials, rng)


def swap_neighbours(slices: Slices, column: Floats, trials: int, rng: np.random.Generator) -> Trials:
    """Two rows in nearby cells trade values, if every slice then still has a row in each stratum."""
    size, proposals = len(column), _PROPOSALS_A_TRIAL * trials
    gap = np.minimum(rng.geometric(slices.sizes.max() / size, proposals), size - 1)
    lower = rng.integers(size - gap)
    cells = np.column_stack([lower, lower + gap])
    rows = np.argsort(column)[cells]
    same_strata = (slices.strata(rows, cells) == slices.strata(rows, cells[:, ::-1])).all(axis=1)
    allowed = (same_strata | (slices.labels[rows[:, 0]] == slices.labels[rows[:, 1]])).all(axis=1)
    sources = np.where(allowed[:, None], rows[:, ::-1], rows)
    chosen = np.argsort(~allowed, kind="stable")[:trials]
    return rows[chosen], sources[chosen]


def _traded(pairs: Ints) -> Trials:
    return pairs.reshape(len(pairs), -1), pairs[:, ::-1].reshape(len(pairs), -1)


def _two_of(size: int, trials: int, rng: np.random.Generator) -> Ints:
    first, other = np.divmod(rng.integers(size * (size - 1), size=trials), size - 1)
    return np.column_stack([first, other + (other >= first)])
