"""The analysis of a curve, and of some of its positions as ordinary responses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._analysis.analysis import Analysis
from bayesqq._analysis.combined import CombinedAnalysis
from bayesqq._decisions.in_use import averaged_space
from bayesqq._decisions.sobol import sobol_estimates, sobol_table
from bayesqq._decisions.space import Space
from bayesqq._errors import InputError, listed, quiet
from bayesqq._inference.inference import Check, Inference
from bayesqq._model.basis import Basis
from bayesqq._model.problem import Problem
from bayesqq._predict.emulator import Blocks
from bayesqq._predict.mixed import AlongCurve, Mixed, Places, WholeCurve, mixed_blocks
from bayesqq._predict.tables import Request, under_responses
from bayesqq._table import Curves, matching_columns
from bayesqq._types import Ints
from bayesqq._validation.curves import contradicted_curves
from bayesqq._validation.scores import scored_blocks

_SOBOL, _FOR_THE_PRINTOUT = 100, 25  # the most positions at which indices are found


@dataclass(frozen=True, eq=False, kw_only=True)
class PositionAnalysis(CombinedAnalysis):
    """The problem's responses are some positions of the curve."""

    curves: Curves
    basis: Basis
    verdicts: Sequence[Check]  # on whole held-out curves, and then on any white noise
    hardest: str  # the component whose checks of the design and the noise stand for all
    problem_at: Callable[[Sequence[str]], Problem]

    @cached_property
    def emulator(self) -> Mixed:
        return self._mixed(Mixed, np.array(list(map(self.curves.find, self.problem.schema.responses))))

    @cached_property
    def checked(self) -> Inference:
        failed = [check for check in self.inference.checks if check.verdict == "failed"]
        said = ["held-out runs", "contradict", *["sign of noise"] * (len(self.verdicts) > 1)]
        own = self.parts[self.hardest].checked.checks
        rest = [check for check in own if check.verdict != "failed" and not any(x in check.text for x in said)]
        suspects = {name: part.suspects for name, part in self.parts.items()}
        contradicted = contradicted_curves(self._first.problem.runs, suspects)
        return replace(self.inference, checks=[*failed, *self.verdicts, *contradicted, *rest])

    @property
    def description(self) -> dict[str, str]:
        lines, spread = super().description, self.basis.transform.latent(self.curves.complete).var(axis=0).mean()
        share = np.sqrt((self.basis.unexplained + self.basis.scatter**2).mean() / spread)
        named = f" (at {listed(self.parts)})" * (next(iter(self.parts)) in self.curves.names)
        components = f"{len(self.parts)}{named}, which leave out {share:.2%} of the curves' spread"
        first = self._first.problem
        own = "learned for each component" if first.specification.learns_transform else "none"
        transform = own if self.basis.transform.name == "none" else f"{self.basis.transform.name}, and then {own}"
        lines = {"response": "", "components": components} | lines
        return lines | {"response": self.curves.span, "transform": transform.removesuffix(", and then none")}

    def scored(self, test: Any, level: float, noise: bool) -> pd.DataFrame:
        curves, runs = self.curves, self._first.problem.runs
        if test is None:
            places = Places.crossed(runs.points, self._scored_positions)
            blocks, observed, index = self.left_out(places), curves.complete, runs.table.index[runs.row]
        else:
            request, places = self.places(test)
            if not len(index := request.table.index):
                raise InputError("The test table has no rows. Give at least one.")
            observed = self._observed(request.table, places)
            blocks = self.emulator.mixtures_at(places, noise=checks.flag("noise", noise))
        table = scored_blocks(blocks, observed[places.row, places.position], level)
        return table.assign(response=curves.labels(places.position)).set_axis(index[places.row])

    def each_left_out(self, level: float) -> pd.DataFrame:
        return self.scored(None, level, True)

    def left_out(self, places: Places) -> Blocks:
        """Of the runs, each left out of the components and of the weights."""
        with quiet():
            each = [part.each_left_out(0.95) for part in self.parts.values()]
        means, sds, seen = (np.column_stack([x[name] for x in each]) for name in ("mean", "sd", "observed"))
        return mixed_blocks(self.basis, means, sds, places, True, self.basis.unseen(self.curves.complete, seen))

    def places(self, new: Any) -> tuple[Request, Places]:
        """Each row at every position, unless a column "response" picks one. The request has their index."""
        request = Request.read(self._first.problem, new)
        for label in matching_columns(request.table, "response"):
            codes, given = pd.factorize(request.table[label], use_na_sentinel=False)
            position = np.array(list(map(self.curves.find, given)), dtype=int)[codes]
            return request, Places(request.points, np.arange(len(position)), position)
        places = Places.crossed(request.points, self._scored_positions)
        index = under_responses(self.curves.labels(places.position), request.index[places.row])
        return replace(request, index=index), places

    @property
    def _first(self) -> Analysis:
        return next(iter(self.parts.values()))

    @property
    def _scored_positions(self) -> Ints:
        return self.emulator.positions

    def _mixed(self, kind: type[Mixed], positions: Ints) -> Mixed:
        return kind(self.problem, [part.emulator for part in self.parts.values()], self.basis, positions)

    def _observed(self, table: pd.DataFrame, places: Places) -> np.ndarray:
        """As (row, position). Only the positions that are asked for need be there."""
        asked, values = np.unique(places.position), np.zeros((len(table), len(self.curves.names)))
        some = Curves(tuple(self.curves.names[k] for k in asked), self.curves.positions[asked], values).of(table)
        values[:, asked] = some.values
        if np.isnan(values[places.row, places.position]).any():
            raise InputError(
                f"{some.first_gap(table, np.isnan(some.values).sum(axis=1) > 0)} Fill it in, or drop the row."
            )
        return values


class CurveAnalysis(PositionAnalysis):
    """Of the whole curve. Its problem has the position that varies most, for questions that need just one."""

    @cached_property
    def emulator(self) -> Mixed:
        return self._mixed(WholeCurve, np.array([self.curves.find(self.curves.lead)]))

    def about(self, response: Any) -> tuple[Analysis, str | None]:
        name = self.problem.schema.responses[0] if response is None else self.curves.names[self.curves.find(response)]
        return self.at([name]), name

    def at(self, names: Sequence[str]) -> PositionAnalysis:
        own = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "problem"}
        return PositionAnalysis(self.problem_at(names), **own)

    def along(self, positions: Ints) -> Mixed:
        return self._mixed(AlongCurve, positions)

    def sensitivity(self, inputs: Any, level: float, rng: np.random.Generator) -> pd.DataFrame:
        """The Sobol indices at evenly spaced positions."""
        space, positions = averaged_space(self.problem, None, inputs, is_for_sobol=True), self.curves.spread_out(_SOBOL)
        table = sobol_table(self.along(positions), space, level, rng)
        return table.set_axis(under_responses(self.curves.labels(positions.repeat(space.size)), table.index))

    @cached_property
    def influence(self) -> dict[str, pd.DataFrame]:
        """The indices' mean along the curve, weighted by the runs' variance (Lamboni, Monod and Makowski, 2011)."""
        space, positions = Space.of(self.problem, None), self.curves.spread_out(_FOR_THE_PRINTOUT)
        if not space.size or space.combinations is not None:
            return {}
        table = sobol_estimates(self.along(positions), space, np.random.default_rng(0))
        by_position = table.to_numpy().reshape(len(positions), space.size, -1)
        mean = np.average(by_position, axis=0, weights=self.curves.complete[:, positions].var(axis=0))
        return {self.problem.schema.responses[0]: pd.DataFrame(mean, table.index[: space.size], table.columns)}

    @property
    def answers(self) -> dict[str, str]:
        if not self.problem.structure.has_idle_components:
            return {}
        matters, pairs = (self.findings[topic].items() for topic in ("what matters", "interactions"))
        return dict([*(("what matters", x) for _, x in matters), *(("interactions", f"at {k}: {x}") for k, x in pairs)])

    @cached_property
    def levels(self) -> str:
        return ""

    @property
    def _scored_positions(self) -> Ints:
        return np.arange(len(self.curves.names))

    def _what_matters(self) -> dict[str, str]:
        return dict(zip(["the whole curve"], super()._what_matters().values(), strict=False))

    def _interactions(self) -> dict[str, str]:
        """At the position that varies most."""
        return self.about(None)[0]._interactions()
