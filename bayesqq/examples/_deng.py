"""The examples of Deng, Lin, Liu and Rowe (2017), Technometrics 59(3), section 4.

The inputs are x1, x2, ... and the factors z1, z2, ... The levels are the numbers that enter the formula.
"""

from collections.abc import Callable, Sequence
from math import prod

import numpy as np

from bayesqq._checks import generator
from bayesqq._types import Floats, Seed
from bayesqq.examples._example import Example, Problem
from bayesqq.examples._tables import factorial_table, one_of


def _first(**w: Floats) -> Floats:
    pairs = [(w[f"x{i}"], w[f"z{6 - i}"], np.sqrt(i)) for i in range(1, 6)]
    waves = [np.cos(x / scale) * np.sin(z / scale) for x, z, scale in pairs]
    return np.sum([x * z for x, z, _ in pairs], axis=0) / 4000 + np.prod(waves, axis=0)


def _second(**w: Floats) -> Floats:
    terms = [(f"x{i}", f"z{7 - i}", f"x{i + 2}") for i in range(1, 6)] + [("x6", "z1", "z1"), ("x7", "x7", "z2")]
    return np.sum([np.exp(-w[a]) * np.cos(4 * w[b]) * np.sin(4 * w[c]) for a, b, c in terms], axis=0)


def _g2(u: Floats) -> Floats:
    return (2 * u - 1) ** 2


def _g3(u: Floats) -> Floats:
    sine = np.sin(2 * np.pi * u)
    return sine / (2 - sine)


def _g4(u: Floats) -> Floats:
    sine, cosine = np.sin(2 * np.pi * u), np.cos(2 * np.pi * u)
    return 0.1 * sine + 0.2 * cosine + 0.3 * sine**2 + 0.4 * cosine**3 + 0.5 * sine**3


def _third(**w: Floats) -> Floats:
    factors = 5 * w["z5"] + 3 * _g2(w["z4"]) + 1.1 * _g2(w["z2"] + w["z3"]) + 1.5 * _g2(w["z1"] + w["z5"])
    inputs = 1.2 * w["x4"] + 1.5 * _g2(w["x8"]) + 2.3 * _g3(w["x2"]) + 7 * _g2(w["x2"])
    input_pairs = 4.5 * _g3(w["x9"] + w["x6"]) + 3 * _g3(w["x4"] + w["x5"])
    mixed_pairs = 4 * _g3(1.5 * w["z3"] + w["x1"]) + 7 * _g4(1.2 * w["z2"] + w["x3"])
    return factors + inputs + input_pairs + mixed_pairs


def _problem(
    function: Callable[..., Floats], bounds: Sequence[tuple[float, float]], levels: Sequence[Sequence[float]]
) -> Problem:
    return Problem(
        function,
        {f"x{i}": bound for i, bound in enumerate(bounds, 1)},
        {f"z{j}": values for j, values in enumerate(levels, 1)},
    )


_THREE = [0.1, 0.5, 0.9]
_PROBLEMS = {
    1: _problem(_first, [(-100.0, 100.0)] * 6, [[-50, 0, 50]] * 5),
    2: _problem(_second, [(0.0, 1.0)] * 7, [[0.3, 0.8]] * 2 + [_THREE] * 3 + [[0.05, 0.35, 0.65, 0.95]]),
    3: _problem(_third, [(0.0, 1.0)] * 9, [_THREE] * 5),
}
# The runs of the fraction, its replicates, and the replicates of the full factorial in the test set.
_SIZES = {1: (81, 1, 10), 2: (72, 2, 5), 3: (81, 1, 5)}
_SUBJECTS = {
    1: "each of five factors interacts with one input, and x6 has no effect",
    2: "factors of two, three and four levels interact with pairs of inputs",
    3: "inputs and factors interact in pairs of every kind, and x7 has no effect",
}


def deng(number: int, *, seed: Seed = None) -> Example:
    """Many factors, which interact with the inputs.

    Args:
        number: the paper's example: 1, 2 or 3.
        seed: fixes the design and the test points.

    Returns:
        An example that is run on a fraction of the level combinations, and tested on all.
    """
    problem, rng = _PROBLEMS[one_of("number", number, _PROBLEMS)], generator(seed)
    fraction, replicates, test_replicates = _SIZES[number]
    combinations = prod(len(levels) for levels in problem.levels.values())
    return problem.example(
        factorial_table(problem, fraction, replicates, rng),
        factorial_table(problem, combinations, test_replicates, rng),
        f"Deng, Lin, Liu and Rowe (2017), example {number}: {_SUBJECTS[number]}.",
    )
