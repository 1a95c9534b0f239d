"""The few quantities that a paper reports."""

import numpy as np
import xarray as xr

from bayesqq._model import units
from bayesqq._model.draws import Draws, labelled
from bayesqq._model.length_scale import length_scales
from bayesqq._model.parameters import by_chain, pairs_of, parameter_dataset
from bayesqq._model.problem import Problem

_LISTED_PAIRS = 28  # of levels: those of one factor that has eight


def brief_dataset(problem: Problem, draws: Draws, chains: int) -> xr.Dataset:
    """A length scale is the distance along an input at which the kernel's argument is one."""
    parameters = parameter_dataset(problem, draws, chains)
    brief = {
        "length_scale": parameters["roughness"] ** (-1 / (problem.specification.kernel.power or parameters["power"])),
        **{str(name): x for name, x in parameters.items() if str(name).startswith(("correlation_", "transform_"))},
    }
    if problem.structure.has_idle_components:
        brief |= {name: by_chain(array, chains) for name, array in _condensed(problem, draws).items()}
    variance, noise = parameters["variance"], parameters["noise_variance"]
    if "component" in variance.dims and not problem.structure.is_separate:
        shares = variance / variance.sum("component")
        differ = any(not each.applies_to(0) for each in problem.components)  # between the responses
        brief["variance_share"] = shares if differ else shares.isel(response=0, drop=True, missing_dims="ignore")
        variance = variance.sum("component")
    brief["process_sd"] = variance**0.5
    if noise.any():
        brief["noise_sd"] = (noise.mean("point") if "point" in noise.dims else noise) ** 0.5
    if "nugget_variance" in parameters:
        brief["nugget_sd"] = parameters["nugget_variance"] ** 0.5
    return xr.Dataset(brief)


def _condensed(problem: Problem, draws: Draws) -> dict[str, xr.DataArray]:
    """One length scale for each input. While the pairs of levels are too many, the largest factor gives their mean."""
    condensed, inputs = {}, problem.domain.inputs
    scales = length_scales(problem.components, problem.domain, draws) if inputs else np.zeros((len(draws), 0))
    condensed["length_scale"] = labelled(scales * units.input_ranges(problem), input=inputs)
    listed = 0
    for k, term in sorted(enumerate(problem.terms), key=lambda each: len(each[1].cells)):
        pairs = pairs_of(term, draws.correlation(k))
        if (listed := listed + pairs.shape[1]) > _LISTED_PAIRS and pairs.shape[1] > 1:
            mean = pairs.to_numpy().mean(axis=1, keepdims=True)
            condensed[f"correlation_{term.name}"] = labelled(mean, **{f"{term.name}_pair": ["mean"]})
    return condensed
