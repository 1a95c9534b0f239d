"""Huang 2016, example 4: six designs of 16 runs a surface, fitted by maximum likelihood as in figures 3 to 6."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
from scipy.stats import qmc

import bayesqq as qq
from benchmarks._runner import Row, Runner
from benchmarks.papers._tables import MODELS, cell, pooled, scores

RUNS, INPUTS, SURFACES = 16, 2, [1, 2, 3, 4]
SIZE = (RUNS, INPUTS, len(SURFACES))
# Three random designs, then their optimised counterparts. The paper's bound on the clusters is for centred points.
DESIGNS: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
    "RLHD": lambda rng: np.vstack([qmc.LatinHypercube(INPUTS, rng=rng).random(RUNS) for _ in SURFACES]),
    "SLHD": lambda rng: qq.designs.sliced_lhd(*SIZE, optimize=False, seed=rng, centered=False),
    "CSLHD": lambda rng: qq.designs.clustered_sliced_lhd(*SIZE, optimize=False, seed=rng),
    "IUD": lambda rng: qq.designs.identical_lhd(*SIZE, seed=rng),
    "USLHD": lambda rng: qq.designs.sliced_lhd(*SIZE, seed=rng),
    "OCSLHD": lambda rng: qq.designs.clustered_sliced_lhd(*SIZE, seed=rng),
}


def huang_designs(runner: Runner) -> pd.DataFrame:
    """Figures 3 and 4: each model is fitted to all four surfaces."""
    models = ["IK", "EC", "MC", "UC"]
    return _by_design(runner.grid(all_surfaces, repeat=runner.repeats(5), design=DESIGNS, model=models))


def huang_designs_selected(runner: Runner) -> pd.DataFrame:
    """Figures 5 and 6: each surface is fitted with those that selection keeps. IK is as in `huang_designs`."""
    models = ["EC", "MC", "UC"]
    return _by_design(runner.grid(selected_surfaces, repeat=runner.repeats(2), design=DESIGNS, model=models))


def all_surfaces(repeat: int, design: str, model: str) -> Row:
    fit = _model(repeat, design, model).mle(repeat)
    return _scores(repeat, dict.fromkeys(SURFACES, fit))


def selected_surfaces(repeat: int, design: str, model: str) -> Row:
    selections = qq.select_auxiliary(_model(repeat, design, model), method="mle", seed=repeat)
    return _scores(repeat, {surface: selection.fit for surface, selection in selections.items()})


@cache
def _example(repeat: int) -> qq.examples.Example:
    return qq.examples.huang(4, seed=repeat)


@cache
def _runs(repeat: int, design: str) -> pd.DataFrame:
    """Within a repeat, every design meets the same surfaces."""
    points = DESIGNS[design](np.random.default_rng([repeat, 1]))  # not the stream that drew the surfaces
    runs = pd.DataFrame(points, columns=["x1", "x2"]).assign(z=pd.Categorical(np.repeat(SURFACES, RUNS)))
    return runs.assign(y=_example(repeat).truth(runs))


def _model(repeat: int, design: str, model: str) -> qq.Model:
    return qq.Model(_runs(repeat, design), "y", bounds=_example(repeat).bounds, normalize=True, **MODELS[model])


def _scores(repeat: int, fits: dict[int, qq.Fit]) -> Row:
    test = _example(repeat).test
    return {"surfaces": [scores(fit, test[test["z"] == z]) | {"surface": z} for z, fit in fits.items()]}


def _by_design(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each design, and a column for each model. Each repeat pools the errors on the four surfaces."""
    surfaces = pd.json_normalize(table.to_dict("records"), "surfaces", ["design", "model", "repeat"])
    cells = pooled(surfaces, ["design", "model", "repeat"]).groupby(["design", "model"], sort=False)
    return cells[["rmse", "coverage"]].apply(cell).unstack(sort=False)


STUDIES = [huang_designs, huang_designs_selected]
