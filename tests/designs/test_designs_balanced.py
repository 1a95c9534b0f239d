"""Run sheets of any size."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesqq as qq
from bayesqq.designs._balanced import balanced_levels


def unevenness(codes, counts):
    """Pearson's chi-squared, summed over the pairs of factors."""
    total = 0
    for a, b in combinations(range(len(counts)), 2):
        seen = np.bincount(codes[:, a] * counts[b] + codes[:, b], minlength=counts[a] * counts[b])
        total += ((seen - seen.mean()) ** 2).sum() / seen.mean()
    return total


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.lists(st.integers(2, 9), max_size=5), st.integers(9, 50), st.integers(0, 99))
def test_levels_stay_balanced_and_the_search_never_makes_pairs_less_even(counts, runs, seed):
    before, after = (balanced_levels(counts, runs, flag, np.random.default_rng(seed)) for flag in (False, True))
    assert all(np.ptp(np.bincount(column, minlength=n)) <= 1 for column, n in zip(after.T, counts, strict=True))
    assert unevenness(after, counts) <= unevenness(before, counts) + 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_a_refused_budget_gets_a_sheet_by_the_advice(seed):
    plan = {"quantitative": {"x": (0, 1)}, "qualitative": {"a": range(4), "b": range(12), "c": range(4)}, "runs": 36}
    for design in ("clustered", "factorial", "coupled"):
        with pytest.raises(qq.InputError, match='design="balanced"'):
            qq.designs.run_sheet(**plan, design=design)
    sheet = qq.designs.run_sheet(**plan, design="balanced", seed=seed)
    assert sorted((36 * sheet["x"]).astype(int)) == list(range(36))
    assert pd.crosstab(sheet["a"], sheet["b"]).to_numpy().max() == 1  # 36 runs need repeat none of 48 pairs
    with pytest.raises(qq.InputError, match="all 12 levels"):
        qq.designs.run_sheet(**plan | {"runs": 11}, design="balanced")
