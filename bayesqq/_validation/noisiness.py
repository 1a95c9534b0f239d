"""Whether data that were fitted without noise look noisy.

A large jitter is noise by another name, so refits with a ladder of jitters say, and need no other Stan program.
"""

import numpy as np

from bayesqq._inference.climbing import maximize
from bayesqq._inference.inference import Check, Inference
from bayesqq._inference.modes import scouting_target
from bayesqq._inference.warm_start import WarmStart
from bayesqq._inference.whitening import Whitening
from bayesqq._model.problem import Problem
from bayesqq._program import Density, Target
from bayesqq._types import Floats

_TELLING_SHARE = 0.02  # of the response's standard deviation
_TELLING_GAIN, _DECISIVE_GAIN = 2.5, 10.0  # log units, for noise above that share, and for any
_LADDER = 10.0 ** -np.arange(0.5, 11, 1.5)
_NO_SIGN = Check("ok", "The data show no clear sign of noise.")


def noise_checks(problem: Problem, inference: Inference, rng: np.random.Generator) -> list[Check]:
    if not problem.noise.is_exact:
        return []
    if problem.specification.nugget:
        return [_nugget_check(problem, inference)]
    if not problem.schema.inputs or inference.warm_starts[0].target.fixed.roughness:
        return []
    gains, shares = np.transpose([_refit_with_noise(warm_start, rng) for warm_start in inference.warm_starts])
    gain, share = gains.sum(), shares[gains.argmax()]
    if gain < (_TELLING_GAIN if share >= _TELLING_SHARE else _DECISIVE_GAIN) * len(gains) ** 0.5:
        return [_NO_SIGN]
    text = (
        f"The data look noisy, but were fitted without noise. Noise of {100 * share:.2g}% of the response's standard "
        f"deviation gains {gain:.1f} log-likelihood units. Use noise='estimate'; or, if the runs are exact, qq.fit."
    )
    return [Check("note", text)]


def _nugget_check(problem: Problem, inference: Inference) -> Check:
    share = np.sqrt(np.median(inference.draws["nugget_variance"], axis=0).max()) / problem.y.std()
    if share < _TELLING_SHARE:
        return _NO_SIGN
    return Check(
        "note",
        f"The data look noisy, or have detail finer than the runs: about {100 * share:.2g}% of the response's standard "
        "deviation. The intervals allow for it. If the runs are measurements, use noise='estimate'.",
    )


def _refit_with_noise(warm_start: WarmStart, rng: np.random.Generator) -> tuple[float, float]:
    """The gain in log density, and the noise's standard deviation as a share of the response's."""
    source = warm_start.target
    density = Density.LIKELIHOOD if source.density == Density.LIKELIHOOD else Density.MODE
    scout = scouting_target(source, rng)
    problem, fitted = scout.problem, scout.start_from(source.named(warm_start.whitening.centre))

    def refit(jitter: float, start: Floats) -> tuple[float, float, float, Floats]:
        target = Target(problem.with_jitter(jitter), density, source.fixed)
        engine = warm_start.kind(target.program)
        mode = maximize(engine, Whitening.at(target.hold(start), target.free), 60, tolerance=1e-4)
        variance = problem.structure.variances(target.draws(engine.variables(mode.raw[None]))).sum()
        return mode.value, jitter, variance, mode.raw

    start, rungs = scout.start(2.0, 0.7), []
    for jitter in _LADDER[100 * problem.specification.jitter < _LADDER]:
        rungs.append(refit(jitter, start))
        start = rungs[-1][-1]
    if not rungs:
        return 0.0, 0.0
    best = max(rungs, key=lambda rung: rung[0])
    exact = max(refit(problem.specification.jitter, start)[0] for start in (fitted, start))
    if best[0] > exact:
        best = max([best, *(refit(best[1] * step, best[-1]) for step in (0.3, 3.0))], key=lambda rung: rung[0])
    return best[0] - exact, float(np.sqrt(best[1] * best[2]) / problem.y.std())
