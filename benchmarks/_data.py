"""Finds a real table: in a folder that BAYESQQ_DATA names, among earlier downloads, or at its public source."""

import io
import os
from http.client import HTTPException
from pathlib import Path
from urllib.parse import quote
from urllib.request import urlopen

import pandas as pd

from benchmarks._sources import SOURCES

VARIABLE = "BAYESQQ_DATA"
HOST = "https://raw.githubusercontent.com"
DOWNLOADS = Path(__file__).parent / "downloads"


class MissingTable(Exception):
    """No folder has it, and it cannot be downloaded."""


def read(name: str) -> pd.DataFrame:
    return pd.read_csv(locate(name))


def locate(name: str) -> Path:
    """The prepared table, NAME.csv. It is downloaded if no folder has it."""
    paths = [folder / f"{name}.csv" for folder in [*folders(), DOWNLOADS]]
    return next(filter(Path.is_file, paths), None) or _download(name, paths[-1])


def folders() -> list[Path]:
    """The variable may name several, as PATH does."""
    return [Path(each).expanduser().resolve() for each in os.environ.get(VARIABLE, "").split(os.pathsep) if each]


def _download(name: str, path: Path) -> Path:
    source = SOURCES[name]
    table = source.prepare(*(_fetch(name, f"{HOST}/{source.repository}/{quote(file)}") for file in source.files))
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}.partial")
    table.to_csv(partial, index=False, float_format="%.7g")
    return partial.replace(path)


def _fetch(name: str, address: str) -> io.BytesIO:
    try:
        with urlopen(address, timeout=30) as response:
            return io.BytesIO(response.read())
    except (OSError, HTTPException) as error:
        raise MissingTable(
            f"The table {name} cannot be downloaded from {address} ({getattr(error, 'reason', error)}).\n"
            f"Connect to the network, or set {VARIABLE} to a folder that holds {name}.csv, such as a copy of "
            "benchmarks/downloads from a machine that is connected."
        ) from error
