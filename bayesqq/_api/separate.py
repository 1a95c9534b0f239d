"""Several responses in `qq.fit`. Each is fitted alone, and borrows from another only where its runs show a gain."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesqq import _checks as checks
from bayesqq._analysis.analysis import Analysis
from bayesqq._analysis.arviz_groups import parameter_group
from bayesqq._analysis.combined import SeparateAnalysis, side_by_side
from bayesqq._api.combined import CombinedFit, CombinedModel
from bayesqq._api.fit import Fit
from bayesqq._api.model import Method, Model
from bayesqq._errors import InputError, quiet
from bayesqq._model.problem import Problem
from bayesqq._parallel import tracked
from bayesqq._predict.tables import Request
from bayesqq._table import matching_columns
from bayesqq._types import Seed
from bayesqq._validation.borrowing import likeliest_lender, on_common_scale, predicts_better


class SeparateModel(CombinedModel):
    def sample_prior(self, new: Any = None, *, draws: int = 500, seed: Seed = None) -> xr.Dataset:
        """That of each response alone."""
        request, rng = (
            Request.read(self._problem, self._problem.runs.table if new is None else new),
            checks.generator(seed),
        )
        priors, paths = {}, np.empty((1, checks.whole("draws", draws), len(request.table)))
        for k, (name, model) in enumerate(self._smallest.items()):
            own = self._problem.schema.response_of(request.points) == k
            prior = model.sample_prior(_naming(request.table[own], name), draws=draws, seed=rng)
            priors[name], paths[..., own] = prior.drop_dims("row"), prior["prior_predictive"]
        rows = {"row": request.table.index.to_flat_index().rename("row")}
        predictive = xr.DataArray(paths, rows, ("chain", "draw", "row"), attrs=prior["prior_predictive"].attrs)
        return side_by_side(priors).assign(prior_predictive=predictive)

    @cached_property
    def _smallest(self) -> dict[str, Model]:
        """Each response's own model. One that cannot stand alone has the company of the response with most runs."""
        runs, models = self._problem.runs.whole, {}
        names = [runs.schema.responses[k] for k in np.argsort(-np.bincount(runs.response), kind="stable")]
        for name in runs.schema.responses:
            models[name] = self._alone(name) or self._of([name, next(other for other in names if other != name)])
        return models

    def _alone(self, name: str) -> Model | None:
        """Unless its runs are too few, or its model could not predict some level of the others' runs."""
        with suppress(InputError):
            model, settings = self._of([name]), self._problem.points
            own = replace(settings, z=settings.z[:, :-1])
            return model if model._problem.defines(own).all() else None
        return None

    def _of(self, names: Sequence[str]) -> Model:
        responses = self._problem.schema.responses
        table = self._problem.runs.table.drop(columns=[name for name in responses if name not in names])
        model = self._of_columns(self._options.of_responses(responses, names), table, names)
        model._check()
        return model

    def _first(self) -> Model:
        return next(iter(self._smallest.values()))

    def _check(self) -> None:
        self._first()

    def _description(self) -> dict[str, str]:
        lines, first = super()._description(), self._first()._description()
        sharing = {"response": lines["response"], "sharing": "a response borrows only where its runs show a gain"}
        return sharing | lines | {key: first[key] for key in ("qualitative", "correlation")}

    def _fitted(self, fit: Method, fixed: Mapping[str, Any] | None) -> Fit:
        if fixed:  # its values are the joint model's
            return fit(Model._assembled(self._options, self._problem))
        responses = {name: model._problem.schema.responses for name, model in self._smallest.items()}
        with quiet():
            single = [name for name, own in responses.items() if len(own) == 1]
            alone = {name: fit(self._smallest[name]) for name in tracked(single, "Fitting responses")}
            parts = {
                name: self._borrowing(name, alone, fit) if name in alone else fit(self._joint(name, own[1], alone))
                for name, own in responses.items()
            }
        return SeparateFit(self._discounting(parts), parts)._warned()

    def _borrowing(self, name: str, alone: Mapping[str, Fit], fit: Method) -> Fit:
        """Its joint fit with another response, if that predicts it better, and otherwise its own."""
        emulators = {other: part._analysis.emulator for other, part in alone.items()}
        if lender := likeliest_lender(emulators.pop(name), emulators):
            with suppress(InputError):  # the two together may pass a limit
                joint = fit(self._joint(name, lender, alone))
                if predicts_better(*((each._analysis.emulator, each._inference) for each in (joint, alone[name]))):
                    return joint
        return alone[name]

    def _joint(self, name: str, lender: str, alone: Mapping[str, Fit]) -> Model:
        model = self._of([name, lender])
        if lender not in alone:
            return model
        return model._with(on_common_scale(model._problem, alone[lender]._analysis.emulator))

    def _discounting(self, parts: Mapping[str, Fit]) -> Model:
        """Without the runs that robust noise left out of the parts."""
        runs = self._problem.runs
        rows = [part._problem.runs.discounted for part in parts.values()]
        size = len(runs.table)
        cells = tuple(k * size + row for k, own in enumerate(rows) for row in own if row < size)
        if cells == runs.discounted:
            return self
        return self._with(Problem.of(self._problem.specification, runs.discounting(cells)))


class SeparateFit(CombinedFit):
    @property
    def log_likelihood(self) -> float | None:
        """The sum of the parts'. A response that borrows counts given its lender."""
        if not self._inference.is_point:
            return None
        own = {name: part.log_likelihood or 0.0 for name, part in self._parts.items()}
        lenders = [lender for part in self._parts.values() for lender in list(part.parts)[1:]]
        return sum(own.values()) - sum(own[name] for name in lenders if len(self._parts[name].parts) == 1)

    def predict(self, new: Any, level: float = 0.95, noise: bool = False, *, student: bool = False) -> pd.DataFrame:
        if not checks.flag("student", student):
            return super().predict(new, level, noise)
        return self._by_response(new, lambda part, rows: part.predict(rows, level, noise, student=True))

    def predict_components(self, new: Any, level: float = 0.95) -> pd.DataFrame:
        return self._by_response(new, lambda part, rows: part.predict_components(rows, level)).fillna(0.0)

    @cached_property
    def _analysis(self) -> Analysis:
        parts = {name: part._analysis for name, part in self._parts.items()}
        engine = self._model._options.engine
        return SeparateAnalysis(self._problem, self._inference, None, engine, self._of_outcomes, parts)

    def _groups(self, rng: np.random.Generator, most_pointwise: int, brief: bool = False) -> dict[str, xr.Dataset]:
        groups = super()._groups(rng, most_pointwise, brief)
        of_responses = parameter_group(self._problem, self._analysis.parameters[["correlation_response"]])
        return groups | {"posterior": groups["posterior"].assign(of_responses)}

    def _by_response(self, new: Any, ask: Any) -> pd.DataFrame:
        """Each part's table for its own rows, under `predict`'s index."""
        request = Request.read(self._problem, new)
        table, response = request.table.reset_index(drop=True), self._problem.schema.response_of(request.points)
        with quiet():
            found = [
                ask(part, _naming(table[response == k], name)) for k, (name, part) in enumerate(self._parts.items())
            ]
        return pd.concat(found).sort_index().set_axis(request.index)


def _naming(table: pd.DataFrame, response: str) -> pd.DataFrame:
    """As a part reads it, whether or not it borrows."""
    return table.drop(columns=matching_columns(table, "response")).assign(response=response)
