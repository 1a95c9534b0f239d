"""The model: a table of runs, the options that describe it, and the three ways to fit it."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from bayesqq import _checks as checks
from bayesqq._analysis import description, prior_predictive, shared_inputs
from bayesqq._analysis.fitted import Fitted
from bayesqq._design import build_design
from bayesqq._encoding import prepare
from bayesqq._engines import choose_engine, engine_name
from bayesqq._errors import ConvergenceWarning, InputError, quiet, warn
from bayesqq._fit import Fit
from bayesqq._inference import point, posterior, prior
from bayesqq._inference.result import Result
from bayesqq._inference.sampler import Plan
from bayesqq._options.correlations import Form
from bayesqq._options.kernels import PowerExponential
from bayesqq._options.model import Options
from bayesqq._options.noise import NoiseOption, noise_columns
from bayesqq._options.priors import Priors
from bayesqq._parallel import cores_to_spare, one_thread, progress_bar
from bayesqq._program import resolve_fixed
from bayesqq._report import html
from bayesqq._storage import records
from bayesqq._types import Seed


class Model:
    """A Gaussian-process emulator of a table of runs. Print it to see what each default resolved to.

    Args:
        data: a DataFrame, or the path of a table.
        response: the column to emulate. A list of columns models them together, as levels of a factor "response".
        qualitative: the factors. The default is the text, categorical and boolean columns.
        quantitative: the numeric inputs. The default is the other numeric columns.
        correlation: between a factor's levels: "unrestricted" ("UC"), "exchangeable" ("EC"), "multiplicative"
            ("MC"), "toeplitz", "autoregressive", "ordinal", "low_rank", "latent", or a `Groups`, `Ordinal`,
            `LowRank` or `Latent`. A dict chooses by factor.
        structure: "product", "joint", "additive" or "independent".
        kernel: "gaussian", "matern52", "matern32", "exponential", or a `PowerExponential`.
        mean: the trend, as a formula such as "1 + x + z".
        noise: "none", "estimate", "replicates", or a `KnownNoise`, `EstimatedNoise` or `Replicates`. "auto" is
            "none" unless repeated inputs disagree; then "replicates" if every point has several, else "estimate".
        normalize: whether to standardise the response within each level combination.
        bounds: the range of some inputs, such as {"x": (0, 1)}. The default is the data's range.
        priors: a `Priors`, or "flat". The defaults scale to the data.
        jitter: what is added to the diagonal of the correlation matrix. "auto" grows with the number of points.
        engine: "cmdstan" or "embedded". "auto" follows BAYESQQ_ENGINE, and then takes CmdStan if it is installed.
        missing: "error", or "drop" to leave out rows that have missing or infinite values.
    """

    def __init__(
        self,
        data: Any,
        response: str | Sequence[str],
        *,
        qualitative: str | Sequence[str] | None = None,
        quantitative: str | Sequence[str] | None = None,
        correlation: str | Form | Mapping[str, str | Form] = "unrestricted",
        structure: str = "product",
        kernel: str | PowerExponential = "gaussian",
        mean: str = "1",
        noise: NoiseOption = "auto",
        normalize: bool = False,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        priors: Priors | str | None = None,
        jitter: float | str = "auto",
        engine: str = "auto",
        missing: str = "error",
    ) -> None:
        runs = prepare(
            data,
            response=response,
            qualitative=qualitative,
            quantitative=quantitative,
            bounds=bounds,
            reserved=noise_columns(noise),
            missing=missing,
        )
        schema, is_single = runs.schema, len(runs.schema.responses) == 1
        # Roles and bounds are kept as they resolved, so that a refit on some of the rows has the same schema.
        self._options = Options(
            response=schema.responses[0] if is_single else list(schema.responses),
            qualitative=[factor.name for factor in schema.own_factors],
            quantitative=[column.name for column in schema.inputs],
            bounds={column.name: (column.lower, column.upper) for column in schema.inputs},
            correlation=copy.deepcopy(correlation),
            structure=structure,
            kernel=kernel,
            mean=mean,
            noise=noise,
            normalize=normalize,
            priors=copy.deepcopy(priors),
            jitter=jitter,
            engine=engine_name(engine),
            missing=missing,
        )
        self._design = build_design(runs, self._options)

    def mle(
        self,
        seed: Seed = None,
        *,
        fixed: Mapping[str, Any] | None = None,
        starts: int | None = None,
        progress: bool | None = None,
    ) -> Fit:
        """The maximum of the likelihood.

        Args:
            seed: makes the fit repeatable.
            fixed: parameters to hold, in the user's units: "roughness" (by input), "correlation" (a matrix, by
                factor), "variance" and "noise_variance".
            starts: how many starting points to climb from. The default is more for a smaller problem.
            progress: whether to show a bar. The default shows one for long work in a terminal or notebook.
        """
        return self._point_fit("mle", seed, fixed, starts, progress)

    def map(
        self,
        seed: Seed = None,
        *,
        fixed: Mapping[str, Any] | None = None,
        starts: int | None = None,
        progress: bool | None = None,
    ) -> Fit:
        """The posterior mode, with the arguments of `mle`. With priors="flat" it is the maximum of the likelihood."""
        return self._point_fit("map", seed, fixed, starts, progress)

    def sample(
        self,
        seed: Seed = None,
        *,
        chains: int = 4,
        draws: int | None = None,
        warmup: int = 150,
        method: str = "nuts",
        budget: float = 600,
        fixed: Mapping[str, Any] | None = None,
        progress: bool | None = None,
        n_jobs: int | None = None,
    ) -> Fit:
        """The posterior.

        Args:
            chains: how many Markov chains to run.
            draws: how many to keep from each. The default goes on until R-hat is at most 1.01 and bulk and tail
                ESS are at least 400, or until the budget ends.
            warmup: the iterations of each chain that tune the sampler.
            method: "nuts", or "laplace" for a quick approximation.
            budget: the work after which no more draws are added, in seconds of one typical core. It is counted in
                gradients, not by the clock, so that a seed always gives the same draws.
            n_jobs: how many chains run at once. The default is one for each core.

        `seed`, `fixed` and `progress` are as in `mle`.
        """
        self._require_priors("sample")
        method = checks.choice("method", method, ["nuts", "laplace"])
        cores = cores_to_spare() if n_jobs in (None, -1) else checks.whole("n_jobs", n_jobs)
        plan = Plan(
            chains=checks.whole("chains", chains),
            draws=None if draws is None else checks.whole("draws", draws),
            warmup=checks.whole("warmup", warmup, least=0),
            budget=checks.number("budget", budget, above=0),
            n_jobs=min(cores, chains),
        )
        held, rng = resolve_fixed(self._design, fixed), checks.generator(seed)
        kind = choose_engine(self._options.engine)
        with one_thread():
            result = posterior.posterior_fit(method, self._design, held, kind, plan, rng, progress)
        arguments = {"chains": chains, "draws": draws, "warmup": warmup, "budget": budget}
        return self._finish(result, arguments | {"fixed": fixed})

    def sample_prior(self, new: Any = None, *, draws: int = 500, seed: Seed = None) -> xr.Dataset:
        """Draws of the parameters from the prior, and `prior_predictive`: draws of the response given them.

        The response is drawn at the rows of `new`, or by default at the model's own runs.
        """
        self._require_priors("sample_prior")
        rng, count = checks.generator(seed), checks.whole("draws", draws)
        with one_thread(), progress_bar("Drawing from the prior", False) as bar:
            parameters = prior.prior_draws(self._design, choose_engine(self._options.engine), count, rng, bar)
            return prior_predictive.prior_dataset(self._design, parameters, new, rng)

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_model, (records.pack_model(self._options, self._design),)

    def __repr__(self) -> str:
        return description.as_lines("Model", self._description())

    def _repr_html_(self) -> str:
        return html.card("Model", self._description())

    def _description(self) -> dict[str, str]:
        return description.describe(self._design) | {"engine": self._engine_description()}

    def _engine_description(self) -> str:
        try:
            return choose_engine(self._options.engine, prepare=False).name
        except InputError:
            return f"{self._options.engine} (not usable here)"

    def _variant(self, data: Any = None, **changes: Any) -> "Model":
        """This model with other rows of its table, or other options."""
        kind = self._design.noise.kind
        resolved: dict[str, Any] = {"noise": kind} if isinstance(self._options.noise, str) else {}
        with quiet():  # the table's warnings were given once
            return Model(
                self._design.runs.table if data is None else data, **(self._options.as_keywords() | resolved | changes)
            )

    def _fit_by(self, method: str, seed: Seed, **arguments: Any) -> Fit:
        """An inner fit, by a method's name. It neither warns nor shows progress."""
        with quiet():
            if method in ("mle", "map"):
                return getattr(self, method)(seed, progress=False, **arguments)
            return self.sample(seed, progress=False, method=method, **arguments)

    def _refit(self, method: str, arguments: Mapping[str, Any], rows: Any, seed: int) -> Fitted:
        return self._variant(rows)._fit_by(method, seed, **arguments)._fitted

    def _point_fit(
        self, method: str, seed: Seed, fixed: Mapping[str, Any] | None, starts: int | None, progress: bool | None
    ) -> Fit:
        held, rng = resolve_fixed(self._design, fixed), checks.generator(seed)
        kind = choose_engine(self._options.engine)
        starts = None if starts is None else checks.whole("starts", starts)
        with one_thread(), progress_bar("Climbing", progress, unit="start") as bar:
            result = point.point_fit(method, self._design, held, kind, rng, bar, starts)
        return self._finish(result, {"fixed": fixed, "starts": starts})

    def _finish(self, result: Result, arguments: dict[str, Any]) -> Fit:
        for check in result.checks:
            if check.verdict == "failed":
                warn(check.text, ConvergenceWarning)
        notes = shared_inputs.overconfidence_checks(Fitted(self._options, self._design, result).emulator)
        return Fit(self, replace(result, checks=result.checks + notes), copy.deepcopy(arguments))

    def _require_priors(self, method: str) -> None:
        if self._design.priors is None:
            raise InputError(
                f"{method}() needs proper priors: under priors='flat' the roughness has no posterior, since the "
                "likelihood levels off as it grows. Leave `priors` out, or use mle()."
            )


def restore_model(record: records.Record) -> Model:
    """Pickles name this function, so it keeps its name and its place."""
    table, keywords, jitter = records.unpack_model(record)
    with quiet():
        model = Model(table, **keywords)
    model._design = replace(model._design, jitter=jitter)  # the rule behind "auto" is not part of the format
    return model


def require_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"This needs a qq.Model, not a {type(model).__name__}. For a fit, pass fit.model.")
    return model
