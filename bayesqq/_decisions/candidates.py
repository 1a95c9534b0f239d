"""A user's own tables of settings: the candidates for a choice, and the runs that are under way."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesqq._decisions.settings import Settings
from bayesqq._decisions.space import Space
from bayesqq._errors import InputError, listed, quiet, warn
from bayesqq._model.problem import Problem
from bayesqq._region.breaches import IN_CANDIDATES, breaches, named
from bayesqq._table import Level, Points, Schema, for_response, matching_columns, row_name

MOST_CANDIDATES, MOST_PENDING = 1_000_000, 500


def read_table(schema: Schema, option: str, given: Any, most: int) -> pd.DataFrame | None:
    if given is None or (isinstance(given, list) and not given):
        return None
    if len(table := schema.read(given)) > most:
        raise InputError(f"`{option}` has {len(table):,} rows, and the limit is {most:,}. Give fewer.")
    return table


def new_levels(schema: Schema, *tables: pd.DataFrame | None) -> dict[str, list[Level]]:
    """By factor, those in the tables that the fit does not know. They are named, since one may be a slip."""
    found = {}
    for factor in schema.own_factors:
        columns = [table[x] for table in tables if table is not None for x in matching_columns(table, factor.name)[:1]]
        cells = [cell for column in columns for cell in column.dropna().unique()]
        if new := factor.extended(cells).levels[len(factor.levels) :]:
            warn(f"The runs have no level {listed(map(repr, new))} of {factor.name!r}. If it is a slip, correct it.")
            found[factor.name] = list(new)
    return found


@quiet()  # only those that are chosen are worth a warning
def points_of(space: Space, table: pd.DataFrame) -> Points:
    return for_response(space.schema, space.schema.settings(table), space.response)


@dataclass(frozen=True)
class Candidates:
    """Distinct rows that lie in the region, and in whatever a question narrowed."""

    known: Settings
    unknown: Settings  # at levels of which the model can say nothing

    @classmethod
    def of(cls, problem: Problem, space: Space, table: pd.DataFrame) -> "Candidates":
        if not len(table):
            raise InputError("`candidates` has no rows. Give at least one.")
        points = points_of(space, table)
        is_kept = space.spans(points, space.named)
        for demand, flags in breaches(space.region, space.schema, points, IN_CANDIDATES):
            if len(rows := np.flatnonzero(flags & is_kept)):
                warn(f"Left out the candidates that break {demand}: {named(rows, partial(row_name, table))}.")
                is_kept &= ~flags
        if not is_kept.any():
            raise InputError(f"No candidate lies in the region{' and in `within`' * bool(space.named)}. Give others.")
        # Rows that are one setting to the model may differ in a column that it left out, so none is favoured.
        rows = np.random.default_rng(0).permutation(np.flatnonzero(is_kept))
        rows = rows[~pd.DataFrame(np.column_stack([points.x, points.z])[rows]).duplicated().to_numpy()]
        kept = Settings(table, np.arange(len(table)), points)[np.sort(rows)]
        is_known = problem.defines(kept.points)
        if not is_known.all():
            some = named(kept.rows[~is_known], partial(row_name, table))
            warn(f"This fit cannot predict the levels of some candidates: {some}. Those levels need runs.")
        return cls(kept[is_known], kept[~is_known])
