"""What every analysis starts from: a design, what inference found, and the emulator that they make."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from bayesqq import _checks as checks
from bayesqq._analysis import description, predictions
from bayesqq._analysis.leave_one_out import LeaveOneOut
from bayesqq._analysis.parameters import parameter_dataset, summary_table
from bayesqq._analysis.predictions import Request
from bayesqq._design import Design, Term
from bayesqq._design.noise import replicate_counts
from bayesqq._encoding.columns import matching_columns
from bayesqq._errors import InputError
from bayesqq._inference.result import Result
from bayesqq._options.model import Options
from bayesqq._options.noise import KnownNoise, Replicates, noise_columns
from bayesqq._predict import Emulator
from bayesqq._types import Floats


@dataclass(frozen=True, eq=False)
class Fitted:
    options: Options
    design: Design
    result: Result

    @staticmethod
    def of(fit: Any) -> "Fitted":
        """The inside of a `Fit`."""
        fitted = getattr(fit, "_fitted", fit)
        if not isinstance(fitted, Fitted):
            raise InputError(f"This needs a fit, not a {type(fit).__name__}. Call a model's mle(), map() or sample().")
        return fitted

    @cached_property
    def emulator(self) -> Emulator:
        return Emulator(self.design, self.result.draws, with_prior=self.result.method != "mle")

    @cached_property
    def parameters(self) -> xr.Dataset:
        return parameter_dataset(self.design, self.result.draws, None if self.result.is_point else self.result.chains)

    @cached_property
    def leave_one_out(self) -> LeaveOneOut:
        return LeaveOneOut(self.emulator)

    @property
    def title(self) -> str:
        return description.METHOD_NAMES[self.result.method] + ("" if self.result.converged else " (not converged)")

    @property
    def description(self) -> dict[str, str]:
        return description.describe(self.design) | {"engine": self.result.engine}

    def summary(self, level: float) -> pd.DataFrame:
        return summary_table(self.parameters, level, with_mixing=self.result.method == "nuts")

    def scored(self, test: Any, level: float, noise: bool) -> pd.DataFrame:
        """Predictions and scores for each run of `test`, or with None for each of the design's runs left out."""
        if test is None:
            return self.leave_one_out.table(level)
        request, option = Request.read(self.design, test), self.options.noise
        column = option.count if isinstance(option, Replicates) else None
        counts = replicate_counts(request.table, column) if column and matching_columns(request.table, column) else 1.0
        return predictions.scored_predictions(self.emulator, request, level, self.noise(request, noise), counts)

    def noise(self, request: Request, wanted: bool) -> bool | Floats:
        option = self.options.noise
        return request.noise(self.design, wanted, list(noise_columns(option)) if isinstance(option, KnownNoise) else [])

    def term(self, factor: str | None) -> tuple[Term, Floats]:
        """A factor's term, and the draws of its correlation matrix. With None, the only one."""
        names = [term.name for term in self.design.terms]
        if not names:
            raise InputError(
                "This model has no level correlations. They need a factor, and a structure that links its levels."
            )
        k = 0 if factor is None and len(names) == 1 else names.index(checks.choice("factor", str(factor), names))
        return self.design.terms[k], self.result.draws.correlations[k]
