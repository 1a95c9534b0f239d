"""The posterior: its modes are found first, and the draws start from them."""

from dataclasses import replace
from functools import partial

import numpy as np

from bayesqq._inference.climbing import Mode, polish
from bayesqq._inference.forms import chosen, for_sampling, with_best_forms
from bayesqq._inference.inference import Inference
from bayesqq._inference.laplace import laplace
from bayesqq._inference.large import large_search
from bayesqq._inference.modes import Search, distinct, quick_search, search
from bayesqq._inference.quick import quick
from bayesqq._inference.sampler import Plan, sample
from bayesqq._inference.whitening import Whitening
from bayesqq._model.fixed import Fixed
from bayesqq._model.problem import Problem
from bayesqq._parallel import Progress, progress_bar, run_each
from bayesqq._program import Density, Target
from bayesqq._stan.engines import Engine

_NEGLIGIBLE = 3.0  # a mode with this many log units less mass than the best does not matter


def posterior_fit(
    method: str,
    problem: Problem,
    fixed: Fixed,
    kind: type[Engine],
    plan: Plan,
    rng: np.random.Generator,
    progress: bool | None,
) -> tuple[Problem, Inference]:
    """With the problem whose open forms it chose."""
    with progress_bar("Finding the modes", progress, unit="start") as bar:
        searches = posterior_searches(problem, fixed, kind, rng, bar)
    if method == "nuts":
        searches = list(map(for_sampling, searches))
    problem = chosen(problem, searches)
    with progress_bar("Sampling", progress, unit="draw") as bar:
        if method == "quick":
            inference = quick(searches, plan.draws, rng)
        elif method == "laplace":
            inference = laplace(searches, plan.draws or 1000, rng, bar)
        else:
            inference = sample(problem, searches, plan, rng, bar)
    return problem, replace(inference, modes=tuple(found.point for found in searches))


def posterior_searches(
    problem: Problem, fixed: Fixed, kind: type[Engine], rng: np.random.Generator, progress: Progress
) -> list[Search]:
    """One for each subproblem."""
    if problem.is_approximate:
        return [large_search(Target(problem, Density.POSTERIOR, fixed), kind, rng, progress)]
    if problem.structure.has_idle_components:
        find = partial(quick_search, kind=kind, rng=rng, progress=progress)
        return [with_best_forms(Target(problem, Density.POSTERIOR, fixed), find)]
    return [posterior_modes(Target(each, Density.MODE, fixed), kind, rng, progress) for each in problem.subproblems()]


def posterior_modes(source: Target, kind: type[Engine], rng: np.random.Generator, progress: Progress) -> Search:
    """From a search for the MAP fit, the modes of the posterior that matter, heaviest first."""
    found = search(source, kind, rng, progress)
    target = Target(source.problem, Density.POSTERIOR, source.fixed)
    engine = kind(target.program)
    modes = run_each(polish, [(engine, Whitening.at(mode.raw, target.free)) for mode in found.modes], progress)
    modes = sorted(distinct(modes), key=_log_mass, reverse=True)
    modes = [mode for mode in modes if _log_mass(mode) > _log_mass(modes[0]) - _NEGLIGIBLE]
    return replace(found, target=target, engine=engine, modes=modes)


def _log_mass(mode: Mode) -> float:
    return float(mode.value + np.log(np.linalg.svd(mode.whitening.axes, compute_uv=False)).sum())
