"""The space over which effects and Sobol indices average: the region, or the settings as they occur in use."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesqq._decisions.inputs import Inputs, Samples
from bayesqq._decisions.space import GRID, Space
from bayesqq._errors import InputError
from bayesqq._model.problem import Problem
from bayesqq._table import Points
from bayesqq._types import Floats


@dataclass(frozen=True)
class InUse(Space):
    """A point of the cube holds each column's quantile. The user's distributions take the place of the rules."""

    inputs: Inputs = field(kw_only=True)

    def values(self, axis: int, unit: Floats) -> np.ndarray:
        if axis not in self.inputs.laws:  # it never applies
            return super().values(axis, unit)
        return self.inputs.laws[axis].at(unit).astype(float if axis < len(self.axes) else int)

    def points(self, unit: Floats, response: int | None = None) -> Points:
        return self.inputs.put(super().points(unit, response), unit, self.pinned)

    def grid(self, axis: int, sample: Floats | None) -> tuple[Floats, Floats]:
        return self.inputs.laws[axis].grid(GRID if axis < len(self.axes) else len(self.levels[axis - len(self.axes)]))

    def where_applying(self, name: str) -> Space:
        levels = super().where_applying(name).levels
        return replace(self, levels=levels, inputs=self.inputs.among(levels))

    @property
    def varying(self) -> list[str]:
        return [
            name
            for axis, name in zip(self.inputs.laws, self.inputs.names, strict=True)
            if len(self.grid(axis, None)[0]) > 1
        ]


def averaged_space(problem: Problem, response: str | None, given: Any, *, is_for_sobol: bool = False) -> Space:
    """`given` is a user's `inputs`, or None."""
    if given is None:
        return Space.of(problem, response)
    inputs, factors = Inputs.read(problem, given, is_whole=True), problem.schema.own_factors
    if is_for_sobol and isinstance(inputs, Samples):
        raise InputError(
            "Sobol indices split the variance among independent inputs. The columns of a table of samples may depend "
            "on each other, and then no share belongs to one alone. If they are independent, give each a distribution, "
            "such as scipy.stats.rv_histogram. Otherwise use effects(inputs=...)."
        )
    within = {
        each.name: list(each.decode(inputs.codes(j))) for j, each in enumerate(factors) if each.name in inputs.names
    }
    inputs.warn_of_reach()
    space = Space.of(problem, response, within, option="inputs")
    space = InUse(**vars(replace(space, rules=[])), inputs=inputs)
    if not space.varying:
        raise InputError("Every column in `inputs` is fixed, so nothing has an effect. Let one vary, or use predict().")
    return space
