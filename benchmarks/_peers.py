"""SMT, BoTorch and egobox, each with its default settings for factors. They come with the extra `peers`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks._problems import Problem

# From coded rows to the mean and the variance of a new run at each.
Predictor = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Coded(NamedTuple):
    """A problem as arrays. A row holds the inputs, scaled by the runs' range, and then the factors' codes."""

    rows: np.ndarray
    y: np.ndarray
    new: np.ndarray
    levels: list[int]  # how many each factor has
    is_noisy: bool

    @property
    def inputs(self) -> int:
        return self.rows.shape[1] - len(self.levels)


def coded(problem: Problem) -> Coded:
    x, z = problem.train.drop(columns="y").select_dtypes("number"), problem.train.select_dtypes(exclude="number")
    levels = {name: pd.Index(sorted(set(column))) for name, column in z.items()}

    def rows(table: pd.DataFrame) -> np.ndarray:
        codes = [names.get_indexer(table[factor]) for factor, names in levels.items()]
        return np.column_stack([(table[x.columns] - x.min()) / (x.max() - x.min()), *codes]).astype(float)

    y = problem.train["y"].to_numpy(float, copy=True)
    return Coded(rows(problem.train), y, rows(problem.test), [*map(len, levels.values())], problem.is_noisy)


def smt(data: Coded) -> Predictor:
    """Kriging with the Gower kernel."""
    from smt.design_space import CategoricalVariable, DesignSpace, FloatVariable
    from smt.surrogate_models import KRG, MixIntKernelType

    factors = [CategoricalVariable(list(map(str, range(m)))) for m in data.levels]
    model = KRG(
        design_space=DesignSpace([FloatVariable(0, 1) for _ in range(data.inputs)] + factors),
        categorical_kernel=MixIntKernelType.GOWER,
        hyper_opt="Cobyla",
        eval_noise=data.is_noisy,
        print_global=False,
    )
    model.set_training_values(data.rows, data.y)
    model.train()
    noise = model.optimal_noise * model.optimal_par["sigma2"]  # which its variances leave out
    return lambda new: (model.predict_values(new).ravel(), model.predict_variances(new).ravel() + noise)


def botorch(data: Coded) -> Predictor:
    import torch
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import MixedSingleTaskGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.set_num_threads(1)
    torch.manual_seed(0)
    factors = list(range(data.inputs, data.rows.shape[1]))
    model = MixedSingleTaskGP(torch.tensor(data.rows), torch.tensor(data.y[:, None]), cat_dims=factors)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))

    @torch.no_grad()
    def predict(new: np.ndarray) -> Any:
        points = torch.tensor(new)[:, None]  # a batch of single points, which is its quick way
        posterior = model.posterior(points, observation_noise=data.is_noisy)
        return posterior.mean.numpy().ravel(), posterior.variance.numpy().ravel()

    return predict


def egobox(data: Coded) -> Predictor:
    from egobox import Gpx

    def relaxed(rows: np.ndarray) -> np.ndarray:
        """With a column for each level, which is egobox's way with factors."""
        x, codes = np.hsplit(rows, [data.inputs])
        return np.hstack([x, *(np.eye(m)[z.astype(int)] for m, z in zip(data.levels, codes.T, strict=True))])

    model = Gpx.builder(seed=0).fit(relaxed(data.rows), data.y)
    return lambda new: (model.predict(relaxed(new)).ravel(), model.predict_var(relaxed(new)).ravel())


PEERS: dict[str, Callable[[Coded], Predictor]] = {"SMT": smt, "BoTorch": botorch, "egobox": egobox}
WITHOUT_NOISE = {"egobox"}  # it estimates none, so it sits out the measured tables
