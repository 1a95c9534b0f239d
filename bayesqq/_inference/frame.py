"""Coordinates in which a mode is round: raw = centre + whitened @ axes.

Posterior standard deviations span many powers of ten, so no one finite-difference step suits every direction.
Each pass steps a fraction of the standard deviations that the last pass found.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesqq._engines import Engine
from bayesqq._types import Flags, Floats

WIDEST = 4.0  # the standard deviation given to a direction with no curvature
_FIRST_STEP = 1e-4
_STEP = 0.1


@dataclass(frozen=True)
class Frame:
    """It has an axis for each direction that is free."""

    centre: Floats
    axes: Floats

    @classmethod
    def at(cls, centre: Floats, free: Flags) -> "Frame":
        return cls(centre, np.eye(len(centre))[free])

    def __len__(self) -> int:
        return len(self.axes)

    def raw(self, whitened: Floats) -> Floats:
        return self.centre + whitened @ self.axes

    def whitened(self, raw: Floats) -> Floats:
        return (raw - self.centre) @ np.linalg.pinv(self.axes)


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
    precision = (vectors * np.abs(values)) @ vectors.T + frame.axes @ frame.axes.T / WIDEST**2
    values, vectors = np.linalg.eigh(precision)
    return replace(frame, axes=(vectors / np.sqrt(values.clip(1e-14 * values.max(initial=0)))).T @ frame.axes)
