"""What a batch of runs should improve. Each aim turns the responses into one cost."""

from dataclasses import dataclass

import numpy as np

from bayesqq._decisions.goal import Goal, response_spreads
from bayesqq._predict import Emulator
from bayesqq._table import Points, for_response
from bayesqq._types import Floats

_OPTIMISM = 2.0  # standard deviations
_SCREENING_DIRECTIONS, _DIRECTIONS = 32, 4  # in all, and for each path
_MARGIN = 0.1  # standard deviations beyond the worst run, from where a hypervolume is measured


@dataclass(frozen=True)
class Aim:
    """The best of one response. `goals` has one for each response that is sought."""

    goals: dict[int, Goal]

    def hopes(self, emulator: Emulator, points: Points, optimism: float = _OPTIMISM) -> Floats:
        """A number for each point, which is least where it may be best."""
        return self._bounds(emulator, points, optimism)[0]

    def costs(self, emulator: Emulator, paths: dict[int, Floats], rng: np.random.Generator) -> Floats:
        """As (sample, point), from each response's joint paths. They are in units of a typical difference."""
        ((k, goal),) = self.goals.items()
        return np.asarray(goal.cost(paths[k]) / response_spreads(emulator.problem)[k])

    def _bounds(self, emulator: Emulator, points: Points, optimism: float) -> Floats:
        """The least cost of each goal within an interval, as (goal, point)."""
        bounds = np.empty((len(self.goals), len(points)))
        for bound, (k, goal) in zip(bounds, self.goals.items(), strict=True):
            for rows, mixture in emulator.mixtures(for_response(emulator.problem.schema, points, k)):
                low, high = (mixture.at_scores(score).mean(axis=1) for score in (-optimism, optimism))
                bound[rows] = goal.cost((low + high) / 2) - (high - low) / 2
        return bounds


class TradeOff(Aim):
    """The hypervolume that the runs dominate.

    That volume is the mean, over directions, of the distance that the front reaches, to the power of the number of
    responses (Zhang and Golovin 2020). So its expected gain is an expected improvement, in a random direction.
    """

    def hopes(self, emulator: Emulator, points: Points, optimism: float = _OPTIMISM) -> Floats:
        """How far each falls behind the best, in the direction that suits it most."""
        gains, behind = self._gains(emulator, self._bounds(emulator, points, optimism)), np.full(len(points), np.inf)
        for direction in _directions(_SCREENING_DIRECTIONS, len(gains), np.random.default_rng(0)):
            reach = (gains / direction[:, None]).min(axis=0)
            behind = np.minimum(behind, (reach.max(initial=-np.inf) - reach) * direction.max())
        return behind

    def costs(self, emulator: Emulator, paths: dict[int, Floats], rng: np.random.Generator) -> Floats:
        gains = self._gains(emulator, np.array([goal.cost(paths[k]) for k, goal in self.goals.items()])).clip(0)
        count, samples = gains.shape[:2]
        directions = _directions(_DIRECTIONS * samples, count, rng).T.reshape(count, _DIRECTIONS, samples, 1)
        return np.vstack([-((gains / directions[:, k]).min(axis=0) ** count) for k in range(_DIRECTIONS)])

    def _gains(self, emulator: Emulator, costs: Floats) -> Floats:
        """Over the worst run, in standard deviations. The goals are on the first axis."""
        runs, spreads = emulator.problem.runs, response_spreads(emulator.problem)
        worst = [goal.cost(runs.y[runs.response == k]).max() for k, goal in self.goals.items()]
        return np.array(
            [(w - each) / spreads[k] + _MARGIN for k, w, each in zip(self.goals, worst, costs, strict=True)]
        )


def _directions(count: int, size: int, rng: np.random.Generator) -> Floats:
    """Uniform on the positive part of a sphere."""
    normal = np.abs(rng.standard_normal((count, size))) + 1e-12
    return np.asarray(normal / np.linalg.norm(normal, axis=1, keepdims=True))
