"""Plots of fits and designs, in matplotlib.

Each function draws on `ax` if it is given, and returns its axes. One that has several panels takes and returns an
array of axes.
"""

from bayesqq.plots._checking import calibration, loo
from bayesqq.plots._design import design
from bayesqq.plots._effects import effects, sensitivity
from bayesqq.plots._parameters import correlation, posterior
from bayesqq.plots._prediction import prediction

__all__ = ["calibration", "correlation", "design", "effects", "loo", "posterior", "prediction", "sensitivity"]
