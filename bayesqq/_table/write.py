"""Files are written whole or not at all, and text in a CSV stays text."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from bayesqq._errors import InputError
from bayesqq._table.spelling import guarded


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


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch file that takes the place of `path` once the block has finished."""
    with _scratch(path) as (scratch, target):
        yield scratch
        os.replace(scratch, target)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Find an unwritable path before the long work whose result it is for."""
    with _scratch(path):
        pass


@contextmanager
def _scratch(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    target = as_path(path).resolve()
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise InputError(f"Cannot write {path}: it is a folder, a device or a read-only file. Choose another path.")
    scratch = target.with_name(f".bayesqq-{secrets.token_hex(6)}.partial")
    try:
        scratch.touch(exist_ok=False)
        try:
            yield scratch, target
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Choose a writable folder with room."
        ) from None
