"""Runs that the others contradict.

The most surprising run is set aside, then the most surprising given the rest, and so on, so that one gross error
neither hides another nor casts doubt on its neighbours. Each step is in closed form, at the fit's own parameters.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from bayesqq._errors import written
from bayesqq._inference.inference import Check
from bayesqq._model.draws import Draws
from bayesqq._model.problem import Problem
from bayesqq._parallel import one_thread
from bayesqq._predict import Emulator, Mixture, Process
from bayesqq._types import Flags, Floats

DOUBTFUL, CONTRADICTED = 3.5, 6.0  # standard deviations
_CHANCE = 1e-3  # that a small table of normal errors has one that is contradicted
_RARE = 0.01  # of the runs, that the usual limit is for
_MOST_SHARE, _MOST_VALUES = 0.15, 20_000_000  # of the runs that are set aside, and those times all the runs
LEAST_RUNS = 8  # of a response, for their errors to have a scale
_LEAST_AT_A_LEVEL = 2  # that stay in


def doubtful_runs(emulator: Emulator, bar: float = DOUBTFUL) -> pd.DataFrame:
    """Those that most draws set aside, by their number among all the table's runs. Discounted runs go first.

    Each is predicted from those that stay. The columns are `predict`'s, `observed`, `z`, `cell`, and `margin`, which
    is above one for a run that is contradicted.
    """
    few, problem, runs = emulator.few, emulator.problem, emulator.problem.runs.whole
    if (discounted := problem.runs.discounted) or problem.noise.is_by_point:
        whole = Problem.of(problem.specification, runs, problem.preprocessing) if discounted else problem
        few = Emulator(whole, _unswollen(whole, few.draws) if whole.noise.is_by_point else few.draws, with_prior=True)
    with one_thread():
        pursue = partial(_pursue, bar, np.isin(runs.cell, discounted))
        by_draw = [pd.concat(few.process(k).by_region(pursue)) for k in range(len(few.draws))]
    votes = Counter(run for table in by_draw for run in table.index)
    chosen = np.array(sorted(run for run, count in votes.items() if 2 * count > len(by_draw)), dtype=int)
    found = {name: np.transpose([table[name].reindex(chosen) for table in by_draw]) for name in by_draw[0]}
    voted = np.isfinite(found["mean"])
    means, variances = np.nan_to_num([found["mean"], found["variance"]])
    mixture = Mixture(means, variances, voted / voted.sum(axis=1, keepdims=True))
    table = pd.DataFrame(mixture.through(few.problem.transform_of_runs(few.draws, chosen)).summary(0.95), chosen)
    z, margin = (np.median(np.nan_to_num(found[name]), axis=1) for name in ("z", "margin"))
    return table.assign(observed=runs.y[chosen], z=z, cell=runs.cell[chosen], margin=margin)


def outlier_checks(problem: Problem, suspects: pd.DataFrame) -> list[Check]:
    """`suspects` are some `doubtful_runs`."""
    runs, is_several = problem.runs.whole, len(problem.schema.responses) > 1
    if np.bincount(runs.response).max() <= LEAST_RUNS:
        why = f"noise='robust' needs more than {LEAST_RUNS} runs to find a gross error, so it left none out."
        return [Check("note", why)] * problem.noise.discounts
    if suspects.empty:
        return [Check("ok", "No run is contradicted by the others.")] * (len(np.unique(runs.y)) > 2)

    def named(table: pd.DataFrame) -> str:
        worst = int(table["z"].abs().idxmax())
        row, of = runs.rows_of(np.array([worst])), f" of {runs.schema.responses[runs.response[worst]]!r}" * is_several
        seen, expected = runs.y[worst], table["mean"][worst]
        gap = abs(seen - expected)
        size = f"has {written(seen, gap, 6)}{of}, where they predict {written(expected, gap)}"
        return f"{row}, which {size}" if len(table) == 1 else f"{runs.rows_of(table.index.to_numpy())}: {row} {size}"

    is_discounted = suspects["cell"].isin(problem.runs.discounted)
    texts, discounted, kept = [], suspects[is_discounted], suspects[~is_discounted]
    if len(discounted):
        texts.append(f"The fit leaves out what the other runs contradict, in {named(discounted)}.")
    if len(kept):
        texts.append(f"The other runs contradict {named(kept)}.")
    texts.append("Such a run may be a gross error, or possibly real, as a narrow peak is: check it, or repeat it.")
    if len(kept) and not problem.noise.discounts:
        texts.append("To fit as if it were absent, drop it or use noise='robust'.")
    return [Check("note", " ".join([*texts, "See outliers()."]))]


def suspect_table(problem: Problem, suspects: pd.DataFrame) -> pd.DataFrame:
    """As a user sees them, under the table's own index."""
    runs, chosen = problem.runs.whole, suspects.index.to_numpy(dtype=int)
    table = suspects[["observed", "mean", "sd", "lower", "upper", "z"]].astype(float)
    table = table.assign(discounted=suspects["cell"].isin(problem.runs.discounted))
    if len(runs.schema.responses) > 1:
        table.insert(0, "response", np.array(runs.schema.responses)[runs.response[chosen]])
    return table.set_axis(runs.table.index[runs.row[chosen]])


def _unswollen(problem: Problem, draws: Draws) -> Draws:
    """A gross error would hide in its own point's variance. So that is cut to what the point's other replicates
    show, or to twice the standard deviation of the noisier points, whichever is more.
    """
    repeats, variances = problem.repeats, draws["noise_variance"]
    y, n = pd.Series(problem.runs.y), repeats.sizes
    squares = ((y - y.groupby(repeats.point_of_run).transform("mean")) ** 2).groupby(repeats.point_of_run)
    left = 1 - np.nan_to_num(squares.max() / squares.sum()) * n / np.maximum(n - 1, 1)
    usual = 4 * np.quantile(variances, 1 - _MOST_SHARE, axis=1, keepdims=True, method="lower")
    return Draws({**draws.arrays, "noise_variance": np.maximum(variances * left, np.minimum(variances, usual))})


def _pursue(bar: float, is_discounted: Flags, process: Process, is_own: Flags) -> pd.DataFrame:
    """For the region's own runs that are set aside, their means and variances on the transform's scale, and more."""
    errors = _Errors(process)
    for k in np.flatnonzero(is_discounted[errors.runs] & errors.is_in):
        errors.set_aside(k)
    for _ in range(int(min(_MOST_SHARE * len(errors.y), _MOST_VALUES / len(errors.y))) - len(errors.aside)):
        scores = np.abs(errors.scores()) * errors.may_go()
        if not (scores := scores / errors.scales(is_robust=True)).max() > bar:
            break
        errors.set_aside(scores.argmax())
    aside, (error, variance) = np.array(errors.aside, dtype=int), errors.of_those_aside()
    variance *= errors.scales(is_robust=False)[aside] ** 2
    z, count = error / np.sqrt(variance), np.bincount(errors.response, errors.is_in)[errors.response[aside]]
    # A process's own errors have heavy tails, but gross ones are seldom small. With tails like Student's of four
    # degrees of freedom, the odds of a gross error follow z times the fourth root of its share of the spread.
    share = np.minimum(np.abs(error) / errors.spreads()[aside], 1)
    limit = np.maximum(CONTRADICTED, -stdtrit(count - 3, _CHANCE / count / 2))
    points = process.data[errors.place[aside]]
    table = {
        "mean": points.centre + points.scale * (errors.y[aside] - error),
        "variance": points.scale**2 * variance,
        "z": z,
        "margin": _among_so_many(np.abs(z) * share**0.25 / limit, count),
    }
    return pd.DataFrame(table, errors.runs[aside])[is_own[errors.place[aside]]]


def _among_so_many(margins: Floats, count: Floats) -> Floats:
    """With those tails the kth largest of n errors grows as the fourth root of n / k, so a large table needs more.

    As in Benjamini and Hochberg's rule, a run is contradicted if a less surprising one is.
    """
    order = np.argsort(margins)
    growth = np.maximum(_RARE * count[order] / np.arange(len(order), 0, -1), 1) ** 0.25
    return np.asarray(np.maximum.accumulate(margins[order] / growth)[np.argsort(order)])


class _Errors:
    """The runs' precision matrix P, and P y, as runs are set aside. An exact run stands for its copies."""

    def __init__(self, process: Process) -> None:
        problem, repeats, self.process = process.problem, process.problem.repeats, process
        runs = np.flatnonzero(np.isin(repeats.point_of_run, process.rows))
        point = repeats.point_of_run[runs]
        is_noisy = (process.noise_of_means[point] > 0) & (repeats.sizes[point] > 1)
        is_used = is_noisy | (runs == repeats.first_run[point])
        self.runs, point, is_noisy = runs[is_used], point[is_used], is_noisy[is_used]
        self.place, self.response = np.searchsorted(process.rows, point), problem.runs.response[self.runs]
        data, latent = process.all_data, problem.transform_of_runs(process.draw, self.runs).latent
        self.y = (latent(problem.runs.y[self.runs]) - data.centre[point]) / data.scale[point]
        # A replicate has a `share` in its point's mean, and a precision `within` the point.
        own = problem.run_variances(process.draw, self.runs) / data.scale[point] ** 2
        self.within = np.divide(1, own, out=np.zeros(len(own)), where=is_noisy)
        self.share = np.where(is_noisy, process.noise_of_means[point] * self.within, 1)
        precision = 1 / process.leave_one_out()[1][self.place]
        self.diagonal = self.share**2 * precision + (1 - self.share) * self.within
        self.weights = self.share * process.weights[self.place] + self.within * (self.y - process.y[point])
        self.least = 1e-9 * self.diagonal  # below which a run alone determines something
        points = problem.runs.points[self.runs]
        cells = [problem.scaling.cells, problem.trend.cells, *(term.cells for term in problem.terms)]
        self._levels = [each.find(points) for each in cells]
        self._is_graded = (
            pd.Series(problem.runs.y[self.runs]).groupby(self.response).transform("nunique").to_numpy() > 2
        )
        self.is_in, self.aside = self.diagonal > 0, list[int]()
        self._columns, self._scores = list[Floats](), list[float]()  # of Cholesky's factor of P, for those aside

    def scores(self) -> Floats:
        """Each run's standardised error, given the others that are in."""
        is_known = self.is_in & (self.diagonal > self.least)
        return np.where(is_known, self.weights, 0) / np.sqrt(np.where(is_known, self.diagonal, 1))

    def set_aside(self, k: int | np.integer) -> None:
        column = self.share * self.share[k] * self.process.precision(self.place[k])[self.place]
        column += self.within[k] * ((np.arange(len(column)) == k) - self.share * (self.place == self.place[k]))
        column -= sum(earlier * earlier[k] for earlier in self._columns)
        self.is_in[k] = False
        if column[k] > self.least[k]:
            self._columns.append(column := column / np.sqrt(column[k]))
            self._scores.append(score := self.weights[k] / column[k])
            self.weights, self.diagonal = self.weights - score * column, self.diagonal - column**2
            self.aside.append(int(k))

    def of_those_aside(self) -> tuple[Floats, Floats]:
        """Their errors and variances, given those that are in."""
        inverse = np.linalg.inv(np.reshape([column[self.aside] for column in self._columns], 2 * [len(self.aside)]))
        return inverse @ np.array(self._scores), (inverse**2).sum(axis=1)

    def may_go(self) -> Flags:
        """Enough runs must stay, of the response and at each level. A response of two values has no scale."""
        enough = [np.bincount(codes, self.is_in)[codes] > _LEAST_AT_A_LEVEL for codes in self._levels]
        enough.append(np.bincount(self.response, self.is_in)[self.response] > LEAST_RUNS)
        return np.all([self._is_graded, *enough], axis=0)

    def scales(self, *, is_robust: bool) -> Floats:
        """Of the scores, by each run's response. Gross errors will have inflated the fit's own variances."""
        scores = np.abs(self.scores())
        if is_robust:
            return self._by_response(lambda own: np.quantile(scores[own], 0.75) / ndtri(0.875))
        return self._by_response(lambda own: np.sqrt(np.mean(scores[own] ** 2)))

    def spreads(self) -> Floats:
        return self._by_response(lambda own: self.y[own].std())

    def _by_response(self, statistic: Callable[[Flags], float]) -> Floats:
        values = np.ones(self.response.max() + 1)
        for k in np.unique(self.response[self.is_in]):
            values[k] = max(statistic(self.is_in & (self.response == k)), 1e-100)
        return values[self.response]
