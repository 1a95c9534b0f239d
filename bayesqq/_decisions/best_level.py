"""The chance that each level of a factor is the best."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._decisions.optimum import Goal, best_setting
from bayesqq._decisions.space import Space
from bayesqq._predict import Emulator
from bayesqq._table import Points

_PATHS = 20_000


def level_chances(
    emulator: Emulator,
    factor: str,
    response: str | None,
    at: Mapping[str, Any] | None,
    sign: float,
    rng: np.random.Generator,
) -> pd.Series:
    """Each level is taken at its best predicted setting within `at`. Levels that tie, as on a limit, share a draw."""
    problem, schema = emulator.problem, emulator.problem.schema
    names = [each.name for each in schema.own_factors]
    j = names.index(checks.choice("factor", factor, names))
    held = checks.mapping("at", {} if at is None else at, schema.names)
    # An integer input stays whole, unless `at` places it.
    integer = [column.name for column in schema.inputs if column.integer and column.name not in held]
    whole = Space.of(problem, response, held, integer, option="at")
    codes = whole.levels[j] if whole.combinations is None else np.unique(whole.combinations[:, j])
    levels = [schema.factors[j].levels[code] for code in codes]
    spaces = [Space.of(problem, response, held | {names[j]: [level]}, integer, option="at") for level in levels]
    points = [space.points(best_setting(emulator.few, space, Goal(sign), rng)[0][None]) for space in spaces]
    paths = sign * emulator.paths(Points.join(*points), emulator.shuffled(_PATHS, rng), rng)
    wins = paths == paths.min(axis=1, keepdims=True)
    chances = (wins / wins.sum(axis=1, keepdims=True)).mean(axis=0)
    return pd.Series(chances, pd.Index(levels, name=names[j]), name="probability")
