"""Inputs and factors that apply only at some levels of other factors, and are empty elsewhere.

Wherever such a column does not apply, the model is given one fixed stand-in. So nothing that a table has there
reaches the covariance, and the column adds no distance between two such points.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

import numpy as np

from bayesqq import _checks as checks
from bayesqq._errors import InputError, listed
from bayesqq._plain import Plain
from bayesqq._table.factors import Factor, Level
from bayesqq._types import Flags, Ints

Applies = Mapping[str, Mapping[str, Sequence[Level]]]  # by column and then by factor, the levels where it applies
_MID_RANGE = 0.5  # an input's stand-in


@dataclass(frozen=True)
class Condition(Plain):
    column: str
    codes: Mapping[int, tuple[int, ...]] = field(hash=False)  # by a factor's place, of the levels that it must have
    stand_in: float  # a share of an input's range, or a factor's code

    def levels(self, factors: Sequence[Factor]) -> dict[str, list[Level]]:
        return {factors[j].name: [factors[j].levels[code] for code in codes] for j, codes in self.codes.items()}


def in_order(applies: Applies, columns: list[str], factors: list[str]) -> Applies:
    """With the table's spellings, and with each column after those of its factors."""
    given = {
        name: {checks.choice(f"A factor in applies[{name!r}]", each, factors): some for each, some in where.items()}
        for name, where in checks.mapping("applies", applies, columns).items()
    }
    try:
        return {name: given[name] for name in TopologicalSorter(given).static_order() if name in given}
    except CycleError as error:
        circle = listed(map(repr, error.args[1][1:]))
        raise InputError(f"In `applies`, {circle} depend on each other in a circle. Leave one out.") from None


def conditions_of(applies: Applies, factors: Sequence[Factor], stand_ins: Mapping[str, int]) -> tuple[Condition, ...]:
    """`applies` is `in_order`, and `stand_ins` has a code for each factor."""
    by_name = {factor.name: (j, factor) for j, factor in enumerate(factors)}
    return tuple(
        Condition(
            name,
            {by_name[each][0]: by_name[each][1].known_codes(levels) for each, levels in where.items()},
            stand_ins.get(name, _MID_RANGE),
        )
        for name, where in applies.items()
    )


def idle_columns(conditions: Sequence[Condition], factors: Sequence[Factor], z: Ints) -> dict[str, Flags]:
    """For each condition's column, the points where it does not apply. A condition follows those of its factors."""
    idle: dict[str, Flags] = {}
    for each in conditions:
        unmet = [~np.isin(z[:, j], codes) | idle.get(factors[j].name, False) for j, codes in each.codes.items()]
        idle[each.column] = np.any(unmet, axis=0)
    return idle


def in_words(column: str, levels: Mapping[str, Sequence[Level]]) -> str:
    where = " and ".join(f"{factor!r} is {listed(map(repr, some))}" for factor, some in levels.items())
    return f"{column!r} applies only where {where}"
