"""Formats 1 and 2 did not keep a fit's unconstrained point, so it is searched for."""

import numpy as np
from scipy.optimize import least_squares

from bayesqq._errors import EngineError
from bayesqq._inference.log_density import LogDensity
from bayesqq._inference.whitening import Whitening
from bayesqq._model.draws import Draws
from bayesqq._model.structures import Structure
from bayesqq._types import Floats

_STEP = 1e-5


def locate(log_density: LogDensity, estimate: Draws) -> Floats:
    """The point that gives these parameters."""
    structure = log_density.problem.structure
    whitening, wanted = Whitening.at(log_density.start, log_density.free), _features(structure, estimate)[0]

    def misses(moves: Floats) -> Floats:
        try:
            return _features(structure, log_density.draws(whitening.raw(moves))) - wanted
        except EngineError:
            return np.full((len(moves), len(wanted)), 1e3)

    def slopes(move: Floats) -> Floats:
        values = misses(np.vstack([move, move + _STEP * np.eye(len(move))]))
        return (values[1:] - values[0]).T / _STEP

    found = least_squares(lambda move: misses(move[None])[0], np.zeros(len(whitening)), slopes, max_nfev=60)
    return whitening.raw(found.x)


def _features(structure: Structure, draws: Draws) -> Floats:
    """What the point determines, on scales along which it moves evenly.

    The overall variance follows from the runs, and erratically so. It has little weight, since it is needed only
    where it is a parameter of its own.
    """
    total = structure.variances(draws).sum(axis=1, keepdims=True)
    features = [0.01 * np.log(total)]
    for name in sorted(draws.arrays.keys() - {"beta"}):
        values = draws.columns(name) / (total if "variance" in name else 1)
        if name.startswith("correlation"):
            features.append(np.arctanh(values.clip(-1, 1) * (1 - 1e-9)))
        else:
            features.append(values if name.startswith(("power", "transform", "warp")) else np.log(values + 1e-30))
    return np.hstack(features)
