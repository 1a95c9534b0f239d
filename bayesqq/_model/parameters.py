"""Parameter draws with the user's names, in the user's units."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesqq._model import units
from bayesqq._model.draws import Draws, labelled
from bayesqq._model.levels import Term
from bayesqq._model.levels.unrestricted import angles
from bayesqq._model.problem import Problem
from bayesqq._types import Floats

_LISTED_POINTS = 12  # a summary lists more points' noise variances only by their median


def parameter_dataset(problem: Problem, draws: Draws, chains: int | None) -> xr.Dataset:
    """With `chains` None, `draws` is one point estimate, and the dataset has no `chain` or `draw`."""
    shift, scale = units.beta_units(problem)
    components = [component.name for component in problem.components]
    structure, domain = problem.structure, problem.domain
    powers = structure.powers(domain, draws)
    roughness = structure.roughnesses(draws) / units.input_ranges(problem) ** powers[..., None]
    parameters = {
        "roughness": labelled(roughness, component=components, input=domain.inputs),
        "variance": _variance(problem, structure.variances(draws)),
        "beta": labelled(shift + scale * draws["beta"], term=problem.trend.names),
        "noise_variance": problem.noise.reported(
            problem.scatter, draws["noise_variance"], problem.scaling, problem.repeats
        ),
    }
    if domain.kernel.power is None:
        parameters["power"] = (
            labelled(powers, component=components) if structure.is_separate else labelled(powers[:, 0])
        )
    for cells, part in problem.transform.parts():
        shapes = _by_cell(problem, draws["transform"])
        if len(cells) < len(problem.trend.cells):  # an axis of its own, since the others have no such parameter
            shapes = shapes[:, cells].rename({shapes.dims[1]: f"{part.name}_{shapes.dims[1]}"})
        parameters[f"transform_{part.name}"] = shapes
    parameters |= structure.parameters(domain, draws)
    if problem.specification.nugget:
        parameters["nugget_variance"] = _by_cell(problem, draws["nugget_variance"] * _cell_units(problem) ** 2)
    for k, term in enumerate(problem.terms):
        matrices = draws.correlation(k)
        labels = term.cells.labels
        parameters[f"correlation_{term.name}"] = labelled(
            matrices, **{f"{term.name}_row": labels, f"{term.name}_column": labels}
        )
        if term.form.has_angles:
            parameters[f"angles_{term.name}"] = pairs_of(term, angles(matrices))

    dataset = xr.Dataset(parameters)
    if len(components) == 1:
        dataset = dataset.squeeze("component", drop=True)
    if chains is None:
        return dataset.squeeze("sample")
    return xr.Dataset({name: by_chain(array, chains) for name, array in dataset.items()})


def by_chain(array: xr.DataArray, chains: int) -> xr.DataArray:
    """With `chain` and `draw` in the place of its first dimension."""
    grid = {"chain": np.arange(chains), "draw": np.arange(len(array) // chains)}
    values = array.to_numpy().reshape(*map(len, grid.values()), *array.shape[1:])
    return xr.DataArray(values, {**grid, **array.coords}, (*grid, *array.dims[1:]))


def pairs_of(term: Term, matrices: Floats) -> xr.DataArray:
    """The entries below the diagonal, row by row, labelled by their two levels."""
    rows, columns = np.tril_indices(len(term.cells), -1)
    return labelled(matrices[:, rows, columns], **{f"{term.name}_pair": _pair_labels(term.cells.labels)})


def flat_parameters(parameters: xr.Dataset) -> pd.DataFrame:
    """One column for each distinct parameter, such as "roughness[x]", and one row for each draw."""
    if "chain" not in parameters.dims:
        parameters = parameters.expand_dims(["chain", "draw"])
    count = parameters.sizes["chain"] * parameters.sizes["draw"]
    columns = {}
    for name, array in parameters.items():
        name, labels = str(name), [array[dim].to_numpy().tolist() for dim in array.dims[2:]]
        values = array.to_numpy().reshape(count, *array.shape[2:])
        if name.startswith("angles_") or (name == "noise_variance" and not values.any()):
            continue
        if f"{name.removeprefix('correlation_')}_row" in array.dims:
            values, labels[:2] = values[:, *np.tril_indices(len(labels[0]), -1)], [_pair_labels(labels[0])]
        if array.sizes.get("point", 0) > _LISTED_POINTS:
            values, labels[0] = np.nanmedian(values, axis=1), ["median"]
        for label, column in zip(itertools.product(*labels), values.reshape(count, -1).T, strict=True):
            columns[f"{name}[{', '.join(map(str, label))}]" if label else name] = column
    return pd.DataFrame(columns).dropna(axis=1, how="all")


def _pair_labels(labels: Sequence[object]) -> list[str]:
    return [f"{labels[r]}, {labels[s]}" for r in range(len(labels)) for s in range(r)]


def _by_cell(problem: Problem, values: Floats) -> xr.DataArray:
    cells = problem.trend.cells
    if len(cells) == 1:
        return labelled(values[:, 0])
    return labelled(values, **{"component" if problem.structure.is_separate else "response": cells.labels})


def _cell_units(problem: Problem) -> Floats:
    return problem.scaling.units(problem.points)[np.unique(problem.cell, return_index=True)[1]]


def _variance(problem: Problem, variances: Floats) -> xr.DataArray:
    names, scaling = [component.name for component in problem.components], problem.scaling
    if problem.structure.is_separate:
        return labelled(variances * _cell_units(problem) ** 2, component=names)
    if len(problem.schema.responses) == 1 or scaling.normalized:
        return labelled(variances * _cell_units(problem)[0] ** 2, component=names)
    has = np.array([[each.applies_to(r) for r in range(len(problem.schema.responses))] for each in problem.components])
    return labelled(variances[..., None] * has * scaling.scale**2, component=names, response=scaling.cells.labels)
