"""The posterior: each combination of levels is searched for its modes, and one sampler then covers them all."""

import itertools
from functools import partial
from typing import Any, cast

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from bayesqq._calibration.results import numeric_parameters
from bayesqq._calibration.system import System
from bayesqq._calibration.target import Branch, Target, slots
from bayesqq._errors import InputError
from bayesqq._inference.chains import Chains
from bayesqq._inference.climbing import Mode, maximize, polish
from bayesqq._inference.inference import Inference
from bayesqq._inference.mixing import Mixing, mixing_of
from bayesqq._inference.modes import Search
from bayesqq._inference.sampler import Plan, Remedies, run_chains
from bayesqq._inference.whitening import Whitening
from bayesqq._model.draws import Draws
from bayesqq._model.parameters import flat_parameters
from bayesqq._parallel import Progress, progress_bar, run_each
from bayesqq._stan.engines import Engine
from bayesqq._types import Floats

_SCREENED, _STARTS, _MOST_MODES = 128, 8, 4  # for each combination
_APART = 5.0  # standard deviations of the parameters, from which two modes are branches of their own
_NEGLIGIBLE = 8.0  # log units of mass, below a combination's best mode
_REMEDIES = Remedies(
    for_modes="narrower priors or more measurements",
    for_slowness="narrower priors, fewer parameters or a known noise_sd",
    for_divergence="a higher target_accept, narrower priors or a known noise_sd",
)


def calibrated(
    system: System, kind: type[Engine], plan: Plan, rng: np.random.Generator, progress: bool | None
) -> Inference:
    discrete, size = system.study.discrete, max(slot.stop for slot in slots(system).values())
    with progress_bar("Finding the modes", progress, unit="start") as bar:
        combinations = [
            dict(zip(discrete, each, strict=True)) for each in itertools.product(*(x.values for x in discrete.values()))
        ]
        branches = [each for values in combinations for each in _branches(system, values, size, kind, rng, bar)]
    target, origin = Target(system, branches), Whitening(np.zeros(size), np.eye(size))
    engine = kind(target.program)
    found = Search(cast(Any, target), engine, [Mode(origin, engine.values(origin.centre[None]).item())], 1, 1)
    with progress_bar("Sampling", progress, unit="draw") as bar:
        chains = Chains(found, plan.chains, plan.acceptance, rng, plan.n_jobs, bar)
        return run_chains([chains], partial(_mixing, system, plan.chains), plan, _REMEDIES, bar)


def _branches(
    system: System, values: dict[int, float], size: int, kind: type[Engine], rng: np.random.Generator, bar: Progress
) -> list[Branch]:
    """The modes that matter at these levels. Climbs start from the better half of the prior, all over it."""
    engine = kind(Target(system, [Branch(values, np.zeros(size), np.eye(size))]).program)
    count = len(system.study.continuous)
    starts: Floats = np.zeros((1, size))
    if count:
        scores = ndtri(qmc.Sobol(count, rng=rng).random(_SCREENED).clip(1e-3, 1 - 1e-3))
        starts = np.pad(scores, ((0, 0), (0, size - count)))
        starts = _spread_out(starts[np.argsort(-engine.values(starts))[: _SCREENED // 2]])
    free = np.full(size, True)
    climbs = run_each(maximize, [(engine, Whitening.at(start, free), 60 + 5 * size, 1e-7) for start in starts], bar)
    if not (climbs := [mode for mode in climbs if np.isfinite(mode.value)]):
        raise InputError("The measurements' covariance could not be factorised at any start. Use a larger jitter.")
    branches, masses = list[Branch](), list[float]()
    for mode in sorted(climbs, key=lambda mode: -mode.value):
        if len(branches) < _MOST_MODES and _is_apart(mode.raw[:count], branches):
            mode = polish(engine, mode.whitening)
            axes = np.asarray(np.linalg.qr(mode.whitening.axes, mode="r")).T  # triangular, so that branches line up
            axes *= np.sign(axes.diagonal())
            if _is_apart(mode.raw[:count], branches):
                branches.append(Branch(values, mode.raw, axes))
                masses.append(mode.value + np.log(axes.diagonal()).sum())
    return [each for each, mass in zip(branches, masses, strict=True) if mass > max(masses) - _NEGLIGIBLE]


def _spread_out(starts: Floats) -> Floats:
    """The first, and then each that is furthest from those before it."""
    chosen = starts[:1]
    while len(chosen) < _STARTS:
        chosen = np.vstack([chosen, starts[((starts[:, None] - chosen) ** 2).sum(axis=2).min(axis=1).argmax()]])
    return chosen


def _is_apart(scores: Floats, branches: list[Branch]) -> bool:
    count = len(scores)
    return all(
        np.linalg.norm(np.linalg.solve(each.axes[:count, :count], scores - each.centre[:count])) > _APART
        for each in branches
    )


def _mixing(system: System, chains: int, draws: Draws) -> Mixing:
    return mixing_of(flat_parameters(numeric_parameters(system, draws, chains)), chains)
