"""What a fit learned, in plain words."""

import numpy as np
import pandas as pd

from bayesqq._errors import listed
from bayesqq._model.draws import Draws
from bayesqq._model.problem import Problem

_TELLING = 0.01  # of the variance, for a column to matter
_INTERACTING = 0.04


def transform_in_words(problem: Problem, draws: Draws) -> str:
    """For a transform that has a shape."""
    texts = map(problem.transform.in_words, np.median(draws["transform"], axis=0))
    return listed(
        f"{label}: {text}" if label else text for label, text in zip(problem.trend.cells.labels, texts, strict=True)
    )


def what_matters(indices: pd.DataFrame) -> str:
    """From Sobol indices."""
    total = indices["total"].sort_values(ascending=False)
    shares = listed(f"{name} {share:.0%}" for name, share in total[total >= _TELLING].items())
    idle = listed(total.index[total < _TELLING])
    return "; ".join(
        filter(None, [shares and f"{shares} of the variance, with interactions", idle and f"little or none: {idle}"])
    )


def what_interacts(indices: pd.DataFrame) -> str:
    beyond = (indices["total"] - indices["first_order"]).sort_values(ascending=False)
    if beyond.iloc[0] < _INTERACTING or len(beyond) == 1:
        return "little or none: the effects nearly add up"
    return f"{listed(beyond.index[: max(2, (beyond >= _INTERACTING).sum())])} interact"
