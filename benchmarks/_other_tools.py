"""The peers, at their default settings.

Each imports its library and returns a function that fits. That returns a function from rows to the mean and the
variance of a new observation.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

Predictor = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
Fitter = Callable[[np.ndarray, np.ndarray, list[int], bool], Predictor]


def smt(kernel: str) -> Fitter:
    from smt.applications.mixed_integer import MixedIntegerKrigingModel
    from smt.design_space import CategoricalVariable, DesignSpace, FloatVariable
    from smt.surrogate_models import KRG, MixIntKernelType

    def fit(rows: np.ndarray, y: np.ndarray, sizes: list[int], is_noisy: bool) -> Predictor:
        inputs = [FloatVariable(0, 1) for _ in range(rows.shape[1] - len(sizes))]
        space = DesignSpace(inputs + [CategoricalVariable([str(k) for k in range(m)]) for m in sizes])
        options = {"categorical_kernel": MixIntKernelType[kernel], "hyper_opt": "Cobyla", "eval_noise": is_noisy}
        kriging = KRG(design_space=space, print_global=False, **options)
        model = MixedIntegerKrigingModel(surrogate=kriging)
        model.set_training_values(rows, y)
        model.train()
        noise = kriging.optimal_noise * kriging.optimal_par["sigma2"]  # which its variances leave out
        return lambda new: (model.predict_values(new).ravel(), model.predict_variances(new).ravel() + noise)

    return fit


def botorch() -> Fitter:
    import torch
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import MixedSingleTaskGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.set_num_threads(1)
    torch.manual_seed(0)

    def fit(rows: np.ndarray, y: np.ndarray, sizes: list[int], is_noisy: bool) -> Predictor:
        factors = list(range(rows.shape[1] - len(sizes), rows.shape[1]))
        model = MixedSingleTaskGP(torch.tensor(rows), torch.tensor(y)[:, None], cat_dims=factors)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))

        @torch.no_grad()
        def predict(new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            posterior = model.posterior(torch.tensor(new), observation_noise=is_noisy)
            return posterior.mean.numpy().ravel(), posterior.variance.numpy().ravel()

        return predict

    return fit


def egobox() -> Fitter:
    """It has no estimate of noise, so it is left out of the measured tables."""
    from egobox import Gpx

    def fit(rows: np.ndarray, y: np.ndarray, sizes: list[int], is_noisy: bool) -> Predictor:
        def one_hot(rows: np.ndarray) -> np.ndarray:
            x, codes = rows[:, : -len(sizes)], rows[:, -len(sizes) :].astype(int)
            return np.hstack([x, *(np.eye(m)[z] for m, z in zip(sizes, codes.T, strict=True))])

        model = Gpx.builder(seed=0).fit(one_hot(rows), y)
        return lambda new: (model.predict(one_hot(new)).ravel(), model.predict_var(one_hot(new)).ravel())

    return fit


PEERS: dict[str, Callable[[], Fitter]] = {
    "SMT Gower": partial(smt, "GOWER"),
    "BoTorch": botorch,
    "egobox": egobox,
    "SMT hypersphere": partial(smt, "HOMO_HSPHERE"),
}
