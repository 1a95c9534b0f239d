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


_IS_QUIET = ContextVar("quiet", default=False)


@contextmanager
def quiet() -> Iterator[None]:
    """No warnings from the package, for inner fits whose faults the caller reports. Other threads still warn."""
    token = _IS_QUIET.set(True)
    try:
        yield
    finally:
        _IS_QUIET.reset(token)


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    if _IS_QUIET.get():
        return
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


def written(value: float, span: float = math.inf, least: int = 4) -> str:
    """A number with at `least` so many digits, and with enough to show a hundredth of the `span` of its kind."""
    if not value or not math.isfinite(value):
        return f"{value + 0:g}"
    size = math.floor(math.log10(abs(value)))
    needed = size + 3 - math.floor(math.log10(span)) if 0 < span < math.inf else 0
    whole = size + 1 if size < 7 else 0  # up to ten million has no exponent
    return f"{value:.{min(max(least, needed, whole), 15)}g}"
