"""The coordinates in which Stan optimises and samples: raw = bend(centre + whitened @ axes)."""

from dataclasses import dataclass

import numpy as np

from bayesqq._types import Flags, Floats, Ints

DEGREE = 4
_REACH = 5.0  # in standard deviations; a bend goes on straight beyond it


@dataclass(frozen=True)
class Bend:
    """Adds a polynomial in some parameters to others, as stan/functions/bend.stan does."""

    origin: Floats
    inverse_sd: Floats
    factors: Ints  # (monomial, DEGREE): places among the scores
    coefficients: Floats  # (monomial, parameter)

    @classmethod
    def straight(cls, size: int) -> "Bend":
        return cls(np.zeros(size), np.zeros(size), np.zeros((0, DEGREE), dtype=int), np.zeros((0, size)))

    def scores(self, raw: Floats) -> Floats:
        """Standardised parameters, then a 1 that pads monomials of low degree."""
        scores = np.clip((raw - self.origin) * self.inverse_sd, -_REACH, _REACH)
        return np.concatenate([scores, np.ones_like(scores[..., :1])], axis=-1)

    def shift(self, raw: Floats) -> Floats:
        """The same before and after bending, since it depends only on parameters that it leaves alone."""
        return self.scores(raw)[..., self.factors].prod(axis=-1) @ self.coefficients

    def pull(self, raw: Floats, slopes: Floats) -> Floats:
        """Gradients with respect to the parameters before bending."""
        scores, weights = self.scores(raw), slopes @ self.coefficients.T
        places = np.eye(scores.shape[-1])[:, :-1] * self.inverse_sd
        by_score = sum(
            (weights * scores[..., np.delete(self.factors, k, axis=1)].prod(axis=-1)) @ places[self.factors[:, k]]
            for k in range(DEGREE)
        )
        return slopes + by_score * (np.abs(scores[..., :-1]) < _REACH)


@dataclass(frozen=True)
class Frame:
    """It has an axis for each free parameter."""

    centre: Floats
    axes: Floats
    bend: Bend

    @classmethod
    def at(cls, centre: Floats, free: Flags) -> "Frame":
        return cls(centre, np.eye(len(centre))[free], Bend.straight(len(centre)))

    def __len__(self) -> int:
        return len(self.axes)

    def raw(self, whitened: Floats) -> Floats:
        straight = self.centre + whitened @ self.axes
        return straight + self.bend.shift(straight) if len(self.bend.factors) else straight

    def whitened(self, raw: Floats) -> Floats:
        return (raw - self.bend.shift(raw) - self.centre) @ np.linalg.pinv(self.axes)

    def pull(self, raw: Floats, slopes: Floats) -> Floats:
        """Gradients with respect to the whitened coordinates."""
        return self.bend.pull(raw, slopes) @ self.axes.T

    def stan_data(self) -> dict[str, object]:
        return {
            "n_axes": len(self),
            "centre": self.centre,
            "axes": self.axes,
            "n_monomials": len(self.bend.factors),
            "bend_origin": self.bend.origin,
            "bend_inverse_sd": self.bend.inverse_sd,
            "bend_factors": self.bend.factors.T + 1,
            "bend_coefficients": self.bend.coefficients,
        }
