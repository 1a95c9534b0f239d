"""The papers' names for the models, and the layout of a table."""

from typing import Any

import numpy as np
import pandas as pd

import bayesqq as qq
from benchmarks._runner import Row, rounded

MODELS: dict[str, dict[str, Any]] = {
    "IK": {"structure": "independent"},
    "EC": {"correlation": "EC"},
    "MC": {"correlation": "MC"},
    "UC": {"correlation": "UC"},
    "AD_EC": {"structure": "additive", "correlation": "EC"},
    "AD_MC": {"structure": "additive", "correlation": "MC"},
    "AD_UC": {"structure": "additive", "correlation": "UC"},
}
METHODS = {"mle": "MLE", "map": "MAP", "sample": "posterior"}
POINT_FITS = ["mle", "map"]


def fit_by(model: qq.Model, method: str, seed: int) -> qq.Fit:
    """The sampler has a fifth of its default budget, which only Deng's examples reach."""
    return model.sample(seed=seed, budget=120, n_jobs=1) if method == "sample" else getattr(model, method)(seed)


def scores(fit: qq.Fit, test: pd.DataFrame) -> Row:
    return fit.score(test, noise=False)[["rmse", "coverage", "crps"]].to_dict() | {"converged": fit.converged}


def pooled(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The RMSE and the coverage over several test sets of one size."""
    columns = {"rmse": lambda rmse: (rmse**2).mean() ** 0.5, "coverage": "mean"}
    return table.groupby(keys, sort=False, as_index=False).agg(columns)


def cell(repeats: pd.DataFrame, centre: str = "median") -> str:
    """The RMSE, its standard error over the repeats, and the coverage."""
    rmse = repeats["rmse"].to_numpy()
    resampled = getattr(np, centre)(np.random.default_rng(0).choice(rmse, (2000, len(rmse))), axis=1)
    error = f" ± {rounded(resampled.std(), 1)}" if len(rmse) > 1 else ""
    return f"{rounded(getattr(np, centre)(rmse))}{error} ({repeats['coverage'].mean():.0%})"


def beside(table: pd.DataFrame, paper: Any = None, centre: str = "median") -> pd.DataFrame:
    """A row for each case and model, and a column for each method."""
    keys = ["case", "model"] if table["case"].nunique() > 1 else ["model"]
    rows = table.groupby(keys, sort=False)["repeat"].nunique().to_frame("repeats")
    if paper is not None:
        rows["paper"] = [f"{figure:g}" for figure in paper]
    for method, fits in table.groupby("method", sort=False):
        rows[METHODS[method]] = fits.groupby(keys)[["rmse", "coverage"]].apply(cell, centre)
    return rows
