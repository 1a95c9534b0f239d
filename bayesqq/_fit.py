"""What `mle()`, `map()` and `sample()` return. A fit only passes questions on to the modules that answer them."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bayesqq import _arviz
from bayesqq import _checks as checks
from bayesqq._analysis import description, effects, export, likelihood, optimum, predictions, suggest
from bayesqq._analysis.fitted import Fitted
from bayesqq._analysis.folds import cross_validate
from bayesqq._analysis.predictions import Request
from bayesqq._analysis.space import Space
from bayesqq._errors import InputError, warn
from bayesqq._inference.result import Result
from bayesqq._parallel import progress_bar
from bayesqq._report import html
from bayesqq._storage import records
from bayesqq._table import check_writable
from bayesqq._types import Seed

if TYPE_CHECKING:
    from bayesqq._model import Model

_SAVED_POINTWISE = 2_000_000  # runs times draws; ArviZ's pointwise groups are left out above these
_EXPORTED_POINTWISE = 50_000_000


class Fit:
    """A fitted emulator: a point estimate, or a posterior. Get one from a `Model`, or from `load`.

    Wherever a method takes a table, it may be a DataFrame, the path of a file, or a dict of columns.
    `level` is the probability of an interval. `response` picks one of several, and is by default the first.
    """

    def __init__(self, model: "Model", result: Result, arguments: Mapping[str, Any]) -> None:
        self._model, self._design, self._result = model, model._design, result
        self._arguments = dict(arguments)  # of the call that made it, for refits
        self._fitted = Fitted(model._options, model._design, result)

    @property
    def model(self) -> "Model":
        """The model that was fitted."""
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
        """Whether no check in `diagnostics()` failed."""
        return self._result.converged

    @property
    def parameters(self) -> xr.Dataset:
        """The parameters in the user's units. A posterior's have the dimensions `chain` and `draw`.

        Under `normalize`, the variances and `beta` are those of the normalised response.
        """
        return self._fitted.parameters.copy(deep=True)

    @property
    def log_likelihood(self) -> float | None:
        """A point fit's Gaussian log-likelihood, on the response's own scale. A posterior has None."""
        return likelihood.log_likelihood(self._fitted.emulator) if self._result.is_point else None

    def predict(self, new: Any, level: float = 0.95, noise: bool = False) -> pd.DataFrame:
        """The `mean`, `sd` and interval (`lower`, `upper`) of the response at each row of `new`.

        `noise=True` is for a new observation, rather than for the underlying function. With several responses,
        a column "response" picks one for each row; without it, the index gains a first level "response".
        """
        request = Request.read(self._design, new)
        return predictions.prediction_table(self._fitted.emulator, request, level, self._fitted.noise(request, noise))

    def predict_draws(self, new: Any, draws: int = 1000, seed: Seed = None, *, noise: bool = False) -> xr.DataArray:
        """Joint sample paths through the rows of `new`, with the dimensions `draw` and `row`."""
        request, emulator, rng = (Request.read(self._design, new), self._fitted.emulator, checks.generator(seed))
        chosen = emulator.shuffled(checks.whole("draws", draws), rng)
        paths = emulator.paths(request.points, chosen, rng, noise=self._fitted.noise(request, noise))
        return predictions.labelled_paths(paths, request, self._design)

    def predict_components(self, new: Any, level: float = 0.95) -> pd.DataFrame:
        """Each additive component's part of the prediction: `predict`'s columns, under the component's name.

        The components' means and the trend add up to the mean of `predict`, all in the response's units.
        """
        request, names = Request.read(self._design, new), self._additive_components("predict_components")
        tables = [
            predictions.prediction_table(self._fitted.emulator, request, level, False, c) for c in range(len(names))
        ]
        return pd.concat(tables, axis=1, keys=names, names=["component", None])

    def variance_shares(self) -> pd.Series:
        """Each additive component's share of the process's variance (a posterior's mean share)."""
        variance = self._result.draws.variance
        names = pd.Index(self._additive_components("variance_shares"), name="component")
        return pd.Series((variance / variance.sum(axis=1, keepdims=True)).mean(axis=0), names, name="share")

    def correlation(self, factor: str | None = None) -> pd.DataFrame:
        """The correlations between a factor's levels (a posterior's mean). Leave out `factor` if there is one."""
        term, matrices = self._fitted.term(factor)
        labels = pd.Index(term.cells.labels, name=term.name)
        return pd.DataFrame(matrices.mean(axis=0), labels, labels)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """One row for each parameter: its estimate, or its posterior's mean, sd, interval, R-hat and ESS."""
        return self._fitted.summary(checks.probability("level", level))

    def diagnostics(self) -> str:
        """The checks on this fit, in words, with what to try where one failed."""
        return description.Diagnostics.of(self._result.checks)

    def score(self, test: Any = None, *, level: float = 0.95, noise: bool = True) -> pd.Series:
        """`rmse`, `nse`, `coverage`, `crps` and `nlpd` on a table of new runs, or with none by leave-one-out.

        Use `noise=False` when the table holds the true function, rather than noisy observations.
        """
        return predictions.overall_scores(self._fitted.scored(test, level, noise))

    def loo(self, level: float = 0.95, *, details: bool = False) -> pd.DataFrame:
        """Each run, noise included, predicted from all the others: `predict`'s columns and `observed`.

        A point fit keeps its parameters. A posterior's draws are reweighted, with a warning where that is
        unreliable. `details` adds each run's `crps`, `nlpd`, `pit` and, for a posterior, `pareto_k`.
        """
        return predictions.public_columns(self._fitted.leave_one_out.table(level), details)

    def kfold(
        self,
        folds: int = 5,
        *,
        level: float = 0.95,
        details: bool = False,
        seed: Seed = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """As `loo`, but each fold of the runs is predicted by a new fit, of the same kind, to the others."""
        return predictions.public_columns(self._cross_validated(folds, level, seed, progress), details)

    def effects(
        self, *factors: str | Sequence[str], response: str | None = None, level: float = 0.95, seed: Seed = 0
    ) -> pd.DataFrame:
        """The main effect of one input or factor, the interaction of two, or with none every main effect.

        A main effect is the average response at a value, less the overall average. An interaction is what the
        average at a pair of values has beyond their main effects. The columns are `predict`'s.
        """
        names = [name for item in factors for name in checks.names(item)]
        space, level = Space.of(self._design, response), checks.probability("level", level)
        return effects.effect_table(self._fitted.emulator, space, names, level, checks.generator(seed))

    def sensitivity(self, *, response: str | None = None, level: float = 0.95, seed: Seed = 0) -> pd.DataFrame:
        """The `first_order` and `total` Sobol index of each input and factor, with their intervals."""
        space, level = Space.of(self._design, response), checks.probability("level", level)
        return effects.sobol_table(self._fitted.emulator, space, level, checks.generator(seed))

    def optimum(
        self,
        response: str | None = None,
        *,
        maximize: bool = False,
        constraints: Mapping[str, tuple[float | None, float | None]] | None = None,
        probability: float = 0.5,
        within: Mapping[str, Any] | None = None,
        integer: str | Sequence[str] | None = None,
        level: float = 0.95,
        seed: Seed = 0,
    ) -> optimum.Optimum:
        """The `setting` with the least predicted response, its `prediction`, and its `probability_feasible`.

        Args:
            maximize: whether to seek the greatest response.
            constraints: limits on responses, such as {"cost": (None, 25)}.
            probability: with which each constraint must hold. At 0.5 its predicted mean must meet it.
            within: a range or a value for some inputs, and the allowed levels of some factors. The default is
                the model's bounds, and the levels that were run.
            integer: the inputs that take only whole values. The default is the columns of an integer type.
        """
        return optimum.find_optimum(
            self._fitted.emulator,
            Space.of(self._design, response, within, integer),
            -1 if checks.flag("maximize", maximize) else 1,
            optimum.read_limits(self._design.schema, constraints),
            checks.probability("probability", probability),
            level,
            checks.generator(seed),
        )

    def suggest(
        self,
        n: int = 1,
        *,
        criterion: str = "variance",
        maximize: bool = False,
        response: str | None = None,
        within: Mapping[str, Any] | None = None,
        integer: str | Sequence[str] | None = None,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """The settings of the next `n` runs, most useful first.

        `criterion` is "variance", to make the emulator more accurate everywhere, or "improvement", to find the
        optimum by expected improvement. The other arguments are `optimum`'s.
        """
        if checks.whole("n", n) > suggest.MOST_RUNS:
            raise InputError(f"n can be at most {suggest.MOST_RUNS}. For more runs than that, use qq.designs.")
        space, rng = Space.of(self._design, response, within, integer), checks.generator(seed)
        if checks.choice("criterion", criterion, ["variance", "improvement"]) == "improvement":
            return suggest.improve(self._fitted.emulator, space, n, -1 if checks.flag("maximize", maximize) else 1, rng)
        if maximize:
            raise InputError("maximize=True needs criterion='improvement'.")
        return suggest.reduce_variance(self._fitted.emulator, space, n, rng)

    def to_arviz(self, *, prior: bool = False, predictions: Any = None, seed: Seed = 0) -> Any:
        """The container of the installed ArviZ: an InferenceData on 0.23, and a DataTree on 1.x.

        `prior=True` adds draws from the prior. `predictions` is a table of new points at which to add paths.
        """
        groups, rng = export.core_groups(self._fitted), checks.generator(seed)
        if self._pointwise_size <= _EXPORTED_POINTWISE:
            groups |= export.pointwise_groups(self._fitted, rng)
        else:
            warn("There are too many runs and draws for `log_likelihood` and `posterior_predictive`. Use loo().")
        if checks.flag("prior", prior):
            groups |= export.prior_groups(self._design, self._model.sample_prior(seed=rng))
        if predictions is not None:
            groups |= export.prediction_groups(self._fitted, Request.read(self._design, predictions), rng)
        return _arviz.container(groups)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page: the model, its diagnostics, tables and plots."""
        from bayesqq._report.page import write_report  # it loads matplotlib

        write_report(self._fitted, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file, whole or not at all. `load` opens it, and so does ArviZ."""
        from bayesqq._storage import netcdf

        check_writable(path)
        groups = export.core_groups(self._fitted)
        if self._pointwise_size <= _SAVED_POINTWISE:
            groups |= export.pointwise_groups(self._fitted, checks.generator(0))
        model, result = (
            records.pack_model(self._fitted.options, self._design),
            records.pack_result(self._result, self._arguments),
        )
        netcdf.write(path, (model[0] | result[0], model[1] | result[1]), groups)

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_fit, (self._model, records.pack_result(self._result, self._arguments))

    def __repr__(self) -> str:
        return f"{description.as_lines(self._fitted.title, self._fitted.description)}\n{self.diagnostics()}"

    def _repr_html_(self) -> str:
        tables = {"Parameters": self.summary()}
        return html.card(self._fitted.title, self._fitted.description, self._result.checks, tables)

    @property
    def _pointwise_size(self) -> int:
        return len(self._design.runs.y) * len(self._result.draws)

    def _cross_validated(self, folds: int, level: float, seed: Seed, progress: bool | None) -> pd.DataFrame:
        count, level = checks.whole("folds", folds, least=2), checks.probability("level", level)
        refit = partial(self._model._refit, self.method, self._arguments)
        with progress_bar("Refitting", progress, unit="fold") as bar:
            return cross_validate(self._design.runs, refit, count, level, checks.generator(seed), bar)

    def _additive_components(self, method: str) -> list[str]:
        if self._design.structure != "additive":
            raise InputError(f"{method}() is for a model with structure='additive', not {self._design.structure!r}.")
        return [component.name for component in self._design.components]


def restore_fit(model: "Model", record: records.Record) -> Fit:
    """Pickles name this function, so it keeps its name and its place."""
    return Fit(model, *records.unpack_result(record))
