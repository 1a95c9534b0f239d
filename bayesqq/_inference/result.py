"""What every kind of inference returns."""

from dataclasses import dataclass, field

from bayesqq._inference.anchor import Anchor
from bayesqq._program import Draws
from bayesqq._types import Floats


@dataclass(frozen=True)
class Check:
    """One finding, in words. A "failed" one means that the fit has not converged."""

    verdict: str  # "ok", "note" or "failed"
    text: str


@dataclass(frozen=True)
class Result:
    method: str  # "mle", "map", "quick", "nuts" or "laplace"
    engine: str
    draws: Draws
    checks: list[Check]
    chains: int = 1
    statistics: dict[str, Floats] = field(default_factory=dict)  # the sampler's, by chain and draw
    anchors: tuple[Anchor, ...] = ()  # one for each of the problem's parts, while checks that need them are pending

    @property
    def converged(self) -> bool:
        return all(check.verdict != "failed" for check in self.checks)

    @property
    def is_point(self) -> bool:
        return self.method in ("mle", "map")
