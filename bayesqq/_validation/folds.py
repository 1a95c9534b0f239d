"""K-fold validation: the table is split, and each part is predicted by a fit to the rest."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayesqq._errors import ConvergenceWarning, InputError, listed, quiet, warn
from bayesqq._parallel import Progress, run_each
from bayesqq._table import Runs, row_name
from bayesqq._types import Ints
from bayesqq._validation.scores import run_table

Refit = Callable[[pd.DataFrame, int], Any]  # from rows and a seed, the `Analysis` of a fit to them


def cross_validate(
    runs: Runs, refit: Refit, fold: Ints, level: float, rng: np.random.Generator, progress: Progress
) -> pd.DataFrame:
    """`pointwise_scores` of each run. `fold` is each row's."""
    count = fold.max() + 1
    calls = [(runs, fold == k, refit, int(rng.integers(2**31)), level) for k in range(count)]
    tables, converged = zip(*run_each(_predict_fold, calls, progress), strict=True)
    if not all(converged):
        warn(f"The fit did not converge in {converged.count(False)} of {count} folds.", ConvergenceWarning)
    parts = [part for table in tables for part in table]
    if not parts:
        raise InputError("No run could be predicted without its fold: each has levels of its own. Use loo().")
    table = pd.concat(parts).reindex(range(len(runs.y))).assign(observed=runs.y)
    if (lost := table["mean"].isna().to_numpy()).any():
        rows = listed(row_name(runs.table, row) for row in np.unique(runs.row[lost]))
        warn(f"No prediction for {rows}: no other fold has those levels.")
    return run_table(runs, table)


def distinct_settings(runs: Runs) -> int:
    return len(runs.table[runs.schema.names].drop_duplicates())


def deal(runs: Runs, count: int, rng: np.random.Generator) -> Ints:
    """Each row's fold. Rows with the same inputs stay together, and join the fold with least of their levels."""
    schema = runs.schema
    codes = [runs.table[factor.name].cat.codes for factor in schema.own_factors]
    keys = np.column_stack([*codes, *(runs.table[column.name] for column in schema.inputs)])
    settings, setting = np.unique(keys, axis=0, return_inverse=True)
    if count > len(settings):
        raise InputError(f"folds={count} is more than the {len(settings)} distinct points. Use fewer, or loo().")
    levels = settings[:, : len(codes)].astype(int)
    combination = np.unique(levels, axis=0, return_inverse=True)[1].ravel()
    labels = np.column_stack([np.zeros_like(combination), combination, levels])
    sizes = labels.max(axis=0) + 1
    groups = labels + np.cumsum(sizes) - sizes  # each setting is in the whole table, a combination and some levels
    members, shares = np.bincount(groups.ravel()), np.zeros((sizes.sum(), count))
    fold = np.empty(len(settings), dtype=int)
    for k in rng.permutation(len(settings)):
        fold[k] = shares[groups[k]].sum(axis=0).argmin()
        shares[groups[k], fold[k]] += 1 / members[groups[k]]
    return fold[setting.ravel()]


@quiet()
def _predict_fold(
    runs: Runs, is_held_out: np.ndarray, refit: Refit, seed: int, level: float
) -> tuple[list[pd.DataFrame], bool]:
    try:
        analysis = refit(runs.table[~is_held_out], seed)
    except InputError as error:
        raise InputError(f"Use more folds, or loo(). The runs outside one fold cannot be fitted: {error}") from None
    held_out = np.flatnonzero(is_held_out[runs.row])
    test = runs.table.iloc[runs.row[held_out]].set_axis(held_out)
    if len(runs.schema.responses) > 1:
        test = test.assign(response=np.array(runs.schema.responses)[runs.points.z[held_out, -1]])
    test.attrs = {}
    try:
        return [analysis.scored(test, level, True)], analysis.inference.converged
    except InputError:  # some level has all its runs in this fold
        parts = []
        for _, rows in test.groupby([factor.name for factor in runs.schema.factors], observed=True):
            with suppress(InputError):
                parts.append(analysis.scored(rows, level, True))
        return parts, analysis.inference.converged
