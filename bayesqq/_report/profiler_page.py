"""The profiler's page, in Bokeh. Names reach it only as plain text, never as HTML or as mathematics."""

from functools import partial
from typing import Any

import numpy as np
from bokeh.layouts import column, row
from bokeh.models import ColumnDataSource, CustomJSTickFormatter, FixedTicker, PlainText, Range1d
from bokeh.models.annotations import Span
from bokeh.models.widgets import Div, Select, Slider
from bokeh.plotting import figure

from bayesqq._analysis.analysis import Analysis
from bayesqq._errors import InputError
from bayesqq._region.axes import Whole
from bayesqq._report.traces import Traces

_WIDTH, _HEIGHT = 270, 200
_BLUE, _RED = "#1f77b4", "#c0392b"
_MOST_TICKS, _TICK_LETTERS = 12, 12
_REST = 600  # milliseconds without a move, after which the curves are drawn from all the draws
_STEPS = 200  # of a slider


class ProfilerPage:
    """One browser tab's controls and curves."""

    def __init__(self, analysis: Analysis, level: float, document: Any) -> None:
        self.traces, self.document, self.is_stale = Traces(analysis, level), document, False
        self.runs, schema = analysis.problem.runs, analysis.problem.schema
        self.readout = _text("", css_classes=["prediction"], styles={"font-size": "18px", "white-space": "pre-line"})
        self.response = _menu(dict(enumerate(schema.responses)), 0, visible=len(schema.responses) > 1)
        self.heights = Range1d()
        self.controls = {name: self._control(k, value) for k, (name, value) in enumerate(self.traces.start().items())}
        self.curves = {
            name: ColumnDataSource({key: [] for key in ("x", "mean", "lower", "upper")}) for name in schema.names
        }
        self.marks = {name: Span(dimension="height", line_color=_RED, line_dash="dashed") for name in schema.names}
        self.height = Span(dimension="width", line_color=_RED, line_dash="dotted")
        for control in [self.response, *self.controls.values()]:
            control.on_change("value", self._changed)
        self.moves = 0
        self._redraw(is_rough=False)
        panels = [
            column(self._plot(name), _text(name, width=_WIDTH, styles={"font-weight": "bold"}), self.controls[name])
            for name in schema.names
        ]
        heading = column(self.readout, self.response, sizing_mode="stretch_width")
        heading.styles = {"position": "sticky", "top": "0", "z-index": "9", "background": "white"}
        document.title = "Profiler"
        grid = row(panels, sizing_mode="stretch_width", styles={"flex-wrap": "wrap", "gap": "12px"})
        document.add_root(column(heading, grid, sizing_mode="stretch_width", margin=10))

    def _control(self, axis: int, value: Any) -> Any:
        space = self.traces.space
        if axis >= len(space.axes):
            return _menu(self._levels(space.schema.names[axis]), value)
        lower, upper, is_whole = space.axes[axis].lower, space.axes[axis].upper, isinstance(space.axes[axis], Whole)
        if space.schema.inputs[axis].log:  # it slides over the exponent, and shows the value
            start, end = np.log10([lower, max(upper, 1.01 * lower)])
            shown = "Math.round(10 ** tick)" if is_whole else "(10 ** tick).toPrecision(4)"
            style: Any = {
                "step": (end - start) / _STEPS,
                "format": CustomJSTickFormatter(code=f"return `${{{shown}}}`"),
            }
            return Slider(start=start, end=end, value=np.log10(value), width=_WIDTH - 10, **style)
        step = 1 if is_whole else (upper - lower) / _STEPS
        decimals = "0" * max(0, 1 - int(np.floor(np.log10(step))))
        form = "0" if is_whole else f"0[.][{decimals}]"
        return Slider(start=lower, end=max(upper, lower + step), step=step, value=value, format=form, width=_WIDTH - 10)

    def _setting(self) -> dict[str, float]:
        setting = {name: float(control.value) for name, control in self.controls.items()}
        for x in (x for x in self.traces.schema.inputs if x.log):
            setting[x.name] = round(10 ** setting[x.name]) if x.integer else float(f"{10 ** setting[x.name]:.4g}")
        for axis in (axis for axis in self.traces.space.axes if axis.has_steps):
            setting[axis.column.name] = float(axis.nearest(np.array(setting[axis.column.name])))
        return setting

    def _levels(self, name: str) -> dict[int, Any]:
        """By code. An input has none."""
        factor = next((factor for factor in self.traces.schema.own_factors if factor.name == name), None)
        return {int(code): factor.levels[code] for code in self.traces.grids[name]} if factor else {}

    def _plot(self, name: str) -> Any:
        grid, curve, levels = self.traces.grids[name], self.curves[name], self._levels(name)
        is_log = any(x.log and x.name == name for x in self.traces.schema.inputs)
        ends = np.log10(grid[[0, -1]]) if is_log else grid[[0, -1]]
        ends = ends + np.array([-1, 1]) * (0.5 if levels or not np.ptp(ends) else 0.02 * np.ptp(ends))
        plot: Any = figure(
            width=_WIDTH,
            height=_HEIGHT,
            x_range=Range1d(*(10**ends if is_log else ends)),
            x_axis_type="log" if is_log else "linear",
            y_range=self.heights,
            tools="",
            toolbar_location=None,
        )
        if levels:
            plot.segment("x", "lower", "x", "upper", source=curve, color=_BLUE, line_width=2)
            plot.scatter("x", "mean", source=curve, color=_BLUE, size=7)
            plot.xaxis.ticker = FixedTicker(ticks=list(levels) if len(levels) <= _MOST_TICKS else [])
            plot.xaxis.major_label_overrides = {code: PlainText(text=_short(level)) for code, level in levels.items()}
            plot.xaxis.major_label_orientation = 0.7 if sum(len(_short(x)) + 1 for x in levels.values()) > 30 else 0
        else:
            plot.varea("x", "lower", "upper", source=curve, color=_BLUE, alpha=0.2)
            plot.line("x", "mean", source=curve, color=_BLUE, line_width=2)
            plot.xaxis.ticker.desired_num_ticks = 4
        plot.add_layout(self.marks[name])
        plot.add_layout(self.height)
        return plot

    def _changed(self, attr: str, old: Any, new: Any) -> None:
        """A dragged slider sends many values. Those that arrive during a redraw share the next one."""
        self.moves += 1
        self.document.add_timeout_callback(partial(self._rested, self.moves), _REST)
        if not self.is_stale:
            self.is_stale = True
            self.document.add_timeout_callback(self._redraw, 5)

    def _rested(self, moves: int) -> None:
        if moves == self.moves:
            self._redraw(is_rough=False)

    def _redraw(self, is_rough: bool = True) -> None:
        self.is_stale, response = False, int(self.response.value)
        setting = self._setting()
        try:
            here, curves = self.traces.at(setting), self.traces.along(setting, response, is_rough)
        except InputError as error:  # the model lacks this level combination
            self.readout.text = str(error)
            return
        seen = self.runs.y[self.runs.response == response]
        low = min([seen.min(), *(curve["lower"].min() for curve in curves.values() if len(curve))])
        high = max([seen.max(), *(curve["upper"].max() for curve in curves.values() if len(curve))])
        self.document.hold("combine")
        self.heights.update(start=low - 0.03 * (high - low), end=high + 0.03 * (high - low))
        self.height.location = here["mean"].iloc[response]
        for name, curve in curves.items():
            self.curves[name].data = {key: curve[key].to_numpy() for key in self.curves[name].data}
            self.marks[name].location = setting[name]
        self.readout.text = "\n".join(
            f"{name} = {mean:.6g}, with a {self.traces.level * 100:g}% interval of {lower:.5g} to {upper:.5g}"
            for name, mean, _, lower, upper in here.itertuples()
        ) + "".join(f"\nThis setting breaks {demand}." for demand in self.traces.breaches(setting))
        self.document.unhold()


def _text(words: str, **style: Any) -> Div:
    return Div(text=words, render_as_text=True, disable_math=True, **style)


def _menu(labels: dict[int, Any], code: int, **style: Any) -> Select:
    options: Any = [(str(key), str(label)) for key, label in labels.items()]
    return Select(options=options, value=str(code), width=_WIDTH - 10, **style)


def _short(level: Any) -> str:
    words = str(level)
    return words if len(words) <= _TICK_LETTERS else f"{words[:5]}…{words[-6:]}"
