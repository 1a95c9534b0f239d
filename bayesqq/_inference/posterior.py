"""The posterior: its modes are found first, and the draws start from them."""

from dataclasses import replace

import numpy as np

from bayesqq._engines import Engine
from bayesqq._inference.climbing import Mode, polish
from bayesqq._inference.frame import Frame
from bayesqq._inference.laplace import laplace
from bayesqq._inference.large import large_search
from bayesqq._inference.modes import Search, distinct, quick_search, search
from bayesqq._inference.quick import quick
from bayesqq._inference.result import Result
from bayesqq._inference.sampler import Plan, sample
from bayesqq._parallel import Progress, progress_bar, run_each
from bayesqq._problem import Problem
from bayesqq._program import Density, Fixed, Target

_NEGLIGIBLE = 3.0  # a mode with this many log units less mass than the best does not matter


def posterior_fit(
    method: str,
    problem: Problem,
    fixed: Fixed,
    kind: type[Engine],
    plan: Plan,
    rng: np.random.Generator,
    progress: bool | None,
) -> Result:
    with progress_bar("Finding the modes", progress, unit="start") as bar:
        if problem.is_adaptive or problem.is_approximate:
            find = large_search if problem.is_approximate else quick_search
            searches = [find(Target(problem, Density.POSTERIOR, fixed), kind, rng, bar)]
        else:
            searches = [posterior_modes(Target(part, Density.MODE, fixed), kind, rng, bar) for part in problem.parts()]
    with progress_bar("Sampling", progress, unit="draw") as bar:
        if method == "quick":
            return quick(searches, plan.draws or 200, rng)
        if method == "laplace":
            return laplace(searches, plan.draws or 1000, rng, bar)
        return sample(problem, searches, plan, rng, bar)


def posterior_modes(source: Target, kind: type[Engine], rng: np.random.Generator, progress: Progress) -> Search:
    """From a search for the MAP fit, the modes of the posterior that matter, heaviest first."""
    found = search(source, kind, rng, progress)
    target = Target(source.problem, Density.POSTERIOR, source.fixed)
    engine = kind(target.program)
    modes = run_each(polish, [(engine, Frame.at(mode.frame.centre, target.free)) for mode in found.modes], progress)
    modes = sorted(distinct(modes), key=_log_mass, reverse=True)
    modes = [mode for mode in modes if _log_mass(mode) > _log_mass(modes[0]) - _NEGLIGIBLE]
    return replace(found, target=target, engine=engine, modes=modes)


def _log_mass(mode: Mode) -> float:
    return float(mode.value + np.log(np.linalg.svd(mode.frame.axes, compute_uv=False)).sum())
