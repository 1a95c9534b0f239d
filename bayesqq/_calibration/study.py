"""What a calibration is asked: the parameters' priors, and the measurements. It is plain data, and is saved whole."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._decisions.inputs import MARGIN, Inputs
from bayesqq._decisions.laws import Continuous, Discrete, Law, read_law
from bayesqq._errors import InputError, listed, warn
from bayesqq._model.draws import Draws
from bayesqq._model.priors import by_name
from bayesqq._model.problem import Problem
from bayesqq._plain import Plain
from bayesqq._table import Points, Runs, Schema, find_repeats, matching_columns, numbers_or_gaps, row_name
from bayesqq._types import Floats, Ints

MOST_RUNS, MOST_SETTINGS, MOST_COMBINATIONS = 1_000, 500, 32
_GAPS, _WIDEST = 4, 0.25  # between runs, by which a few may fall short of the range that was meant; and the most of it
_STRAY = 0.05  # of a prior's mass, which may lie beyond the margin about the runs and is then cut off


@dataclass(frozen=True)
class Study(Plain):
    """A measurement is one response of one row. Its `x` and `z` have any values for the parameters."""

    laws: Mapping[int, Law]  # by a column's place among the schema's names
    x: Floats
    z: Ints
    y: Floats
    has_discrepancy: bool
    noise_sd: Floats  # by response, with NaN where it is to be learned

    @classmethod
    def read(
        cls,
        problem: Problem,
        field: Any,
        parameters: Any,
        discrepancy: bool,
        noise_sd: Any,
        spare: Sequence[str],
        drops: bool,
    ) -> "Study":
        """The field may have the `spare` columns too. With `drops`, its rows may lack a response."""
        schema = problem.schema
        priors = Inputs(schema, _priors(problem, parameters))
        _check_emulator(problem, priors)
        runs = _measurements(schema, priors, field, spare, drops)
        if (count := len(find_repeats(runs.points).points)) > MOST_SETTINGS:
            raise InputError(
                f"The field has {count:,} distinct settings, counting each response, and the limit is "
                f"{MOST_SETTINGS}. Average near ones, or leave some out."
            )
        is_logged = np.array(problem.specification.transforms)[runs.response] == "log"
        for run in np.flatnonzero(is_logged & (runs.y <= 0)):
            raise InputError(f"In the field: {runs.describe(int(run))}, and has no logarithm. Use transform='none'.")
        given = by_name("noise_sd", noise_sd, list(schema.responses), None)
        known = np.array([np.nan if each is None else checks.number("noise_sd", each, above=0) for each in given])
        return cls(priors.laws, runs.points.x, runs.points.z, runs.y, checks.flag("discrepancy", discrepancy), known)

    @property
    def points(self) -> Points:
        return Points(self.x, self.z)

    def values_in(self, draws: Draws) -> dict[int, Any]:
        """Each parameter's, by its place. A factor's are codes."""
        return dict(zip(self.laws, draws["values"].T, strict=True))

    @property
    def continuous(self) -> dict[int, Continuous]:
        return {axis: law for axis, law in self.laws.items() if isinstance(law, Continuous)}

    @property
    def discrete(self) -> dict[int, Discrete]:
        return {axis: law for axis, law in self.laws.items() if isinstance(law, Discrete)}


def _priors(problem: Problem, parameters: Any) -> dict[int, Law]:
    schema, laws = problem.schema, dict[int, Law]()
    margin = float(np.clip(_GAPS / len(problem.runs.table), MARGIN, _WIDEST))
    for name, given in checks.mapping("parameters", parameters, schema.names).items():
        axis, option = schema.names.index(name), f"parameters[{name!r}]"
        law = laws[axis] = read_law(option, problem, axis, given)
        if axis >= len(schema.inputs):
            assert isinstance(law, Discrete)
            for code in np.setdiff1d(law.values, problem.points.z[:, (j := axis - len(schema.inputs))]):
                level = schema.factors[j].levels[int(code)]
                raise InputError(f"{option} has the level {level!r}, which has no runs. Run it, or leave it out.")
            continue
        column = schema.inputs[axis]
        lower, upper = column.widened(margin)
        if (share := 1 - np.diff(law.below([lower, upper])).item()) > _STRAY * isinstance(law, Continuous) + 1e-9:
            raise InputError(
                f"The prior in {option} is outside the simulated range, {column.seen[0]:g} to {column.seen[1]:g}: "
                f"{share:.0%} of it lies more than {margin:.0%} of that range beyond. Narrow it, or add runs there. "
                "SciPy's uniform takes the lower end and the width."
            )
        laws[axis] = law.between(lower, upper) if isinstance(law, Continuous) else law
    sizes = [len(law.values) for law in laws.values() if isinstance(law, Discrete)]
    if len(sizes) == len(laws) and np.prod(sizes) == 1:
        raise InputError("`parameters` leaves nothing unknown. Give a column a distribution, or a list of levels.")
    if np.prod(sizes, dtype=float) > MOST_COMBINATIONS:
        raise InputError(
            f"The parameters have {np.prod(sizes, dtype=float):,.0f} combinations of levels, and the limit is "
            f"{MOST_COMBINATIONS}. List fewer, or give a numeric parameter a continuous prior."
        )
    return dict(sorted(laws.items()))


def _check_emulator(problem: Problem, priors: Inputs) -> None:
    """A parameter must reach the response through the covariance alone."""
    schema, count = problem.schema, len(problem.schema.inputs)
    if len(problem.y) > MOST_RUNS:
        raise InputError(
            f"The runs have {len(problem.y):,} distinct points, counting each response, and calibration's limit is "
            f"{MOST_RUNS:,}. Use those nearest to the measurements."
        )
    unsuited = {
        "structure='independent'": problem.structure.is_separate,
        "normalize=True": problem.scaling.normalized,
        "approximation='vecchia'": problem.is_approximate,
        "transform='chance'": problem.is_chance,
    }
    for option in (option for option, is_given in unsuited.items() if is_given):
        raise InputError(f"A calibration cannot use {option}. Leave it out.")
    in_trend = np.abs(problem.trend.slopes(problem.points)).max(axis=(0, 2), initial=0) > 0
    for axis in (axis for axis, law in priors.laws.items() if isinstance(law, Continuous)):
        if in_trend[axis]:
            raise InputError(f"A calibration's trend cannot depend on {schema.names[axis]!r}. Take it out of mean.")
    for each in schema.conditions:
        for j in (j for j in each.codes if each.column in priors.names and count + j not in priors.laws):
            raise InputError(
                f"The parameter {each.column!r} applies only at some levels of {schema.factors[j].name!r}, which is "
                "not a parameter. Calibrate on the runs and measurements at those levels alone."
            )


def _measurements(schema: Schema, priors: Inputs, field: Any, spare: Sequence[str], drops: bool) -> Runs:
    table = schema.read(field)
    settings = [name for name in schema.names if name not in priors.names]
    for name in (name for name in priors.names if matching_columns(table, name)):
        raise InputError(
            f"The field has a column {name!r}, and that is a parameter to be learned. If it was measured, take it out "
            "of `parameters`. Otherwise drop the column."
        )
    if absent := [name for name in (*settings, *schema.responses) if not matching_columns(table, name)]:
        raise InputError(
            f"The field lacks the runs' column{'s' * (len(absent) > 1)} {listed(map(repr, absent))}. It has "
            f"{listed(map(repr, table.columns), 20)}. Add or rename a column, or if a setting is unknown, put it in "
            "`parameters`."
        )
    known = [label for name in (*settings, *schema.responses, *spare) for label in matching_columns(table, name)]
    if extra := [label for label in table.columns if label not in known]:
        raise InputError(
            f"The field has {listed(map(repr, extra))}, which the runs lack. Add each to the runs, or to `ignore`."
        )
    try:
        responses = {name: numbers_or_gaps(table, name, "response") for name in schema.responses}
        clean = table.drop(columns=[label for name in responses for label in matching_columns(table, name)])
        runs = Runs.of(schema, clean.assign(**priors.middle(), **responses))
    except InputError as error:
        raise InputError(f"In the field: {error}") from None
    for name in (name for name, values in responses.items() if not np.isfinite(values).any()):
        raise InputError(f"The field has no measurement of {name!r}. Add some, or leave that response out.")
    measured = pd.DataFrame(responses)
    if len(rows := np.flatnonzero(~np.isfinite(measured).any(axis=1) | np.isinf(measured).any(axis=1))):
        names = listed(row_name(table, row) for row in rows)
        if not drops:
            raise InputError(
                f"The field's response is missing or infinite in {names}. Fill it in, or use missing='drop'."
            )
        warn(f"Dropped the field's missing or infinite responses, in {names}.")
    return runs
