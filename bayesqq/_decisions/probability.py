"""The chance that responses meet a specification."""

from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._decisions.goal import Limits
from bayesqq._errors import InputError, warn
from bayesqq._model.problem import Problem
from bayesqq._predict import Emulator
from bayesqq._table import Points, Schema, response_number
from bayesqq._types import Floats

_PATHS = 4000
_BLOCK = 100  # settings in one set of joint paths


def read_specification(problem: Problem, above: Any, below: Any, response: str | None) -> Limits:
    """A number is for `response`, and a dict gives one by response."""
    schema = problem.schema
    ends: dict[int, list[float]] = {}
    for side, (option, given) in enumerate({"above": above, "below": below}.items()):
        if given is not None and not hasattr(given, "items"):
            given = {schema.responses[response_number(schema, response)]: given}
        for name, value in checks.mapping(option, {} if given is None else given, list(schema.responses)).items():
            k, end = schema.responses.index(name), checks.number(option, value)
            ends.setdefault(k, [-np.inf, np.inf])[side] = end
            limits = (problem.transform.lower, problem.transform.upper)[side][problem.cell]
            if end in limits[schema.response_of(problem.points) == k]:
                warn(f"{option}={end:g} does not count {name!r} lying on that limit. To count it, leave that end out.")
    if not ends:
        raise InputError("probability needs a specification. Give above=, below= or both, such as above=50.")
    for lower, upper in ends.values():
        if lower >= upper:
            raise InputError(f"Nothing is above {lower:g} and below {upper:g}. Make `above` the smaller.")
    return {k: (lower, upper) for k, (lower, upper) in ends.items()}


def rows_by_response(schema: Schema, new: Any, limits: Limits) -> pd.DataFrame:
    """The rows of `new`, once for each response that has limits."""
    table = schema.read(new)
    if len(schema.responses) == 1:
        return table
    return pd.concat([table.assign(response=schema.responses[k]) for k in limits])


def chance_within(
    emulator: Emulator, points: Points, limits: Limits, noise: bool | Floats, rng: np.random.Generator
) -> Floats:
    """That every response lies strictly within its limits. `points` holds the settings once for each response."""
    lower, upper = np.array(list(limits.values())).T
    if len(limits) == 1:
        blocks = emulator.mixtures(points, noise=noise)
        return np.concatenate([mixture.chance_between(lower[0], upper[0]) for _, mixture in blocks])
    place, chosen = np.arange(len(points)).reshape(len(limits), -1).T, emulator.shuffled(_PATHS, rng)
    chance = np.empty(len(place))
    for start in range(0, len(place), _BLOCK):
        rows = place[start : start + _BLOCK].ravel()
        paths = emulator.paths(points[rows], chosen, rng, noise=noise[rows] if isinstance(noise, np.ndarray) else noise)
        paths = paths.reshape(_PATHS, -1, len(limits))
        chance[start : start + _BLOCK] = ((lower < paths) & (paths < upper)).all(axis=2).mean(axis=0)
    return chance
