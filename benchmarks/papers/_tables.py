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
    "AD_UC": {"structure": "additive", "correlation": "UC"},
}
METHODS = {"mle": "MLE", "map": "MAP", "sample": "posterior"}


def scores(fit: qq.Fit, test: pd.DataFrame) -> Row:
    return fit.score(test, noise=False)[["rmse", "coverage", "crps"]].to_dict() | {"converged": fit.converged}


def beside(table: pd.DataFrame, paper: Any = None, centre: str = "median") -> pd.DataFrame:
    """A row for each case and model, and a column for each method."""

    def cell(repeats: pd.DataFrame) -> str:
        rmse = repeats["rmse"].to_numpy()
        resampled = getattr(np, centre)(np.random.default_rng(0).choice(rmse, (2000, len(rmse))), axis=1)
        error = f" ± {rounded(resampled.std(), 1)}" if len(rmse) > 1 else ""
        return f"{rounded(getattr(np, centre)(rmse))}{error} ({repeats['coverage'].mean():.0%})"

    keys = ["case", "model"] if table["case"].nunique() > 1 else ["model"]
    rows = table.groupby(keys, sort=False)["repeat"].nunique().to_frame("repeats")
    if paper is not None:
        rows["paper"] = [f"{figure:g}" for figure in paper]
    for method, fits in table.groupby("method", sort=False):
        rows[METHODS[method]] = fits.groupby(keys)[["rmse", "coverage"]].apply(cell)
    return rows
