"""A scikit-learn regressor. It needs scikit-learn, which the extra `sklearn` installs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._api.arguments import method_name
from bayesqq._api.model import Model
from bayesqq._errors import InputError

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils import check_array, check_consistent_length, check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("bayesqq.sklearn needs scikit-learn 1.6 or later: pip install scikit-learn") from error

__all__ = ["MixedGPRegressor"]


class MixedGPRegressor(RegressorMixin, BaseEstimator):
    """A `Model` and its fit, for `Pipeline`, `cross_val_score` and the like.

    Args:
        qualitative: the factors, by name or by position. The default is a DataFrame's text, categorical and
            boolean columns. An array's columns are named x0, x1, ...
        ignore, order, log: as in `Model`, with columns by name or by position.
        limits, transform: as in `Model`. A dict goes by the name or the position of the columns of `y`.
        correlation, structure, kernel, mean, noise, normalize, bounds: as in `Model`.
        priors, approximation, jitter, engine: likewise.
        method: as in `qq.fit`. With structure="adaptive" and log="auto", "quick" is `qq.fit` of one response.
        random_state: makes the fit repeatable.

    Attributes:
        fit_: the `Fit`, after `fit`.
    """

    ignore = order = limits = log = None  # for estimators that were pickled before these options existed
    _response_transform = approximation = "auto"

    def __init__(
        self,
        *,
        qualitative: Any = None,
        ignore: Any = None,
        order: Any = None,
        correlation: Any = "auto",
        structure: str = "product",
        kernel: Any = "gaussian",
        mean: str = "1",
        noise: Any = "auto",
        transform: Any = "auto",
        limits: Any = None,
        normalize: bool = False,
        bounds: Any = None,
        log: Any = None,
        priors: Any = None,
        approximation: str = "auto",
        jitter: float | str = "auto",
        engine: str = "auto",
        method: str = "map",
        random_state: Any = None,
    ) -> None:
        self.qualitative = qualitative
        self.ignore = ignore
        self.order = order
        self.correlation = correlation
        self.structure = structure
        self.kernel = kernel
        self.mean = mean
        self.noise = noise
        self.transform = transform
        self.limits = limits
        self.normalize = normalize
        self.bounds = bounds
        self.log = log
        self.priors = priors
        self.approximation = approximation
        self.jitter = jitter
        self.engine = engine
        self.method = method
        self.random_state = random_state

    @property
    def transform(self) -> str:
        """scikit-learn takes whatever has this attribute for a transformer, so only `get_params` shows it."""
        raise AttributeError("MixedGPRegressor is no transformer. Its option is get_params()['transform'].")

    @transform.setter
    def transform(self, value: str) -> None:
        self._response_transform = value

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        stored = {name: "_response_transform" if name == "transform" else name for name in self._get_param_names()}
        return {name: getattr(self, attribute) for name, attribute in stored.items()}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def fit(self, X: Any, y: Any) -> "MixedGPRegressor":
        """Fit the emulator.

        Args:
            X: a DataFrame or an array, with a row for each run.
            y: one response, or a column for each of several.

        Returns:
            The estimator.
        """
        if y is None:
            raise InputError("MixedGPRegressor requires y to be passed, but the target y is None.")
        table = self._table(X, reset=True)
        labels, y = (
            getattr(y, "columns", []),
            check_array(y, ensure_2d=False, ensure_min_samples=2, dtype=float, input_name="y"),
        )
        check_consistent_length(table, y)
        options = self.get_params()
        method = method_name(options.pop("method"))
        seed = int(check_random_state(options.pop("random_state")).randint(2**31 - 1))
        for option in ("qualitative", "ignore", "log"):
            if options[option] is not None and not isinstance(options[option], str):
                options[option] = [self._name(table, option, column) for column in checks.names(options[option])]
        if isinstance(self.order, Mapping):
            options["order"] = {self._name(table, "order", column): levels for column, levels in self.order.items()}
        names = _response_names(table, y)
        by_key = dict(enumerate(names)) | dict(zip(labels, names, strict=False))
        for option in ("limits", "transform"):
            if isinstance(options[option], Mapping):
                options[option] = {by_key.get(key, key): value for key, value in options[option].items()}
        model = Model(table.assign(**dict(zip(names, y.reshape(len(y), -1).T, strict=True))), names, **options)
        self.fit_ = model._fit_by(method, seed, progress=False)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict the underlying function.

        Args:
            X: rows with the columns that were fitted.
            return_std: whether to give the standard deviations too.

        Returns:
            The means, or the means and the standard deviations. Several responses have a column each.
        """
        check_is_fitted(self)
        predicted = self.fit_.predict(self._table(X, reset=False))
        mean, sd = (predicted[name].to_numpy(copy=True) for name in ("mean", "sd"))
        if (count := len(self.fit_._problem.schema.responses)) > 1:
            mean, sd = mean.reshape(count, -1).T, sd.reshape(count, -1).T
        return (mean, sd) if return_std else mean

    def _table(self, X: Any, reset: bool) -> pd.DataFrame:
        if isinstance(X, pd.DataFrame):
            validate_data(self, X, reset=reset, skip_check_array=True)
        else:
            has_text = any(option is not None for option in (self.qualitative, self.ignore, self.order))
            X = validate_data(
                self,
                np.array(X, dtype=object) if has_text and isinstance(X, list) else X,
                reset=reset,
                dtype=None if has_text else float,
            )
        names = getattr(self, "feature_names_in_", [f"x{k}" for k in range(self.n_features_in_)])
        return pd.DataFrame(X).set_axis(list(names), axis=1)

    @staticmethod
    def _name(table: pd.DataFrame, option: str, column: Any) -> str:
        if isinstance(column, str):
            return column
        if checks.whole(f"A position in {option}", column, least=0) >= table.shape[1]:
            raise InputError(f"{option} has the position {column}, and X has {table.shape[1]} columns. Count from 0.")
        return str(table.columns[column])


def _response_names(table: pd.DataFrame, y: Any) -> list[str]:
    """ "y", or "y0", "y1", ..., with underscores until they differ from the table's own columns."""
    names = ["y"] if y.size == len(y) else [f"y{k}" for k in range(y.shape[1])]
    while {name.strip().lower() for name in table} & set(names):
        names = [f"{name}_" for name in names]
    return names
