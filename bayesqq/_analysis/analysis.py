"""What every analysis starts from: a problem, what inference found, and the emulator that they make."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesqq import _checks as checks
from bayesqq._analysis import description, findings
from bayesqq._analysis.noted import noted
from bayesqq._analysis.summary import summary_table
from bayesqq._decisions.sobol import sobol_estimates
from bayesqq._decisions.space import Space
from bayesqq._decisions.success import Success
from bayesqq._errors import InputError, quiet
from bayesqq._inference.inference import Check, Inference
from bayesqq._model.levels import Term
from bayesqq._model.parameters import parameter_dataset
from bayesqq._model.problem import Problem
from bayesqq._predict import Emulator
from bayesqq._predict.tables import Request
from bayesqq._types import Floats
from bayesqq._validation.checks import contradicted_runs, with_checks
from bayesqq._validation.held_out import LEAST_SITES
from bayesqq._validation.leave_one_out import LeaveOneOut
from bayesqq._validation.scores import run_table, scored_predictions


@dataclass(frozen=True, eq=False)
class Analysis:
    problem: Problem
    inference: Inference
    fixed: Mapping[str, Any] | None = None  # the parameters that the user held
    engine: str = "auto"  # for the questions that need one
    outcomes: Callable[[], "Analysis | None"] = lambda: None  # that of whether each row gave a response, if any failed

    @staticmethod
    def of(fit: Any) -> "Analysis":
        """The inside of a `Fit`."""
        analysis = getattr(fit, "_analysis", fit)
        if not isinstance(analysis, Analysis):
            raise InputError(f"This needs a fit, not a {type(fit).__name__}. Call a model's mle(), map() or sample().")
        return analysis

    @property
    def parts(self) -> Mapping[str, "Analysis"]:
        """The analyses of the independent fits that make it up, by the column that each predicts."""
        return dict.fromkeys(self.problem.schema.responses, self)

    def about(self, response: Any) -> tuple["Analysis", str | None]:
        """The analysis that has this response, and its name there. A curve's position needs one of its own."""
        return self, response

    @cached_property
    def emulator(self) -> Emulator:
        """With many runs the parameters are all but known, and each draw is dear, so few predict."""
        is_quick, with_prior = self.inference.method == "quick", self.inference.method != "mle"
        most = self.problem.specification.quick_draws if is_quick else None
        whole = Emulator(self.problem, self.inference.draws, with_prior=with_prior, most=most)
        if not self.problem.is_approximate:
            return whole
        return whole.thinned(1 if is_quick else 100)  # the first quick draw is the mode

    @property
    def success(self) -> Success | None:
        return Success(outcomes.emulator) if (outcomes := self.outcomes()) else None

    @property
    def checks(self) -> list[Check]:
        """With that of the chance of success."""
        if not (outcomes := self.outcomes()):
            return self.checked.checks
        verdict, doubt = outcomes.checked.checks[0], " Its fit did not converge." * (not outcomes.inference.converged)
        text = verdict.text.replace("the chance", "the chance of success", 1) + doubt
        return [*self.checked.checks, Check("note" if doubt else verdict.verdict, text)]

    @cached_property
    def parameters(self) -> xr.Dataset:
        return parameter_dataset(
            self.problem, self.inference.draws, None if self.inference.is_point else self.inference.chains
        )

    @cached_property
    def leave_one_out(self) -> LeaveOneOut:
        return LeaveOneOut(self.emulator, reweights=self.inference.method != "quick")

    @cached_property
    def checked(self) -> Inference:
        """The result, with the checks that need refits. They wait until they are shown or saved."""
        return with_checks(self.emulator, self.inference, self.fixed) if self.inference.warm_starts else self.inference

    @property
    def suspects(self) -> pd.DataFrame:
        """Older files hold none."""
        return contradicted_runs(self.emulator) if self.checked.suspects is None else self.checked.suspects

    @cached_property
    def influence(self) -> dict[str, pd.DataFrame]:
        """Each response's Sobol indices, with `Fit.sensitivity`'s totals, if the model defines every combination."""
        spaces = {name: Space.of(self.problem, name) for name in self.problem.schema.responses}
        return {
            name: sobol_estimates(self.emulator, space, np.random.default_rng(0))
            for name, space in spaces.items()
            if space.size and space.combinations is None
        }

    @cached_property
    def findings(self) -> dict[str, dict[str, str]]:
        """What matters and what interacts, in words, by response."""
        return {"what matters": self._what_matters(), "interactions": self._interactions()}

    @property
    def title(self) -> str:
        return description.METHOD_NAMES[self.inference.method] + (
            "" if self.inference.converged else " (not converged)"
        )

    @property
    def answers(self) -> dict[str, str]:
        """The lines that open the printout."""
        if not self.problem.structure.has_idle_components:
            return {}
        is_several = len(self.problem.schema.responses) > 1
        return {
            topic + f" ({name})" * is_several: texts[name]
            for name in self.problem.schema.responses
            for topic, texts in self.findings.items()
            if name in texts
        } | ({"levels": self.levels} if self.levels else {})

    @cached_property
    def levels(self) -> str:
        """What the adaptive structure learned of them, in words."""
        return findings.about_levels(self.problem, self.inference.draws) if self.problem.structure.pools_levels else ""

    @property
    def description(self) -> dict[str, str]:
        lines = self._settings()
        if self.problem.transform.parts():
            lines["transform"] = findings.transform_in_words(self.problem, self.emulator.draws)
        return lines

    def summary(self, level: float) -> pd.DataFrame:
        table = summary_table(self.parameters, level, with_mixing=self.inference.method == "nuts")
        caveat = self.inference.caveat
        return noted(table.rename_axis(columns="approximate" if caveat else None), caveat)

    def scored(self, test: Any, level: float, noise: bool) -> pd.DataFrame:
        """Predictions and scores for each run of `test`, or with None for each of the design's runs left out."""
        if test is None:
            return self.leave_one_out.table(level)
        request = Request.read(self.problem, test)
        counts = self.problem.noise.counts(request.table)
        return scored_predictions(self.emulator, request, level, request.noise(self.problem, noise), counts)

    def each_left_out(self, level: float) -> pd.DataFrame:
        """As `scored` with None, with the discounted runs too."""
        table, runs = self.leave_one_out.table(level), self.problem.runs.whole
        if not (is_out := np.isin(runs.cell, self.problem.runs.discounted)).any():
            return table
        with quiet():
            others = self.scored(runs.as_test(np.flatnonzero(is_out)), level, True)
        return run_table(runs, pd.concat([table.set_axis(np.flatnonzero(~is_out)), others]).sort_index())

    def term(self, factor: str | None) -> tuple[Term, Floats]:
        """A factor's term, and the draws of its correlation matrix. With None, the user's only one."""
        names = [term.name for term in self.problem.terms]
        if not names:
            raise InputError(
                "This model has no level correlations. They need a factor, and a structure that links its levels."
            )
        is_sole = len(names) == 1 or len(self.problem.schema.own_factors) == 1
        k = 0 if factor is None and is_sole else names.index(checks.choice("factor", str(factor), names))
        return self.problem.terms[k], self.inference.draws.correlation(k)

    def _settings(self) -> dict[str, str]:
        return description.describe(self.problem) | {"engine": self.inference.engine}

    def _what_matters(self) -> dict[str, str]:
        if self._has_few_runs:
            return dict.fromkeys(self.influence, "the runs are too few to say")
        tied = Space.of(self.problem, None).tied
        return {name: findings.what_matters(indices, tied) for name, indices in self.influence.items()}

    def _interactions(self) -> dict[str, str]:
        if self._has_few_runs:
            return {}
        return {
            name: findings.what_interacts(self.emulator, Space.of(self.problem, name), indices)
            for name, indices in self.influence.items()
            if len(indices) > 1
        }

    @property
    def _has_few_runs(self) -> bool:
        return len(self.problem.y) < LEAST_SITES * len(self.problem.schema.responses)
