"""The analysis of a fit that is made of independent parts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesqq._analysis.analysis import Analysis
from bayesqq._inference.inference import Check, Inference
from bayesqq._model.draws import labelled
from bayesqq._model.levels import Term
from bayesqq._model.levels.unrestricted import angles
from bayesqq._model.nearness import evenly
from bayesqq._model.parameters import by_chain, pairs_of
from bayesqq._predict import Emulator
from bayesqq._predict.combined import Separate
from bayesqq._table import Points, for_response
from bayesqq._types import Floats

_SETTINGS, _DRAWS = 200, 100  # over which responses are correlated
_OF_EACH_PART = ("correlation", "noise", "transform", "approximation", "jitter")


@dataclass(frozen=True, eq=False)
class CombinedAnalysis(Analysis):
    """`problem` is never fitted. `inference` has the parts' checks, and of their draws only the least number."""

    by_column: Mapping[str, Analysis] = field(default_factory=dict)

    @property
    def parts(self) -> Mapping[str, Analysis]:
        return self.by_column

    @cached_property
    def parameters(self) -> xr.Dataset:
        return side_by_side({name: part.parameters for name, part in self.parts.items()})

    @cached_property
    def levels(self) -> str:
        return _by_part({name: part.levels for name, part in self.parts.items()})

    @property
    def description(self) -> dict[str, str]:
        whole, each = self._settings(), {name: part.description for name, part in self.parts.items()}
        whole["qualitative"] = min((lines["qualitative"] for lines in each.values()), key=len)
        alone = {name: lines for name, lines in each.items() if lines["response"] == name} or each
        own = {key: _by_part({name: lines.get(key, "") for name, lines in alone.items()}) for key in _OF_EACH_PART}
        return {key: text for key, text in (whole | own).items() if text}

    def term(self, factor: str | None) -> tuple[Term, Floats]:
        """The mean of the parts' matrices, of those that have the most levels."""
        if factor is None and len(own := self.problem.schema.own_factors) == 1:
            factor = own[0].name
        found = [part.term(factor) for part in self.parts.values()]
        term, count = max((term for term, _ in found), key=lambda each: len(each.cells)), len(self.inference.draws)
        alike = [x[np.arange(count) * len(x) // count] for each, x in found if each.cells.labels == term.cells.labels]
        return term, np.mean(alike, axis=0)


class SeparateAnalysis(CombinedAnalysis):
    """Of several responses."""

    @cached_property
    def emulator(self) -> Emulator:
        return Separate(self.problem, [part.emulator for part in self.parts.values()])

    @cached_property
    def parameters(self) -> xr.Dataset:
        """With the responses' correlations, which are no parameter, but which a joint model has."""
        term, matrices = self.term("response")
        matrices, labels = np.resize(matrices, (len(self.inference.draws), *matrices.shape[1:])), term.cells.labels
        arrays = {
            "correlation_response": labelled(matrices, response_row=labels, response_column=labels),
            "angles_response": pairs_of(term, angles((1 - 1e-9) * matrices + 1e-9 * np.eye(len(labels)))),
        }
        if self.inference.is_point:
            return super().parameters.assign({name: array.squeeze("sample") for name, array in arrays.items()})
        return super().parameters.assign({name: by_chain(x, self.inference.chains) for name, x in arrays.items()})

    @cached_property
    def checked(self) -> Inference:
        return combined_inference({name: _own(name, part) for name, part in self.parts.items()})

    @property
    def description(self) -> dict[str, str]:
        pairs = (part.problem.schema.responses for part in self.parts.values())
        borrowing = [f"{pair[0]} borrows from {pair[1]}" for pair in pairs if len(pair) > 1]
        rest = "the rest are fitted alone" if borrowing else "each response is fitted alone"
        lines = super().description
        sharing = "; ".join(borrowing + [rest] * (len(borrowing) < len(self.parts)))
        return {"response": lines["response"], "sharing": sharing} | lines

    def scored(self, test: Any, level: float, noise: bool) -> pd.DataFrame:
        if test is not None:
            return super().scored(test, level, noise)
        return stacked({name: part.scored(None, level, noise) for name, part in self.parts.items()})

    def each_left_out(self, level: float) -> pd.DataFrame:
        return stacked({name: part.each_left_out(level) for name, part in self.parts.items()})

    def term(self, factor: str | None) -> tuple[Term, Floats]:
        """That of the responses is between their predictions, over the settings that were run."""
        if factor != "response" and (factor is not None or self.problem.schema.own_factors):
            return super().term(factor)
        return self.problem.terms[-1], self._correlations

    @cached_property
    def _correlations(self) -> Floats:
        schema, emulator, rng = self.problem.schema, self.emulator, np.random.default_rng(0)
        settings = self.problem.points[evenly(np.arange(len(self.problem.points)), _SETTINGS)]
        points = Points.join(*(for_response(schema, settings, k) for k in range(len(self.parts))))
        if self.inference.is_point:
            values = emulator.moments(points)[0][None]
        else:
            values = emulator.few.paths(points, emulator.few.shuffled(_DRAWS, rng), rng)
        with np.errstate(invalid="ignore"):  # a prediction may be constant
            matrices = np.array([np.corrcoef(each) for each in values.reshape(len(values), len(self.parts), -1)])
        return np.where(np.isfinite(matrices), matrices, np.eye(len(self.parts)))


def combined_inference(parts: Mapping[str, Inference]) -> Inference:
    """A check that every part makes is given once. Another names its part, unless it does already."""
    everywhere = set.intersection(*(set(part.checks) for part in parts.values()))
    checks = [
        check if check in everywhere or repr(name) in check.text else Check(check.verdict, f"{name}: {check.text}")
        for name, part in parts.items()
        for check in part.checks
    ]
    ordered = sorted(dict.fromkeys(checks), key=lambda each: (each.verdict != "failed", "held-out" not in each.text))
    shortest = min(parts.values(), key=lambda part: len(part.draws))
    return Inference(shortest.method, shortest.engine, shortest.draws, ordered, shortest.chains)


def stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Each part's rows of its own response, with the column `response`."""
    own = {name: table[table["response"] == name] if "response" in table else table for name, table in tables.items()}
    return pd.concat([table.assign(response=name) for name, table in own.items()])


def side_by_side(parts: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Parameters, along a last dimension "response". One that only some parts have gets a dimension of its own."""
    own = {name: _of_response(each, name) for name, each in zip(parts, equally_long([*parts.values()]), strict=True)}
    arrays = {}
    for variable in dict.fromkeys(variable for each in own.values() for variable in each):
        having = {name: each[variable].reset_coords(drop=True) for name, each in own.items() if variable in each}
        dim = "response" if len(having) == len(own) else f"{str(variable).removeprefix('transform_')}_response"
        array = xr.concat(list(having.values()), pd.Index(list(having), dtype=object, name=dim), join="outer")
        order = {
            x: list(dict.fromkeys(y for each in having.values() if x in each.dims for y in each[x].values))
            for x in array.dims[1:]
        }
        arrays[variable] = array.sel(order).transpose(..., dim)
    return xr.Dataset(arrays, attrs={key: text for each in own.values() for key, text in each.attrs.items()})


def equally_long(parts: Sequence[xr.Dataset]) -> Sequence[xr.Dataset]:
    """Chains are thinned to the length of the shortest."""
    if not (lengths := [each.sizes["draw"] for each in parts if "draw" in each.dims]):
        return parts
    kept = np.arange(least := min(lengths))
    return [each.isel(draw=kept * each.sizes["draw"] // least).assign_coords(draw=kept) for each in parts]


def _of_response(parameters: xr.Dataset, name: str) -> xr.Dataset:
    """Without those of the response from which it borrows."""
    if "response" in parameters.dims:
        (lender,) = set(parameters["response"].values) - {name}
        labels = {"component": f"only {lender}", "noise_group": lender}
        parameters = parameters.drop_sel({x: y for x, y in labels.items() if x in parameters.dims}, errors="ignore")
        if list(parameters.get("noise_group", [])) == [name]:
            parameters = parameters.squeeze("noise_group", drop=True)
        if "term" in parameters.dims:
            terms = {x: x.removeprefix(f"{name}: ") for x in parameters["term"].values if x.startswith(f"{name}: ")}
            parameters = parameters.sel(term=list(terms)).assign_coords(term=list(terms.values()))
    for dim in map(str, list(parameters.dims)):
        if dim in ("response_row", "response_pair") or (dim.endswith("_response") and name not in parameters[dim]):
            parameters = parameters.drop_dims(dim)
        elif dim == "response" or dim.endswith("_response"):
            parameters = parameters.sel({dim: name}, drop=True)
    return parameters


def _own(name: str, part: Analysis) -> Inference:
    """Without the checks of the response from which it borrows."""
    others = [repr(other) for other in part.problem.schema.responses if other != name]
    kept = [each for each in part.checked.checks if repr(name) in each.text or not any(x in each.text for x in others)]
    return replace(part.checked, checks=kept)


def _by_part(texts: Mapping[str, str]) -> str:
    """Once, if they are all the same."""
    if len(set(texts.values())) == 1:
        return next(iter(texts.values()))
    return "; ".join(f"{name}: {text}" for name, text in texts.items() if text)
