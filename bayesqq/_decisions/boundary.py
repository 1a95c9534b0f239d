"""The runs that best settle on which side of a threshold the response lies (after Bect and others, 2012)."""

import numpy as np

from bayesqq._decisions.inputs import Inputs
from bayesqq._decisions.search import Search
from bayesqq._decisions.suggest import Batch, most_informative, reduce_variance
from bayesqq._errors import warn
from bayesqq._predict import Emulator
from bayesqq._table import Points
from bayesqq._types import Floats

_SAMPLES, _IN_USE = 2**13, 2**17  # of the region, or of inputs whose tails matter
_LEADING, _DOUBTFUL, _CANDIDATES = 2**12, 384, 128
_DRAWS = 8


def settle_boundary(search: Search, count: int, threshold: float, inputs: Inputs | None) -> Batch:
    """Settings are drawn as often as they occur, times the chance that they are put on the wrong side. Each run then
    takes the greatest share from their variances.
    """
    space, rng, few = search.space, search.rng, search.emulator.for_search(_DRAWS)
    points = space.points(space.sample(_SAMPLES, rng))
    if inputs:
        unit = inputs.cube(_IN_USE, rng)
        points = inputs.put(points[np.resize(rng.permutation(len(points)), len(unit))], unit)
    rough = _doubt(few.for_search(1), points, threshold, 2.0)
    rows, weights = _drawn(rough, _LEADING, rng)
    weights *= _doubt(few, points[rows], threshold, 1.0) / rough[rows]
    chosen, weights = _drawn(weights, _DOUBTFUL, rng)
    doubtful = points[rows[chosen]]
    if (_doubt(few, doubtful, threshold, 1.0) < 1e-9).all():
        warn(
            f"The response is not expected to come near the threshold of {threshold:g}, so these runs were chosen to "
            "make the emulator more accurate. Check the threshold."
        )
        return reduce_variance(search, count)
    if weights[~space.spans(doubtful, frozenset(space.schema.names) - space.named)].sum() > weights.sum() / 2:
        warn("Most of the doubt lies outside the model's bounds, where no run is chosen. Widen them with `within`.")
    found = search.near(doubtful, count)
    found = found[search.goal.feasible(few, space, found.points, count)]
    found = found.leading(
        lambda each: -_doubt(few.for_search(2), each, threshold, 2.0), _DOUBTFUL + max(_CANDIDATES, count)
    )
    given, size = len(search.pending), len(search.pending) + len(found)
    every = Points.join(search.pending, found.points, doubtful)
    best = most_informative(
        few, every, given, count, False, among=slice(size), over=slice(size, None), doubt=0, weights=weights
    )
    return [found[np.array(best) - given]]


def _doubt(emulator: Emulator, points: Points, threshold: float, caution: float) -> Floats:
    """The chance of the less likely side. It is never zero, and with `caution` it is as if the errors were larger."""
    sides = np.hstack(
        [mixture.widened(caution).chance_between(-np.inf, threshold) for _, mixture in emulator.mixtures(points)]
    )
    return np.maximum(np.minimum(sides, 1 - sides), 1e-15)


def _drawn(weights: Floats, count: int, rng: np.random.Generator) -> tuple[np.ndarray, Floats]:
    """Some places, drawn in proportion to the weights, and how often each was."""
    places, times = np.unique(rng.choice(len(weights), count, p=weights / weights.sum()), return_counts=True)
    return places, times.astype(float)
