"""The names of the ways to fit, and arguments that may not do what their caller expects."""

from collections.abc import Callable, Sequence
from functools import wraps
from numbers import Integral
from typing import Any, ParamSpec, TypeVar

from bayesqq import _checks as checks
from bayesqq._errors import warn, warn_of_idle

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

POSTERIORS = ("quick", "nuts", "laplace")
_FOR_CHAINS = ("chains", "warmup", "budget", "target_accept", "n_jobs")


def method_name(method: Any, allowed: Sequence[str] = (*POSTERIORS, "map", "mle")) -> str:
    """As `Fit.method` reports it, where "sample" is "nuts"."""
    name = checks.choice("method", method, [*allowed, "sample"])
    return "nuts" if name == "sample" else name


def checking_what_was_given(sample: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """For `Model.sample`, which cannot tell an argument from its default, nor how it was passed."""

    @wraps(sample)
    def checked(*positional: Arguments.args, **named: Arguments.kwargs) -> Returned:
        # Other libraries take a number of draws first.
        seed = positional[1] if len(positional) > 1 and "draws" not in named else None
        if isinstance(seed, Integral) and int(seed) >= 100 and int(seed) % 50 == 0:
            warn(f"{seed} is the seed. For that many draws, write draws={seed}. If you meant it, write seed={seed}.")
        given = [name for name in _FOR_CHAINS if named.get(name) is not None]
        if (method := method_name(named.get("method", "nuts"), POSTERIORS)) != "nuts":
            warn_of_idle(given, f"with method={method!r}, since only method='nuts' runs chains")
        elif "budget" in given and named.get("draws") is not None:
            warn_of_idle(["budget"], "once `draws` has fixed the chains' length")
        return sample(*positional, **named)

    return checked
