"""How time and memory grow with the size of a problem, on the embedded engine and one core."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import lapack

import bayesqq as qq
from bayesqq._engines.embedded import Embedded
from bayesqq._program import Density, Fixed, Target
from benchmarks._runner import Row, Runner, in_new_process, main, timed


def gradient(runner: Runner) -> pd.DataFrame:
    """One gradient of the borehole's posterior. `growth` is the power of n since the row before."""
    table = runner.grid(gradient_times, runs=[216, 540, 1080, 2160]).set_index("runs")
    table["gradient / LAPACK"] = table["gradient ms"] / table["LAPACK ms"]
    table["growth"] = np.log(table["gradient ms"]).diff() / np.log(table.index.to_series()).diff()
    return table


def large_fit(runner: Runner) -> pd.DataFrame:
    return runner.grid(borehole_map, runs=[2160])


def prediction(runner: Runner) -> pd.DataFrame:
    """From the borehole's posterior, in a process that only loads it and predicts."""
    return runner.grid(prediction_time, points=[10_000, 100_000], folder=[runner.options.folder]).drop(columns="folder")


def cross_array(runner: Runner) -> pd.DataFrame:
    return runner.grid(kronecker_times, sites=[200], levels=[10])


def replicates(runner: Runner) -> pd.DataFrame:
    """Building the model and map(), on 100 points: the median over data sets."""
    table = runner.grid(replicated_time, repeat=runner.repeats(5), replicates=[10, 1000])
    seconds = table.groupby("replicates")[["seconds"]].median()
    return seconds.assign(ratio=seconds["seconds"] / seconds["seconds"].iloc[0])


def gradient_times(runs: int) -> Row:
    Embedded.prepare()
    design = qq.examples.borehole(runs=runs, seed=0).model()._design
    target = Target(design, Density.POSTERIOR, Fixed())
    engine, start = Embedded(target.data), target.start()[None]
    _, first = timed(engine.gradients, start)
    seconds = _quickest(lambda: engine.gradients(start))
    matrix = np.asfortranarray(np.eye(runs) + 0.5)
    limit = _quickest(lambda: lapack.dpotri(lapack.dpotrf(matrix, lower=True)[0], lower=True))
    return {"gradient ms": 1e3 * seconds, "LAPACK ms": 1e3 * limit, "set-up / gradient": first / seconds - 1}


def borehole_map(runs: int) -> Row:
    return in_new_process(_borehole_map, runs)


def prediction_time(points: int, folder: Any) -> Row:
    path = folder / "borehole.nc"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        qq.examples.borehole(seed=0).model(engine="embedded").sample(0).save(path)
    return in_new_process(_prediction_time, points, path)


def kronecker_times(sites: int, levels: int) -> Row:
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((sites, 2)), columns=["a", "b"]).merge(
        pd.DataFrame({"z": pd.Categorical(range(levels))}), how="cross"
    )
    table["y"] = np.sin(5 * table["a"] + table["z"].cat.codes / 3) + table["b"] + rng.normal(0, 0.05, len(table))
    crossed = qq.Model(table, "y", noise="estimate")._design
    shuffled = crossed.subset(rng.permutation(len(table)))  # the same points, in an order that hides the cross-array
    slopes, seconds = [], []
    for design in (crossed, shuffled):
        target = Target(design, Density.POSTERIOR, Fixed())
        engine, start = Embedded(target.data), target.start()[None]
        slopes.append(engine.gradients(start)[1])
        seconds.append(_quickest(lambda engine=engine, start=start: engine.gradients(start)))
    return {
        "Kronecker ms": 1e3 * seconds[0],
        "dense ms": 1e3 * seconds[1],
        "ratio": seconds[1] / seconds[0],
        "relative difference": np.linalg.norm(slopes[0] - slopes[1]) / np.linalg.norm(slopes[1]),
    }


def replicated_time(repeat: int, replicates: int) -> Row:
    qq.examples.qian().model(engine="embedded").map(0)
    rng = np.random.default_rng(repeat)
    x, z = rng.random(100).repeat(replicates), (np.arange(100) % 4).repeat(replicates)
    table = pd.DataFrame({"x": x, "z": pd.Categorical(z), "y": rng.normal(np.sin(8 * x + z / 2), 0.5 + x)})
    return {"seconds": timed(lambda: qq.Model(table, "y", engine="embedded").map(repeat))[1]}


def _borehole_map(runs: int) -> Row:
    example = qq.examples.borehole(runs=runs, seed=0)
    fit, seconds = timed(example.model(engine="embedded").map, 0)
    return {"seconds": seconds, "converged": fit.converged, "rmse": fit.score(example.test)["rmse"]}


def _prediction_time(points: int, path: Any) -> Row:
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
    main(__doc__, [gradient, large_fit, prediction, cross_array, replicates])
