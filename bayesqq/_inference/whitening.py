"""Coordinates in which a mode is round: raw = centre + whitened @ axes.

Posterior standard deviations span many powers of ten, so no one finite-difference step suits every direction.
Each pass steps a fraction of the standard deviations that the last pass found.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesqq._parallel import by_rows
from bayesqq._stan.engines import Engine
from bayesqq._types import Flags, Floats

WIDEST = 4.0  # the standard deviation given to a direction with no curvature
_FIRST_STEP = 1e-4
_STEP = 0.1


@dataclass(frozen=True)
class Whitening:
    """It has an axis for each direction that is free."""

    centre: Floats
    axes: Floats

    @classmethod
    def at(cls, centre: Floats, free: Flags) -> "Whitening":
        return cls(centre, np.eye(len(centre))[free])

    def __len__(self) -> int:
        return len(self.axes)

    def raw(self, whitened: Floats) -> Floats:
        return self.centre + whitened @ self.axes

    def whitened(self, raw: Floats) -> Floats:
        return (raw - self.centre) @ np.linalg.pinv(self.axes)


def first_whitening(engine: Engine, whitening: Whitening) -> Whitening:
    """A rough whitening from one whose axes say nothing of the scales."""
    points = np.vstack([whitening.centre, whitening.centre + _FIRST_STEP * whitening.axes])
    _, slopes = by_rows(engine.gradients, points)
    return _rounded(whitening, (slopes[0] - slopes[1:]) @ whitening.axes.T / _FIRST_STEP)


def refine_whitening(engine: Engine, whitening: Whitening) -> Whitening:
    values, slopes = by_rows(engine.gradients, whitening.centre + _STEP * np.vstack([-whitening.axes, whitening.axes]))
    hessian = (slopes[: len(whitening)] - slopes[len(whitening) :]) @ whitening.axes.T / (2 * _STEP)
    failed = ~np.isfinite(values).reshape(2, -1).all(axis=0)
    hessian[failed] = hessian[:, failed] = 0
    return _rounded(whitening, hessian + np.diag(100.0 * failed))


def _rounded(whitening: Whitening, hessian: Floats) -> Whitening:
    """Negative curvature is taken at its size, as it is away from a mode or in rounding noise."""
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    precision = (vectors * np.abs(values)) @ vectors.T + whitening.axes @ whitening.axes.T / WIDEST**2
    values, vectors = np.linalg.eigh(precision)
    return replace(whitening, axes=(vectors / np.sqrt(values.clip(1e-14 * values.max(initial=0)))).T @ whitening.axes)
