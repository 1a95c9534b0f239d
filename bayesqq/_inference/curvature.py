"""Coordinates in which a mode is round.

Posterior standard deviations span many powers of ten, so no one finite-difference step suits every direction.
Each pass steps a fraction of the standard deviations that the last pass found.
"""

from dataclasses import replace

import numpy as np

from bayesqq._engines import Engine, Frame
from bayesqq._types import Floats

_WIDEST = 4.0  # the standard deviation given to a direction with no curvature
_FIRST_STEP = 1e-4
_STEP = 0.1


def first_frame(engine: Engine, frame: Frame) -> Frame:
    """A rough frame from one whose axes say nothing of the scales."""
    _, slopes = engine.gradients(np.vstack([frame.centre, frame.centre + _FIRST_STEP * frame.axes]))
    return _rounded(frame, (slopes[0] - slopes[1:]) @ frame.axes.T / _FIRST_STEP)


def refine_frame(engine: Engine, frame: Frame) -> Frame:
    values, slopes = engine.gradients(frame.centre + _STEP * np.vstack([-frame.axes, frame.axes]))
    hessian = (slopes[: len(frame)] - slopes[len(frame) :]) @ frame.axes.T / (2 * _STEP)
    failed = ~np.isfinite(values).reshape(2, -1).all(axis=0)
    hessian[failed] = hessian[:, failed] = 0
    return _rounded(frame, hessian + np.diag(100.0 * failed))


def _rounded(frame: Frame, hessian: Floats) -> Frame:
    """Negative curvature is taken at its size, as it is away from a mode or in rounding noise."""
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    precision = (vectors * np.abs(values)) @ vectors.T + frame.axes @ frame.axes.T / _WIDEST**2
    values, vectors = np.linalg.eigh(precision)
    return replace(frame, axes=(vectors / np.sqrt(values.clip(1e-14 * values[-1]))).T @ frame.axes)
