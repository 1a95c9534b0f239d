"""Curves as a few components, and the matrices that mix those back into every position.

The components are positions of the curve itself, chosen by a pivoted QR factorisation: an interpolative decomposition.
docs/curves.md gives the reasons.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesqq._model.transforms import TRANSFORMS, Transform
from bayesqq._plain import Plain
from bayesqq._table.curve import Curves
from bayesqq._types import Floats

MOST_COMPONENTS = 30
_LEAST_SCALE = 0.02  # of a position, as a share of the usual one: the curve may hardly vary there
_ROUNDING = 1e-9  # of a position's scale
_FINE = 1e-3  # of a position's scale: errors this small need no more components
_LEFT_OUT = 0.1  # of the squared error on held-out runs: the share that more components could remove
_MOST_LEVERAGE = 0.9
_LEAST_FOR_NOISE = 12  # positions and runs, from which white noise can be told from the curves
_MOST_SCORE = 4.0  # of one held-out error, in standard deviations
_LOADINGS = 30  # of what is left out; the rest of it is taken to be white


@dataclass(frozen=True)
class Basis(Plain):
    """On the transform's scale, a curve is `offset` + `weights` @ the components' means + `errors` @ their departures
    from those + `left_out` @ standard normal scores + white noise. Each matrix has a row for each position.
    """

    offset: Floats
    weights: Floats
    errors: Floats  # unlike `weights`, it allows for the components' errors going together
    left_out: Floats
    roughness: Floats  # the standard deviation of the white noise in the curve itself
    scatter: Floats  # and of that in a run of it
    transform: Transform  # with scalars

    @cached_property
    def unexplained(self) -> Floats:
        """The variance at each position that no component has."""
        return np.asarray((self.left_out**2).sum(axis=1) + self.roughness**2)

    def unseen(self, curves: Floats, components: Floats) -> Floats:
        """How each run's fitted curve would move, were the weights found without it. Each has a row for each run."""
        fitted = self.offset + components @ self.weights.T
        return (self.transform.latent(curves) - fitted) * (1 - _inflation(components))


@dataclass(frozen=True)
class Component:
    name: str
    values: Floats  # for each run


class Decomposition:
    """Of the runs' curves. `logs` is whether they are taken through their logarithm."""

    most = MOST_COMPONENTS

    def __init__(self, curves: Curves, limits: Floats, *, logs: bool) -> None:
        self.names, whole = curves.names, curves.complete
        self.transform = TRANSFORMS["log" if logs else "none"].measured(
            whole.ravel(), limits, np.zeros(whole.size, int)
        )
        latent = self.transform.latent(whole)
        self.centre = latent[0] + (latent - latent[0]).mean(axis=0)  # exactly, where the curve is constant
        self.signal, self.white, self.hidden = _denoised(latent - self.centre)
        spread = self.signal.std(axis=0)
        self.scale = np.hypot(spread, _LEAST_SCALE * np.sqrt(np.mean(spread**2)))

    def components(self) -> Iterator[Component]:
        """Each is the position that those before it explain least."""
        left = self.signal / self.scale
        for _ in range(self._count):
            k = int((sizes := np.linalg.norm(left, axis=0)).argmax())
            if sizes[k] < _ROUNDING * np.sqrt(len(left)):
                return
            yield Component(self.names[k], self.centre[k] + self.signal[:, k])
            left -= np.outer(left[:, k], left[:, k] @ left) / sizes[k] ** 2

    def is_enough(self, components: Floats, errors: Floats) -> bool:
        """Whether what they leave out is small beside their own held-out `errors`. Both are (run, component)."""
        weights, left = self._regressed(components)
        left = np.mean(left**2, axis=0)
        carried = np.pi / 2 * np.mean(np.abs(errors @ weights.T), axis=0) ** 2  # which one bad run hardly raises
        return bool(np.mean(left / (left + carried + (_FINE * self.scale) ** 2)) < _LEFT_OUT)

    def basis(self, components: Floats, errors: Floats, sds: Floats, *, is_exact: bool) -> Basis:
        """`sds` were predicted for the held-out runs. White noise belongs to a curve that `is_exact`."""
        weights, left = self._regressed(components)
        _, sizes, shapes = np.linalg.svd(left / self.scale / np.sqrt(len(left)), full_matrices=False)
        loadings = sizes * shapes.T * self.scale[:, None]
        rest = (loadings[:, _LOADINGS:] ** 2).sum(axis=1) + self.hidden + is_exact * self.white**2
        return Basis(
            offset=self.centre - weights @ components.mean(axis=0),
            weights=np.ascontiguousarray(weights),
            errors=weights @ _together(errors, sds),
            left_out=np.ascontiguousarray(loadings[:, :_LOADINGS]),
            roughness=np.hypot(np.sqrt(rest), _ROUNDING * self.scale),
            scatter=self.white * (not is_exact),
            transform=self.transform,
        )

    @property
    def _count(self) -> int:
        return min(self.most, len(self.names), max(len(self.signal) // 2, 1))

    def _regressed(self, components: Floats) -> tuple[Floats, Floats]:
        """The weights, and what they leave of each curve when it is left out."""
        centred = components - components.mean(axis=0)
        weights = np.linalg.lstsq(centred / (sizes := centred.std(axis=0)), self.signal)[0].T / sizes
        return weights, (self.signal - centred @ weights.T) * _inflation(components)


class PrincipalComponents(Decomposition):
    """Their shapes are orthonormal, so white noise in a measured curve is white in its components too."""

    most = 8

    def components(self) -> Iterator[Component]:
        scores, sizes, _ = np.linalg.svd(self.signal, full_matrices=False)
        for k in np.flatnonzero(sizes[: self._count] > _ROUNDING * sizes[0]):
            yield Component(f"component {k + 1}", sizes[k] * scores[:, k])


def _inflation(components: Floats) -> Floats:
    """The ratio of a run's residual when it is left out of the regression, to that when it is in."""
    directions = np.linalg.qr(np.column_stack([np.ones(len(components)), components - components.mean(axis=0)]))[0]
    return np.asarray(1 / (1 - (directions**2).sum(axis=1, keepdims=True).clip(max=_MOST_LEVERAGE)))


def _together(errors: Floats, sds: Floats) -> Floats:
    """What turns independent departures into those of the held-out errors: as correlated, and at least as large."""
    scores = (errors / sds.clip(1e-150)).clip(-_MOST_SCORE, _MOST_SCORE)
    moments = scores.T @ scores / len(scores) + 1e-12 * np.eye(scores.shape[1])
    raised = np.sqrt(np.maximum(1 / moments.diagonal(), 1))
    sizes, axes = np.linalg.eigh(moments * np.outer(raised, raised))
    usual = np.sqrt(np.mean(sds**2, axis=0)).clip(1e-150)
    return np.asarray((axes * np.sqrt(sizes.clip(0))) @ axes.T * np.outer(usual, 1 / usual))


def _denoised(centred: Floats) -> tuple[Floats, Floats, Floats]:
    """Without the singular values that white noise explains (Gavish and Donoho, 2014), if most are as level as its.

    With the noise's standard deviation at each position, and the variance of the error that it leaves there: that of
    a regression on the shapes that are kept, and a shape too faint to keep.
    """
    varies, (runs, size) = np.ptp(centred, axis=0) > 0, centred.shape
    short, long = sorted([runs - 1, int(varies.sum())])
    if short < _LEAST_FOR_NOISE:
        return centred, np.zeros(size), np.zeros(size)
    scores, sizes, shapes = np.linalg.svd(centred, full_matrices=False)
    aspect, middle = short / long, sizes[short // 2]
    rank = int((sizes > np.polyval([0.56, -0.95, 1.82, 1.43], aspect) * middle).sum())
    if not rank or sizes[short // 4] > (1.1 + 0.7 * np.sqrt(aspect)) * middle:
        return centred, np.zeros(size), np.zeros(size)
    signal = (scores[:, :rank] * sizes[:rank]) @ shapes[:rank] * varies
    noise = ((centred - signal) ** 2).sum(axis=0) / (runs - 1 - rank)
    faint = 1 / np.sqrt(short * long)  # the share of the noise at which a shape's singular value leaves the noise's
    return signal, np.sqrt(noise), noise * ((rank + 1) / runs + faint)
