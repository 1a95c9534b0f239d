"""Standard errors of a point fit, from the curvature of the density that it maximised."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayesqq._analysis.analysis import Analysis
from bayesqq._errors import InputError
from bayesqq._inference.log_density import LogDensity
from bayesqq._inference.whitening import WIDEST, Whitening
from bayesqq._model.draws import Draws
from bayesqq._model.fixed import resolve_fixed
from bayesqq._model.parameters import flat_parameters, parameter_dataset
from bayesqq._model.problem import Problem
from bayesqq._parallel import one_thread
from bayesqq._program import Density, Target
from bayesqq._stan.engines import choose_engine
from bayesqq._storage.legacy.locate import locate
from bayesqq._types import Floats

_STEP = 0.05  # standard deviations
_SINGULAR = 1e-7
_CONDITIONAL_DRAWS = 4000
_MOST_SECONDS = 3.0  # nominal, of a gradient for each parameter


@contextmanager
def log_density_of(analysis: Analysis, density: Density, **also: float) -> Iterator[LogDensity]:
    """`also` are parameters to hold, beside those that the user held."""
    problem, held = analysis.problem, resolve_fixed(analysis.problem, {**(analysis.fixed or {}), **also})
    targets = [Target(each, density, held) for each in problem.subproblems()]
    if sum(target.cost * target.free.sum() for target in targets) > _MOST_SECONDS:
        raise InputError(
            "This fit has too many runs and parameters to follow its likelihood. For the parameters' uncertainty, "
            "use sample(method='quick').summary()."
        )
    kind = choose_engine(analysis.engine)
    with one_thread(), kind.session():
        yield LogDensity(problem, density, held, kind)


def summit_of(analysis: Analysis, log_density: LogDensity) -> Whitening:
    """At the maximum that a climb from the fit reaches."""
    inference = analysis.inference
    start = log_density.point_of(inference) if inference.modes else locate(log_density, inference.draws[np.arange(1)])
    return log_density.summit(start)


def named(problem: Problem, draws: Draws) -> pd.DataFrame:
    return flat_parameters(parameter_dataset(problem, draws, chains=1))


def standard_errors(analysis: Analysis) -> pd.DataFrame:
    """By the delta method, plus the spread of the trend and the variance given the other parameters."""
    if not analysis.inference.is_point:
        return analysis.summary(0.95)[["mean", "sd"]].set_axis(["estimate", "se"], axis=1).assign(note="")
    if analysis not in analysis.parts.values():
        return _of_parts(analysis)
    problem, estimate = analysis.problem, flat_parameters(analysis.parameters).iloc[0]
    rng = np.random.default_rng(0)
    with log_density_of(analysis, Density.of_point_fit(analysis.inference.method, problem)) as log_density:
        whitening = summit_of(analysis, log_density)
        axes, curvatures = _principal_axes(log_density, whitening)
        moved = named(problem, log_density.draws(whitening.centre + _STEP * np.vstack([axes, -axes])))
        given = named(problem, log_density.conditional_draws(whitening.centre, _CONDITIONAL_DRAWS, rng))
        nudges = 0.3 * rng.standard_normal((2, len(log_density.start)))
        elsewhere = named(problem, log_density.draws(log_density.start + nudges * log_density.free))
    slopes = np.subtract(*np.vsplit(moved.to_numpy(), 2)) / (2 * _STEP)
    is_flat = curvatures * WIDEST**2 < (axes**2).sum(axis=1)
    conditional = np.diff(given.quantile(ndtr(np.array([-1, 1]))).to_numpy(), axis=0)[0] / 2
    se = np.sqrt((slopes[~is_flat] ** 2 / curvatures[~is_flat, None]).sum(axis=0) + conditional**2)
    is_elsewhere = (np.abs(given.median() - estimate) > se) & (se > 1e-3 * estimate.abs())
    faults = {
        "held fixed": (np.ptp(elsewhere.to_numpy(), axis=0) == 0) & (conditional == 0),
        "on a boundary: its matrix is singular": estimate.index.str.startswith(_singular_matrices(analysis)),
        "on a boundary, or not determined": (np.linalg.norm(slopes[is_flat], axis=0) >= se)
        | (estimate.index.str.startswith("correlation_") & (1 - estimate.abs() < _SINGULAR)),
        "not at a maximum": is_elsewhere,
    }
    notes = np.select(list(faults.values()), list(faults), "")
    table = pd.DataFrame({"estimate": estimate, "se": np.where(notes == "", se, np.nan), "note": notes})
    return table.rename_axis("parameter")


def _singular_matrices(analysis: Analysis) -> tuple[str, ...]:
    """How their entries' names begin. Some forms are singular by design, and are not counted."""
    return tuple(
        f"correlation_{term.name}["
        for k, term in enumerate(analysis.problem.terms)
        if term.form.has_angles and np.linalg.eigvalsh(analysis.inference.draws.correlation(k)[0])[0] < _SINGULAR
    )


def _principal_axes(log_density: LogDensity, whitening: Whitening) -> tuple[Floats, Floats]:
    """Directions, each about a standard deviation long, and the curvature along each."""
    _, slopes = log_density.gradients(whitening.centre + _STEP * np.vstack([-whitening.axes, whitening.axes]))
    hessian = np.subtract(*np.vsplit(slopes, 2)) @ whitening.axes.T / (2 * _STEP)
    curvatures, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    return vectors.T @ whitening.axes, curvatures


def _of_parts(analysis: Analysis) -> pd.DataFrame:
    """Under the labels of the whole fit's summary, which end with the response."""
    whole, rows = analysis.summary(0.95).assign(se=np.nan, note="measured on the predictions"), {}
    labels = whole.index
    for name, part in analysis.parts.items():
        for label, row in standard_errors(part).iterrows():
            family, _, inside = str(label).removesuffix("]").partition("[")
            inside = inside.removeprefix(f"{name}: ")  # a term of a joint trend
            if (longer := f"{family}[{inside}{', ' * bool(inside)}{name}]") in labels:
                rows[longer] = row
            elif f", {inside}".endswith(f", {name}"):  # a part that borrows has named it already
                rows[str(label)] = row
    return pd.concat([pd.DataFrame.from_dict(rows, orient="index"), whole.drop(list(rows), errors="ignore")]).reindex(
        labels
    )
