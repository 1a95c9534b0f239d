"""What a reader of a calibration must know, beyond whether its sampler converged."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.special import chdtrc

from bayesqq._calibration.system import Given, System
from bayesqq._calibration.target import ROUGHNESS
from bayesqq._decisions.laws import Discrete
from bayesqq._inference.inference import Check
from bayesqq._model.draws import Draws
from bayesqq._predict.solvers import Dense

_DRAWS = 25
_MOVE = 0.25  # of a prior's mass, by which a parameter is moved to see its effect
_HIDDEN, _CLEARER = 2.5, 2.0  # standard deviations within which an effect is hidden; and times as many, without it
_PINNED, _UNMOVED = 0.1, 0.75  # a posterior's sd as a share of the prior's
_TRADED = 0.9  # the correlation of two parameters
_EDGE, _PRESSING = 0.05, 0.25  # of a range or of a prior's mass; and the share of the posterior that presses on it
_MISFIT = 1e-3


def findings(system: System, draws: Draws) -> list[Check]:
    given = list(system.given(draws, _DRAWS))
    texts = [*_on_identity(system, draws, given), *_on_edges(system, draws), *_on_fit(system, given)]
    fine = "No parameter is confounded with the discrepancy, or presses on the edge of its prior or of the runs."
    if not system.study.has_discrepancy:
        fine = "The simulator can match the measurements, and no parameter presses on the edge of its range."
    return [Check("note", text) for text in texts] or [Check("ok", fine)]


def _on_identity(system: System, draws: Draws, given: list[Given]) -> Iterator[str]:
    study, names = system.study, system.schema.names
    values = study.values_in(draws)
    spread = {
        axis: values[axis].std() / law.at(np.linspace(0.001, 0.999, 500)).std()
        for axis, law in study.continuous.items()
    }
    pairs = [pair for pair in combinations(spread, 2) if min(map(spread.__getitem__, pair)) > _PINNED]
    traded = [(a, b) for a, b in pairs if abs(np.corrcoef(values[a], values[b])[0, 1]) > _TRADED]
    for axis in study.laws:
        if study.has_discrepancy and np.mean([_is_confounded(each, axis) for each in given]) > 0.5:
            yield (
                f"The measurements cannot tell {names[axis]!r} from the discrepancy: either can explain them. Its "
                "posterior rests on the priors, so do not read it as the physical value. Predictions near the "
                "measurements still hold. Give it a firmer prior, or measure where its effect has another shape."
            )
        elif spread.get(axis, 0) > _UNMOVED and not any(axis in pair for pair in traded):
            yield f"The measurements say little of {names[axis]!r}: its posterior is nearly as wide as its prior."
    for a, b in traded:
        yield f"The measurements fix only a combination of {names[a]!r} and {names[b]!r}. Use their draws together."


def _is_confounded(given: Given, axis: int) -> bool:
    """Whether another value would show plainly in the measurements, but for a smooth discrepancy.

    The posterior cannot be the judge: where either explains the measurements, it prefers no discrepancy, and narrows.
    So the discrepancy is taken to be at least as large as the effect, and as rough as its prior expects.
    """
    system, law, value = given.system, given.system.study.laws[axis], given.values[axis]
    if isinstance(law, Discrete):
        others = law.values[law.values != value]
    else:
        others = law.at(np.atleast_1d((place := law.below(value)) + np.where(place < 0.5, _MOVE, -_MOVE)))
    plain = Dense(given.without_discrepancy.copy(), np.zeros(len(system.points)))
    for other in others:
        effect = system.project(system.points, given.values | {axis: other}).mean - given.projection.mean
        size = np.sqrt(np.bincount(system.response, effect**2) / np.bincount(system.response))
        least = {"discrepancy_sd": size, "roughness": np.exp(ROUGHNESS.mu) / max(len(system.settings), 1)}
        ordinary = Draws({**given.draw.arrays, **{name: np.maximum(given.draw[name], x) for name, x in least.items()}})
        hidden, shown = (
            np.linalg.norm(each.whiten(effect[:, None])) for each in (Given(system, ordinary).solver, plain)
        )
        if hidden < _HIDDEN and shown > _CLEARER * np.maximum(hidden, 1):
            return True
    return False


def _on_edges(system: System, draws: Draws) -> Iterator[str]:
    values = system.study.values_in(draws)
    for axis, law in system.study.continuous.items():
        column = system.schema.inputs[axis]
        for side, (word, edge) in enumerate(zip(("lower", "upper"), column.widened(-_EDGE), strict=True)):
            share, before = (abs(side - x) for x in (np.mean(values[axis] < edge), float(law.below(edge))))
            if share > max(_PRESSING, min(2 * before, (1 + before) / 2)):
                yield (
                    f"The posterior of {column.name!r} presses on the {word} edge of the runs, {column.seen[side]:g}: "
                    f"{share:.0%} of it is there. The true value may lie beyond. Add runs there, and widen its prior."
                )
            elif (share := abs(side - np.mean(law.below(values[axis]) < abs(side - _EDGE)))) > _PRESSING:
                yield (
                    f"The posterior of {column.name!r} presses on the {word} edge of its prior: {share:.0%} of it is "
                    f"in the prior's last {_EDGE:.0%}. The true value may lie beyond. Widen the prior."
                )


def _on_fit(system: System, given: list[Given]) -> Iterator[str]:
    """Replicates or a known noise show how far the means may miss."""
    if np.mean([chdtrc(len(each.scores), each.scores @ each.scores) for each in given]) < _MISFIT:
        remedy = "Check them for errors, and any noise_sd." if system.study.has_discrepancy else "Use discrepancy=True."
        yield (
            "The measurements' means miss the calibrated model by more than their noise explains, so the intervals "
            f"are too narrow. {remedy}"
        )
