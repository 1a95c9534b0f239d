"""Temporary folders for CmdStan's work, which leave no process, file or silenced logger behind."""

import os
import re
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, TypeVar

import psutil

from bayesqq._parallel import SharedContext
from bayesqq._stan.engines.base import Unusable

Result = TypeVar("Result")

_PLAIN = re.compile(r"([A-Za-z]:)?[\w/.+~-]*" if sys.platform == "win32" else r"[\w/.+@-]*")
_SYSTEM_FOLDERS = ("/tmp", "/var/tmp")


def in_scratch(work: Callable[[Path], Result], parent: Path | None = None) -> Result:
    """Run `work` in a temporary folder. An interrupt ends the processes that were started on that folder."""
    with (
        tempfile.TemporaryDirectory(prefix="bayesqq-", dir=parent) as folder,
        _silenced(),
        ThreadPoolExecutor(1) as pool,
    ):
        future = pool.submit(work, Path(folder))
        try:
            return future.result()
        finally:
            while not future.done():
                _end_processes(Path(folder).name)
                wait([future], timeout=0.05)


def suits_make(folder: Path) -> bool:
    """make splits a path at its spaces, gives `%` and `:` meanings, and hands the rest to a shell unquoted."""
    return bool(_PLAIN.fullmatch(folder.as_posix()))


def folder_for_make(*spare: Path) -> Path:
    """The temporary folder, or else the first other one that is writable and has a plain path."""
    from cmdstanpy.utils import windows_short_path

    for each in (tempfile.gettempdir(), *map(str, spare), *_SYSTEM_FOLDERS):
        if os.path.isdir(each) and os.access(each, os.W_OK):
            folder = Path(windows_short_path(os.path.abspath(each)))
            if suits_make(folder):
                return folder
    raise Unusable(
        f"make cannot compile in the temporary folder {tempfile.gettempdir()!r}, whose path has a space or a special "
        "character. Set TMPDIR to a writable folder whose path has only letters, digits, dots and dashes."
    )


def _without_logging() -> AbstractContextManager[Any]:
    import cmdstanpy

    return cmdstanpy.disable_logging()


_silenced = SharedContext(_without_logging)


def _end_processes(marker: str) -> None:
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(marker in argument for argument in child.cmdline()):
                for process in [*child.children(recursive=True), child]:
                    process.kill()
