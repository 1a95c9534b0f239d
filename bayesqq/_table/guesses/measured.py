"""Telling a column that was measured from one that was set.

An experimenter sets the inputs independently of each other, at a few values or evenly over a range. A second response
takes many values, and follows from the inputs.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from bayesqq._table.guesses.bookkeeping import plain_name
from bayesqq._types import Floats

_RESPONSE_NAME = re.compile(
    r"yield|yld|conversion|selectivity|turnover|to[nf]|(val|test|train)?(loss|accuracy|rmse|mse)|ausbeute|rendement"
    r"|rendimiento|(response|output|outcome|result|obj(ective)?)(fn)?\d*"
)
_OF_THE_RESPONSE = r"(sd|std|stdev|sem?|err(or)?|var(iance)?|mean|pred(icted)?|log)"
_FEWEST_VALUES = 8
_MOST_ROWS, _MOST_CANDIDATES = 400, 60
_EXPLAINED, _CHANCE = 0.6, 1e-4  # the share of a column's variance that the others must explain, and its p-value


def measured_columns(runs: pd.DataFrame, responses: list[str], candidates: list[str]) -> dict[str, str]:
    """Those `candidates` that look like responses, each with the reason. `runs` has its columns in the user's order."""
    stepped = [name for name in candidates if _is_stepped(runs[name])]
    # Numbered names mark responses only where they set some columns apart: V1, V2 and V3 just number the columns.
    numbers_all = len(set(map(_stem, runs.select_dtypes("number").columns))) == 1
    runs = runs.dropna(subset=responses[:1])
    runs = runs.iloc[np.random.default_rng(0).permutation(len(runs))[:_MOST_ROWS]]
    counts = runs[candidates].nunique()
    found = {
        name: "it is named like one"
        for name in candidates
        if counts[name] >= max(_FEWEST_VALUES / 2, min(len(runs) / 4, 12))
        and _is_named_like(name, responses, numbers_all)
    }
    varied = [name for name in candidates if counts[name] >= max(_FEWEST_VALUES, min(len(runs) / 2, 40))]
    if not 0 < len(varied) <= _MOST_CANDIDATES:
        return found
    likeness = {name: abs(float(np.mean(_ranks(runs[name]) * _ranks(runs[responses[0]])))) for name in varied}
    for name in _twins(runs, responses, {name: likeness[name] for name in varied if name not in stepped}):
        found[name] = f"it rises and falls with {responses[0]!r}"
    dependent = list(_dependent(runs.drop(columns=[*responses, *found]), [k for k in varied if k not in found]))
    # Where dependent columns lie scattered among the others, the inputs themselves were not set freely.
    places = np.flatnonzero(runs.columns.isin([*responses, *found, *dependent]))
    if np.ptp(places) < len(places) or (len(dependent) == 1 and likeness[dependent[0]] > 0.7):
        found |= dict.fromkeys(dependent, "it follows from the other inputs")
    return found


def _stem(name: str) -> str:
    return re.sub(r"\d+$", "", plain_name(name))


def _is_named_like(name: str, responses: list[str], numbers_all: bool) -> bool:
    name = plain_name(re.sub(r"\s*[(\[].*[)\]]$", "", name))  # without its unit
    for response in map(plain_name, responses):
        sibling, stem = re.escape(response), _stem(response)
        if stem == "y" or not (numbers_all or stem == "x"):  # by custom, y is a response and x an input
            sibling = re.sub(r"\d+$", r"\\d+", sibling)
        if re.fullmatch(f"{sibling}{_OF_THE_RESPONSE}?|{_OF_THE_RESPONSE}{sibling}", name) and len(name) > 1:
            return True
    return bool(_RESPONSE_NAME.fullmatch(name))


def _twins(runs: pd.DataFrame, responses: list[str], likeness: dict[str, float]) -> list[str]:
    """Columns in nearly the response's order that stand apart: last and after it, or alone in their uneven spread."""
    twins = [name for name in likeness if likeness[name] > 0.85]
    inputs = runs.select_dtypes("number").columns.difference([*responses, *twins])
    uneven = [name for name in likeness if not _is_even(runs[name].to_numpy(dtype=float))]
    are_last = set(runs.columns[-len(responses + twins) :]) == {*responses, *twins} and runs.columns[-1] in twins
    return twins if len(inputs) and (are_last or twins == uneven) else []


def _is_stepped(column: pd.Series) -> bool:
    """Whether its values are equally frequent, and in equal steps or ratios but for rounding. No measurement is."""
    values, counts = np.unique(column.to_numpy(dtype=float), return_counts=True)
    return bool(len(values) >= _FEWEST_VALUES and np.ptp(counts) == 0 and _unevenness(values) < 0.2 / len(values))


def _unevenness(values: Floats) -> float:
    """The largest distance from equal steps, as a share of the range, on their own scale or the logarithm's."""
    scales = [np.sort(values), *([np.log(np.sort(values))] if values.min() > 0 else [])]
    return float(min(np.abs((x - x[0]) / np.ptp(x) - np.linspace(0, 1, len(x))).max() for x in scales))


def _is_even(values: Floats) -> bool:
    """By the Kolmogorov-Smirnov test."""
    return bool(special.kolmogorov(_unevenness(values) * np.sqrt(len(values))) > 0.01)


def _dependent(inputs: pd.DataFrame, varied: list[str]) -> Iterator[str]:
    """The column that the others explain best, then the best of the rest, while any is explained."""
    terms = {name: _terms(column) for name, column in inputs.items()}
    if not varied or sum(block.shape[1] for block in terms.values()) > 2 * len(inputs):
        return
    varied = [name for name in varied if not _is_part_of_a_mixture(inputs, name)]
    while varied and len(terms) > 1:
        shares = {name: _explained(terms[name][:, 0], [terms[k] for k in terms if k != name]) for name in varied}
        best = max(reversed(varied), key=lambda name: round(shares[name], 2))  # responses tend to come last
        if shares[best] < _EXPLAINED:
            return
        yield best
        varied.remove(best)
        del terms[best]


def _terms(column: pd.Series) -> Floats:
    """Indicators of levels, or a quadratic in the ranks."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return pd.get_dummies(column.cat.remove_unused_categories(), drop_first=True).to_numpy(dtype=float)
    return _ranks(column)[:, None] ** np.arange(1, 3 if column.nunique() > 2 else 2)


def _explained(target: Floats, terms: list[Floats]) -> float:
    """The adjusted R² of a regression, or zero if chance could give it."""
    matrix = np.column_stack([np.ones(len(target)), *terms])
    gram = matrix.T @ matrix
    coefficients = np.linalg.solve(gram + 1e-8 * np.eye(len(gram)), matrix.T @ target)
    left, free = np.mean((target - matrix @ coefficients) ** 2), len(target) - len(gram)
    if free < 3 or not special.betainc(free / 2, (len(gram) - 1) / 2, min(left, 1)) < _CHANCE:
        return 0.0
    return float(1 - left * (len(target) - 1) / free)


def _is_part_of_a_mixture(inputs: pd.DataFrame, name: str) -> bool:
    """Whether it and some neighbouring columns have a constant sum."""
    numbers = inputs.select_dtypes("number")
    at, sums = list(numbers).index(name), np.cumsum(np.column_stack([np.zeros(len(inputs)), numbers]), axis=1)
    spreads = (sums[:, at + 1 :, None][:, :8] - sums[:, None, : at + 1][..., -8:]).std(axis=0)
    return bool(spreads.min() < 0.05 * numbers[name].std())


def _ranks(column: pd.Series) -> Floats:
    """With mean 0 and variance 1."""
    ranks = column.rank().to_numpy(dtype=float)
    return (ranks - ranks.mean()) / (ranks.std() or 1)
