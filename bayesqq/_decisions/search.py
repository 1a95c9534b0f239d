"""Where the next runs may come from: anywhere in a space, or a user's candidates."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesqq._decisions.aims import Aim
from bayesqq._decisions.goal import Goal
from bayesqq._decisions.optimum import best_setting
from bayesqq._decisions.settings import Settings
from bayesqq._decisions.space import Space
from bayesqq._errors import InputError
from bayesqq._predict import Emulator
from bayesqq._table import Points

APART = 0.05  # of some input's range, within which two settings at the same levels are as good as one
SCREENED = 8192  # settings, from which a few are chosen
_NEARBY, _CENTRES = 128, 64
_SCREENING_DRAWS, _ROUGHLY_SCREENED = 4, 30_000  # more settings than this are first screened by one draw


@dataclass(frozen=True)
class Search:
    """Anywhere in a space. `pending` are the runs that are under way."""

    emulator: Emulator
    space: Space
    goal: Goal
    pending: Points
    rng: np.random.Generator

    shunned: ClassVar[float] = APART  # about a setting that gave nothing
    breadth: ClassVar[int] = 512  # the promising settings that are compared, of which many are near each other

    @property
    def may_repeat(self) -> bool:
        """Whether a setting may be run again, to make the emulator more accurate."""
        return not self.emulator.problem.noise.is_exact

    def spread(self, most: int, least: int, *, are_new: bool) -> Settings:
        """Settings from all over, in random order."""
        found = self._open(self._everywhere(most), least, are_new)
        return found[: most if self.goal.is_plain else _ROUGHLY_SCREENED]  # many may prove infeasible

    def near(self, points: Points, least: int) -> Settings:
        """New settings: the nearest to these points, and others from all over."""
        unit = np.vstack([self.space.cube(points), self.space.sample(_NEARBY * 4, self.rng)])
        return self._open(Settings.at(self.space, unit), least, True)

    def promising(self, aim: Aim, most: int, least: int) -> Settings:
        """New and feasible settings, the most hopeful first."""
        few, rough = self.emulator.for_search(_SCREENING_DRAWS), self.emulator.for_search(1)
        found = self._open(self._around_the_best(aim), least, True)
        found = found.leading(
            lambda points: aim.hopes(rough, points) + 1e9 * self.goal.excess(rough, self.space, points),
            _ROUGHLY_SCREENED,
        )
        found = found[self.goal.feasible(self.emulator.for_search(4 * _SCREENING_DRAWS), self.space, found.points, 1)]
        return found[np.argsort(aim.hopes(few, found.points), kind="stable")[:most]]

    def _everywhere(self, count: int) -> Settings:
        every = self.space.every_setting(count)
        return Settings.at(
            self.space, self.space.sample(count, self.rng) if every is None else self.rng.permutation(every)
        )

    def _around_the_best(self, aim: Aim) -> Settings:
        """With settings about each goal's optimum, and for a trade-off about the most hopeful."""
        space, few = self.space, self.emulator.for_search(16)
        if (every := space.every_setting(SCREENED)) is not None:
            return Settings.at(space, every)
        centres = np.array([best_setting(few, space.about(k), goal, self.rng)[0] for k, goal in aim.goals.items()])
        unit, steps = space.sample(SCREENED, self.rng), np.geomspace(1e-3, 0.3, _NEARBY)
        parents = np.repeat(centres, _NEARBY, axis=0)
        if len(centres) > 1:
            hopes = aim.hopes(few.for_search(_SCREENING_DRAWS), space.points(unit))
            parents = np.vstack([parents, np.tile(unit[np.argsort(hopes)[:_CENTRES]], (16, 1))])
        nearby = parents + np.resize(steps, len(parents))[:, None] * self.rng.standard_normal(parents.shape)
        return Settings.at(space, np.vstack([centres, nearby.clip(0, 1), unit]))

    def _open(self, settings: Settings, least: int, are_new: bool) -> Settings:
        """Without those that gave nothing, and if `are_new` without those that were run or are under way.

        Noisy runs are repeated where too few others are left.
        """
        problem, space = self.emulator.problem, self.space
        settings = settings[~space.are_among(settings.points, problem.runs.fruitless, self.shunned)]
        runs = problem.points[space.schema.response_of(problem.points) == space.response]
        new = settings[~space.are_among(settings.points, Points.join(runs, self.pending))]
        if self.may_repeat and len(settings) and (not are_new or len(new) < least):
            return settings
        if len(new) < least:
            raise InputError(f"Only {len(new)} settings have not been run, so n={least} is too many. Ask for fewer.")
        return new


@dataclass(frozen=True)
class AmongCandidates(Search):
    """None is chosen twice, and none that has been tried."""

    candidates: Settings

    shunned, breadth = 0, 256

    @property
    def may_repeat(self) -> bool:
        return False

    def near(self, points: Points, least: int) -> Settings:
        return self._open(self.candidates, least, True)

    def _everywhere(self, count: int) -> Settings:
        return self.candidates[self.rng.permutation(len(self.candidates))]

    def _around_the_best(self, aim: Aim) -> Settings:
        return self._everywhere(len(self.candidates))
