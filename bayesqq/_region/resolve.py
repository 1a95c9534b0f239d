"""From a user's region and runs, to the region that a model keeps."""

from functools import partial

import numpy as np

from bayesqq import _checks as checks
from bayesqq._errors import warn
from bayesqq._region.breaches import warn_of_breaches
from bayesqq._region.identities import identities
from bayesqq._region.region import Region
from bayesqq._region.rules import parse_rules
from bayesqq._table import NOT_FOUND, Points, Runs, row_name


def resolved(given: Region, runs: Runs) -> Region:
    """With the table's own spellings, and with nothing left to find. Runs that lie outside it are named."""
    schema, texts = runs.schema, list(given.rules)
    names = [column.name for column in schema.inputs]
    rules = parse_rules(texts, names, [factor.name for factor in schema.own_factors])
    points, rows = runs.points, runs.row
    if runs.has_failed.any():
        failed = np.flatnonzero(runs.has_failed)
        points, rows = Points.join(points, runs.fruitless[: len(failed)]), np.append(rows, failed)
    for text in identities(schema.values(points), names, rules) if given.find else ():
        warn(f"Found the rule {text!r}, which every run keeps. Optima and suggestions keep it too. {NOT_FOUND}")
        texts.append(text)
    steps = {name: values for name, values in given.values.items() if _is_among(name, names)}
    applies = {each.column: each.levels(schema.factors) for each in schema.conditions}
    region = Region(texts, checks.mapping("values", steps, names), applies, find=False)
    name = partial(row_name, runs.table)
    then = "The fit learns from it all the same. Check the run, and the region."
    warn_of_breaches(region, schema, points, lambda k: name(rows[k]), then)
    return region


def _is_among(name: str, names: list[str]) -> bool:
    """An input with one value has been left out."""
    return checks.plain(name) in map(checks.plain, names)
