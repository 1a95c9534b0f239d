"""The fit of a curve, which mixes its components."""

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
from bayesqq._analysis.curves import CurveAnalysis
from bayesqq._api.combined import CombinedFit
from bayesqq._api.fit import Fit
from bayesqq._api.model import Model
from bayesqq._decisions.pareto import signs_by_name
from bayesqq._errors import InputError
from bayesqq._export import write_onnx
from bayesqq._inference.inference import Check
from bayesqq._model.basis import Basis, PrincipalComponents
from bayesqq._model.problem import Problem
from bayesqq._parallel import progress_bar
from bayesqq._plain import Arrays, to_plain
from bayesqq._predict.tables import summaries, unit_slopes
from bayesqq._storage import records
from bayesqq._table import check_is_no_fit, check_is_no_table
from bayesqq._types import Ints, Seed
from bayesqq._validation.folds import predicted_folds

BASIS = "basis"  # in a record
_PROFILED = 5  # positions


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
            by_component("student=True", "each component has a variance of its own", "predict(new, student=True)")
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
        by_component("predict_components()", "it splits one process", "predict_components(new)")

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

    def _signs(self, objectives: Any) -> dict[str, float]:
        return signs_by_name(self._by_name(objectives), self._curves.names)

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
        own |= {"hardest": self._hardest, "are_principal": self._model._decomposition is PrincipalComponents}
        return records.joined(super()._record(), records.nested(BASIS, (own, arrays)))

    def _cross_validated(self, fold: Ints, level: float, seed: Seed, progress: bool | None, **changes: Any) -> Any:
        runs, curves = self._problem.runs, self._curves
        wide = replace(runs, table=pd.concat([self._model._settings, curves.frame(runs.table.index)], axis=1))
        with progress_bar("Refitting", progress, unit="fold") as bar:
            table = predicted_folds(wide, self._refitting(changes), fold, level, checks.generator(seed), bar)
        table = table.iloc[np.lexsort([table.index, pd.Index(curves.names).get_indexer(table["response"])])]
        return table.set_axis(runs.table.index[runs.row[table.index]])


def by_component(what: str, why: str, way: str) -> NoReturn:
    raise InputError(f"{what} is not for a whole curve, since {why}. For one component, use fit.parts[name].{way}.")
