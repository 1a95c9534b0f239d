"""A level's profile is its predicted response at many settings of the other columns, less its average."""

import numpy as np

from bayesqq._model.draws import Draws
from bayesqq._model.problem import Problem
from bayesqq._predict.emulator import Emulator
from bayesqq._predict.process import Process
from bayesqq._types import Flags, Floats, Ints

_SETTINGS, _VALUES = 500, 10_000_000  # the most settings, and the most settings times points


def principal_profiles(problem: Problem, mode: Draws, terms: list[int]) -> dict[int, Floats]:
    """By term, the principal coordinates of its levels' profiles, as (level, axis), largest first."""
    process, n = Emulator(problem, mode, with_prior=True).process(0), len(problem.y)
    rows, weights = map(np.concatenate, zip(*process.by_region(_weights), strict=True))
    settings, found = process.all_data[np.random.default_rng(0).permutation(n)[: min(_SETTINGS, _VALUES // n)]], {}
    for term in terms:
        profiles = process.covariance.by_level(term, settings, process.all_data[rows], weights)
        profiles -= profiles.mean(axis=0)
        profiles -= profiles.mean(axis=1, keepdims=True)
        values, vectors = np.linalg.eigh(profiles @ profiles.T)
        least = 1e-4 * values[-1] + 1e-100  # since no climb leaves an axis of length zero
        found[term] = (vectors * np.sqrt(values.clip(least)))[:, ::-1]
    return found


def _weights(process: Process, is_own: Flags) -> tuple[Ints, Floats]:
    return process.rows[is_own], process.weights[is_own]
