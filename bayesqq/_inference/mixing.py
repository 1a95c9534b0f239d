"""Whether chains have mixed, judged on the parameters that users see."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import gaussian_kde

from bayesqq import _arviz
from bayesqq._model.draws import Draws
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
    names, values = _moving_parameters(problem, draws)
    if not names:
        return Mixing(1.0, len(draws), len(draws), "", False)
    values = values.reshape(chains, -1, len(names))
    rhat, bulk, tail = _arviz.mixing(values)
    rhat, bulk, tail = np.nan_to_num(rhat, nan=np.inf), np.nan_to_num(bulk, nan=1), np.nan_to_num(tail, nan=1)
    worst = int(rhat.argmax())
    apart = rhat[worst] > 1.2 and all(_arviz.mixing(chain[None, :, [worst]])[1][0] > 40 for chain in values)
    return Mixing(float(rhat[worst]), float(bulk.min()), float(tail.min()), names[worst], bool(apart))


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


def _moving_parameters(problem: Problem, draws: Draws) -> tuple[list[str], Floats]:
    inputs = [f"the roughness of {column.name!r}" for column in problem.schema.inputs]
    structure = problem.structure
    alike = {
        "the variance": structure.variances(draws),
        "the power": structure.powers(problem.domain, draws),
        "the noise variance": draws["noise_variance"],
        "the transform": draws["transform"],
        "the nugget": draws.columns("nugget_variance"),
        "the warp of an input": draws.columns("warp"),
    }
    blocks = [([name] * values.shape[1], values) for name, values in alike.items()]
    blocks += [
        (inputs * len(structure.components), structure.roughnesses(draws).reshape(len(draws), -1)),
        ([f"the coefficient {name!r}" for name in problem.trend.names], draws["beta"]),
    ]
    for k, term in enumerate(problem.terms):
        matrices = draws.correlation(k)
        rows, columns = np.tril_indices(len(term.cells), -1)
        # Repeats add nothing, and a few hundred pairs are enough to judge a large matrix by.
        pairs = np.sort(np.unique(matrices[-1, rows, columns].round(13), return_index=True)[1])
        pairs = pairs[:: 1 + len(pairs) // 300]
        blocks.append(([f"the correlation of {term.name!r}"] * len(pairs), matrices[:, rows[pairs], columns[pairs]]))
    names = [name for block_names, _ in blocks for name in block_names]
    values = np.hstack([block for _, block in blocks])
    moves = np.ptp(values, axis=0) > 1e-14 * np.abs(values).max(axis=0)
    return [name for name, is_moving in zip(names, moves, strict=True) if is_moving], values[:, moves]
