"""One part of a report, and the forms in which it shows pictures and settings."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from bayesqq._errors import ConvergenceWarning, DataWarning, InputError
from bayesqq._inference.inference import Check

LEVEL = 0.95
Content = dict[str, Any]  # some of a section's fields
Fill = Callable[[], Content]


@dataclass(frozen=True)
class Card:
    """A setting as an upright list, which fits any page however many columns it has."""

    title: str
    setting: Mapping[str, str]
    outcome: Mapping[str, str]


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    items: Sequence[str] = ()
    notes: Sequence[Check] = ()
    pictures: Sequence[str] = ()
    cards: Sequence[Card] = ()
    table: pd.DataFrame | None = None

    def filled(self, fill: Fill) -> "Section":
        """Warnings, and the reason why a model cannot have the section, go on the page."""
        section, notes = self, []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                section = replace(self, **fill())
            except InputError as error:
                notes.append(str(error))
        notes += [str(each.message) for each in caught if issubclass(each.category, ConvergenceWarning | DataWarning)]
        return replace(section, notes=[Check("note", text) for text in dict.fromkeys(notes)])


def svg(axes: Any) -> str:
    """A plot as an image inside the page, so that the browser's fonts draw any script."""
    figure, stream = np.ravel(axes)[0].figure, io.BytesIO()
    try:
        figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    finally:
        plt.close(figure)
    return base64.b64encode(stream.getvalue()).decode()
