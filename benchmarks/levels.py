"""qq.fit on levels that have few runs or none, and on factors of many levels. The functions are invented."""

import numpy as np
import pandas as pd
from scipy.stats import qmc

import bayesqq as qq
from benchmarks._runner import Row, Runner, main, timed

SHAPES = ["slope", "phase", "bump", "unrelated"]
FORMS = ["auto", "exchangeable", "latent", "low_rank"]
NOISE = 0.05  # of the response's standard deviation


def few_runs(runner: Runner) -> pd.DataFrame:
    """The coverage at one level, by its runs. One to seven other levels have ten each."""
    table = runner.grid(at_one_level, shape=SHAPES, runs=range(6), is_noisy=[False, True], repeat=runner.repeats(10))
    by_runs = table.groupby("runs")["coverage"]
    worst = {"least": by_runs.min(), "under 85%": by_runs.agg(lambda each: sum(each < 0.85)), "fits": by_runs.size()}
    means = table.pivot_table("coverage", "runs", "is_noisy").rename(columns={False: "exact", True: "noisy"})
    return means.assign(**worst)


def forms(runner: Runner) -> pd.DataFrame:
    """The RMSE and the time over the exchangeable form's, with six exact runs of each level."""
    table = runner.grid(by_form, shape=SHAPES[1:], levels=[8, 12, 13, 20], form=FORMS, repeat=runner.repeats(3))
    logs = np.log(table.pivot_table(["rmse", "seconds"], ["shape", "levels", "repeat"], "form"))
    ratios = logs["rmse"].sub(logs["rmse", "exchangeable"], axis=0).drop(columns="exchangeable")
    ratios["auto's time"] = logs["seconds", "auto"] - logs["seconds", "exchangeable"]
    return np.exp(ratios.groupby(["shape", "levels"]).mean())


def at_one_level(shape: str, runs: int, is_noisy: bool, repeat: int) -> Row:
    rng, levels = np.random.default_rng([repeat, runs]), 2 + repeat % 6 + (runs == 0)
    truth = rng.random((levels, 3))
    train = simulated(shape, truth, np.append(np.zeros(runs, dtype=int), np.repeat(range(1, levels), 10)), rng)
    train["y"] += is_noisy * NOISE * train["y"].std() * rng.standard_normal(len(train))
    fit = qq.fit(train, "y", noise="estimate" if is_noisy else "auto", seed=repeat)
    test = simulated(shape, truth, np.zeros(100, dtype=int), rng)
    band = fit.predict(test.drop(columns="y"))
    return {"coverage": test["y"].between(band["lower"], band["upper"]).mean()}


def by_form(shape: str, levels: int, form: str, repeat: int) -> Row:
    rng = np.random.default_rng([repeat, levels])
    truth = rng.random((levels, 3))
    train, test = (simulated(shape, truth, np.tile(range(levels), each), rng) for each in (6, 20))
    fit, seconds = timed(qq.fit, train, "y", correlation=form, seed=repeat)
    return {"rmse": fit.score(test)["rmse"], "seconds": seconds}


def simulated(shape: str, truth: np.ndarray, z: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Runs at the levels `z`, each of which has three hidden numbers in `truth`."""
    (x, w), (a, b, c) = qmc.LatinHypercube(2, seed=rng).random(len(z)).T, truth[z].T
    y = {
        "slope": np.sin(4 * x) + w**2 + 2 * (a - 0.5) * (1 + x),
        "phase": np.sin(5 * x + 4 * a) + w * a**2,
        "bump": np.exp(-4 * (x - a) ** 2) * (1 + b * w),
        "unrelated": np.sin(3 * x + 2 * w) + 0.4 * np.sin(12 * (a - 0.5) * x + 12 * (b - 0.5) * w + 20 * c),
    }[shape]
    names = [f"L{k}" for k in range(len(truth))]
    return pd.DataFrame({"x": x, "w": w, "z": pd.Categorical.from_codes(z, names), "y": y})


if __name__ == "__main__":
    main(__doc__, [few_runs, forms])
