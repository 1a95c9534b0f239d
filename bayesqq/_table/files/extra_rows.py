"""Rows that are no runs: notes, and summaries such as totals and averages.

A word such as "Total" never decides alone, since it may be a level. A summary shows itself by its arithmetic, in any
language, and by cells that no run would have.
"""

import re
from collections.abc import Collection, Iterator
from functools import partial
from itertools import islice, takewhile

import numpy as np
import pandas as pd

from bayesqq._table.files.column import Column, Statistic
from bayesqq._table.files.spelling import folded
from bayesqq._types import Flags

NOTE, SUMMARY = "a note, or units", "a total or other summary"
DOUBT = "looks like a total or an average, but was kept as a run. If it is none, delete it."

_SUMMARY_WORD = re.compile(
    r"\b((sub|sous-)?tota(l[es]?|al|lt|ux)|sum(me?|ma|a)?|som(me?|ma|a)?|gesamt\w*|(zwischen)summe|ergebnis|razem"
    r"|celkem|toplam|yhteensä|overall|averages?|avg|means?|mittel(wert)?|durchschnitt|moyenne|promedio|m[eé]di[ao]"
    r"|gemiddelde?|medel\w*|średnia|m[eé]dian[ae]?|min(imum)?|max(imum)?|s\.?d|std?\.? ?(dev\w*)?|standard (dev|err)\w*"
    r"|variance|count|итого|всего|сумма|среднее)\b|[合总總小][计計]|平均|합계|평균|[σ∑]$"
)
_STATISTICS: list[Statistic] = [np.sum, np.mean]
_NAMED_STATISTICS: list[Statistic] = [  # a run can equal these by chance, so they need a label
    *_STATISTICS,
    *(np.median, np.min, np.max, np.ptp, len, np.std),
    partial(np.std, ddof=1),
    partial(np.var, ddof=1),
    lambda values: values.std(ddof=1) / np.sqrt(len(values)),
]
_FURTHER_STATISTICS: list[Statistic] = [  # these need another summary beside them
    *_NAMED_STATISTICS,
    *(partial(np.quantile, q=q) for q in (0.25, 0.75)),
    lambda values: values.std(ddof=1) / values.mean(),
    lambda values: 100 * values.std(ddof=1) / values.mean(),
]
_EDGE_ROWS = 12  # searched at the foot of a table, whatever their labels
_MOST_ROWS = 200  # of remarks, or of subtotals
_FEWEST_RUNS = 4
_SURE, _DOUBTFUL = 3, 2  # signs of a summary


def extra_rows(table: pd.DataFrame, levels: Collection[str]) -> dict[int, str]:
    """By position, each row that is a NOTE or a SUMMARY, or that is in DOUBT. Known `levels` are no sign of either."""
    if len(table) <= _FEWEST_RUNS or table.shape[1] < 2:
        return {}
    known = set(map(folded, levels))
    columns = [Column(cells, known) for _, cells in table.items()]
    if not any(column.is_numeric for column in columns):
        return {}
    found = dict.fromkeys(_notes(columns), NOTE)
    found |= _labelled_summaries(columns, found)
    found = _summaries_at_the_ends(columns, found) | found
    return found | _rest_of_the_foot(columns, found)


def _notes(columns: list[Column]) -> Iterator[int]:
    """Rows of new words at the head or the foot, and lone remarks anywhere."""
    filled = np.sum([column.filled for column in columns], axis=0)

    def is_note(row: int) -> bool:
        used = [column for column in columns if column.filled[row]]
        worded = [column for column in used if column.has_words(row)]
        if not worded or worded[0] is not used[0] or any(column.same_as(row).sum() > 2 for column in worded):
            return False
        numbers, words = sum(column.has_number(row) for column in used), sum(column.is_numeric for column in worded)
        is_prose = " " in str(used[0].cell(row)) or len(columns) - len(used) > 1
        return words > numbers or (is_prose and not numbers)

    rows = range(len(filled))
    yield from takewhile(is_note, rows[:_EDGE_ROWS])
    yield from takewhile(is_note, rows[::-1][: _EDGE_ROWS * 5])
    yield from filter(is_note, np.flatnonzero(filled == 1)[:_MOST_ROWS].tolist())


def _labelled_summaries(columns: list[Column], notes: Collection[int]) -> dict[int, str]:
    """A label is a level, unless every row that bears it is a summary."""
    n = len(columns[0].filled)
    labels = [
        rows for column in columns for rows in islice(column.labels(_SUMMARY_WORD), _MOST_ROWS) if 3 * rows.sum() <= n
    ]
    runs = ~np.any([_mask(n, notes), *labels], axis=0)
    foot = min((rows.argmax() for rows in labels if rows.argmax() >= n - _EDGE_ROWS), default=n)
    for row in range(foot, n):  # summaries whose labels are not known
        runs[row] &= not any(column.is_odd(row, runs & (np.arange(n) < foot)) for column in columns)
    if runs.sum() < _FEWEST_RUNS:
        return {}
    above = runs & (np.arange(n) < _start_of_the_foot(columns, runs))

    def is_summary(row: int) -> bool:
        block = _mask(n, list(takewhile(runs.__getitem__, range(row - 1, -1, -1))))  # for a subtotal
        least = 1 if sum(column.has_number(row) for column in columns) > 1 else _DOUBTFUL
        return (
            any(_signs(columns, row, among, _NAMED_STATISTICS) >= least for among in (runs, block, above))
            or _signs_by_level(columns, row, runs, _NAMED_STATISTICS) >= _DOUBTFUL
        )

    found: dict[int, str] = {}
    for rows in (np.flatnonzero(rows).tolist() for rows in labels):
        if all(map(is_summary, rows)):
            found |= dict.fromkeys(rows, SUMMARY)
        elif len(rows) == 1 and not runs[rows[0] :].any():  # the last row may be a total that has gone stale
            signs = sum(column.is_odd(rows[0], runs) or column.is_far_out(rows[0], runs) for column in columns)
            if signs >= _DOUBTFUL:
                found.setdefault(rows[0], SUMMARY if signs >= _SURE else DOUBT)
    return found


def _summaries_at_the_ends(columns: list[Column], found: dict[int, str]) -> dict[int, str]:
    """Whatever their labels. The first of a block at the foot sums up all that is above it, and so do the rest."""
    n = len(columns[0].filled)
    rows = [row for row in range(n) if row not in found]
    summaries: dict[int, str] = {}
    for start in range(max(len(rows) - _EDGE_ROWS, _FEWEST_RUNS), len(rows)):
        runs = _mask(n, rows[:start]) & ~_mask(n, summaries)
        signs = _signs(columns, rows[start], runs, _STATISTICS)
        is_block = signs >= _SURE or found.get(rows[start] - 1) == SUMMARY
        if is_block and all(_signs(columns, row, runs, _NAMED_STATISTICS) for row in rows[start:]):
            return summaries | dict.fromkeys(rows[start:], SUMMARY)
        leads = signs >= _SURE and all(any(column.is_odd(row, runs) for column in columns) for row in rows[start:])
        if leads or _signs_by_level(columns, rows[start], runs, _STATISTICS) >= _SURE:
            summaries[rows[start]] = SUMMARY
        elif signs >= _DOUBTFUL and start == len(rows) - 1:
            summaries[rows[start]] = DOUBT
    if len(rows) > _FEWEST_RUNS and _signs(columns, rows[0], _mask(n, rows[1:]), _STATISTICS) > _SURE:
        summaries[rows[0]] = SUMMARY
    return summaries


def _rest_of_the_foot(columns: list[Column], found: dict[int, str]) -> dict[int, str]:
    """Rows with labels of their own, beside a summary. Under one, they are in doubt even if no statistic fits."""
    n = len(columns[0].filled)
    runs = ~_mask(n, [row for row, why in found.items() if why != DOUBT])
    start = _start_of_the_foot(columns, runs)
    first = next((row for row in range(start, n) if found.get(row) == SUMMARY), None)
    if first is None:
        return {}
    above, rest = runs & (np.arange(n) < start), {}
    for row in (row for row in range(start, n) if runs[row]):
        if any(signs(columns, row, above, _FURTHER_STATISTICS) for signs in (_signs, _signs_by_level)):
            rest[row] = SUMMARY
        elif row > first:
            rest[row] = DOUBT
    return rest


def _start_of_the_foot(columns: list[Column], runs: Flags) -> int:
    """The first of the last rows, each of which is no run or has a cell that is odd among the runs above it."""
    n = len(runs)

    def is_apart(row: int) -> bool:
        above = runs & (np.arange(n) < row)
        return above.sum() >= _FEWEST_RUNS and (not runs[row] or any(column.is_odd(row, above) for column in columns))

    return min(takewhile(is_apart, range(n)[::-1][:_MOST_ROWS]), default=n)


def _signs_by_level(columns: list[Column], row: int, runs: Flags, statistics: list[Statistic]) -> int:
    """The signs that a row such as "Cu average" sums up the runs of a level that it names, or of all that it names."""
    if not any(column.is_odd(row, runs) for column in columns):
        return 0
    text = folded(" ".join(str(column.cell(row)) for column in columns if not column.has_number(row)))
    levels = [rows for column in columns if (rows := column.level_in(text, runs)) is not None]
    groups = [*levels, np.all(levels, axis=0)] if len(levels) > 1 else levels
    return max((_signs(columns, row, group, statistics) for group in groups), default=0)


def _signs(columns: list[Column], row: int, runs: Flags, statistics: list[Statistic]) -> int:
    """How many signs there are that a row sums up the runs. There are none unless each of its numbers does."""
    surprises = []
    for column in (column for column in columns if column.has_number(row)):
        if (surprise := column.surprise(row, runs, statistics)) is None:
            return 0
        surprises.append(surprise)
    if not surprises:
        return 0
    odd = sum(column.is_odd(row, runs) for column in columns)
    # Averages alone prove nothing: the centroid of a mixture design is a run.
    return sum(surprises) + odd if odd or max(surprises) > 1 else min(sum(surprises), _DOUBTFUL)


def _mask(n: int, rows: Collection[int]) -> Flags:
    mask = np.zeros(n, dtype=bool)
    mask[list(rows)] = True
    return mask
