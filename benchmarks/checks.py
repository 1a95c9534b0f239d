"""Whether a fit's own checks can be believed: its printed accuracy, its complaints and the gross errors it finds."""

import re
import warnings
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from scipy.stats import gmean

import bayesqq as qq
from benchmarks._problems import KINDS, TABLES, Problem, problem
from benchmarks._runner import Row, Runner, main, reads

FITS = {
    "qq.fit": lambda train, noise: qq.fit(train, "y", noise=noise, seed=1),
    "Model.map": lambda train, noise: qq.Model(train, "y", noise=noise).map(seed=1),
    "Model.mle": lambda train, noise: qq.Model(train, "y", noise=noise).mle(seed=1),
}
COMPLAINTS = {
    "gross error": "runs contradict",
    "uneven noise": "changes along",
    "confounded inputs": "cannot tell",
    "decades": "spans decades|by its logarithm",
    "far value": "far from the other values",
    "no check": "no check on held-out",
}
SHARE = 0.05  # of the runs, which are corrupted


@reads(*TABLES)
def flattery(runner: Runner) -> pd.DataFrame:
    """The printed RMSE over that of ten true refits, and over that on fresh runs, with the three coverages."""
    fits = _on_each_problem(runner, printed, 1, fit=FITS).groupby("fit", sort=False)
    ratios = fits[["over refits", "over fresh"]].agg(["median", "min"])
    ratios.columns = [f"{name}: {statistic}" for name, statistic in ratios.columns]
    return ratios.join(fits[["printed coverage", "refits' coverage", "fresh coverage"]].mean())


@reads(*TABLES)
def complaints(runner: Runner) -> pd.DataFrame:
    """How many of `qq.fit`'s fits to the uncorrupted runs make each complaint."""
    fits = _on_each_problem(runner, complained, 5).groupby("kind", sort=False)
    return fits[list(COMPLAINTS)].sum().assign(fits=fits.size())


@reads(*TABLES)
def gross_errors(runner: Runner) -> pd.DataFrame:
    """The loss over that of noise="estimate" on the uncorrupted runs, and the runs that noise="robust" leaves out."""
    fits = _on_each_problem(runner, corrupted, 3, fault=["none", "shift", "times ten"])
    fits["within 15%"] = fits["robust"] <= 1.15
    counts = dict.fromkeys(["within 15%", "corrupted", "found", "wrongly"], "sum")
    return fits.groupby(["fault", "kind"], sort=False).agg({"estimate": gmean, "robust": gmean} | counts)


def printed(fit: str, name: str, repeat: int) -> Row:
    case = problem(name, repeat)
    found = FITS[fit](case.train, case.noise)
    rmse, coverage = map(float, re.findall(r"RMSE of (\S+) .*? hold (\d+)%", found.diagnostics())[0])
    folds, fresh = found.kfold(10, seed=1).dropna(), found.score(case.test)
    return {
        "over refits": rmse / np.sqrt(((folds["mean"] - folds["observed"]) ** 2).mean()),
        "over fresh": rmse / fresh["rmse"],
        "printed coverage": coverage / 100,
        "refits' coverage": folds["observed"].between(folds["lower"], folds["upper"]).mean(),
        "fresh coverage": fresh["coverage"],
    }


def complained(name: str, repeat: int) -> Row:
    case = problem(name, repeat)
    with warnings.catch_warnings(record=True, action="always") as caught:
        text = str(FITS["qq.fit"](case.train, case.noise))
    text += " ".join(str(each.message) for each in caught)
    return {"kind": KINDS[name]} | {topic: bool(re.search(words, text)) for topic, words in COMPLAINTS.items()}


def corrupted(fault: str, name: str, repeat: int) -> Row:
    """A shift is by three to six standard deviations of the response, either way."""
    (train, test, is_noisy), rng = problem(name, repeat), np.random.default_rng(repeat)
    rows = rng.choice(train.index, 0 if fault == "none" else max(round(SHARE * len(train)), 1), replace=False)
    shifts = rng.uniform(3, 6, len(rows)) * rng.choice([-1, 1], len(rows)) * train["y"].std()
    table = train.copy()
    table.loc[rows, "y"] += shifts if fault == "shift" else 9 * train["y"][rows]
    fits = {noise: FITS["qq.fit"](table, noise) for noise in ("estimate", "robust")}
    for factor in train.select_dtypes(exclude="number"):
        test = test[test[factor].isin(train[factor].drop(rows))]
    clean = FITS["qq.fit"](train.drop(rows), "estimate") if len(rows) else fits["estimate"]
    *losses, best = (Problem(train, test, is_noisy).score(fit)["loss"] for fit in [*fits.values(), clean])
    is_right = fits["robust"].outliers().query("discounted").index.isin(rows)
    counts = {"corrupted": len(rows), "found": int(is_right.sum()), "wrongly": int((~is_right).sum())}
    return {"kind": KINDS[name], **counts} | {noise: loss / best for noise, loss in zip(fits, losses, strict=True)}


def _on_each_problem(
    runner: Runner, function: Callable[..., Row], repeats: int, **values: Iterable[str]
) -> pd.DataFrame:
    return runner.grid(function, **values, name=KINDS, repeat=runner.repeats(repeats))


if __name__ == "__main__":
    main(__doc__, [flattery, complaints, gross_errors])
