"""What `mle()`, `map()` and `sample()` return. A fit only passes questions on to the modules that answer them."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bayesqq import _checks as checks
from bayesqq._analysis import description, likelihood, parameters, predictions
from bayesqq._analysis.predictions import Request
from bayesqq._errors import InputError
from bayesqq._inference.result import Result
from bayesqq._options.noise import KnownNoise, noise_columns
from bayesqq._predict import Emulator
from bayesqq._types import Floats, Seed

if TYPE_CHECKING:
    from bayesqq._model import Model


class Fit:
    """A fitted emulator: a point estimate, or a posterior. Get one from a `Model`, or from `load`.

    Wherever a method takes a table, it may be a DataFrame, the path of a file, or a dict of columns.
    """

    def __init__(self, model: "Model", result: Result, arguments: Mapping[str, Any]) -> None:
        self._model, self._result = model, result
        self._arguments = dict(arguments)  # of the call that made it, for refits
        self._design = model._design
        self._emulator = Emulator(self._design, result.draws, with_prior=result.method != "mle")

    @property
    def model(self) -> "Model":
        return self._model

    @property
    def method(self) -> str:
        """One of "mle", "map", "nuts" and "laplace"."""
        return self._result.method

    @property
    def engine(self) -> str:
        """The engine that ran: "cmdstan" or "embedded"."""
        return self._result.engine

    @property
    def jitter(self) -> float:
        """What was added to the diagonal of the correlation matrix."""
        return self._design.jitter

    @property
    def converged(self) -> bool:
        """Whether every check in `diagnostics()` passed."""
        return all(check.verdict != "failed" for check in self._result.checks)

    @property
    def parameters(self) -> xr.Dataset:
        """The parameters in the user's units. A posterior's have the dimensions `chain` and `draw`."""
        return self._parameters.copy(deep=True)

    @property
    def log_likelihood(self) -> float | None:
        """A point fit's Gaussian log-likelihood, on the response's own scale. A posterior has None."""
        return likelihood.log_likelihood(self._emulator, self._model._options.noise) if self._result.is_point else None

    def predict(self, new: Any, level: float = 0.95, noise: bool = False) -> pd.DataFrame:
        """The `mean`, `sd` and interval (`lower`, `upper`) of the response at each row of `new`.

        `noise=True` is for a new observation, rather than for the underlying function. With several responses,
        a column "response" picks one for each row; without it, the index gains a first level "response".
        """
        request = Request.read(self._design, new)
        return predictions.prediction_table(self._emulator, request, level, self._noise(request, noise))

    def predict_draws(self, new: Any, draws: int = 1000, seed: Seed = None, *, noise: bool = False) -> xr.DataArray:
        """Joint sample paths through the rows of `new`, with the dimensions `draw` and `row`."""
        request, count = Request.read(self._design, new), checks.whole("draws", draws)
        paths = self._emulator.paths(request.points, count, checks.generator(seed), noise=self._noise(request, noise))
        return predictions.labelled_paths(paths, request, self._design)

    def predict_components(self, new: Any, level: float = 0.95) -> pd.DataFrame:
        """Each additive component's part of the prediction: `predict`'s columns, under the component's name.

        The components' means and the trend add up to the mean of `predict`.
        """
        request, names = Request.read(self._design, new), self._additive_components("predict_components")
        tables = [predictions.prediction_table(self._emulator, request, level, False, c) for c in range(len(names))]
        return pd.concat(tables, axis=1, keys=names, names=["component", None])

    def variance_shares(self) -> pd.Series:
        """Each additive component's share of the process's variance (a posterior's mean share)."""
        variance = self._result.draws.variance
        names = pd.Index(self._additive_components("variance_shares"), name="component")
        return pd.Series((variance / variance.sum(axis=1, keepdims=True)).mean(axis=0), names, name="share")

    def correlation(self, factor: str | None = None) -> pd.DataFrame:
        """The correlations between a factor's levels (a posterior's mean). Leave out `factor` if there is one."""
        names = [term.name for term in self._design.terms]
        if not names:
            raise InputError("This model has no level correlations. They need a factor, and a structure that links its levels.")
        k = 0 if factor is None and len(names) == 1 else names.index(checks.choice("factor", str(factor), names))
        labels = pd.Index(self._design.terms[k].cells.labels, name=names[k])
        return pd.DataFrame(self._result.draws.correlations[k].mean(axis=0), labels, labels)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """One row for each parameter: its estimate, or its posterior's mean, sd, interval, R-hat and ESS."""
        level = checks.number("level", level, above=0, below=1)
        return parameters.summary_table(self._parameters, level, with_mixing=self.method == "nuts")

    def diagnostics(self) -> str:
        """The checks on this fit, in words, with what to try where one failed."""
        return description.Diagnostics.of(self._result.checks)

    def score(self, test: Any, *, level: float = 0.95, noise: bool = True) -> pd.Series:
        """`rmse`, `nse`, `coverage`, `crps` and `nlpd` on a table of runs that the fit has not seen.

        Use `noise=False` when the table holds the true function, rather than noisy observations.
        """
        return predictions.overall_scores(self._scored(test, level, noise))

    def __repr__(self) -> str:
        lines = description.as_lines(self._title, self._model._description() | {"engine": self.engine})
        return f"{lines}\n{self.diagnostics()}"

    @property
    def _title(self) -> str:
        return description.METHOD_NAMES[self.method] + ("" if self.converged else " (not converged)")

    @cached_property
    def _parameters(self) -> xr.Dataset:
        result = self._result
        return parameters.parameter_dataset(self._design, result.draws, None if result.is_point else result.chains)

    def _scored(self, test: Any, level: float, noise: bool) -> pd.DataFrame:
        request = Request.read(self._design, test)
        return predictions.scored_predictions(self._emulator, request, level, self._noise(request, noise))

    def _noise(self, request: Request, wanted: bool) -> bool | Floats:
        option = self._model._options.noise
        return request.noise(self._design, wanted, list(noise_columns(option)) if isinstance(option, KnownNoise) else [])

    def _additive_components(self, method: str) -> list[str]:
        if self._design.structure != "additive":
            raise InputError(f"{method}() is for a model with structure='additive', not {self._design.structure!r}.")
        return [component.name for component in self._design.components]
