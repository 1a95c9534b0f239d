"""A few weighted draws that predict as many do. They are chosen once for a fit, whatever is asked of it."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from bayesqq._model.draws import Draws
from bayesqq._model.problem import Problem
from bayesqq._predict.located import Located
from bayesqq._predict.mixture import Mixture
from bayesqq._predict.process import Process
from bayesqq._types import Floats, Ints

MOST_DRAWS = 100
_TOLERANCE = 0.2  # of the Monte Carlo error that all the draws have
_PILOT_POINTS = 240
_TAILS = {0.001: 100, 0.025: 10, 0.975: 10, 0.999: 100}  # with what makes each about a shift in standard deviations


def condensed(problem: Problem, data: Located, draws: Draws, processes: Iterable[Process]) -> tuple[Ints, Floats]:
    """The draws, and their weights, that best match the moments and the tails at some trial points."""
    pilot = _pilot(problem, data, draws, processes)
    (means, variances), sd = pilot.moments, np.maximum(pilot.sd[:, None], 1e-150)
    offsets = (means - pilot.mean[:, None]) / sd
    tails = [factor * pilot.cdfs(pilot.quantile(probability)) for probability, factor in _TAILS.items()]
    features = np.vstack([offsets, (offsets**2 + variances / sd**2 - 1) / 2, *tails])
    features -= features.mean(axis=1, keepdims=True)
    error = np.linalg.norm(features) / features.shape[1]
    # The last row makes the weights sum to one.
    features = np.vstack([features, np.full(features.shape[1], 100 * error + 1e-12)])
    wanted, chosen, weights = features.mean(axis=1), np.zeros(0, dtype=int), np.zeros(0)
    while len(chosen) < MOST_DRAWS:
        residual = wanted - features[:, chosen] @ weights
        if len(chosen) and np.linalg.norm(residual) <= _TOLERANCE * error:
            break
        gains = residual @ features / np.linalg.norm(features, axis=0)
        gains[chosen] = -np.inf
        chosen = np.append(chosen, gains.argmax())
        weights = nnls(features[:, chosen], wanted)[0]
    return chosen[weights > 0], weights[weights > 0] / weights.sum()


def _pilot(problem: Problem, data: Located, draws: Draws, processes: Iterable[Process]) -> Mixture:
    """At random settings, out to a little past the bounds, with the noise of a run at every other one."""
    rng = np.random.default_rng(0)
    like = rng.integers(len(data), size=_PILOT_POINTS)
    x = rng.uniform(-0.1, 1.1, (_PILOT_POINTS, data.x.shape[1]))
    points = replace(data[like], x=x, design_point=np.full(_PILOT_POINTS, -1))
    points = replace(points, rows=tuple(map(rng.permutation, points.rows)))
    means, variances = np.transpose([process.moments(points) for process in processes], (1, 2, 0))
    variances += problem.point_variances(draws)[:, like].T * (np.arange(_PILOT_POINTS) % 2)[:, None]
    mixture = Mixture(points.centre[:, None] + points.scale[:, None] * means, points.scale[:, None] ** 2 * variances)
    return mixture.through(problem.transform.at(points.cell, draws["transform"]))
