"""What a reader of a calibration must know, beyond whether its sampler converged."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, ndtri

from bayesqq._calibration.system import Given, System, predicting
from bayesqq._inference.inference import Check
from bayesqq._model.draws import Draws
from bayesqq._predict.solvers import Dense
from bayesqq._types import Floats, Ints

_CONFOUNDED = 3.0  # times as wide as the interval would be, were the discrepancy known
_PINNED, _UNMOVED = 0.1, 0.85  # a posterior's sd as a share of the prior's, on the scale of normal scores
_TRADED = 0.9  # the correlation of two parameters
_EDGE, _PRESSING = 0.05, 0.25  # of a range; and the share of the posterior there that presses on it
_MISFIT = 1e-3


def findings(system: System, draws: Draws) -> list[Check]:
    given = list(system.given(draws))
    texts = [*_on_identity(system, draws, given), *_on_edges(system, draws), *_on_fit(system, given)]
    fine = "No parameter is confounded with the discrepancy, or presses on the edge of its prior or of the runs."
    if not system.study.has_discrepancy:
        fine = "The simulator can match the measurements, and no parameter presses on the edge of its range."
    return [Check("note", text) for text in texts] or [Check("ok", fine)]


def _on_identity(system: System, draws: Draws, given: list[Given]) -> Iterator[str]:
    """If the simulator's output varies with a parameter by far more than the noise, the discrepancy is making it up."""
    study, names, rows = system.study, system.schema.names, predicting(draws)
    covariance = np.mean([each.without_discrepancy for each in given], axis=0)
    outputs = (
        Dense(covariance, np.zeros(len(covariance))).whiten(np.transpose([each.projection[0] for each in given])).T
    )
    values = dict(zip(study.laws, draws["values"].T, strict=True))
    scores = {axis: ndtri(law.below(values[axis])).clip(-6, 6) for axis, law in study.continuous.items()}
    for axis, own in values.items():
        spread = scores[axis].std() if axis in scores else 1.0
        groups = (
            np.argsort(np.argsort(own[rows])) * 4 // len(rows)
            if axis in scores
            else np.unique(own[rows], return_inverse=True)[1]
        )
        if study.has_discrepancy and spread > _PINNED and _explained(outputs, groups) > _CONFOUNDED**2:
            yield (
                f"The measurements cannot tell {names[axis]!r} from the discrepancy: either can explain them. Its "
                "posterior rests on the priors, so do not read it as the physical value. Predictions near the "
                "measurements still hold. Give it a firmer prior, or measure where its effect has another shape."
            )
        elif axis in scores and spread > _UNMOVED and abs(scores[axis].mean()) < 1 and _explained(outputs, groups) < 1:
            yield f"The measurements say little of {names[axis]!r}: its posterior is about as wide as its prior."
    for a, b in ((a, b) for a in scores for b in scores if a < b):
        if min(scores[a].std(), scores[b].std()) > _PINNED and abs(np.corrcoef(values[a], values[b])[0, 1]) > _TRADED:
            yield f"The measurements fix only a combination of {names[a]!r} and {names[b]!r}. Use their draws together."


def _explained(outputs: Floats, groups: Ints) -> float:
    """The variance between groups of draws, less three times what chance would leave there."""
    means = np.array([outputs[groups == k].mean(axis=0) for k in range(groups.max() + 1)])[groups]
    return float(means.var(axis=0).sum() - 3 * groups.max() * (outputs - means).var(axis=0).sum() / len(groups))


def _on_edges(system: System, draws: Draws) -> Iterator[str]:
    values = dict(zip(system.study.laws, draws["values"].T, strict=True))
    for axis, law in system.study.continuous.items():
        column = system.schema.inputs[axis]
        for side, (word, edge) in enumerate(zip(("lower", "upper"), column.widened(-_EDGE), strict=True)):
            share, before = (abs(side - x) for x in (np.mean(values[axis] < edge), float(law.below(edge))))
            if share > max(_PRESSING, min(2 * before, (1 + before) / 2)):
                yield (
                    f"The posterior of {column.name!r} presses on the {word} edge of the runs, {column.seen[side]:g}: "
                    f"{share:.0%} of it is there. The true value may lie beyond. Add runs there, and widen its prior."
                )
            elif (share := abs(side - np.mean(law.below(values[axis]) < abs(side - _EDGE / 2)))) > 2 * _PRESSING:
                yield (
                    f"The posterior of {column.name!r} presses on the {word} edge of its prior: {share:.0%} of it is "
                    f"in the prior's last {_EDGE / 2:.1%}. The true value may lie beyond. Widen the prior."
                )


def _on_fit(system: System, given: list[Given]) -> Iterator[str]:
    """Replicates or a known noise show how far the means may miss."""
    if np.mean([chdtrc(len(each.scores), each.scores @ each.scores) for each in given]) < _MISFIT:
        remedy = "Check them for errors, and any noise_sd." if system.study.has_discrepancy else "Use discrepancy=True."
        yield (
            "The measurements' means miss the calibrated model by more than their noise explains, so the intervals "
            f"are too narrow. {remedy}"
        )
