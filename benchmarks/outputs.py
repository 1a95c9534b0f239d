"""Curves and several responses, each against the fit of one column alone."""

import numpy as np
import pandas as pd
from scipy import stats

import bayesqq as qq
from benchmarks._data import read
from benchmarks._runner import Row, Runner, main, reads, timed

RUNS, NEW, POSITIONS, COMPARED = 60, 200, 200, 6


def settings(count: int, rng: np.random.Generator) -> pd.DataFrame:
    table = pd.DataFrame(stats.qmc.LatinHypercube(3, rng=rng).random(count), columns=["u", "v", "w"])
    return table.assign(z=rng.permutation(np.resize(list("abc"), count)))


def shape(problem: str, table: pd.DataFrame, t: np.ndarray) -> np.ndarray:
    """As (row, position), where `t` runs from 0 to 1."""
    u, v, w = table[["u", "v", "w"]].to_numpy().T[..., None]
    z = table["z"].map({"a": 0.0, "b": 0.4, "c": 1.0}).to_numpy(dtype=float)[:, None]
    if problem == "oscillator":
        return (1 + w) * np.exp(-(1 + 2 * u + z) * t) * np.cos((10 + 4 * v) * t)
    if problem == "resonance":
        return (1 + w) / np.hypot(1 - (2 * t / (0.8 + 0.4 * u)) ** 2, (0.3 + 0.3 * v + 0.1 * z) * t)
    if problem == "spill":
        spread = (0.2 + u) * (0.1 + 3 * t)
        return (7 + 6 * v + 2 * z) / np.sqrt(spread) * np.exp(-((0.5 + w) ** 2) / spread)
    return (1 + u + 0.5 * z) * np.tanh((2 + 6 * v) * t) + 0.5 * w * u * t**2


def curves_of(problem: str, count: int, rng: np.random.Generator, positions: int = POSITIONS) -> pd.DataFrame:
    table = settings(count, rng)
    values = shape(problem, table, np.linspace(0, 1, positions))
    noise = 0.05 * rng.standard_normal(values.shape) * problem.endswith("noise")
    values += np.cumsum(noise, axis=1) / 10 if problem == "drifting noise" else noise
    return table.join(pd.DataFrame(values).add_prefix("y_"))


def _curve(problem: str, seed: int) -> Row:
    rng = np.random.default_rng(seed)
    if problem == "Greenland":
        train, test = (table := read("greenland_curve"))[:100], table[100:]
    else:
        train, test = curves_of(problem, RUNS, rng), curves_of(problem, NEW, rng)
    noise, names = "estimate" if problem.endswith("noise") else "auto", list(train.filter(like="y_"))
    fit, seconds = timed(qq.fit, train, qq.Curve("y_*"), noise=noise, seed=seed)
    scores, errors = fit.score(test), []
    for name in np.array(names)[np.linspace(len(names) // 20, len(names) - 1, COMPARED).astype(int)]:
        alone = qq.fit(train, name, ignore=[x for x in names if x != name], noise=noise, seed=seed)
        errors.append(np.array([scores["rmse", name], alone.score(test)["rmse"]]) / test[name].std())
    return {
        "components": len(fit.parts),
        "seconds": seconds,
        **dict(zip(["RMSE", "of each position alone"], np.mean(errors, axis=0), strict=True)),
        "coverage": scores["coverage"].mean(),
    }


@reads("greenland_curve")
def curves(runner: Runner) -> pd.DataFrame:
    """The RMSE is over a position's standard deviation, and is the mean at six of them."""
    problems = ["Greenland", "load", "white noise", "drifting noise", "oscillator", "resonance", "spill"]
    table = runner.grid(_curve, problem=problems, seed=runner.repeats(3))
    return table.groupby("problem", sort=False).mean(numeric_only=True).drop(columns="seed")


def pair_of(relation: str, count: int, rng: np.random.Generator, noise: float) -> pd.DataFrame:
    t = settings(count, rng)
    first = np.sin(5 * t.u + 2 * t.v) + 2 * t.v * t.w + t.z.map({"a": 0, "b": 0.5, "c": -0.5}).astype(float) * t.u
    second = {
        "proportional": 2 * first + t.v,
        "curved": np.exp(first / 2) * (1 + t.w / 2),
        "partly": first + np.sin(4 * t.w + t.u),
        "unrelated": np.cos(3 * t.w) + t.u**2 * t.v,
    }[relation]
    return t.assign(
        **{name: y + noise * y.std() * rng.standard_normal(count) for name, y in [("a", first), ("b", second)]}
    )


def _pair(relation: str, runs: int, noise: float, seed: int) -> Row:
    rng, options = (
        np.random.default_rng(seed),
        {"missing": "drop", "noise": "estimate" if noise else "auto", "seed": seed},
    )
    train, test = pair_of(relation, RUNS, rng, noise), pair_of(relation, NEW, rng, noise)
    train.loc[runs:, "b"] = np.nan
    fit = qq.fit(train, ["a", "b"], **options)
    found, alone = fit.score(test).xs("b", level=1), qq.fit(train, "b", ignore="a", **options).score(test)
    ratio = found["crps"] / alone["crps"]
    return {"borrowed": len(fit.parts["b"].parts) > 1, "CRPS over its own": ratio, "coverage": found["coverage"]}


def several_responses(runner: Runner) -> pd.DataFrame:
    """The second response has only some of the first one's runs."""
    relations = ["proportional", "curved", "partly", "unrelated"]
    table = runner.grid(_pair, relation=relations, runs=[12, 25], noise=[0, 0.1], seed=runner.repeats(6))
    ratio = "CRPS over its own"
    return table.groupby(["relation", "runs"], sort=False).agg(
        **{"borrowed": ("borrowed", "mean"), ratio: (ratio, stats.gmean), "at the worst": (ratio, "max")},
        coverage=("coverage", "mean"),
    )


def _tuned(has_bias: bool, seed: int) -> Row:
    rng = np.random.default_rng(seed)
    runs, truth = curves_of("load", 40, rng, 50), settings(1, rng).assign(u=rng.uniform(0.1, 0.9), z="b")
    t, field = np.linspace(0, 1, 50), truth[["z"]].loc[[0, 0]].assign(w=[0.2, 0.8]).reset_index(drop=True)
    real = shape("load", field.assign(u=truth.u[0], v=truth.v[0]), t) + has_bias * 0.05 * np.sin(5 * t)
    measured = field.join(pd.DataFrame(real + 0.02 * rng.standard_normal(real.shape)).add_prefix("y_"))
    options = {"parameters": dict.fromkeys("uv", stats.uniform()), "discrepancy": has_bias, "seed": seed, "n_jobs": 1}
    tuned, seconds = timed(qq.calibrate, runs, measured, qq.Curve("y_*"), **options)
    found, predicted = tuned.summary().loc[["u", "v"]], tuned.predict(field)
    return {
        "seconds": seconds,
        "converged": tuned.converged,
        "sd of a parameter": found["sd"].mean(),
        "parameters covered": truth.loc[0, ["u", "v"]].between(found["lower"], found["upper"]).mean(),
        "real curve covered": pd.Series(real.T.ravel(), predicted.index)
        .between(predicted["lower"], predicted["upper"])
        .mean(),
    }


def calibration(runner: Runner) -> pd.DataFrame:
    """Two parameters from two measured curves, of a simulator that is right or is biased."""
    return (
        runner.grid(_tuned, has_bias=[False, True], seed=runner.repeats(20))
        .groupby("has_bias")
        .mean()
        .drop(columns="seed")
    )


def _cost(task: str) -> Row:
    rng = np.random.default_rng(0)
    table = curves_of("oscillator", RUNS, rng, 10_000 if task == "a curve of 10,000 positions" else 21)
    table, names = table.drop(columns="y_0"), list(table.filter(like="y_"))[1:]
    if task == "20 single fits":
        return {"seconds": sum(timed(qq.fit, table[[*"uvwz", name]], name, seed=0)[1] for name in names)}
    return {"seconds": timed(qq.fit, table, names if task == "20 responses" else qq.Curve("y_*"), seed=0)[1]}


def cost(runner: Runner) -> pd.DataFrame:
    return runner.grid(_cost, task=["20 single fits", "20 responses", "a curve of 20", "a curve of 10,000 positions"])


if __name__ == "__main__":
    main(__doc__, [curves, several_responses, calibration, cost])
