"""What a fit learned, in plain words."""

import numpy as np
import pandas as pd

from bayesqq._errors import listed
from bayesqq._predict import Emulator

_TELLING = 0.01  # of the variance, for a column to matter
_INTERACTING = 0.04


def transform_in_words(emulator: Emulator) -> str:
    """For a transform with a power or a skew."""
    problem, texts = emulator.problem, []
    for label, shape in zip(problem.trend.cells.labels, np.median(emulator.draws.transform, axis=0), strict=True):
        if problem.link.name == "power":
            near = {0.0: "the logarithm", 0.5: "the square root", 1.0: "none", 2.0: "the square"}
            text = f"a power of {shape:.2f}, nearest to {near[min(near, key=lambda power: abs(power - shape))]}"
        else:
            tail = "close to none" if abs(shape) < 0.1 else f"for a long {'upper' if shape > 0 else 'lower'} tail"
            text = f"a skew of {shape:.2f}, {tail}"
        texts.append(f"{label}: {text}" if label else text)
    return listed(texts)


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
