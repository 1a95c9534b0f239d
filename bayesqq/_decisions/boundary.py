"""The runs that best settle on which side of a threshold the response lies (after Bect and others, 2012)."""

import numpy as np
from scipy.special import ndtr

from bayesqq._decisions.inputs import Inputs
from bayesqq._decisions.search import Search
from bayesqq._decisions.settings import Settings
from bayesqq._decisions.suggest import Batch, most_informative, reduce_variance
from bayesqq._errors import warn
from bayesqq._predict import Emulator
from bayesqq._table import Points
from bayesqq._types import Floats, Ints

_SAMPLES, _IN_USE = 2**13, 2**17  # of the region, or of inputs whose tails matter
_LEADING, _DOUBTFUL, _CANDIDATES = 2**12, 384, 512
_DRAWS = 8
_NEAREST = 32  # settings that are in doubt, however sure the emulator is
_SURE = 6.0  # standard deviations
_APART = 0.01  # of some input's range, between two runs at the same levels


def settle_boundary(search: Search, count: int, threshold: float, inputs: Inputs | None) -> Batch:
    """Settings are drawn as often as they occur, times the chance that they are put on the wrong side. Each run then
    takes the greatest share from their variances.
    """
    space, rng, few = search.space, search.rng, search.emulator.for_search(_DRAWS)
    points = space.points(space.sample(_SAMPLES, rng))
    if inputs:
        unit = inputs.cube(_IN_USE, rng)
        points = inputs.put(points[np.resize(rng.permutation(len(points)), len(unit))], unit)
    scores = _scores(few.for_search(1), points, threshold)
    if (scores > _SURE).all() or (scores < -_SURE).all():
        warn(
            f"The response is not expected to come near the threshold of {threshold:g}, so these runs were chosen to "
            "make the emulator more accurate. Check the threshold."
        )
        return reduce_variance(search, count)
    rows, weights = _drawn(rough := _doubt(scores, 2), _LEADING, rng)  # one draw is too sure of itself
    weights *= _doubt(_scores(few, points[rows], threshold), 1) / rough[rows]
    chosen, weights = _drawn(weights, _DOUBTFUL, rng)
    doubtful = points[rows[chosen]]
    if weights[~space.spans(doubtful, frozenset(space.schema.names) - space.named)].sum() > weights.sum() / 2:
        warn("Most of the doubt lies outside the model's bounds, where no run is chosen. Widen them with `within`.")
    found = _candidates(search, doubtful, count, threshold)
    given, size = len(search.pending), len(search.pending) + len(found)
    every, among, over = Points.join(search.pending, found.points, doubtful), slice(size), slice(size, None)
    best = most_informative(few, every, given, count, False, among=among, over=over, doubt=0, weights=weights)
    return [found[np.array(best) - given]]


def _candidates(search: Search, doubtful: Points, count: int, threshold: float) -> Settings:
    """Feasible settings that are nearest to the threshold, and apart from each other."""
    found, few = search.near(doubtful, count), search.emulator.for_search(2)
    found = found[search.goal.feasible(search.emulator.for_search(_DRAWS), search.space, found.points, count)]
    scores = np.abs(_scores(few, found.points, threshold))
    found = found[np.argsort(scores)[: np.clip((scores < _SURE).sum(), max(4 * count, _NEAREST), 8 * _CANDIDATES)]]
    apart = search.space.apart(found.points, _CANDIDATES, _APART)
    return found[apart if len(apart) >= count else slice(_CANDIDATES)]


def _scores(emulator: Emulator, points: Points, threshold: float) -> Floats:
    mean, sd = emulator.moments(points)
    return (mean - threshold) / np.maximum(sd, 1e-100)


def _doubt(scores: Floats, caution: float) -> Floats:
    """The chance of the less likely side, were the errors at least so many times larger. It is never zero."""
    caution = max(caution, np.sort(np.abs(scores))[:_NEAREST][-1])
    return np.asarray(ndtr(-np.abs(scores) / caution).clip(1e-15))


def _drawn(weights: Floats, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Some places, drawn in proportion to the weights, and how often each was."""
    places, times = np.unique(rng.choice(len(weights), count, p=weights / weights.sum()), return_counts=True)
    return places, times.astype(float)
