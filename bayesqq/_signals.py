"""Signals that end a fit or a save cleanly. Python handles them on the main thread alone."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any


@contextmanager
def handlers_that_interrupt() -> Iterator[None]:
    """stanli's sampler swallows what a signal's handler raises, and stops only for the SIGINT handler that it sets.

    So each handler's exception is kept, the sampler is stopped by that handler, and the exception is raised again.
    """
    raised: list[BaseException] = []
    handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}

    def handle(number: int, frame: Any) -> None:
        try:
            if not raised:
                handlers[number](number, frame)  # type: ignore[index, misc, operator]
        except BaseException as error:
            stop = signal.getsignal(signal.SIGINT)
            if stop is handle or not callable(stop):  # the sampler is not running
                raise
            raised.append(error)
            stop(signal.SIGINT, frame)

    try:
        with _handled({number: handle for number, handler in handlers.items() if callable(handler)}):
            yield
    finally:
        if raised:
            raise raised[0] from None


@contextmanager
def sigterm_that_exits() -> Iterator[None]:
    """By default SIGTERM ends this process at once, which would leave its children and its files behind."""
    is_default = signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    with _handled({signal.SIGTERM: lambda number, _: sys.exit(128 + number)} if is_default else {}):
        yield


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Until the block ends. What a handler raises inside one of a library's callbacks would be lost."""
    arrived: list[int] = []
    numbers = [number for number in (signal.SIGINT, signal.SIGTERM) if callable(signal.getsignal(number))]
    try:
        with _handled(dict.fromkeys(numbers, lambda number, _: arrived.append(number))):
            yield
    finally:
        for number in arrived:
            signal.raise_signal(number)


@contextmanager
def _handled(handlers: Mapping[Any, Callable[[int, Any], None]]) -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, handler) for number, handler in handlers.items() if is_main}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
