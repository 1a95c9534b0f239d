"""Fits side by side."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._analysis.fitted import Fitted
from bayesqq._analysis.parameters import flat_parameters
from bayesqq._analysis.predictions import overall_scores, split_responses
from bayesqq._errors import InputError
from bayesqq._fit import Fit
from bayesqq._inference.result import Check
from bayesqq._report import html
from bayesqq._types import Seed


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` found.

    Attributes:
        scores: a row for each fit, best first. `elpd_behind` is its total log predictive density below the best
            fit's, and `elpd_se` is the standard error of that gap.
        parameters: a column for each fit: its estimates, or its posterior medians.
        positions: a column for each point fit: the share of the first posterior that lies below each estimate.
        notes: what to bear in mind.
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
    level: float = 0.95,
    noise: bool = True,
    seed: Seed = 0,
) -> Comparison:
    """Named fits, of one model or of several, ranked by their log predictive density.

    They are scored on `test`; or by refitting to `folds` folds, as in `Fit.kfold`; or else by leave-one-out.
    `level` and `noise` are as in `Fit.score`.
    """
    if not isinstance(fits, Mapping) or not fits:
        raise InputError("compare takes a dict of named fits, such as {'mle': mle, 'posterior': posterior}.")
    inner = {name: Fitted.of(fit) for name, fit in fits.items()}
    if folds is None:
        pointwise = {name: fitted.scored(test, level, noise) for name, fitted in inner.items()}
    elif test is None:
        shared_seed = int(checks.generator(seed).integers(2**31))
        pointwise = {name: fit._cross_validated(folds, level, shared_seed, None) for name, fit in fits.items()}
    else:
        raise InputError("compare scores on `test` or on `folds`, not on both. Leave one out.")
    losses = _aligned_losses(pointwise)
    behind = losses.sub(losses[losses.sum().idxmin()], axis=0)
    rows = {
        name: {
            "method": fit.method,
            "converged": fit.converged,
            "log_likelihood": np.nan if fit.log_likelihood is None else fit.log_likelihood,
            **_flat_scores(pointwise[name]),
            "elpd_behind": behind[name].sum(),
            "elpd_se": np.sqrt(len(behind) * behind[name].var(ddof=0)),
        }
        for name, fit in fits.items()
    }
    scores = pd.DataFrame.from_dict(rows, orient="index").sort_values("elpd_behind", kind="stable")
    scores.insert(0, "rank", range(1, len(scores) + 1))

    draws = {name: flat_parameters(fitted.parameters) for name, fitted in inner.items()}
    parameters = pd.concat({name: values.median() for name, values in draws.items()}, axis=1).rename_axis("parameter")
    points = [name for name, fitted in inner.items() if fitted.result.is_point]
    posterior = next((values for name, values in draws.items() if name not in points), pd.DataFrame())
    below = {
        name: {key: (posterior[key] < draws[name][key][0]).mean() for key in posterior if key in draws[name]}
        for name in points
    }
    basis = f"{folds} folds" if folds else "leave-one-out predictions" if test is None else "the test table"
    notes = [f"Scores are on {basis}."]
    if test is None and not folds and points:
        notes.append(
            "A point fit's parameters have seen every run, which flatters its leave-one-out scores, the more so "
            "the more parameters it has. Pass `test` or `folds` before you prefer it."
        )
    return Comparison(scores, parameters, pd.DataFrame(below).rename_axis("parameter"), notes)


def _aligned_losses(pointwise: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Each run's `nlpd` under each fit. Runs are matched by their responses, since rows may be in any order."""
    ordered = {
        name: table.sort_values("observed", kind="stable").reset_index(drop=True) for name, table in pointwise.items()
    }
    first, *others = ordered
    for name in others:
        if not ordered[name]["observed"].equals(ordered[first]["observed"]):
            raise InputError(
                f"{first!r} and {name!r} are scored on different runs or responses, so they cannot be ranked. "
                "Give fits of one response, and a `test` table if their runs differ."
            )
    return pd.DataFrame({name: table["nlpd"] for name, table in ordered.items()}).dropna()


def _flat_scores(pointwise: pd.DataFrame) -> dict[str, float]:
    if "response" not in pointwise:
        return {**overall_scores(pointwise), "width": (pointwise["upper"] - pointwise["lower"]).mean()}
    by_response = {name: _flat_scores(rows) for name, rows in split_responses(pointwise).items()}
    return {f"{score}[{name}]": value for name, scores in by_response.items() for score, value in scores.items()}
