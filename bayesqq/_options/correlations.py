"""The forms that a factor's level correlation matrix can take.

Each writes its own part of the Stan program, with "#" for the factor's number. To add one, write a class here, and
its matrix in stan/functions/level_correlations.stan.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import logit

from bayesqq import _checks as checks
from bayesqq._encoding import Factor, Level, numeric_column
from bayesqq._errors import InputError
from bayesqq._stan import Part
from bayesqq._types import Flags, Floats

FOR_MODE = {"int<lower=0, upper=1> for_mode; // 1 gives the density whose mode is the MAP fit": 0}
_MATRIX = "matrix[n_levels_#, n_levels_#] correlation_#"
_ROTATIONS = Part(data=FOR_MODE, priors="if (!for_mode) target += log_rotations(points_#);")


class Form:
    """What every form answers, for a factor of `m` levels."""

    name: ClassVar[str]
    reaches_unrun: ClassVar[bool] = False  # whether it can define a level that was never run
    suits_combinations: ClassVar[bool] = True  # whether the joint structure can use it

    def part(self, m: int, correlation: float) -> Part:
        """It defines `correlation_#`, and starts where all the levels have about this correlation."""
        raise NotImplementedError

    def held(self) -> dict[str, float]:
        """The values at which a point fit holds the parameters that belong to the prior alone."""
        return {}

    def without_prior(self) -> "Form":
        """The form for the likelihood. It has the same Stan lines, but may start and hold its parameters otherwise."""
        return self

    def bind(self, factor: Factor) -> "Form":
        """This form, checked against a factor and with the factor's levels turned into codes."""
        return self

    def defined(self, was_run: Flags) -> Flags:
        """The levels whose correlations with the levels that were run the data can determine."""
        return was_run | (self.reaches_unrun and was_run.sum() > 1)

    def size(self, m: int) -> int:
        return sum(start.size for start in self.part(m, 0.5).starts.values())


@dataclass(frozen=True)
class Given(Form):
    matrix: Floats
    name = "fixed"

    def part(self, m: int, correlation: float) -> Part:
        return Part(data={"matrix[n_levels_#, n_levels_#] given_#;": self.matrix}, transformed=f"{_MATRIX} = given_#;")


@dataclass(frozen=True)
class Unrestricted(Form):
    """Hypersphere angles under an LKJ prior."""

    eta: float = 1.0
    name = "unrestricted"

    def part(self, m: int, correlation: float) -> Part:
        return self._angles(m, correlation) + Part(transformed=f"{_MATRIX} = hypersphere(angles_#, n_levels_#);")

    def _angles(self, m: int, correlation: float) -> Part:
        return Part(
            data={"int n_angles_#;": m * (m - 1) // 2, "real eta_#;": self.eta, **FOR_MODE},
            parameters={"vector[n_angles_#] raw_angles_#;": _exchangeable_angles(m, correlation)},
            transformed="vector[n_angles_#] angles_# = to_angles(raw_angles_#);",
            priors="raw_angles_# ~ lkj_angles(eta_#, n_levels_#, for_mode);",
        )


@dataclass(frozen=True)
class Blended(Unrestricted):
    """A correlation that all levels have in common, and hypersphere angles for the rest."""

    has_common: bool = True
    common_prior: ClassVar[str] = "logit_beta(1, 1)"
    blend: ClassVar[str] = "blended"

    def part(self, m: int, correlation: float) -> Part:
        common = Part(
            parameters={"real logit_common_#;": logit(correlation)},
            priors=f"logit_common_# ~ {self.common_prior};",
        )
        matrix = f"{_MATRIX} = {self.blend}(inv_logit(logit_common_#), hypersphere(angles_#, n_levels_#));"
        return common + self._angles(m, 0 if self.has_common else correlation) + Part(transformed=matrix)

    def held(self) -> dict[str, float]:
        return {} if self.has_common else {"logit_common_#": -36.0}

    def without_prior(self) -> Form:
        return replace(self, has_common=False)


@dataclass(frozen=True)
class Shrunk(Blended):
    """The default prior, whose eta is learned. The sampler moves the angles in units of their prior's spread."""

    common_prior = "logit_beta(0.5, 1)"

    def held(self) -> dict[str, float]:
        return super().held() | {"log_eta_#": np.log(0.75)}

    def _angles(self, m: int, correlation: float) -> Part:
        return Part(
            data={"int n_angles_#;": m * (m - 1) // 2, **FOR_MODE},
            parameters={
                "real log_eta_#;": 2 * np.log(max(m - 2, 0.5)),
                "vector[n_angles_#] scaled_angles_#;": _exchangeable_angles(m, correlation),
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
class Positive(Shrunk):
    """The unrestricted matrix, with enough in common that no correlation is negative."""

    name, blend = "positive", "positively_blended"


@dataclass(frozen=True)
class Exchangeable(Form):
    name, reaches_unrun = "exchangeable", True

    def part(self, m: int, correlation: float) -> Part:
        return Part(
            parameters={"real logit_common_#;": logit(correlation)},
            transformed=f"{_MATRIX} = exchangeable(inv_logit(logit_common_#), n_levels_#);",
            priors="logit_common_# ~ logit_beta(1, 1);",
        )


@dataclass(frozen=True)
class Multiplicative(Form):
    name = "multiplicative"

    def part(self, m: int, correlation: float) -> Part:
        return Part(
            parameters={"vector[n_levels_#] logit_weight_#;": np.full(m, logit(np.sqrt(correlation)))},
            transformed=f"{_MATRIX} = multiplicative(inv_logit(logit_weight_#));",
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

    def part(self, m: int, correlation: float) -> Part:
        count = len(self.groups)
        return Part(
            data={"int n_groups_#;": count, "matrix[n_levels_#, n_groups_#] member_#;": 1.0 * self._members(m).T},
            parameters={
                "vector[n_groups_#] logit_within_#;": logit(correlation) + np.linspace(0, 0.1, count),
                "real logit_across_#;": 1.0,
            },
            transformed=f"{_MATRIX} = grouped(inv_logit(logit_within_#), inv_logit(logit_across_#), member_#);",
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

    def part(self, m: int, correlation: float) -> Part:
        return Part(
            parameters={"vector[n_levels_# - 1] raw_partial_#;": np.pad([logit((1 + correlation) / 2)], (0, m - 2))},
            transformed=f"{_MATRIX} = toeplitz(2 * inv_logit(raw_partial_#) - 1);",
            priors="for (lag in 1 : (n_levels_# - 1)) raw_partial_#[lag] ~ logit_beta(max(lag, 2), lag);",
        )

    def defined(self, was_run: Flags) -> Flags:
        lags = np.abs(np.arange(len(was_run))[:, None] - np.flatnonzero(was_run))
        return np.asarray(np.isin(lags, lags[was_run]).all(axis=1))


@dataclass(frozen=True)
class Autoregressive(Ordered):
    name = "autoregressive"

    def part(self, m: int, correlation: float) -> Part:
        return Part(
            parameters={"real logit_rho_#;": logit(correlation)},
            transformed=f"{_MATRIX} = autoregressive(log_inv_logit(logit_rho_#), n_levels_#);",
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

    def part(self, m: int, correlation: float) -> Part:
        if self.positions is None:
            positions = Part(
                parameters={"vector[n_levels_# - 2] raw_steps_#;": np.zeros(m - 2)},
                transformed="""
                    vector[n_levels_# - 1] log_steps_# = log_softmax(append_row(raw_steps_#, 0));
                    vector[n_levels_#] position_# = append_row(0, cumulative_sum(exp(log_steps_#)));
                """,
                priors="target += 2 * sum(log_steps_#); // the steps are Dirichlet(2)",
            )
        else:
            given = np.array(self.positions, dtype=float)
            positions = Part(data={"vector[n_levels_#] position_#;": (given - given.min()) / np.ptp(given)})
        return positions + Part(
            parameters={"real log_decay_#;": np.log(-np.log(correlation) * (m - 1) ** 2)},
            transformed=f"{_MATRIX} = ordinal(exp(log_decay_#), position_#);",
            priors="log_decay_# ~ normal(0, 3);",
        )

    def defined(self, was_run: Flags) -> Flags:
        return was_run if self.positions is None else super().defined(was_run)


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

    def part(self, m: int, correlation: float) -> Part:
        return (
            _points(_spread_out(m, self.rank), "n_levels_#")
            + _ROTATIONS
            + Part(
                parameters={"real log_common_#;": logit(correlation), "real log_spread_#;": -0.5},
                transformed=f"{_MATRIX} = low_rank(exp(log_common_#), exp(log_spread_#) * points_#);",
                priors="""
                coordinates_# ~ std_normal();
                log_common_# ~ normal(1, 3);
                log_spread_# ~ normal(0, 1.5);
            """,
            )
        )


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

    def part(self, m: int, correlation: float) -> Part:
        points = _spread_out(m, self.dimensions)
        return (
            _points(points[1:] - points[0], "n_levels_# - 1")
            + _ROTATIONS
            + Part(
                parameters={"real log_spread_#;": 0.5 * np.log(-np.log(correlation) / (2 * points.shape[1]))},
                transformed=f"{_MATRIX} = exp(-exp(2 * log_spread_#) * squared_distances(points_#));",
                priors="""
                target += -sum(squared_distances(points_#)) / (4 * n_levels_#); // normal about their mean
                log_spread_# ~ normal(-1, 1.5);
            """,
            )
        )


@dataclass(frozen=True)
class Alike(Form):
    """For many levels: the exchangeable matrix, but for a few hidden ways in which some levels are more alike."""

    rank: int
    name = "low-rank latent, near exchangeable"

    def part(self, m: int, correlation: float) -> Part:
        distances = "0.3 / rank_# * squared_distances(points_#)[2 : , 2 : ]"
        return _points(0.3 * _spread_out(m, self.rank), "n_levels_#") + Part(
            parameters={"real logit_common_#;": logit(correlation)},
            transformed=f"{_MATRIX} = exchangeable(inv_logit(logit_common_#), n_levels_#)\n    .* exp(-{distances});",
            priors="""
                coordinates_# ~ std_normal();
                logit_common_# ~ logit_beta(1, 1);
            """,
        )


@dataclass(frozen=True, eq=False)
class Descriptors(Form):
    """Levels are correlated as far as what is known of them is alike. A level that has no runs can be predicted.

    Args:
        table: a row for each level, and a numeric column for each descriptor, such as a radius or a polarity. The
            levels are its index, or a column with the factor's name.
    """

    table: pd.DataFrame
    name, reaches_unrun, suits_combinations = "descriptors", True, False

    def by_level(self, factor: str) -> pd.DataFrame:
        if not isinstance(self.table, pd.DataFrame):
            raise InputError(f"The descriptors of {factor!r} must be a DataFrame, with a row for each level.")
        return self.table.set_index(factor) if factor in self.table else self.table

    def bind(self, factor: Factor) -> Form:
        table = self.by_level(factor.name)
        codes = [factor.code(level) for level in table.index]
        for level, times in zip(factor.levels, np.bincount(codes, minlength=len(factor.levels)), strict=True):
            if times != 1:
                raise InputError(f"Level {level!r} of {factor.name!r} has {times} rows of descriptors. Give it one.")
        columns = {name: numeric_column(table, name, "descriptor", "leave out that descriptor") for name in table}
        varying = {name: values / np.ptp(values) for name, values in columns.items() if np.ptp(values)}
        if not varying:
            raise InputError(f"No descriptor of {factor.name!r} varies between its levels. Add one that does.")
        return Descriptors(pd.DataFrame(varying, codes).sort_index())

    def part(self, m: int, correlation: float) -> Part:
        values, count = self.table.to_numpy(), self.table.shape[1]
        kernel = "to_matrix(exp(-square(descriptor_gaps_#) * exp(log_relevance_#)), n_levels_#, n_levels_#)"
        return Part(
            data={
                "int n_descriptors_#;": count,
                "matrix[n_levels_# * n_levels_#, n_descriptors_#] descriptor_gaps_#;": (
                    (values[:, None] - values).reshape(m * m, count)
                ),
            },
            parameters={
                "vector[n_descriptors_#] log_relevance_#;": np.full(count, -np.log(count)),
                "real logit_common_#;": logit(correlation),
            },
            transformed=f"{_MATRIX} = exchangeable(inv_logit(logit_common_#), n_levels_#)\n    .* {kernel};",
            priors="""
                log_relevance_# ~ normal(-log(n_descriptors_#), 2);
                logit_common_# ~ logit_beta(1, 1);
            """,
        )


_NAMED: list[Form] = [Shrunk(), Exchangeable(), Multiplicative(), Toeplitz(), Autoregressive(), Ordinal()]
FORMS = {form.name: form for form in [*_NAMED, Positive(), LowRank(), Latent()]}
_SHORT_NAMES = {
    "UC": "unrestricted",
    "EC": "exchangeable",
    "MC": "multiplicative",
    "AR1": "autoregressive",
    "auto": "unrestricted",
}


def resolve_form(correlation: str | Form | pd.DataFrame) -> Form:
    if isinstance(correlation, pd.DataFrame):
        return Descriptors(correlation)
    if isinstance(correlation, Form):
        return correlation
    also = "qq.Descriptors, qq.Groups, qq.Ordinal, qq.LowRank or qq.Latent"
    name = checks.choice("correlation", correlation, [*FORMS, *_SHORT_NAMES], also=also)
    return FORMS[_SHORT_NAMES.get(name, name)]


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


def _spread_out(m: int, rank: int) -> Floats:
    """Points of unit spread, no two of which coincide."""
    return np.sqrt(2) * np.cos(np.pi * np.outer(np.arange(m) + 0.5, np.arange(1, min(rank, m - 1) + 1)) / m)


def _points(points: Floats, count: str) -> Part:
    """It defines `points_#`, which start at `points`, turned so that point k has only k coordinates."""
    rank = points.shape[1]
    coordinates = np.linalg.qr(points.T).R[np.triu_indices(rank, m=len(points))]
    return Part(
        data={"int rank_#;": rank, "int n_coordinates_#;": len(coordinates)},
        parameters={"vector[n_coordinates_#] coordinates_#;": coordinates},
        transformed=f"matrix[{count}, rank_#] points_# = unrotated(coordinates_#, {count}, rank_#);",
    )


def _rising_numbers(levels: Sequence[Level]) -> bool:
    return not any(isinstance(level, str) for level in levels) and list(levels) == sorted(levels)
