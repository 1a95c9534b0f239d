"""The choice between a factor's plain form and a latent one, by their evidence, and the search for latent positions.

A fit with the plain forms comes first. Its levels' profiles say where their positions start.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from bayesqq._inference.climbing import Mode, approach, maximize
from bayesqq._inference.modes import Search, best_first, draws_at
from bayesqq._inference.whitening import Whitening
from bayesqq._model.levels import ExchangeableRuns, SampledLatent, UncertainLatent
from bayesqq._model.problem import Problem
from bayesqq._predict.profiles import principal_profiles
from bayesqq._program import Density, Target
from bayesqq._types import Floats

_LEAST_RANK, _MOST_RANK = 2, 6
_RUNS_FOR_AN_AXIS = 3  # of each level, on average
_OPTIMISM = 0.9  # log units that fitting gains by chance, for each coordinate of a position
_CLEAR = 3.5  # log units for each level: a gain that is worth a longer search
_VAGUE, _SHARP = 3.0, 9.0  # log precisions of the positions
_ITERATIONS = 30
_DEAR = 0.004  # nominal seconds of a gradient


def with_best_forms(target: Target, find: Callable[[Target], Search]) -> Search:
    """`find` searches a target that has plain forms. The search that is returned has none left open."""
    given = _ranks(target)
    best = find(target.with_forms(dict.fromkeys(given, ExchangeableRuns())))
    terms = [*given, *(open_terms(target) if target.density != Density.LIKELIHOOD else ())]  # evidence needs priors
    if not terms:
        return best
    sizes, evidence = [len(target.problem.terms[k].cells) for k in terms], _evidence(best, terms)
    clear = evidence + _CLEAR * sum(sizes)
    if given:  # as in a refit
        return _latent_search(best, given, -np.inf, clear) or best
    most = min(len(target.problem.y) // (_RUNS_FOR_AN_AXIS * max(sizes)), max(sizes) - 1, _MOST_RANK)
    for rank in range(_LEAST_RANK, max(most, _LEAST_RANK) + 1):
        optimism = _OPTIMISM * sum(m * min(rank, m - 1) for m in sizes)
        if not (rival := _latent_search(best, dict.fromkeys(terms, rank), evidence + optimism, clear)):
            break
        best, evidence = rival, rival.modes[0].value - optimism
        if best.modes[0].value < clear:
            break
    return best


def for_sampling(found: Search) -> Search:
    """With latent positions that are parameters like any other, where the search's were distributions."""
    ranks = _ranks(found.target)
    if not ranks:
        return found
    mode, point = draws_at(found.target, found.engine, found.modes[0]), found.point
    forms = {k: SampledLatent(rank, bool(mode.correlation(k).min() < 0)) for k, rank in ranks.items()}
    for k, form in forms.items():
        places = point[f"places_{k + 1}"].reshape(-1, len(found.target.problem.terms[k].cells)).T
        point |= _numbered(form.start_from(places), k)
    target = found.target.with_forms(forms)
    engine = type(found.engine)(target.program)
    start = maximize(engine, Whitening.at(target.start_from(point), target.free), _ITERATIONS, 1e-4)
    return replace(found, target=target, engine=engine, modes=[approach(engine, start)])


def chosen(problem: Problem, searches: list[Search]) -> Problem:
    """With the forms that its searches settled on."""
    return problem if problem.structure.is_separate else searches[0].target.problem


def open_terms(target: Target) -> list[int]:
    return [k for k in target.problem.specification.open_terms if k not in target.fixed.correlation]


def _ranks(target: Target) -> dict[int, int]:
    """Of the terms that are latent already."""
    return {k: form.rank for k, form in enumerate(target.forms) if isinstance(form, UncertainLatent)}


def _numbered(point: dict[str, Floats], term: int) -> dict[str, Floats]:
    return {name.replace("#", str(term + 1)): values for name, values in point.items()}


def _latent_search(before: Search, ranks: Mapping[int, int], needed: float, clear: float) -> Search | None:
    """None unless its density passes `needed`. If it passes `clear`, the search goes further."""
    forms = {k: UncertainLatent(rank) for k, rank in ranks.items()}
    mode = draws_at(before.target, before.engine, before.modes[0])
    target, profiles = before.target.with_forms(forms), principal_profiles(before.target.problem, mode, list(ranks))
    engine, inputs = type(before.engine)(target.program), max(len(target.problem.schema.inputs), 1)
    finish = partial(approach, engine, is_dear=target.cost > _DEAR)

    def climb(point: dict[str, Floats], log_precision: float, *, is_held: bool = False) -> Mode:
        for k, form in forms.items():
            point = point | _numbered(form.start_near(profiles[k], log_precision), k)
        moves = target.free & ~(is_held & np.char.startswith(target.names, "log_precision"))
        reached = maximize(engine, Whitening.at(target.start_from(point), moves), _ITERATIONS * (1 + is_held), 1e-4)
        return replace(reached, whitening=Whitening.at(reached.raw, target.free))

    # The second start is afresh, since a plain fit may have taken the levels' differences for noise.
    kept, fresh = {name: x.clip(-6, 6) for name, x in before.point.items()}, target.named(target.start(10 / inputs))
    best = best_first(target, [climb(kept, _VAGUE), climb(fresh, _VAGUE)])[0]
    slope = engine.gradients(best.raw[None])[1][0]  # a climb that is still steep has far to go
    if best.value + slope @ slope < needed or (best := finish(best)).value < needed:
        return None
    # Positions that start vague can settle into clusters, where exact runs would have told them apart.
    if (
        target.noise.is_exact
        and best.value > clear
        and np.isfinite((sharp := climb(fresh, _SHARP, is_held=True)).value)
    ):
        best = best_first(target, [best, finish(sharp)])[0]
    return replace(before, target=target, engine=engine, modes=[best], starts=1, agreed=1)


def _evidence(found: Search, terms: list[int]) -> float:
    """The mode's density, with these terms' parameters integrated out by Laplace's method.

    The prior of each hypersphere angle lacks a factor of 1 / sqrt(pi), which is put back.
    """
    mode, is_own = found.modes[0], np.isin(found.target.factor, terms) & found.target.free
    root = np.linalg.pinv(mode.whitening.axes)[is_own]
    return float(mode.value - np.linalg.slogdet(root @ root.T / 2)[1] / 2)
