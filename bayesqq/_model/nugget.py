"""White noise in the process itself, for what is finer than the runs can show."""

from dataclasses import dataclass

import numpy as np

from bayesqq._model.distributions import Distribution
from bayesqq._model.domain import Guess
from bayesqq._plain import Plain
from bayesqq._stan import Fragment
from bayesqq._types import Ints


@dataclass(frozen=True)
class Nugget(Plain):
    """Each response has its own. `prior` is on the logarithm of its ratio to the process's variance."""

    prior: Distribution
    rounding: float | None  # a variance that even exact runs have, above which the prior keeps it
    may_be_noise: bool  # then a run does not reveal it, and predictions need not pass through the runs

    def fragment(self, cell: Ints, count: int, guess: Guess) -> Fragment:
        """`cell` is each point's, among `count` responses."""
        return Fragment(
            data={"int n_responses;": count, "array[n] int response_of;": cell + 1},
            parameters={"vector[n_responses] log_nugget; // over sigma^2": np.full(count, 2 * np.log(guess.noise))},
            transformed="vector[n_responses] nugget = exp(log_nugget); // finer than the runs can show",
            priors=f"log_nugget ~ {self.prior}; // nearly flat, up to the process's variance",
            covariance="ridge += nugget[response_of];",
            labels={"log_nugget": ["the nugget"] * count},
        )

    def rounding_prior(self) -> Fragment:
        """Without it, each contrast of the runs that is exactly zero counts as evidence of a small variance."""
        if self.rounding is None:
            return Fragment()
        return Fragment(
            data={"real rounding; // a variance that even exact runs have": self.rounding},
            covariance="squares += use_priors * rounding * sum(inv(ridge)); // keeps the nugget's variance above it",
        )
