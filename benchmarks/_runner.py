"""Repeats run through joblib, and each is kept on disk as it ends, so an interrupted study goes on where it was."""

import argparse
import itertools
import json
import platform
import re
import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import joblib
import pandas as pd
from joblib.externals.loky import ProcessPoolExecutor
from threadpoolctl import threadpool_limits

from benchmarks._data import MissingTable, locate

Row = dict[str, Any]
Study = Callable[["Runner"], pd.DataFrame]


class Runner:
    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options

    def repeats(self, default: int) -> range:
        return range(self.options.repeats or default)

    def run(self, function: Callable[..., Row], calls: Iterable[Row]) -> pd.DataFrame:
        """A row for each call, with its arguments and its results."""
        tasks = (joblib.delayed(_kept)(self.options.folder, function, call) for call in calls)
        return pd.DataFrame(joblib.Parallel(self.options.jobs)(tasks))

    def grid(self, function: Callable[..., Row], **values: Iterable[Any]) -> pd.DataFrame:
        """`run` on every combination of the arguments' values."""
        return self.run(
            function, [dict(zip(values, call, strict=True)) for call in itertools.product(*values.values())]
        )


def reads(*tables: str) -> Callable[[Study], Study]:
    """Declares the real tables of a study, so that `main` has them all before any long work."""

    def declare(study: Study) -> Study:
        vars(study)["tables"] = tables
        return study

    return declare


def main(description: str | None, functions: Sequence[Study]) -> None:
    studies = {study.__name__: study for study in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("studies", nargs="*", help=f"some of {', '.join(studies)} (default: all)")
    parser.add_argument("--repeats", type=int, help="designs or data sets (default: each study's own)")
    parser.add_argument("--jobs", type=int, default=-1, help="repeats at once (default: one for each core)")
    parser.add_argument("--folder", type=Path, default=Path("benchmarks/runs"), help="delete it to start afresh")
    parser.add_argument("--release", type=Path, help="a checkout of another version, to time beside this one")
    options = parser.parse_args()
    if unknown := set(options.studies) - set(studies):
        parser.error(f"there is no study {unknown.pop()!r}")
    chosen = [studies[name] for name in options.studies or studies]
    try:
        for table in itertools.chain.from_iterable(vars(study).get("tables", ()) for study in chosen):
            locate(table)
    except MissingTable as error:
        sys.exit(str(error))
    print(f"{platform.machine()}, {joblib.cpu_count()} cores, Python {platform.python_version()}")
    for study in chosen:
        print(f"\n{study.__name__}\n\n{markdown(study(Runner(options)))}", flush=True)


def markdown(table: pd.DataFrame) -> str:
    def cell(value: Any) -> str:
        return "" if pd.isna(value) else rounded(value) if isinstance(value, float) else str(value)

    table = table.reset_index() if any(table.index.names) else table
    heading, *rows = (f"| {' | '.join(map(cell, row))} |" for row in [table.columns, *table.itertuples(index=False)])
    return "\n".join([heading, "|---" * table.shape[1] + "|", *rows])


def rounded(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):g}"


def timed(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    """The result, and the processor's seconds, which other work on the machine hardly changes."""
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def in_new_process(function: Callable[..., Row], *arguments: Any) -> Row:
    """Its results, with the peak memory of a process that did nothing else."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def _with_peak(function: Callable[..., Row], arguments: tuple[Any, ...]) -> Row:
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        results = function(*arguments)
    return results | {"peak MiB": peak_memory()}


def peak_memory() -> float:
    """Of this process so far, in MiB."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would count the parent's peak too
        return int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2


def _kept(folder: Path, function: Callable[..., Row], call: Row) -> Row:
    words = [
        function.__name__.strip("_"),
        *(value.resolve().name if isinstance(value, Path) else str(value) for value in call.values()),
    ]
    path = folder / (re.sub(r"[^\w.-]+", "_", "-".join(words)) + ".json")
    if not path.exists():
        with warnings.catch_warnings(), threadpool_limits(1):
            warnings.simplefilter("ignore")  # whether each fit converged is among its results
            results = function(**call)
        folder.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".partial").write_text(json.dumps(results, default=float))
        path.with_suffix(".partial").replace(path)
        print(".", end="", file=sys.stderr, flush=True)
    return call | json.loads(path.read_text())
