"""What a fit says of levels that do not differ: those that it tied, and those that it could not."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesqq._design import Design, Term
from bayesqq._errors import listed
from bayesqq._inference.result import Check
from bayesqq._options.tied import Tied
from bayesqq._program import Target
from bayesqq._types import Floats

_MANY_REPEATS = 0.2  # of the runs


def tie_checks(target: Target) -> list[Check]:
    design, notes = target.design, []
    terms = zip(design.terms, target.forms, strict=True)
    if ties := [text for term, form in terms if isinstance(form, Tied) for text in _in_words(term, form.copies)]:
        notes.append(
            f"The fit takes these ties as exact, apart from the trend: {'; '.join(ties)}. "
            "To allow for a difference too small for the runs to show, use Priors(correlation=qq.LKJ())."
        )
    if (repeats := _repeats(design)) - target.redundant > max(_MANY_REPEATS * len(design.y), 3):
        notes.append(
            f"{repeats} of {len(design.y)} runs repeat the inputs and the response of a run at other levels. This fit "
            "counts them as new evidence, which can make it inaccurate and overconfident. Merge levels that do not "
            "differ, and leave out a factor that has no effect."
        )
    return [Check("note", text) for text in notes]


def _in_words(term: Term, copies: Floats) -> Iterator[str]:
    labels = [repr(label) for label in term.cells.labels]
    for signs in copies.T[np.count_nonzero(copies, axis=0) > 1]:
        first, *others = np.flatnonzero(signs)
        if abs(signs.sum()) == len(signs):
            yield f"all levels of {term.name!r} are alike"
            continue
        for sign, relation in [(1, "a copy"), (-1, "the negative")]:
            if related := [labels[k] for k in others if signs[k] == sign * signs[first]]:
                yield f"level {labels[first]} of {term.name!r} is {relation} of {listed(related)}"


def _repeats(design: Design) -> int:
    """Exact runs with the inputs and response of an earlier one. A floor or a ceiling, met at several sites, is not."""
    if design.noise.kind != "none":
        return 0
    runs = pd.DataFrame({"site": np.unique(design.points.x, axis=0, return_inverse=True)[1], "y": design.y})
    return int((runs.duplicated() & (runs.groupby("y")["site"].transform("nunique") == 1)).sum())
