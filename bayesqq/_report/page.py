"""What a report holds: its answers in words, and then the plots and tables behind them."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from bayesqq._analysis.analysis import Analysis
from bayesqq._analysis.curvature import standard_errors
from bayesqq._analysis.curves import CurveAnalysis
from bayesqq._decisions.effects import effect_table
from bayesqq._decisions.sobol import sobol_table
from bayesqq._decisions.space import Space
from bayesqq._errors import EngineError, InputError, listed
from bayesqq._parallel import tracked
from bayesqq._report import html
from bayesqq._report.advice import Advice, Signs
from bayesqq._report.answers import Answers, predictions
from bayesqq._report.section import LEVEL, Content, Fill, Section, svg
from bayesqq._table import check_writable, write_file
from bayesqq._validation.scores import overall_scores
from bayesqq.plots import calibration, correlation, curves, loo
from bayesqq.plots._curves import draw_along_curve
from bayesqq.plots._effects import draw_main_effects, draw_sensitivity

# A larger model has no intervals for its indices, and a wider one only its leading effects.
_MOST_COLUMNS, _MOST_POINTS = 8, 1000
_MOST_INDICES = 15
_LISTED_CORRELATIONS = 6  # more than these are left to the heat maps
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "bayesqq",
    "text.usetex": False,
    "axes.formatter.useoffset": False,
}


def write_report(analysis: Analysis, signs: Signs, path: str | os.PathLike[str]) -> None:
    """For a curve, `signs` also choose the positions that the report is about."""
    check_writable(path)
    subject = analysis.at(list(signs)) if isinstance(analysis, CurveAnalysis) and signs else analysis
    ask = Answers(analysis)
    questions = [*ask.on_the_fit(), *Advice(subject, signs).sections(), *ask.on_the_runs()]
    is_named = isinstance(analysis, CurveAnalysis) or len(analysis.problem.schema.responses) > 1
    details = [*_along_curve(analysis, subject), *_details(subject.about(None)[0], is_named)]
    with plt.ioff(), plt.rc_context(_STYLE):
        answers = [section.filled(fill) for section, fill in tracked(questions, "Answering")]
        sections = [section.filled(fill) for section, fill in tracked(details, "Plotting")]
    about = {"title": analysis.title, "description": analysis.description, "checks": analysis.checks}
    write_file(path, html.render("page.html", answers=answers, sections=sections, **about).encode())


def _details(analysis: Analysis, is_named: bool) -> Iterator[tuple[Section, Fill]]:
    """Each section after the answers, and what fills it."""
    for response in analysis.problem.schema.responses:
        of = f" of {response}" * is_named
        text = "The mean and its 95% interval. Inputs that are not shown are held at the middle of the region."
        yield Section(f"Predictions{of}", text), partial(predictions, analysis, response)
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
            lambda: {"pictures": [svg(correlation(analysis, name)) for name in terms]},
        )
    text = "Each run is predicted from all the others. A run far from the diagonal is worth a second look."
    if analysis.inference.method != "nuts":
        text += " The parameters have seen every run, so this picture flatters the fit: its accuracy is given above."
    yield Section("Run by run", text), partial(_run_by_run, analysis)
    text = "A larger roughness means that the response changes faster along that input, in its own units or in decades."
    yield Section("Parameters", f"{analysis.inference.caveat} {text}".strip()), partial(_parameters, analysis)


def _along_curve(analysis: Analysis, subject: Analysis) -> Iterator[tuple[Section, Fill]]:
    if not isinstance(analysis, CurveAnalysis):
        return

    def indices() -> Content:
        table = analysis.sensitivity(None, LEVEL, np.random.default_rng(0))
        return {"pictures": [svg(draw_along_curve(table, analysis.curves, None))]}

    text = "Some of the runs, from the lowest curve to the highest. Each is predicted from all the others."
    yield Section("Curves", text), lambda: {"pictures": [svg(curves(analysis))]}
    text = (
        "The share of the variance at each position that each input or factor explains, with its interactions. The "
        f"best setting above and the sections below are for {listed(subject.problem.schema.responses)}"
    ) + (", where the curve varies most. For others, give the report objectives." if subject is analysis else ".")
    yield Section("Sensitivity along the curve", text), indices


def _influence(analysis: Analysis, response: str) -> Content:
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
    return {"table": table, "pictures": list(map(svg, pictures))}


def _run_by_run(analysis: Analysis) -> Content:
    """Only a full posterior, whose draws are reweighted, has scores here."""
    responses = analysis.problem.schema.responses
    panels = [loo(analysis, response=response) for response in responses]
    if analysis.inference.method != "nuts":
        for panel in panels:
            panel.set_title("")
        return {"pictures": list(map(svg, panels))}
    scores = overall_scores(analysis.scored(None, LEVEL, True))
    table = scores.unstack(1) if len(responses) > 1 else scores.to_frame(responses[0]).T
    return {"table": table, "pictures": list(map(svg, [*panels, calibration(analysis)]))}


def _parameters(analysis: Analysis) -> Content:
    table = analysis.summary(LEVEL)
    if analysis.inference.is_point:
        with suppress(EngineError, InputError):  # there is no engine here, or the fit is too large
            table = standard_errors(analysis)
    is_correlation = table.index.str.startswith("correlation_")
    table = table[~is_correlation] if is_correlation.sum() > _LISTED_CORRELATIONS else table
    return {"table": table}
