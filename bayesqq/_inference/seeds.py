"""The first argument of `sample` is its seed, where other libraries take a number of draws."""

from collections.abc import Callable
from functools import wraps
from numbers import Integral
from typing import ParamSpec, TypeVar

from bayesqq._errors import warn

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def doubting_round_seeds(method: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Warn when a round number is passed by position, and `draws` is not given."""

    @wraps(method)
    def checked(*positional: Arguments.args, **named: Arguments.kwargs) -> Returned:
        seed = positional[1] if len(positional) > 1 and "draws" not in named else None
        if isinstance(seed, Integral) and int(seed) >= 100 and int(seed) % 50 == 0:
            warn(f"{seed} is the seed. For that many draws, write draws={seed}. If you meant it, write seed={seed}.")
        return method(*positional, **named)

    return checked
