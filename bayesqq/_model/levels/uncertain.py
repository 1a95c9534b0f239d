"""Levels as points in a hidden space, each known only as well as its runs show it."""

from dataclasses import dataclass

import numpy as np

from bayesqq._model.levels.form import MATRIX, Form
from bayesqq._model.levels.latent import Latent, LowRank, spread_out
from bayesqq._stan import Fragment
from bayesqq._types import Floats

_SPREAD = 0.2  # the population's variance along each axis, at the start


@dataclass(frozen=True)
class UncertainLatent(Form):
    """Each level's position is a normal distribution, and the matrix is averaged over them.

    To narrow one costs its divergence from the population's, so a level that the runs do not place is exchangeable.
    """

    rank: int
    name = "latent with uncertain positions"

    def fragment(self, m: int, correlation: float) -> Fragment:
        rank = min(self.rank, m - 1)  # a fold may lack some levels
        return Fragment(
            data={"int rank_#;": rank},
            parameters={
                "vector[n_levels_# * rank_#] places_#; // the mean positions": self._scaled(spread_out(m, rank)),
                "vector[n_levels_#] log_precision_#; // that a level's runs add": np.full(m, 3.0),
                "vector[rank_#] log_population_#; // log variance, by axis": np.full(rank, np.log(_SPREAD)),
                "real log_linear_#;": -2.0,
            },
            transformed=f"""
                matrix[n_levels_#, rank_#] place_# = to_matrix(places_#, n_levels_#, rank_#);
                matrix[n_levels_#, rank_#] doubt_# = narrowed(exp(log_population_#), exp(log_precision_#));
                {MATRIX} = uncertain_latent(place_#, doubt_#, exp(log_linear_#));
            """,
            priors="""
                target += -divergence(place_#, doubt_#, exp(log_population_#));
                log_precision_# ~ normal(mean(log_precision_#), 1);
                target += log_inv_logit(mean(log_precision_#)); // so that it has no flat tail toward zero
                target += logit_beta_lpdf(log_population_# + log(4) | 0.5, 0.5);
                log_linear_# ~ logit_beta(0.5, 0.5);
            """,
        )

    def start_near(self, places: Floats, log_precision: float) -> dict[str, Floats]:
        """From the levels' principal coordinates, largest first."""
        places = places[:, : min(self.rank, len(places) - 1)]
        return {"places_#": self._scaled(places), "log_precision_#": np.full(len(places), log_precision)}

    def _scaled(self, places: Floats) -> Floats:
        return places.T.ravel() * np.sqrt(_SPREAD / np.mean(places**2))


@dataclass(frozen=True)
class SampledLatent(UncertainLatent):
    """For a sampler, whose draws of the positions are their uncertainty.

    Nearness and inner products can each do the other's work, which would part the chains. So it keeps one of them.
    """

    is_signed: bool  # whether some correlations are negative, which takes inner products
    name = "latent with sampled positions"

    def fragment(self, m: int, correlation: float) -> Fragment:
        return self._form.fragment(m, correlation)

    def start_from(self, places: Floats) -> dict[str, Floats]:
        """From the mean positions, of which an axis may have collapsed."""
        return self._form.start_near(places + 0.02 * places.std() * spread_out(*places.shape))

    @property
    def _form(self) -> Latent | LowRank:
        return LowRank(self.rank) if self.is_signed else Latent(self.rank)
