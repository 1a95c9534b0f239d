"""The profiler's page, and its answer to each setting. The browser only asks, and shows the answer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator

from bayesqq._analysis.analysis import Analysis
from bayesqq._analysis.findings import influence_of
from bayesqq._decisions.goal import Goal
from bayesqq._decisions.question import Question
from bayesqq._errors import quiet, written
from bayesqq._report import html
from bayesqq._report.controls import Controls
from bayesqq._report.traces import Output, Traces
from bayesqq._types import Floats

_TICKS, _TICK_LETTERS = 5, 20
_MARGIN = 0.03  # of an axis, at each end


class ProfilerPage:
    def __init__(self, analysis: Analysis, level: float) -> None:
        self.analysis, self.level, self.outputs = analysis, level, list(Output.all_of(analysis))
        self.controls = Controls.of(analysis.problem)
        space, self.names = self.controls.space, analysis.problem.schema.names
        with quiet():
            shares = [influence_of(indices, space.tied)[self.names] for indices in analysis.influence.values()]
        self.order = np.argsort(-np.max([np.zeros(space.size), *shares], axis=0), kind="stable").tolist()

    def html(self, token: str) -> str:
        controls, columns = self.controls, []
        start = controls.values(controls.start)
        for k in self.order:
            name, levels = self.names[k], list(map(str, controls.levels(k).values()))
            choices = {"levels": levels} if levels else {"stops": controls.stops[k].tolist()}
            columns.append({"number": k, "name": name, "start": str(start[name]), **choices})
        about = {"responses": self.analysis.problem.schema.responses, "is_converged": self.analysis.inference.converged}
        return html.render("profiler.html", columns=columns, token=token, **about)

    def answer(
        self, texts: Mapping[str, str], moved: Sequence[int], is_rough: bool, best: tuple[str, float] | None
    ) -> dict[str, Any]:
        """To the controls' `texts`, or else for the `best` setting of a response, with its sign."""
        controls = self.controls
        with quiet() as warnings:
            setting, notes = (self._best(*best), []) if best else controls.read(texts, moved)
            if not best:  # the search has warned of its own
                self.analysis.problem.holes.warn(controls.points(setting[None]), lambda _: "the profiler")
        values, idle, broken = controls.values(setting), controls.idle(setting), controls.broken(setting)
        notes += [f"This setting cannot be run: it breaks the rule {rule!r}." for rule in broken] or warnings
        if not (is_defined := controls.are_defined(setting[None]).all()):
            notes.append("This model has no prediction at this combination of levels, which was not run.")
        traces = Traces.through(controls, setting, moved)
        heights = [traces.heights(controls, output, self.level, is_rough) for output in self.outputs]
        scales = [_Scale.around(output, each) for output, each in zip(self.outputs, heights, strict=True)]
        return {
            "setting": {name: str(value) for name, value in values.items()},
            "idle": idle,
            "code": repr({name: value for name, value in values.items() if name not in idle}),
            "notes": notes,
            "can_be_run": not broken,
            "predictions": [self._in_words(output, setting) for output in self.outputs if is_defined],
            "plots": {
                name: self._plots(k, setting[k], traces.values[own], [x[own] for x in heights], scales)
                for k, name in enumerate(self.names)
                if (own := traces.column == k).any()
            },
        }

    def _best(self, response: str, sign: float) -> Floats:
        question = Question.read(self.analysis.emulator, Goal(sign, success=self.analysis.success), response)
        return self.controls.near(question.optimum(self.level, np.random.default_rng(0)).setting)

    def _in_words(self, output: Output, setting: Floats) -> str:
        row, span = output.predict(self.controls.points(setting[None]), self.level).iloc[0], np.ptp(output.seen)
        mean, lower, upper = html.estimate(row, span, 6)
        return f"{output.name} = {mean}, with a {self.level * 100:g}% interval of {lower} to {upper}"

    def _plots(self, column: int, here: float, x: Floats, heights: list[Floats], scales: list["_Scale"]) -> str:
        """One for each output."""
        names, levels = [output.name for output in self.outputs], self.controls.levels(column)
        places = [scale.places(each) for scale, each in zip(scales, heights, strict=True)]
        if levels:
            rows = (zip(levels.items(), each.tolist(), strict=True) for each in places)
            return html.render("levels.html", plots=zip(names, scales, rows, strict=True), here=here)
        across, axis = self._scales[column], self.controls.space.axes[column]
        lines = (_lines(across.places(x), each, axis.count == len(x)) for each in places)
        about = {"column": self.names[column], "across": across, "here": across.places(np.array(here))}
        return html.render("curves.html", plots=zip(names, scales, lines, strict=True), **about)

    @cached_property
    def _scales(self) -> list["_Scale"]:
        return [_Scale(axis.lower, axis.upper, axis.column.log) for axis in self.controls.space.axes]


@dataclass(frozen=True)
class _Scale:
    """From an axis's values to percentages of its length."""

    lower: float
    upper: float
    is_log: bool = False

    @classmethod
    def around(cls, output: Output, heights: Floats) -> "_Scale":
        values = np.append(heights[np.isfinite(heights)], output.seen)
        return cls(values.min(), values.max())

    def places(self, values: Floats) -> Floats:
        scaled: Callable[[Any], Any] = np.log if self.is_log else np.asarray
        share = (scaled(values) - scaled(self.lower)) / (scaled(self.upper) - scaled(self.lower) or 1)
        return np.asarray(100 * (_MARGIN + (1 - 2 * _MARGIN) * share)).round(2)

    @cached_property
    def ticks(self) -> list[tuple[float, str]]:
        """Each one's place and label."""
        has_decades = self.is_log and self.upper > 100 * self.lower
        locator = LogLocator(numticks=_TICKS + 1) if has_decades else MaxNLocator(_TICKS, steps=[1, 2, 5, 10])
        ticks = np.array([x for x in locator.tick_values(self.lower, self.upper) if self.lower <= x <= self.upper])
        labels = [written(x, self.upper - self.lower) for x in ticks]
        is_crowded = len(labels) > 2 and len("".join(labels)) > _TICK_LETTERS
        return list(zip(self.places(ticks), labels, strict=True))[:: 1 + is_crowded]


def _lines(x: Floats, heights: Floats, are_steps: bool) -> dict[str, str]:
    """SVG paths for the mean and the band, with gaps where the heights have them. Steps get a dot and a bar each."""
    paths = {"mean": "", "band": "", "dots": "", "bars": ""}
    kept = np.flatnonzero(np.isfinite(heights[:, 0]))
    for run in np.split(kept, np.flatnonzero((np.diff(kept) > 1) | are_steps) + 1) if len(kept) else ():
        mean, lower, upper = ([f"{a} {b}" for a, b in zip(x[run], each, strict=True)] for each in heights[run].T)
        paths["mean" if len(run) > 1 else "dots"] += f"M{'L'.join(mean)}h0"
        paths["band" if len(run) > 1 else "bars"] += f"M{'L'.join(lower + upper[::-1])}z"
    return paths
