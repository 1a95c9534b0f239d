"""The settings at which no response can be improved without making another worse."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._decisions.goal import Goal
from bayesqq._decisions.optimum import best_setting
from bayesqq._decisions.space import Space
from bayesqq._errors import InputError
from bayesqq._parallel import tracked
from bayesqq._predict import Emulator
from bayesqq._predict.tables import warn_of_strays, with_predictions
from bayesqq._table import Schema, response_number
from bayesqq._types import Floats, Ints

MOST_SETTINGS = 500
_DIRECTIONS = {"max": -1.0, "min": 1.0, "maximize": -1.0, "minimize": 1.0}
_DRAWS = 20
_CANDIDATES = 2048
_STEPS = np.geomspace(0.3, 0.01, 20)  # of each generation's mutations
_OFFSPRING = 256
_LEAST_RATE = 0.002  # a gain in one response that is a smaller share of the loss in another is taken for rounding


def read_signs(schema: Schema, maximize: Any, minimize: Any) -> dict[int, float]:
    """By response, the sign with which it is minimised."""
    if len(schema.responses) < 2:
        raise InputError("pareto needs a fit of several responses. Give the model a list of them, or use optimum().")
    pairs = [
        (response_number(schema, name), sign)
        for names, sign in ((maximize, -1.0), (minimize, 1.0))
        for name in checks.names(names)
    ]
    if len(pairs) < 2 or len(dict(pairs)) < len(pairs):
        raise InputError(
            f"Name at least two of {list(schema.responses)}, each once, in the lists `maximize` and `minimize`."
        )
    return dict(pairs)


def read_objectives(schema: Schema, objectives: Any) -> dict[int, float]:
    """As `read_signs`, from a dict of "max" and "min"."""
    if len(schema.responses) < 2:
        raise InputError("criterion='pareto' needs a fit of several responses. Give a list of them.")
    if len(signs := signs_by_name(objectives or {}, schema.responses)) < 2:
        first, second = schema.responses[:2]
        raise InputError(
            f"criterion='pareto' needs two `objectives` or more, as in {{{first!r}: 'max', {second!r}: 'min'}}."
        )
    return {schema.responses.index(name): sign for name, sign in signs.items()}


def signs_by_name(objectives: Any, responses: Sequence[str]) -> dict[str, float]:
    given = checks.mapping("objectives", objectives, list(responses))
    return {name: _DIRECTIONS[checks.choice(f"objectives[{name!r}]", x, _DIRECTIONS)] for name, x in given.items()}


def pareto_table(
    emulator: Emulator,
    space: Space,
    signs: dict[int, float],
    goal: Goal,
    count: int,
    level: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The front of the predicted means, evolved from many candidates and from each response's own optimum."""
    few = emulator.for_search(_DRAWS)

    def costs(of: Emulator, unit: Floats) -> Floats:
        return np.column_stack([sign * of.moments(space.points(unit, k))[0] for k, sign in signs.items()])

    ends = [best_setting(few, space.about(k), goal.towards(sign), rng)[0] for k, sign in signs.items()]
    unit = space.distinct(np.vstack([*ends, space.sample(_CANDIDATES, rng)]))
    unit = unit[goal.feasible(few, space, space.points(unit), 1)]
    values = costs(few, unit)
    for step in tracked(_STEPS, "Searching"):
        kept = _spread_front(values, 4 * count)
        parents = unit[rng.choice(kept, _OFFSPRING)]
        children = (parents + step * rng.standard_normal(parents.shape) * (rng.random(parents.shape) < 0.6)).clip(0, 1)
        children = children[space.excess(children) + goal.excess(few, space, space.points(children)) == 0]
        unit, values = np.vstack([unit[kept], children]), np.vstack([values[kept], costs(few, children)])
    unit = space.distinct(unit[_spread_front(values, 4 * count)])
    unit = unit[_spread_front(costs(emulator, unit), count)]
    warn_of_strays(emulator.problem, space.points(unit), "row {} of the trade-off".format)
    return with_predictions(emulator, space.table(unit), space.points(unit), level)


def _spread_front(costs: Floats, most: int) -> Ints:
    """The rows that no other beats in every column, thinned to lie far apart, in the order of the first column."""
    costs = (costs - costs.min(axis=0)) / np.ptp(costs, axis=0).clip(1e-300)
    costs += _LEAST_RATE * costs.sum(axis=1, keepdims=True)
    left, front = np.lexsort(costs.T[::-1]), []
    while len(left):
        front.append(left[0])
        left = left[(costs[left] < costs[left[0]]).any(axis=1)]
    scaled = costs[front] / np.ptp(costs[front], axis=0).clip(1e-300)
    chosen, gap = [], np.full(len(front), np.inf)
    for _ in range(min(most, len(front))):
        chosen.append(gap.argmax())
        gap = np.minimum(gap, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
    return np.array(front)[np.unique(chosen)]
