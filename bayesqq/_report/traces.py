"""What the profiler predicts: each output at one setting, and along each column with the others held there."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesqq._analysis.analysis import Analysis
from bayesqq._predict import Emulator
from bayesqq._predict.tables import summaries
from bayesqq._report.controls import Controls
from bayesqq._table import Points, for_response
from bayesqq._types import Floats

_DRAWS = 4  # for rough curves
_GRID, _COARSE_GRID, _MANY_INPUTS = 41, 15, 8


@dataclass(frozen=True)
class Output:
    """A response, or the chance of success."""

    name: str
    emulator: Emulator
    response: int

    @staticmethod
    def all_of(analysis: Analysis) -> Iterator["Output"]:
        for k, name in enumerate(analysis.problem.schema.responses):
            yield Output(name, analysis.emulator, k)
        if success := analysis.success:
            yield Output("chance of success", success.emulator, 0)

    @cached_property
    def seen(self) -> tuple[float, float]:
        """The range of its runs."""
        runs = self.emulator.problem.runs
        values = runs.y[runs.response == self.response]
        return float(values.min()), float(values.max())

    def predict(self, points: Points, level: float, is_rough: bool = False) -> pd.DataFrame:
        schema, emulator = self.emulator.problem.schema, self._few if is_rough else self.emulator
        own = for_response(schema, Points(points.x, points.z[:, : len(schema.factors)]), self.response)
        return summaries(emulator.mixtures(own), pd.RangeIndex(len(own)), level)

    @cached_property
    def _few(self) -> Emulator:
        return self.emulator.for_search(_DRAWS)


@dataclass(frozen=True)
class Traces:
    """The settings along every column, one after another. `is_kept` flags those that can be run."""

    column: np.ndarray
    settings: Floats
    is_kept: np.ndarray

    @classmethod
    def through(cls, controls: Controls, setting: Floats, moved: Sequence[int]) -> "Traces":
        """Each curve has the settings that its own control would give, and passes through this one."""
        space, idle, lines = controls.space, controls.idle(setting), []
        unit = np.linspace(0, 1, _COARSE_GRID if len(space.axes) > _MANY_INPUTS else _GRID)
        for k, name in enumerate(space.schema.names):
            grid = np.array(list(controls.levels(k)) or np.union1d(space.values(k, unit), setting[[k]]))
            line = np.tile(setting, (len(grid) * (name not in idle), 1))
            line[:, k] = grid[: len(line)]
            lines.append(controls.balanced(line, [k, *moved]) if len(line) and space.together[k].sum() > 1 else line)
        column, settings = np.repeat(range(len(lines)), list(map(len, lines))), np.vstack(lines)
        return cls(column, settings, controls.keep_rules(settings) & controls.are_defined(settings))

    @cached_property
    def values(self) -> Floats:
        """Of the column that varies."""
        return self.settings[np.arange(len(self.column)), self.column]

    def heights(self, controls: Controls, output: Output, level: float, is_rough: bool) -> Floats:
        """The mean and the interval's ends, as (setting, 3). They are NaN where it cannot be run."""
        heights = np.full((len(self.column), 3), np.nan)
        table = output.predict(controls.points(self.settings[self.is_kept]), level, is_rough)
        heights[self.is_kept] = table[["mean", "lower", "upper"]]
        return heights
