"""The least predicted mean in a space, by following its gradient along the inputs and trying other levels in turn."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from bayesqq._decisions.space import Space
from bayesqq._parallel import tracked
from bayesqq._predict import Emulator
from bayesqq._region.rules import Rule
from bayesqq._table import Points
from bayesqq._types import Floats

_CANDIDATES, _LEADING = 2048, 512
_ROUGH_DRAWS, _DRAWS = 4, 16
_STARTS, _FINALISTS = 24, 6
_APART = 0.15  # of some input's range, between two starts at the same levels
_STEPS, _LAST_STEPS = 20, 100
_ROUNDS = 30
_INSIDE = 1e-10  # of an inequality's size
_TOLERANCE = 1e-6  # standard deviations of the response


def lowest_setting(emulator: Emulator, space: Space, sign: float, spread: float, rng: np.random.Generator) -> Floats:
    """The point of the cube where `sign` times the mean is least. `spread` is the response's.

    Many starts go down a rough mean, with the inputs that have steps free. The best few go on down a finer one.
    """
    whole, runs = Descent(emulator, space, sign / spread), emulator.problem.points
    rough = replace(whole, emulator=emulator.for_search(_ROUGH_DRAWS), is_relaxed=True)
    fine = replace(whole, emulator=emulator.for_search(_DRAWS))
    points = Points.join(space.points(space.sample(_CANDIDATES, rng)), runs[space.holds(runs)])
    points = rough.explored(rough.leaders(points, _STARTS), _STARTS)
    if space.has_steps.any():
        points = replace(fine, is_relaxed=True).descended(fine.leaders(points, _STARTS), _STEPS)[0]
    points = fine.explored(fine.leaders(space.points(space.cube(points)), _FINALISTS), _FINALISTS)
    return space.cube(whole.descended(points[:1], _LAST_STEPS)[0])[0]


def along_rules(
    evaluate: Callable[[Points], tuple[Floats, Floats]],
    space: Space,
    unit: Floats,
    steps: int = _LAST_STEPS,
    tolerance: float = _TOLERANCE**2,
) -> Floats:
    """From a point of the cube, a local least under the rules, and then steps back, which undo what rounding broke.

    `evaluate` gives a cost and then any margins that must not be negative, and their slopes along the inputs.
    """
    start, is_idle = (points := space.points(unit[None])).x[0], space.schema.idle_inputs(points.z)[0]
    at = cache(lambda *x: evaluate(Points(np.array([x]), points.z)))
    first = at(*start)[0]

    def margin(x: Floats, rule: Rule, size: float) -> float:
        gap = rule.gap(space.schema.values(Points(x[None], points.z))).clip(-1e100, 1e100).item()
        return float(-gap / size - _INSIDE * (not rule.is_equality))

    ends = np.where(space.has_steps | is_idle, start, space.ends)
    constraints: list[dict[str, Any]] = [
        {"type": "eq" if rule.is_equality else "ineq", "fun": margin, "args": (rule, size)}
        for rule, size in zip(space.rules, space.ties.sizes, strict=True)
        if np.isfinite(margin(start, rule, size)) and np.ptp(ends[:, rule.inputs], axis=0).any()
    ]
    if len(first) > 1:
        constraints.append({"type": "ineq", "fun": lambda x: at(*x)[0][1:], "jac": lambda x: at(*x)[1][1:]})
    if not np.ptp(ends, axis=0).any():
        return unit[None]
    found = minimize(
        lambda x: (at(*x)[0][0] - first[0], at(*x)[1][0]),
        start,
        jac=True,
        method="SLSQP",
        bounds=Bounds(*ends),
        constraints=constraints,
        options={"maxiter": steps, "ftol": tolerance},
    )
    reached = space.cube(Points(np.nan_to_num(found.x[None]), points.z))
    return reached + np.array([[0], [1e-9], [1e-7], [1e-5], [1e-3], [1]]) * (unit - reached)


@dataclass(frozen=True)
class Descent:
    """The cost is `factor` times the mean. `is_relaxed` lets the inputs that have steps take any value."""

    emulator: Emulator
    space: Space
    factor: float
    is_relaxed: bool = False

    def leaders(self, points: Points, count: int) -> Points:
        """The best that lie apart, best first."""
        points = points[np.argsort(self.factor * self.emulator.moments(points)[0])[:_LEADING]]
        return points[self.space.apart(points, count, 0 if self._has_steps else _APART)]

    def explored(self, starts: Points, count: int) -> Points:
        """Where the starts lead, best first. So many of the best's neighbours are starts too, until none is better."""
        points, costs = self.descended(starts, _STEPS)
        for _ in tracked(range(_ROUNDS), "Trying other levels"):
            neighbours = self.space.neighbours(points[costs.argmin()], with_steps=not self.is_relaxed)
            if not len(neighbours):
                break
            best, (more, their_costs) = costs.min(), self.descended(self.leaders(neighbours, count), _STEPS)
            points, costs = Points.join(points, more), np.append(costs, their_costs)
            if costs.min() > best - _TOLERANCE:
                break
        return points[np.argsort(costs)]

    def descended(self, starts: Points, steps: int) -> tuple[Points, Floats]:
        """The best that each start reaches, and its cost. They share each prediction, as one search of their sum."""
        best, costs = starts.x.copy(), np.full(len(starts), np.inf)

        def total(flat: Floats) -> tuple[float, Floats]:
            means, slopes = self.emulator.gradient(Points(x := flat.reshape(best.shape), starts.z))
            is_better = self.factor * means < costs
            best[is_better], costs[is_better] = x[is_better], self.factor * means[is_better]
            return float(np.sum(self.factor * means - first)), self.factor * slopes.ravel()

        first = self.factor * self.emulator.moments(starts)[0]  # so that the tolerance ignores the response's origin
        is_held = (self.space.has_steps & (not self.is_relaxed)) | self.space.schema.idle_inputs(starts.z)
        lower, upper = (np.where(is_held, starts.x, end).ravel() for end in self.space.ends)
        if (lower == upper).all():
            return starts, first
        options = {"maxiter": steps, "maxfun": 2 * steps, "maxls": 8, "ftol": _TOLERANCE / steps, "gtol": _TOLERANCE}
        minimize(total, starts.x.ravel(), jac=True, method="L-BFGS-B", bounds=Bounds(lower, upper), options=options)
        return Points(best, starts.z), costs

    @property
    def _has_steps(self) -> bool:
        """Whether near points may differ in a way that no descent removes."""
        return bool(self.space.has_steps.any()) and not self.is_relaxed
