"""The examples of Huang, Lin, Liu and Yang (2016), Technometrics 58(4): when one response helps another."""

from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._errors import InputError
from bayesqq._types import Floats, Seed
from bayesqq.designs import run_sheet
from bayesqq.examples._example import Example, Problem
from bayesqq.examples._tables import curves, one_of, random_points

_COEFFICIENT_SD = 0.01
_FIRST_CURVE = (1, 4, 0.125, 0)


def huang(number: int, *, second_curve: Sequence[float] | None = None, seed: Seed = None) -> Example:
    """Example 1, 4 or 5. The paper fits them with `normalize=True`.

    Args:
        number: 1 is two sine curves, 4 is two pairs of similar surfaces, and 5 is four curves in two factors.
        second_curve: for example 1, the second curve's mean (a, b, c, d) in a sin(b pi (x + c / 8)) + d.
            The paper's scenarios each move one of them from the first curve's (1, 4, 0.125, 0), the default.
        seed: fixes the design and the random coefficients.

    Returns:
        An example with 6, 16 or 8 runs at each level combination. Example 5 is tested only at its target.
    """
    number, rng = one_of("number", number, [1, 4, 5]), checks.generator(seed)
    if number == 1:
        return _first(_FIRST_CURVE if second_curve is None else second_curve, rng)
    if second_curve is not None:
        raise InputError(f"second_curve belongs to example 1. Leave it out for example {number}.")
    return _fourth(rng) if number == 4 else _fifth(rng)


def _sines(x: Floats, z: Floats, *, coefficients: Floats) -> Floats:
    a, b, c, d = coefficients[z.astype(int) - 1].T
    return a * np.sin(b * np.pi * (x + c / 8)) + d


def _first(second_curve: Sequence[float], rng: np.random.Generator) -> Example:
    if not pd.api.types.is_list_like(second_curve) or len(second_curve) != 4:
        raise InputError(f"second_curve must be four numbers (a, b, c, d), not {second_curve!r}.")
    means = [_FIRST_CURVE, [checks.number("Each of second_curve", mean) for mean in second_curve]]
    function = partial(_sines, coefficients=rng.normal(np.array(means), _COEFFICIENT_SD))
    problem = Problem(function, {"x": (0.0, 1.0)}, {"z": [1, 2]})
    return problem.example(
        curves(problem, [random_points(6, rng) for _ in range(2)]),
        curves(problem, [np.arange(100) / 100] * 2),
        "Huang, Lin, Liu and Yang (2016), example 1: two sine curves. The target is z = 1.",
    )


def _surfaces(x1: Floats, x2: Floats, z: Floats, *, coefficients: list[Floats]) -> Floats:
    u = x1 + x2
    (a1, theta1), (b1, b2, theta2), *bowls = coefficients
    surfaces = [a1 * np.cos(theta1 * np.pi * u), b1 * np.cos(theta2 * np.pi * u) + b2]
    surfaces += [c1 * (u - c2) ** 2 + c3 * np.sin(theta * np.pi * u) + c4 for c1, c2, c3, c4, theta in bowls]
    return np.choose(z.astype(int) - 1, surfaces)


def _fourth(rng: np.random.Generator) -> Example:
    means = [(2, 3.5), (-2, -4, 3.5), (20, 1, 0.1, 3, 2), (30, 1, 0.1, 8, 2)]
    function = partial(_surfaces, coefficients=[rng.normal(mean, _COEFFICIENT_SD) for mean in means])
    problem = Problem(function, {"x1": (0.0, 1.0), "x2": (0.0, 1.0)}, {"z": [1, 2, 3, 4]})
    grid = np.arange(40) / 40
    return problem.example(
        problem.table(run_sheet(problem.bounds, problem.levels, runs=64, seed=rng)),
        problem.table(pd.DataFrame(product(problem.levels["z"], grid, grid), columns=["z", "x1", "x2"])),
        "Huang, Lin, Liu and Yang (2016), example 4: four surfaces, where 1 resembles 2 and 3 resembles 4.",
    )


def _four_curves(x: Floats, z1: Floats, z2: Floats) -> Floats:
    bend = np.where(z1 == 1, 0.1 + 2.5 * (x - 0.5) ** 4 - 0.4 * x**5, 0.5 * (x - 0.5) ** 2)
    wave = np.where(z2 == 1, 0.2 + 0.1 * np.sin(2 * np.pi * x), 0.1 * np.sin(2.5 * np.pi * x))
    return 0.3 * x + bend + wave


def _fifth(rng: np.random.Generator) -> Example:
    problem = Problem(_four_curves, {"x": (0.0, 1.0)}, {"z1": [1, 2], "z2": [1, 2]})
    return problem.example(
        problem.table(run_sheet(problem.bounds, problem.levels, runs=32, seed=rng)),
        problem.table({"x": np.linspace(0, 1, 101), "z1": 2, "z2": 2}),
        "Huang, Lin, Liu and Yang (2016), example 5: four curves in two factors. The target is z1 = z2 = 2.",
    )
