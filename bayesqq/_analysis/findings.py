"""What a fit learned, in plain words."""

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fcluster, linkage

from bayesqq._decisions.sobol import shown_interactions
from bayesqq._decisions.space import Space, unrun_levels
from bayesqq._errors import listed
from bayesqq._model.draws import Draws
from bayesqq._model.nearness import evenly
from bayesqq._model.problem import Problem
from bayesqq._predict import Emulator
from bayesqq._types import Floats, Ints

_TELLING = 0.01  # of the variance, for a column to matter
_INTERACTING, _MOST_INTERACTING = 0.04, 5
_ALIKE, _SURE = 0.25, 0.9  # a share of the average difference between levels, and the chance of being within it
_MOST_GROUPS, _DRAWS = 4, 100


def transform_in_words(problem: Problem, draws: Draws) -> str:
    texts = problem.transform.names()
    for cells, part in problem.transform.parts():
        for cell in cells:
            texts[cell] = part.in_words(float(np.median(draws["transform"][:, cell])))
    return listed(
        f"{label}: {text}" if label else text for label, text in zip(problem.trend.cells.labels, texts, strict=True)
    )


def influence_of(indices: pd.DataFrame, tied: list[str]) -> pd.Series:
    return indices["total"].mask(indices.index.isin(tied), indices["first_order"])


def what_matters(indices: pd.DataFrame, tied: list[str]) -> str:
    """From Sobol indices. A column that rules have `tied` to others has no total of its own."""
    total = influence_of(indices, tied).sort_values(ascending=False)
    shares = listed(f"{name} {share:.0%}" for name, share in total[total >= _TELLING].items())
    idle = listed(total.index[total < _TELLING])
    of = " of the variance" + ", with interactions" * (len(total) > 1)
    if tied:
        of = f" of the variance; as rules tie {listed(tied)}, theirs are the shares that each explains alone"
    return "; ".join(filter(None, [shares and shares + of, idle and f"little or none: {idle}"]))


def what_interacts(emulator: Emulator, space: Space, indices: pd.DataFrame) -> str:
    """The pairs, strongest first, among the columns that have most beyond their main effects."""
    if len(indices := indices.drop(space.tied)) < 2:
        return "not judged among columns that rules tie together"
    beyond = (indices["total"] - indices["first_order"]).sort_values(ascending=False)
    if beyond.iloc[0] < _INTERACTING:
        return "little or none" + (
            " among the columns that no rule ties" if space.tied else ": the effects nearly add up"
        )
    leading = beyond.index[: np.clip((beyond >= _INTERACTING / 2).sum(), 2, _MOST_INTERACTING)]
    names = [name for name in indices.index if name in leading]  # a pair reads the same whichever leads
    shares = shown_interactions(emulator, space, names, np.random.default_rng(0)).sort_values(ascending=False)
    pairs = listed((f"{first} with {second}" for first, second in shares.index[shares >= _INTERACTING / 2]), 5)
    return pairs or "the runs show no pair that clearly interacts"


def about_levels(problem: Problem, draws: Draws) -> str:
    """Which levels behave alike, if the draws show how sure that is, and which have no runs."""
    texts = []
    for j, factor in enumerate(problem.schema.own_factors):
        term, matrices = problem.terms[j], evenly(draws.correlation(j), _DRAWS)
        run = np.unique(term.rows(problem.points))
        groups = _alike(matrices[:, run][:, :, run]) if len(draws) > 1 and len(run) > 2 else []
        names = [f"({listed(term.cells.labels[k] for k in run[group])})" for group in groups]
        if names:
            texts.append(f"these levels of {factor.name} behave alike: {listed(names, _MOST_GROUPS)}")
        if len(unrun := unrun_levels(problem, j)):
            texts.append(f"{factor.name} has no runs at {listed(factor.levels[k] for k in unrun)}")
    return "; ".join(texts)


def _alike(matrices: Floats) -> list[Ints]:
    """Groups in which every two levels surely differ by far less than most do, largest first."""
    differences = 1 - matrices[:, *np.triu_indices(matrices.shape[1], 1)] + 1e-12
    shares = np.quantile(differences / differences.mean(axis=1, keepdims=True), _SURE, axis=0)
    group = fcluster(linkage(shares, "complete"), _ALIKE, "distance")
    groups = [np.flatnonzero(group == k) for k in dict.fromkeys(group)]
    return sorted((each for each in groups if len(each) > 1), key=len, reverse=True)
