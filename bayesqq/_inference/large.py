"""The mode under the block approximation. A pilot fit to a few hundred points says which points are near."""

from dataclasses import replace

import numpy as np

from bayesqq._engines import Engine
from bayesqq._inference.climbing import approach, maximize
from bayesqq._inference.frame import Frame
from bayesqq._inference.modes import Search, quick_search
from bayesqq._options.correlations import Exchangeable
from bayesqq._parallel import Progress
from bayesqq._predict import Covariance, locate
from bayesqq._program import Draws, Target
from bayesqq._program.blocks import Blocks

_PILOT_POINTS = 300


def large_search(target: Target, kind: type[Engine], rng: np.random.Generator, progress: Progress) -> Search:
    progress.total += 2
    pilot, start = _pilot(target, rng), target.start()
    if pilot is not None:
        found = quick_search(pilot, kind, rng, progress)
        draws = pilot.draws(found.engine.variables(found.modes[0].frame.centre[None]))
        start = target.start_from(pilot, found.modes[0].frame.centre)
        start[target.names == "log_variance"] = np.log(draws.variance.sum() / target.basis.scale**2)
        target = _with_neighbours(target, pilot, draws)
    engine = kind(target.program)
    mode = maximize(engine, Frame.at(start, target.free), 40 + len(start) // 4, 1e-4)
    progress.update()
    if pilot is None or target.problem.alike_terms:
        target = _with_neighbours(target, target, target.draws(engine.variables(mode.frame.centre[None])))
        del engine  # before the next takes as much memory
        engine = kind(target.program)
        mode = maximize(engine, mode.frame, 40 + len(start) // 4, 1e-4)
    mode = approach(engine, mode, is_dear=True)
    progress.update()
    return Search(target, engine, [mode], 1, 1)


def _pilot(target: Target, rng: np.random.Generator) -> Target | None:
    """Its runs are too few to show which of many levels are alike."""
    problem = target.problem
    terms = [
        replace(term, form=Exchangeable()) if k in problem.alike_terms else term for k, term in enumerate(problem.terms)
    ]
    points = np.sort(rng.choice(len(problem.y), min(len(problem.y), _PILOT_POINTS), replace=False))
    return Target(replace(problem, terms=tuple(terms)), target.density, target.fixed, target.blocks).on(points)


def _with_neighbours(target: Target, fitted: Target, draws: Draws) -> Target:
    problem = target.problem
    places = Covariance(fitted.problem, draws[0]).places(locate(problem, problem.points))
    return Target(problem, target.density, target.fixed, Blocks.of(problem, places))
