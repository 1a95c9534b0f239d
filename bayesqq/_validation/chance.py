"""A response of true and false. Its chance is calibrated, and scored, on runs that are left out.

A regression on 1 and 0 ranks the settings well, but its values are no chances, least of all where one outcome is rare.
So their logistic function is fitted to the outcomes (Platt 1999), and can fall back to the base rate.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit, ndtri

from bayesqq._errors import EngineError, InputError, quiet
from bayesqq._inference.forms import chosen
from bayesqq._inference.inference import Check, Inference
from bayesqq._inference.posterior import posterior_searches
from bayesqq._inference.quick import quick
from bayesqq._model.draws import Draws
from bayesqq._model.fixed import resolve_fixed
from bayesqq._model.problem import Problem
from bayesqq._parallel import one_thread, progress_bar
from bayesqq._predict import Emulator, Located, locate
from bayesqq._stan.engines import Engine
from bayesqq._table import Runs
from bayesqq._types import Floats
from bayesqq._validation.design import design_checks

_SLOPES = np.geomspace(0.02, 60, 48)  # of the log odds in the process
_SLOPE_PRIOR = np.log(4), 1.5  # the mean and sd of its logarithm; at 4, the function is the identity near even odds
_CAUTION = 0.15  # the quantile of the slope's posterior that is used
_ODDS = np.linspace(-9, 9, 121)  # log odds at an average run
_MOST_RUNS = 2000  # that the calibration uses
_FOLDS, _DRAWS = 5, 8
_MANY_OUTCOMES = 100  # of the rarer kind, from which the parameters hardly flatter a run that is left out
_CLEAR = 0.05  # of the base rate's Brier score


def calibrated(emulator: Emulator, inference: Inference, kind: type[Engine]) -> tuple[Problem, Inference]:
    """The slope is one that the runs are fairly sure of, since too steep a one loses far more than too gentle a one.

    The intercept differs by draw, as far as the runs leave it in doubt.
    """
    problem, y = emulator.problem, emulator.problem.runs.y
    is_refitted = min(y.sum(), len(y) - y.sum()) < _MANY_OUTCOMES and _may_refit(problem)
    mean, variance = _held_out(problem, kind) if is_refitted else _left_out(emulator)
    some = np.random.default_rng(0).permutation(len(y))[:_MOST_RUNS]
    logs = np.array([_log_posterior(slope, mean[some] - y.mean(), variance[some], y[some]) for slope in _SLOPES])
    mass = np.exp(logs - logs.max())
    taken = np.searchsorted(np.cumsum(mass.sum(axis=1)), _CAUTION * mass.sum())
    slope, weights = _SLOPES[taken], mass[taken] / mass[taken].sum()
    centre = weights @ _ODDS
    count = len(inference.draws)
    scores = ndtri((np.arange(count) * (5**0.5 - 1) / 2 + 0.5) % 1)  # even, in any few draws at a fixed stride
    intercept, cells = centre - slope * y.mean(), np.ones(len(problem.trend.cells))
    intercepts = intercept + np.sqrt(weights @ (_ODDS - centre) ** 2) * scores
    problem = problem.with_transform(replace(problem.transform, shape=intercept * cells, unit=slope * cells))
    draws = Draws({**inference.draws.arrays, "transform": np.outer(intercepts, cells)})
    check = _verdict(problem, _chances(intercept, slope, mean, variance), is_refitted)
    checks = [check, *design_checks(problem), *inference.checks]
    return problem, replace(inference, draws=draws, checks=checks, warm_starts=())


def left_out_chances(emulator: Emulator) -> Floats:
    """Of each run, given those at other settings."""
    transform = emulator.problem.transform
    return _chances(transform.shape[0], transform.unit[0], *_left_out(emulator))


def trial_scores(chance: Floats, observed: Floats, level: float) -> pd.DataFrame:
    """As `pointwise_scores`, for outcomes of 1 and 0. The `crps` is then the Brier score."""
    tail, of_observed = (1 - level) / 2, np.where(observed == 1, chance, 1 - chance)
    ends = {"lower": 1.0 * (1 - chance < tail), "upper": 1.0 * (chance > tail)}
    scores = {"crps": (chance - observed) ** 2, "nlpd": -np.log(of_observed)}
    below = (1 - chance) * observed + of_observed * np.random.default_rng(0).random(len(chance))  # uniform, if right
    return pd.DataFrame(
        {"mean": chance, "sd": np.sqrt(chance * (1 - chance)), **ends, "observed": observed, **scores, "pit": below}
    )


def _may_refit(problem: Problem) -> bool:
    return problem.specification.priors is not None and not problem.is_approximate


def _held_out(problem: Problem, kind: type[Engine]) -> tuple[Floats, Floats]:
    """As `_left_out`, from fresh fits to folds. Parameters that have seen a few rare outcomes explain them all."""
    rng, repeats, count = np.random.default_rng(0), problem.repeats, len(problem.y)
    fold = np.empty(count, dtype=int)
    fold[np.lexsort([rng.random(count), problem.y])] = np.arange(count) % _FOLDS
    moments, runs = np.array([np.full(count, problem.runs.y.mean()), np.zeros(count)]), problem.runs
    for k in range(min(_FOLDS, count)):
        rows, held = runs.table.iloc[runs.row[fold[repeats.point_of_run] != k]], np.flatnonzero(fold == k)
        with suppress(EngineError, InputError), quiet(), one_thread(), kind.session(), progress_bar("", False) as bar:
            rest = Problem.of(problem.specification, Runs.of(problem.schema, rows))  # its outcomes may all be alike
            searches = posterior_searches(rest, resolve_fixed(rest, None), kind, rng, bar)
            refit = Emulator(chosen(rest, searches), quick(searches, _DRAWS, rng).draws, with_prior=True)
            points = locate(refit.problem, problem.points[held := held[refit.problem.defines(problem.points[held])]])
            means, variances = np.stack([refit.process(j).moments(points) for j in range(_DRAWS)], axis=1)
            moments[:, held] = _pooled(points, means, variances)
    return moments[0, repeats.point_of_run], moments[1, repeats.point_of_run]


def _pooled(points: Located, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """From each draw's, on the standard scale."""
    mean, variance = means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0)
    return points.centre + points.scale * mean, points.scale**2 * variance


def _left_out(emulator: Emulator) -> tuple[Floats, Floats]:
    """The mean and variance of the process at each run, without the runs at its setting."""
    few, problem = emulator.few, emulator.problem
    with one_thread():
        means, variances = np.stack([few.process(k).leave_one_out() for k in range(len(few.draws))], axis=1)
    variances = (variances - problem.point_variances(few.draws) / problem.scatter.count).clip(0)
    (mean, variance), point = _pooled(few.data, means, variances), problem.repeats.point_of_run
    is_known = np.isfinite(mean + variance)
    return np.where(is_known, mean, problem.runs.y.mean())[point], np.where(is_known, variance, 0)[point]


def _log_odds(intercept: Floats, slope: Floats | float, mean: Floats, variance: Floats) -> Floats:
    """Of the mean chance, by MacKay's approximation."""
    return np.asarray((intercept + slope * mean) / np.sqrt(1 + np.pi / 8 * slope**2 * variance))


def _chances(intercept: Floats, slope: Floats | float, mean: Floats, variance: Floats) -> Floats:
    return np.asarray(expit(_log_odds(intercept, slope, mean, variance).clip(-30, 30)))


def _log_posterior(slope: float, mean: Floats, variance: Floats, y: Floats) -> Floats:
    """At each of `_ODDS`, whose prior is Jeffreys'."""
    odds = _log_odds(_ODDS[:, None], slope, mean, variance)
    prior = (log_expit(_ODDS) + log_expit(-_ODDS)) / 2 - ((np.log(slope) - _SLOPE_PRIOR[0]) / _SLOPE_PRIOR[1]) ** 2 / 2
    return np.asarray(log_expit(odds * (2 * y - 1)).sum(axis=1) + prior)


def _verdict(problem: Problem, chance: Floats, is_refitted: bool) -> Check:
    y = problem.runs.y
    score, base = np.mean((chance - y) ** 2), y.var() * (len(y) / (len(y) - 1)) ** 2
    text = (
        f"On held-out runs, the chance has a Brier score of {score:.3g}, where the base rate of {y.mean():.0%} has "
        f"{base:.3g}."
    )
    text += " The parameters had seen those runs, which can flatter it." * (not is_refitted)
    is_clear = score < (1 - _CLEAR) * base
    return Check("ok", text) if is_clear else Check("note", f"{text} The runs show little of where it differs.")
