"""The problem, and how it is built from a table's runs and a model's options."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from bayesqq import _checks as checks
from bayesqq._encoding import Points, Runs, Schema
from bayesqq._errors import InputError, warn
from bayesqq._options.correlations import Alike, Groups, Ordinal
from bayesqq._options.kernels import Kernel, resolve_kernel
from bayesqq._options.model import Options
from bayesqq._options.priors import Priors, by_name
from bayesqq._problem.cells import Cells, response_columns
from bayesqq._problem.noise import Noise, collapse
from bayesqq._problem.repeats import Repeats, find_repeats
from bayesqq._problem.scaling import Scaling, check_varies, fit_scaling
from bayesqq._problem.structure import STRUCTURES, Component, Term, build_components, build_terms
from bayesqq._problem.transform import TRANSFORMS, Link, fit_link
from bayesqq._problem.trend import Trend, check_rank, constant_coefficients, fit_trend
from bayesqq._types import Floats, Ints

_EXACT_POINTS = 600  # the most that the adaptive structure fits exactly by default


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
    runs: Runs
    repeats: Repeats

    # One entry or row for each distinct point, with the response on the standard scale.
    points: Points
    y: Floats
    regressors: Floats
    cell: Ints  # of the trend
    noise: Noise
    observed: Observed

    link: Link
    learns_link: bool  # then `y` is for the link's first shape, and `standard_response` gives a draw's
    interpolates: bool  # whether a run is the process's exact value, nugget and all
    scaling: Scaling
    trend: Trend
    structure: str
    terms: tuple[Term, ...]
    components: tuple[Component, ...]
    kernel: Kernel
    priors: Priors | None  # None is flat
    is_approximate: bool  # whether its likelihood is the block Vecchia one
    jitter: float

    @property
    def schema(self) -> Schema:
        return self.runs.schema

    @property
    def is_adaptive(self) -> bool:
        return self.structure == "adaptive"

    @property
    def has_detail(self) -> bool:
        """Whether the process has a nugget, which estimated noise would duplicate."""
        return self.is_adaptive and self.noise.kind != "estimate"

    @property
    def alike_terms(self) -> list[int]:
        """The factors of many levels whose likenesses, and variances, are learned."""
        return [k for k, term in enumerate(self.terms) if isinstance(term.form, Alike)]

    def by_alike_term(self, values: Floats) -> dict[int, Floats]:
        """Split a last axis that runs over all those factors' levels."""
        ends = np.cumsum([len(self.terms[k].cells) for k in self.alike_terms], dtype=int)
        return dict(zip(self.alike_terms, np.split(values, ends, axis=-1), strict=False))

    def standard_response(self, shape: Floats) -> Floats:
        """`y`, under one draw of the transform."""
        if not self.learns_link:
            return self.y
        point, (centre, scale) = self.observed.point, self._units
        latent = self.link.at(self.cell[point], shape).latent(self.observed.y)
        return (np.bincount(point, latent) / np.bincount(point) - centre) / scale

    def link_of_runs(self, shape: Floats, runs: slice | Ints = slice(None)) -> Link:
        return self.link.at(self.cell[self.repeats.point_of_run[runs]], shape)

    @cached_property
    def lookup(self) -> KDTree:
        """For finding the points again."""
        return KDTree(np.column_stack([self.points.x, self.points.z]))

    @cached_property
    def _units(self) -> tuple[Floats, Floats]:
        return self.scaling.at(self.points)

    @cached_property
    def sites(self) -> int:
        """The number of sites if the Kronecker identities apply, and otherwise the number of points.

        They apply when every level combination was run at the same sites, under one component and equal noise.
        """
        n, noise = len(self.points), self.noise
        sites = int((self.points.z == self.points.z[0]).all(axis=1).sum())
        equal_noise = noise.kind != "replicates" and np.ptp(noise.known) == np.ptp(noise.count) == 0
        if (
            sites < 2
            or n % sites
            or len(self.components) > 1
            or self.is_approximate
            or not equal_noise
            or np.ptp(noise.group)
        ):
            return n
        x = self.points.x.reshape(n // sites, sites, -1)
        z = self.points.z.reshape(n // sites, sites, self.points.z.shape[1])
        return sites if (x == x[0]).all() and (z == z[:, :1]).all() else n

    def run_variances(self, parameters: Floats, runs: slice | Ints = slice(None)) -> Floats:
        """The noise variance of each run on the link's scale, from the noise parameters (on the last axis)."""
        point, by_run = self.repeats.point_of_run[runs], self.noise.by_run[runs]
        if self.noise.kind == "known":
            return np.broadcast_to(by_run, (*parameters.shape[:-1], len(by_run)))
        return (self.noise.of_one_run(parameters) * self.scaling.at(self.points)[1] ** 2)[..., point] * by_run

    def subset(self, rows: Ints) -> "Problem":
        """Some of the points, in their order, for an exact fit only."""
        parts = {name: getattr(self, name)[rows] for name in ("points", "y", "regressors", "cell")}
        return replace(
            self, is_approximate=False, noise=self.noise.subset(rows), observed=self.observed.subset(rows), **parts
        )  # type: ignore[arg-type]

    def parts(self) -> list["Problem"]:
        """The designs that are fitted separately: one for each independent process, or else this one."""
        if self.structure != "independent":
            return [self]
        return [self._process(k) for k in range(len(self.components))]

    def _process(self, k: int) -> "Problem":
        part, width = self.subset(np.flatnonzero(self.cell == k)), len(self.trend.terms)
        return replace(
            part,
            regressors=part.regressors[:, k * width : (k + 1) * width],
            cell=0 * part.cell,
            link=self.link.mapped(lambda values: values[[k]]),
            components=(self.components[k],),
        )


def build_problem(runs: Runs, options: Options) -> Problem:
    schema = runs.schema
    if not schema.inputs and not schema.factors:
        raise InputError("The model has no inputs. Name some columns in `quantitative` or `qualitative`.")
    structure = checks.choice("structure", options.structure, STRUCTURES)
    if not schema.factors and (structure == "independent" or isinstance(options.correlation, Groups | Ordinal)):
        warn("This model has no factor, so the option for its levels does nothing. Name one in `qualitative`.")
    if structure == "independent" and not schema.factors:
        structure = "product"
    if structure == "independent" and not schema.inputs:
        raise InputError("structure='independent' needs a quantitative input for its processes. Use 'product'.")
    priors = _resolve_priors(options.priors, schema)
    separate = list(range(len(schema.factors))) if structure == "independent" else []

    repeats = find_repeats(runs.points)
    points = repeats.points
    means, noise = collapse(runs, repeats, options.noise, separate)
    if priors and priors.noise and noise.kind != "estimate":
        raise InputError(f"Priors(noise=...) is for estimated noise, and this model's noise is {noise.kind!r}.")
    cells = Cells.observed(schema, separate or response_columns(schema), points)
    trend = fit_trend(options.mean, schema, points, cells)
    _check_enough_points(trend, points)
    regressors = trend.matrix(points)
    check_rank(regressors, trend.names)
    cell, is_mean = cells.find(runs.points), noise.kind in ("known", "replicates")
    transform = checks.choice("transform", options.transform, TRANSFORMS)
    if transform == "auto":
        transform = "power" if structure == "adaptive" and not is_mean else "none"
    has_replicates = noise.kind == "replicates" and len(points) < len(cell)
    link = fit_link(transform, options.limits, runs, cell, repeats.point_of_run if has_replicates else cell)
    check_varies(schema, points, means)
    if transform != "none":
        of_runs = link.at(cell, link.shape)
        option = noise.kind if isinstance(options.noise, str) else options.noise
        slope = np.exp(of_runs.log_slope(runs.y))
        means, noise = collapse(replace(runs, y=of_runs.latent(runs.y)), repeats, option, separate, slope)
    observed = np.argsort(repeats.point_of_run, kind="stable") if noise.kind == "estimate" else repeats.first_run
    scaling = fit_scaling(
        schema,
        points,
        means,
        normalize=checks.flag("normalize", options.normalize),
        centred=constant_coefficients(regressors) is not None,
    )
    centre, scale = scaling.at(points)
    terms = build_terms(options, structure, schema, points, priors or Priors(), noise.kind == "none")
    components = build_components(structure, schema, terms, trend.cells, noise.kind == "none")
    return Problem(
        runs=runs,
        repeats=repeats,
        points=points,
        y=(means - centre) / scale,
        regressors=regressors,
        cell=cells.find(points),
        noise=noise.scaled(scale),
        observed=Observed(runs.y[observed], repeats.point_of_run[observed]),
        link=link,
        learns_link=transform in ("power", "skew") and not is_mean,
        interpolates=noise.kind != "none" or options.noise != "auto",
        scaling=scaling,
        trend=trend,
        structure=structure,
        terms=tuple(terms),
        components=tuple(components),
        kernel=resolve_kernel(options.kernel),
        priors=priors,
        is_approximate=_resolve_approximation(options.approximation, structure, noise),
        jitter=_resolve_jitter(options.jitter, len(points), len(components) if structure == "additive" else 1),
    )


def _resolve_priors(priors: Priors | str | None, schema: Schema) -> Priors | None:
    if priors is None:
        return Priors()
    if not isinstance(priors, Priors):
        checks.choice("priors", priors, ["flat"], also="qq.Priors(...), or None for the defaults")
        return None
    by_name("Priors(roughness=...)", priors.roughness, [column.name for column in schema.inputs], None)
    return priors


def _resolve_approximation(approximation: str, structure: str, noise: Noise) -> bool:
    approximation = checks.choice("approximation", approximation, ["auto", "none", "vecchia"])
    if approximation == "auto":
        return structure == "adaptive" and len(noise.count) > _EXACT_POINTS and noise.correlation is None
    if approximation == "vecchia" and structure == "independent":
        raise InputError("structure='independent' has no approximation. Fit each level's runs as a table of their own.")
    if approximation == "vecchia" and noise.correlation is not None:
        raise InputError(
            "Noise that is shared by `replication` has no approximation. Leave out one of the two options."
        )
    return approximation == "vecchia"


def _resolve_jitter(jitter: float | str, n: int, summed: int) -> float:
    """The least jitter at which rounding leaves the log density smooth enough to search and sample.

    A small matrix needs only the rounding error of its factorisation. The additive structure needs more, to absorb
    what is not quite additive in the response.
    """
    if not isinstance(jitter, str):
        return 0.0 if jitter == 0 else checks.number("jitter", jitter, above=0, below=1)
    checks.choice("jitter", jitter, ["auto"], also="a small number such as 1e-8")
    rounding = max(n, 10) * np.finfo(float).eps if n <= 20 else 1e-14 * (n / 13) ** 3
    return float(min(rounding * summed**2, 1e-8))


def _check_enough_points(trend: Trend, points: Points) -> None:
    counts = np.bincount(trend.cells.find(points))
    least = len(trend.terms) + 1
    if counts.min() < max(least, 2):
        where = trend.cells.describe(trend.cells.codes[counts.argmin()]) if trend.cells.columns else "The table"
        raise InputError(
            f"{where} has too few runs: {counts.min()} distinct, where mean={trend.formula!r} needs at least "
            f"{max(least, 2)}. Add runs, or use a simpler trend or structure."
        )
