"""The setting that is best on average while some columns vary, and that keeps its limits with a given probability.

That probability needs too many samples for a search. So a search sees each limit as "the mean, plus so many standard
deviations". The number is measured at each answer, which is then moved to suit, as in Du and Chen (2004).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from bayesqq._decisions.descent import along_rules
from bayesqq._decisions.goal import Goal, response_spreads
from bayesqq._decisions.inputs import Inputs
from bayesqq._decisions.optimum import INFEASIBLE, Optimum, setting_of
from bayesqq._decisions.settings import Settings
from bayesqq._decisions.space import Space
from bayesqq._errors import InputError, warn
from bayesqq._parallel import tracked
from bayesqq._predict import Emulator
from bayesqq._predict.mixture import Mixture
from bayesqq._predict.tables import warn_of_strays
from bayesqq._table import RESOLUTION, Points, for_response
from bayesqq._types import Floats

_ROUGH, _FINE = (2, 64), (8, 256)  # draws and samples
_HITS, _FEWEST, _MOST = 200, 2**12, 2**18  # samples that break a limit, from which its probability is measured; in all
_SUREST = 0.9999
_SCREENED, _STARTS, _LEADING = 512, 4, 64
_ROUNDS, _MOVES, _STEPS = 8, 4, 15
_STEP, _STILL, _APART = 1e-4, 2e-3, 0.25  # of an input's range
_SAFE = 0.005  # of the standard deviation in use: a move aims this far inside a limit
_TOLERANCE, _WORTHWHILE = 1e-5, 3e-3  # standard deviations of the response


@dataclass(frozen=True)
class Average:
    """Over the samples `unit`, and over the emulator's own doubt."""

    emulator: Emulator
    inputs: Inputs
    unit: Floats

    def moments(self, points: Points, response: int) -> tuple[Floats, Floats]:
        each = for_response(self.inputs.schema, self.inputs.about(points, self.unit), response)
        means, sds = (values.reshape(len(points), -1) for values in self.emulator.moments(each))
        return means.mean(axis=1), np.sqrt(means.var(axis=1) + np.mean(sds**2, axis=1))

    def mixtures(self, point: Points, response: int) -> list[Mixture]:
        each = for_response(self.inputs.schema, self.inputs.about(point, self.unit), response)
        return [mixture for _, mixture in self.emulator.mixtures(each)]


@dataclass(frozen=True)
class Proxy:
    """What a search sees. At the `measured` settings, its margins are the true ones."""

    average: Average
    space: Space
    goal: Goal
    measured: Points
    margins: Floats  # (measured setting, limit)

    def terms(self, points: Points, scores: Floats) -> Floats:
        """The cost, and then each limit's margin at its `scores`, in the responses' standard deviations."""
        goal, sought, spreads = self.goal, self.space.response, response_spreads(self.average.emulator.problem)
        moments = {k: self.average.moments(points, k) for k in {sought, *goal.limits}}
        mean, sd = moments[sought]
        terms = [(goal.sign * mean if goal.target is None else np.hypot(mean - goal.target, sd)) / spreads[sought]]
        for (k, ends), own in zip(goal.limits.items(), scores, strict=True):
            terms.append((_inside(moments[k][0], ends) - own * moments[k][1]) / spreads[k])
        return np.array(terms)

    def costs(self, points: Points) -> Floats:
        costs, *margins = self.terms(points, self._scores_at(points))
        excess = replace(self.goal, limits={}).excess(self.average.emulator, self.space, points)
        excess += sum(np.maximum(-each - 1e-9, 0) for each in margins)
        return np.where(excess > 0, INFEASIBLE + excess, costs - self._origin)

    def searched(self, rng: np.random.Generator) -> Points:
        """The best few of many settings are moved, and then the best's neighbours, until none is better."""
        space, every = self.space, self.space.every_setting(_SCREENED)
        starts = space.points(space.sample(_SCREENED, rng) if every is None else every)
        best, least = starts[:1], np.inf
        while len(starts):
            starts = starts[np.argsort(self.costs(starts))]
            found = Points.join(*(self.moved(starts[[k]]) for k in space.apart(starts, _STARTS, _APART)))
            if (costs := self.costs(found)).min() > least - _WORTHWHILE:
                break
            best, least = found[[costs.argmin()]], costs.min()
            neighbours, are_kept = space.repaired(space.neighbours(best[0], with_steps=True))
            starts = neighbours[are_kept]
        return best

    def chosen(self, candidates: Settings, finer: "Proxy") -> Settings:
        return candidates.leading(self._costs_of_many, _LEADING).leading(finer.costs, 1)

    def moved(self, start: Points) -> Points:
        """To the nearest best, along the inputs that take any value."""
        space, free = self.space, np.flatnonzero((self.space.widths > 0) & ~self.space.has_steps)
        if not len(free):
            return start
        steps, scores = _STEP * np.eye(len(space.axes))[free], self._scores_at(start) + _SAFE

        def evaluate(point: Points) -> tuple[Floats, Floats]:
            near = Points(point.x + np.vstack([0 * point.x, steps]), point.z.repeat(1 + len(free), axis=0))
            terms, slopes = self.terms(near, scores), np.zeros((1 + len(self.goal.limits), len(space.axes)))
            slopes[:, free] = (terms[:, 1:] - terms[:, :1]) / _STEP
            return terms[:, 0] - 2 * _TOLERANCE, slopes  # since the solver may break a limit by that much

        trials = along_rules(evaluate, space, space.cube(start)[0], _STEPS, _TOLERANCE)
        ends = Points.join(space.points(trials[[np.argmin(space.excess(trials))]]), start)
        return ends[[self.costs(ends).argmin()]]

    def _costs_of_many(self, points: Points) -> Floats:
        return np.hstack(
            [self.costs(points[k : k + _SCREENED]) for k in tracked(range(0, len(points), _SCREENED), "Screening")]
        )

    def _scores_at(self, points: Points) -> Floats:
        """Those of the nearest measured setting, as (limit, point). Until there is one, those of a normal."""
        if not len(self.measured):
            return np.full((len(self.goal.limits), len(points)), ndtri(self.goal.probability))
        distance = cdist(points.x, self.measured.x) + (points.z[:, None] != self.measured.z).sum(axis=2)
        return self._scores[:, distance.argmin(axis=1)]

    @cached_property
    def _scores(self) -> Floats:
        scores = np.empty(self.margins.T.shape)
        for row, (k, ends), margins in zip(scores, self.goal.limits.items(), self.margins.T, strict=True):
            mean, sd = self.average.moments(self.measured, k)
            row[:] = (_inside(mean, ends) - margins) / (sd + 1e-300)
        return scores

    @cached_property
    def _origin(self) -> float:
        """So that the costs of feasible settings are small numbers."""
        runs, k = self.average.emulator.problem.runs, self.space.response
        return float(self.goal.cost(runs.y[runs.response == k].mean()) / runs.y[runs.response == k].std())


def find_best_on_average(
    emulator: Emulator,
    space: Space,
    goal: Goal,
    inputs: Inputs,
    level: float,
    rng: np.random.Generator,
    candidates: Settings | None,
) -> Optimum:
    goal = replace(goal, limits={k: ends for k, ends in goal.closed_limits.items() if np.isfinite(ends).any()})
    if goal.limits and goal.probability > _SUREST:
        raise InputError(f"With `inputs`, probability can be at most {_SUREST}. Lower it.")
    count = int(np.clip(2 ** np.ceil(np.log2(_HITS / (1 - goal.probability))), _FEWEST, _MOST))
    rough, fine, exact = (
        Average(emulator.for_search(draws), inputs, inputs.cube(samples, rng))
        for draws, samples in (_ROUGH, _FINE, (max(16 * _FEWEST // count, 2), count))
    )
    measured, margins, rows = emulator.problem.points[:0], np.zeros((0, len(goal.limits))), list[Settings]()

    def proxy(average: Average) -> Proxy:
        return Proxy(average, space, goal, measured, margins)

    for _ in range(_ROUNDS if goal.limits else 1):
        search = proxy(rough)
        rows += [search.chosen(candidates, proxy(fine))] if candidates else []
        found = rows[-1].points if candidates else search.searched(rng)
        if len(measured) and search.costs(found).item() > search.costs(measured).min() - _WORTHWHILE:
            break
        for _ in range(_MOVES if goal.limits and not candidates else 1):
            before, found = found, found if candidates else proxy(fine).moved(found)
            own = [_margin(exact.mixtures(found, k), ends, goal.probability) for k, ends in goal.limits.items()]
            measured, margins = Points.join(measured, found), np.vstack([margins, own])
            if not space.are_apart(found, before[0], _STILL if min(own, default=0) >= 0 else RESOLUTION).item():
                break
    costs = proxy(fine).costs(measured)
    if costs.min() >= INFEASIBLE:
        warn(f"No setting is predicted to {goal.demands}, so this is the one that comes nearest. {goal.remedy}")
    if candidates:
        best = rows[costs.argmin()]
        return replace(_described(exact, space, goal, best, level), row=best.table.index[0])
    unit = space.cube(measured[[costs.argmin()]])
    return _described(exact, space, goal, Settings(space.table(unit), np.arange(1), space.points(unit)), level)


def _described(average: Average, space: Space, goal: Goal, best: Settings, level: float) -> Optimum:
    """Several limits share the samples, and the emulator's errors in them are taken to be independent."""
    problem, inputs, tail = average.emulator.problem, average.inputs, (1 - level) / 2
    warn_of_strays(problem, best.points, lambda _: "the optimum")
    meets, rows = goal.chance_of_success(inputs.about(best.points, average.unit)), []
    for k in range(len(space.schema.responses)):
        mixtures = average.mixtures(best.points, k)
        means, sds = np.hstack([[each.mean, each.sd] for each in mixtures])
        lower, upper = _margin(mixtures, (0, np.inf), 1 - tail), -_margin(mixtures, (-np.inf, 0), 1 - tail)
        rows.append(
            {"mean": means.mean(), "sd": np.sqrt(means.var() + np.mean(sds**2)), "lower": lower, "upper": upper}
        )
        if k in goal.limits:
            meets = meets * np.hstack([each.chance_between(*goal.limits[k]) for each in mixtures])
    prediction = pd.DataFrame(rows, pd.Index(space.schema.responses, name="response"))
    setting = {name: x for name, x in setting_of(space, best).items() if name not in inputs.names}
    sought = space.schema.responses[space.response], goal.direction
    return Optimum(setting, prediction, float(meets.mean()), *sought, None, space.schema.inputs)


def _inside(values: Floats, ends: tuple[float, float]) -> Floats:
    return np.minimum(values - ends[0], ends[1] - values)


def _margin(mixtures: list[Mixture], ends: tuple[float, float], probability: float) -> float:
    """How far both ends could move inward, and still hold the response with this probability."""
    means, sds = np.hstack([[each.mean, each.sd] for each in mixtures])
    inside, reach = _inside(means, ends), sds.max() / np.sqrt(min(probability, 1 - probability) / 2)  # by Chebyshev
    low, high = inside.min() - reach, inside.max() + reach
    spare = 1e-12 * max(abs(low), abs(high), np.abs(means).max(), 1e-200)

    def surplus(margin: float) -> float:
        return float(
            np.hstack([each.chance_between(ends[0] + margin, ends[1] - margin) for each in mixtures]).mean()
            - probability
        )

    return float(brentq(surplus, low - spare, high + spare, xtol=1e-4 * (means.std() + sds.mean()) + spare))
