"""What the model expects of the response before it sees any run."""

from typing import Any

import numpy as np
import xarray as xr

from bayesqq._model.draws import Draws
from bayesqq._model.parameters import parameter_dataset
from bayesqq._model.problem import Problem
from bayesqq._predict import Covariance, locate
from bayesqq._predict.emulator import distinct_points, normal_draws
from bayesqq._predict.new_noise import NewNoise
from bayesqq._predict.tables import Request, labelled_paths

_FLAT = (
    "The trend's prior is flat, and has no draws. The coefficients are drawn about their least-squares values, with "
    "the weight of one run. Priors(beta=...) gives a proper one."
)


def prior_dataset(problem: Problem, draws: Draws, new: Any, rng: np.random.Generator) -> xr.Dataset:
    """The attribute "stand_in" marks what is not drawn from the model's own prior."""
    request = Request.read(problem, problem.runs.table if new is None else new)
    repeats = distinct_points(request.points)
    points, point = locate(problem, repeats.points), repeats.point_of_run
    variances = NewNoise(problem, np.median(problem.point_variances(draws), axis=0)).at(
        repeats.points, points.design_point
    )
    noise = np.array([variances(draws[k]) for k in range(len(draws))])
    paths = np.empty((len(draws), len(point)))
    for k in range(len(draws)):
        covariance = Covariance(problem, draws[k])
        matrix = covariance.between(points, points) + np.diag(covariance.white(points))
        paths[k] = normal_draws(points.regressors @ draws["beta"][k], matrix, 1, rng)[0, point]
    paths += np.sqrt(noise[:, point]) * rng.standard_normal(paths.shape)
    transform = problem.transform.at(points.cell[point], draws["transform"])
    response = labelled_paths(transform.response(points.centre[point] + points.scale[point] * paths), request, problem)
    prior = parameter_dataset(problem, draws, chains=1)
    prior["prior_predictive"] = response.drop_vars("response", errors="ignore").expand_dims(chain=[0])
    if problem.trend.terms and not problem.domain.priors.beta:
        for marked in (prior, prior["beta"], prior["prior_predictive"]):
            marked.attrs["stand_in"] = _FLAT
    return prior
