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
_RADII = (0.25, 0.6, 1.0, 1.5)  # of the clouds, in standard deviations
_MOST_MONOMIALS = 40
_MOST_PARAMETERS = 150


def straightened(engine: Engine, frame: Frame, rng: np.random.Generator) -> Frame:
    """`frame`, which is whitened at a mode, with a bend if that makes the density rounder."""
    sd = np.linalg.norm(frame.axes, axis=0)
    inverse_sd = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)
    root = np.linalg.pinv(frame.axes)
    precision = root @ root.T
    tight = _tight_parameters(precision * np.outer(sd, sd))
    if not len(tight) or len(frame) > _MOST_PARAMETERS:
        return frame
    loose = np.setdiff1d(np.flatnonzero(sd), tight)
    across = np.zeros((len(tight), len(sd)))  # unit steps across the ridge
    across[:, tight] = np.linalg.inv(np.linalg.cholesky(precision[np.ix_(tight, tight)]))
    best = bent = replace(frame, bend=replace(frame.bend, origin=frame.centre, inverse_sd=inverse_sd))
    trial = rng.standard_normal((40, len(frame)))
    least = _misfit(engine, frame, trial)
    for radius in _RADII:
        cloud = bent.raw(radius * rng.standard_normal((60 + 4 * len(frame), len(frame))))
        crest = _to_crest(
            engine, cloud - _offsets(bent, cloud - bent.bend.shift(cloud), precision, across) @ across, across
        )
        if len(crest) < 30 + len(loose):
            break
        factors, coefficients = _sparse_polynomial(
            bent.bend.scores(crest), loose, _offsets(frame, crest, precision, across)
        )
        bent = replace(bent, bend=replace(bent.bend, factors=factors, coefficients=coefficients @ across))
        if (misfit := _misfit(engine, bent, trial)) < least:
            best, least = bent, misfit
    return best


def _tight_parameters(precision: Floats) -> Ints:
    """Take the tightest, integrate it out, and repeat. `precision` is in units of the standard deviations."""
    tight = []
    while precision.diagonal().max() > _TIGHT**2:
        tight.append(k := precision.diagonal().argmax())
        precision = precision - np.outer(precision[k], precision[k]) / precision[k, k]
    return np.array(tight, dtype=int)


def _offsets(frame: Frame, raw: Floats, precision: Floats, across: Floats) -> Floats:
    """How many unit steps each point lies from the straight crest of the normal approximation."""
    return (raw - frame.centre) @ precision @ across.T


def _to_crest(engine: Engine, points: Floats, across: Floats) -> Floats:
    """One secant step across the ridge from each point. Points where the density is not concave are dropped."""
    slope = engine.gradients(points)[1] @ across.T
    step = slope / np.maximum(np.linalg.norm(slope, axis=1, keepdims=True), 1e-9)
    rise, later = (slope * step).sum(axis=1), engine.gradients(points + step @ across)[1] @ across.T
    curvature = rise - (later * step).sum(axis=1)
    usable = (curvature > 0.1) & (rise < 15 * curvature) & later.any(axis=1)
    return points[usable] + (rise[usable] / curvature[usable])[:, None] * step[usable] @ across


def _sparse_polynomial(scores: Floats, loose: Ints, targets: Floats) -> tuple[Ints, Floats]:
    """Forward selection: each monomial is an earlier one times a score. The linear terms are fitted, and left out."""
    one = scores.shape[1] - 1
    chosen = [(k, *[one] * (DEGREE - 1)) for k in [one, *loose]]
    linear = len(chosen)
    while True:
        columns = scores[:, chosen].prod(axis=-1)
        basis = np.linalg.qr(columns)[0]
        residual = targets - basis @ (basis.T @ targets)
        grown = sorted({tuple(sorted((*old[:-1], k))) for old in chosen if old[-1] == one for k in loose} - set(chosen))
        if not grown or len(chosen) - linear >= min(_MOST_MONOMIALS, (len(scores) - linear) // 4):
            break
        candidates = scores[:, grown].prod(axis=-1)
        candidates -= basis @ (basis.T @ candidates)
        gains = (candidates.T @ residual) ** 2 / ((candidates**2).sum(axis=0)[:, None] + 1e-12)
        # A term must stand out from chance among all the candidates, and matter beside the ridge's width.
        chance = 2 * np.log(gains.size) + 4
        gains *= gains > np.maximum(
            chance * (residual**2).sum(axis=0) / (len(scores) - len(chosen)), 0.002 * len(scores)
        )
        if not gains.any():
            break
        chosen.append(grown[gains.sum(axis=1).argmax()])
    return np.array(chosen[linear:], dtype=int).reshape(-1, DEGREE), np.linalg.lstsq(columns, targets)[0][linear:]


def _misfit(engine: Engine, frame: Frame, whitened: Floats) -> float:
    """How far the gradients are from a standard normal's, on a log scale."""
    raw = frame.raw(whitened)
    values, slopes = engine.gradients(raw)
    error = ((frame.pull(raw, slopes) + whitened) ** 2).sum(axis=1)
    return float(np.where(np.isfinite(values), np.log(len(frame) + error), 30).mean())
