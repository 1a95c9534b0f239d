"""Standard errors of a point fit, from the curvature of the density that it maximised."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayesqq._analysis.fitted import Fitted
from bayesqq._analysis.parameters import flat_parameters, parameter_dataset
from bayesqq._engines import choose_engine
from bayesqq._errors import InputError
from bayesqq._inference.frame import WIDEST, Frame
from bayesqq._inference.landscape import Landscape
from bayesqq._options.correlations import Unrestricted
from bayesqq._parallel import one_thread
from bayesqq._problem import Problem
from bayesqq._program import Density, Draws, Target, resolve_fixed
from bayesqq._types import Floats

_STEP = 0.05  # standard deviations
_SINGULAR = 1e-7
_CONDITIONAL_DRAWS = 4000
_MOST_SECONDS = 3.0  # nominal, of a gradient for each parameter


@contextmanager
def landscape_of(fitted: Fitted, density: Density, **also: float) -> Iterator[Landscape]:
    """`also` are parameters to hold, beside those that the user held."""
    problem, held = fitted.problem, resolve_fixed(fitted.problem, {**(fitted.fixed or {}), **also})
    targets = [Target(part, density, held) for part in problem.parts()]
    if sum(target.cost * target.free.sum() for target in targets) > _MOST_SECONDS:
        raise InputError(
            "This fit has too many runs and parameters to follow its likelihood. For the parameters' uncertainty, "
            "use sample(method='quick').summary()."
        )
    kind = choose_engine(fitted.options.engine)
    with one_thread(), kind.session():
        yield Landscape(problem, density, held, kind)


def named(problem: Problem, draws: Draws) -> pd.DataFrame:
    return flat_parameters(parameter_dataset(problem, draws, chains=1))


def standard_errors(fitted: Fitted) -> pd.DataFrame:
    """By the delta method, plus the spread of the trend and the variance given the other parameters."""
    if not fitted.result.is_point:
        return fitted.summary(0.95)[["mean", "sd"]].set_axis(["estimate", "se"], axis=1).assign(note="")
    problem, estimate = fitted.problem, flat_parameters(fitted.parameters).iloc[0]
    rng = np.random.default_rng(0)
    density = Density.MODE if fitted.result.method == "map" and problem.priors else Density.LIKELIHOOD
    with landscape_of(fitted, density) as landscape:
        frame = landscape.summit(landscape.locate(fitted.result.draws))
        axes, curvatures = _principal_axes(landscape, frame)
        moved = named(problem, landscape.draws(frame.centre + _STEP * np.vstack([axes, -axes])))
        given = named(problem, landscape.conditional_draws(frame.centre, _CONDITIONAL_DRAWS, rng))
        nudges = 0.3 * rng.standard_normal((2, len(landscape.start)))
        elsewhere = named(problem, landscape.draws(landscape.start + nudges * landscape.free))
    slopes = np.subtract(*np.vsplit(moved.to_numpy(), 2)) / (2 * _STEP)
    is_flat = curvatures * WIDEST**2 < (axes**2).sum(axis=1)
    conditional = np.diff(given.quantile(ndtr(np.array([-1, 1]))).to_numpy(), axis=0)[0] / 2
    se = np.sqrt((slopes[~is_flat] ** 2 / curvatures[~is_flat, None]).sum(axis=0) + conditional**2)
    is_elsewhere = (np.abs(given.median() - estimate) > se) & (se > 1e-3 * estimate.abs())
    faults = {
        "held fixed": (np.ptp(elsewhere.to_numpy(), axis=0) == 0) & (conditional == 0),
        "on a boundary: its matrix is singular": estimate.index.str.startswith(_singular_matrices(fitted)),
        "on a boundary, or not determined": (np.linalg.norm(slopes[is_flat], axis=0) >= se)
        | (estimate.index.str.startswith("correlation_") & (1 - estimate.abs() < _SINGULAR)),
        "not at a maximum": is_elsewhere,
    }
    notes = np.select(list(faults.values()), list(faults), "")
    table = pd.DataFrame({"estimate": estimate, "se": np.where(notes == "", se, np.nan), "note": notes})
    return table.rename_axis("parameter")


def _singular_matrices(fitted: Fitted) -> tuple[str, ...]:
    """How their entries' names begin. Some forms are singular by design, and are not counted."""
    return tuple(
        f"correlation_{term.name}["
        for term, (matrix,) in zip(fitted.problem.terms, fitted.result.draws.correlations, strict=True)
        if isinstance(term.form, Unrestricted) and np.linalg.eigvalsh(matrix)[0] < _SINGULAR
    )


def _principal_axes(landscape: Landscape, frame: Frame) -> tuple[Floats, Floats]:
    """Directions, each about a standard deviation long, and the curvature along each."""
    _, slopes = landscape.gradients(frame.centre + _STEP * np.vstack([-frame.axes, frame.axes]))
    hessian = np.subtract(*np.vsplit(slopes, 2)) @ frame.axes.T / (2 * _STEP)
    curvatures, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    return vectors.T @ frame.axes, curvatures
