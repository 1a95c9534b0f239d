"""How time and memory grow with the size of a problem, on the embedded engine and one core."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import lapack

import bayesqq as qq
from bayesqq._model.fixed import Fixed
from bayesqq._program import Density, Target
from bayesqq._stan.engines import Embedded
from benchmarks._data import read
from benchmarks._runner import Row, Runner, in_new_process, main, reads, timed

TABLES = ["turbofan_fuel", "room_cooling", "suzuki_perera", "bike_frame"]


def gradient(runner: Runner) -> pd.DataFrame:
    """One gradient of the borehole's posterior, beside LAPACK's factor and inverse."""
    table = runner.grid(gradient_times, runs=[216, 540, 1080]).set_index("runs")
    table["gradient / LAPACK"] = table["gradient ms"] / table["LAPACK ms"]
    return table


@reads(*TABLES)
def memory(runner: Runner) -> pd.DataFrame:
    """`qq.fit` on 500 runs of real tables, with its printout."""
    return runner.grid(peak_memory, name=TABLES)


def prediction(runner: Runner) -> pd.DataFrame:
    """From 1,000 draws for the borehole, in a process that only loads it and predicts."""
    return runner.grid(prediction_time, points=[100_000], folder=[runner.options.folder]).drop(columns="folder")


def gradient_times(runs: int) -> Row:
    qq.examples.qian().model().map(seed=0, starts=1)
    problem = qq.examples.borehole(runs=runs, seed=0).model()._problem
    target = Target(problem, Density.POSTERIOR, Fixed())
    engine, start = Embedded(target.program), target.start()[None]
    seconds = _quickest(lambda: engine.gradients(start))
    matrix = np.asfortranarray(np.eye(runs) + 0.5)
    limit = _quickest(lambda: lapack.dpotri(lapack.dpotrf(matrix, lower=True)[0], lower=True))
    return {"gradient ms": 1e3 * seconds, "LAPACK ms": 1e3 * limit}


def peak_memory(name: str) -> Row:
    return in_new_process(_fit_500, name)


def prediction_time(points: int, folder: Path) -> Row:
    path = folder / "borehole.nc"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        qq.examples.borehole(seed=0).model(engine="embedded").sample(0, method="quick", draws=1000).save(path)
    return in_new_process(_prediction_time, points, path)


def _fit_500(name: str) -> Row:
    table = read(name).sample(500, random_state=0)
    return {"seconds": timed(lambda: repr(qq.fit(table, "y", seed=1)))[1]}


def _prediction_time(points: int, path: Path) -> Row:
    fit, example, rng = qq.load(path), qq.examples.borehole(seed=0), np.random.default_rng(0)
    new = example.test.sample(points, replace=True, random_state=rng, ignore_index=True)
    new = new.assign(**{name: rng.uniform(*ends, points) for name, ends in example.bounds.items()})
    return {"seconds": timed(fit.predict, new)[1]}


def _quickest(function: Callable[[], Any]) -> float:
    """The least of at least three times, taken over two seconds."""
    times, end = [], time.process_time() + 2
    while len(times) < 3 or time.process_time() < end:
        times.append(timed(function)[1])
    return min(times)


if __name__ == "__main__":
    main(__doc__, [gradient, memory, prediction])
