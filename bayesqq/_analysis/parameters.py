"""Parameter draws with the user's names, in the user's units."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesqq import _arviz
from bayesqq import _checks as checks
from bayesqq._options.correlations import Unrestricted, angles
from bayesqq._problem import Problem, Term
from bayesqq._program import Draws, units
from bayesqq._types import Floats

POSITIVE = ("roughness", "variance", "noise_variance", "nugget_variance", "main_share")
_LISTED_POINTS = 12  # a summary lists more points' noise variances only by their median


def parameter_dataset(problem: Problem, draws: Draws, chains: int | None) -> xr.Dataset:
    """With `chains` None, `draws` is one point estimate, and the dataset has no `chain` or `draw`."""
    shift, scale = units.beta_units(problem)
    components = [component.name for component in problem.components]
    roughness = draws.roughness / units.input_ranges(problem) ** draws.power[..., None]
    parameters = {
        "roughness": _array(roughness, component=components, input=[column.name for column in problem.schema.inputs]),
        "variance": _variance(problem, draws),
        "beta": _array(shift + scale * draws.beta, term=problem.trend.names),
        "noise_variance": _noise_variance(problem, draws),
    }
    if problem.kernel.power is None:
        is_shared = problem.structure != "independent"
        parameters["power"] = _array(draws.power[:, 0]) if is_shared else _array(draws.power, component=components)
    if draws.transform.shape[1]:
        parameters[f"transform_{problem.link.name}"] = _by_cell(problem, draws.transform)
    if problem.is_adaptive:
        parameters |= _adaptive_parameters(problem, draws)
    for term, matrices in zip(problem.terms, draws.correlations, strict=True):
        labels = term.cells.labels
        parameters[f"correlation_{term.name}"] = _array(
            matrices, **{f"{term.name}_row": labels, f"{term.name}_column": labels}
        )
        if isinstance(term.form, Unrestricted):
            parameters[f"angles_{term.name}"] = pairs_of(term, angles(matrices))

    dataset = xr.Dataset(parameters)
    if len(components) == 1:
        dataset = dataset.squeeze("component", drop=True)
    if chains is None:
        return dataset.squeeze("sample")
    grid = {"chain": np.arange(chains), "draw": np.arange(len(draws) // chains)}
    shape = [len(axis) for axis in grid.values()]
    by_chain = {name: ((*grid, *x.dims[1:]), x.to_numpy().reshape(*shape, *x.shape[1:])) for name, x in dataset.items()}
    return xr.Dataset(by_chain, coords={**grid, **dataset.coords})


def brief_dataset(problem: Problem, parameters: xr.Dataset) -> xr.Dataset:
    """What a paper reports. A length scale is the distance along an input at which the kernel's argument is one."""
    brief = {
        "length_scale": parameters["roughness"] ** (-1 / (problem.kernel.power or parameters["power"])),
        **{
            str(name): array
            for name, array in parameters.items()
            if str(name).startswith(("correlation_", "transform_"))
        },
    }
    variance, noise = parameters["variance"], parameters["noise_variance"]
    if "component" in variance.dims and problem.structure != "independent":
        shares = variance / variance.sum("component")
        brief["variance_share"] = (
            shares if problem.is_adaptive else shares.isel(response=0, drop=True, missing_dims="ignore")
        )
        variance = variance.sum("component")
    brief["process_sd"] = variance**0.5
    if noise.any():
        brief["noise_sd"] = (noise.mean("point") if "point" in noise.dims else noise) ** 0.5
    if "nugget_variance" in parameters:
        brief["nugget_sd"] = parameters["nugget_variance"] ** 0.5
    return xr.Dataset(brief)


def family(name: str) -> str:
    """Such as "roughness", for "roughness[x]"."""
    return name.partition("[")[0]


def chosen_parameters(wanted: Any, names: Iterable[str]) -> list[str]:
    """Those of `names` that are wanted, singly or by family."""
    families = {name: family(name) for name in names}
    known = dict.fromkeys([*families.values(), *families])
    choices = [checks.choice("parameters", name, known) for name in checks.names(wanted)]
    return [name for choice in choices for name in families if choice in (name, families[name])]


def pairs_of(term: Term, matrices: Floats) -> xr.DataArray:
    """The entries below the diagonal, row by row, labelled by their two levels."""
    rows, columns = np.tril_indices(len(term.cells), -1)
    return _array(matrices[:, rows, columns], **{f"{term.name}_pair": _pair_labels(term.cells.labels)})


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
        if name.startswith("correlation_"):
            values, labels = values[:, *np.tril_indices(len(labels[0]), -1)], [_pair_labels(labels[0])]
        if array.sizes.get("point", 0) > _LISTED_POINTS:
            values, labels = np.median(values, axis=1), [["median"]]
        for label, column in zip(itertools.product(*labels), values.reshape(count, -1).T, strict=True):
            columns[f"{name}[{', '.join(map(str, label))}]" if label else name] = column
    return pd.DataFrame(columns)


def summary_table(parameters: xr.Dataset, level: float, *, with_mixing: bool) -> pd.DataFrame:
    flat = flat_parameters(parameters)
    if "chain" not in parameters.dims:
        return flat.iloc[0].to_frame("estimate").rename_axis("parameter")
    tail = (1 - level) / 2
    table = pd.DataFrame(
        {"mean": flat.mean(), "sd": flat.std(), "lower": flat.quantile(tail), "upper": flat.quantile(1 - tail)}
    )
    moving = flat.loc[:, flat.nunique() > 1]
    if with_mixing and moving.shape[1]:
        # Ranks are all that these statistics see, and ArviZ takes a tiny range for a constant.
        standard = ((moving - moving.mean()) / moving.std()).to_numpy()
        rhat, bulk, tail_ess = _arviz.mixing(standard.reshape(parameters.sizes["chain"], -1, moving.shape[1]))
        mixing = {"r_hat": rhat, "ess_bulk": bulk.round(), "ess_tail": tail_ess.round()}
        table = table.join(pd.DataFrame(mixing, index=moving.columns))
    return table.rename_axis("parameter")


def _array(values: Floats, /, **labels: Sequence[object]) -> xr.DataArray:
    return xr.DataArray(values, dims=("sample", *labels), coords={dim: _labels(x) for dim, x in labels.items()})


def _labels(labels: Sequence[object]) -> np.ndarray:
    return np.array(labels, dtype=object if len(set(map(type, labels))) > 1 else str if not len(labels) else None)


def _pair_labels(labels: Sequence[object]) -> list[str]:
    return [f"{labels[r]}, {labels[s]}" for r in range(len(labels)) for s in range(r)]


def _by_cell(problem: Problem, values: Floats) -> xr.DataArray:
    cells = problem.trend.cells
    if len(cells) == 1:
        return _array(values[:, 0])
    return _array(values, **{"component" if problem.structure == "independent" else "response": cells.labels})


def _adaptive_parameters(problem: Problem, draws: Draws) -> dict[str, xr.DataArray]:
    schema = problem.schema
    parameters = {
        "warp": _array(draws.warp, input=[column.name for column in schema.inputs]),
        "main_share": _array(draws.main_share, column=schema.names),
        "fine_correlation": _array(draws.fine_correlation, factor=[factor.name for factor in schema.own_factors]),
    }
    for k, scale in problem.by_alike_term(draws.level_scale).items():
        term = problem.terms[k]
        parameters[f"level_scale_{term.name}"] = _array(scale, **{f"{term.name}_row": term.cells.labels})
    if problem.has_detail:
        scales = units.response_scales(problem)[np.unique(problem.cell, return_index=True)[1]]
        parameters["nugget_variance"] = _by_cell(problem, draws.detail * scales**2)
    return parameters


def _variance(problem: Problem, draws: Draws) -> xr.DataArray:
    scales = units.response_scales(problem)
    names = [component.name for component in problem.components]
    if problem.structure == "independent":
        _, first = np.unique(problem.cell, return_index=True)
        return _array(draws.variance * scales[first] ** 2, component=names)
    if len(problem.schema.responses) > 1 and not problem.scaling.normalized:
        responses = range(len(problem.schema.responses))
        has = np.array([[each.response in (None, r) for r in responses] for each in problem.components])
        by_response = draws.variance[..., None] * has * problem.scaling.scale**2
        return _array(by_response, component=names, response=problem.scaling.cells.labels)
    return _array(draws.variance * scales[0] ** 2, component=names)


def _noise_variance(problem: Problem, draws: Draws) -> xr.DataArray:
    noise = problem.noise
    if noise.kind == "none":
        return _array(np.zeros(len(draws)))
    if noise.kind == "estimate":
        _, first = np.unique(noise.group, return_index=True)
        values = draws.noise * units.response_scales(problem)[first] ** 2
        return _array(values, noise_group=noise.cells.labels) if noise.cells.columns else _array(values[:, 0])
    order = np.argsort(problem.repeats.first_run)
    values = noise.of_one_run(draws.noise) * problem.scaling.at(problem.points)[1] ** 2
    return _array(values[:, order], point=problem.repeats.first_run[order].tolist())
