"""The profile likelihood: the greatest log-likelihood at each value of one parameter."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from bayesqq._analysis.analysis import Analysis
from bayesqq._analysis.curvature import log_density_of, named, summit_of
from bayesqq._analysis.summary import POSITIVE, family
from bayesqq._errors import EngineError
from bayesqq._inference.log_density import LogDensity
from bayesqq._inference.whitening import Whitening
from bayesqq._model.parameters import flat_parameters
from bayesqq._predict import Emulator
from bayesqq._program import Density
from bayesqq._types import Floats
from bayesqq._validation.likelihood import log_likelihood

_STEPS = 9  # on each side of the maximum
_DROP = 4.0  # log units, after which a side is done
_INSIDE = 9.0  # a parameter that lies further out is walked in from here
_DIFFERENCE = 1e-4
_HELD = ("variance", "noise_variance")  # Stan integrates the overall variance out, unless one of these is held
_SHAPES = ("roughness", "correlation_", "power", "transform_", "warp", "main_share", "fine_correlation")


def profiled_names(analysis: Analysis) -> list[str]:
    """The parameters that have a profile: those of the correlation, and a lone variance and noise variance."""
    problem, names = analysis.problem, [str(name) for name in flat_parameters(analysis.parameters)]
    can_hold = problem.structure.can_hold_variances and len(problem.schema.responses) == 1
    can_hold &= not (problem.specification.learns_transform or problem.scaling.normalized)
    return [
        name
        for name in names
        if name.startswith(_SHAPES) or (can_hold and name in _HELD and name not in (analysis.fixed or {}))
    ]


def profiles(analysis: Analysis, names: Sequence[str]) -> dict[str, pd.Series]:
    """Each parameter's log-likelihood by value, about the maximum that is nearest to the fit."""
    with log_density_of(analysis, Density.LIKELIHOOD) as log_density:
        whitening = summit_of(analysis, log_density)
        found = {}
        for name in names:
            walk = (
                _holding(analysis, log_density, whitening, name)
                if name in _HELD
                else _constraining(analysis, log_density, whitening, name)
            )
            found[name] = pd.Series(dict(sorted([_height(analysis, log_density, whitening.centre, name), *walk])))
        return found


def _height(analysis: Analysis, log_density: LogDensity, raw: Floats, name: str) -> tuple[float, float]:
    """The parameter's value at a point, and the log-likelihood there."""
    draws = log_density.draws(raw[None])
    return named(analysis.problem, draws)[name][0], log_likelihood(Emulator(analysis.problem, draws, with_prior=False))


def _walk(
    top: float, step: float, start: Floats, climb: Callable[[float, Floats], tuple[Floats, tuple[float, float]]]
) -> Iterator[tuple[float, float]]:
    """Outwards in growing steps. From an offset and the last point, `climb` gives the next point and its height."""
    for side in (-step, step):
        raw = start
        with suppress(EngineError):  # the side ends where the density fails, or where the parameter can go no further
            for k in range(1, _STEPS + 1):
                raw, height = climb(k * side * (1 + (k - 1) / 8), raw)
                yield height
                if height[1] < top - _DROP:
                    break


def _holding(
    analysis: Analysis, log_density: LogDensity, whitening: Whitening, name: str
) -> Iterator[tuple[float, float]]:
    """With the parameter in `fixed`, as a user would hold it."""
    estimate, top = _height(analysis, log_density, whitening.centre, name)
    least = 1e-4 * analysis.problem.runs.y.var() * (estimate < 1e-6 * analysis.problem.runs.y.var())
    (whole,) = log_density.targets
    last = whole

    def climb(offset: float, raw: Floats) -> tuple[Floats, tuple[float, float]]:
        nonlocal last
        value = max(estimate, least) * np.exp(offset)
        with log_density_of(analysis, Density.LIKELIHOOD, **{name: value}) as held:
            start = held.targets[0].start_from(
                (whole if raw is whitening.centre else last).named(raw.clip(-_INSIDE, _INSIDE))
            )
            last, raw = held.targets[0], held.summit(start).centre
            return raw, _height(analysis, held, raw, name)

    step = 0.3 if name == "variance" else 1.2 / np.sqrt(len(analysis.problem.runs.y))
    return _walk(top, 1.0 if least else step, whitening.centre, climb)


def _constraining(
    analysis: Analysis, log_density: LogDensity, whitening: Whitening, name: str
) -> Iterator[tuple[float, float]]:
    """With the parameter as a constraint on the climb, since it may be a function of several of Stan's."""
    peak = log_density.gradients(whitening.centre[None])[0][0]

    def places(moves: Floats) -> Floats:
        values = named(analysis.problem, log_density.draws(whitening.raw(moves)))[name].to_numpy()
        if name.startswith("correlation_"):
            return np.arctanh(values * (1 - 1e-12))
        return np.log(values + 1e-300) if family(name) in POSITIVE else values

    def slopes(move: Floats) -> Floats:
        values = places(np.vstack([move, move + _DIFFERENCE * np.eye(len(move))]))
        return (values[1:] - values[0]) / _DIFFERENCE

    def descend(move: Floats) -> tuple[float, Floats]:
        (value,), (slope,) = log_density.gradients(whitening.raw(move)[None])
        return (peak - value if np.isfinite(value) else 1e3), -whitening.axes @ slope

    def climb(offset: float, move: Floats) -> tuple[Floats, tuple[float, float]]:
        constraint = {"type": "eq", "fun": lambda move: places(move[None]) - origin - offset, "jac": slopes}
        options = {"maxiter": 25, "ftol": 1e-3}
        move = minimize(descend, move, jac=True, method="SLSQP", constraints=constraint, options=options).x
        if not abs(places(move[None])[0] - origin - offset) < abs(offset) / 2:
            raise EngineError(f"{name} cannot move that far.")
        return move, _height(analysis, log_density, whitening.raw(move), name)

    # Far out on a boundary the ground is flat, and a climb would find no way back in.
    inside = whitening.whitened(whitening.centre.clip(-_INSIDE, _INSIDE))
    start = inside if descend(inside)[0] < 0.5 else np.zeros(len(whitening))
    origin, step = places(start[None])[0], min(0.6 * float(np.linalg.norm(slopes(start))), 1.2)
    return _walk(_height(analysis, log_density, whitening.centre, name)[1], step, start, climb) if step else iter(())
