"""Any correlation matrix, from hypersphere angles (Zhou 2011), under several priors."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.special import logit

from bayesqq._model.levels.form import FOR_MODE, MATRIX, Form
from bayesqq._stan import Fragment
from bayesqq._types import Floats


@dataclass(frozen=True)
class Unrestricted(Form):
    """Hypersphere angles under an LKJ prior."""

    eta: float = 1.0
    name, has_angles = "unrestricted", True

    def fragment(self, m: int, correlation: float) -> Fragment:
        return self._angles(m, correlation) + Fragment(transformed=f"{MATRIX} = hypersphere(angles_#, n_levels_#);")

    def _angles(self, m: int, correlation: float) -> Fragment:
        return Fragment(
            data={"int n_angles_#;": m * (m - 1) // 2, "real eta_#;": self.eta, **FOR_MODE},
            parameters={
                "vector[n_angles_#] raw_angles_#; // atanh cos theta_rs (Zhou 2011)": _exchangeable_angles(
                    m, correlation
                )
            },
            transformed="vector[n_angles_#] angles_# = to_angles(raw_angles_#);",
            priors="raw_angles_# ~ lkj_angles(eta_#, n_levels_#, for_mode);",
        )


@dataclass(frozen=True)
class CommonPlusLKJ(Unrestricted):
    """A correlation that all levels have in common, and hypersphere angles for the rest."""

    has_common: bool = True
    common_prior: ClassVar[str] = "logit_beta(1, 1)"
    blend: ClassVar[str] = "blended"

    def fragment(self, m: int, correlation: float) -> Fragment:
        common = Fragment(
            parameters={"real logit_common_#; // logit c, common to all tau_rs": logit(correlation)},
            priors=f"logit_common_# ~ {self.common_prior};",
        )
        matrix = f"{MATRIX} = {self.blend}(inv_logit(logit_common_#), hypersphere(angles_#, n_levels_#));"
        return common + self._angles(m, 0 if self.has_common else correlation) + Fragment(transformed=matrix)

    def held(self) -> dict[str, float]:
        return {} if self.has_common else {"logit_common_#": -36.0}

    def without_prior(self) -> Form:
        return replace(self, has_common=False)

    def start_at(self, matrix: Floats) -> dict[str, Floats]:
        if self.has_common:
            return {}
        *_, name = self._angles(len(matrix), 0).starts
        return {name: -np.log(np.tan(angles(matrix).T[np.triu_indices(len(matrix), 1)] / 2).clip(1e-8, 1e8))}


@dataclass(frozen=True)
class HierarchicalLKJ(CommonPlusLKJ):
    """The default prior, whose eta is learned. The sampler moves the angles in units of their prior's spread."""

    common_prior = "logit_beta(0.5, 1)"

    def held(self) -> dict[str, float]:
        return super().held() | {"log_eta_#": np.log(0.75)}

    def _angles(self, m: int, correlation: float) -> Fragment:
        return Fragment(
            data={"int n_angles_#;": m * (m - 1) // 2, **FOR_MODE},
            parameters={
                "real log_eta_#; // log eta, of the angles' prior": 2 * np.log(max(m - 2, 0.5)),
                "vector[n_angles_#] scaled_angles_#; // theta_rs (Zhou 2011, equation 7)": _exchangeable_angles(
                    m, correlation
                ),
            },
            transformed="""
                real eta_# = 0.25 + exp(log_eta_#); // a large one makes the levels exchangeable
                vector[n_angles_#] angles_# = to_angles(unscaled(scaled_angles_#, eta_#, n_levels_#));
            """,
            priors="""
                log_eta_# ~ normal(2 * log(fmax(n_levels_# - 2, 0.5)), 1.5);
                scaled_angles_# ~ scaled_lkj(eta_#, n_levels_#, for_mode);
            """,
        )


@dataclass(frozen=True)
class Positive(HierarchicalLKJ):
    """The unrestricted matrix, with enough in common that no correlation is negative."""

    name, blend = "positive", "positively_blended"


def angles(matrix: Floats) -> Floats:
    """The hypersphere angles of correlation matrices, below the diagonal. Singular ones have angles too."""
    values, vectors = np.linalg.eigh(matrix)
    upper = np.linalg.qr(np.swapaxes(vectors * np.sqrt(values.clip(0))[..., None, :], -1, -2), mode="r")
    signs = np.where(np.diagonal(upper, axis1=-2, axis2=-1) < 0, -1, 1)
    root = np.swapaxes(upper * signs[..., None], -1, -2)
    to_the_right = np.cumsum(root[..., :0:-1] ** 2, axis=-1)[..., ::-1]
    padded = np.concatenate([to_the_right, np.zeros_like(root[..., :1])], axis=-1)
    return np.tril(np.arctan2(np.sqrt(padded), root), -1)


def _exchangeable_angles(m: int, correlation: float) -> Floats:
    return np.arctanh(correlation / (1 + np.triu_indices(m, 1)[0] * correlation))
