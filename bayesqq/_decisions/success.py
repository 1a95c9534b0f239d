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
    def share(self) -> float:
        return float(self._runs.y.mean())

    @property
    def failures(self) -> Points:
        """The settings that have failed every time."""
        repeats = self._runs.repeats
        return repeats.points[repeats.total(self._runs.y) == 0]

    def chance(self, points: Points, draws: int | None = None) -> Floats:
        """That a run does not fail, from all the draws or from so many."""
        emulator = self.emulator.for_search(draws) if draws else self.emulator
        settings = Points(points.x, points.z[:, : len(self._runs.schema.factors)])
        return np.concatenate([mixture.mean for _, mixture in emulator.mixtures(settings)])

    def with_levels(self, more: Mapping[str, Sequence[Any]]) -> "Success":
        return replace(self, emulator=self.emulator.with_levels(more))

    @property
    def _runs(self) -> Runs:
        return self.emulator.problem.runs
