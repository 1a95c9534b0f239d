"""From the arguments of `optimum` and `suggest`, to a search and its answer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._decisions import suggest
from bayesqq._decisions.aims import Aim, TradeOff
from bayesqq._decisions.boundary import settle_boundary
from bayesqq._decisions.candidates import (
    MOST_CANDIDATES,
    MOST_PENDING,
    Candidates,
    new_levels,
    points_of,
    read_table,
)
from bayesqq._decisions.goal import Goal
from bayesqq._decisions.inputs import Inputs
from bayesqq._decisions.on_average import find_best_on_average
from bayesqq._decisions.optimum import Optimum, find_optimum
from bayesqq._decisions.pareto import read_objectives
from bayesqq._decisions.search import AmongCandidates, Search
from bayesqq._decisions.settings import Settings
from bayesqq._decisions.space import Space
from bayesqq._errors import InputError
from bayesqq._predict import Emulator
from bayesqq._predict.tables import warn_of_strays
from bayesqq._region.axes import Axis
from bayesqq._table import Points, matching_columns

CRITERIA = ("variance", "improvement", "pareto", "replicates", "boundary")
Chooser = Callable[[Search, int], suggest.Batch]


@dataclass(frozen=True)
class Question:
    emulator: Emulator
    space: Space
    goal: Goal
    candidates: Candidates | None
    pending: Points
    inputs: Inputs | None = None

    @classmethod
    def read(
        cls,
        emulator: Emulator,
        goal: Goal,
        response: str | None = None,
        within: Mapping[str, Any] | None = None,
        integer: Any = None,
        candidates: Any = None,
        pending: Any = None,
        *,
        with_unrun: bool = False,
    ) -> "Question":
        """The emulator is widened to any levels that only the tables have."""
        schema = emulator.problem.schema
        table = read_table(schema, "candidates", candidates, MOST_CANDIDATES)
        under_way = read_table(schema, "pending", pending, MOST_PENDING)
        if more := new_levels(schema, table, under_way):
            emulator = emulator.with_levels(more)
            goal = replace(goal, success=goal.success and goal.success.with_levels(more))
        problem = emulator.problem
        space = Space.of(problem, response, within, integer if table is None else (), with_unrun=with_unrun)
        points = points_of(space, under_way) if under_way is not None and len(under_way) else problem.points[:0]
        return cls(emulator, space, goal, None if table is None else Candidates.of(problem, space, table), points)

    @classmethod
    def on_average(
        cls,
        emulator: Emulator,
        goal: Goal,
        response: str | None,
        within: Mapping[str, Any] | None,
        integer: Any,
        candidates: Any,
        given: Any,
    ) -> "Question":
        """Of the columns that `given` leaves out. Rules see the inputs that vary at their medians."""
        schema, inputs = emulator.problem.schema, Inputs.read(emulator.problem, given, is_whole=False)
        if len(inputs.names) == len(schema.names):
            raise InputError("`inputs` has every column, so none is left to choose. Leave some out.")
        for name in set(inputs.names) & set(checks.mapping("within", within or {}, schema.names)):
            raise InputError(f"{name!r} is in both `inputs` and `within`. A column varies or is chosen, so keep one.")
        inputs.warn_of_reach()
        middle = inputs.middle()
        if (table := read_table(schema, "candidates", candidates, MOST_CANDIDATES)) is not None:
            table = table.drop(columns=[x for name in middle for x in matching_columns(table, name)]).assign(**middle)
        levels = {name: middle[name] for name in inputs.names if schema.names.index(name) >= len(schema.inputs)}
        question = cls.read(emulator, goal, response, {**(within or {}), **levels}, integer, table)
        axes = [
            Axis(each.column, *[middle[each.column.name]] * 2) if each.column.name in middle else each
            for each in question.space.axes
        ]
        return replace(question, space=replace(question.space, axes=axes), inputs=inputs)

    def optimum(self, level: float, rng: np.random.Generator) -> Optimum:
        known = self.candidates.known if self.candidates else None
        if known is not None:
            known = known[~self.space.are_among(known.points, self.emulator.problem.runs.fruitless)]
            if not len(known):
                raise InputError("Every candidate gave no response, or has a level with no runs. Give others.")
        if self.inputs:
            return find_best_on_average(self.emulator, self.space, self.goal, self.inputs, level, rng, known)
        return find_optimum(self.emulator, self.space, self.goal, level, rng, known)

    def next_runs(self, count: int, choose: Chooser, level: float | None, rng: np.random.Generator) -> pd.DataFrame:
        """With a `level`, their predictions too."""
        problem = self.emulator.problem
        parts = self.emulator, self.space, self.goal, self.pending[problem.defines(self.pending)], rng
        search = AmongCandidates(*parts, self.candidates.known) if self.candidates else Search(*parts)
        first = [self._at_unknown_levels(self.candidates, count, rng)] if self.candidates else []
        left = count - sum(map(len, first))
        batch = choose(search, left) if left else []
        points = Points.join(problem.points[:0], *(each.points for each in batch))
        tables = [pd.concat([each.table for each in batch])] if batch else []
        if tables and not self.candidates:
            tables[0] = tables[0].reset_index(drop=True)
        warn_of_strays(problem, points, lambda k: f"row {tables[0].index[k]} of the next runs")
        if level is not None:
            tables = [suggest.detailed(search, table, points, level) for table in tables]
        table = pd.concat([each.table for each in first if len(each)] + tables)
        table.attrs = {}
        return table

    def chooser(
        self, criterion: str, objectives: Any = None, threshold: float | None = None, inputs: Any = None
    ) -> Chooser:
        criterion, goal = checks.choice("criterion", criterion, CRITERIA), self.goal
        if goal.direction != "minimum" and criterion != "improvement":
            raise InputError(f"{'maximize=True' if goal.sign < 0 else '`target`'} needs criterion='improvement'.")
        own = {
            "objectives": (objectives, "pareto"),
            "threshold": (threshold, "boundary"),
            "inputs": (inputs, "boundary"),
        }
        for option, (given, needed) in own.items():
            if given is not None and criterion != needed:
                raise InputError(f"`{option}` needs criterion={needed!r}.")
        if criterion == "boundary":
            if threshold is None:
                raise InputError("criterion='boundary' needs the value that the response crosses, such as threshold=0.")
            varying = None if inputs is None else Inputs.read(self.emulator.problem, inputs, is_whole=False)
            return partial(settle_boundary, threshold=checks.number("threshold", threshold), inputs=varying)
        if criterion == "replicates" and self.candidates:
            raise InputError("criterion='replicates' chooses among the runs. Leave `candidates` out.")
        if criterion == "pareto":
            signs = read_objectives(self.space.schema, objectives)
            return partial(suggest.improve, aim=TradeOff({k: goal.towards(sign) for k, sign in signs.items()}))
        if criterion == "improvement":
            return partial(suggest.improve, aim=Aim({self.space.response: goal}))
        return suggest.replicate if criterion == "replicates" else suggest.reduce_variance

    def _at_unknown_levels(self, candidates: Candidates, count: int, rng: np.random.Generator) -> Settings:
        """Only a run can show such a level. They take up to half of a batch, or what other candidates cannot fill."""
        tried = Points.join(self.emulator.problem.runs.fruitless, self.pending)
        unknown = candidates.unknown[rng.permutation(len(candidates.unknown))]
        unknown, seen = unknown[~self.space.are_among(unknown.points, tried)], [self.emulator.problem.points.z, tried.z]
        chosen: list[int] = []
        least = count - len(candidates.known)
        while len(chosen) < min(max(-(-count // 2), least), len(unknown)):
            is_new = [~np.isin(z, codes) for z, codes in zip(unknown.points.z.T, np.vstack(seen).T, strict=True)]
            novelty = np.sum(is_new, axis=0)
            novelty[chosen] = -1
            if not novelty.max() and len(chosen) >= least:
                break
            chosen.append(best := int(novelty.argmax()))
            seen.append(unknown.points.z[[best]])
        return unknown[np.array(chosen, dtype=int)]
