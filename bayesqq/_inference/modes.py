"""The search for a density's modes.

Starts are seeded from a simpler model, as Zhou 2011 suggests: one correlation for all of a factor's levels, from
nearly independent levels to nearly equal ones. The best climbs are then polished.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayesqq._errors import InputError
from bayesqq._inference.climbing import NEAR, Mode, approach, climb, maximize, polish
from bayesqq._inference.whitening import Whitening, first_whitening
from bayesqq._model.draws import Draws
from bayesqq._parallel import Progress, run_each
from bayesqq._program import Density, Target
from bayesqq._stan.engines import Engine
from bayesqq._types import Floats

AGREEMENT = 0.1  # climbs within this many log units reached the same mode
_SCOUTED_POINTS = 320  # a larger design is searched on this many of its points first
_NEAR_EACH = 0.02  # log units for each parameter, where a typical draw lies 0.5 below the mode
# Nominal seconds, and the least and most starts. Priors leave fewer local maxima than the likelihood has.
_LIKELIHOOD_EFFORT, _MODE_EFFORT = (2.0, 4, 40), (1.2, 3, 16)
_GUESSES = [(1.0, 0.5), (12.0, 0.1), (0.1, 0.95), (60.0, 0.5), (3.0, 0.9), (300.0, 0.1)]  # roughness, correlation
# Smooth, noisy, and rough but exact: the roughness of all inputs together, the correlation, and the noise.
_QUICK_GUESSES = [(3.0, 0.7, 0.03), (20.0, 0.3, 0.2), (100.0, 0.5, 0.001)]


@dataclass(frozen=True)
class Search:
    target: Target
    engine: Engine
    modes: list[Mode]  # distinct and polished, best first
    starts: int
    agreed: int
    surprises: Floats | None = None  # if its forms were measured from the runs: of some that such forms had not seen

    @property
    def point(self) -> dict[str, Floats]:
        """The best mode's parameters, by name."""
        return self.target.named(self.modes[0].raw)


def draws_at(target: Target, engine: Engine, mode: Mode) -> Draws:
    """The mode, as one draw."""
    return target.draws(engine.variables(mode.raw[None]))


def search(
    target: Target, kind: type[Engine], rng: np.random.Generator, progress: Progress, starts: int | None = None
) -> Search:
    scout = scouting_target(target, rng)
    engine = kind(scout.program)
    climb_seconds = (scout.cost + 1e-4) * (60 + 12 * scout.free.sum())
    seconds, least, most = _LIKELIHOOD_EFFORT if target.density == Density.LIKELIHOOD else _MODE_EFFORT
    count = starts or int(np.clip(seconds / climb_seconds, least, most))
    whitenings = [Whitening.at(start, scout.free) for start in _starts(scout, engine, count, rng, progress)]
    climbs = best_first(target, run_each(climb, [(engine, whitening) for whitening in whitenings], progress))
    leaders = [mode for mode in distinct(climbs)[:3] if mode.value > climbs[0].value - 8]
    modes = run_each(polish, [(engine, mode.whitening) for mode in leaders], progress)
    best = max(mode.value for mode in modes)
    reached = [leader.value for leader, mode in zip(leaders, modes, strict=True) if mode.value > best - AGREEMENT]
    agreed = sum(any(abs(each.value - value) < AGREEMENT for value in reached) for each in climbs)
    modes = distinct(modes)
    if scout is not target:
        engine, start = kind(target.program), target.start_from(scout.named(modes[0].raw))
        modes = run_each(polish, [(engine, Whitening.at(start, target.free))], progress)
    return Search(target, engine, modes, len(climbs), agreed)


def quick_search(target: Target, kind: type[Engine], rng: np.random.Generator, progress: Progress) -> Search:
    """For the adaptive structure, whose many parameters make each curvature dear."""
    scout, inputs = _some_of(target, _quick_scouted(target), rng), max(len(target.problem.schema.inputs), 1)
    engine = kind(scout.program)
    # From the last guess, a fit that estimates the noise can end up interpolating it.
    guesses = _QUICK_GUESSES[: -1 if target.noise.is_estimated else None]
    starts = [Whitening.at(scout.start(total / inputs, *rest), scout.free) for total, *rest in guesses]
    leader = best_first(target, run_each(maximize, [(engine, start, 100, 1e-4) for start in starts], progress))[0]
    finish = approach
    if scout is not target:
        start = Whitening.at(target.start_from(scout.named(leader.raw)), target.free)
        if len(start.centre) == len(leader.raw):  # the scout's curvature is cheap, and nearly the right shape
            start = first_whitening(engine, leader.whitening)
        del engine  # before the next takes more memory
        leader = maximize(engine := kind(target.program), start, 80, 1e-5)
        leader = replace(leader, whitening=Whitening.at(leader.raw, target.free))
        finish = partial(approach, near=max(NEAR, _NEAR_EACH * len(start)))
    return Search(target, engine, run_each(finish, [(engine, leader)], progress), len(starts), 1)


def scouting_target(target: Target, rng: np.random.Generator) -> Target:
    """The target on a random subset of a large design's points, if the subset can stand for it."""
    return _some_of(target, _scouted(target), rng)


def _scouted(target: Target) -> int:
    return max(_SCOUTED_POINTS, 5 * int((target.free & (target.names != "noise_score")).sum()))


def _quick_scouted(target: Target) -> int:
    """Priors hold what a subset cannot fix, so a smaller one will do."""
    return min(max(2 * len(target.problem.y) // 5, _SCOUTED_POINTS // 2), _scouted(target))


def _some_of(target: Target, size: int, rng: np.random.Generator) -> Target:
    if target.problem.sites < 1.5 * size:
        return target
    return target.on(np.sort(rng.choice(len(target.problem.y), size, replace=False))) or target


def best_first(target: Target, climbs: Sequence[Mode]) -> list[Mode]:
    if not any(np.isfinite(mode.value) for mode in climbs):
        raise InputError(
            "The covariance matrix could not be factorised at any start, with "
            f"jitter={target.problem.specification.jitter:g}. Use a larger jitter, or noise='estimate'."
        )
    return sorted(climbs, key=lambda mode: -mode.value)


def distinct(modes: Sequence[Mode]) -> list[Mode]:
    """Best first, without those that agree with a better one."""
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.value):
        if not kept or kept[-1].value - mode.value > AGREEMENT:
            kept.append(mode)
    return kept


def _starts(
    target: Target, engine: Engine, count: int, rng: np.random.Generator, progress: Progress
) -> Iterator[Floats]:
    seeds = [target.start(*guess) for guess in _GUESSES[: max(2, count // 2)]]
    if len(axes := _simpler_axes(target)) < target.free.sum():
        climbs = run_each(climb, [(engine, Whitening(seed, axes)) for seed in seeds], progress)
        # A simple fit may have run far along a flat direction, where the next climb would find no slope.
        seeds = [*(target.hold(mode.raw.clip(-10, 8)) for mode in distinct(climbs)[:2]), seeds[0]]
    yield from seeds[:count]

    of_factor = target.factor >= 0
    for k in range(count - len(seeds)):
        start = seeds[0] if k % 2 == 0 else target.start(np.exp(rng.uniform(-1, 4)), rng.uniform(0.1, 0.9))
        spread = np.where(of_factor, 1.5, 0.5 if k % 2 == 0 else 1.0)
        yield target.hold(np.where(of_factor & (k % 4 > 0), 0, start) + spread * rng.standard_normal(len(start)))


def _simpler_axes(target: Target) -> Floats:
    """Each factor's parameters move together, along the line from weakly to very strongly correlated levels."""
    line = target.start(1.0, 1 - 1e-6) - target.start(1.0, 0.5)
    lines = [
        along / np.abs(along).max() for k in range(len(target.forms)) if (along := line * (target.factor == k)).any()
    ]
    return np.vstack([*lines, np.eye(len(line))[target.free & (target.factor < 0)]])
