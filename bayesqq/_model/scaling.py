"""The response is fitted on a standard scale, so that its units do not matter.

Each response has its own centre and scale. With `normalize`, so has each level combination (Huang 2016, 2.2).
"""

from dataclasses import dataclass

import numpy as np

from bayesqq._errors import InputError
from bayesqq._plain import Plain
from bayesqq._table import Cells, Points, Schema, response_columns
from bayesqq._types import Floats


@dataclass(frozen=True)
class Scaling(Plain):
    cells: Cells
    centre: Floats
    scale: Floats
    normalized: bool

    def at(self, points: Points) -> tuple[Floats, Floats]:
        """The centre and scale of the response at each point."""
        cell = self.cells.require(points, "With normalize=True it has no scale. Use normalize=False.")
        return self.centre[cell], self.scale[cell]

    def units(self, points: Points) -> Floats:
        """The unit of the parameters at each point. Under `normalize`, they stay on the normalised scale."""
        return np.ones(len(points)) if self.normalized else self.at(points)[1]


def check_varies(schema: Schema, points: Points, y: Floats) -> None:
    response = schema.response_of(points)
    for k, name in enumerate(schema.responses):
        values = y[response == k]
        if len(values) and _is_constant(values):
            raise InputError(
                f"The response {name!r} is {values[0]:g} at every point, so there is nothing to emulate. "
                "Check that it is the right column, or add runs where it varies."
            )


def fit_scaling(schema: Schema, points: Points, y: Floats, *, normalize: bool, centred: bool) -> Scaling:
    """`centred` says that the trend holds a constant, so that a shift of the response changes nothing."""
    responses = Cells.observed(schema, response_columns(schema), points)
    response = responses.find(points)
    cells = Cells.observed(schema, range(len(schema.factors)), points) if normalize else responses
    cell = cells.find(points)
    centre, scale = np.zeros(len(cells)), np.zeros(len(cells))
    for k, codes in enumerate(cells.codes):
        values = y[cell == k]
        if len(values) < 2:
            raise InputError(
                f"{cells.describe(codes)} has one point, and its scale needs two. Add runs, or use normalize=False."
            )
        centre[k] = values.mean() if centred or normalize else 0
        whole_response = y[response == response[cell == k][0]]
        scale[k] = (whole_response if _is_constant(values) else values).std(ddof=1)
    return Scaling(cells, centre, scale, normalize)


def _is_constant(values: Floats) -> bool:
    return bool(np.ptp(values) <= 1e-15 * np.abs(values).max())
