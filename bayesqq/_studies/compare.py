"""Fits side by side."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._analysis.analysis import Analysis
from bayesqq._api.fit import Fit
from bayesqq._errors import EngineError, InputError, listed, quiet, warn_of_idle
from bayesqq._inference.inference import Check
from bayesqq._model.parameters import flat_parameters
from bayesqq._report import html
from bayesqq._studies.unseen import FOLDS, gaps, require_same_runs, shared_folds
from bayesqq._types import Seed
from bayesqq._validation.folds import distinct_settings, read_groups
from bayesqq._validation.scores import overall_scores, split_responses

_SHORT_CHAINS = {"chains": 2, "draws": 100, "warmup": 75}  # enough for predictions, if not for parameters
_MOST_REFITTED = 500  # distinct points
_CLEAR = 2.0  # standard errors


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` found.

    Attributes:
        scores: a row for each fit, best first. `elpd_behind` is its total log predictive density below the best
            fit's, and `elpd_se` is the standard error of that gap.
        parameters: a column for each fit: its estimates, or its posterior medians.
        positions: a column for each point fit: the share of the first posterior that lies below each estimate.
        notes: what the scores rest on, and which fits cannot be told apart.
    """

    scores: pd.DataFrame
    parameters: pd.DataFrame
    positions: pd.DataFrame
    notes: list[str]

    def __repr__(self) -> str:
        tables = [
            f"{title}\n{table.to_string(float_format='{:.4g}'.format, max_rows=40)}"
            for title, table in self._tables().items()
        ]
        return "\n\n".join([*tables, *self.notes])

    def _repr_html_(self) -> str:
        return html.card("Comparison", {}, [Check("note", note) for note in self.notes], self._tables())

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "Scores": self.scores,
            "Parameters": self.parameters,
            "Share of the posterior below each estimate": self.positions,
        }
        return {title: table for title, table in tables.items() if not table.empty}


def compare(
    fits: Mapping[str, Fit],
    test: Any = None,
    *,
    folds: int | None = None,
    groups: Any = None,
    level: float = 0.95,
    noise: bool = True,
    seed: Seed = 0,
) -> Comparison:
    """Rank fits, of one model or of several, by their log predictive density on runs that they never saw.

    Args:
        fits: the fits, by name.
        test: a table of new runs to score on.
        folds: the number of folds to refit to, as in `Fit.kfold`. With neither `test` nor `folds`, there are five,
            and a posterior is refitted by short chains. Above 500 distinct points that is too slow, and the
            scores are by leave-one-out.
        groups: rows that stay in one fold, as in `Fit.kfold`. Values are for the first fit's rows. With groups there
            are always refits.
        level: the probability of the intervals, for `coverage` and `width`.
        noise: False if `test` holds the true function, rather than noisy observations.
        seed: of the folds and the refits.

    Returns:
        The `scores`, best first, the `parameters` side by side, and `notes` on which fits cannot be told apart.

    Examples:
        >>> import bayesqq as qq
        >>> example = qq.examples.zhou_cosines(seed=1)
        >>> fits = {form: example.model(correlation=form).map(seed=1) for form in ["EC", "UC"]}
        >>> qq.compare(fits, example.test).scores.index[0]
        'UC'
    """
    if not isinstance(fits, Mapping) or not fits:
        raise InputError("compare takes a dict of named fits, such as {'mle': mle, 'posterior': posterior}.")
    inner = {name: Analysis.of(fit) for name, fit in fits.items()}
    level, rng = checks.probability("level", level), checks.generator(seed)
    if test is not None and (folds is not None or groups is not None):
        raise InputError("compare scores on `test` or on `folds` and their `groups`, not on both. Leave one out.")
    if test is not None:
        pointwise = {name: analysis.scored(test, level, noise) for name, analysis in inner.items()}
        basis = "Scores are on the test table."
    else:
        if not checks.flag("noise", noise):
            warn_of_idle(["noise=False"], "without `test`, since the fits' own runs have their noise")
        require_same_runs({name: analysis.problem.runs.whole.y for name, analysis in inner.items()})
        if folds is None and groups is None:
            pointwise, basis = _by_default(fits, level, rng)
        else:
            first = next(iter(inner.values())).problem.runs
            count = max(min(FOLDS, int(read_groups(first, groups).max()) + 1), 2) if folds is None else folds
            pointwise = _by_folds(fits, checks.whole("folds", count, least=2), level, rng, {}, groups)
            basis = f"Scores are on {count} folds{' of whole groups' * (groups is not None)}."
        pointwise, basis = _without_discounted(inner, pointwise, basis)
    are_curves = any(analysis.problem.runs.curves for analysis in inner.values())
    behind = gaps({name: _by_curve(table) for name, table in pointwise.items()} if are_curves else pointwise)
    rows = {
        name: {
            "method": fit.method,
            "converged": fit.converged,
            "log_likelihood": np.nan if fit.log_likelihood is None else fit.log_likelihood,
            **(_curve_scores if are_curves else _flat_scores)(pointwise[name]),
            **behind.loc[[name]].iloc[0],
        }
        for name, fit in fits.items()
    }
    scores = pd.DataFrame.from_dict(rows, orient="index").sort_values("elpd_behind", kind="stable")
    scores.insert(0, "rank", range(1, len(scores) + 1))

    draws = {name: flat_parameters(analysis.parameters) for name, analysis in inner.items()}
    parameters = pd.concat({name: values.median() for name, values in draws.items()}, axis=1).rename_axis("parameter")
    points = [name for name, analysis in inner.items() if analysis.inference.is_point]
    posterior = next((values for name, values in draws.items() if name not in points), pd.DataFrame())
    below = {
        name: {key: (posterior[key] < draws[name][key][0]).mean() for key in posterior if key in draws[name]}
        for name in points
    }
    return Comparison(scores, parameters, pd.DataFrame(below).rename_axis("parameter"), [basis, *_verdicts(scores)])


def _by_folds(
    fits: Mapping[str, Fit],
    count: int,
    level: float,
    rng: np.random.Generator,
    for_chains: Mapping[str, int],
    groups: Any = None,
) -> dict[str, pd.DataFrame]:
    seed = int(rng.integers(2**31))
    folds = shared_folds({name: fit._problem.runs for name, fit in fits.items()}, count, checks.generator(seed), groups)
    return {
        name: fit._cross_validated(folds[name], level, seed, None, **(for_chains if fit.method == "nuts" else {}))
        for name, fit in fits.items()
    }


def _by_default(fits: Mapping[str, Fit], level: float, rng: np.random.Generator) -> tuple[dict[str, pd.DataFrame], str]:
    """By refits where they can be had, and what the scores rest on."""
    problems = [fit._problem for fit in fits.values()]
    count = min(FOLDS, *(distinct_settings(problem.runs) for problem in problems))
    obstacle = "there are too many runs to refit quickly"
    if max(len(problem.y) // len(problem.schema.responses) for problem in problems) <= _MOST_REFITTED:
        try:
            with quiet():  # short chains do not converge
                pointwise = _by_folds(fits, count, level, rng, _SHORT_CHAINS)
            return pointwise, f"Scores are on {count} folds, each predicted by a refit that never saw it."
        except (InputError, EngineError) as error:
            obstacle = f"a refit failed ({str(error).rpartition('fitted: ')[2]})"
    basis = (
        f"Scores are on leave-one-out predictions, since {obstacle}. Parameters that have seen every run flatter a "
        "point fit or a quick posterior, the more so the more it has. Pass `test` or `folds` before you prefer it."
    )
    return {name: fit._analysis.each_left_out(level) for name, fit in fits.items()}, basis


def _without_discounted(
    fits: Mapping[str, Analysis], pointwise: dict[str, pd.DataFrame], basis: str
) -> tuple[dict[str, pd.DataFrame], str]:
    """No fit is scored on a run that one of them discounts. Runs are matched by their settings and responses."""
    tables = {name: analysis.problem.runs for name, analysis in fits.items()}
    if not any(runs.discounted for runs in tables.values()):
        return pointwise, basis
    shared = sorted(set.intersection(*(set(runs.schema.names) & set(runs.table) for runs in tables.values())))
    keys, discounted = {}, set[Any]()
    for name, runs in tables.items():
        whole = runs.whole
        keys[name] = pd.Series(zip(whole.y, *(whole.table[x].to_numpy()[whole.row] for x in shared), strict=True))
        discounted |= set(keys[name][np.isin(whole.cell, runs.discounted)])
    kept = {name: table[~keys[name].isin(discounted).to_numpy()] for name, table in pointwise.items()}
    return kept, basis + " They leave out the runs that a robust fit discounts."


def _verdicts(scores: pd.DataFrame) -> list[str]:
    best, others = scores.index[0], scores.iloc[1:]
    is_behind = others["elpd_behind"] > _CLEAR * others["elpd_se"]
    sentences = {
        f"{best!r} predicts better than {listed(map(repr, others.index[is_behind]))}, by more than two standard "
        "errors.": is_behind.any(),
        f"{listed(map(repr, others.index[~is_behind]))} cannot be told apart from {best!r}: the gap is within two "
        "standard errors.": not is_behind.all(),
    }
    return [sentence for sentence, applies in sentences.items() if applies]


def _flat_scores(pointwise: pd.DataFrame) -> dict[str, float]:
    if "response" not in pointwise:
        return {**overall_scores(pointwise), "width": (pointwise["upper"] - pointwise["lower"]).mean()}
    by_response = {name: _flat_scores(rows) for name, rows in split_responses(pointwise).items()}
    return {f"{score}[{name}]": value for name, scores in by_response.items() for score, value in scores.items()}


def _curve_scores(pointwise: pd.DataFrame) -> dict[str, float]:
    """Their means along the curve, and for the RMSE that of its square."""
    scores = overall_scores(pointwise).unstack(0, sort=False)
    own = {"rmse": np.sqrt(np.mean(scores["rmse"] ** 2)), "width": (pointwise["upper"] - pointwise["lower"]).mean()}
    return {**scores.mean(), **own}


def _by_curve(pointwise: pd.DataFrame) -> pd.DataFrame:
    """A curve's positions are far from independent, so it counts as one run, with their mean log density."""
    if "response" not in pointwise:
        raise InputError("A curve's fit cannot be ranked beside that of one column. Compare their score() there.")
    curve = pointwise.groupby(pointwise["response"].to_numpy()).cumcount().to_numpy()
    return pointwise.groupby(curve).agg({"observed": "max", "nlpd": "mean"})
