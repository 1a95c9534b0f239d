"""Where runs fail."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesqq._predict import Emulator
from bayesqq._table import Points, Runs
from bayesqq._types import Floats


@dataclass(frozen=True)
class Success:
    """`emulator` is that of whether each of the table's rows gave a response."""

    emulator: Emulator

    @property
    def failures(self) -> Points:
        """The settings that have failed every time."""
        repeats = self._runs.repeats
        return repeats.points[repeats.total(self._runs.y) == 0]

    def chance(self, points: Points) -> Floats:
        """That a run does not fail."""
        return np.concatenate([mixture.mean for _, mixture in self.emulator.mixtures(self._settings(points))])

    def shortfall(self, points: Points, probability: float, draws: int) -> Floats:
        """Of each setting's chance from a `probability`, by so many draws. At 0.5 it need only be the runs' own share.

        A calibrated chance stays near that share until the failures prove a pattern. A wasted run costs more than a
        setting that is passed over, so one also falls short where the regression itself expects a failure.
        """
        usual = min(0.5, float(self._runs.y.mean()))
        needed, shortfall = usual if probability == 0.5 else probability, np.empty(len(points))
        for rows, mixture in self.emulator.for_search(draws).mixtures(self._settings(points)):
            regressed = mixture.means.mean(axis=1)
            shortfall[rows] = np.maximum(needed - mixture.mean, min(needed, usual) - regressed).clip(0)
        return shortfall

    def with_levels(self, more: Mapping[str, Sequence[Any]]) -> "Success":
        return replace(self, emulator=self.emulator.with_levels(more))

    def _settings(self, points: Points) -> Points:
        return Points(points.x, points.z[:, : len(self._runs.schema.factors)])

    @property
    def _runs(self) -> Runs:
        return self.emulator.problem.runs
