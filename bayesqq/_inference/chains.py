"""Markov chains on one posterior, with a warm-up that they share.

Stan's own adaptation adds a constant to every variance, which swamps this model's narrow directions. So the
step size and a dense metric are refitted here, between short runs, to what all the chains have seen.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from bayesqq._inference.climbing import Mode
from bayesqq._inference.modes import Search
from bayesqq._model.draws import Draws
from bayesqq._parallel import Progress
from bayesqq._stan.engines import Sampling
from bayesqq._stan.engines.base import MAX_TREE_DEPTH, STATISTICS
from bayesqq._types import Floats

_STAGES = (0.03, 0.07, 0.12, 0.2, 0.33, 0.1, 0.15)  # shares of the warm-up
_EARLY_DEPTH = 6  # of trajectories, while a poor metric would make them long
_MANY = 150  # parameters: about half the draws that the default warm-up's last refit has
_BATCH_SECONDS = 4.0  # nominal; progress shows, and interrupts land, between batches


class Chains:
    """They start dispersed about the modes. `acceptance` is the rate that the step size aims at."""

    def __init__(
        self, found: Search, count: int, acceptance: float, rng: np.random.Generator, n_jobs: int, progress: Progress
    ) -> None:
        self.target, self.engine, self.modes = found.target, found.engine, found.modes
        self.rng, self.n_jobs, self.progress = rng, n_jobs, progress
        self.whitening = self.modes[0].whitening
        self.position = np.array([self._dispersed(self.modes[k % len(self.modes)]) for k in range(count)])
        self.step_size, self.acceptance = 0.3, acceptance
        self.steps_per_draw, self.restarts = 30.0, 0
        self.seconds = 0.0  # the nominal work so far
        self.batches: list[dict[str, Floats]] = []
        self._draws: list[Draws] = []

    def warm_up(self, iterations: int) -> None:
        """Short stages set the step size. Each but the last few also refits the whitening, to the latest two."""
        lengths = np.diff(np.round(iterations * np.cumsum([0, *_STAGES])).astype(int))
        batches = []
        for stage, length in enumerate(lengths[lengths > 0], 1 - int(np.count_nonzero(lengths))):
            batches.append(self._run(int(length), _EARLY_DEPTH if stage < -2 else MAX_TREE_DEPTH))
            self._tune(batches[-1])
            if stage < -1 and length >= 8:
                self._refit(_joined(batches[-2:]))

    def extend(self, draws: int) -> None:
        while draws > 0:
            affordable = _BATCH_SECONDS / (self.target.cost * self.steps_per_draw * len(self.position))
            batch = self._run(min(draws, max(int(affordable), 10)))
            flat = {name: np.concatenate(values) for name, values in batch.items() if values.ndim == 3}
            self.batches.append({name: batch[name] for name in ("raw", *STATISTICS.values())})
            self._draws.append(self.target.draws(flat, self.rng))
            draws -= batch["lp"].shape[1]

    def start_again(self) -> None:
        """Treat the draws so far as more warm-up."""
        self._tune({name: self.kept(name) for name in ("acceptance_rate", "diverging")})
        self._refit({name: self.kept(name) for name in ("raw", "lp")})
        for _ in range(2):
            self._tune(self._run(20))
        self.batches, self._draws, self.restarts = [], [], self.restarts + 1

    def kept(self, name: str) -> Floats:
        return np.concatenate([batch[name] for batch in self.batches], axis=1)

    def draws(self) -> Draws:
        return Draws.in_sequence(self._draws, len(self.position))

    def _run(self, draws: int, depth: int = MAX_TREE_DEPTH) -> dict[str, Floats]:
        seed, metric = int(self.rng.integers(2**31)), self.whitening.axes.T @ self.whitening.axes
        metric = (metric + metric.T) / 2 + 1e-14 * np.diag(metric.diagonal())  # so that Stan can factorise it
        batch = self.engine.sample(Sampling(self.position, metric, self.step_size, draws, seed, self.n_jobs, depth))
        batch["raw"] = np.concatenate([batch[name] for name in self.target.program.shapes if name in batch], axis=-1)
        self.position = batch["raw"][:, -1]
        self.steps_per_draw = float(batch["n_steps"].mean())
        self.seconds += int(batch["n_steps"].sum()) * self.target.cost
        self.progress.update(draws)
        return batch

    def _tune(self, batch: dict[str, Floats]) -> None:
        """For a normal density the acceptance rate is 2 Phi(-c step^2). The worst chain counts extra."""
        by_chain = batch["acceptance_rate"].mean(axis=1)
        rate = np.clip(0.75 * by_chain.mean() + 0.25 * by_chain.min(), 0.01, 0.999)
        if batch["diverging"].mean() > 0.005 and batch["diverging"].sum() > 1 and rate > self.acceptance - 0.1:
            self.acceptance = max(min(self.acceptance + 0.3 * (1 - self.acceptance), 0.97), self.acceptance)
        self.step_size *= float(np.clip(np.sqrt(ndtri(self.acceptance / 2) / ndtri(rate / 2)), 0.3, 1.6))

    def _refit(self, batch: dict[str, Floats]) -> None:
        """Refit the whitening, and revive a chain that is stuck far below the rest."""
        level = np.median(batch["lp"], axis=1)
        is_live = level > level.max() - 10 - 2 * np.sqrt(len(self.whitening))
        raw = batch["raw"][is_live]
        self.position = np.where(
            is_live[:, None], self.position, raw[0, self.rng.integers(raw.shape[1], size=len(level))]
        )
        raw = raw[:, :: max(1, raw[..., 0].size // (200 + 8 * len(self.whitening)))]
        slopes = self.engine.gradients(raw.reshape(-1, raw.shape[-1]))[1].reshape(raw.shape) @ self.whitening.axes.T
        root = _matching_root(_covariance(self.whitening.whitened(raw)), _covariance(slopes))
        self.whitening = replace(self.whitening, axes=root @ self.whitening.axes)

    def _dispersed(self, mode: Mode) -> Floats:
        """A start wider than the normal approximation, drawn in where that would leave a curved ridge."""
        offset = self.rng.standard_normal(len(mode.whitening))
        candidates = mode.whitening.raw(np.outer([1.5, 1.2, 1.0, 0.75, 0.5, 0.25, 0.1, 0.0], offset))
        values, _ = self.engine.gradients(candidates)
        return candidates[np.argmax(values > mode.value - 3 - 1.3 * len(offset))]


def _joined(batches: list[dict[str, Floats]]) -> dict[str, Floats]:
    return {name: np.concatenate([batch[name] for batch in batches], axis=1) for name in batches[0]}


def _covariance(values: Floats) -> Floats:
    """Within chains, and drawn toward the identity, which is what the present whitening expects."""
    centred = (values - values.mean(axis=1, keepdims=True)).reshape(-1, values.shape[-1])
    return (centred.T @ centred + 5 * np.eye(values.shape[-1])) / (len(centred) + 5)


def _matching_root(of_draws: Floats, of_gradients: Floats) -> Floats:
    """The root of a covariance halfway between the draws' and the one under which they vary as their gradients do.

    For a normal posterior the latter is exact from few draws. The former is noisy, but takes longer steps where a
    component turns on and off. With many parameters it is too noisy, and the latter is taken alone.
    """

    def power(matrix: Floats, exponent: float) -> Floats:
        values, vectors = np.linalg.eigh(matrix)
        return (vectors * values.clip(1e-14 * values[-1]) ** exponent) @ vectors.T

    half, weight = power(of_draws, 0.5), 0.5 if len(of_draws) > _MANY else 0.25
    return power(half @ power(half @ of_gradients @ half, -weight) @ half, 0.5)
