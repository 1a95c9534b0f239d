"""The maximum of the likelihood, or the posterior mode."""

from functools import partial

import numpy as np

from bayesqq._errors import listed
from bayesqq._inference.forms import chosen, with_best_forms
from bayesqq._inference.inference import Check, Inference
from bayesqq._inference.large import large_search
from bayesqq._inference.modes import Search, draws_at, search
from bayesqq._inference.warm_start import WarmStart
from bayesqq._model.draws import Draws
from bayesqq._model.fixed import Fixed
from bayesqq._model.problem import Problem
from bayesqq._parallel import Progress
from bayesqq._program import Density, Target
from bayesqq._stan.engines import Engine

_FAR = 30.0  # an unconstrained value at which a parameter is, in effect, at its limit


def point_fit(
    method: str,
    problem: Problem,
    fixed: Fixed,
    kind: type[Engine],
    rng: np.random.Generator,
    progress: Progress,
    starts: int | None,
) -> tuple[Problem, Inference]:
    """With the problem whose open forms it chose."""
    density = Density.of_point_fit(method, problem)
    if problem.is_approximate:
        searches = [large_search(Target(problem, density, fixed), kind, rng, progress)]
    else:
        find = partial(search, kind=kind, rng=rng, progress=progress, starts=starts)
        searches = [with_best_forms(Target(each, density, fixed), find) for each in problem.subproblems()]
    draws = [draws_at(found.target, found.engine, found.modes[0]) for found in searches]
    checks = [_search_check(searches), _boundary_check(searches)]
    warm_starts = tuple(WarmStart.of(found, found.modes[0].raw[None]) for found in searches)
    modes = tuple(found.point for found in searches)
    inference = Inference(method, kind.name, Draws.side_by_side(draws), checks, warm_starts=warm_starts, modes=modes)
    return chosen(problem, searches), inference


def _search_check(searches: list[Search]) -> Check:
    if not all(found.modes[0].settled for found in searches):
        return Check(
            "failed",
            "The optimiser was still climbing when it stopped. Try map() in place of mle(), a larger jitter, "
            "or a correlation with fewer parameters.",
        )
    weakest = min(searches, key=lambda found: found.agreed / found.starts)
    text = f"The optimiser converged, and {weakest.agreed} of {weakest.starts} starts agreed on the maximum."
    if weakest.agreed > 1 or weakest.starts == 1:
        return Check("ok", text)
    return Check("note", f"{text} A higher one may exist: raise `starts` to look for it.")


def _boundary_check(searches: list[Search]) -> Check:
    names = list(dict.fromkeys(name for found in searches for name in _on_boundary(found)))
    if not names:
        return Check("ok", "No parameter lies on a boundary.")
    return Check(
        "note",
        f"On a boundary: {listed(names)}. Intervals from this fit ignore the uncertainty there; sample() includes it.",
    )


def _on_boundary(found: Search) -> list[str]:
    """A parameter is on a boundary when moving it out to its limit costs nothing."""
    mode, target = found.modes[0], found.target
    movable = target.free & (np.abs(mode.raw) > 4) & (target.names != "noise_score")
    if not movable.any():
        return []
    limit = np.sign(mode.raw) * np.maximum(np.abs(mode.raw), _FAR)
    values = found.engine.values(np.where(np.eye(len(limit), dtype=bool)[movable], limit, mode.raw))
    return [target.labels[j] for j in np.flatnonzero(movable)[values > mode.value - 0.05]]
