"""The values that an input may take, as the image of a unit interval."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayesqq._errors import InputError
from bayesqq._region.breaches import nearest
from bayesqq._table import Input
from bayesqq._types import Floats

_STRIDES = np.array([-8, -4, -2, -1, 1, 2, 4, 8])


@dataclass(frozen=True)
class Axis:
    """Any value from `lower` to `upper`, in the user's units."""

    column: Input
    lower: float
    upper: float

    has_steps: ClassVar[bool] = False

    @property
    def count(self) -> float:
        return 1 if self.lower == self.upper else math.inf

    def values(self, unit: Floats) -> np.ndarray:
        return np.clip(self._stretch(0).from_unit(unit), self.lower, self.upper)

    def places(self, values: Floats) -> Floats:
        """The inverse of `values`, at the nearest that it takes."""
        return 0 * values if self.count == 1 else self._stretch(0).to_unit(self.nearest(values)).clip(0, 1)

    def nearest(self, values: Floats) -> Floats:
        return np.clip(values, self.lower, self.upper)

    def every(self) -> Floats:
        """A place for each value, if they are finitely many."""
        return (np.arange(self.count) + 0.5) / self.count

    def beside(self, value: float) -> Floats:
        """Some values that are a few steps away."""
        return np.zeros(0)

    def typed(self, values: Floats) -> np.ndarray:
        return values

    def _stretch(self, further: float) -> Input:
        return replace(self.column, lower=float(self.lower), upper=float(self.upper + further))


class Whole(Axis):
    """Whole numbers. Each has the stretch up to the next."""

    has_steps = True

    @property
    def count(self) -> float:
        return self.upper - self.lower + 1

    def values(self, unit: Floats) -> np.ndarray:
        return self.typed(np.floor(np.clip(self._stretch(1).from_unit(unit), self.lower, self.upper)))

    def places(self, values: Floats) -> Floats:
        return self._stretch(1).to_unit(self.nearest(values) + 0.5)

    def nearest(self, values: Floats) -> Floats:
        return np.clip(np.round(values), self.lower, self.upper)

    def every(self) -> Floats:
        return self.places(self.lower + np.arange(self.count))

    def beside(self, value: float) -> Floats:
        return self.nearest(value + _STRIDES)

    def typed(self, values: Floats) -> np.ndarray:
        return values.astype(np.int64)


@dataclass(frozen=True)
class Listed(Axis):
    """Some given values, with an equal share each."""

    steps: Any  # sorted, in an array

    has_steps = True

    @property
    def count(self) -> float:
        return len(self.steps)

    def values(self, unit: Floats) -> np.ndarray:
        return self.typed(pick(self.steps, unit))

    def places(self, values: Floats) -> Floats:
        return (np.searchsorted(self.steps, self.nearest(values)) + 0.5) / self.count

    def nearest(self, values: Floats) -> Floats:
        return nearest(self.steps, values)

    def beside(self, value: float) -> Floats:
        return pick(self.steps, (self.places(np.array(value)) + _STRIDES / self.count).clip(0))

    def typed(self, values: Floats) -> np.ndarray:
        return values.astype(np.int64) if self.column.integer and not (self.steps % 1).any() else values


def axis_of(column: Input, lower: float, upper: float, is_whole: bool, steps: Sequence[float] | None) -> Axis:
    if steps is not None:
        if not (inside := [value for value in steps if lower <= value <= upper]):
            raise InputError(f"None of the `values` of {column.name!r} lies from {lower:g} to {upper:g}. Widen that.")
        return Listed(column, inside[0], inside[-1], np.array(inside))
    if is_whole and math.ceil(lower) > math.floor(upper):
        raise InputError(f"{column.name!r} is an integer input, and its range holds no whole number. Use integer=[].")
    return Whole(column, math.ceil(lower), math.floor(upper)) if is_whole else Axis(column, lower, upper)


def pick(options: np.ndarray, unit: Floats) -> np.ndarray:
    return options[np.minimum((unit * len(options)).astype(int), len(options) - 1)]
