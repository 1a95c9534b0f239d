"""The check that every fit makes of its predictions: each fold of the runs, from a short refit to the others.

Runs at the same inputs are held out together, or levels that share their inputs would vouch for each other. For the
same reason so is each whole curve, in a table that runs through one input at scattered settings of the others.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import binom

from bayesqq._errors import InputError
from bayesqq._inference.inference import Check, Inference
from bayesqq._model.draws import Draws
from bayesqq._model.levels import Profiled
from bayesqq._model.problem import Problem
from bayesqq._parallel import one_thread, tracked
from bayesqq._predict import Emulator, Mixture, Process
from bayesqq._predict.solvers import Kronecker
from bayesqq._types import Flags, Floats, Ints
from bayesqq._validation.scores import is_covered

_FOLDS = 10
_SHARING_POINTS = 60  # from which two folds share a refit, whose parameters have seen neither
LEAST_SITES, _LEAST_IN_A_CURVE, _LEAST_IN_A_LINE = 5, 3, 5
LEVEL, LEAST_COVERAGE = 0.95, 0.85
_FOR_TRIALS = "For the chance of a 1 against a 0, use transform='chance'. kfold() gives the errors."
POOR = 0.5  # of the variance that could be explained
_REFITTED_COST = 0.05  # nominal seconds of a gradient; the parameters of a larger design hardly move
_LARGE, _SMALL_FOLD = 2_000, 100  # points; small folds are then much quicker, and need no refits


def held_out_runs(emulator: Emulator, inference: Inference, rng: np.random.Generator) -> pd.DataFrame:
    """`predict`'s columns for each run that can be predicted, with `observed`, `pit`, `noise`, `response`, `refit`."""
    problem, site = emulator.problem, _sites(emulator.problem)
    if (count := site.max() + 1) < LEAST_SITES:
        raise InputError(f"It needs {LEAST_SITES} distinct settings, and the table has {count}. Add runs.")
    site = rng.permutation(count)[site]
    if problem.is_approximate or len(site) > _LARGE:
        few, ask = emulator.few, partial(_without_each_site, site)
        found = [np.hstack(few.process(k).by_region(ask)) for k in range(len(few.draws))]
        in_order = np.array([each[1:, np.argsort(each[0])] for each in found])
        return _predicted(few, np.arange(len(site)), in_order).assign(refit=False)
    tables = []
    fold, refits = site % _FOLDS, min(_FOLDS, count) if len(site) < _SHARING_POINTS else min(_FOLDS // 2, count)
    for k in tracked(range(refits), "Checking"):
        held = np.flatnonzero(fold % refits == k)
        refit = _without(emulator, inference, held, rng)
        used, folds = refit or emulator.few, [np.flatnonzero(fold == each) for each in np.unique(fold[held])]
        moments = [np.hstack(list(map(used.process(j).left_out, folds))) for j in range(len(used.draws))]
        in_order = np.array(moments)[..., np.argsort(np.concatenate(folds))]
        tables.append(_predicted(used, held, in_order).assign(refit=bool(refit)))
    return pd.concat(tables).sort_index()


def predicted_when_held_out(emulator: Emulator, inference: Inference) -> pd.DataFrame:
    """`held_out_runs`, for a fit that has just been made."""
    with one_thread(), inference.warm_starts[0].kind.session():
        return held_out_runs(emulator, inference, np.random.default_rng(0))


def accuracy_checks(problem: Problem, inference: Inference, table: pd.DataFrame, suspects: Ints) -> list[Check]:
    """One for each response, from its `held_out_runs`. `suspects` are the cells of the runs that are contradicted."""
    checks = []
    for k, name in enumerate(problem.schema.responses):
        rows = table[table["response"] == k]
        if (count := rows["observed"].nunique()) > 2:
            checks.append(_verdict(problem, inference, name, rows, np.isin(problem.runs.cell[rows.index], suspects)))
        else:
            why = f"{name!r} takes {count} values there, which a normal interval cannot describe."
            checks.append(no_check(f"{why} If a measurement lies behind them, fit that. {_FOR_TRIALS}"))
    return checks


def no_check(why: str) -> Check:
    return Check("note", f"There is no check on held-out runs, so the accuracy is unknown. {why}")


def is_cheap(problem: Problem, inference: Inference) -> bool:
    """Whether a check can afford to refit."""
    return not problem.is_approximate and sum(each.target.cost for each in inference.warm_starts) < _REFITTED_COST


def _sites(problem: Problem) -> Ints:
    """A number for each point, which those that are held out together share."""
    x, z = problem.points.x, problem.points.z[:, : len(problem.schema.own_factors)]
    site = np.unique(np.delete(x, along_curves(problem), axis=1), axis=0, return_inverse=True)[1]
    if site.max() + 1 < LEAST_SITES:
        site = np.unique(np.column_stack([x, z]), axis=0, return_inverse=True)[1]
    return np.asarray(site.ravel())


def along_curves(problem: Problem) -> list[int]:
    """The input, if any, that is run through at each of some scattered settings of the others.

    On a grid, to hold out a whole line would test extrapolation. A large cross-array is quick only site by site.
    """
    k, settings, length = _lines(problem)
    is_scattered = settings.shape[1] > 1 and max(len(np.unique(x)) for x in settings.T) > len(settings) / 2
    is_quick = not problem.sites < len(problem.y) > _LARGE
    return [k] * (is_scattered and is_quick and len(settings) >= LEAST_SITES and length >= _LEAST_IN_A_CURVE)


def _lines(problem: Problem) -> tuple[int, Floats, float]:
    """The input along which the runs line up most, the settings of the others, and the median number at each.

    A mean would take the few crowded settings of a campaign for curves.
    """
    x = np.unique(problem.points.x, axis=0)
    if x.shape[1] < 2:
        return 0, x[:, :0], 1.0
    others = [np.unique(np.delete(x, k, axis=1), axis=0, return_counts=True) for k in range(x.shape[1])]
    k = int(np.argmin([len(counts) for _, counts in others]))
    return k, others[k][0], float(np.median(others[k][1]))


def _on_lines(problem: Problem) -> str:
    names, (k, _, length) = [column.name for column in problem.schema.inputs], _lines(problem)
    if along_curves(problem):
        return f" Whole curves along {names[k]!r} were held out."
    if length < _LEAST_IN_A_LINE:
        return ""
    along = names.pop(k)
    return f" That is for new values of {along!r}. For those of the other inputs, use kfold(groups={names})."


def _without_each_site(site: Ints, process: Process, is_own: Flags) -> Floats:
    """The region's own points, and their means and variances, as three rows."""
    site, moments = site[process.rows], np.zeros((2, len(is_own)))
    own = np.unique(site[is_own])
    if len(np.unique(site)) == len(site):
        moments[:] = process.leave_one_out()
    elif isinstance(process.solver, Kronecker) and len(own) == process.problem.sites:
        errors, moments[1] = process.solver.without_each_site(process.weights)
        moments[0] = process.y - errors
    else:
        count = min(max(is_own.sum() // _SMALL_FOLD, _FOLDS), len(own))
        for fold in (np.flatnonzero(np.isin(site, own[k::count])) for k in range(count)):
            moments[:, fold] = process.left_out(fold)
    return np.vstack([process.rows, moments], dtype=float)[:, is_own]


def _without(emulator: Emulator, inference: Inference, fold: Ints, rng: np.random.Generator) -> Emulator | None:
    """The emulator of all the runs, with parameters that have not seen the fold, if they can be had."""
    problem, warm_starts = emulator.problem, inference.warm_starts
    if is_cheap(problem, inference) and not problem.noise.is_by_point:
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
    return None


def _predicted(emulator: Emulator, fold: Ints, moments: Floats) -> pd.DataFrame:
    """`moments` has each draw's means and variances of the fold's points."""
    problem, data, draws = emulator.problem, emulator.data, emulator.draws
    means, variances = moments.swapaxes(0, 1)
    variances = variances - (problem.point_variances(draws) / problem.scatter.count)[:, fold]
    runs = np.flatnonzero(np.isin(problem.repeats.point_of_run, fold))
    point = problem.repeats.point_of_run[runs]
    place, scale = np.searchsorted(fold, point), data.scale[point]
    means, noise = (data.centre[point] + scale * means[:, place]).T, problem.run_variances(draws, runs).T
    transform = problem.transform_of_runs(draws, runs)
    mixture = Mixture(means, (scale**2 * variances[:, place].clip(0)).T + noise).through(transform)
    summary = mixture.summary(LEVEL) | {"observed": problem.runs.y[runs], "pit": mixture.cdf(problem.runs.y[runs])}
    # Estimated noise is no excuse, since it takes up whatever the model misses.
    summary["noise"] = np.zeros(len(runs))
    if problem.noise.has_own_scale:
        summary["noise"] = noise.mean(axis=1) * np.exp(-2 * transform.log_slope(summary["mean"])).mean(axis=0)
    return pd.DataFrame(summary | {"response": problem.runs.response[runs]}, runs).dropna()


def _verdict(problem: Problem, inference: Inference, response: str, rows: pd.DataFrame, is_suspect: Flags) -> Check:
    error, covered = ((rows["mean"] - rows["observed"]) ** 2).mean(), is_covered(rows)
    explained = 1 - error / rows["observed"].var(ddof=0)
    text = (
        f"On held-out runs, {response!r} is predicted with an RMSE of {np.sqrt(error):.3g} "
        f"(R-squared {explained:.3f}), and the {LEVEL:.0%} intervals hold {covered.mean():.0%} of them."
    )
    text += _on_lines(problem)
    if inference.is_point and rows["refit"].mean() < 0.5:
        text += " The parameters had seen those runs, which can flatter the fit: kfold() refits them."
    elif any(isinstance(term.form, Profiled) for term in problem.terms):
        text += " The levels' profiles had seen those runs, which flatters the fit: kfold() measures them again."
    attainable = max(1 - rows["noise"].mean() / rows["observed"].var(ddof=0), 0)
    if attainable < 0.95:
        text += f" The runs' own noise allows an R-squared of about {attainable:.2f}."
    is_narrow = covered.mean() < LEAST_COVERAGE and binom.cdf(covered.sum(), len(rows), LEVEL) < 0.01
    if not is_narrow and explained >= POOR * attainable:
        return Check("ok", text)
    remedy = problem.structure.remedy(
        may_sample=is_narrow and inference.method != "nuts" and not problem.is_approximate
    )
    if is_suspect.any():
        remedy = "First see the runs that the others contradict."
    return Check("note", f"{text} {'They look too narrow.' if is_narrow else 'That is poor.'} {remedy}")
