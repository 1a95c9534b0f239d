"""The check that every fit makes of its predictions: each fold of the runs, from a short refit to the others.

Runs at the same inputs are held out together. Otherwise levels that share their inputs would vouch for each other.
"""

import numpy as np
import pandas as pd
from scipy.stats import binom

from bayesqq._inference.inference import Check, Inference
from bayesqq._model.draws import Draws
from bayesqq._model.problem import Problem
from bayesqq._predict import Emulator, Mixture
from bayesqq._types import Ints
from bayesqq._validation.scores import is_covered

_FOLDS = 10
_LEAST_SITES = 5
_LEVEL, _LEAST_COVERAGE = 0.95, 0.85
_POOR = 0.5  # of the variance that could be explained
_REFITTED_COST = 0.05  # nominal seconds of a gradient; the parameters of a larger design hardly move
_MOST_HELD = 1_000
_MOST_VALUES = 20_000_000  # points, times those held out


def held_out_checks(emulator: Emulator, inference: Inference, rng: np.random.Generator) -> list[Check]:
    problem, folds = emulator.problem, _folds(emulator.problem, rng)
    if not folds:
        return []
    table = pd.concat([_predicted(_without(emulator, inference, fold, rng), fold) for fold in folds]).dropna()
    checks = []
    for k, rows in table.groupby("response"):
        if rows["observed"].nunique() > 2:
            checks.append(_verdict(problem, inference, problem.schema.responses[int(str(k))], rows))
    return checks


def _folds(problem: Problem, rng: np.random.Generator) -> list[Ints]:
    """The points of each. A large design has only some of them held out."""
    x, z = problem.points.x, problem.points.z[:, : len(problem.schema.own_factors)]
    site = np.unique(x, axis=0, return_inverse=True)[1]
    if site.max() + 1 < _LEAST_SITES:
        site = np.unique(np.column_stack([x, z]), axis=0, return_inverse=True)[1]
    if problem.is_approximate:  # one fold, since each costs a pass over all the runs
        return [
            np.flatnonzero(rng.permutation(site.max() + 1)[site] < (site.max() + 1) * min(0.1, _MOST_HELD / len(x)))
        ]
    count = max(_FOLDS, -(-(len(x) ** 2) * _FOLDS // _MOST_VALUES))
    fold = (rng.permutation(site.max() + 1) % count)[site]
    folds: list[Ints] = [np.flatnonzero(fold == k) for k in range(min(_FOLDS, site.max() + 1))]
    is_possible = len(folds) >= _LEAST_SITES and max(map(len, folds)) * len(x) <= _MOST_VALUES
    return folds if is_possible else []


def _without(emulator: Emulator, inference: Inference, fold: Ints, rng: np.random.Generator) -> Emulator:
    """The emulator of all the runs, with parameters that have not seen the fold where they can be had."""
    problem, warm_starts = emulator.problem, inference.warm_starts
    is_cheap = not problem.is_approximate and sum(warm_start.target.cost for warm_start in warm_starts) < _REFITTED_COST
    if is_cheap and not problem.noise.is_by_point:
        is_kept = ~np.isin(np.arange(len(problem.y)), fold)
        by_process = (
            [is_kept[problem.cell == k] for k in range(len(warm_starts))] if len(warm_starts) > 1 else [is_kept]
        )
        refits = [
            warm_start.refit(np.flatnonzero(kept), None if inference.is_point else rng)
            for warm_start, kept in zip(warm_starts, by_process, strict=True)
        ]
        if len(processes := [draws for draws in refits if draws is not None]) == len(warm_starts):
            return Emulator(problem, Draws.side_by_side(processes), with_prior=emulator.with_prior)
    return emulator.few


def _predicted(emulator: Emulator, fold: Ints) -> pd.DataFrame:
    problem, data, draws = emulator.problem, emulator.data, emulator.draws
    processes = [emulator.process(k) for k in range(len(draws))]
    means, variances = np.transpose([process.left_out(fold) for process in processes], (1, 0, 2))
    variances -= [process.noise_of_means[fold] for process in processes]
    runs = np.flatnonzero(np.isin(problem.repeats.point_of_run, fold))
    point = problem.repeats.point_of_run[runs]
    place, scale = np.searchsorted(fold, point), data.scale[point]
    means, noise = (data.centre[point] + scale * means[:, place]).T, problem.run_variances(draws, runs).T
    transform = problem.transform_of_runs(draws, runs)
    summary = Mixture(means, (scale**2 * variances[:, place].clip(0)).T + noise).through(transform).summary(_LEVEL)
    # Estimated noise is no excuse, since it takes up whatever the model misses.
    summary["noise"] = np.zeros(len(runs))
    if problem.noise.has_own_scale:
        summary["noise"] = noise.mean(axis=1) * np.exp(-2 * transform.log_slope(summary["mean"])).mean(axis=0)
    response = problem.runs.response[runs]
    return pd.DataFrame(summary | {"observed": problem.runs.y[runs], "response": response})


def _verdict(problem: Problem, inference: Inference, response: str, rows: pd.DataFrame) -> Check:
    error, covered = ((rows["mean"] - rows["observed"]) ** 2).mean(), is_covered(rows)
    explained = 1 - error / rows["observed"].var(ddof=0)
    text = (
        f"On held-out runs, {response!r} is predicted with an RMSE of {np.sqrt(error):.3g} "
        f"(R-squared {explained:.3f}), and the {_LEVEL:.0%} intervals hold {covered.mean():.0%} of them."
    )
    attainable = max(1 - rows["noise"].mean() / rows["observed"].var(ddof=0), 0)
    if attainable < 0.95:
        text += f" The runs' own noise allows an R-squared of about {attainable:.2f}."
    is_narrow = covered.mean() < _LEAST_COVERAGE and binom.cdf(covered.sum(), len(rows), _LEVEL) < 0.01
    if not is_narrow and explained >= _POOR * attainable:
        return Check("ok", text)
    remedy = problem.structure.remedy(
        may_sample=is_narrow and inference.method != "nuts" and not problem.is_approximate
    )
    return Check("note", f"{text} {'They look too narrow.' if is_narrow else 'That is poor.'} {remedy}")
