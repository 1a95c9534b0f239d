"""How a column varies, as the command line writes it. The text is parsed, and never evaluated."""

import re
from typing import Any

import scipy.stats

from bayesqq._cli.arguments import split_names
from bayesqq._errors import InputError

_CALL = re.compile(r"(\w+)\((.*)\)")
_FORMS = "a range such as 0:1, a distribution such as norm(100,10), chances such as 1:0.7,2:0.3, or a value"


def law_of(option: str, text: str, is_factor: bool) -> Any:
    """`option` is for messages."""
    items = [item.rpartition(":") for item in split_names(text)]
    if not items:
        raise InputError(f"{option} has nothing after its name. Give its levels, or {_FORMS}.")
    try:
        if is_factor:
            if all(colon and _is_number(chance) for _, colon, chance in items):
                return {level.strip(): float(chance) for level, _, chance in items}
            return split_names(text)
        if call := _CALL.fullmatch(text.strip()):
            return _distribution(option, *call.groups())
        if len(items) != 1:
            return {float(value): float(chance) for value, _, chance in items}
        if not (lower := items[0][0]):
            return float(text)
        if float(lower) < (upper := float(items[0][2])):
            return scipy.stats.uniform(float(lower), upper - float(lower))
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
    raise InputError(f"{option} cannot be {text!r}. Give {_FORMS}.")


def _distribution(option: str, name: str, arguments: str) -> Any:
    kind = vars(scipy.stats).get({"normal": "norm"}.get(name, name))
    if not isinstance(kind, scipy.stats.rv_continuous | scipy.stats.rv_discrete):
        raise InputError(f"{option}: scipy.stats has no distribution {name!r}. Use one such as norm, lognorm or beta.")
    items = [item.rpartition("=") for item in split_names(arguments)]
    return kind(*(float(x) for key, _, x in items if not key), **{key.strip(): float(x) for key, _, x in items if key})


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"\s*[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?\s*", text, re.IGNORECASE))
