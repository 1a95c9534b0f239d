"""What `qq.calibrate` returns."""

import os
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
from bayesqq._calibration import results
from bayesqq._calibration.held import Held
from bayesqq._calibration.system import System
from bayesqq._errors import InputError, listed, warn, written
from bayesqq._inference.inference import Check, Inference
from bayesqq._model.draws import Draws
from bayesqq._model.problem import Problem
from bayesqq._plain import Arrays, from_plain, to_plain
from bayesqq._predict.tables import Request
from bayesqq._report import html
from bayesqq._storage import records
from bayesqq._table import check_is_no_table, check_writable, matching_columns
from bayesqq._types import Seed

EMULATOR, STUDY = "emulator", "study"  # in a record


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
                ends = np.quantile(values, [0.025, 0.975])
                numbers = (written(x, np.ptp(ends)) for x in (values.mean(), *ends))
                lines[name] = "{}, and from {} to {} with 95% probability".format(*numbers)
            else:
                lines[name] = listed(
                    f"{level} {chance:.1%}" for level, chance in self.chances(name).sort_values(ascending=False).items()
                )
        data = f"{self._measured}, and {len(system.problem.runs.table):,} runs"
        return lines | {"learned from": f"{data}, {'with' if study.has_discrepancy else 'without'} a discrepancy"}

    @property
    def _measured(self) -> str:
        return f"{len(self._study.y):,} measurements at {len(self._system.points):,} distinct points"

    @property
    def _checks(self) -> list[Check]:
        of_emulator = [Check(each.verdict, f"The emulator: {each.text}") for each in self._emulator._analysis.checks]
        return [*self._inference.checks, *of_emulator]

    def _table(self, new: Any, level: float, noise: bool, is_discrepancy: bool) -> pd.DataFrame:
        system, level = self._system, checks.probability("level", level)
        table = self._settings(new)
        request = Request.read(system.problem, table.assign(**system.priors.middle()))
        blocks = system.mixtures(self._inference.draws, request.points, noise=noise, is_discrepancy=is_discrepancy)
        found = pd.concat([pd.DataFrame(mixture.summary(level)) for mixture in blocks])
        labels = ["response"] * (len(system.schema.responses) > 1) + list(table)
        return found.set_axis(request.table.set_index(labels).index if new is None and labels else request.index)

    def _settings(self, new: Any) -> pd.DataFrame:
        """Without the parameters."""
        table = self._system.measured_settings() if new is None else self._emulator._problem.schema.read(new)
        if given := [label for name in self._system.priors.names for label in matching_columns(table, name)]:
            warn(
                f"The table's {listed(map(repr, given))} is not used: a calibration predicts with what it has learned."
            )
        return table.drop(columns=given)

    def _groups(self, seed: Seed) -> dict[str, xr.Dataset]:
        return described(results.groups(self._system, self._inference, checks.generator(seed)), self._inference)

    def _record(self) -> records.Record:
        held = [emulator.draws.arrays for emulator in self._system.held.emulators]
        study = {STUDY: to_plain([self._study, *held], arrays := Arrays())}, arrays
        return records.joined(study, records.pack_inference(self._inference, {}))


def restore_calibration(emulator: Fit, record: records.Record) -> Calibration:
    """Pickles name this function, so it keeps its name and its place."""
    return Calibration(emulator, *unpacked(emulator, emulator._problem, record))


def unpacked(emulator: Fit, problem: Problem, record: records.Record) -> tuple[System, Inference]:
    study, *draws = from_plain(record[0][STUDY], record[1])
    held = Held([part._problem for part in dict.fromkeys(emulator.parts.values())], list(map(Draws, draws)))
    return System(problem, held, study), records.unpack_inference(record, problem)[0]
