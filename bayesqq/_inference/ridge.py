"""Coordinates that straighten a curved ridge.

Exact data tie some parameters to the others a thousand times more tightly than the others are known, and along a
curve. The crest of that ridge is traced from ever wider clouds of points about the mode, and fitted by a sparse
polynomial. The sampler then moves along the polynomial. A poor fit costs time, and never biases the draws.
"""

from dataclasses import replace

import numpy as np

from bayesqq._engines import Engine, Frame
from bayesqq._engines.frame import DEGREE
from bayesqq._types import Floats, Ints

_TIGHT = 3.0  # the ratio of a parameter's standard deviation to the one that it has given all the others
_RADII = (0.25, 0.6, 1.2)  # of the clouds, in standard deviations
_REACHES = (2.5, 4.0)  # of the last clouds, along the parameters that bend the ridge
_MOST_MONOMIALS = 16  # for each tight parameter
_MOST_PARAMETERS = 150


def straightened(engine: Engine, frame: Frame, rng: np.random.Generator) -> Frame:
    """`frame`, which is whitened at a mode, with a bend if that makes the density rounder."""
    sd = np.linalg.norm(frame.axes, axis=0)
    root = np.linalg.pinv(frame.axes) * sd[:, None]
    precision = root @ root.T
    tight = _tight_parameters(precision, [])
    if not tight or len(frame) > _MOST_PARAMETERS:
        return frame
    inverse_sd = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)
    scaled = replace(frame, bend=replace(frame.bend, origin=frame.centre, inverse_sd=inverse_sd))
    # Of two parameters that are tied to each other, either may be the smoother function of the other.
    other = _tight_parameters(precision, tight)
    bent = [_traced(engine, scaled, np.array(choice), rng) for choice in [tight, other][: 1 + (other != tight)]]
    return _roundest(engine, [frame, *bent], _stretched(bent, 60, 3.0, 0.9, rng))


def _traced(engine: Engine, frame: Frame, tight: Ints, rng: np.random.Generator) -> Frame:
    root = np.linalg.pinv(frame.axes)
    precision, loose = root @ root.T, np.setdiff1d(np.flatnonzero(frame.bend.inverse_sd), tight)
    across = np.zeros((len(tight), len(frame.centre)))  # unit steps across the ridge
    across[:, tight] = np.linalg.inv(np.linalg.cholesky(precision[np.ix_(tight, tight)]))

    def refitted(bent: Frame, whitened: Floats) -> Frame:
        cloud = bent.raw(whitened)
        crest: Floats = cloud - _offsets(bent, cloud - bent.bend.shift(cloud), precision, across) @ across
        for _ in range(2):
            crest = _to_crest(engine, crest, across)
            if len(crest) < 30 + len(loose):
                return bent
        scores, offsets = bent.bend.scores(crest), _offsets(frame, crest, precision, across)
        factors, weights = zip(*(_sparse_polynomial(scores, loose, target) for target in offsets.T), strict=True)
        coefficients = np.vstack([np.outer(weight, step) for weight, step in zip(weights, across, strict=True)])
        return replace(bent, bend=replace(bent.bend, factors=np.vstack(factors), coefficients=coefficients))

    count, frames = 60 + 3 * len(frame), [frame]
    for radius in _RADII:
        frames.append(refitted(frames[-1], radius * rng.standard_normal((count, len(frame)))))
    frames = [_roundest(engine, frames, rng.standard_normal((40, len(frame))))]
    if len(frames[0].bend.factors):  # a chain sticks where the polynomial leaves the crest, so follow it on
        for reach in _REACHES:
            frames.append(refitted(frames[-1], _stretched(frames, count, reach, 0.3, rng)))
    return _roundest(engine, frames, _stretched(frames, 60, 3.0, 0.9, rng))


def _stretched(frames: list[Frame], count: int, reach: float, radius: float, rng: np.random.Generator) -> Floats:
    """A cloud of whitened points, each moved along one of the parameters that bend these frames."""
    axes, inverse_sd = frames[0].axes, frames[0].bend.inverse_sd
    cloud = radius * rng.standard_normal((count, len(axes)))
    bending = np.intersect1d(np.vstack([frame.bend.factors for frame in frames]), np.flatnonzero(inverse_sd))
    if not len(bending):
        return cloud
    along = (axes * inverse_sd).T[np.resize(bending, count)]  # one standard deviation
    return cloud + rng.uniform(-reach, reach, (count, 1)) * along


def _roundest(engine: Engine, frames: list[Frame], trial: Floats) -> Frame:
    return min(frames, key=lambda frame: _misfit(engine, frame, trial))


def _tight_parameters(precision: Floats, avoided: list[int]) -> list[int]:
    """Take the tightest, integrate it out, and repeat. `precision` is in units of the standard deviations."""
    tight, preference = [], np.where(np.isin(np.arange(len(precision)), avoided), 0.5, 1)
    while precision.diagonal().max() > _TIGHT**2:
        tight.append(k := int((preference * precision.diagonal()).argmax()))
        precision = precision - np.outer(precision[k], precision[k]) / precision[k, k]
    return tight


def _offsets(frame: Frame, raw: Floats, precision: Floats, across: Floats) -> Floats:
    """How many unit steps each point lies from the straight crest of the normal approximation."""
    return (raw - frame.centre) @ precision @ across.T


def _to_crest(engine: Engine, points: Floats, across: Floats) -> Floats:
    """One secant step across the ridge from each point. Points where the density is not concave are dropped."""
    slope = engine.gradients(points)[1] @ across.T
    step = slope + 1e-9  # on the crest, any direction will do
    step /= np.linalg.norm(step, axis=1, keepdims=True)
    rise, later = (slope * step).sum(axis=1), engine.gradients(points + step @ across)[1] @ across.T
    curvature = rise - (later * step).sum(axis=1)
    usable = (curvature > 0.1) & (rise < 15 * curvature) & later.any(axis=1)
    return points[usable] + (rise[usable] / curvature[usable])[:, None] * step[usable] @ across


def _sparse_polynomial(scores: Floats, loose: Ints, target: Floats) -> tuple[Ints, Floats]:
    """Forward selection: each monomial is an earlier one times a score. The linear terms are fitted, and left out."""
    one = scores.shape[1] - 1
    chosen = [(k, *[one] * (DEGREE - 1)) for k in [one, *loose]]
    linear = len(chosen)
    while True:
        columns = scores[:, chosen].prod(axis=-1)
        basis = np.linalg.qr(columns)[0]
        residual = target - basis @ (basis.T @ target)
        grown = sorted({tuple(sorted((*old[:-1], k))) for old in chosen if old[-1] == one for k in loose} - set(chosen))
        if not grown or len(chosen) - linear >= min(_MOST_MONOMIALS, (len(scores) - linear) // 4):
            break
        candidates = scores[:, grown].prod(axis=-1)
        candidates -= basis @ (basis.T @ candidates)
        gains = (candidates.T @ residual) ** 2 / ((candidates**2).sum(axis=0) + 1e-12)
        # A term must stand out from chance among all the candidates, and matter beside the ridge's width.
        chance = 2 * np.log(gains.size) + 4
        if gains.max() < max(chance * residual @ residual / (len(scores) - len(chosen)), 0.002 * len(scores)):
            break
        chosen.append(grown[gains.argmax()])
    return np.array(chosen[linear:], dtype=int).reshape(-1, DEGREE), np.linalg.lstsq(columns, target)[0][linear:]


def _misfit(engine: Engine, frame: Frame, whitened: Floats) -> float:
    """How far the gradients are from a standard normal's, on a log scale."""
    raw = frame.raw(whitened)
    values, slopes = engine.gradients(raw)
    error = ((frame.pull(raw, slopes) + whitened) ** 2).sum(axis=1)
    return float(np.where(np.isfinite(values), np.log(len(frame) + error), 30).mean())
