"""The example of Qian, Wu and Wu (2008), Technometrics 50(3), section 6."""

import numpy as np

from bayesqq._types import Floats
from bayesqq.examples._example import Example, Problem
from bayesqq.examples._tables import curves

# Table 1, a row for each level.
_X = [[0.1232, 0.2969, 0.4999, 0.6179, 0.7614, 0.9950], [0.1136, 0.3270, 0.3433, 0.6119, 0.7778, 0.9431]]


def _growing_cosines(x: Floats, z: Floats) -> Floats:
    return np.exp(np.where(z == 1, 1.4, 3.0) * x) * np.cos(3.5 * np.pi * x)


def qian() -> Example:
    """Two cosines that grow at different rates.

    Returns:
        An example with the paper's 12 runs, and 40 test points.
    """
    problem = Problem(_growing_cosines, {"x": (0.0, 1.0)}, {"z": [1, 2]})
    return problem.example(
        curves(problem, _X),
        curves(problem, [(np.arange(20) + 0.5) / 20] * 2),
        "Qian, Wu and Wu (2008), section 6: two cosines of one frequency that grow at different rates.",
    )
