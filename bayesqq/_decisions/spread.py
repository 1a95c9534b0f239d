"""What `Fit.propagate` returns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._errors import InputError, warn
from bayesqq._types import Flags, Floats

_QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


@dataclass(frozen=True, repr=False, eq=False)
class Spread:
    """The distribution of a response whose inputs vary. Get one from `Fit.propagate`.

    Each `estimate` describes the scatter that the inputs cause. Its `lower` and `upper` say how well that is known,
    from these runs and this number of samples.

    Attributes:
        response: its name.
        samples: the number of the inputs' samples.
        outside: the share of them that lie outside the runs: beyond their range, at a level that has none, in a hole
            among them, or against a rule.
        level: the probability of the intervals.
    """

    response: str
    samples: int
    outside: float
    level: float
    _values: Floats  # (function, kept sample)
    _counts: Floats  # of the samples for which each stands
    _resampled: Floats  # for each function, the counts that other samples might have given
    _is_outside: Flags

    def summary(self, quantiles: float | Sequence[float] = _QUANTILES) -> pd.DataFrame:
        """Tabulate the response's mean, standard deviation and quantiles.

        Args:
            quantiles: their probabilities.

        Returns:
            The rows "mean", "sd", "1%" and so on, with the columns `estimate`, `lower` and `upper`.
        """
        wanted = [checks.probability("Each of quantiles", each) for each in checks.names(quantiles)]
        values = np.take_along_axis(self._values, order := np.argsort(self._values, axis=1), axis=1)

        def statistics(counts: Floats) -> Floats:
            weights = np.take_along_axis(np.broadcast_to(counts, order.shape), order, axis=1)
            mean = values[:, 0] + np.average(values - values[:, :1], axis=1, weights=weights)
            sd = np.sqrt(np.average((values - mean[:, None]) ** 2, axis=1, weights=weights))
            below = np.cumsum(weights, axis=1)
            found = [
                y[np.searchsorted(total, np.multiply(wanted, total[-1]))]
                for y, total in zip(values, below, strict=True)
            ]
            return np.column_stack([mean, sd, found])

        names = ["mean", "sd", *(f"{100 * each:.10g}%" for each in wanted)]
        table = self._estimates(statistics(self._counts), statistics(self._resampled))
        return table.set_axis(pd.Index(names, name=self.response))

    def probability(self, *, above: float | None = None, below: float | None = None) -> pd.Series:
        """The chance that the response is above a value, below one, or between the two.

        Args:
            above: what it must exceed.
            below: what it must stay under.

        Returns:
            `estimate`, `lower` and `upper`. A chance too small for the samples to show is never 0: its estimate is
            its upper bound, and a warning says so. One too near 1 is likewise its lower bound.
        """
        if above is None and below is None:
            raise InputError("probability needs a limit. Give above=, below= or both, such as below=0.")
        lower = -np.inf if above is None else checks.number("above", above)
        upper = np.inf if below is None else checks.number("below", below, above=lower)
        meets = (lower < self._values) & (self._values < upper)
        is_rare = (meets @ self._counts).mean() < self.samples / 2
        rare = meets if is_rare else ~meets
        estimate, least, most = self._chance(rare)
        expected = rare.mean(axis=0) * self._counts
        if expected.sum() < 1:
            bound = f"{'' if is_rare else '1 - '}{estimate:.2g}"
            warn(
                f"This chance is too {'small' if is_rare else 'near 1'} for {self.samples:,} samples to show, so its "
                f"estimate is only a bound: it is {'below' if is_rare else 'above'} {bound}. Use more samples."
            )
        elif (share := expected[self._is_outside].sum() / expected.sum()) > 0.5:
            warn(
                f"Of the samples that {'meet' if is_rare else 'miss'} this limit, {share:.0%} lie outside the runs, so "
                "the chance rests on extrapolation. Add runs there."
            )
        chance = [estimate, least, most] if is_rare else [1 - estimate, 1 - most, 1 - least]
        return pd.Series(chance, ["estimate", "lower", "upper"], name="probability")

    def __repr__(self) -> str:
        return f"{self._heading}\n{self.summary().rename_axis(None).to_string(float_format='{:.5g}'.format)}"

    @property
    def _heading(self) -> str:
        share = "under 0.01%" if 0 < self.outside < 1e-4 else f"{100 * self.outside:.3g}%"
        return (
            f"The spread of {self.response} over {self.samples:,} samples of the inputs, of which "
            f"{share} lie outside the runs.\n"
            f"Lower and upper give a {100 * self.level:g}% interval for what the runs leave unknown."
        )

    def _binned(self, edges: Floats, *, is_cumulative: bool) -> pd.DataFrame:
        """The chance of lying between each two rising edges, or else at or below each."""
        bins = np.searchsorted(edges, self._values)

        def chances(counts: Floats) -> Floats:
            rows = zip(bins, np.broadcast_to(counts, bins.shape), strict=True)
            total = np.cumsum([np.bincount(own, weights, len(edges) + 1) for own, weights in rows], axis=1)
            return np.diff(total[:, :-1] / total[:, -1:], int(not is_cumulative))

        return self._estimates(chances(self._counts), chances(self._resampled))

    def _chance(self, meets: Flags) -> tuple[float, float, float]:
        """With its interval, whose upper end allows for one more hit, as Clopper and Pearson's does."""
        hits, resampled, total = (
            meets @ self._counts,
            (meets * self._resampled).sum(axis=1),
            self._resampled.sum(axis=1),
        )
        estimate, lower, upper = self._estimates(hits[:, None] / self.samples, (resampled / total)[:, None]).iloc[0]
        more, tail = -np.log((np.arange(len(hits)) + 0.5) / len(hits)), (1 - self.level) / 2  # exponential quantiles
        more = np.random.default_rng(0).permutation(more)
        upper = max(upper, np.quantile((resampled + more) / (total + more), 1 - tail), 1 - tail ** (1 / self.samples))
        return (estimate, lower, upper) if hits.mean() >= 1 else (upper, 0.0, upper)

    def _estimates(self, draws: Floats, resampled: Floats) -> pd.DataFrame:
        """Both have a row for each function."""
        tail, estimate = (1 - self.level) / 2, draws.mean(axis=0)
        lower, upper = np.quantile(resampled, [tail, 1 - tail], axis=0, method="weibull")
        ends = {"lower": np.minimum(lower, estimate), "upper": np.maximum(upper, estimate)}
        return pd.DataFrame({"estimate": estimate} | ends)
