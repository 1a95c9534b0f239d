"""The model of a curve, which chooses and fits its components."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._analysis.analysis import Analysis
from bayesqq._api.combined import CombinedModel
from bayesqq._api.curve_fit import CurveFit, by_component
from bayesqq._api.fit import Fit
from bayesqq._api.model import Method, Model
from bayesqq._errors import InputError, quiet
from bayesqq._model.basis import Component, Decomposition, PrincipalComponents
from bayesqq._model.noise.options import noise_columns
from bayesqq._model.problem import Problem
from bayesqq._parallel import one_thread, progress_bar
from bayesqq._table import Curves, Runs, matching_columns, row_name
from bayesqq._types import Floats, Ints, Seed
from bayesqq._validation.curves import HeldOut, curve_verdict, white_noise_checks


class CurveModel(CombinedModel):
    """Its problem's one response is the position that varies most, and its runs hold the whole curves."""

    _takes_curves, _decomposition = True, Decomposition

    def __init__(self, data: Any, response: Any, **options: Any) -> None:
        """Replicates may agree at some positions, such as the first, so each component's own runs show its noise."""
        is_replicated = checks.plain(str(options.get("noise"))) == "replicates"
        if is_replicated:
            options["noise"] = "auto"
        super().__init__(data, response, **options)
        if is_replicated and self._problem.repeats.sizes.max() < 2:
            raise InputError("noise='replicates' needs repeated runs, and this table has none. Use noise='estimate'.")

    def sample_prior(self, new: Any = None, *, draws: int = 500, seed: Seed = None) -> NoReturn:
        by_component("sample_prior()", "its runs choose the components", "model.sample_prior()")

    @property
    def _curves(self) -> Curves:
        assert self._problem.runs.curves is not None
        return self._problem.runs.curves

    def _variant(self, data: Any = None, **changes: Any) -> NoReturn:
        by_component("A search among models", "each component has a model of its own", "model")

    def _description(self) -> dict[str, str]:
        return super()._description() | {"response": self._curves.span}

    def _check(self) -> None:
        options, curves, table = self._options, self._curves, self._problem.runs.table
        unsuited = {
            "noise='robust'": self._problem.noise.discounts,
            "noise that is given in columns": bool(noise_columns(options.noise)),
            "a chance": self._problem.is_chance,
            "a transform or limits by name": any(hasattr(x, "items") for x in (options.transform, options.limits)),
        }
        for option in (option for option, is_given in unsuited.items() if is_given):
            raise InputError(
                f"A curve cannot have {option}, since its positions are fitted together. Leave that out, use "
                "noise='estimate' for noisy curves, or give a list of the columns as several responses."
            )
        if matching_columns(self._settings, "response"):
            raise InputError("A curve's positions are named by a column 'response'. Rename the column of that name.")
        (lower, upper), logs = self._limits, options.transform == "log"
        for row, k in np.argwhere((curves.values < lower) | (curves.values > upper) | (logs & (curves.values <= 0))):
            fault = "has no logarithm" if lower <= curves.values[row, k] <= upper else "is beyond its limits"
            raise InputError(
                f"Column {curves.names[k]!r}, {row_name(table, row)}: {curves.values[row, k]:.10g} {fault}. "
                f"Correct the row, or change `{'limits' if 'limits' in fault else 'transform'}`."
            )
        super()._check()

    def _first(self) -> Model:
        return self._of_component(next(self._decomposed().components()))

    def _fitted(self, fit: Method, fixed: Mapping[str, Any] | None) -> CurveFit:
        """Components are added until what they leave out is small beside their own errors."""
        if fixed:
            by_component("`fixed`", "each component has parameters of its own", "model")
        decomposition, parts, held = self._decomposed(), dict[str, Fit](), HeldOut.none(len(self._problem.runs.y))
        with quiet(), one_thread(), progress_bar("Fitting components", None, unit="component") as bar:
            for component in decomposition.components():
                part = fit(self._of_component(component))
                held = held.adding(part._analysis.emulator, part._inference)
                parts[component.name] = part
                bar.update()
                if decomposition.is_enough(held.values, held.errors[0]):
                    break
            is_exact = all(part._problem.noise.is_exact for part in parts.values())
            basis = decomposition.basis(held.values, *held.errors, is_exact=is_exact)
            verdicts = [curve_verdict(self._curves, basis, held, self._problem.structure.remedy(may_sample=False))]
        hardest = list(parts)[np.abs(held.errors[0]).mean(axis=0).argmax()]
        return CurveFit(self, parts, basis, verdicts + white_noise_checks(decomposition) * is_exact, hardest)._warned()

    def _refit(self, method: str, arguments: Mapping[str, Any], rows: Any, seed: int) -> Analysis:
        """`rows` has every position."""
        runs = Runs.of(self._problem.schema, rows[list(self._problem.runs.table)])
        problem = Problem.of(self._problem.specification, replace(runs, curves=self._curves.of(rows)))
        return self._with(problem)._inner_fit(method, seed, **arguments)._analysis

    @property
    def _limits(self) -> Floats:
        return np.asarray(self._problem.specification.limits[0])

    def _decomposed(self) -> Decomposition:
        return self._decomposition(self._curves, self._limits, logs=self._options.transform == "log")

    def _of_component(self, component: Component) -> Model:
        """The logarithm and the limits are the whole curve's."""
        options, values = self._options, np.full(len(self._curves.values), np.nan)
        values[self._problem.runs.row] = component.values
        options = replace(options, limits=None, transform="auto" if options.transform == "log" else options.transform)
        return self._of_columns(options, self._settings.assign(**{component.name: values}), [component.name])

    def _at(self, names: Sequence[str]) -> Problem:
        """With these positions as its responses."""
        curves = self._curves
        for name in (name for name in names if np.ptp(curves.complete[:, curves.find(name)]) == 0):
            value = curves.complete[0, curves.find(name)]
            raise InputError(f"The curve is {value:g} at {name!r} in every run. Ask about another position.")
        limits = dict.fromkeys(names, self._options.limits)
        options = replace(self._options, transform="none", limits=limits)
        table = self._settings.assign(**{name: curves.values[:, curves.find(name)] for name in names})
        problem = self._of_columns(options, table, names)._problem
        return replace(problem, runs=replace(problem.runs, dropped=self._dropped(len(names))))

    def _dropped(self, responses: int) -> tuple[Floats, Ints] | None:
        if (dropped := self._problem.runs.dropped) is None:
            return None
        return dropped[0], np.pad(dropped[1], ((0, 0), (0, int(responses > 1))))

    @property
    def _settings(self) -> pd.DataFrame:
        return self._problem.runs.table.drop(columns=list(self._problem.schema.responses))


class PrincipalModel(CurveModel):
    """For a calibration, whose measured curve must keep its white noise in the components."""

    _decomposition = PrincipalComponents

    def _check(self) -> None:
        if self._options.transform != "none":
            raise InputError("A curve is calibrated with transform='none'. Transform both tables' curves yourself.")
        super()._check()
