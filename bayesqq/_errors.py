"""The errors and warnings that the package raises, and how its words give lists and numbers."""

import math
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class InputError(ValueError):
    """A fault in the user's data or options. The message names the place and the remedy."""


class EngineError(RuntimeError):
    """Stan could not be built or run."""


class DataWarning(UserWarning):
    """The data were usable, but something in them was changed, dropped or looks suspect."""


class ConvergenceWarning(UserWarning):
    """A fit or an approximation failed one of its checks."""


_WITHHELD: ContextVar[list[str] | None] = ContextVar("withheld", default=None)


@contextmanager
def quiet() -> Iterator[list[str]]:
    """The package's warnings are only listed, for work whose faults the caller reports. Other threads still warn."""
    token = _WITHHELD.set(withheld := list[str]())
    try:
        yield withheld
    finally:
        _WITHHELD.reset(token)


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    if (withheld := _WITHHELD.get()) is not None:
        return withheld.append(message)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "bayesqq":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of_idle(options: Iterable[str], when: str) -> None:
    """Of options that were given, and have no effect."""
    for option in options:
        warn(f"`{option}` does nothing {when}. Leave it out.")


def listed(items: Iterable[object], most: int = 8) -> str:
    """The first few items, for a message."""
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def written(value: float, span: float = 0, least: int = 4) -> str:
    """A number with `digits` of them. Up to ten million it has no exponent."""
    text = f"{value + 0:.{digits(value, span, least)}g}"
    return f"{float(text):.15g}" if abs(value) < 1e7 else text


def digits(value: float, span: float, least: int) -> int:
    """At `least` so many, and enough to show a hundredth of the `span` of the value's kind."""
    if not value or not math.isfinite(value):
        return least
    size = math.floor(math.log10(abs(value)))
    needed = size + 3 - math.floor(math.log10(span)) if 0 < span < math.inf else 0
    return min(max(least, needed, size + 1 if size < 7 else 0), 15)
