"""How good a prediction of held-out runs is. Every tool is scored from its mean and the same eight quantiles."""

import numpy as np
from scipy.stats import norm

from benchmarks._runner import Row

# The ends of the central 95%, 80%, 50% and 20% intervals.
PROBABILITIES = np.array([0.025, 0.1, 0.25, 0.4, 0.6, 0.75, 0.9, 0.975])


def scores(observed: np.ndarray, mean: np.ndarray, quantiles: np.ndarray) -> Row:
    """The pinball loss and the RMSE, both over the observations' standard deviation, and the 95% intervals' coverage.

    `quantiles` has a row for each of PROBABILITIES, and a column for each observation.
    """
    pinball = (quantiles - observed) * ((observed < quantiles) - PROBABILITIES[:, None])
    return {
        "loss": pinball.mean() / observed.std(),
        "rmse": np.sqrt(np.square(mean - observed).mean() / observed.var()),
        "coverage": ((quantiles[0] <= observed) & (observed <= quantiles[-1])).mean(),
    }


def normal_quantiles(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """For a tool that gives only these two. Rounding can leave its variance just under zero."""
    return mean + np.outer(norm.ppf(PROBABILITIES), np.sqrt(variance.clip(min=0)))
