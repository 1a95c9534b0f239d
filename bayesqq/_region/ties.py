"""Rules, set against the inputs' ranges. Each equality is solved for one input, and the others are free."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import qr

from bayesqq._region.axes import Axis
from bayesqq._region.rules import Rule
from bayesqq._types import Floats, Ints

_PROBES = 64


@dataclass(frozen=True)
class Ties:
    """Values are as (setting, input), with NaN where an input does not apply. No `pinned` input is solved for."""

    rules: list[Rule]
    axes: list[Axis]
    pinned: tuple[int, ...] = ()
    _solvers: dict[bytes, tuple[Ints, Floats]] = field(default_factory=dict, init=False)

    @cached_property
    def inputs(self) -> list[int]:
        """Those that some rule names."""
        return sorted({k for rule in self.rules for k in rule.inputs})

    @property
    def solved_for(self) -> list[int]:
        """Where every input applies."""
        return self._solver(np.zeros((1, len(self.axes))))[0].tolist() if self._equalities else []

    def solved(self, values: Floats) -> Floats:
        """With the equalities met, as nearly as the inputs that are solved for allow."""
        if not self._equalities:
            return values
        values, idle = values.copy(), np.isnan(values[:, self.inputs])
        pattern = np.zeros(len(values), dtype=int)
        for column in idle.T[idle.any(axis=0)]:
            pattern = pd.factorize(2 * pattern + column)[0]
        for rows in (np.flatnonzero(pattern == each) for each in np.unique(pattern)):
            solved, inverse = self._solver(values[rows[:1]])
            gaps = np.nan_to_num([rule.gap(values[rows]) for rule in self._equalities])
            for k, move in zip(solved, inverse @ gaps, strict=True):
                values[rows, k] = self.axes[k].nearest(values[rows, k] - move)
        return values

    def excess(self, values: Floats) -> Floats:
        """By how much each setting breaks the rules."""
        each = (rule.excess(values, size) for rule, size in zip(self.rules, self.sizes, strict=True))
        return sum(each, np.zeros(len(values)))

    def _solver(self, setting: Floats) -> tuple[Ints, Floats]:
        """For settings whose gaps are this row's: the inputs that are solved for, and their moves for each gap.

        The widest are taken, or else those with the most steps.
        """
        if (key := np.isnan(setting).tobytes()) not in self._solvers:
            slopes = np.zeros((len(self._equalities), len(self.axes)))
            for row, rule in zip(slopes, self._equalities, strict=True):
                row[rule.inputs] = rule.slopes(setting)
            reach = slopes * [(axis.upper - axis.lower) * (k not in self.pinned) for k, axis in enumerate(self.axes)]
            reach /= np.linalg.norm(reach, axis=1, keepdims=True) + 1e-300
            for k in (k for k, axis in enumerate(self.axes) if axis.has_steps):
                reach[:, k] *= 1e-9 * min(self.axes[k].count, 1e3) / (np.linalg.norm(reach[:, k]) + 1e-300)
            triangle, order = qr(reach, mode="r", pivoting=True)
            solved = order[: (np.abs(triangle.diagonal()) > 1e-13).sum()]
            self._solvers[key] = solved, np.linalg.pinv(slopes[:, solved])
        return self._solvers[key]

    @cached_property
    def _equalities(self) -> list[Rule]:
        return [rule for rule in self.rules if rule.is_equality]

    @cached_property
    def sizes(self) -> list[float]:
        unit = np.random.default_rng(0).random((len(self.axes), _PROBES))
        values = np.transpose([axis.values(places) for axis, places in zip(self.axes, unit, strict=True)])
        return [rule.size(values.astype(float)) for rule in self.rules]
