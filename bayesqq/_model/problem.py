"""A specification set against its runs: all that fitting and predicting start from. No default runs here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from bayesqq._model.components.component import Component
from bayesqq._model.domain import Domain
from bayesqq._model.draws import Draws
from bayesqq._model.kernels import KERNELS
from bayesqq._model.levels import Form, Term
from bayesqq._model.noise.noise import Noise
from bayesqq._model.noise.scatter import Scatter
from bayesqq._model.preprocessing import Preprocessing, preprocess
from bayesqq._model.priors import Priors
from bayesqq._model.scaling import Scaling
from bayesqq._model.separation import InnerProducts, Separation
from bayesqq._model.specification import Specification
from bayesqq._model.structures import Independent, Structure
from bayesqq._model.transforms import Chance, Transform
from bayesqq._model.trend import Trend
from bayesqq._region.holes import Holes
from bayesqq._table import Cells, Points, Repeats, Runs, Schema
from bayesqq._types import Flags, Floats, Ints


@dataclass(frozen=True)
class Observed:
    """The responses that a learned transform acts on, point by point. An exact run's copies are left out."""

    y: Floats
    point: Ints

    def subset(self, rows: Ints) -> "Observed":
        kept = np.isin(self.point, rows)
        return Observed(self.y[kept], np.searchsorted(rows, self.point[kept]))


@dataclass(frozen=True)
class Problem:
    specification: Specification
    preprocessing: Preprocessing
    runs: Runs
    structure: Structure
    terms: tuple[Term, ...]
    trend: Trend
    transform: Transform  # if it is learned, `y` is for its first shape, and `standard_response` gives a draw's

    # One entry or row for each distinct point, with the response on the standard scale.
    points: Points
    y: Floats
    regressors: Floats
    cell: Ints  # of the trend
    scatter: Scatter
    observed: Observed

    @classmethod
    def of(cls, specification: Specification, runs: Runs, preprocessing: Preprocessing | None = None) -> "Problem":
        """Unless `preprocessing` is given, it is measured on these runs."""
        schema, noise, repeats = specification.schema, specification.noise, runs.repeats
        trend = specification.trend_on(repeats.points)
        regressors = trend.matrix(repeats.points)
        preprocessing = preprocessing or preprocess(specification, runs, trend, regressors)
        means, scatter = noise.collapse(runs, *preprocessing.transform.of_runs(runs, trend.cells.find(runs.points)))
        centre, scale = preprocessing.scaling.at(repeats.points)
        observed = np.argsort(repeats.point_of_run, kind="stable") if noise.is_estimated else repeats.first_run
        pooled = range(len(schema.own_factors) * specification.structure.pools_levels)
        return cls(
            specification=specification,
            preprocessing=preprocessing,
            runs=runs,
            structure=specification.structure.on(trend.cells),
            terms=tuple(
                Term.of(Cells.of(schema, columns, codes), form, defined, pools=columns[0] in pooled)
                for (columns, form), (codes, defined) in zip(specification.terms(), preprocessing.levels, strict=True)
            ),
            trend=trend,
            transform=preprocessing.transform,
            points=repeats.points,
            y=(means - centre) / scale,
            regressors=regressors,
            cell=trend.cells.find(repeats.points),
            scatter=replace(scatter, **preprocessing.noise).scaled(scale),  # type: ignore[arg-type]
            observed=Observed(runs.y[observed], repeats.point_of_run[observed]),
        )

    @property
    def schema(self) -> Schema:
        return self.specification.schema

    @property
    def noise(self) -> Noise:
        return self.specification.noise

    @property
    def is_approximate(self) -> bool:
        return self.specification.is_approximate

    @property
    def is_chance(self) -> bool:
        """Whether the response is true or false."""
        return isinstance(self.transform, Chance)

    @property
    def scaling(self) -> Scaling:
        return self.preprocessing.scaling

    @property
    def repeats(self) -> Repeats:
        return self.runs.repeats

    @property
    def components(self) -> tuple[Component, ...]:
        return self.structure.components

    @cached_property
    def domain(self) -> Domain:
        kernel = self.specification.kernel
        is_quicker = self.structure.warps_inputs and kernel == KERNELS["gaussian"] and not self.is_approximate
        separation = (InnerProducts if is_quicker else Separation)(kernel)
        return Domain(self.schema, self.terms, separation, self.specification.priors or Priors())

    @cached_property
    def reach(self) -> Floats:
        """The least of each input, and then the greatest, over its bounds and its runs."""
        return np.array([self.points.x.min(axis=0, initial=0), self.points.x.max(axis=0, initial=1)])

    @cached_property
    def holes(self) -> Holes:
        return Holes.among(self.schema, self.points)

    @cached_property
    def lookup(self) -> KDTree:
        """For finding the points again."""
        return KDTree(np.column_stack([self.points.x, self.points.z]))

    @cached_property
    def sites(self) -> int:
        """The number of sites if the Kronecker identities apply, and otherwise the number of points.

        They apply when every level combination was run at the same sites, under one component and equal noise.
        """
        n = len(self.points)
        sites = int((self.points.z == self.points.z[0]).all(axis=1).sum())
        is_simple = len(self.components) == 1 and not self.is_approximate and self.noise.is_uniform(self.scatter)
        if sites < 2 or n % sites or not is_simple:
            return n
        x = self.points.x.reshape(n // sites, sites, -1)
        z = self.points.z.reshape(n // sites, sites, self.points.z.shape[1])
        return sites if (x == x[0]).all() and (z == z[:, :1]).all() else n

    def defines(self, points: Points) -> Flags:
        """Whether the model has each point's levels. A trend, a scale or a noise by level needs runs there."""
        cells = [*(term.reach for term in self.terms), self.trend.cells, self.scaling.cells, *self.trend.factors]
        cells.append(Cells.observed(self.schema, self.noise.by, self.points))
        return np.asarray(np.all([each.find(points) >= 0 for each in cells], axis=0))

    def standard_response(self, shape: Floats) -> Floats:
        """`y`, under one draw of the transform."""
        if not self.specification.learns_transform:
            return self.y
        point, (centre, scale) = self.observed.point, self._units
        latent = self.transform.at(self.cell[point], shape).latent(self.observed.y)
        return (np.bincount(point, latent) / np.bincount(point) - centre) / scale

    def transform_of_runs(self, draws: Draws, runs: slice | Ints = slice(None)) -> Transform:
        return self.transform.at(self.cell[self.repeats.point_of_run[runs]], draws["transform"])

    def point_variances(self, draws: Draws) -> Floats:
        """The noise variance of one run at each point, on the standard scale."""
        return self.noise.of_points(self.scatter, draws["noise_variance"])

    def run_variances(self, draws: Draws, runs: slice | Ints = slice(None)) -> Floats:
        """The noise variance of each run, on the transform's scale."""
        by_point = self.point_variances(draws) * self._units[1] ** 2
        return self.noise.of_runs(self.scatter.by_run[runs], by_point[..., self.repeats.point_of_run[runs]])

    def with_jitter(self, jitter: float) -> "Problem":
        return replace(self, specification=replace(self.specification, jitter=jitter))

    def with_transform(self, transform: Transform) -> "Problem":
        """One that leaves `y` as it is."""
        return replace(self, transform=transform, preprocessing=replace(self.preprocessing, transform=transform))

    def with_levels(self, more: Mapping[str, Sequence[Any]]) -> "Problem":
        """With some factors knowing further levels, which have no runs. Its draws are this one's."""
        runs = self.runs.with_levels(more)
        return Problem.of(replace(self.specification, schema=runs.schema), runs, self.preprocessing)

    def with_forms(self, forms: Mapping[int, Form]) -> "Problem":
        """With other forms for some terms, of the same levels, and none left open."""
        chosen = tuple(forms.get(k, form) for k, form in enumerate(self.specification.forms))
        terms = tuple(replace(term, form=forms.get(k, term.form)) for k, term in enumerate(self.terms))
        return replace(self, specification=replace(self.specification, forms=chosen, open_terms=()), terms=terms)

    def for_few_runs(self) -> "Problem":
        """Without the parameters that a pilot fit has too few runs to learn."""
        terms = tuple(replace(term, form=term.form.for_few_runs()) for term in self.terms)
        return replace(self, terms=terms, structure=self.structure.for_few_runs())

    def subset(self, rows: Ints, *, is_approximate: bool = False) -> "Problem":
        """Some of the points, in their order. Its `runs` are still all of them."""
        return replace(
            self,
            specification=replace(self.specification, is_approximate=is_approximate),
            scatter=self.scatter.subset(rows),
            observed=self.observed.subset(rows),
            **{name: getattr(self, name)[rows] for name in ("points", "y", "regressors", "cell")},
        )

    def subproblems(self) -> list["Problem"]:
        """Those that are fitted separately: one for each independent process, or else this one."""
        structure = self.specification.structure
        if not isinstance(structure, Independent):
            return [self]
        return [self._process(k, structure.alone(each.name)) for k, each in enumerate(self.components)]

    @cached_property
    def _units(self) -> tuple[Floats, Floats]:
        return self.scaling.at(self.points)

    def _process(self, k: int, structure: Structure) -> "Problem":
        own, width = self.subset(np.flatnonzero(self.cell == k)), len(self.trend.terms)
        return replace(
            own,
            structure=structure,
            transform=self.transform.mapped(lambda values: values[[k]]),
            regressors=own.regressors[:, k * width : (k + 1) * width],
            cell=0 * own.cell,
        )
