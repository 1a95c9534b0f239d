"""What a user says of where runs are possible."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bayesqq import _checks as checks
from bayesqq._errors import InputError, listed, written
from bayesqq._plain import Plain
from bayesqq._region.rules import COMPARISON
from bayesqq._table import in_words

_MOST_RULES, _MOST_VALUES = 200, 100_000


@dataclass(frozen=True)
class Region(Plain):
    """The settings that can be run. Optima, suggestions, trade-offs, effects, plots and run sheets keep to it.

    Args:
        rules: linear equalities and arithmetic inequalities among the inputs, such as "resin + filler == 100" and
            "speed * feed <= 900". They are parsed, and never run as code. A name may hold spaces.
        values: those of the inputs that come in steps, such as {"conc": [0.1, 0.25, 0.5]}.
        applies: the inputs and factors that apply only at some levels, and are empty elsewhere, such as
            {"loading": {"additive": ["LiCl", "KF"]}}. Where several factors are named, each must have such a level.
        find: whether a fit adds what its runs make plain: a linear identity among the inputs, and a column that is
            empty or constant at just some levels.

    Examples:
        >>> import bayesqq as qq
        >>> region = qq.Region(rules=["a + b + c == 1"], values={"a": [0.1, 0.2, 0.3]})
        >>> sheet = qq.designs.run_sheet(dict.fromkeys("abc", (0, 1)), runs=6, region=region, seed=1)
        >>> sheet[["a", "b", "c"]].sum(axis=1).round(9).unique().tolist()
        [1.0]
    """

    rules: Sequence[str] = ()
    values: Mapping[str, Sequence[float]] = field(default_factory=dict)
    applies: Mapping[str, Mapping[str, Sequence[Any]]] = field(default_factory=dict)
    find: bool = True

    def __post_init__(self) -> None:
        values = _by_name("values", self.values, "{'conc': [0.1, 0.25, 0.5]}")
        applies = _by_name("applies", self.applies, "{'loading': {'additive': ['LiCl', 'KF']}}")
        vars(self).update(
            rules=list(map(_rule, _some("rules", self.rules, _MOST_RULES, least=0))),
            values={name: _values(f"values[{name!r}]", given) for name, given in values.items()},
            applies={name: _where(f"applies[{name!r}]", given) for name, given in applies.items()},
            find=checks.flag("find", self.find),
        )

    def __str__(self) -> str:
        return "; ".join(demands(self))


def demands(region: Region) -> list[str]:
    """Its rules, steps and conditions, in words."""
    steps = [
        f"{name!r} is one of {listed(written(x, values[-1] - values[0], 6) for x in values)}"
        for name, values in region.values.items()
    ]
    return [*region.rules, *steps, *(in_words(*item) for item in region.applies.items())]


def as_region(region: Any) -> Region:
    """None is the whole box."""
    if not isinstance(region, Region | None):
        raise InputError(f"region must be a qq.Region, such as qq.Region(rules=['a + b <= 1']), not {region!r}.")
    return region or Region(find=False)


def _by_name(option: str, given: Any, example: str) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{option} must be a dict such as {example}, not {given!r}.")
    return {str(name): item for name, item in (given or {}).items()}


def _some(option: str, given: Any, most: int, least: int = 1) -> list[Any]:
    if isinstance(given, range) and len(given) > most:
        given = given[: most + 1]
    if isinstance(given, Mapping) or not least <= len(items := checks.names(given)) <= most:
        raise InputError(f"{option} must be a list of {least} to {most:,} items.")
    return items


def _rule(text: Any) -> str:
    if not isinstance(text, str) or not COMPARISON.search(text):
        raise InputError(f"A rule must be text that compares, such as 'a + b <= 100', not {text!r}.")
    return text.strip()


def _values(option: str, given: Any) -> list[float]:
    return sorted({checks.number(f"Each of {option}", value) for value in _some(option, given, _MOST_VALUES)})


def _where(option: str, given: Any) -> dict[str, list[Any]]:
    if not (by_factor := _by_name(option, given, "{'additive': ['LiCl', 'KF']}")):
        raise InputError(f"{option} names no factor. Give one with its levels, such as {{'additive': ['LiCl']}}.")
    return {name: _some(f"{option}[{name!r}]", levels, _MOST_VALUES) for name, levels in by_factor.items()}
