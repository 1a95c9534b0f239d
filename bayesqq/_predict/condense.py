"""A few weighted draws that predict as all the draws do, for very many points."""

import numpy as np
from scipy.optimize import nnls

from bayesqq._predict.mixture import Mixture
from bayesqq._types import Floats, Ints

_MOST_DRAWS = 64
_TOLERANCE = 0.2  # of the Monte Carlo error that all the draws have


def condensed(pilot: Mixture) -> tuple[Ints, Floats]:
    """The draws, and their weights, that best match the moments and the tails at some of the points."""
    sd = np.maximum(pilot.sd[:, None], 1e-150)
    offsets, variances = (pilot.means - pilot.mean[:, None]) / sd, pilot.variances / sd**2
    features = np.vstack([offsets, (offsets**2 + variances - 1) / 2, *(_below(pilot, p) for p in (0.025, 0.975))])
    features -= features.mean(axis=1, keepdims=True)
    error = np.linalg.norm(features) / features.shape[1]
    # The last row makes the weights sum to one.
    features = np.vstack([features, np.full(features.shape[1], 100 * error + 1e-12)])
    wanted, chosen, weights = features.mean(axis=1), np.zeros(0, dtype=int), np.zeros(0)
    while len(chosen) < _MOST_DRAWS:
        residual = wanted - features[:, chosen] @ weights
        if len(chosen) and np.linalg.norm(residual) <= _TOLERANCE * error:
            break
        gains = residual @ features / np.linalg.norm(features, axis=0)
        gains[chosen] = -np.inf
        chosen = np.append(chosen, gains.argmax())
        weights = nnls(features[:, chosen], wanted)[0]
    return chosen[weights > 0], weights[weights > 0] / weights.sum()


def _below(pilot: Mixture, probability: float) -> Floats:
    """Each draw's probability below the mixture's quantile, roughly as a shift in standard deviations."""
    return 10 * pilot.cdfs(pilot.quantile(probability))
