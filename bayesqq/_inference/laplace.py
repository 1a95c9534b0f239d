"""The Laplace approximation: normal draws about the posterior's mode, corrected by importance resampling."""

import numpy as np

from bayesqq import _arviz
from bayesqq._inference.inference import Check, Inference
from bayesqq._inference.modes import Search
from bayesqq._inference.warm_start import WarmStart
from bayesqq._model.draws import Draws
from bayesqq._parallel import Progress

_RELIABLE_K = 0.7


def laplace(searches: list[Search], count: int, rng: np.random.Generator, progress: Progress) -> Inference:
    progress.total += len(searches)
    processes, shapes, sizes, warm_starts = [], [], [], []
    for found in searches:
        whitening = found.modes[0].whitening
        whitened = rng.standard_normal((max(count, 100), len(whitening)))
        values = found.engine.values(whitening.raw(whitened))
        usable = np.flatnonzero(np.isfinite(values))
        weights, k = _arviz.smooth_weights(values[usable] + 0.5 * (whitened[usable] ** 2).sum(axis=1))
        chosen, repeat = np.unique(rng.choice(usable, count, p=weights / weights.sum()), return_inverse=True)
        output = found.engine.variables(whitening.raw(whitened[chosen]))
        processes.append(found.target.draws({name: value[repeat] for name, value in output.items()}, rng))
        warm_starts.append(WarmStart.of(found, whitening.raw(whitened[chosen[repeat]])))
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
    return Inference(
        "laplace", searches[0].engine.name, Draws.side_by_side(processes), [check], warm_starts=tuple(warm_starts)
    )
