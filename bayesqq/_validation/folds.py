"""K-fold validation: the table is split, and each part is predicted by a fit to the rest."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._errors import ConvergenceWarning, InputError, quiet, warn
from bayesqq._parallel import Progress, run_each
from bayesqq._table import Runs, row_name
from bayesqq._types import Ints
from bayesqq._validation.scores import run_table

Refit = Callable[[pd.DataFrame, int], Any]  # from rows and a seed, the `Analysis` of a fit to them


def cross_validate(
    runs: Runs, refit: Refit, fold: Ints, level: float, rng: np.random.Generator, progress: Progress
) -> pd.DataFrame:
    """`pointwise_scores` of each run, even one that is discounted, which no refit sees. `fold` is each row's."""
    table, runs = predicted_folds(runs, refit, fold, level, rng, progress), runs.whole
    table = table.reindex(range(len(runs.y))).assign(observed=runs.y)
    if (lost := table["mean"].isna().to_numpy()).any():
        warn(f"No prediction for {runs.rows_of(lost)}: no other fold has those levels.")
    return run_table(runs, table)


def predicted_folds(
    runs: Runs, refit: Refit, fold: Ints, level: float, rng: np.random.Generator, progress: Progress
) -> pd.DataFrame:
    """The scores of those runs that can be predicted, under their numbers."""
    count, known, runs = fold.max() + 1, runs.blanked(), runs.whole
    calls = [(runs, known[fold != k], fold == k, refit, int(rng.integers(2**31)), level) for k in range(count)]
    tables, converged = zip(*run_each(_predict_fold, calls, progress), strict=True)
    if not all(converged):
        warn(f"The fit did not converge in {converged.count(False)} of {count} folds.", ConvergenceWarning)
    parts = [part for table in tables for part in table]
    if not parts:
        raise InputError(
            "No run could be predicted without its fold: each has levels of its own. Use loo(). If the folds are "
            "groups that the model has as a factor, name that column in `ignore`."
        )
    return pd.concat(parts)


def distinct_settings(runs: Runs) -> int:
    return len(runs.table[runs.schema.names].drop_duplicates())


def read_groups(runs: Runs, groups: Any) -> Ints:
    """A code for each row's group. `groups` names columns, or has a value for each row."""
    table, names = runs.table, checks.names(groups)
    columns: dict[str, Any] = {
        **{name: pd.Series(codes).where(codes >= 0) for name, codes in runs.unused.items()},
        **table,
    }
    if isinstance(groups, pd.Series) and groups.index.is_unique and table.index.isin(groups.index).all():
        labels = [groups.loc[table.index]]
    elif np.ndim(groups) and len(groups) == len(table):
        labels = [column for _, column in pd.DataFrame(groups).items()]
    elif names and all(isinstance(name, str) for name in names) and len(names) <= len(columns):
        also = "a value for each row. A column in which no two rows are alike makes no groups"
        labels = [columns[checks.choice("groups", name, columns, also)] for name in names]
    else:
        raise InputError(
            f"groups has {len(names):,} values, and the fit has {len(table):,} rows. Give a column's name, a value for "
            "each of those rows, or a Series with the table's index, if no two rows share a label."
        )
    codes = np.column_stack([pd.factorize(label)[0] for label in labels])
    if (gaps := (codes < 0).any(axis=1)).any():
        raise InputError(f"groups has no value for {row_name(table, gaps.argmax())}. Give that row a group.")
    return np.asarray(np.unique(codes, axis=0, return_inverse=True)[1].ravel())


def deal(runs: Runs, count: int, rng: np.random.Generator, group: Ints | None = None) -> Ints:
    """Each row's fold. A group's rows stay together, or else those with the same inputs.

    They join the fold with least of their levels.
    """
    schema = runs.schema
    codes = [runs.table[factor.name].cat.codes.clip(0) for factor in schema.own_factors]
    keys = np.column_stack([*codes, *(runs.table[column.name].fillna(0) for column in schema.inputs)])
    _, first, setting = np.unique(keys if group is None else group, axis=0, return_index=True, return_inverse=True)
    if count > len(settings := keys[first]):
        what = "distinct points. Use fewer, or loo()" if group is None else "groups. Use fewer"
        raise InputError(f"folds={count} is more than the {len(settings)} {what}.")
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
    runs: Runs, rows: pd.DataFrame, is_held_out: np.ndarray, refit: Refit, seed: int, level: float
) -> tuple[list[pd.DataFrame], bool]:
    try:
        analysis = refit(rows, seed)
    except InputError as error:
        raise InputError(f"Use more folds, or loo(). The runs outside one fold cannot be fitted: {error}") from None
    if not len(held_out := np.flatnonzero(is_held_out[runs.row])):  # they all failed
        return [], True
    test = runs.as_test(held_out)
    try:
        return [analysis.scored(test, level, True)], analysis.inference.converged
    except InputError:  # some level has all its runs in this fold
        parts = []
        for _, alike in test.groupby([factor.name for factor in runs.schema.factors], observed=True, dropna=False):
            with suppress(InputError):
                parts.append(analysis.scored(alike, level, True))
        return parts, analysis.inference.converged
