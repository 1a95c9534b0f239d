"""A calibration's draws as its users see them, and as ArviZ's groups."""

from typing import Any

import numpy as np
import xarray as xr

from bayesqq._analysis.arviz_groups import SAMPLE, free_name, portable, response_group, settings_group
from bayesqq._calibration.system import System
from bayesqq._inference.inference import Inference
from bayesqq._model.draws import Draws, labelled
from bayesqq._parallel import one_thread
from bayesqq._types import Floats

_MOST_POINTWISE = 20_000_000  # measurements times draws
_SURE = 1e-9  # a chance that varies by less than this is shown as its mean


def in_users_terms(system: System, axis: int, values: Floats) -> np.ndarray:
    """A factor's codes as its levels."""
    j = axis - len(system.schema.inputs)
    return values if j < 0 else np.asarray(system.schema.factors[j].decode(values.astype(int)))


def numeric_parameters(system: System, draws: Draws, chains: int) -> xr.Dataset:
    """A parameter that takes only some values is given by their chances."""
    schema, study, arrays = system.schema, system.study, dict[str, xr.DataArray]()

    def add(name: str, values: Floats, **labels: Any) -> None:
        taken = [*arrays, *SAMPLE, "response", "input", "factor"]
        arrays[free_name(name, taken, slash="/")] = labelled(values, **labels)

    for axis, values in study.values_in(draws).items():
        name = schema.names[axis]
        if axis in study.continuous:
            add(name, values)
        elif len(levels := in_users_terms(system, axis, study.discrete[axis].values)) > 1:
            chances = draws[f"chances_{axis}"]
            chances = np.where(np.ptp(chances, axis=0) > _SURE, chances, chances.mean(axis=0))
            add(f"chance_{name}", chances, **{f"{name}_level": levels.tolist()})
    response = {"response": schema.responses}
    add("noise_sd", draws["noise_sd"] * system.units, **response)
    if study.has_discrepancy:
        add("discrepancy_sd", draws["discrepancy_sd"] * system.units, **response)
        inputs = [schema.inputs[axis] for axis in system.settings if axis < len(schema.inputs)]
        of_inputs, of_factors = np.split(draws["roughness"], [len(inputs)], axis=2)
        lengths = [each.width for each in inputs] / np.sqrt(of_inputs)
        add("discrepancy_length_scale", lengths, **response, input=[each.name for each in inputs])
        factors = [schema.names[axis] for axis in system.settings[len(inputs) :]]
        add("discrepancy_correlation", np.exp(-of_factors), **response, factor=factors)
    dataset = xr.Dataset({name: array for name, array in arrays.items() if array.size})
    dataset = dataset.squeeze("response", drop=True) if len(schema.responses) == 1 else dataset
    dataset = dataset.coarsen(sample=len(draws) // chains).construct(sample=SAMPLE)
    return dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in SAMPLE})


def all_parameters(system: System, draws: Draws, chains: int) -> xr.Dataset:
    """With each draw's own level too."""
    dataset = numeric_parameters(system, draws, chains)
    for axis, values in system.study.values_in(draws).items():
        if axis in system.study.discrete:
            name = free_name(system.schema.names[axis], list(dataset.variables), slash="/")
            dataset[name] = SAMPLE, in_users_terms(system, axis, values).reshape(chains, -1)
    return dataset


def groups(system: System, inference: Inference, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """As for a fit, the pointwise groups hold each measurement given all the others."""
    problem, study, draws, chains = system.problem, system.study, inference.draws, inference.chains
    parameters = numeric_parameters(system, draws, chains)
    settings = settings_group(problem, study.points, "measurement")
    found = {
        "posterior": portable(parameters[[name for name, x in parameters.items() if (x != x[0, 0]).any()]]),
        "sample_stats": portable(xr.Dataset({name: (SAMPLE, values) for name, values in inference.statistics.items()})),
        "observed_data": response_group(problem, study.y, "measurement"),
        "constant_data": settings.drop_vars([list(settings.data_vars)[axis] for axis in study.laws]),
    }
    if len(study.y) * len(draws) > _MOST_POINTWISE:
        found["posterior"].attrs["left_out"] = "There are too many measurements and draws for the pointwise groups."
        return found
    with one_thread():
        moments = [each.left_out() for each in system.given(draws, len(draws))]
    mixture = system.mixture(system.measured, *np.transpose(moments, (1, 2, 0)))
    pointwise = {
        "log_likelihood": mixture.log_densities(study.y),
        "posterior_predictive": mixture.at_scores(rng.standard_normal(mixture.means.shape)),
    }
    shape = chains, -1, len(study.y)
    return found | {name: response_group(problem, x.T.reshape(shape), "measurement") for name, x in pointwise.items()}
