"""Settings to choose among: some rows of a table, with their points."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesqq._decisions.space import Space
from bayesqq._table import Points
from bayesqq._types import Floats, Ints


@dataclass(frozen=True)
class Settings:
    source: pd.DataFrame
    rows: Ints
    points: Points

    @classmethod
    def at(cls, space: Space, unit: Floats) -> "Settings":
        """Those that keep the rules, among some points of the cube."""
        unit = space.distinct(unit[space.excess(unit) == 0])
        return cls(space.table(unit), np.arange(len(unit)), space.points(unit))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, some: Any) -> "Settings":
        return Settings(self.source, self.rows[some], self.points[some])

    @property
    def table(self) -> pd.DataFrame:
        return self.source.iloc[self.rows]

    def leading(self, cost: Callable[[Points], Floats], most: int) -> "Settings":
        """If there are more than `most`, those that cost least."""
        return self[np.argsort(cost(self.points), kind="stable")[:most]] if len(self) > most else self
