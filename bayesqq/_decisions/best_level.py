"""The chance that each level of a factor is the best."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._decisions.goal import Goal
from bayesqq._decisions.optimum import best_setting
from bayesqq._decisions.space import Space
from bayesqq._predict import Emulator
from bayesqq._region.box import EmptyRegion
from bayesqq._table import Points

_PATHS = 20_000


def level_chances(
    emulator: Emulator,
    factor: str,
    response: str | None,
    at: Mapping[str, Any] | None,
    goal: Goal,
    rng: np.random.Generator,
) -> pd.Series:
    """Each level is taken at its best predicted setting within `at`. Levels that tie, as on a limit, share a draw.

    One that cannot be run there, or that is likely to fail, has no chance.
    """
    problem, schema = emulator.problem, emulator.problem.schema
    names = [each.name for each in schema.own_factors]
    j = names.index(checks.choice("factor", factor, names))
    held = checks.mapping("at", {} if at is None else at, schema.names)
    # An integer input stays whole, unless `at` places it.
    integer = [column.name for column in schema.inputs if column.integer and column.name not in held]
    whole = Space.of(problem, response, held, integer, option="at").where_applying(names[j])
    codes = whole.levels[j] if whole.combinations is None else np.unique(whole.combinations[:, j])
    levels = [schema.factors[j].levels[code] for code in codes]
    whole.sample(1, rng)  # which refuses an empty region
    points, are_feasible = {}, {}
    for k, level in enumerate(levels):
        space = Space.of(problem, response, held | {names[j]: [level]}, integer, option="at").where_applying(names[j])
        with suppress(EmptyRegion):
            unit, are_feasible[k] = best_setting(emulator.few, space, goal, rng)
            points[k] = space.points(unit[None])
    rivals = [k for k in points if are_feasible[k] or not any(are_feasible.values())]
    paths = goal.cost(emulator.paths(Points.join(*(points[k] for k in rivals)), emulator.shuffled(_PATHS, rng), rng))
    wins, chances = paths == paths.min(axis=1, keepdims=True), np.zeros(len(levels))
    chances[rivals] = (wins / wins.sum(axis=1, keepdims=True)).mean(axis=0)
    return pd.Series(chances, pd.Index(levels, name=names[j]), name="probability")
