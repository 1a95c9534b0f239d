"""The setting with the best predicted response, under limits on the responses (Chen 2013, example 2)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import differential_evolution
from scipy.special import ndtri

from bayesqq import _checks as checks
from bayesqq._analysis.space import Space
from bayesqq._encoding import Points, Schema
from bayesqq._errors import InputError, warn
from bayesqq._predict import Emulator
from bayesqq._types import Floats

Limits = dict[int, tuple[float, float]]  # by response
_SEARCH_DRAWS = 32
_CANDIDATES = 4096
_FEASIBILITY_DRAWS = 4000
_TOLERANCE = 1e-6  # standard deviations of the response
_INFEASIBLE = 1e6  # standard deviations of the response, added where a limit is broken


@dataclass(frozen=True, repr=False)
class Optimum:
    """The best setting that was found.

    Attributes:
        setting: each input's value and each factor's level. `predict` accepts it.
        prediction: `predict`'s columns there, with a row for each response.
        probability_feasible: that the responses' true means meet all the constraints there.
    """

    setting: dict[str, Any]
    prediction: pd.DataFrame
    probability_feasible: float

    def __repr__(self) -> str:
        setting = ", ".join(f"{name} = {f'{x:.6g}' if isinstance(x, float) else x}" for name, x in self.setting.items())
        return (
            f"Optimum at {setting}\n{self.prediction}\nProbability that it is feasible: {self.probability_feasible:.3f}"
        )


def find_optimum(
    emulator: Emulator,
    space: Space,
    sign: float,
    limits: Limits,
    probability: float,
    level: float,
    rng: np.random.Generator,
) -> Optimum:
    """`sign` times the response is minimised."""
    unit, is_feasible = best_setting(emulator.thinned(_SEARCH_DRAWS), space, sign, limits, probability, rng)
    if not is_feasible:
        warn("No setting is predicted to meet the constraints, so this is the one that comes nearest. Loosen them.")
    responses = space.schema.responses
    points = Points.join(*(space.points(unit[None], k) for k in range(len(responses))))
    _, mixture = next(emulator.mixtures(points))
    meets = np.ones(_FEASIBILITY_DRAWS, dtype=bool)
    if limits:
        paths = emulator.paths(points, emulator.shuffled(_FEASIBILITY_DRAWS, rng), rng)
        meets = np.all(
            [(lower <= paths[:, k]) & (paths[:, k] <= upper) for k, (lower, upper) in limits.items()], axis=0
        )
    prediction = pd.DataFrame(mixture.summary(level), pd.Index(responses, name="response"))
    return Optimum(space.table(unit[None]).to_dict("records")[0], prediction, float(meets.mean()))


def best_setting(
    emulator: Emulator, space: Space, sign: float, limits: Limits, probability: float, rng: np.random.Generator
) -> tuple[Floats, bool]:
    """A point of the cube, by differential evolution from the best of many candidates, and whether it is feasible."""
    design = emulator.design
    by_response = [
        design.runs.y[design.schema.response_of(design.runs.points) == k] for k in range(len(design.schema.responses))
    ]
    centre, spread = by_response[space.response].mean(), [y.std() for y in by_response]

    def cost(unit: Floats) -> Floats:
        excess = np.zeros(len(unit))
        for k, (lower, upper) in limits.items():
            mean, sd = emulator.moments(space.points(unit, k))
            excess += np.maximum(np.maximum(lower - mean, mean - upper) + ndtri(probability) * sd, 0) / spread[k]
        objective = sign * (emulator.moments(space.points(unit))[0] - centre) / spread[space.response]
        return np.where(excess > 0, _INFEASIBLE + excess, objective)

    candidates = space.sample(_CANDIDATES, rng)
    size = min(20 + 5 * space.size, 200)
    found = differential_evolution(
        lambda columns: cost(columns.T),
        [(0, 1)] * space.size,
        init=np.vstack([candidates[np.argsort(cost(candidates))[:size]], candidates[:size]]),
        maxiter=150,
        tol=0,
        atol=_TOLERANCE,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=rng,
    )
    # Evolution nears a bound without ever reaching it.
    snapped = np.where(np.abs(found.x - 0.5) > 0.499, np.round(found.x), found.x)
    return (snapped if cost(snapped[None])[0] <= found.fun + _TOLERANCE else found.x), bool(found.fun < _INFEASIBLE)


def read_limits(schema: Schema, constraints: Mapping[str, Any] | None) -> Limits:
    limits = {}
    for name, ends in checks.mapping(
        "constraints", {} if constraints is None else constraints, list(schema.responses)
    ).items():
        option = f"constraints[{name!r}]"
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise InputError(f"Give {option} as (lower, upper), with None for an open end, such as (None, 25).")
        lower = -np.inf if ends[0] in (None, -np.inf) else checks.number(f"The lower end of {option}", ends[0])
        upper = (
            np.inf if ends[1] in (None, np.inf) else checks.number(f"The upper end of {option}", ends[1], above=lower)
        )
        limits[schema.responses.index(name)] = lower, upper
    return limits
