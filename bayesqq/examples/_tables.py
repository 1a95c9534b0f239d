"""The designs and test sets that several examples share."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

from bayesqq._errors import InputError
from bayesqq._types import Floats
from bayesqq.designs import factorial
from bayesqq.examples._example import Problem


def one_of(name: str, value: Any, choices: Collection[int]) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value not in choices:
        raise InputError(f"{name} must be one of {list(choices)}, not {value!r}.")
    return int(value)


def random_points(runs: int, rng: np.random.Generator) -> Floats:
    """A random Latin hypercube in one input on [0, 1)."""
    return qmc.LatinHypercube(1, rng=rng).random(runs)[:, 0]


def curves(problem: Problem, points: Sequence[Any]) -> pd.DataFrame:
    """The table of a problem in x and z, given the values of x at each level of z."""
    z = np.repeat(problem.levels["z"], [len(x) for x in points])
    return problem.table({"x": np.concatenate(points), "z": z})


def factorial_table(problem: Problem, runs: int, replicates: int, rng: np.random.Generator) -> pd.DataFrame:
    """Replicates of a full or fractional factorial of `runs` runs, beside one random Latin hypercube."""
    codes = factorial([len(levels) for levels in problem.levels.values()], runs)
    lower, upper = np.transpose(list(problem.bounds.values()))
    points = qmc.scale(qmc.LatinHypercube(len(lower), rng=rng).random(runs * replicates), lower, upper)
    table = pd.DataFrame(points, columns=list(problem.bounds))
    for (name, levels), column in zip(problem.levels.items(), codes.T, strict=True):
        table[name] = np.tile(np.take(levels, column), replicates)
    return problem.table(table)
