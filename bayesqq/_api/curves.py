"""A curve in `qq.fit`: its model chooses and fits the components, and its fit mixes them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from bayesqq import _checks as checks
from bayesqq import _limits
from bayesqq._analysis.analysis import Analysis
from bayesqq._analysis.curves import CurveAnalysis
from bayesqq._api.combined import CombinedFit, CombinedModel
from bayesqq._api.fit import Fit
from bayesqq._api.model import Method, Model
from bayesqq._errors import InputError, quiet
from bayesqq._export import write_onnx
from bayesqq._inference.inference import Check
from bayesqq._model.basis import Basis, Component, Decomposition, PrincipalComponents
from bayesqq._model.noise.options import noise_columns
from bayesqq._model.problem import Problem
from bayesqq._parallel import one_thread, progress_bar
from bayesqq._plain import Arrays, to_plain
from bayesqq._predict.tables import summaries, unit_slopes
from bayesqq._storage import records
from bayesqq._table import Curves, Runs, check_is_no_fit, check_is_no_table, matching_columns, row_name
from bayesqq._types import Floats, Ints, Seed
from bayesqq._validation.curves import HeldOut, curve_verdict, white_noise_checks
from bayesqq._validation.folds import predicted_folds

BASIS = "basis"  # in a record
_PROFILED = 5  # positions


class CurveModel(CombinedModel):
    """Its problem's one response is the position that varies most, and its runs hold the whole curves."""

    _takes_curves, _decomposition = True, Decomposition

    def __init__(self, data: Any, response: Any, **options: Any) -> None:
        """Replicates may agree at some positions, such as the first, so each component's own runs show its noise."""
        is_replicated = checks.plain(str(options.get("noise"))) == "replicates"
        super().__init__(data, response, **options | ({"noise": "auto"} if is_replicated else {}))
        if is_replicated and self._problem.repeats.sizes.max() < 2:
            raise InputError("noise='replicates' needs repeated runs, and this table has none. Use noise='estimate'.")

    def sample_prior(self, new: Any = None, *, draws: int = 500, seed: Seed = None) -> NoReturn:
        _by_component("sample_prior()", "its runs choose the components", "model.sample_prior()")

    @property
    def _curves(self) -> Curves:
        assert self._problem.runs.curves is not None
        return self._problem.runs.curves

    def _variant(self, data: Any = None, **changes: Any) -> NoReturn:
        _by_component("A search among models", "each component has a model of its own", "model")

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

    def _fitted(self, fit: Method, fixed: Mapping[str, Any] | None) -> "CurveFit":
        """Components are added until what they leave out is small beside their own errors."""
        if fixed:
            _by_component("`fixed`", "each component has parameters of its own", "model")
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


class CurveFit(CombinedFit):
    """A question about some positions goes to an ordinary fit, which has them as its responses."""

    def __init__(
        self, model: Model, parts: Mapping[str, Fit], basis: Basis, verdicts: Sequence[Check], hardest: str
    ) -> None:
        """`hardest` is the component that was predicted worst. It alone checks the runs' design and noise."""
        super().__init__(model, parts)
        self._basis, self._verdicts, self._hardest, self._curves = basis, verdicts, hardest, self._model._curves

    @property
    def log_likelihood(self) -> None:
        return None

    def predict(self, new: Any, level: float = 0.95, noise: bool = False, *, student: bool = False) -> pd.DataFrame:
        if checks.flag("student", student):
            _by_component("student=True", "each component has a variance of its own", "predict(new, student=True)")
        request, places = self._analysis.places(new)
        blocks = self._analysis.emulator.mixtures_at(places, noise=checks.flag("noise", noise))
        return summaries(blocks, request.index, level)

    def gradient(self, new: Any) -> pd.DataFrame:
        request, places = self._analysis.places(new)
        units = unit_slopes(self._problem.schema, request)[places.row]
        slopes = self._analysis.emulator.gradient_at(places)[1] * units
        return pd.DataFrame(slopes, request.index, [column.name for column in self._problem.schema.inputs])

    def predict_draws(self, new: Any, draws: int = 1000, seed: Seed = None, *, noise: bool = False) -> xr.DataArray:
        (request, places), emulator, rng = self._analysis.places(new), self._analysis.emulator, checks.generator(seed)
        chosen = emulator.shuffled(_limits.response_draws(draws, len(places)), rng)
        coordinates = {
            "draw": np.arange(len(chosen)),
            "row": request.table.index[places.row].to_flat_index().rename("row"),
            "response": ("row", np.array(self._curves.names)[places.position]),
            "position": ("row", self._curves.positions[places.position]),
        }
        paths = emulator.paths_at(places, chosen, rng, noise=checks.flag("noise", noise))
        return xr.DataArray(paths, coordinates, ("draw", "row"), name="value")

    def predict_components(self, new: Any, level: float = 0.95) -> NoReturn:
        _by_component("predict_components()", "it splits one process", "predict_components(new)")

    def sensitivity(self, *, response: Any = None, inputs: Any = None, level: float = 0.95, seed: Seed = 0) -> Any:
        if response is not None:
            return self._at([self._name(response)]).sensitivity(inputs=inputs, level=level, seed=seed)
        return self._analysis.sensitivity(inputs, checks.probability("level", level), checks.generator(seed))

    def effects(self, *factors: Any, response: Any = None, **options: Any) -> Any:
        return self._at([name := self._name(response, "effects")]).effects(*factors, response=name, **options)

    def propagate(self, inputs: Any, *, response: Any = None, **options: Any) -> Any:
        return self._at([self._name(response, "propagate")]).propagate(inputs, **options)

    def best_level(self, factor: str, *, response: Any = None, **options: Any) -> Any:
        return self._at([self._name(response, "best_level")]).best_level(factor, **options)

    def probability(
        self, new: Any, *, above: Any = None, below: Any = None, response: Any = None, **options: Any
    ) -> Any:
        ends = {
            option: self._by_name(end if hasattr(end, "items") else {self._name(response, "probability"): end})
            for option, end in {"above": above, "below": below}.items()
            if end is not None
        }
        names = [name for end in ends.values() for name in end] or [self._curves.lead]
        return self._at(names).probability(new, **ends, **options)

    def optimum(self, response: Any = None, *, constraints: Any = None, **options: Any) -> Any:
        name, constraints = self._name(response, "optimum"), self._by_name(constraints)
        return self._at([name], constraints).optimum(name, constraints=constraints, **options)

    def pareto(self, *, maximize: Any = None, minimize: Any = None, constraints: Any = None, **options: Any) -> Any:
        most, least = ([self._name(each) for each in checks.names(names)] for names in (maximize, minimize))
        fit = self._at([*most, *least] or [self._name(None, "pareto")], constraints := self._by_name(constraints))
        return fit.pareto(maximize=most, minimize=least, constraints=constraints, **options)

    def suggest(
        self, n: int = 1, *, response: Any = None, objectives: Any = None, constraints: Any = None, **options: Any
    ) -> Any:
        objectives, constraints = self._by_name(objectives), self._by_name(constraints)
        if response is None and checks.plain(str(options.get("criterion"))) not in ("improvement", "boundary"):
            if objectives is None and not constraints:  # for the whole curve's accuracy
                return super().suggest(n, **options)
            response = next(iter(objectives), None) if hasattr(objectives, "items") else self._curves.lead
        fit = self._at([name := self._name(response, "suggest")], objectives, constraints)
        return fit.suggest(n, response=name, objectives=objectives, constraints=constraints, **options)

    def explore(self, **options: Any) -> Any:
        return self._at([self._curves.names[k] for k in self._curves.spread_out(_PROFILED)]).explore(**options)

    def to_arviz(self, *, predictions: Any = None, **options: Any) -> Any:
        if predictions is not None:
            raise InputError("ArviZ is given a curve's components alone. For whole curves, use predict_draws().")
        return super().to_arviz(**options)

    def export(self, path: str | os.PathLike[str], *, response: Any = None) -> None:
        check_is_no_table(path, self._model._source)
        check_is_no_fit(path)
        places = np.arange(len(self._curves.names)) if response is None else np.array([self._curves.find(response)])
        write_onnx(self._analysis.along(places), None, path)

    @cached_property
    def _analysis(self) -> CurveAnalysis:
        parts = {name: part._analysis for name, part in self._kept.items()}
        own = {"curves": self._curves, "basis": self._basis, "verdicts": self._verdicts, "problem_at": self._model._at}
        own["hardest"] = self._hardest
        engine = self._model._options.engine
        return CurveAnalysis(self._problem, self._inference, None, engine, self._of_outcomes, parts, **own)

    @cached_property
    def _of_components(self) -> Problem:
        """With them as its responses."""
        table = self._model._settings.assign(
            **{name: x._problem.runs.table[name].to_numpy() for name, x in self._parts.items()}
        )
        options = replace(self._model._options, limits=None)
        return self._model._of_columns(options, table, list(self._parts))._problem

    def _at(self, names: Sequence[str], *by_name: Any) -> Fit:
        """An ordinary fit of these positions, and of those that are keys `by_name`."""
        names = list(dict.fromkeys([*names, *(name for each in by_name if hasattr(each, "items") for name in each)]))
        analysis = self._analysis.at(names)
        fit = Fit(Model._assembled(self._model._options, analysis.problem), self._inference, self._arguments)
        fit._analysis = analysis
        return fit

    def _name(self, response: Any, method: str = "This") -> str:
        if response is None:
            raise InputError(
                f"The response is a curve, and {method} is for one position of it. Name that, as in "
                f"response={self._curves.names[-1]!r} (--response). For a peak or an area, fit a column of those."
            )
        return str(self._curves.names[self._curves.find(response)])

    def _by_name(self, given: Any) -> Any:
        return {self._name(key): item for key, item in given.items()} if hasattr(given, "items") else given

    @cached_property
    def _kept(self) -> dict[str, Fit]:
        return {name: part if name == self._hardest else part._unchecked() for name, part in self._parts.items()}

    def _contents(self, parts: Mapping[str, Fit]) -> tuple[Any, ...]:
        return *super()._contents(parts), self._basis, self._verdicts, self._hardest

    def _record(self) -> records.Record:
        verdicts = [[check.verdict, check.text] for check in self._verdicts]
        own = {"basis": to_plain(self._basis, arrays := Arrays()), "verdicts": verdicts}
        own |= {"hardest": self._hardest, "are_principal": isinstance(self._model, PrincipalModel)}
        return records.joined(super()._record(), records.nested(BASIS, (own, arrays)))

    def _cross_validated(self, fold: Ints, level: float, seed: Seed, progress: bool | None, **changes: Any) -> Any:
        runs, curves = self._problem.runs, self._curves
        wide = replace(runs, table=pd.concat([self._model._settings, curves.frame(runs.table.index)], axis=1))
        with progress_bar("Refitting", progress, unit="fold") as bar:
            table = predicted_folds(wide, self._refitting(changes), fold, level, checks.generator(seed), bar)
        table = table.iloc[np.lexsort([table.index, pd.Index(curves.names).get_indexer(table["response"])])]
        return table.set_axis(runs.table.index[runs.row[table.index]])


def _by_component(what: str, why: str, way: str) -> NoReturn:
    raise InputError(f"{what} is not for a whole curve, since {why}. For one component, use fit.parts[name].{way}.")
