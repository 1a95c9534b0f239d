"""What the rest of the package asks of Stan."""

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesqq._errors import EngineError, InputError
from bayesqq._stan.program import Program
from bayesqq._types import Floats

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


class Unusable(InputError, EngineError):
    """An engine is missing, or cannot build a program. The remedy is to install it, or to choose another."""


@dataclass(frozen=True)
class Sampling:
    """One call of the sampler, with no adaptation."""

    starts: Floats  # (chain, raw)
    inverse_metric: Floats
    step_size: float
    draws: int
    seed: int
    n_jobs: int
    depth: int = MAX_TREE_DEPTH


class Engine(ABC):
    """One program with its data. Several threads may share it. Variables are flat on their last axis."""

    name: ClassVar[str]

    def __init__(self, program: Program) -> None:
        self.program = program
        self.data = json.dumps(program.data, default=lambda array: array.tolist())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.program,)

    @classmethod
    @abstractmethod
    def version(cls) -> str:
        """What is installed. Raises Unusable, with the remedy, if it cannot be used."""

    @classmethod
    def session(cls) -> AbstractContextManager[Any]:
        """What a whole fit runs within."""
        return nullcontext()

    @abstractmethod
    def gradients(self, raw: Floats) -> tuple[Floats, Floats]:
        """The log density and its gradient at each row. Where it fails they are minus infinity and zero."""

    def values(self, raw: Floats) -> Floats:
        """The log density alone, which an engine may be quicker to give."""
        return self.gradients(raw)[0]

    @abstractmethod
    def variables(self, raw: Floats) -> dict[str, Floats]:
        """The parameters and transformed parameters at each row. Raises EngineError where the density fails."""

    @abstractmethod
    def sample(self, sampling: Sampling) -> dict[str, Floats]:
        """The program's variables and the STATISTICS, by chain and draw."""


def by_variable(columns: Sequence[str], values: Floats) -> dict[str, Floats]:
    """Stan's output columns, on the last axis, gathered by variable. Statistics lose that axis."""
    variables = np.array([column.replace("[", ".").partition(".")[0] for column in columns])
    output = {name: values[..., variables == name] for name in dict.fromkeys(variables.tolist())}
    return {
        STATISTICS.get(name, name): array[..., 0] if name in STATISTICS else array for name, array in output.items()
    }


def where_finite(values: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    with np.errstate(all="ignore"):
        is_finite = np.isfinite(values + slopes.sum(axis=1))
    return np.where(is_finite, values, -np.inf), np.where(is_finite[:, None], slopes, 0)
