"""The Laplace approximation: normal draws about the posterior's mode, corrected by importance resampling."""

import numpy as np

from bayesqq import _arviz
from bayesqq._inference.anchor import Anchor
from bayesqq._inference.modes import Search
from bayesqq._inference.result import Check, Result
from bayesqq._parallel import Progress
from bayesqq._program import Draws

_RELIABLE_K = 0.7


def laplace(searches: list[Search], count: int, rng: np.random.Generator, progress: Progress) -> Result:
    progress.total += len(searches)
    parts, shapes, sizes, anchors = [], [], [], []
    for found in searches:
        frame = found.modes[0].frame
        whitened = rng.standard_normal((max(count, 100), len(frame)))
        values, _ = found.engine.gradients(frame.raw(whitened))
        usable = np.flatnonzero(np.isfinite(values))
        weights, k = _arviz.smooth_weights(values[usable] + 0.5 * (whitened[usable] ** 2).sum(axis=1))
        chosen, repeat = np.unique(rng.choice(usable, count, p=weights / weights.sum()), return_inverse=True)
        output = found.engine.variables(frame.raw(whitened[chosen]))
        parts.append(found.target.draws({name: value[repeat] for name, value in output.items()}, rng))
        anchors.append(Anchor.of(found, frame.raw(whitened[chosen[repeat]])))
        shapes.append(float(k))
        sizes.append(1 / (weights**2).sum())
        progress.update()

    text = f"This is a Laplace approximation, not the posterior. Its Pareto k is {max(shapes):.2f}"
    if max(shapes) <= _RELIABLE_K:
        check = Check(
            "ok", f"{text}, within the limit of {_RELIABLE_K}, and its draws are worth about {min(sizes):.0f}."
        )
    else:
        check = Check("failed", f"{text}, above the limit of {_RELIABLE_K}, so it is unreliable. Use method='nuts'.")
    return Result("laplace", searches[0].engine.name, Draws.side_by_side(parts), [check], anchors=tuple(anchors))
