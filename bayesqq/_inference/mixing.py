"""Whether chains have mixed, judged on the parameters that users see."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import gaussian_kde

from bayesqq import _arviz
from bayesqq._model.brief import brief_dataset
from bayesqq._model.draws import Draws
from bayesqq._model.parameters import flat_parameters, parameter_dataset
from bayesqq._model.problem import Problem
from bayesqq._types import Floats

MOST_RHAT = 1.01
LEAST_ESS = 400
_SLOWEST = 3  # the parameters that are searched for separate modes


@dataclass(frozen=True)
class Mixing:
    rhat: float  # the largest
    bulk: float  # the least effective sample sizes
    tail: float
    worst: str  # the parameter with the largest R-hat
    chains_are_apart: bool  # each mixes well, but not with the others

    @property
    def is_enough(self) -> bool:
        return self.rhat <= MOST_RHAT and min(self.bulk, self.tail) >= LEAST_ESS

    @property
    def shortfall(self) -> float:
        """Roughly how many times the present draws it would take."""
        return max(LEAST_ESS / min(self.bulk, self.tail), (self.rhat - 1) / (MOST_RHAT - 1))


def measure_mixing(problem: Problem, draws: Draws, chains: int) -> Mixing:
    """Of the rows of `summary()`, of the brief form, and of each point's noise."""
    noise = pd.DataFrame(draws["noise_variance"]).rename(columns=lambda _: "noise_variance")
    shown = [flat_parameters(form(problem, draws, chains=1)) for form in (parameter_dataset, brief_dataset)]
    return mixing_of(pd.concat([*shown, noise], axis=1), chains)


def mixing_of(flat: pd.DataFrame, chains: int) -> Mixing:
    """It has a column for each parameter, and the draws of one chain after another."""
    moving = _moving(flat)
    if not (names := list(moving)):
        return Mixing(1.0, len(flat), len(flat), "", False)
    values = moving.to_numpy().reshape(chains, -1, len(names))
    rhat, bulk, tail = _arviz.mixing(values)
    rhat, bulk, tail = np.nan_to_num(rhat, nan=np.inf), np.nan_to_num(bulk, nan=1), np.nan_to_num(tail, nan=1)
    worst = int(rhat.argmax())
    apart = rhat[worst] > 1.2 and all(_arviz.mixing(chain[None, :, [worst]])[1][0] > 40 for chain in values)
    return Mixing(float(rhat[worst]), float(bulk.min()), float(tail.min()), str(names[worst]), bool(apart))


def slow_bimodal_parameter(values: Floats) -> int | None:
    """Of draws by chain, draw and parameter, the slowest parameter that has not mixed and has two peaks, if any."""
    moving = np.flatnonzero(np.ptp(values, axis=(0, 1)) > 0)
    rhat, bulk, _ = _arviz.mixing(values[..., moving])
    for k in np.argsort(bulk)[:_SLOWEST]:
        if (rhat[k] > MOST_RHAT or bulk[k] < LEAST_ESS) and _has_two_peaks(values[..., moving[k]]):
            return int(moving[k])
    return None


def _has_two_peaks(chains: Floats) -> bool:
    """Chains that creep leave bumps even on a single peak, so they must also move briskly within ten draws."""
    if np.mean((chains[:, 10:] - chains[:, :-10]) ** 2) < 0.15 * chains.var():
        return False
    low, high = np.quantile(chains, [0.005, 0.995])
    density = gaussian_kde(chains.ravel(), 0.2)(np.linspace(low, high, 100))
    lower_peak = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    return bool(((density < 0.65 * lower_peak) & (lower_peak > 0.1 * density.max())).any())


def _moving(flat: pd.DataFrame) -> pd.DataFrame:
    """The ranks of those that vary, without repeats."""
    ranks = flat.loc[:, flat.max() - flat.min() > 1e-14 * flat.abs().max()].rank()
    first = {column.to_numpy().tobytes(): k for k, (_, column) in reversed(list(enumerate(ranks.items())))}
    return ranks.iloc[:, sorted(first.values())]
