"""Inputs that vary in use: how well and how quickly `propagate` finds a response's distribution and its rare events.

python -m benchmarks.reliability
"""

import time
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bayesqq as qq
from benchmarks._runner import Row, Runner, in_new_process, main

_FIRST, _BATCH, _RUNS = 20, 5, 100
_TRUE_SAMPLES = 10_000_000
_NORMALS: dict[str, Any] = {"x1": stats.norm(), "x2": stats.norm()}
_SYSTEMS = {"plain": _NORMALS, "with a factor": _NORMALS | {"joint": {"bolted": 0.7, "welded": 0.3}}}
_BEAM: dict[str, Any] = {
    "load": stats.gumbel_r(95, 6),
    "length": stats.norm(2, 0.05),
    "width": stats.uniform(1.8, 0.4),
    "depth": stats.lognorm(0.04, scale=2),
    "material": {"steel": 0.7, "alloy": 0.3},
}
_BEAM_RANGES = {"load": (70, 180), "length": (1.7, 2.3), "width": (1.8, 2.2), "depth": (1.6, 2.5)}


def four_branch(table: pd.DataFrame) -> Any:
    """Waarts's series system, with k = 6. A welded joint has k = 7, and its two curved branches fail sooner."""
    is_welded = np.asarray(table["joint"] == "welded") if "joint" in table else False
    total, gap = (table["x1"] + table["x2"]) / np.sqrt(2), table["x1"] - table["x2"]
    return np.minimum(3 - 0.3 * is_welded + 0.1 * gap**2 - abs(total), (6 + is_welded) / np.sqrt(2) - abs(gap))


def deflection(table: pd.DataFrame) -> Any:
    modulus = np.where(table["material"] == "steel", 200, 70)
    return 4 * table["load"] * table["length"] ** 3 / (modulus * table["width"] * table["depth"] ** 3)


def _samples(inputs: dict[str, Any], count: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)

    def drawn(law: Any) -> Any:
        if not isinstance(law, dict):
            return law.rvs(count, random_state=rng)
        return pd.Categorical.from_codes(rng.choice(len(law), count, p=list(law.values())), pd.Index(list(law)))

    return pd.DataFrame({name: drawn(law) for name, law in inputs.items()})


def _true_chance(system: str) -> float:
    return float((four_branch(_samples(_SYSTEMS[system], _TRUE_SAMPLES)) < 0).mean())


def _design(ranges: Any, inputs: dict[str, Any], runs: int, seed: int) -> pd.DataFrame:
    levels = {name: list(law) for name, law in inputs.items() if isinstance(law, dict)}
    return qq.designs.run_sheet(ranges, levels, runs=runs, seed=seed)[list(inputs)]


def _failure(system: str, design: str, repeat: int) -> Row:
    inputs, ranges = _SYSTEMS[system], dict.fromkeys(_NORMALS, (-5.0, 5.0))
    runs = _design(ranges, inputs, _FIRST if design == "boundary" else _RUNS, repeat)
    while True:
        fit = qq.fit(runs.assign(y=four_branch(runs)), "y", bounds=ranges, seed=repeat)
        if len(runs) >= _RUNS:
            break
        more = fit.suggest(_BATCH, criterion="boundary", threshold=0, inputs=inputs, seed=repeat + len(runs))
        runs = pd.concat([runs, more], ignore_index=True)
    chance, truth = fit.propagate(inputs, seed=repeat).probability(below=0), _true_chance(system)
    error = abs(chance["estimate"] / truth - 1)
    width = (chance["upper"] - chance["lower"]) / truth
    return {"truth": truth, "error": error, "covered": chance["lower"] <= truth <= chance["upper"], "width": width}


def failure(runner: Runner) -> pd.DataFrame:
    """The relative error of the chance of failure from 100 runs: 20 and then batches of 5, or one even design."""
    found = runner.grid(_failure, system=_SYSTEMS, design=["boundary", "even"], repeat=runner.repeats(10))
    return found.groupby(["system", "design"]).agg(
        truth=("truth", "first"),
        median=("error", "median"),
        worst=("error", "max"),
        within=("error", lambda errors: (errors < 0.05).mean()),
        covered=("covered", "mean"),
        width=("width", "median"),
    )


def _beam(runs: int, seed: int) -> Any:
    table = _design(_BEAM_RANGES, _BEAM, runs, seed)
    return qq.fit(table.assign(y=deflection(table)), "y", bounds=_BEAM_RANGES, seed=seed)


def _covered(runs: int, repeat: int) -> Row:
    y, spread = deflection(_samples(_BEAM, _TRUE_SAMPLES)), _beam(runs, repeat).propagate(_BEAM, seed=repeat)
    table = spread.summary([0.5, 0.99])
    table.loc["1 in 10,000"] = spread.probability(above=y.quantile(1 - 1e-4))
    truth = np.array([y.mean(), y.std(), *y.quantile([0.5, 0.99]), 1e-4])
    return dict((table["lower"] <= truth) & (truth <= table["upper"]))


def coverage(runner: Runner) -> pd.DataFrame:
    """Of the 95% intervals for a beam's deflection."""
    return (
        runner.grid(_covered, runs=[16, 30, 100], repeat=runner.repeats(20))
        .drop(columns="repeat")
        .groupby("runs")
        .mean()
    )


def _timed() -> Row:
    fit, start = _beam(100, 0), time.perf_counter()
    fit.propagate(_BEAM).probability(above=5)
    return {"seconds": time.perf_counter() - start}


def speed(_: Runner) -> pd.DataFrame:
    """A million samples of the beam's five columns, from 100 runs."""
    return pd.DataFrame([in_new_process(_timed)])


if __name__ == "__main__":
    main(__doc__, [failure, coverage, speed])
