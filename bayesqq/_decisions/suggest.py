"""The next runs, chosen one by one from many settings. Each choice allows for those before it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesqq._decisions.aims import Aim
from bayesqq._decisions.probability import chance_within
from bayesqq._decisions.search import APART, SCREENED, Search
from bayesqq._decisions.settings import Settings
from bayesqq._errors import InputError, warn
from bayesqq._parallel import one_thread, tracked
from bayesqq._predict import Emulator
from bayesqq._predict.tables import with_predictions
from bayesqq._table import Points, for_response
from bayesqq._types import Floats

MOST_RUNS = 200
_CANDIDATES = 1024
_DRAWS = 8
# A run counts for little where the variance is below this share of the largest. Otherwise a batch bunches up,
# since a smooth model trusts two close runs to give it a slope.
_DOUBT = 0.1
_PATHS = 2000
_LEADING_RUNS = 64  # the best so far is among them
_WORTHWHILE = 1e-3  # the least expected improvement, in standard deviations of the response

Batch = list[Settings]


def reduce_variance(search: Search, count: int, *, are_new: bool = False) -> Batch:
    """Each run takes the most from the predictive variance, averaged over the feasible settings and the posterior."""
    few, goal, given = search.emulator.for_search(_DRAWS), search.goal, len(search.pending)
    found = search.spread(_CANDIDATES if goal.is_plain else SCREENED, count, are_new=are_new)
    may_repeat = search.may_repeat and not (are_new and len(found) >= count)
    found = found[goal.feasible(few, search.space, found.points, 1 if may_repeat else count)[:_CANDIDATES]]
    chosen = most_informative(few, Points.join(search.pending, found.points), given, count, may_repeat)
    return [found[np.array(chosen) - given]]


def replicate(search: Search, count: int) -> Batch:
    """As `reduce_variance`, among the settings that were run. One may be chosen many times."""
    problem, few, space = search.emulator.problem, search.emulator.for_search(_DRAWS), search.space
    if problem.noise.is_exact:
        raise InputError("This model has no noise, so a replicate adds nothing. Use criterion='variance'.")
    known = np.flatnonzero(space.holds(problem.points))
    known = known[search.goal.excess(few, space, problem.points[known]) == 0]
    if not len(known):
        raise InputError("No run lies inside `within` and meets the constraints. Loosen them.")
    known = known[np.argsort(-few.moments(problem.points[known])[1])[: _CANDIDATES // 2]]
    runs = Settings(problem.runs.table[space.schema.names], problem.runs.row[problem.repeats.first_run], problem.points)
    region = search.spread(_CANDIDATES // 2, 1, are_new=False).points
    region = region[search.goal.feasible(few, space, region, 1)]
    points, given = Points.join(search.pending, problem.points[known], region), len(search.pending)
    among, over = slice(given + len(known)), slice(given + len(known), None)
    chosen = most_informative(few, points, given, count, True, among=among, over=over, doubt=0)
    return [runs[known[np.array(chosen) - given]]]


def improve(search: Search, count: int, aim: Aim) -> Batch:
    """Each run adds the most to the batch's expected improvement, which is estimated from joint paths.

    The record to beat is that of the runs in the space, and of those that are under way.
    """
    few, space, goal = search.emulator.for_search(2 * _DRAWS), search.space, search.goal
    most = min(max(search.breadth, 5 * count), _CANDIDATES // len({*aim.goals, *goal.limits}))
    found, known = search.promising(aim, most, count), few.problem.points[space.holds(few.problem.points)]
    order = np.lexsort([aim.hopes(few, known, optimism=0), replace(goal, success=None).excess(few, space, known)])
    known, pending = (
        known[order[: _LEADING_RUNS * len(aim.goals)]],
        search.pending[space.spans(search.pending, space.named)],
    )
    costs = _cost_paths(search, few, aim, known, Points.join(pending, found.points))
    record, costs = costs[:, : -len(found)].min(axis=1, initial=costs.max()), costs[:, -len(found) :]
    is_open, chosen = ~space.are_among(found.points, pending, APART), list[int]()
    while len(chosen) < count:
        gain = np.where(is_open, np.maximum(record[:, None] - costs, 0).mean(axis=0), -1)
        if gain.max() < (_WORTHWHILE if chosen else 0):
            warn(
                f"After the first {len(chosen)} of these {count} runs, no other is expected to improve on the best. "
                "The rest were chosen to make the emulator more accurate. Ask for fewer to leave them out."
            )
            later = replace(search, pending=Points.join(search.pending, found.points[chosen]))
            return [found[chosen], *reduce_variance(later, count - len(chosen), are_new=True)]
        chosen.append(best := int(gain.argmax()))  # where all are zero, the most promising is first
        record = np.minimum(record, costs[:, best])
        is_open &= space.are_apart(found.points, found.points[best], APART)
    return [found[chosen]]


def detailed(search: Search, runs: pd.DataFrame, points: Points, level: float) -> pd.DataFrame:
    """With predictions, under names that cannot be taken for the observed responses."""
    emulator, goal = search.emulator, search.goal
    table = with_predictions(emulator, runs, points, level, prefix="predicted_")
    if goal.success:
        table = table.assign(probability_success=goal.success.chance(points))
    if not goal.limits:
        return table
    limited = Points.join(*(for_response(search.space.schema, points, k) for k in goal.limits))
    return table.assign(probability_feasible=chance_within(emulator, limited, goal.closed_limits, False, search.rng))


def _cost_paths(search: Search, few: Emulator, aim: Aim, known: Points, new: Points) -> Floats:
    """Joint draws of the cost. Where a draw breaks a constraint, or a new run fails, it is the worst that was drawn."""
    goal, rng, points = search.goal, search.rng, Points.join(known, new)
    responses = list(dict.fromkeys([*aim.goals, *goal.limits]))
    stacked = Points.join(*(for_response(search.space.schema, points, k) for k in responses))
    paths = dict(
        zip(responses, np.hsplit(few.paths(stacked, few.shuffled(_PATHS, rng), rng), len(responses)), strict=True)
    )
    counts = np.full((_PATHS, len(points)), True)
    counts[:, len(known) :] = rng.random((_PATHS, len(new))) < goal.chance_of_success(new)
    for k, (lower, upper) in goal.limits.items():
        counts &= (lower <= paths[k]) & (paths[k] <= upper)
    costs = aim.costs(few, paths, rng)
    return np.where(np.resize(counts, costs.shape), costs, costs.max())


def most_informative(
    few: Emulator,
    points: Points,
    given: int,
    count: int,
    may_repeat: bool,
    *,
    among: slice = slice(None),
    over: slice = slice(None),
    doubt: float = _DOUBT,
    weights: Floats | None = None,
) -> list[int]:
    """After the first `given` points are run, those `among` some that take most from the variance `over` others.

    With `weights` for those others, it is the share of each one's variance that counts.
    """
    chosen: list[int] = []
    with one_thread():
        covariances, noise = map(np.array, zip(*few.covariances(points), strict=True))
        first = np.diagonal(covariances, axis1=1, axis2=2)[:, over].clip(1e-300)
        scale = np.ones(first.shape) if weights is None else weights / first
        for step in tracked(range(given + count), "Choosing runs"):
            variance = np.diagonal(covariances, axis1=1, axis2=2).clip(0) + noise + 1e-300
            shared = covariances[:, among, over]
            total = (variance + doubt * variance.max(axis=1, keepdims=True))[:, among]
            gain = (np.einsum("dij,dij,dj->di", shared, shared, scale) / total).mean(axis=0)
            gain[chosen[: given if may_repeat else None]] = -1
            chosen.append(best := step if step < given else int(gain.argmax()))
            for covariance, own in zip(covariances, variance[:, best], strict=True):
                covariance -= np.outer(covariance[best], covariance[best] / own)
    return chosen[given:]
