"""What is sought of a response, and what a setting must meet."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesqq import _checks as checks
from bayesqq._decisions.space import Space
from bayesqq._decisions.success import Success
from bayesqq._errors import InputError, warn, warn_of_idle
from bayesqq._model.problem import Problem
from bayesqq._predict import Emulator
from bayesqq._table import Points, Schema, for_response
from bayesqq._types import Floats, Ints

Limits = dict[int, tuple[float, float]]  # by response
_DOUBT = 0.1  # of the sd, beside the miss of a target: of the settings that hit it, the surest is the best


@dataclass(frozen=True)
class Goal:
    """`sign` times a response is minimised, or else its distance from a `target`. Each limit must hold with this
    `probability`, and so must `success`.
    """

    sign: float = 1.0
    limits: Limits = field(default_factory=dict)
    probability: float = 0.5
    target: float | None = None
    success: Success | None = None

    @classmethod
    def read(
        cls,
        schema: Schema,
        success: Success | None,
        maximize: bool,
        constraints: Mapping[str, Any] | None,
        probability: float,
        target: float | None = None,
    ) -> "Goal":
        given = checks.mapping("constraints", {} if constraints is None else constraints, list(schema.responses))
        limits = {
            schema.responses.index(name): checks.open_interval(f"constraints[{name!r}]", ends)
            for name, ends in given.items()
        }
        if checks.probability("probability", probability) != 0.5 and not (limits or success):
            warn_of_idle(["probability"], "without `constraints` or failed runs")
        if sign_of(maximize) < 0 and target is not None:
            raise InputError("maximize=True and `target` ask for different things. Leave one out.")
        target = None if target is None else checks.number("target", target)
        return cls(sign_of(maximize), limits, float(probability), target, success)

    @property
    def is_plain(self) -> bool:
        """Whether it is the least or the greatest response, with nothing to meet."""
        return not self.limits and self.target is None and self.success is None

    @property
    def direction(self) -> str:
        return "target" if self.target is not None else "minimum" if self.sign > 0 else "maximum"

    @property
    def demands(self) -> str:
        return " and ".join(["meet the constraints"] * bool(self.limits) + ["succeed"] * bool(self.success))

    @property
    def remedy(self) -> str:
        return "Loosen them." if self.limits else "Lower `probability`, or allow more settings."

    @property
    def closed_limits(self) -> Limits:
        """Widened by a hair, so that a response that lies on a limit is strictly within them."""
        return {
            k: (np.nextafter(lower, -np.inf), np.nextafter(upper, np.inf)) for k, (lower, upper) in self.limits.items()
        }

    def towards(self, sign: float) -> "Goal":
        return replace(self, sign=sign)

    def cost(self, values: Any) -> Any:
        return self.sign * values if self.target is None else np.abs(values - self.target)

    def expected_cost(self, mean: Floats, sd: Floats) -> Floats:
        return np.asarray(self.cost(mean) + _DOUBT * sd * (self.target is not None))

    def chance_of_success(self, points: Points) -> Floats:
        return self.success.chance(points) if self.success else np.ones(len(points))

    def excess(self, emulator: Emulator, space: Space, points: Points) -> Floats:
        """By how much each setting falls short, in the responses' standard deviations and in probability."""
        excess, problem = np.zeros(len(points)), emulator.problem
        for k, (lower, upper) in self.closed_limits.items():
            for rows, mixture in emulator.mixtures(for_response(problem.schema, points, k)):
                beyond = np.maximum(lower - mixture.mean, mixture.mean - upper).clip(0) / response_spreads(problem)[k]
                if self.probability != 0.5:
                    lacking = self.probability - mixture.chance_between(lower, upper)
                    beyond = np.where(lacking > 0, beyond + lacking, 0)
                excess[rows] += beyond
        if self.success:
            excess += self.success.shortfall(points, self.probability, len(emulator.used))
            excess += space.are_among(points, self.success.failures)
        return excess

    def feasible(self, emulator: Emulator, space: Space, points: Points, least: int) -> Ints:
        """Those that fall short in nothing, or else the `least` that come nearest."""
        excess = self.excess(emulator, space, points)
        if len(met := np.flatnonzero(excess == 0)) >= min(least, len(points)):
            return met
        warn(f"{'Too few settings are' if len(met) else 'No setting is'} predicted to {self.demands}. {self.remedy}")
        return np.argsort(excess)[:least]


def sign_of(maximize: bool) -> float:
    return -1.0 if checks.flag("maximize", maximize) else 1.0


def response_spreads(problem: Problem) -> list[float]:
    response = problem.runs.response
    return [problem.runs.y[response == k].std() for k in range(len(problem.schema.responses))]
