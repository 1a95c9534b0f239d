"""Correlations of levels that have an order (Qian 2008, 4.4)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logit

from bayesqq import _checks as checks
from bayesqq._errors import InputError
from bayesqq._model.levels.form import MATRIX, Form
from bayesqq._stan import Fragment
from bayesqq._table import Factor, Level
from bayesqq._types import Flags


class Ordered(Form):
    """A form that needs the levels in order."""

    reaches_unrun, suits_combinations = True, False

    def bind(self, factor: Factor) -> Form:
        if not factor.ordered and len(factor.levels) > 2 and not _rising_numbers(factor.levels):
            raise InputError(
                f"The {self.name} correlation needs the levels of {factor.name!r} in order. "
                f"Give order={{{factor.name!r}: [...]}}, or make that column a pd.Categorical with ordered=True."
            )
        return self


@dataclass(frozen=True)
class Toeplitz(Ordered):
    name = "toeplitz"

    def fragment(self, m: int, correlation: float) -> Fragment:
        return Fragment(
            parameters={"vector[n_levels_# - 1] raw_partial_#;": np.pad([logit((1 + correlation) / 2)], (0, m - 2))},
            transformed=f"{MATRIX} = toeplitz(2 * inv_logit(raw_partial_#) - 1);",
            priors="for (lag in 1 : (n_levels_# - 1)) raw_partial_#[lag] ~ logit_beta(max(lag, 2), lag);",
        )

    def defined(self, was_run: Flags) -> Flags:
        lags = np.abs(np.arange(len(was_run))[:, None] - np.flatnonzero(was_run))
        return np.asarray(np.isin(lags, lags[was_run]).all(axis=1))


@dataclass(frozen=True)
class Autoregressive(Ordered):
    name = "autoregressive"

    def fragment(self, m: int, correlation: float) -> Fragment:
        return Fragment(
            parameters={"real logit_rho_#;": logit(correlation)},
            transformed=f"{MATRIX} = autoregressive(log_inv_logit(logit_rho_#), n_levels_#);",
            priors="logit_rho_# ~ logit_beta(1, 1);",
        )


@dataclass(frozen=True)
class Ordinal(Ordered):
    """A Gaussian kernel on the levels' positions along a line.

    Args:
        positions: a mapping from levels to numbers, or a rising list in the levels' order. With none, the
            spacings are learned.
    """

    positions: Sequence[float] | Mapping[Level, float] | None = None
    name = "ordinal"

    def bind(self, factor: Factor) -> Form:
        given: Any = self.positions
        if isinstance(given, Mapping):
            by_code = {factor.code(level): position for level, position in given.items()}
            given = [by_code[code] for code in sorted(by_code)]
        else:
            super().bind(factor)
        if given is None:
            return self
        values = [checks.number("Each of Ordinal's positions", x) for x in np.ravel(given).tolist()]
        in_order = isinstance(self.positions, Mapping) or values == sorted(values)
        if not in_order or not len(set(values)) == len(values) == len(factor.levels):
            raise InputError(
                f"Ordinal needs a different position for each of the {len(factor.levels)} levels of "
                f"{factor.name!r}: a rising list, or a mapping from levels to numbers."
            )
        return replace(self, positions=values)

    def fragment(self, m: int, correlation: float) -> Fragment:
        if self.positions is None:
            positions = Fragment(
                parameters={"vector[n_levels_# - 2] raw_steps_#;": np.zeros(m - 2)},
                transformed="""
                    vector[n_levels_# - 1] log_steps_# = log_softmax(append_row(raw_steps_#, 0));
                    vector[n_levels_#] position_# = append_row(0, cumulative_sum(exp(log_steps_#)));
                """,
                priors="target += 2 * sum(log_steps_#); // the steps are Dirichlet(2)",
            )
        else:
            given = np.array(self.positions, dtype=float)
            positions = Fragment(data={"vector[n_levels_#] position_#;": (given - given.min()) / np.ptp(given)})
        return positions + Fragment(
            parameters={"real log_decay_#;": np.log(-np.log(correlation) * (m - 1) ** 2)},
            transformed=f"{MATRIX} = ordinal(exp(log_decay_#), position_#);",
            priors="log_decay_# ~ normal(0, 3);",
        )

    def defined(self, was_run: Flags) -> Flags:
        return was_run if self.positions is None else super().defined(was_run)


def _rising_numbers(levels: Sequence[Level]) -> bool:
    return not any(isinstance(level, str) for level in levels) and list(levels) == sorted(levels)
