"""What every analysis starts from: a problem, what inference found, and the emulator that they make."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesqq import _checks as checks
from bayesqq._analysis import description, findings, predictions
from bayesqq._analysis.effects import rough_sobol_table
from bayesqq._analysis.held_out import held_out_checks
from bayesqq._analysis.leave_one_out import LeaveOneOut
from bayesqq._analysis.parameters import parameter_dataset, summary_table
from bayesqq._analysis.predictions import Request
from bayesqq._analysis.space import Space
from bayesqq._encoding.columns import matching_columns
from bayesqq._errors import EngineError, InputError
from bayesqq._inference.noisiness import noise_checks
from bayesqq._inference.result import Result
from bayesqq._options.model import Options
from bayesqq._options.noise import KnownNoise, Replicates, noise_columns
from bayesqq._parallel import one_thread
from bayesqq._predict import Emulator
from bayesqq._problem import Problem, Term
from bayesqq._problem.noise import replicate_counts
from bayesqq._types import Floats


@dataclass(frozen=True, eq=False)
class Fitted:
    options: Options
    problem: Problem
    result: Result
    fixed: Mapping[str, Any] | None = None  # the parameters that the user held

    @staticmethod
    def of(fit: Any) -> "Fitted":
        """The inside of a `Fit`."""
        fitted = getattr(fit, "_fitted", fit)
        if not isinstance(fitted, Fitted):
            raise InputError(f"This needs a fit, not a {type(fit).__name__}. Call a model's mle(), map() or sample().")
        return fitted

    @cached_property
    def emulator(self) -> Emulator:
        """With many runs the parameters are all but known, and each draw is dear, so few predict."""
        whole = Emulator(self.problem, self.result.draws, with_prior=self.result.method != "mle")
        if not self.problem.is_approximate:
            return whole
        return whole.thinned(1 if self.result.method == "quick" else 100)  # the first quick draw is the mode

    @cached_property
    def parameters(self) -> xr.Dataset:
        return parameter_dataset(self.problem, self.result.draws, None if self.result.is_point else self.result.chains)

    @cached_property
    def leave_one_out(self) -> LeaveOneOut:
        return LeaveOneOut(self.emulator, reweights=self.result.method != "quick")

    @cached_property
    def checked(self) -> Result:
        """The result, with the checks that need refits. They wait until they are shown or saved."""
        checks, rng = list(self.result.checks), np.random.default_rng(0)
        if self.result.anchors:
            # With too little jitter a refit can fail, and the fit is still worth having.
            with one_thread(), self.result.anchors[0].kind.session():
                with suppress(EngineError, InputError):
                    checks += noise_checks(self.problem, self.result, rng)
                with suppress(EngineError, InputError):
                    checks += held_out_checks(self.emulator, self.result, rng)
        return replace(self.result, checks=checks, anchors=())

    @cached_property
    def influence(self) -> dict[str, pd.DataFrame]:
        """Rough Sobol indices of each response, if the model defines every level combination."""
        spaces = {name: Space.of(self.problem, name) for name in self.problem.schema.responses}
        return {
            name: rough_sobol_table(self.emulator, space, np.random.default_rng(0))
            for name, space in spaces.items()
            if space.size and space.combinations is None
        }

    @property
    def title(self) -> str:
        return description.METHOD_NAMES[self.result.method] + ("" if self.result.converged else " (not converged)")

    @property
    def description(self) -> dict[str, str]:
        lines = description.describe(self.problem) | {"engine": self.result.engine}
        if self.result.draws.transform.size:
            lines["transform"] = findings.transform_in_words(self.emulator)
        for name, indices in self.influence.items() if self.problem.is_adaptive else ():
            of = f" ({name})" * (len(self.influence) > 1)
            lines |= {
                f"what matters{of}": findings.what_matters(indices),
                f"interactions{of}": findings.what_interacts(indices),
            }
        return lines

    def summary(self, level: float) -> pd.DataFrame:
        return summary_table(self.parameters, level, with_mixing=self.result.method == "nuts")

    def scored(self, test: Any, level: float, noise: bool) -> pd.DataFrame:
        """Predictions and scores for each run of `test`, or with None for each of the design's runs left out."""
        if test is None:
            return self.leave_one_out.table(level)
        request, option = Request.read(self.problem, test), self.options.noise
        column = option.count if isinstance(option, Replicates) else None
        counts = replicate_counts(request.table, column) if column and matching_columns(request.table, column) else 1.0
        return predictions.scored_predictions(self.emulator, request, level, self.noise(request, noise), counts)

    def noise(self, request: Request, wanted: bool) -> bool | Floats:
        option = self.options.noise
        return request.noise(
            self.problem, wanted, list(noise_columns(option)) if isinstance(option, KnownNoise) else []
        )

    def term(self, factor: str | None) -> tuple[Term, Floats]:
        """A factor's term, and the draws of its correlation matrix. With None, the user's only one."""
        names = [term.name for term in self.problem.terms]
        if not names:
            raise InputError(
                "This model has no level correlations. They need a factor, and a structure that links its levels."
            )
        is_sole = len(names) == 1 or len(self.problem.schema.own_factors) == 1
        k = 0 if factor is None and is_sole else names.index(checks.choice("factor", str(factor), names))
        return self.problem.terms[k], self.result.draws.correlations[k]
