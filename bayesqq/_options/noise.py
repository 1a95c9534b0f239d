"""What a user can say about the noise in the response."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from bayesqq import _checks as checks
from bayesqq._errors import InputError


@dataclass(frozen=True)
class KnownNoise:
    """Each row's response has the noise variance that `column` holds.

    With several responses, give one column for each, in the same order.
    """

    column: str | Sequence[str]


@dataclass(frozen=True)
class EstimatedNoise:
    """One noise variance is estimated, or one for each level of the factors in `by`."""

    _: KW_ONLY
    by: str | Sequence[str] = ()


@dataclass(frozen=True)
class Replicates:
    """Each point has its own noise variance, learned from its replicates.

    The table holds one row for each replicate. Or else each row holds the mean of `count` replicates, and
    `variance` is the column of their sample variance (one column for each response, if there are several).
    The variances are pooled within the levels of the factors in `by`.
    """

    _: KW_ONLY
    variance: str | Sequence[str] | None = None
    count: str | None = None
    by: str | Sequence[str] = ()

    def __post_init__(self) -> None:
        if (self.variance is None) != (self.count is None):
            raise InputError("Replicates needs both `variance` and `count` for a table of means, or neither.")


NoiseOption = str | KnownNoise | EstimatedNoise | Replicates


def noise_columns(noise: NoiseOption) -> dict[str, bool]:
    """The table's columns that describe the noise, each with whether every row needs a value."""
    if isinstance(noise, KnownNoise):
        return dict.fromkeys(checks.names(noise.column), True)
    if isinstance(noise, Replicates):  # a lone run has no sample variance
        return dict.fromkeys(checks.names(noise.variance), False) | dict.fromkeys(checks.names(noise.count), True)
    return {}
