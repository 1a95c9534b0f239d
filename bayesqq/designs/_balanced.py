"""Levels for any number of runs: a nearly orthogonal array, by the J2 criterion of Xu (2002).

Two runs' similarity is the sum of the level counts of the factors in which they agree. The sum of its squares is
least for an orthogonal array. A swap within a column keeps that factor's levels balanced.
"""

import numpy as np

from bayesqq._types import Floats, Ints

_PASSES, _ROWS_IN_A_PASS = 4, 20_000


def balanced_levels(counts: list[int], runs: int, optimize: bool, rng: np.random.Generator) -> Ints:
    """Level codes, as (run, factor). No level of a factor has two runs more than another."""
    codes = np.zeros((runs, len(counts)), dtype=int)
    for column, count in zip(codes.T, counts, strict=True):
        column[:] = rng.permutation(np.resize(rng.permutation(count), runs))
    if not optimize or len(counts) < 2:
        return codes
    similarity = sum((_agreement(column, count) for column, count in zip(codes.T, counts, strict=True)), np.zeros(()))
    for k in np.tile(np.arange(len(counts)), _PASSES):
        similarity -= _agreement(codes[:, k], counts[k])
        _swap(codes[:, k], similarity, rng.permutation(runs)[: _ROWS_IN_A_PASS // len(counts)])
        similarity += _agreement(codes[:, k], counts[k])
    return codes


def _agreement(column: Ints, count: int) -> Floats:
    same = float(count) * (column[:, None] == column)
    np.fill_diagonal(same, 0)
    return same


def _swap(column: Ints, similarity: Floats, rows: Ints) -> None:
    """Each of the rows trades its level with the run that most lowers the similarity of runs that share a level."""
    with_level, every = np.zeros((column.max() + 1, len(column))), np.arange(len(column))
    np.add.at(with_level, column, similarity)
    for a in rows:
        own = column[a]
        change = with_level[column, a] + with_level[own] - with_level[own, a] - with_level[column, every]
        change = np.where(column == own, np.inf, change - 2 * similarity[a])
        if change[b := change.argmin()] <= 0:
            with_level[own] += similarity[b] - similarity[a]
            with_level[column[b]] -= similarity[b] - similarity[a]
            column[[a, b]] = column[[b, a]]
