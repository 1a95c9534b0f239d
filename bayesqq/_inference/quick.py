"""The quick posterior: draws from a split normal approximation about the mode, as they come.

Importance weights would rest on a few draws, since there are dozens of parameters, and predict worse for it.
"""

import numpy as np
from scipy.special import ndtri

from bayesqq._errors import EngineError
from bayesqq._inference.inference import Check, Inference
from bayesqq._inference.modes import Search
from bayesqq._inference.split_normal import SplitNormal
from bayesqq._inference.warm_start import WarmStart
from bayesqq._model.draws import Draws
from bayesqq._model.levels import UncertainLatent
from bayesqq._predict import Emulator
from bayesqq._types import Floats

_DRAWS, _MANY_POINTS = 200, 300
_FALL, _PULLS = 4, 4  # times a normal draw's fall in log density; and the most times that one is pulled in


def quick(searches: list[Search], count: int | None, rng: np.random.Generator) -> Inference:
    count = count or _DRAWS // (2 if any(map(_is_slow, searches)) else 1)
    processes, warm_starts = zip(*(_normal_draws(found, count, rng) for found in searches), strict=True)
    text = "This is an approximate posterior, fitted about its mode."
    if not searches[0].target.problem.is_approximate:
        text += " For the full one, use fit.model.sample()."
    checks = [Check("ok", text)]
    if not all(found.modes[0].settled for found in searches):
        checks.append(Check("failed", "The optimiser was still climbing when it stopped. Use the full posterior."))
    return Inference("quick", searches[0].engine.name, Draws.side_by_side(processes), checks, warm_starts=warm_starts)


def _is_slow(found: Search) -> bool:
    """Whether each draw costs a large factorisation. So many runs also leave the posterior nearer to a normal."""
    return not found.target.problem.is_approximate and found.target.problem.sites > _MANY_POINTS


def _normal_draws(found: Search, count: int, rng: np.random.Generator) -> tuple[Draws, WarmStart]:
    """In pairs, on opposite sides of the mode. With many runs the first is the mode, which alone predicts."""
    whitening, is_large = found.modes[0].whitening, found.target.problem.is_approximate
    is_plain = is_large or _is_slow(found) or not len(whitening)
    shape = SplitNormal(whitening) if is_plain else SplitNormal.about(found.modes[0], found.engine)
    half: Floats = rng.standard_normal((-(-count // 2), len(whitening)))
    if any(isinstance(form, UncertainLatent) for form in found.target.forms):
        half = _reined_in(found, shape, half)
    raw = shape.raw(np.vstack([half, -half])[:count])
    raw[: int(is_large)] = whitening.centre
    try:
        output = found.engine.variables(raw)
    except EngineError:  # with too little jitter, rounding defeats some draws
        raw = np.where(np.isfinite(found.engine.values(raw))[:, None], raw, whitening.centre)
        output = found.engine.variables(raw)
    draws = found.target.draws(output, rng)
    return _calibrated(found, draws), WarmStart.of(found, raw)


def _reined_in(found: Search, shape: SplitNormal, half: Floats) -> Floats:
    """Latent positions lie along curved ridges, which a straight step can leave. A few such draws would set every
    standard deviation, so a pair is drawn toward the mode until it is not far less likely than a normal's.
    """
    mode, half, pending = found.modes[0], half.copy(), np.arange(len(half))
    for _ in range(_PULLS):
        values = found.engine.values(shape.raw(np.vstack([half[pending], -half[pending]])))
        pending = pending[values.reshape(2, -1).min(axis=0) < mode.value - _FALL * half.shape[1] / 2]
        if not len(pending):
            break
        half[pending] *= 0.7
    return half


def _calibrated(found: Search, draws: Draws) -> Draws:
    """Predictions use far more runs than a block has, so they trust the kernel further than the likelihood checked.

    The variances are therefore raised together, which moves no mean, until the leave-one-out intervals hold.
    Latent positions flatter an exact fit, so its variances are raised by their share of the runs.
    """
    problem, surprises = found.target.problem, found.surprises
    if problem.noise.has_own_scale:
        return draws
    if not problem.is_approximate:
        placed = sum(
            len(term.cells) * term.form.rank for term in problem.terms if isinstance(term.form, UncertainLatent)
        )
        return draws.inflated(1 + placed / len(problem.y))
    if surprises is None:
        surprises = Emulator(problem, draws, with_prior=True).process(0).surprises()
    factor = max(np.nanquantile(np.abs(surprises), 0.95) / ndtri(0.975), 1) ** 2
    return draws.inflated(factor)
