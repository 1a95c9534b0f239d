"""The forms that a factor's level correlation matrix can take.

stan/functions/level_correlations.stan builds each matrix and holds its prior. A form here only tells Stan
its number, size and constants, and tells the optimiser where to start. To add one, write a function there
and a class here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import logit

from bayesqq import _checks as checks
from bayesqq._encoding import Factor, Level
from bayesqq._errors import InputError
from bayesqq._types import Flags, Floats


class Form:
    """What every form answers, for a factor of `m` levels."""

    name: ClassVar[str]
    code: ClassVar[int]  # its number in Stan
    reaches_unrun: ClassVar[bool] = False  # whether it can define a level that was never run
    suits_combinations: ClassVar[bool] = True  # whether the joint structure can use it
    hyperparameters: ClassVar[int] = 0  # how many of its last parameters belong to the prior alone
    is_walled: ClassVar[bool] = True  # whether its parameters are kept to a few dozen in size

    def start(self, matrix: Floats) -> Floats:
        """Unconstrained parameters whose matrix is near `matrix`. Their number is the form's size."""
        raise NotImplementedError

    def settings(self, m: int) -> Floats:
        return np.zeros(0)

    def dimension(self, m: int) -> int:
        return 0

    def cost(self) -> float:
        """The nominal seconds that it adds to a gradient, beyond those of its parameters."""
        return 0.0

    def bind(self, factor: Factor) -> "Form":
        """This form, checked against a factor and with the factor's levels turned into codes."""
        return self

    def defined(self, was_run: Flags) -> Flags:
        """The levels whose correlations with the levels that were run the data can determine."""
        return was_run | (self.reaches_unrun and was_run.sum() > 1)

    def size(self, m: int) -> int:
        return len(self.start(exchangeable(m, 0.5)))


@dataclass(frozen=True)
class Given(Form):
    matrix: Floats
    name, code = "fixed", 0

    def start(self, matrix: Floats) -> Floats:
        return np.zeros(0)

    def settings(self, m: int) -> Floats:
        return self.matrix.ravel()


@dataclass(frozen=True)
class Unrestricted(Form):
    """Hypersphere angles under an LKJ prior."""

    eta: float = 1.0
    name, code = "unrestricted", 1

    def start(self, matrix: Floats) -> Floats:
        return -np.log(np.tan(angles(matrix).T[np.triu_indices(len(matrix), 1)].clip(1e-9, np.pi - 1e-9) / 2))

    def settings(self, m: int) -> Floats:
        return np.array([self.eta])


@dataclass(frozen=True)
class Shrunk(Unrestricted):
    """Hypersphere angles under the default prior, which shrinks toward an exchangeable matrix."""

    code, hyperparameters = 2, 2

    def start(self, matrix: Floats) -> Floats:
        return np.append(super().start(matrix), [1.0, 0.0])

    def settings(self, m: int) -> Floats:
        return np.array([0.5, 1.0, 2 * np.log(max(m - 2, 0.5)), 1.5, 0.25])


@dataclass(frozen=True)
class LooselyShrunk(Shrunk):
    """The default prior again, in the coordinates that sample well when the data say little."""

    code = 3

    def start(self, matrix: Floats) -> Floats:
        return np.concatenate([np.zeros(len(matrix) * (len(matrix) - 1) // 2), _typical(matrix), [0.0]])


@dataclass(frozen=True)
class Exchangeable(Form):
    name, code, reaches_unrun = "exchangeable", 4, True

    def start(self, matrix: Floats) -> Floats:
        return _typical(matrix)


@dataclass(frozen=True)
class Multiplicative(Form):
    name, code = "multiplicative", 5

    def start(self, matrix: Floats) -> Floats:
        return _logit(np.sqrt(((matrix.sum(axis=1) - 1) / (len(matrix) - 1)).clip(0)))


@dataclass(frozen=True)
class Groups(Form):
    """One correlation within each group of levels, and one between groups.

    `groups` is a list of lists of levels, or a mapping from names to such lists. Every level is in one group.
    """

    groups: Sequence[Sequence[Level]] | Mapping[str, Sequence[Level]]
    name, code, reaches_unrun, suits_combinations = "groups", 6, True, False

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

    def start(self, matrix: Floats) -> Floats:
        return np.append(np.repeat(_typical(matrix), len(self.groups)) + np.linspace(0, 0.1, len(self.groups)), 1.0)

    def settings(self, m: int) -> Floats:
        return np.concatenate([np.isin(np.arange(m), group) for group in self.groups]).astype(float)

    def defined(self, was_run: Flags) -> Flags:
        member = self.settings(len(was_run)).reshape(-1, len(was_run)) > 0
        run = (member & was_run).sum(axis=1)
        return was_run | member[(run > 1) | ((run == 0) & ((run > 0).sum() > 1))].any(axis=0)


class Ordered(Form):
    """A form that needs the levels in order."""

    reaches_unrun, suits_combinations = True, False

    def bind(self, factor: Factor) -> Form:
        if not factor.ordered and len(factor.levels) > 2 and not _rising_numbers(factor.levels):
            raise InputError(
                f"The {self.name} correlation needs the levels of {factor.name!r} in order. "
                "Make that column pd.Categorical(values, categories=[...], ordered=True)."
            )
        return self


@dataclass(frozen=True)
class Toeplitz(Ordered):
    name, code = "toeplitz", 7

    def start(self, matrix: Floats) -> Floats:
        return np.append(_logit((1 + matrix[0, 1:2]) / 2), np.zeros(len(matrix) - 2))

    def defined(self, was_run: Flags) -> Flags:
        lags = np.abs(np.arange(len(was_run))[:, None] - np.flatnonzero(was_run))
        return np.asarray(np.isin(lags, lags[was_run]).all(axis=1))


@dataclass(frozen=True)
class Autoregressive(Ordered):
    name, code = "autoregressive", 8

    def start(self, matrix: Floats) -> Floats:
        return _typical(matrix)


@dataclass(frozen=True)
class Ordinal(Ordered):
    """A Gaussian kernel on the levels' positions along a line.

    `positions` is a mapping from levels to numbers, or a rising list in the levels' order. With none, the
    spacings are learned.
    """

    positions: Sequence[float] | Mapping[Level, float] | None = None
    name, code = "ordinal", 9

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

    def start(self, matrix: Floats) -> Floats:
        roughness = np.log(np.log1p(np.exp(-_typical(matrix))) * (len(matrix) - 1) ** 2)
        return np.append(roughness, np.zeros(len(matrix) - 2 if self.positions is None else 0))

    def settings(self, m: int) -> Floats:
        positions = np.array([] if self.positions is None else self.positions, dtype=float)
        return (positions - positions.min()) / np.ptp(positions) if len(positions) else positions

    def defined(self, was_run: Flags) -> Flags:
        return was_run if self.positions is None else super().defined(was_run)


@dataclass(frozen=True)
class LowRank(Form):
    """What all levels share, plus `rank` patterns that they load on, plus each level's own part."""

    rank: int = 2
    name, code = "low_rank", 10

    def __post_init__(self) -> None:
        checks.whole("LowRank's rank", self.rank)

    def dimension(self, m: int) -> int:
        return min(self.rank, m - 1)

    def start(self, matrix: Floats) -> Floats:
        centred = matrix - matrix.mean(axis=0) - matrix.mean(axis=1)[:, None] + matrix.mean()
        return np.concatenate([_typical(matrix), [-0.5], _unrotated(_spread(centred, self.dimension(len(matrix))))])


@dataclass(frozen=True)
class Latent(Form):
    """Each level is a point in a space of `dimensions`, and near points are highly correlated."""

    dimensions: int = 2
    name, code = "latent", 11

    def __post_init__(self) -> None:
        checks.whole("Latent's dimensions", self.dimensions)

    def dimension(self, m: int) -> int:
        return min(self.dimensions, m - 1)

    def start(self, matrix: Floats) -> Floats:
        rank = self.dimension(len(matrix))
        centred = matrix - matrix.mean(axis=0) - matrix.mean(axis=1)[:, None] + matrix.mean()
        points = _spread(centred, rank)
        log_spread = 0.5 * np.log(np.log1p(np.exp(-_typical(matrix))) / (2 * rank))
        return np.append(log_spread, _unrotated(points[1:] - points[0]))


_NAMED: list[Form] = [Shrunk(), Exchangeable(), Multiplicative(), Toeplitz(), Autoregressive(), Ordinal()]
FORMS = {form.name: form for form in [*_NAMED, LowRank(), Latent()]}
_SHORT_NAMES = {"UC": "unrestricted", "EC": "exchangeable", "MC": "multiplicative", "AR1": "autoregressive"}


def resolve_form(correlation: str | Form) -> Form:
    if isinstance(correlation, Form):
        return correlation
    also = "qq.Groups, qq.Ordinal, qq.LowRank or qq.Latent"
    name = checks.choice("correlation", correlation, [*FORMS, *_SHORT_NAMES], also=also)
    return FORMS[_SHORT_NAMES.get(name, name)]


def exchangeable(m: int, correlation: float) -> Floats:
    return correlation + (1 - correlation) * np.eye(m)


def angles(matrix: Floats) -> Floats:
    """The hypersphere angles of correlation matrices, below the diagonal. Singular ones have angles too."""
    values, vectors = np.linalg.eigh(matrix)
    upper = np.linalg.qr(np.swapaxes(vectors * np.sqrt(values.clip(0))[..., None, :], -1, -2), mode="r")
    signs = np.where(np.diagonal(upper, axis1=-2, axis2=-1) < 0, -1, 1)
    root = np.swapaxes(upper * signs[..., None], -1, -2)
    to_the_right = np.cumsum(root[..., :0:-1] ** 2, axis=-1)[..., ::-1]
    padded = np.concatenate([to_the_right, np.zeros_like(root[..., :1])], axis=-1)
    return np.tril(np.arctan2(np.sqrt(padded), root), -1)


def _logit(share: Floats) -> Floats:
    return logit(np.clip(share, 0.02, 1 - 1e-9))


def _typical(matrix: Floats) -> Floats:
    """The logit of the mean correlation."""
    return _logit(matrix[np.triu_indices(len(matrix), 1)].mean(keepdims=True))


def _spread(similarity: Floats, rank: int) -> Floats:
    """Points of unit spread along the leading axes of a centred similarity matrix, never coinciding."""
    m = len(similarity)
    waves = np.cos(np.pi * np.outer(np.arange(m) + 0.5, np.arange(1, rank + 1)) / m)
    tie_breaker = 1e-6 * np.trace(similarity) * waves @ waves.T
    return np.linalg.eigh(similarity + tie_breaker)[1][:, : -rank - 1 : -1] * np.sqrt(m)


def _unrotated(points: Floats) -> Floats:
    """The points, turned so that point k has only k coordinates, column by column."""
    upper = np.linalg.qr(points.T).R
    return upper[np.triu_indices(upper.shape[0], m=upper.shape[1])]


def _rising_numbers(levels: Sequence[Level]) -> bool:
    return not any(isinstance(level, str) for level in levels) and list(levels) == sorted(levels)
