"""The factors that turn parameters on the standard scale into the user's units."""

import numpy as np

from bayesqq._design import Design
from bayesqq._design.trend import constant_coefficients
from bayesqq._errors import InputError
from bayesqq._types import Floats


def input_ranges(design: Design) -> Floats:
    return np.array([column.upper - column.lower for column in design.schema.inputs])


def response_scales(design: Design) -> Floats:
    """The unit of the response at each point. Under `normalize`, parameters stay on the normalised scale."""
    return np.ones(len(design.y)) if design.scaling.normalized else design.scaling.at(design.points)[1]


def common_scale(design: Design, option: str) -> float:
    """The one unit of the response, for an option that is given in it."""
    scales = response_scales(design)
    if np.ptp(scales):
        raise InputError(f"{option} is in the response's units, so it needs a single response. Leave it out.")
    return float(scales[0])


def beta_units(design: Design) -> tuple[Floats, Floats]:
    """The shift and scale of each coefficient: the user's is shift + scale * the standard one."""
    point = np.abs(design.regressors).argmax(axis=0)  # one where the term applies
    constant = constant_coefficients(design.regressors)
    scale = response_scales(design)[point]
    if constant is None or design.scaling.normalized:
        return np.zeros(len(point)), scale
    return constant * design.scaling.at(design.points)[0][point], scale
