"""`qq.calibrate`, and what it returns."""

import inspect
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesqq import _arviz
from bayesqq import _checks as checks
from bayesqq._analysis import description
from bayesqq._analysis.arviz_groups import described
from bayesqq._analysis.summary import summary_table
from bayesqq._api.fit import Fit
from bayesqq._api.model import Model
from bayesqq._api.one_call import with_defaults
from bayesqq._calibration import results
from bayesqq._calibration.findings import findings
from bayesqq._calibration.held import held_draw
from bayesqq._calibration.posterior import calibrated
from bayesqq._calibration.study import Study
from bayesqq._calibration.system import System
from bayesqq._errors import ConvergenceWarning, InputError, listed, quiet, warn
from bayesqq._inference.inference import Check, Inference
from bayesqq._inference.sampler import Plan
from bayesqq._model.draws import Draws
from bayesqq._parallel import one_thread
from bayesqq._plain import Arrays, from_plain, to_plain
from bayesqq._predict.tables import Request
from bayesqq._report import html
from bayesqq._stan.engines import choose_engine
from bayesqq._storage import records
from bayesqq._table import as_table, check_is_no_table, check_writable, matching_columns
from bayesqq._types import Seed

EMULATOR, STUDY = "emulator", "study"  # in a record


def calibrate(
    runs: Any,
    field: Any,
    response: str | Sequence[str],
    *,
    parameters: Mapping[str, Any],
    discrepancy: bool = True,
    noise_sd: float | Mapping[str, float] | None = None,
    ignore: str | Sequence[str] | None = None,
    seed: Seed = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int = 150,
    budget: float = 600,
    target_accept: float = 0.85,
    progress: bool | None = None,
    n_jobs: int | None = None,
    **options: Any,
) -> "Calibration":
    """Tune a simulator to measurements, and predict the real system (Kennedy and O'Hagan, 2001).

    Args:
        runs: the simulator's runs, as a DataFrame or the path of a table.
        field: the measurements, with the same columns but for the parameters. A setting may be repeated.
        response: the column that both have, or a list of them. With several, a row may lack some.
        parameters: the prior of each column whose real value is unknown: a distribution of SciPy's, a list of a
            factor's levels, a dict of chances, or a fixed value.
        discrepancy: whether the simulator may be wrong by a smooth function, even at the true parameters.
        noise_sd: the measurements' standard deviation, if it is known. A dict gives it by response.
        ignore: columns of either table to leave out.
        seed: makes it repeatable.
        chains, draws, warmup, budget, target_accept, progress, n_jobs: as in `Model.sample`.
        **options: any option of `Model`, for the emulator of the runs. The defaults are those of `fit`, except that
            transform="none". The discrepancy and the noise add on the transform's scale.

    Returns:
        The calibration.

    Examples:
        >>> import numpy as np, scipy.stats, bayesqq as qq
        >>> runs = qq.designs.run_sheet({"x": (0, 1), "rate": (1, 3)}, {}, runs=20, seed=1)
        >>> runs["y"] = np.exp(-runs["rate"] * runs["x"])
        >>> x = np.linspace(0, 1, 6)
        >>> field, prior = {"x": x, "y": np.exp(-2 * x)}, {"rate": scipy.stats.uniform(1, 2)}
        >>> tuned = qq.calibrate(runs, field, "y", parameters=prior, discrepancy=False, noise_sd=0.01, seed=1)
        >>> round(float(tuned.parameters["rate"].mean()), 1)
        2.0
    """
    allowed = [*inspect.signature(Model).parameters, *inspect.signature(calibrate).parameters]
    for name in options.keys() - set(allowed[2:]):
        raise InputError(
            f"Write the option {name!r} as {checks.choice('An option of calibrate', name, allowed[2:])!r}."
        )
    plan, rng = Plan.read(chains, draws, warmup, budget, target_accept, n_jobs), checks.generator(seed)
    model, spare = emulator_model(runs, response, options | {"ignore": ignore})
    drops = model._options.missing != "error"
    study = Study.read(model._problem, field, parameters, discrepancy, noise_sd, spare, drops)
    emulator, kind = model.sample(rng, method="quick", progress=progress), choose_engine(model._options.engine)
    with one_thread(), kind.session():
        held = held_draw(emulator._analysis.emulator, emulator._inference.warm_starts[0].at_mode(), study, rng)
        system = System(emulator._problem, held, study)
        inference = calibrated(system, kind, plan, rng, progress)
        found = findings(system, inference.draws)
    for check in inference.checks:
        if check.verdict == "failed":
            warn(check.text, ConvergenceWarning)
    for check in (check for check in found if check.verdict == "note"):
        warn(check.text)
    return Calibration(emulator, system, replace(inference, checks=[*inference.checks, *found]))


def emulator_model(runs: Any, response: Any, options: dict[str, Any]) -> tuple[Model, list[str]]:
    """With the columns that the field may have, and that it does not use."""
    ignored = checks.names(options["ignore"])
    with quiet():  # the model will speak of this table
        table = as_table(runs, checks.names(response), [], sheet=options.get("sheet"), keep_others=True)
    own = {"ignore": [name for name in ignored if matching_columns(table, name)]}
    options = with_defaults({"transform": "none", "approximation": "none"} | options | own)
    return Model(runs, response, **options), [*map(str, table.columns), *ignored]


class Calibration:
    """A simulator that was tuned to measurements. Get one from `calibrate`, or from `load`."""

    def __init__(self, emulator: Fit, system: System, inference: Inference) -> None:
        self._emulator, self._system, self._study, self._inference = emulator, system, system.study, inference

    @property
    def emulator(self) -> Fit:
        """The fit to the simulator's runs alone, whose columns include the parameters."""
        return self._emulator

    @property
    def converged(self) -> bool:
        """Whether no check in `diagnostics()` failed."""
        return self._inference.converged and self._emulator.converged

    @property
    def parameters(self) -> xr.Dataset:
        """The draws of each parameter, of the noise and of the discrepancy's size, by `chain` and `draw`."""
        return results.all_parameters(self._system, self._inference.draws, self._inference.chains)

    def chances(self, factor: str) -> pd.Series:
        """The chance that each level of a parameter is the true one.

        Args:
            factor: a parameter that was given as a list of levels, or as their chances.

        Returns:
            The posterior probability of each level. They sum to one.
        """
        axes = {self._system.schema.names[axis]: axis for axis in self._study.discrete}
        axis = axes[name := checks.choice("The factor of chances", factor, axes)]
        levels = pd.Index(results.in_users_terms(self._system, axis, self._study.discrete[axis].values), name=name)
        return pd.Series(self._inference.draws[f"chances_{axis}"].mean(axis=0), levels, name="probability")

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the parameters, the noise and the discrepancy, in the user's units.

        Args:
            level: the probability of the intervals.

        Returns:
            A row for each, with its mean, sd, interval, R-hat and ESS.
        """
        parameters = results.numeric_parameters(self._system, self._inference.draws, self._inference.chains)
        return summary_table(parameters, checks.probability("level", level), with_mixing=True)

    def predict(self, new: Any = None, level: float = 0.95, noise: bool = False) -> pd.DataFrame:
        """Predict the real system: the tuned simulator, corrected by the discrepancy.

        Args:
            new: a table of settings, without the parameters. The default is those measured, which then label the rows.
            level: the probability of the interval.
            noise: True for a new measurement, rather than for the true value.

        Returns:
            The `mean`, `sd`, `lower` and `upper` of each row, indexed as `Fit.predict`'s are.
        """
        return self._table(new, level, checks.flag("noise", noise), False)

    def discrepancy(self, new: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Predict what the real system has beyond the tuned simulator. Under a transform it is on that scale.

        Args:
            new: a table of settings, without the parameters. The default is those measured, which then label the rows.
            level: the probability of the interval.

        Returns:
            The columns of `predict`.
        """
        if not self._study.has_discrepancy:
            raise InputError("This calibration has no discrepancy. Calibrate again with discrepancy=True.")
        return self._table(new, level, False, True)

    def diagnostics(self) -> str:
        """Check the sampler, what the measurements can tell, and the emulator.

        Returns:
            A line for each check, with what to try where one complains.
        """
        return description.Diagnostics.of(self._checks)

    def to_arviz(self, *, seed: Seed = 0) -> Any:
        """Hand the calibration to ArviZ. Its `log_likelihood` is each measurement's, given all the others.

        Args:
            seed: of the draws in `posterior_predictive`.

        Returns:
            The container of the installed ArviZ: an InferenceData on 0.23, and a DataTree on 1.x.
        """
        return _arviz.container(self._groups(seed))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file, whole or not at all. `load` opens it, and so does ArviZ.

        Args:
            path: of the file. A table there is never overwritten.
        """
        from bayesqq._storage import netcdf

        check_is_no_table(path, self._emulator.model._source)
        check_writable(path)
        netcdf.write(
            path, records.joined(self._record(), records.nested(EMULATOR, self._emulator._record())), self._groups(0)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_calibration, (self._emulator, self._record())

    def __repr__(self) -> str:
        return f"{description.as_lines(self._title, self._answers)}\n{self.diagnostics()}"

    def _repr_html_(self) -> str:
        return html.card(self._title, self._answers, self._checks, {"Parameters": self.summary()})

    @property
    def _title(self) -> str:
        return "Calibration" + " (not converged)" * (not self.converged)

    @property
    def _answers(self) -> dict[str, str]:
        system, study, lines = self._system, self._study, {}
        for axis, values in study.values_in(self._inference.draws).items():
            name = system.schema.names[axis]
            if axis in study.continuous:
                lines[name] = "{:.4g}, and from {:.4g} to {:.4g} with 95% probability".format(
                    values.mean(), *np.quantile(values, [0.025, 0.975])
                )
            else:
                lines[name] = listed(
                    f"{level} {chance:.1%}" for level, chance in self.chances(name).sort_values(ascending=False).items()
                )
        runs = len(system.problem.runs.table)
        data = f"{len(study.y):,} measurements at {len(system.points):,} distinct points, and {runs:,} runs"
        return lines | {"learned from": f"{data}, {'with' if study.has_discrepancy else 'without'} a discrepancy"}

    @property
    def _checks(self) -> list[Check]:
        of_emulator = [Check(each.verdict, f"The emulator: {each.text}") for each in self._emulator._analysis.checks]
        return [*self._inference.checks, *of_emulator]

    def _table(self, new: Any, level: float, noise: bool, is_discrepancy: bool) -> pd.DataFrame:
        system, level = self._system, checks.probability("level", level)
        table = system.measured_settings() if new is None else system.schema.read(new)
        if given := [label for name in system.priors.names for label in matching_columns(table, name)]:
            warn(
                f"The table's {listed(map(repr, given))} is not used: a calibration predicts with what it has learned."
            )
        request = Request.read(system.problem, table.drop(columns=given).assign(**system.priors.middle()))
        blocks = system.mixtures(self._inference.draws, request.points, noise=noise, is_discrepancy=is_discrepancy)
        found = pd.concat([pd.DataFrame(mixture.summary(level)) for mixture in blocks])
        labels = ["response"] * (len(system.schema.responses) > 1) + list(table)
        return found.set_axis(request.table.set_index(labels).index if new is None and labels else request.index)

    def _groups(self, seed: Seed) -> dict[str, xr.Dataset]:
        return described(results.groups(self._system, self._inference, checks.generator(seed)), self._inference)

    def _record(self) -> records.Record:
        study = {STUDY: to_plain([self._study, self._system.held.arrays], arrays := Arrays())}, arrays
        return records.joined(study, records.pack_inference(self._inference, {}))


def restore_calibration(emulator: Fit, record: records.Record) -> Calibration:
    """Pickles name this function, so it keeps its name and its place."""
    (study, held), problem = from_plain(record[0][STUDY], record[1]), emulator._problem
    return Calibration(emulator, System(problem, Draws(held), study), records.unpack_inference(record, problem)[0])
