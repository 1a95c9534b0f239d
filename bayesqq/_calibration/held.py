"""The one draw of the emulator's own parameters at which a calibration holds them."""

from dataclasses import replace

import numpy as np

from bayesqq._calibration.study import Study
from bayesqq._decisions.inputs import Inputs
from bayesqq._model.draws import Draws
from bayesqq._predict import Emulator

_PROBES = 512


def held_draw(emulator: Emulator, mode: Draws, study: Study, rng: np.random.Generator) -> Draws:
    """The mode predicts well, but is too sure of itself. So its variances are raised, which moves no mean, until they
    match the posterior's errors about it, at the measured settings and over the priors.
    """
    priors = Inputs(emulator.problem.schema, study.laws)
    probes = priors.put(study.points[rng.integers(len(study.y), size=_PROBES)], priors.cube(_PROBES, rng))
    transform = emulator.problem.transform
    unlimited = replace(transform, lower=transform.lower - np.inf, upper=transform.upper + np.inf)
    problem = emulator.problem.with_transform(unlimited)  # on a limit, there is no variance to compare
    (mean, sd), (own_mean, own_sd) = (
        Emulator(problem, draws, with_prior=True).moments(probes) for draws in (emulator.draws[emulator.used], mode)
    )
    return mode.inflated(max(float(np.mean((sd**2 + (mean - own_mean) ** 2) / own_sd**2)), 1))
