"""What a report advises: the best settings, the trade-off between responses, and the next runs."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayesqq._analysis.analysis import Analysis
from bayesqq._analysis.curves import CurveAnalysis
from bayesqq._decisions.goal import Goal
from bayesqq._decisions.pareto import pareto_table
from bayesqq._decisions.question import Question
from bayesqq._decisions.space import Space
from bayesqq._errors import quiet, written
from bayesqq._predict.tables import summaries
from bayesqq._report import html
from bayesqq._report.controls import Controls
from bayesqq._report.section import LEVEL, Card, Content, Fill, Section, svg
from bayesqq._table import for_response
from bayesqq.plots import pareto

Signs = Mapping[str, float]  # by response, the sign with which it is minimised
_NEXT_RUNS, _FRONT, _LISTED_OF_FRONT = 4, 20, 3
_ENDS = {-1.0: "high", 1.0: "low"}


@dataclass(frozen=True)
class Advice:
    """`signs` has the responses whose direction is known."""

    analysis: Analysis
    signs: Signs

    def sections(self) -> Iterator[tuple[Section, Fill]]:
        yield Section("What is the best setting?"), self._best_settings
        yield Section("Which runs should come next?"), self._next_runs
        for signs in self._conflicts():
            yield Section(f"What is the trade-off between {_in_words(signs)}?"), partial(self._trade_off, signs)

    @property
    def _responses(self) -> tuple[str, ...]:
        return self.analysis.problem.schema.responses

    def _directions(self, name: str) -> list[float]:
        return [self.signs[name]] if name in self.signs else list(_ENDS)

    def _goal(self, sign: float = 1.0) -> Goal:
        return Goal(sign, success=self.analysis.success)

    def _conflicts(self) -> Iterator[Signs]:
        """Between the objectives. Without them, between two responses in each direction that is left open."""
        if len(self.signs) > 1:
            yield self.signs
        elif len(names := list(dict.fromkeys([*self.signs, *self._responses]))[:2]) > 1:
            for signs in itertools.product(*map(self._directions, names)):
                yield dict(zip(names, signs, strict=True))

    def _best_settings(self) -> Content:
        texts, cards = [], []
        for name in dict.fromkeys([*self.signs, *self._responses]):
            for sign in self._directions(name):
                question = Question.read(self.analysis.emulator, self._goal(sign), name)
                best, end = question.optimum(LEVEL, np.random.default_rng(0)), f"{_ENDS[sign]}est"
                text, runs = self._with_interval(name, best.prediction.loc[name]), self.analysis.problem.runs
                if len(seen := runs.y[question.space.holds(runs.points)]) and not self.analysis.problem.is_chance:
                    text += f", and the {end} that was run is {written(sign * min(sign * seen), self._span(name))}"
                texts.append(f"The {end} {self._predicted(name)} is {text}.")
                cards += self._cards(pd.DataFrame([best.setting]), [f"For the {end} {name}"])
        return {"text": " ".join(texts), "cards": cards}

    def _next_runs(self) -> Content:
        name, sign = next(iter(self.signs.items()), (self._responses[0], 1.0))
        is_trade_off = len(self.signs) > 1
        question = Question.read(self.analysis.emulator, self._goal(1 if is_trade_off else sign), name, with_unrun=True)
        if is_trade_off:
            choose = question.chooser("pareto", {name: "min" if x > 0 else "max" for name, x in self.signs.items()})
            aim = f"improve the trade-off between {_in_words(self.signs)}"
        elif self.signs:
            choose, aim = question.chooser("improvement"), f"find a {_ENDS[sign]}er {name} than any so far"
        else:
            subject = "the whole curve" if isinstance(self.analysis, CurveAnalysis) else name
            choose, aim = question.chooser("variance"), f"make the predictions of {subject} more accurate"
        runs = question.next_runs(_NEXT_RUNS, choose, None, np.random.default_rng(0))
        text = f"These runs would do most to {aim}."
        if len(self._responses) > 1 and not is_trade_off:
            text += f" They serve {name} alone. To serve several responses, give the report objectives."
        return {"text": text, "cards": self._cards(runs, [f"Run {k + 1}" for k in range(len(runs))])}

    def _trade_off(self, signs: Signs) -> Content:
        numbered = {self._responses.index(name): sign for name, sign in signs.items()}
        space, rng = Space.of(self.analysis.problem, None, integer=None), np.random.default_rng(0)
        front = pareto_table(self.analysis.emulator, space, numbered, self._goal(), _FRONT, LEVEL, rng)
        shown = np.unique(np.linspace(0, len(front) - 1, _LISTED_OF_FRONT).astype(int))
        settings, (first, *others) = front.iloc[shown, : space.size], signs
        if len(front) == 1:
            text = "There is none: one setting is predicted to be best."
            return {"text": text, "cards": self._cards(settings, ["Best"])}
        text = (
            "Each dot is a setting at which no predicted response can improve unless another gets worse, and its "
            f"lines are the {LEVEL:.0%} intervals. Some are listed, from the best {first} to the worst."
        )
        if signs != self.signs:
            text += " Where no direction was given, both are shown. To choose, give the report objectives."
        titles = [f"Choice {k + 1}" for k in range(len(settings))]
        front = front.loc[:, ~front.columns.duplicated(keep="last")]  # an input may be named as an interval's end
        pictures = [svg(pareto(front, first, other)) for other in others]
        return {"text": text, "pictures": pictures, "cards": self._cards(settings, titles)}

    def _cards(self, settings: pd.DataFrame, titles: Sequence[str]) -> list[Card]:
        """With each response's prediction, and the chance of success."""
        schema, success = self.analysis.problem.schema, self.analysis.success
        with quiet():  # the search has warned of these settings
            points = schema.settings(settings)
        outcomes = {}
        for k, name in enumerate(self._responses):
            table = summaries(self.analysis.emulator.mixtures(for_response(schema, points, k)), settings.index, LEVEL)
            outcomes[self._predicted(name)] = [self._with_interval(name, row) for _, row in table.iterrows()]
        if success:
            outcomes["chance of success"] = [f"{chance:.0%}" for chance in success.chance(points)]
        return [
            Card(title, self._as_written(setting), {name: texts[k] for name, texts in outcomes.items()})
            for k, (title, setting) in enumerate(zip(titles, settings.to_dict("records"), strict=True))
        ]

    def _as_written(self, setting: Mapping[Any, Any]) -> dict[str, str]:
        """Rounded so that it can still be run."""
        values = self._controls.values(self._controls.near(setting))
        return {name: "does not apply" if pd.isna(setting[name]) else str(x) for name, x in values.items()}

    @cached_property
    def _controls(self) -> Controls:
        return Controls.of(self.analysis.problem, with_unrun=True)

    def _predicted(self, name: str) -> str:
        return f"chance that {name} is true" if self.analysis.problem.is_chance else f"predicted {name}"

    def _with_interval(self, name: str, row: pd.Series) -> str:
        mean, lower, upper = html.estimate(row, self._span(name))
        return f"{mean} ({LEVEL:.0%} interval {lower} to {upper})"

    def _span(self, name: str) -> float:
        seen = self.analysis.problem.runs.blanked()[name]
        return float(seen.max() - seen.min())


def _in_words(signs: Signs) -> str:
    *first, last = (f"{_ENDS[sign]} {name}" for name, sign in signs.items())
    return f"{', '.join(first)} and {last}"
