"""The stochastic simulations of Chen, Wang and Yang (2013), Winter Simulation Conference, section 4."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import qmc

from bayesqq import _checks as checks
from bayesqq._errors import InputError
from bayesqq._types import Floats, Seed
from bayesqq.designs._limits import check_size, spelled
from bayesqq.examples._example import Example, Problem
from bayesqq.examples._inventory import daily_costs
from bayesqq.examples._tables import curves, random_points
from bayesqq.examples._zhou import cosines

_TRUTH_REPLICATES = 4000
_POLICIES_AT_ONCE = 200  # bounds the memory of a long simulation
_MOST_SIMULATIONS = 1_000_000


def _replicated(table: pd.DataFrame, replicates: int) -> pd.DataFrame:
    check_size(len(table) * checks.whole("replicates", replicates), table.shape[1], "Ask for fewer replicates.")
    return table.loc[table.index.repeat(replicates)].reset_index(drop=True)


def _check_simulations(count: int, remedy: str) -> None:
    if count > _MOST_SIMULATIONS:
        raise InputError(f"That is {spelled(count)} simulations, and the limit is {_MOST_SIMULATIONS:,}. {remedy}")


def chen_cosines(*, noise_variance: float = 1.0, replicates: int = 100, seed: Seed = None) -> Example:
    """Three noisy cosines.

    Args:
        noise_variance: that of one replicate. The paper uses 1, 25, 50 and 100.
        replicates: the number of rows at each point.
        seed: fixes the design and the noise.

    Returns:
        An example with 10 replicated points and 50 test points a level.
    """
    noise_sd = np.sqrt(checks.number("noise_variance", noise_variance, above=0))
    rng, problem = checks.generator(seed), cosines(5)
    train = _replicated(curves(problem, [[0, *random_points(8, rng), 1] for _ in range(3)]), replicates)
    return problem.example(
        train.assign(y=rng.normal(train["y"], noise_sd)),
        curves(problem, [np.linspace(0, 1, 50)] * 3),
        f"Chen, Wang and Yang (2013), example 1: three cosines, with noise of variance {noise_variance:g}.",
    )


def _expected_costs(s: Floats, S: Floats) -> Floats:
    """Every policy meets the same customers, on every call, so differences between policies are precise."""
    policies, places = np.unique(np.column_stack([s, S]), axis=0, return_inverse=True)
    costs = np.empty((len(policies), 3))
    for start in range(0, len(policies), _POLICIES_AT_ONCE):
        batch = slice(start, start + _POLICIES_AT_ONCE)
        replicates = daily_costs(policies[batch, :1], policies[batch, 1:], _TRUTH_REPLICATES, np.random.default_rng(0))
        costs[batch] = replicates.mean(axis=1)
    return costs[places.ravel()]


_COSTS = ["total", "holding", "shortage"]
_INVENTORY = Problem(_expected_costs, {"s": (10.0, 40.0), "S": (40.0, 90.0)}, {}, _COSTS)


@cache
def _check_points() -> pd.DataFrame:
    return _INVENTORY.table(pd.DataFrame(product(range(20, 41, 5), range(40, 81, 10)), columns=["s", "S"]))


def simulate_inventory(table: pd.DataFrame, *, seed: Seed = None) -> pd.DataFrame:
    """Run the simulator behind `inventory`, for one independent 120-day replicate a row.

    Args:
        table: the policies, in the columns s and S.
        seed: fixes the customers and the deliveries.

    Returns:
        The total, holding and shortage costs a day, with the table's index.
    """
    policies = _INVENTORY.inputs(table)
    _check_simulations(len(table), "Pass the table in parts.")
    costs = daily_costs(policies["s"], policies["S"], len(table), checks.generator(seed))
    return pd.DataFrame(costs, index=table.index, columns=_COSTS)


def inventory(*, points: int = 20, replicates: int = 5, seed: Seed = None) -> Example:
    """The total, holding and shortage costs a day of an (s, S) policy.

    Args:
        points: the number of policies, which form a Latin hypercube of whole numbers.
        replicates: the number of rows for each policy.
        seed: fixes the design and the simulations.

    Returns:
        An example with three responses. Its `truth` and its 25 test points average 4,000 replicates.
    """
    points, replicates = checks.whole("points", points), checks.whole("replicates", replicates)
    _check_simulations(points * replicates, "Ask for fewer points or replicates.")
    rng = checks.generator(seed)
    lower, upper = np.array(list(_INVENTORY.bounds.values()), dtype=int).T
    design = qmc.LatinHypercube(2, rng=rng).integers(lower, u_bounds=upper, n=points, endpoint=True)
    train = _replicated(pd.DataFrame(design, columns=["s", "S"]), replicates)
    return _INVENTORY.example(
        train.join(simulate_inventory(train, seed=rng)),
        _check_points().copy(),
        "Chen, Wang and Yang (2013), example 2: the daily costs of ordering up to S whenever the stock is "
        "below s. Minimise total, subject to holding <= 25 and shortage <= 10.",
    )
