"""The setting with the best predicted response, under limits on the responses (Chen 2013, example 2)."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import differential_evolution

from bayesqq import _checks as checks
from bayesqq._decisions.descent import lowest_setting
from bayesqq._decisions.space import Space
from bayesqq._errors import warn, warn_of_idle
from bayesqq._model.problem import Problem
from bayesqq._parallel import progress_bar
from bayesqq._predict import Emulator
from bayesqq._predict.condense import MOST_DRAWS
from bayesqq._table import Points, Schema, for_response
from bayesqq._types import Floats

Limits = dict[int, tuple[float, float]]  # by response
_EVOLVING_DRAWS = 32
_GENERATIONS = 150  # for the answer itself; a setting that only leads to one needs fewer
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
        response: the one that was optimised.
        direction: "minimum" or "maximum".
    """

    setting: dict[str, Any]
    prediction: pd.DataFrame
    probability_feasible: float
    response: str = "the response"  # older pickles lack these two
    direction: str = "optimum"

    def __repr__(self) -> str:
        setting = ", ".join(f"{name} = {f'{x:.6g}' if isinstance(x, float) else x}" for name, x in self.setting.items())
        heading = f"Optimum: the {self.direction} of {self.response}, at {setting}"
        doubt = f"\nProbability that it is feasible: {self.probability_feasible:.3f}"
        return f"{heading}\n{self.prediction}{doubt if self.probability_feasible < 1 else ''}"


@dataclass(frozen=True)
class Goal:
    """`sign` times a response is minimised, where each limit holds with this `probability`."""

    sign: float = 1.0
    limits: Limits = field(default_factory=dict)
    probability: float = 0.5

    @classmethod
    def read(cls, schema: Schema, maximize: bool, constraints: Mapping[str, Any] | None, probability: float) -> "Goal":
        given = checks.mapping("constraints", {} if constraints is None else constraints, list(schema.responses))
        limits = {
            schema.responses.index(name): checks.open_interval(f"constraints[{name!r}]", ends)
            for name, ends in given.items()
        }
        if checks.probability("probability", probability) != 0.5 and not limits:
            warn_of_idle(["probability"], "without `constraints`")
        return cls(sign_of(maximize), limits, float(probability))

    @property
    def closed_limits(self) -> Limits:
        """Widened by a hair, so that a response that lies on a limit is strictly within them."""
        return {
            k: (np.nextafter(lower, -np.inf), np.nextafter(upper, np.inf)) for k, (lower, upper) in self.limits.items()
        }

    def towards(self, sign: float) -> "Goal":
        return replace(self, sign=sign)

    def excess(self, emulator: Emulator, space: Space, unit: Floats) -> Floats:
        return self.excess_at(emulator, space.points(unit))

    def excess_at(self, emulator: Emulator, points: Points) -> Floats:
        """By how much each setting breaks the limits, in the responses' standard deviations and in probability."""
        excess, problem = np.zeros(len(points)), emulator.problem
        for k, (lower, upper) in self.closed_limits.items():
            for rows, mixture in emulator.mixtures(for_response(problem.schema, points, k)):
                beyond = np.maximum(lower - mixture.mean, mixture.mean - upper).clip(0) / response_spreads(problem)[k]
                if self.probability != 0.5:
                    lacking = self.probability - mixture.chance_between(lower, upper)
                    beyond = np.where(lacking > 0, beyond + lacking, 0)
                excess[rows] += beyond
        return excess


def sign_of(maximize: bool) -> float:
    return -1.0 if checks.flag("maximize", maximize) else 1.0


def response_spreads(problem: Problem) -> list[float]:
    response = problem.runs.response
    return [problem.runs.y[response == k].std() for k in range(len(problem.schema.responses))]


def find_optimum(emulator: Emulator, space: Space, goal: Goal, level: float, rng: np.random.Generator) -> Optimum:
    unit, is_feasible = best_setting(emulator.for_search(MOST_DRAWS), space, goal, rng, _GENERATIONS)
    if not is_feasible:
        warn("No setting is predicted to meet the constraints, so this is the one that comes nearest. Loosen them.")
    responses = space.schema.responses
    points = Points.join(*(space.points(unit[None], k) for k in range(len(responses))))
    _, mixture = next(emulator.mixtures(points))
    meets = np.ones(_FEASIBILITY_DRAWS, dtype=bool)
    if goal.limits:
        paths = emulator.paths(points, emulator.shuffled(_FEASIBILITY_DRAWS, rng), rng)
        meets = np.all(
            [(lower <= paths[:, k]) & (paths[:, k] <= upper) for k, (lower, upper) in goal.limits.items()], axis=0
        )
    prediction = pd.DataFrame(mixture.summary(level), pd.Index(responses, name="response"))
    setting, direction = space.table(unit[None]).to_dict("records")[0], "minimum" if goal.sign > 0 else "maximum"
    return Optimum(setting, prediction, float(meets.mean()), responses[space.response], direction)


def feasible_settings(emulator: Emulator, space: Space, goal: Goal, unit: Floats, least: int) -> Floats:
    """Those that meet the constraints, or else the `least` that come nearest."""
    excess = goal.excess(emulator, space, unit)
    if (met := int((excess == 0).sum())) >= min(least, len(unit)):
        return unit[excess == 0]
    warn(f"{'Too few settings are' if met else 'No setting is'} predicted to meet the constraints. Loosen them.")
    return unit[np.argsort(excess)[:least]]


def best_setting(
    emulator: Emulator, space: Space, goal: Goal, rng: np.random.Generator, generations: int = 40
) -> tuple[Floats, bool]:
    """A point of the cube, and whether it is feasible. Under limits it is evolved from the best of many candidates."""
    problem, few = emulator.problem, emulator.for_search(_EVOLVING_DRAWS)
    centre = problem.runs.y[problem.runs.response == space.response].mean()
    spread = response_spreads(problem)[space.response]

    def cost(unit: Floats) -> Floats:
        excess = goal.excess(few, space, unit)
        objective = goal.sign * (few.moments(space.points(unit))[0] - centre) / spread
        return np.where(excess > 0, _INFEASIBLE + excess, objective)

    if (settings := space.every_setting(_CANDIDATES)) is not None:
        costs = cost(settings)
        return settings[costs.argmin()], bool(costs.min() < _INFEASIBLE)
    if not goal.limits:
        return lowest_setting(emulator, space, goal.sign, spread, rng), True
    candidates, size = space.sample(_CANDIDATES, rng), min(20 + 5 * space.size, 200)
    with progress_bar("Searching", None) as bar:
        bar.total = generations
        found = differential_evolution(
            lambda columns: cost(columns.T),
            [(0, 1)] * space.size,
            init=np.vstack([candidates[np.argsort(cost(candidates))[:size]], candidates[:size]]),
            maxiter=generations,
            tol=0,
            atol=_TOLERANCE,
            callback=lambda intermediate_result: bar.update() and False,  # True would stop it
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=rng,
        )
    # Evolution nears a bound without ever reaching it.
    snapped = np.where(np.abs(found.x - 0.5) > 0.499, np.round(found.x), found.x)
    return (snapped if cost(snapped[None])[0] <= found.fun + _TOLERANCE else found.x), bool(found.fun < _INFEASIBLE)
