"""What the rest of the package asks of Stan."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from bayesqq._engines.frame import Frame
from bayesqq._types import Floats

# A wheel holds the programs inside the package, and a checkout holds them beside it.
_PACKAGE = Path(__file__).resolve().parents[1]
STAN_FOLDER = _PACKAGE / "stan" if (_PACKAGE / "stan").is_dir() else _PACKAGE.parent / "stan"
PROGRAM = STAN_FOLDER / "emulator.stan"

_PARAMETERS = ("correlations", "roughness", "share", "power", "variance", "noise")
QUANTITIES = (*_PARAMETERS, "gram_root", "dof", "squares", "log_prior")
STATISTICS = {
    "lp__": "lp",
    "accept_stat__": "acceptance_rate",
    "stepsize__": "step_size",
    "treedepth__": "tree_depth",
    "n_leapfrog__": "n_steps",
    "divergent__": "diverging",
    "energy__": "energy",
}
MAX_TREE_DEPTH = 10
HISTORY = 40  # the steps that L-BFGS remembers; Stan's 5 are too few for this model


@dataclass(frozen=True)
class Sampling:
    """One call of the sampler, with no adaptation: the frame stands in for a metric."""

    starts: Floats  # (chain, whitened)
    step_size: float
    draws: int
    seed: int
    n_jobs: int


class Engine(ABC):
    """The Stan program, given one data set. Quantities are flat on their last axis, column by column."""

    name: ClassVar[str]

    def __init__(self, data: dict[str, Any]) -> None:
        self.data = data

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.data,)

    @classmethod
    @abstractmethod
    def version(cls) -> str:
        """What is installed. Raises EngineError, with the remedy, if it cannot be used."""

    @classmethod
    @abstractmethod
    def prepare(cls) -> None:
        """Compile the program, or raise EngineError."""

    @abstractmethod
    def gradients(self, raw: Floats) -> tuple[Floats, Floats]:
        """The log density and its gradient at each row. Where it fails they are minus infinity and zero."""

    @abstractmethod
    def quantities(self, raw: Floats) -> dict[str, Floats]:
        """The program's QUANTITIES at each row."""

    @abstractmethod
    def maximize(self, frame: Frame, iterations: int) -> tuple[Floats, float]:
        """The point that L-BFGS reaches from the frame's centre, and its log density."""

    @abstractmethod
    def sample(self, frame: Frame, sampling: Sampling) -> dict[str, Floats]:
        """`raw`, the QUANTITIES and the STATISTICS, by chain and draw."""

    def framed_data(self, frame: Frame | None) -> dict[str, Any]:
        size = self.data["n_raw"]
        return self.data | (frame or Frame.at(np.zeros(size), np.zeros(size, dtype=bool))).stan_data()


def by_variable(columns: Sequence[str], values: Floats, names: Sequence[str]) -> dict[str, Floats]:
    """Stan's output columns, on the last axis, gathered by variable."""
    variables = np.array([column.partition("[")[0] for column in columns])
    return {name: values[..., variables == name] for name in names}
