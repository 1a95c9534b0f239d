"""The design, and how it is built from a table's runs and a model's options."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesqq import _checks as checks
from bayesqq._design.cells import Cells, response_columns
from bayesqq._design.limits import check_limits
from bayesqq._design.noise import Noise, collapse
from bayesqq._design.repeats import Repeats, find_repeats
from bayesqq._design.scaling import Scaling, fit_scaling
from bayesqq._design.structure import STRUCTURES, Component, Term, build_components, build_terms
from bayesqq._design.trend import Trend, check_rank, constant_coefficients, fit_trend
from bayesqq._encoding import Points, Runs, Schema
from bayesqq._errors import InputError
from bayesqq._options.kernels import Kernel, resolve_kernel
from bayesqq._options.model import Options
from bayesqq._options.priors import Priors, by_name
from bayesqq._types import Floats, Ints


@dataclass(frozen=True)
class Design:
    runs: Runs
    repeats: Repeats

    # One entry or row for each distinct point, with the response on the standard scale.
    points: Points
    y: Floats
    regressors: Floats
    noise: Noise

    scaling: Scaling
    trend: Trend
    structure: str
    terms: tuple[Term, ...]
    components: tuple[Component, ...]
    kernel: Kernel
    priors: Priors | None  # None is flat
    jitter: float

    @property
    def schema(self) -> Schema:
        return self.runs.schema

    @cached_property
    def shared_sites(self) -> list[Ints]:
        """The points at each setting of the inputs that has more than one."""
        _, site, counts = np.unique(self.points.x, axis=0, return_inverse=True, return_counts=True)
        return [np.flatnonzero(site == k) for k in np.flatnonzero(counts > 1)]

    @cached_property
    def sites(self) -> int:
        """The number of sites if the Kronecker identities apply, and otherwise the number of points.

        They apply when every level combination was run at the same sites, under one component and equal noise.
        """
        n, noise = len(self.points), self.noise
        sites = int((self.points.z == self.points.z[0]).all(axis=1).sum())
        equal_noise = noise.kind != "replicates" and np.ptp(noise.known) == np.ptp(noise.count) == 0
        if sites < 2 or n % sites or len(self.components) > 1 or not equal_noise or np.ptp(noise.group):
            return n
        x = self.points.x.reshape(n // sites, sites, -1)
        z = self.points.z.reshape(n // sites, sites, self.points.z.shape[1])
        return sites if (x == x[0]).all() and (z == z[:, :1]).all() else n

    def run_variances(self, parameters: Floats, runs: slice = slice(None)) -> Floats:
        """The noise variance of each run in the response's units, from the noise parameters (on the last axis)."""
        point, by_run = self.repeats.point_of_run[runs], self.noise.by_run[runs]
        if self.noise.kind == "known":
            return np.broadcast_to(by_run, (*parameters.shape[:-1], len(by_run)))
        return (self.noise.of_one_run(parameters) * self.scaling.at(self.points)[1] ** 2)[..., point] * by_run

    def subset(self, rows: Ints) -> "Design":
        """Some of the points, for fitting only."""
        parts = {"points": self.points[rows], "y": self.y[rows], "regressors": self.regressors[rows]}
        return replace(self, noise=self.noise.subset(rows), **parts)  # type: ignore[arg-type]

    def parts(self) -> list["Design"]:
        """The designs that are fitted separately: one for each independent process, or else this one."""
        if self.structure != "independent":
            return [self]
        cell, width = self.trend.cells.find(self.points), len(self.trend.terms)
        parts = [self.subset(np.flatnonzero(cell == k)) for k in range(len(self.components))]
        return [
            replace(part, regressors=part.regressors[:, k * width : (k + 1) * width], components=(component,))
            for k, (part, component) in enumerate(zip(parts, self.components, strict=True))
        ]


def build_design(runs: Runs, options: Options) -> Design:
    schema = runs.schema
    if not schema.inputs and not schema.factors:
        raise InputError("The model has no inputs. Name some columns in `quantitative` or `qualitative`.")
    structure = checks.choice("structure", options.structure, STRUCTURES)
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
    trend = fit_trend(
        options.mean, schema, points, Cells.observed(schema, separate or response_columns(schema), points)
    )
    _check_enough_points(trend, points)
    regressors = trend.matrix(points)
    check_rank(regressors, trend.names)
    scaling = fit_scaling(
        schema,
        points,
        means,
        normalize=checks.flag("normalize", options.normalize),
        centred=constant_coefficients(regressors) is not None,
    )
    centre, scale = scaling.at(points)
    terms = build_terms(options, structure, schema, points, priors or Priors())
    components = build_components(structure, schema, terms, trend.cells)
    design = Design(
        runs=runs,
        repeats=repeats,
        points=points,
        y=(means - centre) / scale,
        regressors=regressors,
        noise=noise.scaled(scale),
        scaling=scaling,
        trend=trend,
        structure=structure,
        terms=tuple(terms),
        components=tuple(components),
        kernel=resolve_kernel(options.kernel),
        priors=priors,
        jitter=_resolve_jitter(options.jitter, len(points), len(components) if structure == "additive" else 1),
    )
    check_limits(design)
    return design


def _resolve_priors(priors: Priors | str | None, schema: Schema) -> Priors | None:
    if priors is None:
        return Priors()
    if not isinstance(priors, Priors):
        checks.choice("priors", priors, ["flat"], also="qq.Priors(...), or None for the defaults")
        return None
    by_name("Priors(roughness=...)", priors.roughness, [column.name for column in schema.inputs], None)
    return priors


def _resolve_jitter(jitter: float | str, n: int, summed: int) -> float:
    """The least jitter at which rounding leaves the log density smooth enough to search and sample.

    A small matrix needs only the rounding error of its factorisation. A sum of components needs more: it must also
    absorb what is not quite additive in the response.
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
