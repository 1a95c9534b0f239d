"""The mode under the block approximation. A pilot fit to a few hundred points says which points are near."""

import numpy as np

from bayesqq._inference.climbing import approach, maximize
from bayesqq._inference.modes import Search, quick_search
from bayesqq._inference.whitening import Whitening
from bayesqq._model.draws import Draws
from bayesqq._parallel import Progress
from bayesqq._predict import Covariance, locate
from bayesqq._program import Target
from bayesqq._program.vecchia import Blocks
from bayesqq._stan.engines import Engine

_PILOT_POINTS = 300


def large_search(target: Target, kind: type[Engine], rng: np.random.Generator, progress: Progress) -> Search:
    progress.total += 2
    pilot, start = _pilot(target, rng), target.start()
    if pilot is not None:
        found = quick_search(pilot, kind, rng, progress)
        draws = pilot.draws(found.engine.variables(found.modes[0].raw[None]))
        start = target.start_from(found.point)
        start[target.names == "log_variance"] = np.log(
            pilot.problem.structure.variances(draws).sum() / target.basis.scale**2
        )
        target = _with_neighbours(target, pilot, draws)
    engine = kind(target.program)
    mode = maximize(engine, Whitening.at(start, target.free), 40 + len(start) // 4, 1e-4)
    progress.update()
    if pilot is None or pilot.problem.structure != target.problem.structure:
        target = _with_neighbours(target, target, target.draws(engine.variables(mode.raw[None])))
        del engine  # before the next takes as much memory
        engine = kind(target.program)
        mode = maximize(engine, mode.whitening, 40 + len(start) // 4, 1e-4)
    mode = approach(engine, mode, is_dear=True)
    progress.update()
    return Search(target, engine, [mode], 1, 1)


def _pilot(target: Target, rng: np.random.Generator) -> Target | None:
    problem = target.problem
    points = np.sort(rng.choice(len(problem.y), min(len(problem.y), _PILOT_POINTS), replace=False))
    return Target(problem.for_few_runs(), target.density, target.fixed, target.blocks).on(points)


def _with_neighbours(target: Target, fitted: Target, draws: Draws) -> Target:
    problem = target.problem
    places = Covariance(fitted.problem, draws[0]).places(locate(problem, problem.points))
    return Target(problem, target.density, target.fixed, Blocks.of(problem, places))
