"""The setting with the best predicted response, under limits on the responses (Chen 2013, example 2)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import differential_evolution

from bayesqq._decisions.descent import along_rules, lowest_setting
from bayesqq._decisions.goal import Goal, response_spreads
from bayesqq._decisions.settings import Settings
from bayesqq._decisions.space import Space
from bayesqq._errors import warn, written
from bayesqq._parallel import progress_bar
from bayesqq._predict import Emulator
from bayesqq._predict.condense import MOST_DRAWS
from bayesqq._predict.tables import summaries, warn_of_strays
from bayesqq._table import Input, Points, for_response, matching_columns
from bayesqq._types import Floats

_EVOLVING_DRAWS = 32
_GENERATIONS = 150  # for the answer itself; a setting that only leads to one needs fewer
_CANDIDATES = 4096
_EXACT_ROWS = 20_000  # more candidates than this are first screened by a few draws
_FEASIBILITY_DRAWS = 4000
_TOLERANCE = 1e-6  # standard deviations of the response
INFEASIBLE = 1e6  # standard deviations of the response, added where a limit is broken
_MISSED = 0.01  # standard deviations of the response, from a target


@dataclass(frozen=True, repr=False)
class Optimum:
    """The best setting that was found.

    Attributes:
        setting: each input's value and each factor's level. `predict` accepts it. With `inputs`, it has only the
            other columns.
        prediction: `predict`'s columns there, with a row for each response. With `inputs`, they
            describe the response in use, with both its scatter and the emulator's doubt.
        probability_feasible: that the responses' true means meet all the constraints there, and that a run does
            not fail.
        response: the one that was optimised.
        direction: "minimum", "maximum" or "target".
        row: its label among the candidates, if some were given.
    """

    setting: dict[str, Any]
    prediction: pd.DataFrame
    probability_feasible: float
    response: str = "the response"  # older pickles lack these
    direction: str = "optimum"
    row: Any = None
    _digits_for: tuple[Input, ...] = ()  # the inputs, whose ranges say how many digits to print

    def __repr__(self) -> str:
        given = {name: x for name, x in self.setting.items() if not pd.isna(x)}
        spans = {column.name: column.upper - column.lower for column in self._digits_for}
        given |= {name: written(x, spans.get(name, 0), 6) for name, x in given.items() if isinstance(x, float)}
        setting = ", ".join(f"{name} = {x}" for name, x in given.items())
        heading = f"Optimum: the {self.direction} of {self.response}, at {setting}"
        doubt = f"\nProbability that it is feasible: {self.probability_feasible:.3f}"
        return f"{heading}\n{self.prediction}{doubt if self.probability_feasible < 1 else ''}"


def find_optimum(
    emulator: Emulator,
    space: Space,
    goal: Goal,
    level: float,
    rng: np.random.Generator,
    candidates: Settings | None = None,
) -> Optimum:
    schema, row = space.schema, None
    if candidates is None:
        unit, is_feasible = best_setting(emulator.for_search(MOST_DRAWS), space, goal, rng, _GENERATIONS)
        best = Settings.at(space, unit[None])
    else:
        rough = candidates.leading(lambda points: _costs(emulator.for_search(2), space, goal, points), _EXACT_ROWS)
        costs = _costs(emulator, space, goal, rough.points)
        best, is_feasible = rough[[costs.argmin()]], costs.min() < INFEASIBLE
        row = best.table.index[0]
    if not is_feasible:
        warn(f"No setting is predicted to {goal.demands}, so this is the one that comes nearest. {goal.remedy}")
    warn_of_strays(emulator.problem, best.points, lambda _: "the optimum")
    points = Points.join(*(for_response(schema, best.points, k) for k in range(len(schema.responses))))
    prediction = summaries(emulator.mixtures(points), pd.Index(schema.responses, name="response"), level)
    meets = np.ones(_FEASIBILITY_DRAWS, dtype=bool)
    if goal.limits:
        paths = emulator.paths(points, emulator.shuffled(_FEASIBILITY_DRAWS, rng), rng)
        meets = np.all(
            [(lower <= paths[:, k]) & (paths[:, k] <= upper) for k, (lower, upper) in goal.limits.items()], axis=0
        )
    mean, spread = prediction["mean"].iloc[space.response], response_spreads(emulator.problem)[space.response]
    if goal.target is not None and abs(mean - goal.target) > _MISSED * spread and candidates is None:
        warn(f"No setting is predicted to reach the target of {goal.target:g}. The nearest gives {mean:.6g}.")
    feasible = float(meets.mean() * goal.chance_of_success(best.points)[0])
    sought = schema.responses[space.response], goal.direction
    return Optimum(setting_of(space, best), prediction, feasible, *sought, row, schema.inputs)


def setting_of(space: Space, best: Settings) -> dict[str, Any]:
    row = pd.DataFrame({name: _cell(best.table, name) for name in space.schema.names}).to_dict("records")[0]
    return {str(name): value for name, value in row.items()}


def _cell(row: pd.DataFrame, name: str) -> Any:
    """Candidates need no column that applies to none of them."""
    return next((row[label].array for label in matching_columns(row, name)), [np.nan])


def _costs(emulator: Emulator, space: Space, goal: Goal, points: Points) -> Floats:
    """In the response's standard deviations."""
    problem, excess = emulator.problem, goal.excess(emulator, space, points)
    centre = problem.runs.y[problem.runs.response == space.response].mean()
    objective = goal.expected_cost(*emulator.moments(points)) - goal.cost(centre)
    return np.where(excess > 0, INFEASIBLE + excess, objective / response_spreads(problem)[space.response])


def best_setting(
    emulator: Emulator, space: Space, goal: Goal, rng: np.random.Generator, generations: int = 40
) -> tuple[Floats, bool]:
    """A point of the cube that keeps the rules, and whether it is feasible. Unless it is the plain least or greatest
    of a box, it is evolved from the best of many candidates.
    """
    few, spread = emulator.for_search(_EVOLVING_DRAWS), response_spreads(emulator.problem)[space.response]

    def cost(unit: Floats) -> Floats:
        broken = space.excess(unit)
        return np.where(broken > 0, INFEASIBLE**2 * (1 + broken), _costs(few, space, goal, space.points(unit)))

    if (settings := space.every_setting(_CANDIDATES)) is not None:
        costs = cost(settings)
        return settings[costs.argmin()], bool(costs.min() < INFEASIBLE)
    if goal.is_plain and not space.rules:
        return lowest_setting(emulator, space, goal.sign, spread, rng), True
    candidates, size = space.sample(_CANDIDATES, rng), min(20 + 5 * space.size, 200)
    with progress_bar("Searching", None) as bar:
        bar.total = generations
        found = differential_evolution(
            lambda columns: cost(columns.T),
            [(0, 1)] * space.size,
            init=np.vstack([candidates[np.argsort(cost(candidates))[:size]], candidates[:size]]),
            maxiter=generations,
            tol=0,
            atol=_TOLERANCE,
            callback=lambda intermediate_result: bar.update() and False,  # True would stop it
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=rng,
        )
    if space.rules and goal.target is None:

        def evaluate(point: Points) -> tuple[Floats, Floats]:
            mean, slopes = few.gradient(point)
            return goal.sign / spread * mean, goal.sign / spread * slopes

        trials = along_rules(evaluate, space, found.x)
        found.x, found.fun = trials[(costs := cost(trials)).argmin()], costs.min()
    # Evolution nears a bound without ever reaching it.
    snapped = np.where(np.abs(found.x - 0.5) > 0.499, np.round(found.x), found.x)
    return (snapped if cost(snapped[None])[0] <= found.fun + _TOLERANCE else found.x), bool(found.fun < INFEASIBLE)
