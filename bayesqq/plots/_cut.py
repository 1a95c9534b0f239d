"""A cut through the space of settings: some columns vary, a factor takes each of its levels, and the rest are held."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesqq import _checks as checks
from bayesqq._analysis.analysis import Analysis
from bayesqq._analysis.findings import influence_of
from bayesqq._decisions.space import Space
from bayesqq._errors import InputError, listed, quiet, warn, written
from bayesqq._predict.tables import Request, prediction_table
from bayesqq._table import Input, response_number
from bayesqq._types import Flags
from bayesqq.plots import _canvas as canvas

_MOST_POINTS = 3000  # runs that are drawn in one panel


@dataclass(frozen=True)
class Cut:
    response: str
    inputs: dict[str, Input]
    along: list[str]  # the inputs that vary
    by: str | None
    levels: list[Any]  # [None] without a factor
    held: dict[str, Any]
    rows: pd.DataFrame  # the runs
    space: Space  # in which the inputs that vary, and those that the user holds, are pinned

    @classmethod
    def of(
        cls,
        analysis: Analysis,
        along: Mapping[str, str | None],
        by: str | None,
        at: Mapping[str, Any] | None,
        response: str | None,
    ) -> "Cut":
        """`along` gives an input for each option. None takes the next along which the response varies most."""
        schema = analysis.problem.schema
        name = schema.responses[response_number(schema, response)]
        inputs = {column.name: column for column in schema.inputs}
        factors = {factor.name: factor for factor in schema.own_factors}
        chosen = {option: checks.choice(option, x, inputs) for option, x in along.items() if x is not None}
        given = checks.mapping("at", {} if at is None else at, [x for x in schema.names if x not in chosen.values()])
        spare = sorted((x for x in _by_influence(analysis, name) if x not in chosen.values()), key=given.__contains__)
        varied = [chosen.get(option) or spare.pop(0) for option in along if option in chosen or spare]
        by = next(iter(factors), None) if by is None else checks.choice("by", by, factors)
        rows = analysis.problem.runs.blanked().dropna(subset=name)
        space = Space.of(analysis.problem, name).pinning(*(k for k, x in enumerate(inputs) if x in [*varied, *given]))
        held: dict[str, Any] = {
            x: checks.number(f"at[{x!r}]", given.get(x, middle))
            for x, middle in zip(inputs, space.middle(), strict=True)
            if x not in varied
        }
        usual = rows.dropna(subset=varied)  # so that what varies applies
        levels: list[Any] = [None]
        for factor in factors.values():
            values = [factor.levels[factor.code(value)] for value in checks.names(given.get(factor.name))]
            if factor.name == by:
                levels = values or [value for value in factor.levels if (rows[by] == value).any()]
            elif len(values) > 1:
                raise InputError(f"at[{factor.name!r}] must be one level. To draw several, pass by={factor.name!r}.")
            else:
                held[factor.name] = values[0] if values else usual[factor.name].value_counts(sort=False).idxmax()
        return cls(name, inputs, varied, by, levels, held, rows, space)

    def first_levels(self, most: int) -> list[Any]:
        if len(self.levels) > most:
            warn(f"The plot shows {most} of {len(self.levels)} levels. Choose others with at={{{self.by!r}: [...]}}.")
        return self.levels[:most]

    def grid(self, x: str, count: int) -> Any:
        return self.inputs[x].from_unit(np.linspace(0, 1, count))

    def scale(self, x: str) -> str:
        """Of its axis."""
        return "log" if self.inputs[x].log else "linear"

    def request(self, analysis: Analysis, value: Any, varied: Mapping[str, Any]) -> tuple[Request, Flags]:
        """`value` is the level of `by`. With it comes whether each setting keeps the rules."""
        columns = {"response": self.response} | self.held | ({self.by: value} if self.by else {}) | dict(varied)
        with quiet():  # the bounds may reach well past the runs
            request = Request.read(analysis.problem, pd.DataFrame(columns))
        points, is_inside = self.space.repaired(request.points)
        return replace(request, points=points), is_inside

    def predicted(
        self, analysis: Analysis, value: Any, varied: Mapping[str, Any], level: float, noise: bool
    ) -> pd.DataFrame:
        """Empty where a rule is broken."""
        request, is_inside = self.request(analysis, value, varied)
        table = prediction_table(analysis.emulator, request, level, request.noise(analysis.problem, noise))
        table[~is_inside] = np.nan
        return table

    def runs_at(self, value: Any) -> pd.DataFrame:
        rows = self.rows if self.by is None else self.rows[self.rows[self.by] == value]
        return rows.iloc[:: 1 + len(rows) // _MOST_POINTS]

    def scatter(self, ax: Axes, rows: pd.DataFrame, x: Any, y: Any, colour: Any) -> None:
        """A run is fainter the further it lies from the values that are held."""
        distance = np.zeros(len(rows))
        for name, value in self._fixed.items():
            column = self.inputs.get(name)
            gap = 3 * (column.to_unit(rows[name]) - column.to_unit(value)) if column else rows[name] != value
            distance += np.where(rows[name].isna(), 0, gap.to_numpy(dtype=float) ** 2)
        if len(rows):
            is_crowded = len(rows) > 300
            alpha: Any = (0.2 + 0.8 * np.exp(-distance)) * (0.25 if is_crowded else 1)
            size = 6 if is_crowded else 18
            ax.scatter(x, y, s=size, color=colour, alpha=alpha, linewidths=0, zorder=3, rasterized=is_crowded)

    def title(self, ax: Axes, value: Any) -> None:
        if self.by:
            ax.set_title(canvas.text(f"{self.by} = {value}", 30), fontsize="small")

    def caption(self, axes: Sequence[Axes], is_ours: bool) -> None:
        """It says what is held."""
        spans = {name: column.upper - column.lower for name, column in self.inputs.items()}
        values = (f"{name} = {written(x, spans[name]) if name in spans else x}" for name, x in self._fixed.items())
        solved = [name for name in self.held if name not in self._fixed]
        parts = [f"At {listed(values, 5)}"] * bool(self._fixed) + [f"{listed(solved)} as the rules require"] * bool(
            solved
        )
        caption = ", with ".join(parts) if self._fixed else f"With {''.join(parts)}"
        if self.held and len(axes) == 1 and not axes[0].get_title():
            axes[0].set_title(canvas.text(caption, 70), fontsize="small")
        elif self.held and is_ours:
            axes[0].figure.suptitle(canvas.text(caption, 110 if len(axes) > 2 else 70), fontsize="small")

    @property
    def _fixed(self) -> dict[str, Any]:
        """What is held, less the inputs that an equality is solved for."""
        solved = [self.space.schema.names[k] for k in self.space.ties.solved_for]
        return {name: value for name, value in self.held.items() if name not in solved}


def _by_influence(analysis: Analysis, response: str) -> list[str]:
    part = analysis.parts.get(response) or next(iter(analysis.parts.values()))
    inputs, structure = analysis.problem.schema.inputs, part.problem.structure
    influence = np.median(structure.roughnesses(part.inference.draws).sum(axis=1), axis=0)
    if inputs and structure.has_idle_components and response in analysis.influence:  # an idle one can be rough
        influence = influence_of(analysis.influence[response], Space.of(analysis.problem, response).tied).to_numpy()[
            : len(inputs)
        ]
    return [inputs[k].name for k in np.argsort(-influence, kind="stable")]
