"""Whether data that were fitted without noise look noisy: a quick refit with noise says."""

from dataclasses import replace

import numpy as np

from bayesqq._engines import Engine
from bayesqq._inference.modes import Search, climb_all, matrices_at, scouting_target
from bayesqq._inference.result import Check
from bayesqq._parallel import Progress
from bayesqq._program import Density, Target

_TELLING_GAIN = 2.5  # log-likelihood units; a test at about the 1% level
_TELLING_SHARE = 0.02  # of the response's standard deviation


def noise_checks(searches: list[Search], rng: np.random.Generator, progress: Progress) -> list[Check]:
    design = searches[0].target.design
    if design.noise.kind != "none" or not design.schema.inputs or searches[0].target.fixed.roughness:
        return []
    gains, shares = np.transpose([_refit_with_noise(found, rng, progress) for found in searches])
    gain, share = gains.sum(), shares[gains.argmax()]
    if gain < _TELLING_GAIN * len(searches) ** 0.5 or share < _TELLING_SHARE:
        return [Check("ok", "The data show no clear sign of noise.")]
    return [
        Check(
            "note",
            f"The data look noisy, but were fitted without noise. Noise of {share:.0%} of the response's standard "
            f"deviation raises the log-likelihood by {gain:.1f}. Use noise='estimate'; or, if the runs are exact, "
            "try qq.search for a rougher kernel or another structure.",
        )
    ]


def _refit_with_noise(found: Search, rng: np.random.Generator, progress: Progress) -> tuple[float, float]:
    """The gain in log-likelihood, and the noise's standard deviation as a share of the response's."""
    kind, raw = type(found.engine), found.modes[0].frame.centre
    matrices = matrices_at(found.target, found.engine, raw)
    design = scouting_target(found.target, rng).design
    noisy_design = replace(design, noise=replace(design.noise, kind="estimate", group=0 * design.noise.group))
    noisy = Target(noisy_design, found.target.density, found.target.fixed, forms=found.target.forms)
    engine = kind(noisy.data)
    near = noisy.start_from(found.target, raw, matrices)
    variance = found.target.draws(found.engine.quantities(raw[None])).variance.sum()
    if _is_precise(noisy, engine, near, variance):
        return 0.0, 0.0
    best = climb_all(noisy, engine, [near, noisy.start(2.0, 0.7, 0.1)], progress)[0].frame.centre
    near[noisy.layout.noise] = -36
    likelihood = Target(noisy_design, Density.LIKELIHOOD, found.target.fixed, forms=found.target.forms)
    (with_noise, without), _ = kind(likelihood.data).gradients(np.array([best, near])[:, : likelihood.layout.size])
    noise = noisy.draws(engine.quantities(best[None])).noise[0, 0]
    return float(with_noise - without), float(np.sqrt(noise) / design.y.std())


def _is_precise(noisy: Target, engine: Engine, near: np.ndarray, variance: float) -> bool:
    """Whether even slight noise is ruled out at the fitted parameters, which spares the refit."""
    slight, none = near.copy(), near.copy()
    none[noisy.layout.noise] = -36
    slight[noisy.layout.noise] = np.log((_TELLING_SHARE * noisy.design.y.std()) ** 2 / variance)
    values, _ = engine.gradients(np.array([none, slight]))
    return bool(values[0] - values[1] > len(noisy.design.y) / 2)
