"""Files are written whole or not at all, and text in a CSV stays text."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from bayesqq._errors import InputError
from bayesqq._signals import sigterm_that_exits
from bayesqq._table.files.spelling import guarded

_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".parquet", ".gz", ".bz2", ".xz", ".zst", ".zip")
NETCDF_SIGNATURE = b"\x89HDF"
_OWN_STARTS = (NETCDF_SIGNATURE, b"<!DOCTYPE html")  # of a saved fit, and of a report


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A file needs a path, such as 'fit.nc', not {path!r}.")
    return Path(os.path.expanduser(path))  # Path.expanduser raises for an unknown user


def to_csv(table: pd.DataFrame) -> str:
    def guard(cell: Any) -> Any:
        return guarded(cell) if isinstance(cell, str) else cell

    columns = [
        column if column.dtype.kind in "iuf" else column.astype(object).map(guard) for _, column in table.items()
    ]
    return pd.concat(columns, axis=1).to_csv(index=False, header=list(map(guard, table.columns)), lineterminator="\n")


def write_file(path: str | os.PathLike[str], content: bytes) -> None:
    """A scratch file takes the place of `path`, and its permissions, once all of `content` is on the disk."""
    with sigterm_that_exits(), _scratch(path) as (scratch, target):
        with scratch.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(scratch, target)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Find an unwritable path before the long work whose result it is for."""
    with _scratch(path):
        pass


def is_same_file(first: str | os.PathLike[str], second: str | os.PathLike[str]) -> bool:
    """By any name or link, and whether or not it exists yet."""
    one, other = _real(first), _real(second)
    return one == other or (os.path.exists(one) and os.path.exists(other) and one.samefile(other))


def check_is_no_table(path: str | os.PathLike[str], source: Path | None = None) -> None:
    """What is not a table must not take the place of one: of `source`, or of a file that has a table's suffix."""
    if source and is_same_file(path, source):
        raise InputError(f"Writing {path} would overwrite the table that was fitted. Choose another path.")
    start = _start_of(path)
    if start and not start.startswith(_OWN_STARTS) and as_path(path).suffix.lower() in _TABLE_SUFFIXES:
        raise InputError(f"Writing {path} would overwrite a table. Choose another path.")


def check_is_no_fit(path: str | os.PathLike[str]) -> None:
    if _start_of(path).startswith(NETCDF_SIGNATURE):
        raise InputError(f"Writing {path} would overwrite a saved fit. Choose another path.")


def _start_of(path: str | os.PathLike[str]) -> bytes:
    if os.path.isfile(file := as_path(path)):
        with suppress(OSError), file.open("rb") as stream:
            return stream.read(16)
    return b""


def _real(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.realpath(as_path(path)))  # Path.resolve raises for a loop of links


@contextmanager
def _scratch(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    target = _real(path)
    scratch = target.parent / f".bayesqq-{secrets.token_hex(6)}.partial"
    try:
        old = target.stat() if os.path.lexists(target) else None
        if old and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError(f"Cannot write {path}: it is a folder, a device or a read-only file. Choose another path.")
        try:
            scratch.touch(0o600 if old else 0o666, exist_ok=False)
            if old:
                _keep_permissions(scratch, old)
            yield scratch, target
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Choose a writable folder with room."
        ) from None


def _keep_permissions(scratch: Path, old: os.stat_result) -> None:
    """As far as this user, this system and this file system allow."""
    for owner, group in [(-1, old.st_gid), (old.st_uid, -1)]:
        with suppress(OSError, AttributeError):
            os.chown(scratch, owner, group)
    with suppress(OSError):
        scratch.chmod(old.st_mode & 0o777)
