"""Parameter draws with the user's names, in the user's units."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesqq import _arviz
from bayesqq._design import Design, Term
from bayesqq._options.correlations import Unrestricted, angles
from bayesqq._program import Draws, units
from bayesqq._types import Floats

_LISTED_POINTS = 12  # a summary lists more points' noise variances only by their median


def parameter_dataset(design: Design, draws: Draws, chains: int | None) -> xr.Dataset:
    """With `chains` None, `draws` is one point estimate, and the dataset has no `chain` or `draw`."""
    shift, scale = units.beta_units(design)
    components = [component.name for component in design.components]
    roughness = draws.roughness / units.input_ranges(design) ** draws.power[..., None]
    parameters = {
        "roughness": _array(roughness, component=components, input=[column.name for column in design.schema.inputs]),
        "variance": _variance(design, draws),
        "beta": _array(shift + scale * draws.beta, term=design.trend.names),
        "noise_variance": _noise_variance(design, draws),
    }
    if design.kernel.power is None:
        is_shared = design.structure != "independent"
        parameters["power"] = _array(draws.power[:, 0]) if is_shared else _array(draws.power, component=components)
    for term, matrices in zip(design.terms, draws.correlations, strict=True):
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


def _variance(design: Design, draws: Draws) -> xr.DataArray:
    scales = units.response_scales(design)
    names = [component.name for component in design.components]
    if design.structure == "independent":
        _, first = np.unique(design.trend.cells.find(design.points), return_index=True)
        return _array(draws.variance * scales[first] ** 2, component=names)
    if len(design.schema.responses) > 1 and not design.scaling.normalized:
        by_response = draws.variance[..., None] * design.scaling.scale**2
        return _array(by_response, component=names, response=design.scaling.cells.labels)
    return _array(draws.variance * scales[0] ** 2, component=names)


def _noise_variance(design: Design, draws: Draws) -> xr.DataArray:
    noise = design.noise
    if noise.kind == "none":
        return _array(np.zeros(len(draws)))
    if noise.kind == "estimate":
        _, first = np.unique(noise.group, return_index=True)
        values = draws.noise * units.response_scales(design)[first] ** 2
        return _array(values, noise_group=noise.cells.labels) if noise.cells.columns else _array(values[:, 0])
    order = np.argsort(design.repeats.first_run)
    values = noise.of_one_run(draws.noise) * design.scaling.at(design.points)[1] ** 2
    return _array(values[:, order], point=design.repeats.first_run[order].tolist())
