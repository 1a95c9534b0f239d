"""The examples of Zhou, Qian and Zhou (2011), Technometrics 53(3), section 5."""

from functools import partial

import numpy as np

from bayesqq._checks import flag, generator, whole
from bayesqq._errors import InputError
from bayesqq._types import Floats, Seed
from bayesqq.designs._limits import check_size
from bayesqq.examples._example import Example, Problem
from bayesqq.examples._tables import curves, factorial_table, one_of, random_points

# By scenario: a row for each power of x, and a column for each level.
_MEAN_COEFFICIENTS = {
    1: [[1, 0, -1], [6, 4, 5], [-6, -6, -6]],
    2: [[1, 0, -1], [0, 6, 5], [2, -6, -6]],
    3: [[1, 0, -1], [6, 6, 6], [-6, -6, -6]],
}
_BOREHOLE_BOUNDS = {"r_w": (0.05, 0.15), "T_u": (63070.0, 115600.0), "T_l": (63.1, 116.0), "L": (1120.0, 1680.0)}
_BOREHOLE_LEVELS = {"r": [10000, 20000, 30000], "delta_H": [200, 300, 400], "K_w": [10000, 11000, 12000]}


def _cosines(x: Floats, z: Floats, *, amplitude: float) -> Floats:
    level = z.astype(int) - 1
    return amplitude * np.take([1, -1, 1], level) * np.cos(np.take([3.4, 3.5, 3.6], level) * np.pi * x)


def cosines(amplitude: float) -> Problem:
    return Problem(partial(_cosines, amplitude=amplitude), {"x": (0.0, 1.0)}, {"z": [1, 2, 3]})


def zhou_cosines(*, seed: Seed = None) -> Example:
    """Three cosines, the second upside down.

    Args:
        seed: fixes the design.

    Returns:
        An example with 8 random runs and 20 test points a level.
    """
    rng, problem = generator(seed), cosines(1)
    return problem.example(
        curves(problem, [random_points(8, rng) for _ in range(3)]),
        curves(problem, [np.linspace(0, 1, 20)] * 3),
        "Zhou, Qian and Zhou (2011), section 5.1: three cosines, the second upside down.",
    )


def _quadratics(x: Floats, z: Floats, *, coefficients: Floats) -> Floats:
    constant, slope, curvature = coefficients[:, z.astype(int) - 1]
    return constant + slope * x + curvature * x**2


def zhou_quadratics(*, scenario: int = 1, extrapolate: bool = False, seed: Seed = None) -> Example:
    """Three quadratics with random coefficients, the third seen only on [0.5, 1].

    Args:
        scenario: the paper's set of mean coefficients: 1, 2 or 3.
        extrapolate: whether to test on [0, 0.5], rather than on [0.5, 1].
        seed: fixes the coefficients.

    Returns:
        An example with 13 runs, and 51 test points on the third curve.
    """
    means = _MEAN_COEFFICIENTS[one_of("scenario", scenario, _MEAN_COEFFICIENTS)]
    function = partial(_quadratics, coefficients=generator(seed).normal(means, 0.01))
    problem = Problem(function, {"x": (0.0, 1.0)}, {"z": [1, 2, 3]})
    quarters = np.linspace(0, 1, 5)
    start = 0.0 if flag("extrapolate", extrapolate) else 0.5
    return problem.example(
        curves(problem, [quarters, quarters, quarters[2:]]),
        curves(problem, [[], [], np.linspace(start, start + 0.5, 51)]),
        f"Zhou, Qian and Zhou (2011), section 5.2, scenario {scenario}: three quadratics, the third seen at "
        f"three points and tested {'beyond' if extrapolate else 'between'} them.",
    )


def _flow(r_w: Floats, T_u: Floats, T_l: Floats, L: Floats, r: Floats, delta_H: Floats, K_w: Floats) -> Floats:
    log_ratio = np.log(r / r_w)
    return 2 * np.pi * T_u * delta_H / (log_ratio * (1 + T_u / T_l) + 2 * L * T_u / (r_w**2 * K_w))


def borehole(*, runs: int = 216, seed: Seed = None) -> Example:
    """Water flow through a borehole, with four inputs and three factors of three levels.

    Args:
        runs: the number of training rows, a multiple of the 27 level combinations.
        seed: fixes the design and the test points.

    Returns:
        An example with 405 test points.
    """
    columns = len(_BOREHOLE_BOUNDS) + len(_BOREHOLE_LEVELS) + 1
    check_size(whole("runs", runs, least=27), columns, "Ask for fewer runs.")
    if runs % 27:
        raise InputError(
            f"runs must be a multiple of the 27 level combinations, such as {runs // 27 * 27}, not {runs}."
        )
    rng, problem = generator(seed), Problem(_flow, _BOREHOLE_BOUNDS, _BOREHOLE_LEVELS)
    test = factorial_table(problem, 27, 15, rng)  # drawn first, so that it is the same for any number of runs
    return problem.example(
        factorial_table(problem, 27, runs // 27, rng),
        test,
        "Zhou, Qian and Zhou (2011), section 5.4: water flow through a borehole, in cubic metres a year.",
    )
