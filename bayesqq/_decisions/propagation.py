"""The response's distribution when the inputs vary, under each of many functions that are drawn from the posterior.

A rare event needs a million samples, which is too many for every function. So one prediction ranks them all, and
the functions are drawn at a stratified few: every sample in either tail, and ever fewer toward the middle.
"""

from dataclasses import dataclass

import numpy as np

from bayesqq import _limits
from bayesqq._decisions.averages import shared_among_draws
from bayesqq._decisions.inputs import MOST_SAMPLES, Inputs, are_outside, warn_of_rules
from bayesqq._decisions.spread import Spread
from bayesqq._parallel import core_count, on_threads, one_thread, progress_bar, run_each
from bayesqq._predict import Emulator
from bayesqq._table import Points, find_repeats
from bayesqq._types import Floats

_SAMPLES, _FEWEST, _RUNS = 2**20, 2**16, 200  # by default; a fit to more runs than these has fewer in proportion
_PART = 2**17  # samples that are held at once
_STRATUM = 512  # samples that are kept of each
_DOUBT = 2.5  # standard deviations, within which a sample may prove to lie in a tail
_PAIRS = 100  # of functions


@dataclass(frozen=True)
class Ranked:
    """Samples, each of which stands for `counts` of them."""

    points: Points
    guesses: Floats  # the response at each, as (low, middle and high; sample)
    counts: Floats

    @staticmethod
    def join(parts: list["Ranked"]) -> "Ranked":
        guesses, counts = np.hstack([each.guesses for each in parts]), np.hstack([each.counts for each in parts])
        return Ranked(Points.join(*(each.points for each in parts)), guesses, counts)

    def thinned(self) -> "Ranked":
        """Each stratum lies twice as far from the nearer tail as the last, and is sampled at an even stride."""
        low, middle, high = self.guesses
        depth = np.min([self._rank(values) for values in (low, middle, -middle, -high)], axis=0)
        order, counts = np.argsort(middle), np.zeros(len(middle))
        strata = np.log2(np.maximum(8 * depth[order] / _STRATUM, 1)).astype(int)  # the first is kept whole
        for rows in (order[strata == k] for k in np.unique(strata)):
            total = np.cumsum(self.counts[rows])
            if len(rows) <= _STRATUM:
                counts[rows] = self.counts[rows]
            else:
                chosen = np.searchsorted(total, (np.arange(_STRATUM) + 0.5) * total[-1] / _STRATUM)
                np.add.at(counts, rows[chosen], total[-1] / _STRATUM)
        return Ranked(self.points[counts > 0], self.guesses[:, counts > 0], counts[counts > 0])

    def _rank(self, values: Floats) -> Floats:
        ranks, order = np.empty(len(values)), np.argsort(values)
        ranks[order] = np.cumsum(self.counts[order]) - self.counts[order]
        return ranks


def propagate(
    emulator: Emulator, inputs: Inputs, response: int, samples: int | None, level: float, rng: np.random.Generator
) -> Spread:
    problem = emulator.problem
    usual = np.clip(2 ** np.floor(np.log2(_SAMPLES * _RUNS / emulator.work)), _FEWEST, _SAMPLES)
    count = inputs.size(int(usual) if samples is None else _limits.count("samples", samples, MOST_SAMPLES, least=100))
    parts = inputs.parts(count, _PART)
    inputs.warn_of_reach()
    with one_thread(), on_threads(core_count(None)), progress_bar("Ranking samples", None) as bar:
        calls = [(emulator, response, *part, own) for part, own in zip(parts, rng.spawn(len(parts)), strict=True)]
        ranked, outside = zip(*run_each(_ranked, calls, bar), strict=True)
    kept = Ranked.join(list(ranked)).thinned()
    repeats = find_repeats(kept.points)
    values, counts = _functions(emulator, repeats.points, rng), repeats.total(kept.counts)
    warn_of_rules(problem, repeats.points, counts)
    return Spread(
        response=problem.schema.responses[response],
        samples=count,
        outside=sum(outside) / count,
        level=level,
        _values=values,
        _counts=counts,
        _resampled=rng.gamma(counts, size=values.shape),  # Rubin's Bayesian bootstrap
        _is_outside=are_outside(problem, repeats.points),
    )


def _ranked(
    emulator: Emulator, response: int, inputs: Inputs, count: int, rng: np.random.Generator
) -> tuple[Ranked, int]:
    """Some samples, thinned, and how many lay outside the runs."""
    problem, unit = emulator.problem, inputs.cube(count, rng)
    first = problem.points[problem.schema.response_of(problem.points) == response]
    points = inputs.put(first[np.zeros(len(unit), dtype=int)], unit)
    guesses = emulator.guesses(points, _DOUBT)
    return Ranked(points, guesses, np.ones(len(points))).thinned(), int(are_outside(problem, points).sum())


def _functions(emulator: Emulator, points: Points, rng: np.random.Generator) -> Floats:
    """As (function, point)."""
    surfaces, times = emulator.surfaces(points), shared_among_draws(emulator, _PAIRS)

    def drawn(draw: int, count: int, own: np.random.Generator) -> Floats:
        return np.vstack(list(surfaces.pairs(draw, count, own, with_nugget=True)))

    calls = [(*each, own) for each, own in zip(times.items(), rng.spawn(len(times)), strict=True)]
    with one_thread(), on_threads(core_count(None)), progress_bar("Drawing", None) as bar:
        return np.vstack(run_each(drawn, calls, bar))
