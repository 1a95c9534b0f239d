"""Finding CmdStan, and building each program with it once for each user."""

import atexit
import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import filelock
import platformdirs

from bayesqq._stan.engines.base import Unusable
from bayesqq._stan.engines.cmdstan_scratch import folder_for_make, in_scratch, suits_make

_LEAST_VERSION = (2, 37)
_SUFFIX = ".exe" if sys.platform == "win32" else ""
_REMEDY = (
    "To get CmdStan, run `conda install -c conda-forge cmdstan` and work in that environment. Or install a C++ "
    "compiler and make, then run `python -m cmdstanpy.install_cmdstan`, or set CMDSTAN to a folder that has it."
)
_MOVE = (
    "The likely cause is a space or a special character in the path {!r}. Install CmdStan, or its conda environment, "
    "in a folder whose path has none. Outside conda, set CMDSTAN to that folder."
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
        raise Unusable(f"{error} {_remedy()}") from None
    if "," in tempfile.gettempdir():  # where cmdstanpy keeps files of its own
        raise Unusable(
            f"The temporary folder, {tempfile.gettempdir()}, has a comma in its path, which CmdStan takes for a list "
            "of files. Set TMPDIR to another folder."
        )
    return folder, _stan_version(folder)


def compiled_model(code: str) -> Any:
    folder, version = installation()
    key = hashlib.sha256(f"{code} {folder} {version}".encode()).hexdigest()[:16]
    kept = Path(os.path.abspath(os.path.expanduser(os.environ.get("BAYESQQ_CACHE") or _default_cache())))
    return _load(code, kept / f"model-{key}{_SUFFIX}")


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
    def compile_in(scratch: Path) -> None:
        built = _compiled(code, scratch)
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
                parent = folder_for_make(executable.parent)
                print(_COMPILING, file=sys.stderr)
                in_scratch(compile_in, parent)
    except OSError as error:
        remedy = "Set BAYESQQ_CACHE to a writable folder."
        raise Unusable(f"Cannot build in {executable.parent} ({error}). {remedy}") from None


def _compiled(code: str, scratch: Path) -> Path:
    """cmdstanpy's own compile would change the working folder of every thread, for as long as it took."""
    from cmdstanpy.utils.cmdstan import make_command

    (scratch / "model.stan").write_text(code, encoding="utf-8")
    target = scratch / f"model{_SUFFIX}"
    try:
        subprocess.run(
            [make_command(), target.as_posix()],
            cwd=installation()[0],
            env=os.environ | {"TMPDIR": str(scratch)},  # so that a compiler that is stopped leaves nothing
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
            check=True,
        )
    except (subprocess.CalledProcessError, OSError) as error:
        fault = _first_error(getattr(error, "output", None) or str(error))
        raise Unusable(f"CmdStan could not compile the program: {fault}\n{_remedy()}") from None
    return target


def _remedy() -> str:
    """conda cuts CMDSTAN short at a space, so the path of its environment counts too."""
    folders = (os.environ.get(name, "") for name in ("CMDSTAN", "CONDA_PREFIX"))
    return next((_MOVE.format(folder) for folder in folders if not suits_make(Path(folder))), _REMEDY)


def _first_error(console: str) -> str:
    """Past the commands that make echoes, whose flags hold the word too."""
    found = re.search(r"^.*(?:(?<![-\w])error\b|not found|no such file|killed|\*\*\*).*", console, re.I | re.M)
    return (found[0][-600:] if found else console[-600:]).strip()
