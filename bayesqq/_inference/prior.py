"""Draws from the prior: the model's Stan program, without its likelihood."""

import numpy as np

from bayesqq._inference.chains import Chains
from bayesqq._inference.climbing import polish
from bayesqq._inference.modes import Search
from bayesqq._inference.whitening import Whitening
from bayesqq._model.draws import Draws
from bayesqq._model.fixed import Fixed
from bayesqq._model.problem import Problem
from bayesqq._parallel import Progress
from bayesqq._program import Density, Target
from bayesqq._stan.engines import Engine

_THINNING = 3


def prior_draws(
    problem: Problem, kind: type[Engine], count: int, rng: np.random.Generator, progress: Progress
) -> Draws:
    processes = []
    for subproblem in problem.subproblems():
        target = Target(subproblem, Density.PRIOR, Fixed())
        engine = kind(target.program)
        mode = polish(engine, Whitening.at(target.start(), target.free))
        chain = Chains(Search(target, engine, [mode], 1, 1), 1, 0.85, rng, 1, progress)
        chain.warm_up(600)
        chain.extend(_THINNING * count)
        processes.append(chain.draws()[np.arange(count) * _THINNING])
    return Draws.side_by_side(processes)
