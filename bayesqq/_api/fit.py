"""What `mle()`, `map()` and `sample()` return. A fit only passes questions on to the modules that answer them."""

import copy
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesqq import _arviz, _limits
from bayesqq import _checks as checks
from bayesqq._analysis import arviz_groups, curvature, description
from bayesqq._analysis.analysis import Analysis
from bayesqq._analysis.noted import noted
from bayesqq._analysis.student import student_intervals
from bayesqq._analysis.trials import Trials
from bayesqq._decisions import best_level, effects, optimum, pareto, sobol, suggest
from bayesqq._decisions.goal import Goal, sign_of
from bayesqq._decisions.in_use import averaged_space
from bayesqq._decisions.inputs import Inputs, Samples
from bayesqq._decisions.probability import chance_within, read_specification, rows_by_response
from bayesqq._decisions.propagation import propagate
from bayesqq._decisions.question import Question
from bayesqq._decisions.space import Space
from bayesqq._decisions.spread import Spread
from bayesqq._errors import InputError, warn, warn_of_idle
from bayesqq._export import write_onnx
from bayesqq._inference.inference import Inference
from bayesqq._parallel import progress_bar
from bayesqq._predict.tables import Request, gradient_table, labelled_paths, prediction_table
from bayesqq._region.region import Region
from bayesqq._report import html
from bayesqq._report.profiler import Profiler
from bayesqq._storage import records
from bayesqq._table import check_is_no_fit, check_is_no_table, check_writable, response_number
from bayesqq._types import Ints, Seed
from bayesqq._validation import likelihood
from bayesqq._validation.folds import Refit, cross_validate, deal, read_groups
from bayesqq._validation.outliers import suspect_table
from bayesqq._validation.scores import overall_scores, public_columns

Constraints = Mapping[str, tuple[float | None, float | None]]

OUTCOMES = "outcomes"  # in a record
_SAVED_POINTWISE = 2_000_000  # runs times draws; ArviZ's pointwise groups are left out above these
_EXPORTED_POINTWISE = 50_000_000
_PRIOR_DRAWS = 500


class Fit:
    """A fitted emulator: a point estimate, or a posterior. Get one from `fit`, from a `Model`, or from `load`.

    Wherever a method takes a table, it may be a DataFrame, the path of a file, or a dict of columns. For a `Curve`,
    a `response` is one of its positions, or the name of that column.
    """

    def __init__(self, model: Any, inference: Inference, arguments: Mapping[str, Any]) -> None:
        self._model, self._problem, self._inference = model, model._problem, inference
        self._arguments = dict(arguments)  # of the call that made it, for refits

    @property
    def model(self) -> Any:
        """The `Model` that was fitted."""
        return self._model

    @property
    def parts(self) -> dict[str, "Fit"]:
        """The independent fits that make up this one, by the column that each predicts.

        `fit` gives one to each of several responses, and to each of a curve's components. Any other fit is its own
        one part.
        """
        return dict.fromkeys(self._problem.schema.responses, self)

    @property
    def method(self) -> str:
        """One of "mle", "map", "quick", "nuts" and "laplace"."""
        return self._inference.method

    @property
    def engine(self) -> str:
        """The engine that ran: "cmdstan" or "embedded"."""
        return self._inference.engine

    @property
    def region(self) -> Region:
        """The settings that can be run: those that were given, with what the runs made plain."""
        return copy.deepcopy(self._problem.specification.region)

    @property
    def jitter(self) -> float:
        """What was added to the diagonal of the correlation matrix."""
        return self._problem.specification.jitter

    @property
    def converged(self) -> bool:
        """Whether no check in `diagnostics()` failed."""
        return self._inference.converged

    @property
    def parameters(self) -> xr.Dataset:
        """The parameters in the user's units. A posterior's have the dimensions `chain` and `draw`.

        Under `normalize` or a transform, the variances and `beta` are on that scale.
        """
        return self._analysis.parameters.copy(deep=True)

    @property
    def log_likelihood(self) -> float | None:
        """A point fit's Gaussian log-likelihood, on the response's own scale. A posterior or a chance has None."""
        has_one = self._inference.is_point and not self._problem.is_chance
        return likelihood.log_likelihood(self._analysis.emulator) if has_one else None

    def predict(self, new: Any, level: float = 0.95, noise: bool = False, *, student: bool = False) -> pd.DataFrame:
        """Predict the response at new settings.

        Args:
            new: a table of settings. With several responses or a curve, a column "response" picks one for each row.
            level: the probability of the interval.
            noise: True for a new observation, rather than for the underlying function.
            student: for a point fit, whether the interval allows for the uncertainty of the process's variance, by
                Student's t. `mean` and `sd` stay as they are.

        Returns:
            The `mean`, `sd`, `lower` and `upper` of each row. With several responses or a curve, and no column
            "response", the index gains a first level of that name.

        Examples:
            >>> import bayesqq as qq
            >>> fit = qq.examples.zhou_cosines(seed=1).model().map(seed=1)
            >>> list(fit.predict({"x": [0.3, 0.6], "z": [1, 2]}))
            ['mean', 'sd', 'lower', 'upper']
        """
        request = Request.read(self._problem, new)
        added = request.noise(self._problem, noise)
        table = prediction_table(self._analysis.emulator, request, level, added)
        if checks.flag("student", student):
            table[["lower", "upper"]] = student_intervals(self._analysis, request, level, added).to_numpy()
        return table

    def success(self, new: Any) -> pd.Series:
        """The chance that a run does not fail, for a fit with missing="failed"; or that a response is true.

        Args:
            new: a table of settings.

        Returns:
            The probability at each row of `new`.

        Examples:
            >>> import numpy as np, bayesqq as qq
            >>> x = np.linspace(0, 1, 30)
            >>> fit = qq.fit({"x": x, "y": np.where(x < 0.7, x**2, np.nan)}, "y", missing="failed", seed=1)
            >>> fit.success({"x": [0.3, 0.9]}).round().tolist()
            [1.0, 0.0]
        """
        if self._model._options.missing != "failed" and not self._problem.is_chance:
            raise InputError("This fit knows of no failures. Leave their responses empty, and use missing='failed'.")
        schema, count = self._problem.schema, len(self._problem.runs.table)
        points = schema.settings(table := schema.read(new))
        if success := self._analysis.success:
            chances = success.chance(points)
        elif self._problem.is_chance:
            chances = self._analysis.emulator.moments(points)[0]
        else:  # none has failed yet, and this is Jeffreys' estimate
            chances = np.full(len(table), (count + 0.5) / (count + 1))
        return pd.Series(chances, table.index, name="success")

    def gradient(self, new: Any) -> pd.DataFrame:
        """The derivatives of `predict`'s mean, in the response's units for each unit of an input.

        Args:
            new: a table of settings, as in `predict`.

        Returns:
            A column for each quantitative input, with `predict`'s index.

        Examples:
            >>> import numpy as np, bayesqq as qq
            >>> x = np.linspace(0, 3, 12)
            >>> qq.fit({"x": x, "y": np.sin(x)}, "y", seed=1).gradient({"x": [np.pi / 3]}).round(2)["x"].item()
            0.5
        """
        return gradient_table(self._analysis.emulator, Request.read(self._problem, new))

    def predict_draws(self, new: Any, draws: int = 1000, seed: Seed = None, *, noise: bool = False) -> xr.DataArray:
        """Draw joint sample paths through new settings.

        Args:
            new: a table of settings.
            draws: the number of paths.
            seed: makes them repeatable.
            noise: True for new observations, rather than for the underlying function.

        Returns:
            An array with the dimensions `draw` and `row`.
        """
        request, emulator, rng = (Request.read(self._problem, new), self._analysis.emulator, checks.generator(seed))
        chosen = emulator.shuffled(_limits.response_draws(draws, len(request.points)), rng)
        paths = emulator.paths(request.points, chosen, rng, noise=request.noise(self._problem, noise))
        return labelled_paths(paths, request, self._problem)

    def predict_components(self, new: Any, level: float = 0.95) -> pd.DataFrame:
        """Split a prediction among the components of an additive or adaptive model.

        The components' means and the trend add up to the mean of `predict`, all in the response's units. Under a
        transform they add up on its scale, and are given there.

        Args:
            new: a table of settings.
            level: the probability of the intervals.

        Returns:
            `predict`'s columns, under each component's name.
        """
        request, names = Request.read(self._problem, new), self._additive_components("predict_components")
        tables = [prediction_table(self._analysis.emulator, request, level, False, c) for c in range(len(names))]
        return pd.concat(tables, axis=1, keys=names, names=["component", None])

    def variance_shares(self) -> pd.Series:
        """Split the process's variance among the components of an additive or adaptive model.

        Returns:
            Each component's share, or a posterior's mean share.
        """
        variance = self._problem.structure.variances(self._inference.draws)
        names = pd.Index(self._additive_components("variance_shares"), name="component")
        return pd.Series((variance / variance.sum(axis=1, keepdims=True)).mean(axis=0), names, name="share")

    def correlation(self, factor: str | None = None) -> pd.DataFrame:
        """The correlations between a factor's levels.

        Args:
            factor: its name, which may be left out if there is one.

        Returns:
            The matrix, or a posterior's mean matrix, labelled by level. An approximate posterior's says that it is.
        """
        term, matrices = self._analysis.term(factor)
        labels = pd.Index(term.cells.labels, name=term.name)
        return noted(pd.DataFrame(matrices.mean(axis=0), labels, labels), self._inference.caveat)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the parameters. For a point fit's uncertainty, see `standard_errors`.

        Args:
            level: the probability of a posterior's intervals.

        Returns:
            A row for each parameter: its estimate, or its posterior's mean, sd, interval, R-hat and ESS. An
            approximate posterior's table says that it is, when it is shown and in `attrs["note"]`.
        """
        return self._analysis.summary(checks.probability("level", level))

    def standard_errors(self) -> pd.DataFrame:
        """A point fit's standard errors, from the curvature at its maximum. This needs an engine.

        Returns:
            Each parameter's `estimate` and `se`. Where an error would mean nothing, as on a boundary, it is
            missing and `note` says why. A posterior gives its means and standard deviations.
        """
        return curvature.standard_errors(self._analysis)

    def diagnostics(self) -> str:
        """Check the fit, and its predictions of held-out runs.

        Returns:
            A line for each check, with what to try where one failed.
        """
        return description.Diagnostics.of(self._analysis.checks)

    def outliers(self) -> pd.DataFrame:
        """Find the runs that the others contradict. Each may be a gross error, or real, as a narrow peak is.

        Returns:
            A row for each, under the table's index: `observed`, `predict`'s columns given the other runs, the error
            `z` in standard deviations, and whether noise="robust" `discounted` it. Several responses add `response`.

        Examples:
            >>> import numpy as np, bayesqq as qq
            >>> x = np.linspace(0, 1, 30)
            >>> y = np.sin(4 * x) + 5 * (np.arange(30) == 7)
            >>> qq.fit({"x": x, "y": y}, "y", noise="robust", seed=1).outliers().index.tolist()
            [7]
        """
        return suspect_table(self._problem, self._analysis.suspects)

    def score(self, test: Any = None, *, level: float = 0.95, noise: bool = True) -> pd.Series:
        """Score the predictions of runs whose responses are known.

        Args:
            test: a table of new runs. With none the scores are those of `loo`, which flatter a point fit, less
                any discounted runs.
            level: the probability of the intervals, for `coverage`.
            noise: False when the table holds the true function, rather than noisy observations.

        Returns:
            `rmse`, `nse`, `coverage`, `crps`, `nlpd` and `arpe`, by response if there are several. `arpe` is the
            median absolute relative prediction error, over the runs whose response is not zero.
        """
        if test is None and not checks.flag("noise", noise):
            warn_of_idle(["noise=False"], "without `test`, since the fit's own runs have their noise")
        return overall_scores(self._analysis.scored(test, level, noise))

    def loo(self, level: float = 0.95, *, details: bool = False) -> pd.DataFrame:
        """Predict each run, noise included, from all the others. A run's responses are left out together.

        A point fit or a quick posterior keeps its parameters, which have seen the run: `kfold` refits them. A
        posterior's draws are reweighted, with a warning where that is unreliable.

        Args:
            level: the probability of the intervals.
            details: whether to add each run's `crps`, `nlpd`, `pit` and, for a posterior, `pareto_k`.

        Returns:
            `predict`'s columns, and `observed`.
        """
        return public_columns(self._analysis.each_left_out(level), details)

    def kfold(
        self,
        folds: int = 5,
        *,
        groups: Any = None,
        level: float = 0.95,
        details: bool = False,
        seed: Seed = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Predict each fold of the runs by a new fit, of the same kind, to the others.

        Args:
            folds: their number.
            groups: rows that stay in one fold, such as a batch or a curve in long form. Name a column, even one in
                `ignore`, or several, or give a value for each row. The default is the rows with the same settings.
            level: the probability of the intervals.
            details: whether to add each run's `crps`, `nlpd` and `pit`.
            seed: makes the folds and the fits repeatable.
            progress: whether to show a bar. The default shows one for long work in a terminal or notebook.

        Returns:
            `predict`'s columns, and `observed`.
        """
        count, level = checks.whole("folds", folds, least=2), checks.probability("level", level)
        group = None if groups is None else read_groups(self._problem.runs, groups)
        fold = deal(self._problem.runs, count, rng := checks.generator(seed), group)
        return public_columns(self._cross_validated(fold, level, rng, progress), details)

    def effects(
        self,
        *factors: str | Sequence[str],
        response: str | None = None,
        inputs: Any = None,
        level: float = 0.95,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """Main effects and interactions.

        A main effect is the average response at a value, less the overall average. An interaction is what the
        average at a pair of values has beyond their main effects.

        Args:
            *factors: one input or factor for its main effect, two for their interaction, or none for every main effect.
            response: one of several. The default is the first.
            inputs: how the columns vary in use, as in `propagate`. The default is evenly, over the region.
            level: the probability of the intervals.
            seed: of the surfaces that are drawn.

        Returns:
            `predict`'s columns, by value.
        """
        names = [name for item in factors for name in checks.names(item)]
        space, level = averaged_space(self._problem, response, inputs), checks.probability("level", level)
        return effects.effect_table(self._analysis.emulator, space, names, level, checks.generator(seed))

    def sensitivity(
        self, *, response: str | None = None, inputs: Any = None, level: float = 0.95, seed: Seed = 0
    ) -> pd.DataFrame:
        """The share of the response's variance that each input and factor explains.

        Args:
            response: one of several. The default is the first, or for a curve up to 100 positions along it.
            inputs: how the columns vary in use, as a dict in `propagate`. The default is evenly, over the region.
            level: the probability of the intervals.
            seed: of the surfaces that are drawn.

        Returns:
            The `first_order` and `total` Sobol indices, with their intervals. Inputs that rules tie together have
            none of their own. Each is then given the share that it explains alone, and the total of them all.
        """
        space = averaged_space(self._problem, response, inputs, is_for_sobol=True)
        return sobol.sobol_table(
            self._analysis.emulator, space, checks.probability("level", level), checks.generator(seed)
        )

    def propagate(
        self,
        inputs: Any,
        *,
        response: str | None = None,
        samples: int | None = None,
        level: float = 0.95,
        seed: Seed = 0,
    ) -> Spread:
        """The distribution of the response, when the inputs vary as they do in use.

        Args:
            inputs: a dict that gives every column a distribution of SciPy's, a dict of chances or a fixed value. For
                columns that depend on each other, give a DataFrame of samples, or the path of one.
            response: one of several. The default is the first.
            samples: how many to draw. The default is a million, or fewer for a fit to more than 200 runs. Of a
                table, every row is used.
            level: the probability of the intervals.
            seed: of the samples, and of the surfaces that are drawn.

        Returns:
            The spread, with its `summary()` and `probability()`.

        Examples:
            >>> import numpy as np, scipy.stats, bayesqq as qq
            >>> x = np.linspace(-4, 4, 12)
            >>> fit = qq.fit({"x": x, "y": 1 + x}, "y", seed=1)
            >>> spread = fit.propagate({"x": scipy.stats.norm(0, 1)}, samples=10_000)
            >>> spread.probability(below=0).round(2)["estimate"].item()
            0.16
        """
        varying = Inputs.read(self._problem, inputs, is_whole=True)
        number = response_number(self._problem.schema, response)
        if samples is not None and isinstance(varying, Samples):
            warn_of_idle(["samples"], "with a table, all of whose rows are used")
        level, rng = checks.probability("level", level), checks.generator(seed)
        return propagate(self._analysis.emulator, varying, number, samples, level, rng)

    def probability(
        self,
        new: Any,
        *,
        above: float | Mapping[str, float] | None = None,
        below: float | Mapping[str, float] | None = None,
        response: str | None = None,
        noise: bool = False,
        seed: Seed = 0,
    ) -> pd.Series:
        """The chance of meeting a specification.

        Args:
            new: a table of settings.
            above: what the response must exceed. A dict gives this for several responses, which must all meet it.
            below: what it must stay under, likewise.
            response: the one of several that a number is for. The default is the first.
            noise: True for a new observation, rather than for the underlying function.
            seed: of the draws that a specification on several responses needs.

        Returns:
            The probability at each row of `new`.

        Examples:
            >>> import bayesqq as qq
            >>> fit = qq.examples.zhou_cosines(seed=1).model().map(seed=1)
            >>> fit.probability({"x": [0.3], "z": [1]}, above=-2, below=2).round(2).item()
            1.0
        """
        limits = read_specification(self._problem, above, below, response)
        request = Request.read(self._problem, rows_by_response(self._problem.schema, new, limits))
        added, rng = request.noise(self._problem, noise), checks.generator(seed)
        chances = chance_within(self._analysis.emulator, request.points, limits, added, rng)
        return pd.Series(chances, request.index[: len(chances)], name="probability")

    def best_level(
        self,
        factor: str,
        *,
        maximize: bool = False,
        at: Mapping[str, Any] | None = None,
        response: str | None = None,
        seed: Seed = 0,
    ) -> pd.Series:
        """The chance that each level of a factor gives the least response, or the greatest.

        Args:
            factor: its name.
            maximize: whether the greatest response is the best.
            at: where other columns are held, as a value, a range or a list of levels. In the rest, each level is
                taken at its own best predicted setting.
            response: one of several. The default is the first.
            seed: of the search and the draws.

        Returns:
            The probability of each level. They sum to one.

        Examples:
            >>> import bayesqq as qq
            >>> fit = qq.examples.zhou_cosines(seed=1).model().map(seed=1)
            >>> float(fit.best_level("z", maximize=True, at={"x": 0.3}).sum().round(6))
            1.0
        """
        goal, rng = self._goal(maximize, None, 0.5), checks.generator(seed)
        return best_level.level_chances(self._analysis.emulator, factor, response, at, goal, rng)

    def optimum(
        self,
        response: str | None = None,
        *,
        maximize: bool = False,
        target: float | None = None,
        constraints: Constraints | None = None,
        probability: float = 0.5,
        within: Mapping[str, Any] | None = None,
        integer: str | Sequence[str] | None = None,
        candidates: Any = None,
        inputs: Any = None,
        level: float = 0.95,
        seed: Seed = 0,
    ) -> optimum.Optimum:
        """Find the setting with the least predicted response, or the greatest, in the fit's region.

        Args:
            response: one of several. The default is the first.
            maximize: whether to seek the greatest response.
            target: a value to aim at instead. Of the settings that are predicted to give it, the surest is taken.
            constraints: limits on responses, such as {"cost": (None, 25)}.
            probability: with which each constraint must hold. At 0.5 its predicted mean must meet it. With
                missing="failed", a run must be this likely to succeed too.
            within: a range or a value for some inputs, and the allowed levels of some factors. The default is
                the model's bounds, and the levels that were run.
            integer: the inputs that take only whole values. The default is the columns of an integer type.
            candidates: a table of up to a million settings, from which to choose a row.
            inputs: some columns that vary in use, as in `propagate`. The others are then chosen to be best on
                average, and `probability` is over both that scatter and the emulator's doubt.
            level: the probability of the prediction's interval.
            seed: of the search.

        Returns:
            The `setting`, its `prediction`, its `probability_feasible`, and the `response` and `direction` sought.

        Examples:
            >>> import bayesqq as qq
            >>> fit = qq.examples.zhou_cosines(seed=1).model().map(seed=1)
            >>> best = fit.optimum(maximize=True, within={"z": 1})
            >>> best.direction, list(best.setting)
            ('maximum', ['x', 'z'])
        """
        goal, level = self._goal(maximize, constraints, probability, target), checks.probability("level", level)
        asked = self._analysis.emulator, goal, response, within, integer, candidates
        question = Question.read(*asked) if inputs is None else Question.on_average(*asked, inputs)
        return question.optimum(level, checks.generator(seed))

    def pareto(
        self,
        *,
        maximize: str | Sequence[str] | None = None,
        minimize: str | Sequence[str] | None = None,
        n: int = 40,
        constraints: Constraints | None = None,
        probability: float = 0.5,
        within: Mapping[str, Any] | None = None,
        integer: str | Sequence[str] | None = None,
        level: float = 0.95,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """Find the trade-off: the settings where no predicted response improves unless another gets worse.

        Args:
            maximize: the responses that should be great.
            minimize: those that should be small.
            n: the most settings to give, spread along the trade-off.
            constraints, probability, within, integer, seed: as in `optimum`.
            level: the probability of the intervals.

        Returns:
            The settings, best first in the first response that was named. Each response's mean is under its own
            name, and its interval under that name with `_lower` and `_upper`.

        Examples:
            >>> import numpy as np, bayesqq as qq
            >>> x = np.linspace(0, 1, 8)
            >>> fit = qq.Model({"x": x, "gain": np.sin(2 * x), "cost": x**2}, ["gain", "cost"]).map(seed=1)
            >>> fit.pareto(maximize=["gain"], minimize=["cost"])["x"].round(1).agg(["min", "max"]).tolist()
            [0.0, 0.8]
        """
        space = Space.of(self._problem, None, within, integer)
        signs = pareto.read_signs(space.schema, maximize, minimize)
        goal, count = self._goal(False, constraints, probability), _limits.count("n", n, pareto.MOST_SETTINGS)
        level, rng = checks.probability("level", level), checks.generator(seed)
        return pareto.pareto_table(self._analysis.emulator, space, signs, goal, count, level, rng)

    def suggest(
        self,
        n: int = 1,
        *,
        criterion: str = "variance",
        maximize: bool = False,
        target: float | None = None,
        objectives: Mapping[str, str] | None = None,
        threshold: float | None = None,
        inputs: Any = None,
        response: str | None = None,
        constraints: Constraints | None = None,
        probability: float = 0.5,
        within: Mapping[str, Any] | None = None,
        integer: str | Sequence[str] | None = None,
        candidates: Any = None,
        pending: Any = None,
        details: bool = False,
        level: float = 0.95,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """Choose the next runs. Those of `qq.fit` may be at declared levels that have no runs yet.

        Args:
            n: their number.
            criterion: "variance", to make the emulator more accurate everywhere; "improvement", to find the optimum
                by expected improvement; "pareto", to find the trade-off between several responses; "boundary",
                to settle where the response crosses a threshold; or "replicates", for the noisy runs that are most
                worth repeating.
            objectives: for "pareto", the responses with their directions, such as {"yield": "max", "cost": "min"}.
            threshold: for "boundary", the value that the response crosses.
            inputs: for "boundary", some or all of the columns as in `propagate`, so that likely settings count most.
            maximize, target, response, constraints, probability, within, integer, seed: as in `optimum`.
            candidates: a table of up to a million settings to choose among. None is chosen that has been tried.
            pending: a table of the runs that are under way, which the batch will complement.
            details: whether to add each response's prediction, as `predicted_y`, `predicted_y_lower` and
                `predicted_y_upper`, with constraints `probability_feasible`, and after failures `probability_success`.
            level: the probability of those intervals.

        Returns:
            A row for each run, most useful first. Without `details` it holds only the settings, so that it can join
            the table of runs. Candidates keep their own columns and labels.

        Examples:
            >>> import bayesqq as qq
            >>> fit = qq.examples.zhou_cosines(seed=1).model().map(seed=1)
            >>> list(fit.suggest(3, details=True))
            ['x', 'z', 'predicted_y', 'predicted_y_lower', 'predicted_y_upper']
        """
        if checks.whole("n", n) > suggest.MOST_RUNS:
            raise InputError(f"n can be at most {suggest.MOST_RUNS}. For more runs than that, use qq.designs.")
        goal, level = self._goal(maximize, constraints, probability, target), checks.probability("level", level)
        if level != 0.95 and not details:
            warn_of_idle(["level"], "without details=True")
        where = response, within, integer, candidates, pending
        question, rng = Question.read(self._analysis.emulator, goal, *where, with_unrun=True), checks.generator(seed)
        choose = question.chooser(criterion, objectives, threshold, inputs)
        return question.next_runs(n, choose, level if checks.flag("details", details) else None, rng)

    def explore(self, *, level: float = 0.95, port: int = 0, browser: bool | None = None) -> Profiler:
        """Start the profiler: a control for each column, beside the predicted curves along it.

        It is served to this computer alone, for as long as Python runs.

        Args:
            level: the probability of the bands.
            port: to listen on. The default is any free one.
            browser: whether to open it in a browser. The default does, except in a notebook, which shows it.

        Returns:
            The profiler, with its `url`, and `stop()`. A script keeps it running with `wait()`.
        """
        return Profiler(self._analysis, checks.probability("level", level), port, browser)

    def to_arviz(self, *, brief: bool = False, prior: bool = False, predictions: Any = None, seed: Seed = 0) -> Any:
        """Hand the fit to ArviZ. The groups' attributes record the method, and say what is approximate or left out.

        Args:
            brief: whether to give only what a paper reports: length scales in the inputs' units, the correlations,
                the shares of variance, and the standard deviations of the process and the noise.
            prior: whether to add draws from the prior.
            predictions: a table of new settings at which to add paths.
            seed: of those draws and paths.

        Returns:
            The container of the installed ArviZ: an InferenceData on 0.23, and a DataTree on 1.x.
        """
        brief, rng = checks.flag("brief", brief), checks.generator(seed)
        groups = self._groups(rng, _EXPORTED_POINTWISE, brief)
        if self._inference.is_point:
            warn("A point fit is one draw, so az.loo and az.compare fail on it. To rank fits, use qq.compare.")
        if notes := [note for name in ("approximation", "left_out") if (note := groups["posterior"].attrs.get(name))]:
            warn(" ".join(notes))
        if checks.flag("prior", prior):
            groups |= self._prior_groups(rng, brief)
        if predictions is not None:
            groups |= arviz_groups.prediction_groups(self._analysis, Request.read(self._problem, predictions), rng)
        return _arviz.container(arviz_groups.described(groups, self._inference))

    def report(
        self, path: str | os.PathLike[str], *, maximize: bool | None = None, objectives: Mapping[str, str] | None = None
    ) -> None:
        """Write one self-contained HTML page: the answers in words, then plots, diagnostics and parameters.

        Args:
            path: of the page. A table or a saved fit there is never overwritten.
            maximize: whether the greatest response is the best, or the least. The default gives both settings,
                and next runs that make the emulator more accurate. Of several responses, it is for the first.
            objectives: instead, some responses with their directions, such as {"yield": "max", "cost": "min"}. With
                two or more, the next runs serve the trade-off between them. For a curve they are positions.
        """
        from bayesqq._report.page import write_report  # it loads matplotlib

        check_is_no_table(path, self._model._source)
        check_is_no_fit(path)
        if maximize is not None and objectives is not None:
            raise InputError("`maximize` and `objectives` both give a direction. Keep one.")
        signs = {} if maximize is None else {self._problem.schema.responses[0]: sign_of(maximize)}
        write_report(self._analysis, signs if objectives is None else self._signs(objectives), path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file, whole or not at all. `load` opens it, and so does ArviZ.

        Args:
            path: of the file. A table there, such as the one that was fitted, is never overwritten.
        """
        from bayesqq._storage import netcdf

        check_is_no_table(path, self._model._source)
        check_writable(path)
        groups = arviz_groups.described(self._groups(checks.generator(0), _SAVED_POINTWISE), self._inference)
        netcdf.write(path, self._record(), groups)

    def export(self, path: str | os.PathLike[str], *, response: str | None = None) -> None:
        """Write one ONNX file that gives `predict`'s mean and sd without Python. It needs the extra `onnx`.

        The file has an input for each column, by name: a vector of doubles, or of strings for levels that are not
        numbers. Its outputs are "mean" and "sd". They are NaN for a row that `predict` would refuse.

        Args:
            path: of the file. A table or a saved fit there is never overwritten.
            response: one of several. The default gives the outputs a column for each.
        """
        check_is_no_table(path, self._model._source)
        check_is_no_fit(path)
        write_onnx(self._analysis.emulator, response, path)

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_fit, (
            self._model,
            records.pack_inference(self._analysis.checked, self._arguments),
            self._outcomes,
        )

    def __repr__(self) -> str:
        answers, settings = self._analysis.answers, description.as_lines("Model", self._settings)
        return f"{description.as_lines(self._analysis.title, answers)}\n{self.diagnostics()}\n{settings}"

    def _repr_html_(self) -> str:
        analysis, tables = self._analysis, {"Parameters": self.summary()}
        return html.card(analysis.title, analysis.answers, analysis.checks, tables, self._settings)

    @cached_property
    def _analysis(self) -> Analysis:
        kind, engine = Trials if self._problem.is_chance else Analysis, self._model._options.engine
        return kind(self._problem, self._inference, self._arguments.get("fixed"), engine, self._of_outcomes)

    @property
    def _settings(self) -> dict[str, str]:
        return description.telling(self._analysis.description, self._model._options.jitter != "auto")

    @cached_property
    def _outcomes(self) -> "Fit | None":
        """The fit of whether each row gave a response. It waits until it is needed, which a fold's never is."""
        if self._model._options.missing != "failed" or not self._problem.runs.has_failed.any():
            return None
        return self._model._outcomes()._inner_fit("quick", 0)

    def _of_outcomes(self) -> Analysis | None:
        return self._outcomes._analysis if self._outcomes else None

    def _unchecked(self) -> "Fit":
        """One that does not check itself by refits."""
        return Fit(self._model, replace(self._inference, warm_starts=()), self._arguments)

    def _groups(self, rng: np.random.Generator, most_pointwise: int, brief: bool = False) -> dict[str, xr.Dataset]:
        return arviz_groups.fit_groups(self._analysis, rng, most_pointwise, brief)

    def _prior_groups(self, rng: np.random.Generator, brief: bool) -> dict[str, xr.Dataset]:
        draws, dataset = self._model._from_prior(None, _PRIOR_DRAWS, rng)
        return arviz_groups.prior_groups(self._problem, draws, dataset, brief)

    def _goal(
        self, maximize: bool, constraints: Constraints | None, probability: float, target: float | None = None
    ) -> Goal:
        return Goal.read(self._problem.schema, self._analysis.success, maximize, constraints, probability, target)

    def _signs(self, objectives: Any) -> dict[str, float]:
        return pareto.signs_by_name(objectives, self._problem.schema.responses)

    def _record(self) -> records.Record:
        return records.joined(
            records.pack_model(self._model._options, self._problem),
            records.pack_inference(self._analysis.checked, self._arguments),
            *([records.nested(OUTCOMES, self._outcomes._record())] if self._outcomes else []),
        )

    def _cross_validated(
        self, fold: Ints, level: float, seed: Seed, progress: bool | None, **changes: Any
    ) -> pd.DataFrame:
        """`fold` is each row's, and `changes` are to the arguments of the refits."""
        refit = self._refitting(changes)
        with progress_bar("Refitting", progress, unit="fold") as bar:
            return cross_validate(self._problem.runs, refit, fold, level, checks.generator(seed), bar)

    def _refitting(self, changes: Mapping[str, Any]) -> Refit:
        return partial(self._model._refit, self.method, {**self._arguments, **changes})

    def _additive_components(self, method: str) -> list[str]:
        if not (structure := self._problem.structure).is_sum:
            raise InputError(f"{method}() is for structure='additive' or 'adaptive', not {structure.name!r}.")
        return [component.name for component in self._problem.components]


def restore_fit(model: Any, record: records.Record, outcomes: Fit | None = None) -> Fit:
    """Pickles name this function, so it keeps its name and its place."""
    fit = Fit(model, *records.unpack_inference(record, model._problem))
    fit._outcomes = outcomes
    return fit
