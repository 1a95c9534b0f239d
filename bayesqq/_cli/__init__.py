"""The command `bayesqq`. A fault is one message on standard error, and a status that is not zero."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from bayesqq._cli.arguments import parser
from bayesqq._errors import EngineError, InputError


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace", encoding=None if sys.stdout.isatty() else "utf-8")
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it too cleans up
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            from bayesqq._cli import commands

            getattr(commands, arguments.command)(arguments)
            sys.stdout.flush()
            return 0
    except KeyboardInterrupt:
        return _fail("interrupted.", 130)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        _discard_output()
        return 141
    except (InputError, EngineError, OSError) as error:
        try:
            sys.stdout.flush()
        except OSError:  # its disk is full
            _discard_output()
        return _fail(f"error: {error}", 1)
    except MemoryError:
        return _fail("error: out of memory. Use fewer rows, or fewer chains at once with --jobs 1.", 1)
    finally:
        signal.signal(signal.SIGTERM, previous)


def _discard_output() -> None:
    """Python would try again as it exits, and report the fault a second time."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(message: str, status: int) -> int:
    print(f"bayesqq: {message}", file=sys.stderr)
    return status


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"bayesqq: warning: {message}", file=sys.stderr)
