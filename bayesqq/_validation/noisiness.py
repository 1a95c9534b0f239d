"""Whether data that were fitted without noise look noisy, and whether an estimated noise is alike everywhere.

A large jitter is noise by another name, so refits with a ladder of jitters say, and need no other Stan program.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import kruskal

from bayesqq._errors import written
from bayesqq._inference.climbing import maximize
from bayesqq._inference.inference import Check, Inference
from bayesqq._inference.modes import draws_at, scouting_target
from bayesqq._inference.warm_start import WarmStart
from bayesqq._inference.whitening import Whitening
from bayesqq._model.problem import Problem
from bayesqq._program import Density, Target
from bayesqq._types import Floats
from bayesqq._validation.held_out import along_curves

_TELLING_SHARE = 0.02  # of the response's standard deviation
_TELLING_GAIN, _DECISIVE_GAIN = 2.5, 10.0  # log units, for noise above that share, and for any
_LADDER = 10.0 ** -np.arange(0.5, 11, 1.5)
_STRETCHES, _LEAST_IN_A_STRETCH = 4, 8  # of an input, and their runs
_UNEVEN, _CHANCE = 3.0, 1e-3  # the ratio of two stretches' errors, and the chance of so clear a sign in even noise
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


def uneven_noise_checks(problem: Problem, held_out: pd.DataFrame) -> list[Check]:
    """For each response, the input along which the held-out runs' standardised errors differ most in size."""
    checks, inputs = [], problem.schema.inputs
    if not (problem.noise.is_estimated and inputs) or along_curves(problem):  # a whole curve's error is not noise
        return []
    for response, rows in held_out.groupby("response"):
        table, sizes = problem.runs.table.iloc[problem.runs.row[rows.index]], np.abs(ndtri(rows["pit"])).clip(upper=6)
        sizes = sizes.mask(rows["observed"].isin(problem.specification.limits[response]))
        signs = {
            x.name: _unevenness(sizes.set_axis(table[x.name])[table[x.name].notna().to_numpy()].dropna())
            for x in inputs
        }
        name = min(signs, key=lambda name: signs[name][0])
        chance, ratio, low, high = signs[name]
        if chance * len(inputs) < _CHANCE and ratio > _UNEVEN:
            where = (
                f"from {written(low, high - low)} to {written(high, high - low)}" if low < high else f"at {low:.12g}"
            )
            text = (
                f"The noise in {problem.schema.responses[response]!r} changes along {name!r}: errors are {ratio:.2g} "
                f"times as large {where} as where they are least, so intervals there are too "
                f"narrow. Use noise=qq.EstimatedNoise(by={name!r})."
            )
            checks.append(Check("note", text))
    return checks


def _unevenness(sizes: pd.Series) -> tuple[float, float, float, float]:
    """Of errors by an input's value: Kruskal and Wallis's p, the ratio of the stretches' means, the worst's ends."""
    stretch = (sizes.index.to_series().rank() - 0.5) * _STRETCHES // len(sizes)
    groups = [rows for _, rows in sizes.groupby(stretch.to_numpy()) if len(rows) >= _LEAST_IN_A_STRETCH]
    if len(groups) < 2 or not min(map(np.ptp, groups)):
        return 1.0, 1.0, 0.0, 0.0
    least, *_, most = sorted(groups, key=np.mean)
    return kruskal(*groups).pvalue, most.mean() / least.mean(), most.index.min(), most.index.max()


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
        variance = problem.structure.variances(draws_at(target, engine, mode)).sum()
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
