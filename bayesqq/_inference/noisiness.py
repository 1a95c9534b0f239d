"""Whether data that were fitted without noise look noisy.

A large jitter is noise by another name, so refits with a ladder of jitters say, and need no other Stan program.
"""

from dataclasses import replace

import numpy as np

from bayesqq._inference.anchor import Anchor
from bayesqq._inference.climbing import maximize
from bayesqq._inference.frame import Frame
from bayesqq._inference.modes import scouting_target
from bayesqq._inference.result import Check, Result
from bayesqq._problem import Problem
from bayesqq._program import Density, Target
from bayesqq._types import Floats

_TELLING_SHARE = 0.02  # of the response's standard deviation
_TELLING_GAIN, _DECISIVE_GAIN = 2.5, 10.0  # log units, for noise above that share, and for any
_LADDER = 10.0 ** -np.arange(0.5, 11, 1.5)
_NO_SIGN = Check("ok", "The data show no clear sign of noise.")


def noise_checks(problem: Problem, result: Result, rng: np.random.Generator) -> list[Check]:
    if problem.noise.kind != "none":
        return []
    if problem.is_adaptive:
        return [_nugget_check(problem, result)]
    if not problem.schema.inputs or result.anchors[0].target.fixed.roughness:
        return []
    gains, shares = np.transpose([_refit_with_noise(anchor, rng) for anchor in result.anchors])
    gain, share = gains.sum(), shares[gains.argmax()]
    if gain < (_TELLING_GAIN if share >= _TELLING_SHARE else _DECISIVE_GAIN) * len(gains) ** 0.5:
        return [_NO_SIGN]
    text = (
        f"The data look noisy, but were fitted without noise. Noise of {100 * share:.2g}% of the response's standard "
        f"deviation gains {gain:.1f} log-likelihood units. Use noise='estimate'; or, if the runs are exact, qq.fit."
    )
    return [Check("note", text)]


def _nugget_check(problem: Problem, result: Result) -> Check:
    share = np.sqrt(np.median(result.draws.detail, axis=0).max()) / problem.y.std()
    if share < _TELLING_SHARE:
        return _NO_SIGN
    return Check(
        "note",
        f"The data look noisy, or have detail finer than the runs: about {100 * share:.2g}% of the response's standard "
        "deviation. The intervals allow for it. If the runs are measurements, use noise='estimate'.",
    )


def _refit_with_noise(anchor: Anchor, rng: np.random.Generator) -> tuple[float, float]:
    """The gain in log density, and the noise's standard deviation as a share of the response's."""
    source = anchor.target
    density = Density.LIKELIHOOD if source.density == Density.LIKELIHOOD else Density.MODE
    scout = scouting_target(source, rng)
    problem, fitted = scout.problem, scout.start_from(source, anchor.frame.centre)

    def refit(jitter: float, start: Floats) -> tuple[float, float, float, Floats]:
        target = Target(replace(problem, jitter=jitter), density, source.fixed)
        engine = anchor.kind(target.program)
        mode = maximize(engine, Frame.at(target.hold(start), target.free), 60, tolerance=1e-4)
        variance = target.draws(engine.variables(mode.frame.centre[None])).variance.sum()
        return mode.value, jitter, variance, mode.frame.centre

    start, rungs = scout.start(2.0, 0.7), []
    for jitter in _LADDER[100 * problem.jitter < _LADDER]:
        rungs.append(refit(jitter, start))
        start = rungs[-1][-1]
    if not rungs:
        return 0.0, 0.0
    best = max(rungs, key=lambda rung: rung[0])
    exact = max(refit(problem.jitter, start)[0] for start in (fitted, start))
    if best[0] > exact:
        best = max([best, *(refit(best[1] * step, best[-1]) for step in (0.3, 3.0))], key=lambda rung: rung[0])
    return best[0] - exact, float(np.sqrt(best[1] * best[2]) / problem.y.std())
