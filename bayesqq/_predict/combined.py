"""Emulators that are made of independent parts: one for each of several responses, or of a curve's components."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayesqq._model.problem import Problem
from bayesqq._predict.emulator import Blocks, Emulator
from bayesqq._predict.surfaces import Surfaces
from bayesqq._table import Points
from bayesqq._types import Floats, Ints


class Combined(Emulator):
    """`problem` names the responses and holds their runs, and is never fitted: only a part has a `process`.

    A part gives its first response. The draws are numbered as those of the part that has most, and each stands for
    the draw that is as far along in any other part.
    """

    def __init__(self, problem: Problem, parts: Sequence[Emulator]) -> None:
        self.problem, self.parts = problem, list(parts)
        longest = max(parts, key=lambda part: len(part.draws))
        self.draws, self.with_prior, self._most = longest.draws, longest.with_prior, longest._most

    @property
    def work(self) -> int:
        return max(part.work for part in self.parts)

    def for_search(self, most: int) -> Self:
        return self._with(self.problem, lambda part: part.for_search(most))

    def thinned(self, most: int) -> Self:
        return self._with(self.problem, lambda part: part.thinned(most))

    def with_levels(self, more: Mapping[str, Sequence[Any]]) -> Self:
        return self._with(self.problem.with_levels(more), lambda part: part.with_levels(more))

    def in_part(self, part: Emulator, draws: Any) -> Any:
        return draws * len(part.draws) // len(self.draws)

    def _with(self, problem: Problem, change: Callable[[Emulator], Emulator]) -> Self:
        other = copy.copy(self)
        for cached in ("used", "few"):
            vars(other).pop(cached, None)
        Combined.__init__(other, problem, list(map(change, self.parts)))
        return other

    def _covariances(self, asked: Sequence[tuple[Emulator, Points]]) -> Iterator[list[tuple[Floats, Floats]]]:
        """Each part's, for as many draws as they all have."""
        return map(list, zip(*(part.covariances(points) for part, points in asked), strict=False))


@dataclass(frozen=True)
class CombinedSurfaces:
    """`joined` makes the response from each part's values, which are a mirrored pair if it is given a generator."""

    whole: Combined
    parts: Sequence[tuple[Emulator, Surfaces]]
    joined: Callable[[Sequence[Floats], np.random.Generator | None], Floats]

    def mean(self) -> Floats:
        return self.joined([surfaces.mean()[None] for _, surfaces in self.parts], None)[0]

    def pairs(self, draw: int, count: int, rng: np.random.Generator, **options: bool) -> Iterator[Floats]:
        each = [own.pairs(self.whole.in_part(part, draw), count, rng, **options) for part, own in self.parts]
        return (self.joined(pairs, rng if options.get("with_nugget") else None) for pairs in zip(*each, strict=True))


class Separate(Combined):
    """Each response is one part's, whose whole predictive distribution it keeps."""

    def mixtures(
        self,
        points: Points,
        *,
        noise: bool | Floats = False,
        counts: Floats | float = 1.0,
        component: int | None = None,
    ) -> Blocks:
        counts = np.broadcast_to(counts, len(points))
        for part, own, rows in self._split(points):
            for block, mixture in part.mixtures(own, noise=_at(noise, rows), counts=counts[rows], component=component):
                yield rows[block], mixture

    def gradient(self, points: Points) -> tuple[Floats, Floats]:
        means, slopes = np.empty(len(points)), np.empty(points.x.shape)
        for part, own, rows in self._split(points):
            means[rows], slopes[rows] = part.gradient(own)
        return means, slopes

    def guesses(self, points: Points, doubt: float) -> Floats:
        split = self._split(points)
        return _in_order(split, [part.guesses(own, doubt) for part, own, _ in split])

    def paths(self, points: Points, chosen: Ints, rng: np.random.Generator, *, noise: bool | Floats = False) -> Floats:
        split = self._split(points)
        paths = [part.paths(own, self.in_part(part, chosen), rng, noise=_at(noise, rows)) for part, own, rows in split]
        return _in_order(split, paths)

    def surfaces(self, points: Points) -> Surfaces:
        split = self._split(points)
        parts = [(part, part.surfaces(own)) for part, own, _ in split]
        return CombinedSurfaces(self, parts, lambda values, _: _in_order(split, values))

    def covariances(self, points: Points) -> Iterator[tuple[Floats, Floats]]:
        split = self._split(points)
        for found in self._covariances([(part, own) for part, own, _ in split]):
            covariance = np.zeros((len(points), len(points)))
            for (_, _, rows), (block, _) in zip(split, found, strict=True):
                covariance[np.ix_(rows, rows)] = block
            yield covariance, _in_order(split, [noise for _, noise in found])

    def _split(self, points: Points) -> list[tuple[Emulator, Points, Ints]]:
        """Each part that is asked, with its points and their places. With no points, that is the first."""
        response = self.problem.schema.response_of(points)
        places = {k: np.flatnonzero(response == k) for k in np.unique(response).tolist() or [0]}
        return [(self.parts[k], of_part(self.parts[k], points[rows]), rows) for k, rows in places.items()]


def of_part(part: Emulator, points: Points) -> Points:
    """The same settings, as points of the part's first response."""
    schema = part.problem.schema
    z = points.z[:, : len(schema.own_factors)]
    return Points(points.x, np.pad(z, ((0, 0), (0, len(schema.factors) - z.shape[1]))))


def _at(noise: bool | Floats, rows: Ints) -> bool | Floats:
    return noise[rows] if isinstance(noise, np.ndarray) else noise


def _in_order(split: Sequence[tuple[Any, Any, Ints]], values: Sequence[Floats]) -> Floats:
    """From each part's, with its points on the last axis."""
    return np.concatenate(values, axis=-1)[..., np.argsort(np.concatenate([rows for _, _, rows in split]))]
