"""What a report holds. Its plots are SVG images inside the page, so the browser's fonts draw any script."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from bayesqq._analysis.analysis import Analysis
from bayesqq._analysis.curvature import standard_errors
from bayesqq._analysis.curves import CurveAnalysis
from bayesqq._decisions.effects import effect_table
from bayesqq._decisions.sobol import sobol_table
from bayesqq._decisions.space import Space
from bayesqq._errors import ConvergenceWarning, DataWarning, EngineError, InputError
from bayesqq._inference.inference import Check
from bayesqq._parallel import tracked
from bayesqq._report import html
from bayesqq._report.answers import LEVEL, Answers
from bayesqq._table import check_writable, write_file
from bayesqq._validation.scores import overall_scores
from bayesqq.plots import calibration, contour, correlation, curves, loo, prediction
from bayesqq.plots._curves import draw_along_curve
from bayesqq.plots._effects import draw_main_effects, draw_sensitivity

# A larger model has no intervals for its indices, and a wider one only its leading effects.
_MOST_COLUMNS, _MOST_POINTS = 8, 1000
_MOST_INDICES = 15
_MOST_CONTOURS = 8
_LISTED_CORRELATIONS = 6  # more than these are left to the heat maps
_SHORT_TABLE = 15


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    table: pd.DataFrame | None = None
    pictures: Sequence[str] = ()
    notes: Sequence[Check] = ()

    @property
    def is_folded(self) -> bool:
        """A long table is hidden until the reader opens it."""
        return self.table is not None and len(self.table) > _SHORT_TABLE


def write_report(analysis: Analysis, sign: float | None, path: str | os.PathLike[str]) -> None:
    check_writable(path)
    ask = Answers(analysis, sign)
    questions = {
        "How accurate is it?": ask.accuracy,
        "What matters?": ask.what_matters,
        "What interacts?": ask.what_interacts,
        "What is the best setting?": ask.best_setting,
        "Which runs should come next?": ask.next_runs,
    }
    answers = [_with_notes(Section(question), fill) for question, fill in tracked(questions.items(), "Answering")]
    with plt.ioff(), plt.rc_context({"svg.fonttype": "none", "svg.hashsalt": "bayesqq", "text.usetex": False}):
        sections = [_with_notes(section, fill) for section, fill in tracked(list(_plan(analysis)), "Plotting")]
    about = {"title": analysis.title, "description": analysis.description, "checks": analysis.checks}
    page = html.render("page.html", answers=answers, sections=sections, **about)
    write_file(path, page.encode())


def _plan(analysis: Analysis) -> Iterator[tuple[Section, Callable[[], dict[str, Any]]]]:
    """Each section after the answers, and what fills it."""
    responses = analysis.problem.schema.responses
    is_named = len(responses) > 1
    if isinstance(analysis, CurveAnalysis):
        yield from _along_curve(analysis)
        analysis, is_named = analysis.about(None)[0], True
    for response in responses:
        of = f" of {response}" * is_named
        text = "The mean and its 95% interval. Inputs that are not shown are held at the middle of the region."
        yield Section(f"Predictions{of}", text), partial(_predictions, analysis, response)
        text = (
            "The share of the response's variance that each input or factor explains alone (first order), and with "
            "its interactions (total). A main effect is the average response at a value, less the overall average."
        )
        yield Section(f"Sensitivity and main effects{of}", text), partial(_influence, analysis, response)
    if terms := [term.name for term in analysis.problem.terms if len(term.cells) > 1]:
        text = "Levels with a correlation near 1 respond alike, near -1 oppositely, and near 0 independently."
        text += analysis.problem.structure.on_correlations
        yield (
            Section("Level correlations", text),
            lambda: {"pictures": [_svg(correlation(analysis, name)) for name in terms]},
        )
    text = "Each run is predicted from all the others. A run far from the diagonal is worth a second look."
    if analysis.inference.method != "nuts":
        text += " The parameters have seen every run, so this picture flatters the fit: its accuracy is given above."
    yield Section("Run by run", text), partial(_run_by_run, analysis)
    text = "A larger roughness means that the response changes faster along that input, in its own units or in decades."
    yield Section("Parameters", f"{analysis.inference.caveat} {text}".strip()), partial(_parameters, analysis)


def _along_curve(analysis: CurveAnalysis) -> Iterator[tuple[Section, Callable[[], dict[str, Any]]]]:
    def indices() -> dict[str, Any]:
        table = analysis.sensitivity(None, LEVEL, np.random.default_rng(0))
        return {"pictures": [_svg(draw_along_curve(table, analysis.curves, None))]}

    text = "Some of the runs, from the lowest curve to the highest. Each is predicted from all the others."
    yield Section("Curves", text), lambda: {"pictures": [_svg(curves(analysis))]}
    text = (
        "The share of the variance at each position that each input or factor explains, with its interactions. The "
        f"best setting above and the sections below are for {analysis.curves.lead}, where the curve varies most."
    )
    yield Section("Sensitivity along the curve", text), indices


def _with_notes(section: Section, fill: Callable[[], dict[str, Any]]) -> Section:
    """Warnings, and the reason why a model cannot have a section, go on the page."""
    notes = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            section = replace(section, **fill())
        except InputError as error:
            notes.append(str(error))
    notes += [
        str(warning.message) for warning in caught if issubclass(warning.category, ConvergenceWarning | DataWarning)
    ]
    return replace(section, notes=[Check("note", text) for text in dict.fromkeys(notes)])


def _predictions(analysis: Analysis, response: str) -> dict[str, Any]:
    """By the factor that matters most."""
    schema, total = analysis.problem.schema, analysis.influence.get(response, {}).get("total", {})
    factor = max(schema.own_factors, key=lambda each: total.get(each.name, 0), default=None)
    options: dict[str, Any] = {"by": None if factor is None else factor.name, "response": response}
    pictures = [_svg(prediction(analysis, **options))]
    if len(schema.inputs) > 1 and (factor is None or len(factor.levels) <= _MOST_CONTOURS):
        with suppress(InputError):  # an equality may leave one line
            pictures.append(_svg(contour(analysis, **options)))
    return {"pictures": pictures}


def _influence(analysis: Analysis, response: str) -> dict[str, Any]:
    space, rng = Space.of(analysis.problem, response), np.random.default_rng(0)
    is_large = space.size > _MOST_COLUMNS or len(analysis.problem.y) > _MOST_POINTS
    is_rough = is_large and response in analysis.influence
    table = analysis.influence[response] if is_rough else sobol_table(analysis.emulator, space, LEVEL, rng)
    table = table.sort_values("total", ascending=False)
    shown = table.index[: _MOST_COLUMNS // 2 if space.size > _MOST_COLUMNS else None]
    effects = {
        name: effect_table(analysis.emulator, space, [name], LEVEL, rng, 0.3 if is_rough else 0.5) for name in shown
    }
    pictures = [draw_sensitivity(table[:_MOST_INDICES], None), draw_main_effects(effects, space, None)]
    return {"table": table, "pictures": list(map(_svg, pictures))}


def _run_by_run(analysis: Analysis) -> dict[str, Any]:
    """Only a full posterior, whose draws are reweighted, has scores here."""
    responses = analysis.problem.schema.responses
    panels = [loo(analysis, response=response) for response in responses]
    if analysis.inference.method != "nuts":
        for panel in panels:
            panel.set_title("")
        return {"pictures": list(map(_svg, panels))}
    scores = overall_scores(analysis.scored(None, LEVEL, True))
    table = scores.unstack(0) if len(responses) > 1 else scores.to_frame(responses[0]).T
    return {"table": table, "pictures": list(map(_svg, [*panels, calibration(analysis)]))}


def _parameters(analysis: Analysis) -> dict[str, Any]:
    table = analysis.summary(LEVEL)
    if analysis.inference.is_point:
        with suppress(EngineError, InputError):  # there is no engine here, or the fit is too large
            table = standard_errors(analysis)
    is_correlation = table.index.str.startswith("correlation_")
    table = table[~is_correlation] if is_correlation.sum() > _LISTED_CORRELATIONS else table
    return {"table": table}


def _svg(axes: Any) -> str:
    figure, stream = np.ravel(axes)[0].figure, io.BytesIO()
    try:
        figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    finally:
        plt.close(figure)
    return base64.b64encode(stream.getvalue()).decode()
