"""The least predicted mean in a space, by following its gradient along the inputs and trying other levels in turn."""

from dataclasses import dataclass, replace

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


def along_rules(emulator: Emulator, space: Space, factor: float, unit: Floats) -> Floats:
    """From a point of the cube, a local least of `factor` times the mean under the rules, which it may just break."""
    start, is_idle = (points := space.points(unit[None])).x[0], space.schema.idle_inputs(points.z)[0]
    first = emulator.moments(points)[0].item()

    def cost(x: Floats) -> tuple[float, Floats]:
        (mean,), (slopes,) = emulator.gradient(Points(x[None], points.z))
        return factor * (mean - first), factor * slopes

    def margin(x: Floats, rule: Rule, size: float) -> float:
        gap = rule.gap(space.schema.values(Points(x[None], points.z))).clip(-1e100, 1e100).item()
        return float(-gap / size - _INSIDE * (not rule.is_equality))

    ends = np.where(space.has_steps | is_idle, start, space.ends)
    constraints = [
        {"type": "eq" if rule.is_equality else "ineq", "fun": margin, "args": (rule, size)}
        for rule, size in zip(space.rules, space.ties.sizes, strict=True)
        if np.isfinite(margin(start, rule, size)) and np.ptp(ends[:, rule.inputs], axis=0).any()
    ]
    if not np.ptp(ends, axis=0).any():
        return unit
    options = {"maxiter": _LAST_STEPS, "ftol": _TOLERANCE**2}
    found = minimize(
        cost, start, jac=True, method="SLSQP", bounds=Bounds(*ends), constraints=constraints, options=options
    )
    return space.cube(Points(np.nan_to_num(found.x[None]), points.z))[0]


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
        is_open, chosen = np.ones(len(points), dtype=bool), list[int]()
        while is_open.any() and len(chosen) < count:
            chosen.append(best := int(is_open.argmax()))
            is_open &= self.space.are_apart(points, points[best], 0 if self._has_steps else _APART)
        return points[chosen]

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
