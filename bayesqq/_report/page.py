"""What a report holds. Its plots are SVG images inside the page, so the browser's fonts draw any script."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from bayesqq._analysis.effects import sobol_table
from bayesqq._analysis.fitted import Fitted
from bayesqq._analysis.predictions import overall_scores
from bayesqq._analysis.space import Space
from bayesqq._errors import ConvergenceWarning, DataWarning, InputError
from bayesqq._inference.result import Check
from bayesqq._report import html
from bayesqq._table import atomic_path, check_writable
from bayesqq.plots import calibration, correlation, effects, loo, prediction
from bayesqq.plots._effects import draw_sensitivity

_LEVEL = 0.95


@dataclass(frozen=True)
class Section:
    title: str
    text: str
    table: pd.DataFrame | None = None
    pictures: Sequence[str] = ()
    notes: Sequence[Check] = ()


def write_report(fitted: Fitted, path: str | os.PathLike[str]) -> None:
    check_writable(path)
    with plt.ioff(), plt.rc_context({"svg.fonttype": "none", "svg.hashsalt": "bayesqq", "text.usetex": False}):
        sections = [_with_notes(section, fill) for section, fill in _plan(fitted)]
    page = html.render(
        "page.html", title=fitted.title, description=fitted.description, checks=fitted.result.checks, sections=sections
    )
    with atomic_path(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def _plan(fitted: Fitted) -> Iterator[tuple[Section, Callable[[], dict[str, Any]]]]:
    """Each section, and what fills it."""
    responses = fitted.design.schema.responses
    text = (
        "Each run is predicted from all the others. Points should lie along the diagonal, and about 95% of runs "
        "inside their 95% intervals (coverage). An nse of 1 is a perfect prediction, and 0 is no better than the mean."
    )
    if fitted.result.is_point:
        text += " The parameters were fitted to every run, which flatters these scores."
    yield Section("Accuracy", text), partial(_accuracy, fitted)
    for response in responses:
        of = f" of {response}" if len(responses) > 1 else ""
        text = "The mean and its 95% interval. Inputs that are not shown are held at the middle of their ranges."
        yield Section(f"Predictions{of}", text), partial(_picture, prediction, fitted, response=response)
        text = (
            "The share of the response's variance that each input or factor explains alone (first order), and with "
            "its interactions (total). A main effect is the average response at a value, less the overall average."
        )
        yield Section(f"Sensitivity and main effects{of}", text), partial(_influence, fitted, response)
    if terms := [term.name for term in fitted.design.terms if len(term.cells) > 1]:
        text = "Levels with a correlation near 1 respond alike, near -1 oppositely, and near 0 independently."
        yield (
            Section("Level correlations", text),
            lambda: {"pictures": [_svg(correlation(fitted, name)) for name in terms]},
        )
    text = "A larger roughness means that the response changes faster along that input, in the input's own units."
    yield Section("Parameters", text), lambda: {"table": fitted.summary(_LEVEL)}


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


def _accuracy(fitted: Fitted) -> dict[str, Any]:
    responses, scores = fitted.design.schema.responses, overall_scores(fitted.scored(None, _LEVEL, True))
    table = scores.unstack(0) if len(responses) > 1 else scores.to_frame(responses[0]).T
    pictures = [_svg(loo(fitted, response=response)) for response in responses]
    return {"table": table, "pictures": [*pictures, _svg(calibration(fitted))]}


def _influence(fitted: Fitted, response: str) -> dict[str, Any]:
    table = sobol_table(fitted.emulator, Space.of(fitted.design, response), _LEVEL, np.random.default_rng(0))
    return {"table": table, "pictures": [_svg(draw_sensitivity(table, None)), _svg(effects(fitted, response=response))]}


def _picture(plot: Callable[..., Any], fitted: Fitted, **options: Any) -> dict[str, Any]:
    return {"pictures": [_svg(plot(fitted, **options))]}


def _svg(axes: Any) -> str:
    figure, stream = np.ravel(axes)[0].figure, io.BytesIO()
    try:
        figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    finally:
        plt.close(figure)
    return base64.b64encode(stream.getvalue()).decode()
