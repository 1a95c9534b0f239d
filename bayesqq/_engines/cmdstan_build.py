"""Finding CmdStan, building the program with it once for each user, and running it cleanly."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import filelock
import platformdirs
import psutil

from bayesqq._engines.base import PROGRAM, STAN_FOLDER
from bayesqq._errors import EngineError

Result = TypeVar("Result")

_LEAST_VERSION = (2, 37)
_SUFFIX = ".exe" if sys.platform == "win32" else ""
_REMEDY = (
    "To get CmdStan, install a C++ compiler and make, then run `python -m cmdstanpy.install_cmdstan`, "
    "or set CMDSTAN to a folder that has it. The embedded engine needs none of this."
)
_COMPILING = (
    "bayesqq: compiling for CmdStan, once. This can take ten minutes and 5 GB of memory. "
    "To start at once, stop it and use engine='embedded'."
)


def installation() -> tuple[Path, str]:
    """CmdStan's folder, and the version of Stan that it compiles."""
    if not os.environ.get("CMDSTAN") and not Path("~/.cmdstan").expanduser().is_dir():
        raise EngineError(f"CmdStan is not installed. {_REMEDY}")
    import cmdstanpy

    try:
        folder = Path(cmdstanpy.cmdstan_path())
    except ValueError as error:
        raise EngineError(f"{error} {_REMEDY}") from None
    return folder, _stan_version(folder)


def compiled_model() -> Any:
    return _load(*installation(), Path(os.environ.get("BAYESQQ_CACHE") or platformdirs.user_cache_dir("bayesqq")))


def in_scratch(work: Callable[[Path], Result]) -> Result:
    """Run `work` in a temporary folder. An interrupt ends the processes that were started on that folder."""
    import cmdstanpy

    with (
        tempfile.TemporaryDirectory(prefix="bayesqq-") as folder,
        cmdstanpy.disable_logging(),
        ThreadPoolExecutor(1) as pool,
    ):
        future = pool.submit(work, Path(folder))
        try:
            return future.result()
        finally:
            while not future.done():
                _end_processes(Path(folder).name)
                wait([future], timeout=0.05)


@cache
def _stan_version(folder: Path) -> str:
    try:
        output = subprocess.run([folder / "bin" / f"stanc{_SUFFIX}", "--version"], capture_output=True, text=True)
    except OSError as error:
        raise EngineError(f"The CmdStan in {folder} does not run ({error}). {_REMEDY}") from None
    found = re.search(r"(\d+)\.(\d+)\.\d+", output.stdout)
    if not found or tuple(map(int, found.groups())) < _LEAST_VERSION:
        raise EngineError(f"The CmdStan in {folder} is older than 2.37. {_REMEDY}")
    return found.group()


@cache
def _load(folder: Path, version: str, cache_folder: Path) -> Any:
    import cmdstanpy

    sources = b"".join(path.read_bytes() for path in sorted(STAN_FOLDER.rglob("*.stan")))
    key = hashlib.sha256(sources + f"{folder} {version}".encode()).hexdigest()[:16]
    executable = cache_folder / f"emulator-{key}{_SUFFIX}"

    def build(scratch: Path) -> None:
        # cmdstanpy compiles beside the source, which may be read-only, so it gets a copy.
        for path in STAN_FOLDER.rglob("*.stan"):
            copy = scratch / path.relative_to(STAN_FOLDER)
            copy.parent.mkdir(exist_ok=True)
            shutil.copyfile(path, copy)
        built = cmdstanpy.compile_stan_file(scratch / PROGRAM.name)
        os.replace(shutil.copy(built, executable.with_suffix(".partial")), executable)

    try:
        if not executable.exists():
            cache_folder.mkdir(parents=True, exist_ok=True)
            with filelock.FileLock(cache_folder / "build.lock"):
                if not executable.exists():
                    print(_COMPILING, file=sys.stderr)
                    in_scratch(build)
        return cmdstanpy.CmdStanModel(exe_file=executable)
    except OSError as error:
        raise EngineError(
            f"Cannot build in {cache_folder} ({error}). Set BAYESQQ_CACHE to a writable folder."
        ) from None
    except (ValueError, RuntimeError) as error:
        raise EngineError(
            f"CmdStan could not compile the program, which needs about 5 GB of memory: {str(error)[-400:].strip()}\n"
            f"{_REMEDY}"
        ) from error


def _end_processes(marker: str) -> None:
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(marker in argument for argument in child.cmdline()):
                for process in [*child.children(recursive=True), child]:
                    process.kill()
