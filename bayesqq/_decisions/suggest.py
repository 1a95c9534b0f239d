"""The next runs, chosen one by one from many candidates. Each choice allows for those before it."""

import numpy as np
import pandas as pd

from bayesqq._decisions.optimum import Goal, best_setting, feasible_settings, response_spreads
from bayesqq._decisions.probability import chance_within
from bayesqq._decisions.space import Space
from bayesqq._errors import InputError, quiet, warn
from bayesqq._parallel import one_thread, tracked
from bayesqq._predict import Emulator, locate
from bayesqq._predict.tables import with_predictions
from bayesqq._table import Points, for_response
from bayesqq._types import Floats

MOST_RUNS = 200
_CANDIDATES = 1024
_DRAWS, _SCREENING_DRAWS = 8, 4
# A run counts for little where the variance is below this share of the largest. Otherwise a batch bunches up,
# since a smooth model trusts two close runs to give it a slope.
_DOUBT = 0.1
_PROMISING, _SCREENED = 512, 8192  # the candidates for improvement, and the settings from which they are chosen
_PATHS = 2000
_LEADING_RUNS = 64  # the best so far is among them
_APART = 0.05  # of some input's range, between two runs of a batch at the same levels
_WORTHWHILE = 1e-3  # the least expected improvement, in standard deviations of the response


def reduce_variance(emulator: Emulator, space: Space, goal: Goal, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Each run takes the most from the predictive variance, averaged over the feasible space and the posterior."""
    return space.table(_filled(emulator, space, goal, np.zeros((0, space.size)), count, rng))


def replicate(emulator: Emulator, space: Space, goal: Goal, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """As `reduce_variance`, among the settings that were run. One may be chosen many times."""
    problem, few = emulator.problem, emulator.for_search(_DRAWS)
    if not _may_repeat(emulator):
        raise InputError("This model has no noise, so a replicate adds nothing. Use criterion='variance'.")
    known = np.flatnonzero(space.holds(problem.points))
    known = known[goal.excess_at(few, problem.points[known]) == 0]
    if not len(known):
        raise InputError("No run lies inside `within` and meets the constraints. Loosen them.")
    known = known[np.argsort(-few.moments(problem.points[known])[1])[: _CANDIDATES // 2]]
    region = feasible_settings(few, space, goal, space.distinct(space.sample(_CANDIDATES // 2, rng)), 1)
    points = Points.join(problem.points[known], space.points(region))
    chosen = _most_informative(few, points, [], count, among=slice(len(known)), over=slice(len(known), None), doubt=0)
    rows = problem.runs.row[problem.repeats.first_run[known[chosen]]]
    return problem.runs.table.iloc[rows][space.schema.names].reset_index(drop=True)


def improve(emulator: Emulator, space: Space, goal: Goal, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Each run adds the most to the batch's expected improvement, which is estimated from joint paths."""
    few, problem = emulator.for_search(2 * _DRAWS), emulator.problem
    unit = _promising(few, space, goal, count, rng)
    known = problem.points[problem.schema.response_of(problem.points) == space.response]
    known = known[np.lexsort([goal.sign * few.moments(known)[0], goal.excess_at(few, known)])[:_LEADING_RUNS]]
    points = space.points(unit)
    costs = _cost_paths(few, space, goal, Points.join(known, points), rng)
    record, costs = costs[:, : len(known)].min(axis=1), costs[:, len(known) :]
    is_open, least = np.ones(len(unit), dtype=bool), _WORTHWHILE * response_spreads(problem)[space.response]
    chosen: list[int] = []
    while len(chosen) < count:
        gain = np.maximum(record[:, None] - costs, 0).mean(axis=0) * is_open
        if chosen and gain.max() < least:
            warn(
                f"After the first {len(chosen)} of these {count} runs, no other is expected to improve on the best. "
                "The rest were chosen to make the emulator more accurate. Ask for fewer to leave them out."
            )
            return space.table(_filled(emulator, space, goal, unit[chosen], count, rng))
        chosen.append(best := int(gain.argmax()))  # where all are zero, the most promising is first
        record = np.minimum(record, costs[:, best])
        is_open &= space.are_apart(points, points[best], _APART)
    return space.table(unit[chosen])


def detailed(
    emulator: Emulator, space: Space, goal: Goal, runs: pd.DataFrame, level: float, rng: np.random.Generator
) -> pd.DataFrame:
    """With predictions, under names that cannot be taken for the observed responses."""
    with quiet():  # the bounds may reach well past the runs
        points = space.schema.encode(space.schema.stack(runs))[: len(runs)]
    table = with_predictions(emulator, runs, points, level, prefix="predicted_")
    if not goal.limits:
        return table
    limited = Points.join(*(for_response(space.schema, points, k) for k in goal.limits))
    return table.assign(probability_feasible=chance_within(emulator, limited, goal.closed_limits, False, rng))


def _promising(few: Emulator, space: Space, goal: Goal, count: int, rng: np.random.Generator) -> Floats:
    """Candidates for improvement, in the order of their optimistic bounds."""
    centre, _ = best_setting(few, space, goal, rng)
    steps = np.geomspace(1e-3, 0.3, _PROMISING // 4)[:, None]
    nearby = (centre + steps * rng.standard_normal((len(steps), space.size))).clip(0, 1)
    unit = _new_settings(few, space, np.vstack([centre, nearby, space.sample(_SCREENED, rng)]), count)
    unit = feasible_settings(few, space, goal, unit, 1)
    mean, sd = few.for_search(_SCREENING_DRAWS).moments(space.points(unit))
    most = min(max(_PROMISING, 5 * count), _CANDIDATES // len({space.response, *goal.limits}))
    return unit[np.argsort(goal.sign * mean - 2 * sd)[:most]]


def _cost_paths(few: Emulator, space: Space, goal: Goal, points: Points, rng: np.random.Generator) -> Floats:
    """Joint draws of what is minimised. Where a draw breaks a constraint, it is the worst that was drawn."""
    responses = list(dict.fromkeys([space.response, *goal.limits]))
    stacked = Points.join(*(for_response(space.schema, points, k) for k in responses))
    paths = dict(
        zip(responses, np.hsplit(few.paths(stacked, few.shuffled(_PATHS, rng), rng), len(responses)), strict=True)
    )
    costs = goal.sign * paths[space.response]
    for k, (lower, upper) in goal.limits.items():
        costs = np.where((lower <= paths[k]) & (paths[k] <= upper), costs, costs.max())
    return costs


def _filled(
    emulator: Emulator, space: Space, goal: Goal, given: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """The `given` settings, and then those that reduce the variance most."""
    few = emulator.for_search(_DRAWS)
    unit = _new_settings(
        few, space, np.vstack([given, space.sample(_SCREENED if goal.limits else _CANDIDATES, rng)]), count
    )
    others = feasible_settings(few, space, goal, unit[len(given) :], 1 if _may_repeat(few) else count - len(given))
    unit = np.vstack([given, others[:_CANDIDATES]])
    return unit[_most_informative(few, space.points(unit), list(range(len(given))), count)]


def _most_informative(
    few: Emulator,
    points: Points,
    given: list[int],
    count: int,
    *,
    among: slice = slice(None),
    over: slice = slice(None),
    doubt: float = _DOUBT,
) -> list[int]:
    """After the `given` points, those `among` the first that take most from the variance `over` some others."""
    chosen: list[int] = []
    with one_thread():
        covariances, noise = map(np.array, zip(*few.covariances(points), strict=True))
        for step in tracked(range(count), "Choosing runs"):
            variance = np.diagonal(covariances, axis1=1, axis2=2).clip(0) + noise + 1e-300
            shared = covariances[:, among, over]
            total = (variance + doubt * variance.max(axis=1, keepdims=True))[:, among]
            gain = (np.einsum("dij,dij->di", shared, shared) / total).mean(axis=0)
            if not _may_repeat(few):
                gain[chosen] = -1
            chosen.append(best := given[step] if step < len(given) else int(gain.argmax()))
            for covariance, own in zip(covariances, variance[:, best], strict=True):
                covariance -= np.outer(covariance[best], covariance[best] / own)
    return chosen


def _may_repeat(emulator: Emulator) -> bool:
    return not emulator.problem.noise.is_exact


def _new_settings(emulator: Emulator, space: Space, unit: Floats, count: int) -> Floats:
    """Distinct settings, without those whose exact response is known."""
    unit = space.distinct(unit)
    if _may_repeat(emulator):
        return unit
    unit = unit[locate(emulator.problem, space.points(unit)).design_point < 0]
    if len(unit) < count:
        raise InputError(f"Only {len(unit)} settings have not been run, so n={count} is too many. Ask for fewer.")
    return unit


CRITERIA = {"variance": reduce_variance, "improvement": improve, "replicates": replicate}
