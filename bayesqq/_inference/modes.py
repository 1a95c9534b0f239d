"""The search for a density's modes.

Starts are seeded from a simpler model, as Zhou 2011 suggests: exchangeable correlations first, from nearly
independent levels to nearly equal ones. The best climbs are then polished by repeating "estimate the curvature,
whiten, climb", since plain L-BFGS stalls on this model's narrow ridges.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from bayesqq._engines import Engine, Frame
from bayesqq._errors import EngineError, InputError
from bayesqq._inference.curvature import first_frame, refine_frame
from bayesqq._options.correlations import Exchangeable
from bayesqq._parallel import Progress, run_each
from bayesqq._program import Density, Target
from bayesqq._types import Floats

AGREEMENT = 0.1  # climbs within this many log units reached the same mode
_SETTLED = 0.02  # a polishing round that gains less has converged
_LEVEL = 0.1  # the length of a gradient at which a climb may stop
_LEGS = 4
_ROUNDS = 12
_SCOUTED_POINTS = 320  # a larger design is searched on this many of its points first
# Nominal seconds, and the least and most starts. Priors leave fewer local maxima than the likelihood has.
_LIKELIHOOD_EFFORT, _MODE_EFFORT = (2.0, 4, 40), (1.2, 3, 16)
_SIMPLE_STARTS = [(1.0, 0.5), (12.0, 0.1), (0.1, 0.95), (60.0, 0.5), (3.0, 0.9), (300.0, 0.1)]  # roughness, correlation


@dataclass(frozen=True)
class Mode:
    frame: Frame  # centred on the mode, and whitened once it is polished
    value: float
    settled: bool = False


@dataclass(frozen=True)
class Search:
    target: Target
    engine: Engine
    modes: list[Mode]  # distinct and polished, best first
    starts: int
    agreed: int


def search(
    target: Target, kind: type[Engine], rng: np.random.Generator, progress: Progress, starts: int | None = None
) -> Search:
    scout = scouting_target(target, rng)
    engine = kind(scout.data)
    climb_seconds = (scout.cost + 1e-4) * (60 + 12 * scout.free.sum())
    seconds, least, most = _LIKELIHOOD_EFFORT if target.density == Density.LIKELIHOOD else _MODE_EFFORT
    count = starts or int(np.clip(seconds / climb_seconds, least, most))
    climbs = climb_all(scout, engine, list(_starts(scout, kind, count, rng, progress)), progress)
    if not np.isfinite(climbs[0].value):
        raise InputError(
            f"The covariance matrix could not be factorised at any start, with jitter={target.design.jitter:g}. "
            "Use a larger jitter, or noise='estimate'."
        )
    leaders = [mode for mode in distinct(climbs)[:3] if mode.value > climbs[0].value - 8]
    modes = run_each(polish, [(engine, mode) for mode in leaders], progress)
    best = max(mode.value for mode in modes)
    reached = [leader.value for leader, mode in zip(leaders, modes, strict=True) if mode.value > best - AGREEMENT]
    agreed = sum(any(abs(climb.value - value) < AGREEMENT for value in reached) for climb in climbs)
    modes = distinct(modes)
    if scout is not target:
        engine, centre = kind(target.data), modes[0].frame.centre
        start = target.start_from(scout, centre, matrices_at(scout, kind(scout.data), centre))
        modes = run_each(polish, [(engine, Mode(Frame.at(start, target.free), -np.inf))], progress)
    return Search(target, engine, modes, len(climbs), agreed)


def scouting_target(target: Target, rng: np.random.Generator) -> Target:
    """The target on a random subset of a large design's points, if the subset can stand for it."""
    design, n = target.design, len(target.design.y)
    size = max(_SCOUTED_POINTS, 5 * (target.free.sum() - n * (target.noise_form == 2)))
    if design.sites < 1.5 * size:
        return target
    subset = design.subset(np.sort(rng.choice(n, size, replace=False)))
    if np.linalg.matrix_rank(subset.regressors) < subset.regressors.shape[1]:
        return target
    return Target(subset, target.density, target.fixed, forms=target.forms)


def climb_all(target: Target, engine: Engine, starts: Sequence[Floats], progress: Progress) -> list[Mode]:
    """Best first."""
    climbs = run_each(_climb, [(engine, Frame.at(start, target.free)) for start in starts], progress)
    return sorted(climbs, key=lambda mode: -mode.value)


def polish(engine: Engine, mode: Mode) -> Mode:
    frame, value = first_frame(engine, mode.frame), mode.value
    for round_ in range(_ROUNDS):
        centre, reached = engine.maximize(frame, 30 + 2 * len(frame))
        if not np.isfinite(reached):
            raise EngineError("The density is not finite near its mode. Use a larger jitter, or noise='estimate'.")
        frame, gain, value = replace(frame, centre=centre), reached - value, reached
        if gain < _SETTLED and round_ > 0:
            return Mode(frame, value, settled=True)
        frame = refine_frame(engine, frame)
    return Mode(frame, value)


def distinct(modes: Sequence[Mode]) -> list[Mode]:
    """Best first, without those that agree with a better one."""
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.value):
        if not kept or kept[-1].value - mode.value > AGREEMENT:
            kept.append(mode)
    return kept


def matrices_at(target: Target, engine: Engine, raw: Floats) -> list[Floats]:
    return [matrix[0] for matrix in target.matrices(engine.quantities(raw[None]))]


def _climb(engine: Engine, frame: Frame) -> Mode:
    """Short legs, with fresh coordinates for each, until the ground is level."""
    value = -np.inf
    for leg in range(_LEGS):
        axes = first_frame(engine, frame) if leg else frame
        centre, reached = engine.maximize(axes, 30 + len(frame))
        frame, gain, value = replace(frame, centre=centre), reached - value, reached
        if not gain > _SETTLED or np.linalg.norm(axes.axes @ engine.gradients(centre[None])[1][0]) < _LEVEL:
            break
    return Mode(frame, value)


def _starts(
    target: Target, kind: type[Engine], count: int, rng: np.random.Generator, progress: Progress
) -> Iterator[Floats]:
    sizes = [form.size(len(term.cells)) for term, form in zip(target.design.terms, target.forms, strict=True)]
    seeds = [target.start(*levels) for levels in _SIMPLE_STARTS[: max(2, count // 2)]]
    if max(sizes, default=0) > 1:
        forms = [form if size <= 1 else Exchangeable() for form, size in zip(target.forms, sizes, strict=True)]
        simple = Target(target.design, target.density, target.fixed, forms=forms)
        engine = kind(simple.data)
        climbs = climb_all(simple, engine, [simple.start(*levels) for levels in _SIMPLE_STARTS[: len(seeds)]], progress)
        seeds = [*_seeded_by(simple, engine, distinct(climbs)[:2], target), seeds[0]]
    yield from seeds[:count]

    layout = target.layout
    for k in range(count - len(seeds)):
        start = seeds[0].copy() if k % 2 == 0 else target.start(np.exp(rng.uniform(-1, 4)), rng.uniform(0.1, 0.9))
        for block in layout.terms:
            start[block] = (k % 4 == 0) * start[block] + 1.5 * rng.standard_normal(block.stop - block.start)
        for block in (layout.roughness, layout.shares, layout.noise):
            start[block] += (0.5 if k % 2 == 0 else 1.0) * rng.standard_normal(block.stop - block.start)
        yield target.hold(start)


def _seeded_by(simple: Target, engine: Engine, modes: list[Mode], target: Target) -> Iterator[Floats]:
    for mode in modes:
        if np.isfinite(mode.value):
            # A simple fit may have run far along a flat direction, where the next climb would find no slope.
            raw = simple.hold(np.clip(mode.frame.centre, -10, 8))
            with suppress(EngineError):  # with too little jitter, rounding decides whether a point can be evaluated
                yield target.start_from(simple, raw, matrices_at(simple, engine, raw))
