"""The next runs, chosen one by one from many candidates. Each choice allows for those before it."""

import numpy as np
import pandas as pd

from bayesqq._analysis.optimum import best_setting
from bayesqq._analysis.space import Space
from bayesqq._design.repeats import find_repeats
from bayesqq._encoding import Points
from bayesqq._errors import InputError
from bayesqq._parallel import one_thread
from bayesqq._predict import Emulator, locate
from bayesqq._types import Floats

MOST_RUNS = 200
_CANDIDATES = 1024
_DRAWS = 16
# A run counts for little where the variance is below this share of the largest. Otherwise a batch bunches up,
# since a smooth model trusts two close runs to give it a slope.
_DOUBT = 0.1
_SCREENED = 8192  # the candidates for improvement are the most promising of these
_PATHS = 2000
_LEADING_RUNS = 64  # the best so far is among them


def reduce_variance(emulator: Emulator, space: Space, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Each run takes the most from the predictive variance, averaged over the space and the posterior."""
    unit = _new_settings(emulator, space, space.sample(_CANDIDATES, rng), count)
    chosen: list[int] = []
    with one_thread():
        covariances, noise = map(np.array, zip(*emulator.thinned(_DRAWS).covariances(space.points(unit)), strict=True))
        for _ in range(count):
            variance = np.diagonal(covariances, axis1=1, axis2=2).clip(0) + noise + 1e-300
            doubt = _DOUBT * variance.max(axis=1, keepdims=True)
            gain = (np.einsum("dij,dij->di", covariances, covariances) / (variance + doubt)).mean(axis=0)
            if not _may_repeat(emulator):
                gain[chosen] = -1
            chosen.append(best := int(gain.argmax()))
            for covariance, total in zip(covariances, variance[:, best], strict=True):
                covariance -= np.outer(covariance[best], covariance[best] / total)
    return space.table(unit[chosen])


def improve(emulator: Emulator, space: Space, count: int, sign: float, rng: np.random.Generator) -> pd.DataFrame:
    """Each run adds the most to the batch's expected improvement, which is estimated from joint paths."""
    few = emulator.thinned(2 * _DRAWS)
    centre, _ = best_setting(few, space, sign, {}, 0.5, rng)
    nearby = centre + np.geomspace(1e-3, 0.3, _CANDIDATES // 4)[:, None] * rng.standard_normal(
        (_CANDIDATES // 4, space.size)
    )
    unit = _new_settings(emulator, space, np.vstack([centre, nearby.clip(0, 1), space.sample(_SCREENED, rng)]), count)
    mean, sd = few.moments(space.points(unit))
    unit = unit[np.argsort(sign * mean - 2 * sd)[:_CANDIDATES]]

    design = emulator.design
    known = design.points[design.schema.response_of(design.points) == space.response]
    known = known[np.argsort(sign * few.moments(known)[0])[:_LEADING_RUNS]]
    paths = sign * few.paths(Points.join(known, space.points(unit)), few.shuffled(_PATHS, rng), rng)
    record, paths = paths[:, : len(known)].min(axis=1), paths[:, len(known) :]
    chosen: list[int] = []
    for _ in range(count):
        gain = np.maximum(record[:, None] - paths, 0).mean(axis=0)  # where all are zero, the most promising is first
        if len(unit) >= count:
            gain[chosen] = -1
        chosen.append(int(gain.argmax()))
        record = np.minimum(record, paths[:, chosen[-1]])
    return space.table(unit[chosen])


def _may_repeat(emulator: Emulator) -> bool:
    return emulator.design.noise.kind != "none"


def _new_settings(emulator: Emulator, space: Space, unit: Floats, count: int) -> Floats:
    """Distinct settings, without those whose exact response is known."""
    unit = unit[np.sort(find_repeats(space.points(unit)).first_run)]
    if _may_repeat(emulator):
        return unit
    unit = unit[locate(emulator.design, space.points(unit)).design_point < 0]
    if len(unit) < count:
        raise InputError(f"Only {len(unit)} settings have not been run, so n={count} is too many. Ask for fewer.")
    return unit
