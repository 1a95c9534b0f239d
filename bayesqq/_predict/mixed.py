"""A curve's emulator: independent components, and the matrices that mix them.

A position is a sum of several components, so on the basis's scale its distribution is taken to be normal.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesqq._model.basis import Basis
from bayesqq._model.problem import Problem
from bayesqq._model.transforms import Transform
from bayesqq._parallel import tracked
from bayesqq._predict.combined import Combined, CombinedSurfaces, of_part
from bayesqq._predict.emulator import Blocks, Emulator
from bayesqq._predict.mixture import Mixture, Normal
from bayesqq._predict.surfaces import Surfaces
from bayesqq._table import Points, find_repeats
from bayesqq._types import Floats, Ints

_BLOCK = 100_000  # places
_STEP = 1e-4  # along an input, for the slope of a variance


@dataclass(frozen=True)
class Places:
    """Each is one row of the `settings`, at one position of the curve."""

    settings: Points
    row: Ints
    position: Ints

    @classmethod
    def crossed(cls, settings: Points, positions: Ints) -> "Places":
        """Every setting at the first position, then at the second, and so on."""
        return cls(settings, np.tile(np.arange(len(settings)), len(positions)), np.repeat(positions, len(settings)))

    def __len__(self) -> int:
        return len(self.row)


class Mixed(Combined):
    """The problem's responses are at these `positions` of the curve. The methods for `Places` reach any position."""

    def __init__(self, problem: Problem, parts: Sequence[Emulator], basis: Basis, positions: Ints) -> None:
        super().__init__(problem, parts)
        self.basis, self.positions = basis, positions

    @property
    def names(self) -> list[str]:
        """Of its positions."""
        curves = self.problem.runs.curves
        return [curves.names[k] for k in self.positions] if curves else list(self.problem.schema.responses)

    @property
    def work(self) -> int:
        return sum(part.work for part in self.parts)

    def mixtures(
        self,
        points: Points,
        *,
        noise: bool | Floats = False,
        counts: Floats | float = 1.0,
        component: int | None = None,
    ) -> Blocks:
        return self.mixtures_at(self._places(points), noise=noise is True)

    def gradient(self, points: Points) -> tuple[Floats, Floats]:
        return self.gradient_at(self._places(points))

    def paths(self, points: Points, chosen: Ints, rng: np.random.Generator, *, noise: bool | Floats = False) -> Floats:
        """The positions at one setting are those of one run."""
        repeats = find_repeats(of_part(self.parts[0], points))
        places = Places(repeats.points, repeats.point_of_run, self._places(points).position)
        return self.paths_at(places, chosen, rng, noise=noise is True)

    def guesses(self, points: Points, doubt: float) -> Floats:
        low, middle, high = np.stack([part.guesses(of_part(part, points), 1) for part in self.parts], axis=-1)
        mean, variance = latent_moments(self.basis, middle, (high - low) / 2, self._places(points).position, False)
        return self.basis.transform.response(mean + np.outer([-doubt, 0, doubt], np.sqrt(variance)))

    def surfaces(self, points: Points) -> Surfaces:
        parts = [(part, part.surfaces(of_part(part, points))) for part in self.parts]
        return CombinedSurfaces(self, parts, partial(self._joined, self._places(points).position))

    def covariances(self, points: Points) -> Iterator[tuple[Floats, Floats]]:
        """On the basis's scale. What the components leave out is noise, which no run takes away."""
        errors, left = self._doubts(self._places(points).position)
        for found in self._covariances([(part, of_part(part, points)) for part in self.parts]):
            each = [(np.outer(row, row) * own, row**2 * noise) for row, (own, noise) in zip(errors, found, strict=True)]
            yield np.sum([own for own, _ in each], axis=0), left + np.sum([noise for _, noise in each], axis=0)

    def mixtures_at(self, places: Places, *, noise: bool) -> Blocks:
        return mixed_blocks(self.basis, *self._of_parts(places.settings, noise), places, noise)

    def gradient_at(self, places: Places) -> tuple[Floats, Floats]:
        """Under a transform or limits the mean depends on the variance too, whose slope is found by differences."""
        settings, basis, row, position = places.settings, self.basis, places.row, places.position
        found, slopes = [part.gradient(of_part(part, settings)) for part in self.parts], np.zeros(1)
        means = basis.offset[position]
        for weights, (mean, slope) in zip(basis.weights.T, found, strict=True):
            means, slopes = means + weights[position] * mean[row], slopes + weights[position, None] * slope[row]
        if basis.transform.is_plain or not len(places):
            return means, slopes

        def variances(step: Floats | float) -> Floats:
            own, sds = self._of_parts(Points(settings.x + step, settings.z), False)
            return latent_moments(basis, own[row], sds[row], position, False)[1][:, None]

        mixture = Mixture(means[:, None], variances(0)).through(for_each(basis.transform, len(places)))
        rises = np.hstack([variances(step) - variances(-step) for step in _STEP * np.eye(settings.x.shape[1])])
        by_mean, by_variance = mixture.mean_slopes()
        return mixture.mean, by_mean * slopes + by_variance * rises / (2 * _STEP)

    def paths_at(self, places: Places, chosen: Ints, rng: np.random.Generator, *, noise: bool) -> Floats:
        settings, basis, position = places.settings, self.basis, places.position
        paths = np.empty((len(chosen), len(places)))
        if not len(places):
            return paths
        means, repeats = self._of_parts(settings, False)[0], find_repeats(settings)
        found = [
            part.paths(of_part(part, settings), self.in_part(part, rng.permutation(chosen)), rng, noise=noise)
            for part in self.parts
        ]
        departures, white = np.stack(found, axis=-1) - means, np.hypot(basis.roughness, noise * basis.scatter)
        seeds, order = rng.integers(2**63, size=len(repeats.points)), np.argsort(places.row, kind="stable")
        for k, rows in enumerate(np.split(order, np.cumsum(np.bincount(places.row))[:-1])):
            own, shared = position[rows], np.random.default_rng(seeds[repeats.point_of_run[k]])  # by equal settings
            paths[:, rows] = (
                (basis.offset[own] + basis.weights[own] @ means[k])
                + departures[:, k] @ basis.errors[own].T
                + shared.standard_normal((len(chosen), basis.left_out.shape[1])) @ basis.left_out[own].T
                + rng.standard_normal((len(chosen), len(rows))) * white[own]
            )
        return basis.transform.response(paths)

    def _places(self, points: Points) -> Places:
        return Places(points, np.arange(len(points)), self.positions[self.problem.schema.response_of(points)])

    def _doubts(self, position: Ints) -> tuple[Floats, Floats]:
        """The weight of each part's errors, as (part, point), and the variance that none has."""
        return self.basis.errors[position].T, (self.basis.unexplained + self.basis.scatter**2)[position]

    def _of_parts(self, settings: Points, noise: bool) -> tuple[Floats, Floats]:
        """Their means and standard deviations, as (setting, part)."""
        means, sds = zip(*(part.moments(of_part(part, settings), noise=noise) for part in self.parts), strict=True)
        return np.column_stack(means), np.column_stack(sds)

    def _joined(self, position: Ints, values: Sequence[Floats], rng: np.random.Generator | None) -> Floats:
        """The middle of a mirrored pair stands for the components' means."""
        basis, middle = self.basis, (pair := np.stack(values, axis=-1)).mean(axis=0)
        latent = (basis.weights[position] * middle + basis.errors[position] * (pair - middle)).sum(axis=-1)
        if rng:
            latent += np.outer([1, -1], np.sqrt(basis.unexplained[position]) * rng.standard_normal(len(position)))
        return basis.transform.response(basis.offset[position] + latent)


class WholeCurve(Mixed):
    """Its `covariances`, by which runs are chosen, are their mean along the whole curve."""

    def _doubts(self, position: Ints) -> tuple[Floats, Floats]:
        (errors, left), ones = super()._doubts(np.arange(len(self.basis.offset))), np.ones(len(position))
        return np.outer(np.sqrt(np.mean(errors**2, axis=1)), ones), left.mean() * ones


class AlongCurve(Mixed):
    """Its surfaces have all its `positions` at every point, on an axis before that of the points."""

    def _joined(self, position: Ints, values: Sequence[Floats], rng: np.random.Generator | None) -> Floats:
        basis, own, middle = self.basis, self.positions, (pair := np.stack(values, axis=1)).mean(axis=0)
        means = basis.offset[own, None] + basis.weights[own] @ middle
        return basis.transform.response(means + basis.errors[own] @ (pair - middle))


def latent_moments(basis: Basis, means: Floats, sds: Floats, position: Ints, noise: bool) -> tuple[Floats, Floats]:
    """The mean and variance at each place, on the basis's scale, from those of its components."""
    left = basis.unexplained[position] + noise * basis.scatter[position] ** 2
    mean = basis.offset[position] + (basis.weights[position] * means).sum(axis=1)
    return mean, left + ((basis.errors[position] * sds) ** 2).sum(axis=1)


def mixed_blocks(
    basis: Basis, means: Floats, sds: Floats, places: Places, noise: bool, shifts: Floats | None = None
) -> Blocks:
    """From the components' moments at each setting. `shifts` are added to the means, as (setting, position)."""
    for start in tracked(range(0, max(len(places), 1), _BLOCK), "Mixing"):
        row, position = places.row[rows := slice(start, start + _BLOCK)], places.position[rows]
        mean, variance = latent_moments(basis, means[row], sds[row], position, noise)
        mean += 0 if shifts is None else shifts[row, position]
        yield rows, Normal(mean[:, None], variance[:, None]).through(for_each(basis.transform, len(row)))


def for_each(transform: Transform, count: int) -> Transform:
    return transform.mapped(lambda value: np.full(count, value))
