"""The inventory simulator, against the exact costs of its Markov chain."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

from bayesqq import examples

POLICIES = pd.DataFrame({"s": [25, 10, 40], "S": [62, 90, 40]}, index=["optimum", "rare", "daily"])


def exact_costs(s, S):
    """Carry the distribution of the stock through 120 days, with time in 100 steps a day."""
    stocks = np.arange(-120, 91)
    rates = 10 * sum(p * np.eye(len(stocks), k=-size) for size, p in enumerate([-1, 0.17, 0.33, 0.33, 0.17]))
    half_step = expm(rates / 200)
    step = half_step @ half_step
    orders = np.where(stocks < s, S - stocks, 0)
    after_order = np.arange(len(stocks)) + orders
    rate_of_cost = half_step @ np.column_stack([np.maximum(stocks, 0), 5 * np.maximum(-stocks, 0)])
    day_costs = 0
    for time in (np.arange(100) + 0.5) / 100:
        arrived = max(2 * time - 1, 0)
        day_costs += (arrived * rate_of_cost[after_order] + (1 - arrived) * rate_of_cost) / 100
        rate_of_cost = step @ rate_of_cost
    day_costs = np.column_stack([32 * (orders > 0) + 3 * orders + day_costs.sum(axis=1), day_costs])
    chances, next_day, costs = 1.0 * (stocks == 60), expm(rates)[after_order], 0
    for _ in range(120):
        costs += chances @ day_costs / 120
        chances = chances @ next_day
    return costs


@pytest.fixture(scope="module")
def inventory():
    return examples.inventory(seed=0)


@pytest.fixture(scope="module")
def truth(inventory):
    return inventory.truth(POLICIES)


def test_truth_is_near_the_exact_costs(truth):
    exact = [exact_costs(s, S) for s, S in POLICIES.to_numpy()]
    np.testing.assert_allclose(truth, exact, atol=0.2)  # about three standard errors of the total


def test_the_papers_optimum_has_its_cost_and_meets_the_constraints(truth):
    assert truth.loc["optimum"].tolist() == pytest.approx([118.3, 19.9, 8.8], abs=0.25)
    assert exact_costs(25, 62)[0] == pytest.approx(118.08, abs=0.1)  # the paper's own figure


def test_truth_does_not_depend_on_the_other_rows(inventory):
    some = inventory.test.iloc[[7, 3, 7]]
    pd.testing.assert_frame_equal(inventory.truth(some), some[inventory.response])


def test_replicates_are_independent_and_unbiased():
    costs = examples.simulate_inventory(POLICIES.loc[["optimum"] * 500], seed=0)
    assert costs["total"].is_unique
    assert (np.abs(costs.mean() - exact_costs(25, 62)) < 4 * costs.sem()).all()


def test_no_rows_give_no_costs(inventory):
    assert examples.simulate_inventory(POLICIES[:0]).shape == inventory.truth(POLICIES[:0]).shape == (0, 3)
