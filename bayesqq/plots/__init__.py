"""Plots of fits and designs, in matplotlib.

Each function draws on `ax` if it is given, and returns its axes. One that has several panels takes and returns an
array of axes, which has `figure` as they do.
"""

from bayesqq.plots._campaign import best_so_far
from bayesqq.plots._checking import calibration, loo
from bayesqq.plots._curves import curves
from bayesqq.plots._design import design
from bayesqq.plots._effects import effects, sensitivity
from bayesqq.plots._levels import levels
from bayesqq.plots._overlay import overlay
from bayesqq.plots._parameters import correlation, posterior, profile_likelihood
from bayesqq.plots._pareto import pareto
from bayesqq.plots._prediction import contour, prediction
from bayesqq.plots._spread import distribution
from bayesqq.plots._tuning import discrepancy, prior_posterior

__all__ = [
    "best_so_far",
    "calibration",
    "contour",
    "correlation",
    "curves",
    "design",
    "discrepancy",
    "distribution",
    "effects",
    "levels",
    "loo",
    "overlay",
    "pareto",
    "posterior",
    "prediction",
    "prior_posterior",
    "profile_likelihood",
    "sensitivity",
]
