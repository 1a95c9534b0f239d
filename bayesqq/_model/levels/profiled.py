"""Levels that are known by their profiles, which a fit to a large table measures."""

from dataclasses import dataclass

import numpy as np

from bayesqq._model.levels.form import MATRIX, Form
from bayesqq._stan import Fragment
from bayesqq._types import Floats


@dataclass(frozen=True, eq=False)
class Profiled(Form):
    """Every fit measures the `coordinates` afresh, so that no held-out run reaches them."""

    coordinates: Floats  # the principal ones, as (level, axis)
    name = "latent from profiles"

    def fragment(self, m: int, correlation: float) -> Fragment:
        lengths = np.sqrt(np.mean(self.coordinates**2, axis=0))
        return Fragment(
            data={
                "int rank_#;": len(lengths),
                "matrix[n_levels_#, rank_#] profile_#; // each of unit spread": self.coordinates / lengths,
                "vector[rank_#] log_length_#;": np.log(lengths / lengths[0]),
            },
            parameters={
                "real log_stretch_#;": -1.0,
                "real log_decay_#; // of the axes' weights": 0.0,
                "real log_linear_#;": -1.0,
                "real log_own_#;": -2.0,
            },
            transformed=f"""
                vector[rank_#] weight_# = exp(log_stretch_#) * softmax(2 * exp(log_decay_#) * log_length_#);
                matrix[n_levels_#, rank_#] place_# = diag_post_multiply(profile_#, sqrt(weight_#));
                {MATRIX} = near_or_aligned(place_#, exp(log_linear_#), exp(log_own_#));
            """,
            priors="""
                log_stretch_# ~ logit_beta(0.5, 0.5);
                log_decay_# ~ normal(0, 0.5);
                log_linear_# ~ logit_beta(0.5, 0.5);
                log_own_# ~ logit_beta(0.5, 0.5);
            """,
        )
