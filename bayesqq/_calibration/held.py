"""The emulator as a calibration holds it: at one draw of its own parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesqq._calibration.study import Study
from bayesqq._decisions.inputs import Inputs
from bayesqq._model.draws import Draws
from bayesqq._model.problem import Problem
from bayesqq._predict import Emulator, Located, Process, locate
from bayesqq._predict.combined import of_part
from bayesqq._table import Points
from bayesqq._types import Floats, Ints

_PROBES = 512


@dataclass(frozen=True)
class Projection:
    """The emulator at some points. `parts` has each process's places among them, its points, and its E and U."""

    mean: Floats
    white: Floats  # the variance that is finer than the runs can show
    parts: list[tuple[Ints, Located, Floats, Floats]]


class Held:
    """One process for all the responses, or an independent one for each. Their standard scales are the same."""

    def __init__(self, problems: Sequence[Problem], draws: Sequence[Draws]) -> None:
        self.emulators = [Emulator(*each, with_prior=True) for each in zip(problems, draws, strict=True)]
        self.processes: list[Process] = [emulator.process(0) for emulator in self.emulators]

    def located(self, part: int, points: Points) -> tuple[Ints, Located]:
        """A process's own points, with their places. A measurement shares no nugget with a run, however near."""
        emulator, rows = self.emulators[part], np.arange(len(points))
        if len(self.processes) > 1:
            points = of_part(emulator, points[rows := rows[points.z[:, -1] == part]])
        return rows, replace(locate(emulator.problem, points), design_point=np.full(len(rows), -1))

    def project(self, points: Points) -> Projection:
        (mean, white), parts = np.empty((2, len(points))), []
        for k, process in enumerate(self.processes):
            rows, located = self.located(k, points)
            mean[rows], explained, unexplained = process.project(located)
            white[rows] = process.covariance.white(located)
            parts.append((rows, located, explained, unexplained))
        return Projection(mean, white, parts)

    def variance(self, points: Projection) -> Floats:
        """Of its errors."""
        variance = points.white.copy()
        for process, (rows, located, explained, unexplained) in zip(self.processes, points.parts, strict=True):
            variance[rows] += process.covariance.variance(located) + (unexplained**2).sum(0) - (explained**2).sum(0)
        return variance

    def covariance(self, first: Projection, second: Projection) -> Floats:
        """Of its errors, without the white part."""
        covariance = np.zeros((len(first.mean), len(second.mean)))
        for process, a, b in zip(self.processes, first.parts, second.parts, strict=True):
            covariance[np.ix_(a[0], b[0])] = process.covariance.between(a[1], b[1]) - a[2].T @ b[2] + a[3].T @ b[3]
        return covariance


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
