"""Correlations of levels that are points in a space of few dimensions, which the runs place."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from bayesqq import _checks as checks
from bayesqq._model.levels.form import FOR_MODE, MATRIX, Form
from bayesqq._model.levels.structured import Exchangeable
from bayesqq._stan import Fragment
from bayesqq._types import Floats

_ROTATIONS = Fragment(data=FOR_MODE, priors="if (!for_mode) target += log_rotations(points_#);")


@dataclass(frozen=True)
class LowRank(Form):
    """What all levels share, plus `rank` patterns that they load on, plus each level's own part.

    Args:
        rank: the number of patterns.
    """

    rank: int = 2
    name = "low_rank"

    def __post_init__(self) -> None:
        checks.whole("LowRank's rank", self.rank)

    def fragment(self, m: int, correlation: float) -> Fragment:
        return (
            _points(spread_out(m, self.rank), "n_levels_#")
            + _ROTATIONS
            + Fragment(
                parameters={"real log_common_#;": logit(correlation), "real log_spread_#;": -0.5},
                transformed=f"{MATRIX} = low_rank(exp(log_common_#), exp(log_spread_#) * points_#);",
                priors="""
                coordinates_# ~ std_normal();
                log_common_# ~ normal(1, 3);
                log_spread_# ~ normal(0, 1.5);
            """,
            )
        )

    def start_near(self, places: Floats) -> dict[str, Floats]:
        """Where the correlations are near the cosines between these points."""
        return {"coordinates_#": _unrotated(places / places.std()), "log_spread_#": np.ones(1)}


@dataclass(frozen=True)
class Latent(Form):
    """Each level is a point in a space of `dimensions`, and near points are highly correlated.

    Args:
        dimensions: of that space.
    """

    dimensions: int = 2
    name = "latent"

    def __post_init__(self) -> None:
        checks.whole("Latent's dimensions", self.dimensions)

    def fragment(self, m: int, correlation: float) -> Fragment:
        points = spread_out(m, self.dimensions)
        return (
            _points(points[1:] - points[0], "n_levels_# - 1")
            + _ROTATIONS
            + Fragment(
                parameters={"real log_spread_#;": 0.5 * np.log(-np.log(correlation) / (2 * points.shape[1]))},
                transformed=f"{MATRIX} = exp(-exp(2 * log_spread_#) * squared_distances(points_#));",
                priors="""
                target += -sum(squared_distances(points_#)) / (4 * n_levels_#); // normal about their mean
                log_spread_# ~ normal(-1, 1.5);
            """,
            )
        )

    def start_near(self, places: Floats) -> dict[str, Floats]:
        spread = places.std()
        return {"coordinates_#": _unrotated(places[1:] - places[0]) / spread, "log_spread_#": np.log([spread])}


@dataclass(frozen=True)
class ExchangeableLatent(Form):
    """For many levels: the exchangeable matrix, but for a few hidden ways in which some levels are more alike."""

    rank: int
    name = "low-rank latent, near exchangeable"

    def fragment(self, m: int, correlation: float) -> Fragment:
        distances = "0.3 / rank_# * squared_distances(points_#)[2 : , 2 : ]"
        return _points(0.3 * spread_out(m, self.rank), "n_levels_#") + Fragment(
            parameters={"real logit_common_#;": logit(correlation)},
            transformed=f"{MATRIX} = exchangeable(inv_logit(logit_common_#), n_levels_#)\n    .* exp(-{distances});",
            priors="""
                coordinates_# ~ std_normal();
                logit_common_# ~ logit_beta(1, 1);
            """,
        )

    def for_few_runs(self) -> Form:
        return Exchangeable()


def spread_out(m: int, rank: int) -> Floats:
    """Points of unit spread, no two of which coincide."""
    return np.sqrt(2) * np.cos(np.pi * np.outer(np.arange(m) + 0.5, np.arange(1, min(rank, m - 1) + 1)) / m)


def _points(points: Floats, count: str) -> Fragment:
    """It defines `points_#`, which start at `points`."""
    rank, coordinates = points.shape[1], _unrotated(points)
    return Fragment(
        data={"int rank_#;": rank, "int n_coordinates_#;": len(coordinates)},
        parameters={"vector[n_coordinates_#] coordinates_#;": coordinates},
        transformed=f"matrix[{count}, rank_#] points_# = unrotated(coordinates_#, {count}, rank_#);",
    )


def _unrotated(points: Floats) -> Floats:
    """Turned so that point k has only k coordinates."""
    return np.linalg.qr(points.T).R[np.triu_indices(points.shape[1], m=len(points))]
