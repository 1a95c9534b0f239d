"""A point fit's intervals with the process's variance integrated out, which are Student's t (Qian 2008, 5.6)."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bayesqq._analysis.analysis import Analysis
from bayesqq._errors import InputError
from bayesqq._model.problem import Problem
from bayesqq._model.trend_basis import TrendBasis
from bayesqq._predict.tables import Request
from bayesqq._program import Density
from bayesqq._program.kriging import variance_prior
from bayesqq._types import Floats


def student_intervals(analysis: Analysis, request: Request, level: float, noise: bool | Floats) -> pd.DataFrame:
    """`lower` and `upper`."""
    problem, held = analysis.problem, analysis.fixed or {}
    if not analysis.inference.is_point:
        raise InputError("student=True is for mle() and map(). A posterior's intervals allow for the variance already.")
    if problem.noise.has_own_scale or {"variance", "noise_variance"} & set(held):
        raise InputError(
            "student=True needs the variance to be free, and the noise to be none or estimated. Use sample() instead."
        )
    has_prior = Density.of_point_fit(analysis.inference.method, problem) == Density.MODE
    scores = np.array([_score(each, has_prior, level) for each in problem.subproblems()])
    process = problem.trend.cells.find(request.points) if len(scores) > 1 else np.zeros(len(request.points), dtype=int)
    ends = [
        np.hstack([mixture.at_scores(sign * scores[process[rows], None]) for sign in (-1, 1)])
        for rows, mixture in analysis.emulator.mixtures(request.points, noise=noise)
    ]
    return pd.DataFrame(np.vstack(ends), request.index, ["lower", "upper"])


def _score(problem: Problem, has_prior: bool, level: float) -> float:
    """The interval's half width, in the fit's own standard deviations."""
    basis, n = TrendBasis(problem), problem.scatter.count.sum()
    dof = n if has_prior and len(basis.prior_rows) else n - basis.size
    if has_prior:  # the MAP fit's variance is already the t's scale
        return float(stdtrit(dof + 2 * variance_prior(problem, basis).shape, (1 + level) / 2))
    return float(stdtrit(dof, (1 + level) / 2) * np.sqrt(n / dof))
