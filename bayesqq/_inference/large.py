"""The mode under the block approximation. A pilot fit to a few hundred points says which points are near."""

from dataclasses import replace

import numpy as np

from bayesqq._inference.climbing import Mode, approach, maximize
from bayesqq._inference.forms import open_terms
from bayesqq._inference.modes import Search, draws_at, quick_search
from bayesqq._inference.whitening import Whitening
from bayesqq._model.draws import Draws
from bayesqq._model.levels import ExchangeableRuns, Profiled
from bayesqq._model.problem import Problem
from bayesqq._parallel import Progress
from bayesqq._predict import Covariance, Emulator, locate
from bayesqq._predict.profiles import principal_profiles
from bayesqq._program import Target
from bayesqq._program.vecchia import Blocks
from bayesqq._stan.engines import Engine
from bayesqq._types import Floats

_PILOT_POINTS = 300
_PROFILED_SHARE = 0.6  # of the runs
_PROFILE_AXES = 32


def large_search(target: Target, kind: type[Engine], rng: np.random.Generator, progress: Progress) -> Search:
    progress.total += 2
    terms = [*open_terms(target), *(k for k, form in enumerate(target.forms) if isinstance(form, Profiled))]
    target = target.with_forms(dict.fromkeys(terms, ExchangeableRuns()))
    pilot, start = _pilot(target, rng), target.start()
    if pilot is not None:
        found = quick_search(pilot, kind, rng, progress)
        draws = draws_at(pilot, found.engine, found.modes[0])
        start = target.start_from(found.point)
        start[target.names == "log_variance"] = np.log(
            pilot.problem.structure.variances(draws).sum() / target.basis.scale**2
        )
        if terms and (profiled := _profiled_search(target, terms, target.named(start), draws, kind, rng, progress)):
            return profiled
        target = _with_neighbours(target, pilot, draws)
    engine = kind(target.program)
    mode = maximize(engine, Whitening.at(start, target.free), 40 + len(start) // 4, 1e-4)
    progress.update()
    if pilot is None or pilot.problem.structure != target.problem.structure:
        target = _with_neighbours(target, target, draws_at(target, engine, mode))
        del engine  # before the next takes as much memory
        engine = kind(target.program)
        mode = maximize(engine, mode.whitening, 40 + len(start) // 4, 1e-4)
    mode = approach(engine, mode, is_dear=True)
    progress.update()
    return Search(target, engine, [mode], 1, 1)


def _profiled_search(
    target: Target,
    terms: list[int],
    point: dict[str, Floats],
    draws: Draws,
    kind: type[Engine],
    rng: np.random.Generator,
    progress: Progress,
) -> Search | None:
    """From a pilot's `point` and `draws`. None unless each of two parts of the runs can stand for them all.

    A profile fits its own runs far better than new ones. So one part gives the profiles, and the other the
    parameters and the surprises, which say how far to trust them. Then all the runs give the profiles.
    """
    order = rng.permutation(len(target.problem.y))
    parts = np.split(order, [int(_PROFILED_SHARE * len(order))])
    shown, judging = (target.on(np.sort(part), is_approximate=True) for part in parts)
    if shown is None or judging is None:
        return None
    point = {name: values.clip(-4, 4) for name, values in point.items()}
    for source in (shown.problem.for_few_runs(), shown.problem):  # the second profiles have the first's help
        judging = _profiled(judging, source, draws, terms)
        start = Mode(Whitening.at(judging.start_from(point), judging.free), -np.inf)
        judging = _with_neighbours(judging, judging, draws_at(judging, kind(judging.program), start))
        engine = kind(judging.program)
        mode = maximize(engine, start.whitening, 30 + len(start.raw) // 4, 1e-4)
        if source is shown.problem:
            mode = approach(engine, mode, is_dear=True)
        point, draws = judging.named(mode.raw), draws_at(judging, engine, mode)
        del engine
        progress.update()
    whole = target.problem.with_forms({k: judging.forms[k] for k in terms})
    surprises = Emulator(whole, draws, with_prior=True).process(0).surprises()[parts[1]]
    target = _with_neighbours(_profiled(target, target.problem, draws, terms), target, draws)
    engine, raw = kind(target.program), target.start_from(point)
    raw[target.names == "log_variance"] += 2 * np.log(judging.basis.scale / target.basis.scale)
    trend = maximize(engine, Whitening.at(raw, target.names == "coefficients"), 5)  # whose basis differs
    mode = Mode(replace(mode.whitening, centre=trend.raw), trend.value, mode.settled)
    return Search(target, engine, [mode], 1, 1, surprises)


def _profiled(target: Target, source: Problem, draws: Draws, terms: list[int]) -> Target:
    profiles = principal_profiles(source, draws, terms)
    return target.with_forms({k: Profiled(each[:, :-1][:, :_PROFILE_AXES]) for k, each in profiles.items()})


def _pilot(target: Target, rng: np.random.Generator) -> Target | None:
    problem = target.problem
    points = np.sort(rng.choice(len(problem.y), min(len(problem.y), _PILOT_POINTS), replace=False))
    return Target(problem.for_few_runs(), target.density, target.fixed, target.blocks).on(points)


def _with_neighbours(target: Target, fitted: Target, draws: Draws) -> Target:
    problem = target.problem
    places = Covariance(fitted.problem, draws[0]).places(locate(problem, problem.points))
    return Target(problem, target.density, target.fixed, Blocks.of(problem, places))
