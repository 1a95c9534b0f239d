"""What a covariance is a function of, and the words in which Stan is told of it."""

from dataclasses import dataclass

from bayesqq._model.kernels import Kernel
from bayesqq._model.levels import Term
from bayesqq._model.priors import Priors
from bayesqq._table import Schema


@dataclass(frozen=True)
class Guess:
    """Where a search starts: one roughness for every input, one correlation for all levels, and the noise ratio."""

    roughness: float = 1.0
    correlation: float = 0.5
    noise: float = 0.03


@dataclass(frozen=True)
class Domain:
    """With several responses, the last term is theirs."""

    schema: Schema
    terms: tuple[Term, ...]
    kernel: Kernel
    priors: Priors  # the user's own

    @property
    def inputs(self) -> list[str]:
        return [column.name for column in self.schema.inputs]

    @property
    def factors(self) -> list[str]:
        """Those that are columns of the user's table."""
        return [factor.name for factor in self.schema.own_factors]

    def kernel_of(self, roughness: str) -> str:
        """The kernel's Stan expression, or nothing if there are no inputs."""
        return self.kernel.call(f"separation * {roughness}") if self.inputs else ""


def between(term: int) -> str:
    return f"between(correlation_{term + 1}, pairs_{term + 1})"


def times(factors: list[str], indent: int = 0) -> str:
    """Their product, on one line, or with an `indent` on a line each."""
    return ("\n" + " " * indent + ".* " if indent else " .* ").join(filter(None, factors)) or "rep_vector(1, n_pairs)"
