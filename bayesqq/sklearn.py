"""A scikit-learn regressor. It needs scikit-learn, which the extra `sklearn` installs."""

from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._errors import InputError
from bayesqq._model import Model

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils import check_array, check_consistent_length, check_random_state, column_or_1d
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("bayesqq.sklearn needs scikit-learn 1.6 or later: pip install scikit-learn") from error

__all__ = ["MixedGPRegressor"]


class MixedGPRegressor(RegressorMixin, BaseEstimator):
    """A `Model` and its fit, for `Pipeline`, `cross_val_score` and the like.

    Args:
        qualitative: the factors, by name or by position. The default is a DataFrame's text, categorical and
            boolean columns. An array's columns are named x0, x1, ...
        method: "map", "mle" or "sample".
        random_state: makes the fit repeatable.

    The other arguments are `Model`'s. After `fit`, the attribute `fit_` is the `Fit`.
    """

    def __init__(
        self,
        *,
        qualitative: Any = None,
        correlation: Any = "unrestricted",
        structure: str = "product",
        kernel: Any = "gaussian",
        mean: str = "1",
        noise: Any = "auto",
        normalize: bool = False,
        bounds: Any = None,
        priors: Any = None,
        jitter: float | str = "auto",
        engine: str = "auto",
        method: str = "map",
        random_state: Any = None,
    ) -> None:
        self.qualitative = qualitative
        self.correlation = correlation
        self.structure = structure
        self.kernel = kernel
        self.mean = mean
        self.noise = noise
        self.normalize = normalize
        self.bounds = bounds
        self.priors = priors
        self.jitter = jitter
        self.engine = engine
        self.method = method
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> "MixedGPRegressor":
        if y is None:
            raise InputError("MixedGPRegressor requires y to be passed, but the target y is None.")
        table = self._table(X, reset=True)
        y = column_or_1d(check_array(y, ensure_2d=False, ensure_min_samples=2, dtype=float, input_name="y"), warn=True)
        check_consistent_length(table, y)
        options = self.get_params()
        method = checks.choice("method", options.pop("method"), ["map", "mle", "sample"])
        seed = int(check_random_state(options.pop("random_state")).randint(2**31 - 1))
        if self.qualitative is not None:
            options["qualitative"] = [self._name(table, column) for column in checks.names(self.qualitative)]
        response = "y" + "_" * max((len(name) for name in table if name.strip().lower().rstrip("_") == "y"), default=0)
        model = Model(table.assign(**{response: y}), response, **options)
        self.fit_ = getattr(model, method)(seed=seed, progress=False)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The mean at each row, and with `return_std` the standard deviation of the underlying function."""
        check_is_fitted(self)
        predicted = self.fit_.predict(self._table(X, reset=False))
        mean, sd = (predicted[name].to_numpy(copy=True) for name in ("mean", "sd"))
        return (mean, sd) if return_std else mean

    def _table(self, X: Any, reset: bool) -> pd.DataFrame:
        if isinstance(X, pd.DataFrame):
            validate_data(self, X, reset=reset, skip_check_array=True)
        else:
            has_text = self.qualitative is not None
            X = validate_data(
                self,
                np.array(X, dtype=object) if has_text and isinstance(X, list) else X,
                reset=reset,
                dtype=None if has_text else float,
            )
        names = getattr(self, "feature_names_in_", [f"x{k}" for k in range(self.n_features_in_)])
        return pd.DataFrame(X).set_axis(list(names), axis=1)

    @staticmethod
    def _name(table: pd.DataFrame, column: Any) -> str:
        if isinstance(column, str):
            return column
        if checks.whole("A position in qualitative", column, least=0) >= table.shape[1]:
            raise InputError(
                f"qualitative has the position {column}, and X has {table.shape[1]} columns. Count from 0."
            )
        return str(table.columns[column])
