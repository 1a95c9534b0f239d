"""Correlations of few parameters, for levels that have no order (Qian 2008, 4.1 to 4.3)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logit

from bayesqq._errors import InputError
from bayesqq._model.levels.form import MATRIX, Form
from bayesqq._stan import Fragment
from bayesqq._table import Factor, Level
from bayesqq._types import Flags


@dataclass(frozen=True)
class Exchangeable(Form):
    name, reaches_unrun = "exchangeable", True

    def fragment(self, m: int, correlation: float) -> Fragment:
        return Fragment(
            parameters={"real logit_common_#; // logit c (Qian 2008, 4.1)": logit(correlation)},
            transformed=f"{MATRIX} = exchangeable(inv_logit(logit_common_#), n_levels_#);",
            priors="logit_common_# ~ logit_beta(1, 1);",
        )


class ExchangeableRuns(Exchangeable):
    """Among the levels that were run. The adaptive structure predicts the others from those."""

    reaches_unrun = False


@dataclass(frozen=True)
class Multiplicative(Form):
    name = "multiplicative"

    def fragment(self, m: int, correlation: float) -> Fragment:
        return Fragment(
            parameters={
                "vector[n_levels_#] logit_weight_#; // logit exp(-theta_r)": np.full(m, logit(np.sqrt(correlation)))
            },
            transformed=f"{MATRIX} = multiplicative(inv_logit(logit_weight_#));",
            priors="logit_weight_# ~ logit_beta(2, 1);",
        )


@dataclass(frozen=True)
class Groups(Form):
    """One correlation within each group of levels, and one between groups.

    Args:
        groups: a list of lists of levels, or a mapping from names to such lists. Every level is in one group.
    """

    groups: Sequence[Sequence[Level]] | Mapping[str, Sequence[Level]]
    name, reaches_unrun, suits_combinations = "groups", True, False

    def bind(self, factor: Factor) -> Form:
        groups: Any = list(self.groups.values()) if isinstance(self.groups, Mapping) else self.groups
        if not np.iterable(groups) or any(isinstance(g, str) or not np.iterable(g) for g in groups):
            raise InputError(f"Groups for {factor.name!r} takes lists of levels, such as [['a', 'b'], ['c']].")
        codes = [[factor.code(level) for level in group] for group in groups if len(group)]
        listed = np.bincount([code for group in codes for code in group], minlength=len(factor.levels))
        for level, times in zip(factor.levels, listed, strict=True):
            if times != 1:
                raise InputError(f"Level {level!r} of {factor.name!r} is in {times} groups. Put it in exactly one.")
        if len(codes) < 2:
            raise InputError(f"Groups for {factor.name!r} needs two groups or more. For one, use 'exchangeable'.")
        return replace(self, groups=codes)

    def fragment(self, m: int, correlation: float) -> Fragment:
        count = len(self.groups)
        return Fragment(
            data={"int n_groups_#;": count, "matrix[n_levels_#, n_groups_#] member_#;": 1.0 * self._members(m).T},
            parameters={
                "vector[n_groups_#] logit_within_#;": logit(correlation) + np.linspace(0, 0.1, count),
                "real logit_across_#;": 1.0,
            },
            transformed=f"{MATRIX} = grouped(inv_logit(logit_within_#), inv_logit(logit_across_#), member_#);",
            priors="""
                logit_within_# ~ logit_beta(1, 1);
                logit_across_# ~ logit_beta(1, 1);
            """,
        )

    def _members(self, m: int) -> Flags:
        return np.array([np.isin(np.arange(m), group) for group in self.groups])

    def defined(self, was_run: Flags) -> Flags:
        member = self._members(len(was_run))
        run = (member & was_run).sum(axis=1)
        return was_run | member[(run > 1) | ((run == 0) & ((run > 0).sum() > 1))].any(axis=0)
