"""What every form of level correlation answers."""

from dataclasses import dataclass
from typing import ClassVar

from bayesqq._plain import Plain
from bayesqq._stan import Fragment
from bayesqq._table import Factor
from bayesqq._types import Flags, Floats

FOR_MODE = {"int<lower=0, upper=1> for_mode; // 1 gives the density whose mode is the MAP fit": 0}
MATRIX = "matrix[n_levels_#, n_levels_#] correlation_#"


class Form(Plain):
    """What every form answers, for a factor of `m` levels."""

    name: ClassVar[str]
    has_angles: ClassVar[bool] = False
    reaches_unrun: ClassVar[bool] = False  # whether it can define a level that was never run
    suits_combinations: ClassVar[bool] = True  # whether the joint structure can use it

    def fragment(self, m: int, correlation: float) -> Fragment:
        """It defines `correlation_#`, and starts where all the levels have about this correlation."""
        raise NotImplementedError

    def held(self) -> dict[str, float]:
        """The values at which a point fit holds the parameters that belong to the prior alone."""
        return {}

    def without_prior(self) -> "Form":
        """The form for the likelihood. It has the same Stan lines, but may start and hold its parameters otherwise."""
        return self

    def start_at(self, matrix: Floats) -> dict[str, Floats]:
        """The parameters that give a matrix, where those of the form with its prior would give another."""
        return {}

    def for_few_runs(self) -> "Form":
        """The form for a pilot fit, whose parameters are some of this one's."""
        return self

    def bind(self, factor: Factor) -> "Form":
        """This form, checked against a factor and with the factor's levels turned into codes."""
        return self

    def defined(self, was_run: Flags) -> Flags:
        """The levels whose correlations with the levels that were run the data can determine."""
        return was_run | (self.reaches_unrun and was_run.sum() > 1)

    def size(self, m: int) -> int:
        return sum(start.size for start in self.fragment(m, 0.5).starts.values())


@dataclass(frozen=True)
class Given(Form):
    matrix: Floats
    name = "fixed"

    def fragment(self, m: int, correlation: float) -> Fragment:
        return Fragment(
            data={"matrix[n_levels_#, n_levels_#] given_#;": self.matrix}, transformed=f"{MATRIX} = given_#;"
        )
