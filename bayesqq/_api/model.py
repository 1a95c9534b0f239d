"""The model: a table of runs, the options that describe it, and the ways to fit it."""

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import xarray as xr

from bayesqq import _checks as checks
from bayesqq import _limits
from bayesqq._analysis import description, prior_predictive
from bayesqq._analysis.analysis import Analysis
from bayesqq._api.arguments import POSTERIORS, checking_what_was_given, method_name
from bayesqq._api.fit import Fit
from bayesqq._decisions.space import Space
from bayesqq._errors import InputError, quiet, warn_of_idle
from bayesqq._inference import point, posterior, prior
from bayesqq._inference.inference import Inference
from bayesqq._inference.sampler import Plan
from bayesqq._model.defaults import for_outcomes, respecify, specify, with_chance
from bayesqq._model.draws import Draws
from bayesqq._model.fixed import resolve_fixed
from bayesqq._model.kernels import PowerExponential
from bayesqq._model.levels import Form
from bayesqq._model.limits import check_limits
from bayesqq._model.noise.options import NoiseOption, noise_columns
from bayesqq._model.options import Options, described_levels, mentions
from bayesqq._model.priors import Priors, by_name
from bayesqq._model.problem import Problem
from bayesqq._parallel import core_count, on_threads, one_thread, progress_bar
from bayesqq._program import whole_program
from bayesqq._region.region import Region, as_region
from bayesqq._region.resolve import resolved
from bayesqq._report import html
from bayesqq._stan.engines import choose_engine
from bayesqq._storage import records
from bayesqq._table import Curve, Runs, as_path, prepare
from bayesqq._types import Seed
from bayesqq._validation.chance import calibrated
from bayesqq._validation.robust import Pursuit


class Model:
    """A Gaussian-process emulator of a table of runs. Print it to see what each default resolved to.

    Args:
        data: a DataFrame, or the path of a table.
        response: the column to emulate. A list of columns models them together, as levels of a factor "response".
        qualitative: the factors. The default is the text, categorical and boolean columns.
        quantitative: the numeric inputs. The default is the other numeric columns.
        ignore: columns to leave out, such as other responses and bookkeeping.
        order: the levels of some factors, in order, such as {"size": ["S", "M", "L"]}.
        sheet: a workbook's sheet, by name or by position from 0. The default is the one that holds the response.
        correlation: between a factor's levels: "unrestricted" ("UC"), "exchangeable" ("EC"), "multiplicative"
            ("MC"), "positive", "toeplitz", "autoregressive", "ordinal", "low_rank", "latent", or a `Descriptors`,
            `Groups`, `Ordinal`, `LowRank` or `Latent`. A dict chooses by factor. "auto" is "unrestricted", except that
            a fit of the adaptive structure chooses between that, "exchangeable" and a latent form.
        structure: "product", "joint", "additive" or "independent", from the papers, or "adaptive".
        kernel: "gaussian", "matern52", "matern32", "exponential", or a `PowerExponential`.
        mean: the trend, as a formula such as "1 + x + z".
        noise: "none", "estimate", "robust", "replicates", or a `KnownNoise`, `EstimatedNoise` or `Replicates`.
            "robust" is "estimate", without the few runs that the others contradict. "auto" is "none" unless repeated
            inputs disagree; then "replicates" if every point has several, else "estimate".
        transform: of the response: "none", "log", "power" or "skew". The last two are learned, and "power" is "skew"
            unless the response is positive. "auto" is "power" for the adaptive structure, unless the noise is known
            or from replicates, and otherwise "none". A dict chooses by response. "chance" is for a response of true
            and false, or 1 and 0, and "auto" chooses it for the first under the adaptive structure.
        limits: of the response, such as (0, 100) or (0, None), which no prediction passes. A dict gives them by
            response.
        normalize: whether to standardise the response within each level combination.
        bounds: the range of some inputs, such as {"x": (0, 1)}. The default is the data's range.
        log: the positive inputs to see through their logarithm, as suits a rate or a concentration. "auto", which is
            the default of `fit`, takes those whose runs are spread over two decades or more.
        priors: a `Priors`, or "flat". The defaults scale to the data.
        approximation: "vecchia", for thousands of runs, or "none". "auto" is "vecchia" for the adaptive structure
            above 600 distinct points, and otherwise "none".
        jitter: what is added to the diagonal of the correlation matrix. "auto" grows with the number of points.
        engine: "cmdstan" or "embedded". "auto" follows BAYESQQ_ENGINE, and then takes the embedded one if it loads.
        missing: "error"; "drop", to leave out rows that have missing or infinite values; or "failed", to take a row
            with no response for a run that failed, and to learn where runs do.
        region: a `Region`, of the settings that can be run. The default is every setting within the bounds.

    Examples:
        >>> import bayesqq as qq
        >>> runs = qq.examples.zhou_cosines(seed=1).train
        >>> qq.Model(runs, "y", correlation="exchangeable").map(seed=1).correlation().shape
        (3, 3)
    """

    _source: Path | None = None  # the table's file, which is not saved, since it means nothing elsewhere
    _takes_curves = False

    def __init__(
        self,
        data: Any,
        response: str | Sequence[str],
        *,
        qualitative: str | Sequence[str] | None = None,
        quantitative: str | Sequence[str] | None = None,
        ignore: str | Sequence[str] | None = None,
        order: Mapping[str, Sequence[Any]] | None = None,
        sheet: str | int | None = None,
        correlation: str | Form | Mapping[str, str | Form] = "auto",
        structure: str = "product",
        kernel: str | PowerExponential = "gaussian",
        mean: str = "1",
        noise: NoiseOption = "auto",
        transform: str | Mapping[str, str] = "auto",
        limits: Any = None,
        normalize: bool = False,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        log: str | Sequence[str] | None = None,
        priors: Priors | str | None = None,
        approximation: str = "auto",
        jitter: float | str = "auto",
        engine: str = "auto",
        missing: str = "error",
        region: Region | None = None,
    ) -> None:
        if isinstance(response, Curve) and not self._takes_curves:
            raise InputError("A Model has no curves. Use qq.fit(data, qq.Curve(...)), which takes all its options.")
        region = as_region(region)
        runs = prepare(
            data,
            response=response,
            qualitative=qualitative,
            quantitative=quantitative,
            ignore=ignore,
            order=order,
            sheet=sheet,
            bounds=bounds,
            log=log,
            reserved=noise_columns(noise),
            mentions=mentions(correlation, noise, priors, bounds, mean, log, region),
            missing=missing,
            applies=region.applies,
            steps=region.values,
            finds=region.find,
        )
        runs = runs.with_levels(described_levels(correlation, runs.schema))
        schema, is_single = runs.schema, len(runs.schema.responses) == 1
        # Roles, bounds and scales are kept as they resolved, so that a variant on some of the rows has the same schema.
        self._options = Options(
            response=schema.responses[0] if is_single else list(schema.responses),
            qualitative=[factor.name for factor in schema.own_factors],
            quantitative=[column.name for column in schema.inputs],
            bounds={column.name: (column.lower, column.upper) for column in schema.inputs},
            log=[column.name for column in schema.inputs if column.log],
            correlation=copy.deepcopy(correlation),
            structure=structure,
            kernel=kernel,
            mean=mean,
            noise=copy.deepcopy(noise),
            transform=transform,
            limits=copy.deepcopy(limits),
            normalize=normalize,
            priors=copy.deepcopy(priors),
            approximation=approximation,
            jitter=jitter,
            engine=engine,
            missing=missing,
            region=resolved(region, runs),
        ).spelled()
        self._options = with_chance(self._options, runs)
        self._problem = Problem.of(specify(self._options, runs), runs)
        self._check()
        if region.rules:
            Space.of(self._problem, None).sample(1, checks.generator(0))  # which refuses an empty region
        self._options.check_all_apply(self._problem)
        if isinstance(data, str | os.PathLike):
            self._source = as_path(data).resolve()

    def mle(
        self,
        seed: Seed = None,
        *,
        fixed: Mapping[str, Any] | None = None,
        starts: int | None = None,
        progress: bool | None = None,
        n_jobs: int | None = None,
    ) -> Fit:
        """The maximum of the likelihood.

        Args:
            seed: makes the fit repeatable.
            fixed: parameters to hold, in the user's units: "roughness" (by input), "correlation" (a matrix, by
                factor), "variance" and "noise_variance".
            starts: how many starting points to climb from. The default is more for a smaller problem.
            progress: whether to show a bar. The default shows one for long work in a terminal or notebook.
            n_jobs: how many cores to use, or -1 for all. The fit is the same for any number. The default is one, or
                what `joblib.parallel_config` says.

        Returns:
            The fit.

        Examples:
            >>> import bayesqq as qq
            >>> fit = qq.examples.qian().model().mle(seed=1)
            >>> round(fit.log_likelihood, 1)
            -29.8
        """
        return self._fitted(lambda model: model._point_fit("mle", seed, fixed, starts, progress, n_jobs), fixed)

    def map(
        self,
        seed: Seed = None,
        *,
        fixed: Mapping[str, Any] | None = None,
        starts: int | None = None,
        progress: bool | None = None,
        n_jobs: int | None = None,
    ) -> Fit:
        """The posterior mode. With priors="flat" it is the maximum of the likelihood.

        Args:
            seed, fixed, starts, progress, n_jobs: as in `mle`.

        Returns:
            The fit.
        """
        return self._fitted(lambda model: model._point_fit("map", seed, fixed, starts, progress, n_jobs), fixed)

    @checking_what_was_given
    def sample(
        self,
        seed: Seed = None,
        *,
        chains: int = 4,
        draws: int | None = None,
        warmup: int = 150,
        method: str = "nuts",
        budget: float = 600,
        target_accept: float = 0.85,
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
            method: "nuts", or "sample" for the same; "quick", for draws from an approximation; or "laplace", which
                resamples normal draws. The last two run no chains, and `draws` is their number in all.
            budget: the work after which no more draws are added, in seconds of one typical core. It is counted in
                gradients, not by the clock, so that a seed always gives the same draws.
            target_accept: the sampler's acceptance rate. A higher one takes shorter steps, and diverges less.
            n_jobs: how many chains run at once. The default is one for each core.
            seed, fixed, progress: as in `mle`.

        Returns:
            The fit.

        Examples:
            >>> import bayesqq as qq
            >>> fit = qq.examples.qian().model().sample(seed=1)
            >>> fit.converged, fit.parameters.sizes["chain"]
            (True, 4)
        """
        self._require_priors("sample")
        method = method_name(method, POSTERIORS)
        plan = Plan.read(chains, draws, warmup, budget, target_accept, n_jobs)
        arguments = {
            "chains": plan.chains,
            "draws": draws,
            "warmup": warmup,
            "budget": budget,
            "target_accept": target_accept,
        }
        return self._fitted(lambda model: model._posterior(method, seed, fixed, plan, arguments, progress), fixed)

    def sample_prior(self, new: Any = None, *, draws: int = 500, seed: Seed = None) -> xr.Dataset:
        """Draw from the prior, to see what it allows before any response is seen.

        Args:
            new: a table of settings at which to draw the response. The default is the model's own runs.
            draws: their number.
            seed: makes them repeatable.

        Returns:
            The parameters, and `prior_predictive`: the response given them. A flat prior on the trend has no draws,
            so another stands in, and the attribute "stand_in" says so.
        """
        return self._from_prior(new, draws, seed)[1]

    def stan_code(self) -> str:
        """Write the model's Stan program.

        Returns:
            Its text, which needs no other file.

        Examples:
            >>> import bayesqq as qq
            >>> "hypersphere(angles_1, n_levels_1)" in qq.examples.qian().model().stan_code()
            True
        """
        return whole_program(self._problem).code

    def stan_data(self) -> dict[str, Any]:
        """Prepare the data of the model's Stan program.

        Returns:
            A dict that cmdstanpy takes as it is.
        """
        return copy.deepcopy(whole_program(self._problem).data)

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_model, (records.pack_model(self._options, self._problem),)

    def __repr__(self) -> str:
        return description.as_lines("Model", self._description())

    def _repr_html_(self) -> str:
        return html.card("Model", self._description())

    @classmethod
    def _assembled(cls, options: Options, problem: Problem) -> Self:
        """Without running the defaults."""
        model = cls.__new__(cls)
        model._options, model._problem = options, problem
        return model

    def _description(self) -> dict[str, str]:
        return description.describe(self._problem) | {"engine": self._engine_description()}

    def _engine_description(self) -> str:
        try:
            return choose_engine(self._options.engine).name
        except InputError:
            return f"{self._options.engine} (not usable here)"

    def _variant(self, data: Any = None, **changes: Any) -> "Model":
        """A new model, with other rows of its table or other options. The defaults choose again."""
        noise = self._problem.noise
        kept: dict[str, Any] = {}
        if isinstance(self._options.noise, str) and not noise.is_exact:
            kept["noise"] = noise.name
        if data is not None and "structure" not in changes:  # a skew stays, though these rows may all be positive
            names = list(self._problem.schema.responses)
            given = by_name("transform", self._options.transform, names, "auto")
            words = zip(names, given, self._problem.specification.transforms, strict=True)
            kept["transform"] = {name: now if now == "skew" else word for name, word, now in words}
        with quiet():  # the table's warnings were given once
            model = Model(self._problem.runs.table if data is None else data, **(vars(self._options) | kept | changes))
        model._source = self._source
        if data is None:
            runs = replace(model._problem.runs, unused=self._problem.runs.unused, dropped=self._problem.runs.dropped)
            model._problem = replace(model._problem, runs=runs)
        return model

    def _outcomes(self) -> "Model":
        """Of whether each row gave a response. Its points are this one's, less the factor of several responses."""
        runs, name = self._problem.runs, self._problem.schema.responses[0]
        schema = runs.schema.of_responses([name])
        options = for_outcomes(self._options, name)
        with quiet():
            outcomes = Runs.of(schema, runs.table[schema.names].assign(**{name: 1.0 * ~runs.has_failed}))
        return Model._assembled(options, Problem.of(specify(options, outcomes), outcomes))

    def _from_prior(self, new: Any, draws: int, seed: Seed) -> tuple[Draws, xr.Dataset]:
        self._require_priors("sample_prior")
        table = self._problem.runs.table if new is None else self._problem.schema.read(new)
        rng, count = checks.generator(seed), _limits.response_draws(draws, len(table))
        kind = choose_engine(self._options.engine)
        with one_thread(), kind.session(), progress_bar("Drawing from the prior", False) as bar:
            parameters = prior.prior_draws(self._problem, kind, count, rng, bar)
            return parameters, prior_predictive.prior_dataset(self._problem, parameters, table, rng)

    def _fit_by(self, method: str, seed: Seed, **arguments: Any) -> Fit:
        if (method := method_name(method)) == "mle" and isinstance(self._options.priors, Priors):
            warn_of_idle(["priors"], "with method='mle', which maximises the likelihood alone")
        if method in ("mle", "map"):
            return getattr(self, method)(seed, **arguments)
        return self.sample(seed=seed, method=method, **arguments)

    def _inner_fit(self, method: str, seed: Seed, **arguments: Any) -> Fit:
        """It neither warns, nor shows progress, nor checks itself by refits."""
        with quiet():
            return self._fit_by(method, seed, progress=False, **arguments)._unchecked()

    def _refit(self, method: str, arguments: Mapping[str, Any], rows: Any, seed: int) -> Analysis:
        """The same specification, on some rows of its table."""
        model = self._with(Problem.of(self._problem.specification, Runs.of(self._problem.schema, rows)))
        model._check()  # a fold of a cross-array needs the dense solver
        return model._inner_fit(method, seed, **arguments)._analysis

    def _check(self) -> None:
        check_limits(self._problem)

    def _fitted(self, fit: "Method", fixed: Mapping[str, Any] | None) -> Fit:
        """Every method of fitting passes here, so that a model of several parts can apply it to each."""
        return fit(self)

    def _point_fit(
        self,
        method: str,
        seed: Seed,
        fixed: Mapping[str, Any] | None,
        starts: int | None,
        progress: bool | None,
        n_jobs: int | None,
    ) -> Fit:
        rng, kind = checks.generator(seed), choose_engine(self._options.engine)
        starts = None if starts is None else _limits.count("starts", starts, _limits.STARTS)
        cores = None if n_jobs is None else core_count(n_jobs)
        if starts and self._problem.is_approximate:
            warn_of_idle(["starts"], "under the Vecchia approximation, which climbs once, from a pilot fit")
        model = self._screened(fixed)
        held = resolve_fixed(model._problem, fixed)
        with one_thread(), on_threads(cores), kind.session(), progress_bar("Climbing", progress, unit="start") as bar:
            problem, inference = point.point_fit(method, model._problem, held, kind, rng, bar, starts)
        return model._with(problem)._finish(inference, {"fixed": fixed, "starts": starts})

    def _posterior(
        self,
        method: str,
        seed: Seed,
        fixed: Mapping[str, Any] | None,
        plan: Plan,
        arguments: dict[str, Any],
        progress: bool | None,
    ) -> Fit:
        rng, kind, model = checks.generator(seed), choose_engine(self._options.engine), self._screened(fixed)
        held = resolve_fixed(model._problem, fixed)
        with one_thread(), kind.session():
            problem, inference = posterior.posterior_fit(method, model._problem, held, kind, plan, rng, progress)
        return model._with(problem)._finish(inference, arguments | {"fixed": fixed})

    def _screened(self, fixed: Mapping[str, Any] | None) -> "Model":
        """Without the runs that robust noise discounts. They depend on neither the method nor the seed."""
        resolve_fixed(self._problem, fixed)  # which refuses a bad one at once
        if not self._problem.noise.discounts:
            return self
        kind, before = choose_engine(self._options.engine), self._problem.runs
        try:
            with one_thread(), kind.session():
                runs = before.discounting(Pursuit(self._problem, fixed, kind).contradicted()["cell"])
        except InputError as error:
            raise InputError(f"Use noise='estimate'. A fit without the doubtful runs failed: {error}") from None
        if runs.discounted == before.discounted:
            return self
        return self._with(Problem.of(respecify(self._problem.specification, self._options, before, runs), runs))

    def _with(self, problem: Problem) -> Self:
        if problem is self._problem:
            return self
        model = type(self)._assembled(self._options, problem)
        model._source = self._source
        return model

    def _finish(self, inference: Inference, arguments: dict[str, Any]) -> Fit:
        inference.warn_of_failures()
        fit = Fit(self, inference, copy.deepcopy(arguments))
        if not self._problem.is_chance:
            return fit
        problem, inference = calibrated(fit._analysis.emulator, inference, choose_engine(self._options.engine))
        return Fit(self._with(problem), inference, fit._arguments)

    def _require_priors(self, method: str) -> None:
        if self._problem.specification.priors is None:
            raise InputError(
                f"{method}() needs proper priors: under priors='flat' the roughness has no posterior, since the "
                "likelihood levels off as it grows. Leave `priors` out, or use mle()."
            )


Method = Callable[[Model], Fit]


def restore_model(record: records.Record, kind: type[Model] = Model) -> Model:
    """Pickles name this function, so it keeps its name and its place."""
    return kind._assembled(*records.unpack_model(record))


def require_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"This needs a qq.Model, not a {type(model).__name__}. For a fit, pass fit.model.")
    return model
