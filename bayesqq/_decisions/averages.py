"""Averages over a space, of whole functions that are drawn from the posterior.

Every setting of the region is equally likely: inputs are uniform on the scale on which the model sees them.
"""

from collections import Counter
from collections.abc import Callable

import numpy as np

from bayesqq._decisions.space import Space
from bayesqq._errors import InputError
from bayesqq._parallel import one_thread, tracked
from bayesqq._predict import Emulator
from bayesqq._types import Floats

DRAWS = 32  # the most of the parameters, among which the functions are shared
_PAIRS = 100  # of functions
_SCRAMBLES = 20  # sets of points


def drawn(
    emulator: Emulator,
    space: Space,
    points: Callable[[], Floats],
    quantity: Callable[[Floats, Floats], Floats],
    rng: np.random.Generator,
    effort: float = 1,
) -> Floats:
    """A `quantity` of many functions from the posterior, given their values at a random set of `points()`, and those.

    The functions share one set, so they share its error. That is measured on one smooth surface, with many other
    sets, and taken away. What is left of it widens the draws.
    """

    def reference(unit: Floats) -> Floats:
        return quantity(emulator.surfaces(space.points(unit)).mean()[None], unit)[0]

    pairs, scrambles = round(effort * _PAIRS), round(effort * _SCRAMBLES)
    with one_thread():
        unit, times = points(), shared_among_draws(emulator, pairs)
        shared = emulator.surfaces(space.points(unit))
        surfaces = (shared.pairs(k, times[k], rng) for k in tracked(times, "Drawing"))
        draws = np.vstack([quantity(pair, unit) for batch in surfaces for pair in batch])
        others = np.array([reference(points()) for _ in tracked(range(scrambles), "Averaging")])
        left = np.outer(rng.standard_normal(pairs), others.std(axis=0) / np.sqrt(scrambles))
        return draws + others.mean(axis=0) - reference(unit) + np.vstack([left, -left])


def shared_among_draws(emulator: Emulator, pairs: int) -> Counter[int]:
    """How many of some pairs of functions each draw of the parameters gives."""
    return Counter(emulator.cycled(pairs, DRAWS).tolist())


def require_every_combination(space: Space) -> None:
    if space.combinations is not None:
        raise InputError(
            "Effects average over every level combination, and this model defines only those that were run. "
            "Use structure='product' or 'additive', with normalize=False."
        )


def summary(draws: Floats, level: float) -> dict[str, Floats]:
    tail = (1 - level) / 2
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0, method="weibull")
    return {"mean": draws.mean(axis=0), "sd": draws.std(axis=0), "lower": lower, "upper": upper}
