"""A fit as the groups that ArviZ works with.

A Gaussian process does not factorise over its runs. So `log_likelihood` holds each run's density given all the
others, and `posterior_predictive` holds draws from those same conditionals.
"""

from collections.abc import Hashable, Sequence
from datetime import UTC, datetime

import numpy as np
import xarray as xr

import bayesqq
from bayesqq._analysis.analysis import Analysis
from bayesqq._errors import InputError
from bayesqq._inference.inference import Inference
from bayesqq._model.brief import brief_dataset
from bayesqq._model.draws import Draws
from bayesqq._model.parameters import pairs_of
from bayesqq._model.problem import Problem
from bayesqq._predict.tables import Request
from bayesqq._table import Points
from bayesqq._types import Floats

SAMPLE = ("chain", "draw")
_PREDICTED_VALUES = 100_000_000
_TOO_MANY = "There are too many runs and draws for `log_likelihood` and `posterior_predictive`. Use loo()."
_NOT_REWEIGHTED = (
    "There is no `log_likelihood`, since az.loo reweights draws, which is wrong for these. Use fit.kfold() instead."
)
_TRIALS = "There is no `log_likelihood`, since a chance is calibrated after the fit. Use fit.kfold() instead."
_THINNED = "There is no `log_likelihood`, since only some of a large table's draws predict. Use fit.loo() instead."


def fit_groups(
    analysis: Analysis, rng: np.random.Generator, most_pointwise: int, brief: bool = False
) -> dict[str, xr.Dataset]:
    """`most_pointwise` limits the runs times the draws. The posterior's attributes say what is left out, and why."""
    problem, inference = analysis.problem, analysis.inference
    parameters = brief_dataset(problem, inference.draws, inference.chains) if brief else analysis.parameters
    groups = {
        "posterior": parameter_group(problem, parameters),
        "observed_data": response_group(problem, problem.runs.y),
        "constant_data": settings_group(problem, problem.runs.points, "run"),
    }
    if inference.statistics:
        statistics = {name: (SAMPLE, values) for name, values in inference.statistics.items()}
        groups["sample_stats"] = portable(xr.Dataset(statistics))
    left_out = _TRIALS if problem.is_chance else _TOO_MANY
    if len(problem.runs.y) * len(inference.draws) <= most_pointwise and not problem.is_chance:
        is_thinned = len(analysis.emulator.draws) < len(inference.draws)
        left_out = _NOT_REWEIGHTED if inference.method == "quick" else _THINNED * is_thinned
        groups |= _pointwise_groups(analysis, rng, has_likelihood=not left_out)
    notes = {"approximation": inference.caveat, "left_out": left_out}
    groups["posterior"].attrs |= {name: note for name, note in notes.items() if note}
    return groups


def described(groups: dict[str, xr.Dataset], inference: Inference) -> dict[str, xr.Dataset]:
    """With the attributes of ArviZ's schema, and the method."""
    attributes = {
        "created_at": datetime.now(UTC).isoformat(),
        "creation_library": "bayesqq",
        "creation_library_version": bayesqq.__version__,
        "creation_library_language": "Python",
        "inference_library": "bayesqq",
        "inference_library_version": bayesqq.__version__,
        "inference_method": inference.method,
        "inference_engine": inference.engine,
    }
    return {name: group.assign_attrs(attributes) for name, group in groups.items()}


def _pointwise_groups(analysis: Analysis, rng: np.random.Generator, has_likelihood: bool) -> dict[str, xr.Dataset]:
    problem = analysis.problem
    shape, count = (analysis.inference.chains, -1, len(problem.runs.y)), len(analysis.inference.draws)
    mixture, used = analysis.leave_one_out.conditionals(), len(analysis.emulator.draws)
    # With many runs, a few draws stand for all in turn.
    scores = rng.standard_normal((-(-count // used), *mixture.means.T.shape)).swapaxes(1, 2)
    groups = {"log_likelihood": mixture.log_densities(problem.runs.y)} if has_likelihood else {}
    groups["posterior_predictive"] = np.hstack(list(mixture.at_scores(scores)))[:, :count]
    return {name: response_group(problem, values.T.reshape(shape)) for name, values in groups.items()}


def prior_groups(problem: Problem, draws: Draws, prior: xr.Dataset, brief: bool) -> dict[str, xr.Dataset]:
    """`prior` is the `prior_dataset` of the draws, at the table's own rows."""
    parameters = brief_dataset(problem, draws, 1) if brief else prior.drop_dims("row")
    response = response_group(problem, prior["prior_predictive"].to_numpy()[..., problem.runs.cell])
    return {
        "prior": parameter_group(problem, parameters).assign_attrs(parameters.attrs),
        "prior_predictive": response.assign_attrs(prior.attrs),
    }


def prediction_groups(analysis: Analysis, request: Request, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """One joint path of the function for each of the posterior's draws."""
    count, chains = len(analysis.inference.draws), analysis.inference.chains
    if count * len(request.points) > _PREDICTED_VALUES:
        raise InputError("`predictions` has too many rows to hold a path for every draw. Use fewer, or predict().")
    chosen = np.resize(analysis.emulator.spread(count), count)
    paths = analysis.emulator.paths(request.points, chosen, rng).reshape(chains, count // chains, -1)
    return {
        "predictions": response_group(analysis.problem, paths, "row"),
        "predictions_constant_data": settings_group(analysis.problem, request.points, "row"),
    }


def parameter_group(problem: Problem, parameters: xr.Dataset) -> xr.Dataset:
    """Without what never varies, such as a matrix's diagonal, for which ArviZ's statistics are undefined."""
    parameters = parameters if "chain" in parameters.dims else parameters.expand_dims(SAMPLE)
    shape = [parameters.sizes[dim] for dim in SAMPLE]
    terms = {f"correlation_{term.name}": term for term in problem.terms}
    kept = {}
    for name, array in parameters.items():
        if name in terms and array.ndim == 4:
            pairs = pairs_of(terms[str(name)], array.to_numpy().reshape(-1, *array.shape[2:]))
            array = xr.DataArray(
                pairs.to_numpy().reshape(*shape, pairs.shape[1]), pairs.coords, (*SAMPLE, pairs.dims[1])
            )
        if array.size and (shape == [1, 1] or (array != array[0, 0]).any()):
            kept[name] = array
    return portable(xr.Dataset(kept))


def response_group(problem: Problem, values: Floats, dim: str = "run") -> xr.Dataset:
    """Several responses share one variable, since they are one set of runs to cross-validation."""
    responses = problem.schema.responses
    dims = (*SAMPLE, dim)[-values.ndim :]
    return portable(
        xr.Dataset({free_name(responses[0], taken=[dim, *SAMPLE]) if len(responses) == 1 else "value": (dims, values)})
    )


def settings_group(problem: Problem, points: Points, dim: str) -> xr.Dataset:
    columns: dict[str, tuple[str, np.ndarray]] = {}
    for name, column in problem.schema.blanked(problem.schema.decode(points), points.z).items():
        columns[free_name(name, taken=[dim, *columns])] = dim, _plain(np.asarray(column))
    return portable(xr.Dataset(columns))


def portable(dataset: xr.Dataset) -> xr.Dataset:
    """With a coordinate on every dimension, and names and labels that NetCDF and both ArviZ versions accept."""
    dataset = dataset.assign_coords({dim: _plain(dataset[dim].to_numpy()) for dim in dataset.dims})
    renamed: dict[Hashable, str] = {}
    for name in dataset.variables:
        if "/" in str(name):
            renamed[name] = free_name(name, taken=[*dataset.variables, *renamed.values()])
    return dataset.rename(renamed)


def free_name(name: Hashable, taken: Sequence[Hashable], slash: str = "_") -> str:
    """A slash would separate groups, and a name that is taken gains an underscore."""
    free = str(name).replace("/", slash)
    while free in taken or free in ("", "."):
        free += "_"
    return free


def _plain(labels: np.ndarray) -> np.ndarray:
    return labels if labels.dtype.kind in "iuf" else labels.astype(str)
