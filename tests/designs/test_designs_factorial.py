"""Fractions, by counting level combinations and against the tables of minimum aberration."""

import re
from collections import Counter
from itertools import combinations
from math import gcd, prod

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesqq import InputError
from bayesqq.designs import factorial


def has_strength(codes, levels, strength):
    """Whether any `strength` factors show all their level combinations equally often."""
    for factors in combinations(range(len(levels)), min(strength, len(levels))):
        shape = [levels[factor] for factor in factors]
        counts = np.bincount(np.ravel_multi_index(codes[:, factors].T, shape), minlength=prod(shape))
        if counts.min() != counts.max():
            return False
    return True


def test_the_default_is_the_full_factorial():
    assert factorial([2, 3]).tolist() == [[0, 0], [0, 1], [0, 2], [1, 0], [1, 1], [1, 2]]


@pytest.mark.parametrize(
    ("levels", "runs", "strength"),
    [
        ([2] * 7, 8, 2),
        ([2] * 5, 16, 4),
        ([2] * 8, 16, 3),
        ([2] * 16, 32, 3),
        ([2] * 8, 64, 4),
        ([3] * 4, 9, 2),
        ([3] * 13, 27, 2),
        ([3] * 5, 81, 4),
        ([3] * 10, 81, 3),
        ([4] * 5, 16, 2),
        ([4] * 9, 64, 2),
        ([5] * 6, 25, 2),
        ([6] * 3, 36, 2),
        ([8] * 4, 64, 2),
        ([9] * 4, 81, 2),
        ([2, 2, 2, 2, 4], 8, 2),
        ([2, 2, 3, 3, 3, 4], 72, 2),
    ],
)
def test_known_arrays_are_found(levels, runs, strength):
    codes = factorial(levels, runs)
    assert len(np.unique(codes, axis=0)) == len(codes) == runs
    assert has_strength(codes, levels, strength)


@pytest.mark.parametrize(
    ("factors", "runs", "words"),
    [(6, 16, {4: 3}), (7, 32, {4: 1, 5: 2}), (8, 32, {4: 3, 5: 4}), (9, 64, {4: 1, 5: 4, 6: 2})],
)
def test_two_level_fractions_have_minimum_aberration(factors, runs, words):
    codes = factorial([2] * factors, runs)
    subsets = (subset for size in range(1, factors + 1) for subset in combinations(range(factors), size))
    assert Counter(len(subset) for subset in subsets if np.ptp(codes[:, subset].sum(axis=1) % 2) == 0) == words


@settings(derandomize=True, deadline=None, max_examples=60)
@given(levels=st.lists(st.sampled_from([2, 2, 3, 3, 4, 5, 6]), min_size=1, max_size=6), runs=st.integers(1, 100))
def test_a_size_works_or_the_error_names_one_that_does(levels, runs):
    try:
        codes = factorial(levels, runs)
    except InputError as error:
        runs = int(re.search(r"has one is (\d+)", str(error)).group(1))
        codes = factorial(levels, runs)
    assert codes.shape == (runs, len(levels))
    assert has_strength(codes, levels, 2)
    assert len(np.unique(codes, axis=0)) == gcd(runs, prod(levels))


def test_too_many_factors_for_the_runs():
    with pytest.raises(InputError, match=r"runs=8.* is 16"):
        factorial([2] * 8, 8)


@pytest.mark.parametrize("levels", [3, [2, 0], [["a", "b"]], "23"])
def test_bad_levels_are_refused(levels):
    with pytest.raises(InputError, match="levels"):
        factorial(levels)
