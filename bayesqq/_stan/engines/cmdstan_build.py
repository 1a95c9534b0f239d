"""Finding CmdStan, building each program with it once for each user, and running it cleanly."""

import atexit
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

from bayesqq._stan.engines.base import Unusable

Result = TypeVar("Result")

_LEAST_VERSION = (2, 37)
_SUFFIX = ".exe" if sys.platform == "win32" else ""
_REMEDY = (
    "To get CmdStan, run `conda install -c conda-forge cmdstan` and work in that environment. Or install a C++ "
    "compiler and make, then run `python -m cmdstanpy.install_cmdstan`, or set CMDSTAN to a folder that has it."
)
_COMPILING = (
    "bayesqq: compiling this form of model for CmdStan, once. That takes a minute or two, and up to 3 GB of memory. "
    "To start at once, stop it and use engine='embedded'."
)


def installation() -> tuple[Path, str]:
    """CmdStan's folder, and the version of Stan that it compiles."""
    if not os.environ.get("CMDSTAN") and not os.path.isdir(os.path.expanduser("~/.cmdstan")):
        raise Unusable(f"CmdStan is not installed. {_REMEDY}")
    import cmdstanpy

    try:
        folder = Path(cmdstanpy.cmdstan_path())
    except ValueError as error:
        raise Unusable(f"{error} {_REMEDY}") from None
    return folder, _stan_version(folder)


def compiled_model(code: str) -> Any:
    folder, version = installation()
    key = hashlib.sha256(f"{code} {folder} {version}".encode()).hexdigest()[:16]
    return _load(code, Path(os.environ.get("BAYESQQ_CACHE") or _default_cache()) / f"model-{key}{_SUFFIX}")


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
        raise Unusable(f"The CmdStan in {folder} does not run ({error}). {_REMEDY}") from None
    found = re.search(r"(\d+)\.(\d+)\.\d+", output.stdout)
    if not found or tuple(map(int, found.groups())) < _LEAST_VERSION:
        raise Unusable(f"The CmdStan in {folder} is older than 2.37. {_REMEDY}")
    return found.group()


@cache
def _default_cache() -> str:
    """The user's cache folder, or without a writable one, a folder that lasts as long as this process."""
    with suppress(OSError, RuntimeError):
        folder = platformdirs.user_cache_dir("bayesqq")
        if os.path.isabs(folder):
            os.makedirs(folder, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    folder = tempfile.mkdtemp(prefix="bayesqq-cache-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@cache
def _load(code: str, executable: Path) -> Any:
    import cmdstanpy

    if not executable.exists():
        _build(code, executable)
    try:
        started = subprocess.run([executable, "info"], capture_output=True, text=True, errors="replace")
        fault = started.returncode and (started.stderr.strip() or f"status {started.returncode}")
    except OSError as error:
        fault = str(error)
    if fault:
        raise Unusable(
            f"The program that CmdStan compiled, {executable}, cannot start: {fault}. Work in the environment that "
            "has CmdStan's libraries, or delete the file to compile it again, or set BAYESQQ_CACHE to another folder."
        )
    return cmdstanpy.CmdStanModel(exe_file=executable)


def _build(code: str, executable: Path) -> None:
    import cmdstanpy

    def compile_in(scratch: Path) -> None:
        (scratch / "model.stan").write_text(code, encoding="utf-8")
        built = cmdstanpy.compile_stan_file(scratch / "model.stan")
        os.replace(shutil.copy(built, executable.with_suffix(".partial")), executable)

    lock = filelock.FileLock(executable.parent / "build.lock")
    try:
        executable.parent.mkdir(parents=True, exist_ok=True)
        try:
            held = lock.acquire(timeout=0)
        except filelock.Timeout:
            print(f"bayesqq: waiting for another fit's compile, which holds {lock.lock_file}.", file=sys.stderr)
            held = lock.acquire()
        with held:
            if not executable.exists():
                print(_COMPILING, file=sys.stderr)
                in_scratch(compile_in)
    except OSError as error:
        remedy = "Set BAYESQQ_CACHE to a writable folder."
        raise Unusable(f"Cannot build in {executable.parent} ({error}). {remedy}") from None
    except (ValueError, RuntimeError) as error:
        raise Unusable(f"CmdStan could not compile the program: {_first_error(str(error))}\n{_REMEDY}") from error


def _first_error(console: str) -> str:
    """Past the commands that make echoes, whose flags hold the word too."""
    found = re.search(r"^.*(?:(?<![-\w])error\b|not found|no such file|killed|\*\*\*).*", console, re.I | re.M)
    return (found[0][-600:] if found else console[-600:]).strip()


def _end_processes(marker: str) -> None:
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(marker in argument for argument in child.cmdline()):
                for process in [*child.children(recursive=True), child]:
                    process.kill()
