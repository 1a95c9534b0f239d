"""A simulator of an (s, S) inventory policy, as in Chen, Wang and Yang (2013), section 4.2.

Each morning a stock below s is ordered up to S. The order arrives half a day to a day later, so none is
outstanding at the next review. Customers come at random, and what they cannot have is owed to them, as
negative stock. Holding and shortage are charged on the stock's average over time.
"""

import numpy as np

from bayesqq._types import Floats, Ints

_DAYS = 120
_FIRST_STOCK = 60
_CUSTOMERS_A_DAY = 10
_DEMAND_PROBABILITIES = [0.17, 0.33, 0.33, 0.17]  # of 1, 2, 3 and 4 units
_ORDER_COST, _UNIT_COST, _HOLDING_COST, _SHORTAGE_COST = 32, 3, 1, 5


def daily_costs(s: Floats, S: Floats, replicates: int, rng: np.random.Generator) -> Floats:
    """The total, holding and shortage costs a day, along a new last axis.

    `s` and `S` broadcast against (replicates,). Policies along an earlier axis meet the same customers.
    """
    stock = np.full(np.broadcast_shapes(s.shape, (replicates,)), float(_FIRST_STOCK))
    ordering, on_hand, owed = (np.zeros_like(stock) for _ in range(3))
    for _ in range(_DAYS):
        times, demand = _customers(replicates, rng)
        delivery = rng.uniform(0.5, 1, (replicates, 1))
        order = np.where(stock < np.minimum(s, S), S - stock, 0)
        ordering += _ORDER_COST * (order > 0) + _UNIT_COST * order
        for supply, period in [(stock, np.minimum(times, delivery)), (stock + order, np.maximum(times, delivery))]:
            surplus, deficit = _unit_days(supply, demand, np.diff(period))
            on_hand += surplus
            owed += deficit
        stock += order - demand[:, -1]
    holding, shortage = _HOLDING_COST * on_hand, _SHORTAGE_COST * owed
    return np.stack([ordering + holding + shortage, holding, shortage], axis=-1) / _DAYS


def _customers(replicates: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """One day: the times that cut it into spells, from 0 to 1, and the demand so far during each spell."""
    counts = rng.poisson(_CUSTOMERS_A_DAY, replicates)
    comes = np.arange(counts.max(initial=0)) < counts[:, None]
    arrivals, sizes = np.ones(comes.shape), np.zeros(comes.shape, dtype=int)
    arrivals[comes] = rng.random(counts.sum())
    sizes[comes] = rng.choice([1, 2, 3, 4], counts.sum(), p=_DEMAND_PROBABILITIES)
    times = np.pad(np.sort(arrivals), [(0, 0), (1, 1)], constant_values=(0, 1))
    return times, np.pad(sizes.cumsum(axis=1), [(0, 0), (1, 0)])


def _unit_days(supply: Floats, demand: Ints, durations: Floats) -> tuple[Floats, Floats]:
    """The integrals over time of the positive and the negative part of supply - demand.

    They are read from running sums over the possible demands, which all policies share.
    """
    replicates, width = len(demand), int(demand.max(initial=0)) + 2
    starts = width * np.arange(replicates)
    spells = np.bincount((starts[:, None] + demand + 1).ravel(), durations.ravel(), replicates * width)
    spells = spells.reshape(replicates, width)  # column d + 1 is the time spent at demand d
    time, taken = spells.cumsum(axis=1), (spells * np.arange(-1, width - 1)).cumsum(axis=1)
    met = starts + np.clip(supply + 1, 0, width - 1).astype(int)
    surplus = supply * time.take(met) - taken.take(met)
    return surplus, surplus - (supply * time[:, -1] - taken[:, -1])
