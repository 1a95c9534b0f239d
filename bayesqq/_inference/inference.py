"""What every kind of inference returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from bayesqq._errors import ConvergenceWarning, warn
from bayesqq._inference.warm_start import WarmStart
from bayesqq._model.draws import Draws
from bayesqq._types import Floats


@dataclass(frozen=True)
class Check:
    """One finding, in words. A "failed" one means that the fit has not converged."""

    verdict: str  # "ok", "note" or "failed"
    text: str


@dataclass(frozen=True)
class Inference:
    method: str  # "mle", "map", "quick", "nuts" or "laplace"
    engine: str
    draws: Draws
    checks: list[Check]
    chains: int = 1
    statistics: dict[str, Floats] = field(default_factory=dict)  # the sampler's, by chain and draw
    warm_starts: tuple[WarmStart, ...] = ()  # one for each subproblem, while checks that need them are pending
    modes: tuple[Mapping[str, Floats], ...] = ()  # of each subproblem: Stan's unconstrained parameters, by name
    suspects: pd.DataFrame | None = None  # the runs that the others contradict, once the checks have run

    @property
    def converged(self) -> bool:
        return all(check.verdict != "failed" for check in self.checks)

    def warn_of_failures(self) -> None:
        for check in self.checks:
            if check.verdict == "failed":
                warn(check.text, ConvergenceWarning)

    @property
    def is_point(self) -> bool:
        return self.method in ("mle", "map")

    @property
    def caveat(self) -> str:
        """What a reader of its parameters must know, if it only approximates the posterior."""
        if self.method not in ("quick", "laplace"):
            return ""
        return (
            f"This is an approximate posterior ({self.method}), whose intervals for parameters can be too narrow or "
            "misplaced. Before you publish them, draw the full one with fit.model.sample()."
        )
