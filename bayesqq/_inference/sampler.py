"""The No-U-Turn sampler, run until its draws can be trusted or its budget ends."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayesqq import _checks as checks
from bayesqq import _limits
from bayesqq._inference.chains import Chains
from bayesqq._inference.inference import Check, Inference
from bayesqq._inference.mixing import LEAST_ESS, MOST_RHAT, Mixing, measure_mixing, slow_bimodal_parameter
from bayesqq._inference.modes import Search
from bayesqq._inference.warm_start import WarmStart
from bayesqq._model.draws import Draws
from bayesqq._model.problem import Problem
from bayesqq._parallel import Progress, core_count
from bayesqq._stan.engines.base import MAX_TREE_DEPTH, STATISTICS
from bayesqq._types import Floats

MOST_DRAWS = 10_000  # of each chain
_FIRST_DRAWS = 1_000  # of all chains together
_TOLERATED_DIVERGENCE = 0.01
_MOST_RESTARTS = 3


@dataclass(frozen=True)
class Plan:
    chains: int
    draws: int | None  # None goes on until the chains have mixed
    warmup: int
    budget: float  # nominal seconds
    acceptance: float
    n_jobs: int

    @classmethod
    def read(
        cls, chains: int, draws: int | None, warmup: int, budget: float, target_accept: float, n_jobs: int | None
    ) -> "Plan":
        cores, chains = core_count(n_jobs), _limits.count("chains", chains, _limits.CHAINS)
        return cls(
            chains=chains,
            draws=None if draws is None else _limits.chain_length("draws", draws, chains),
            warmup=_limits.chain_length("warmup", warmup, chains, least=0),
            budget=checks.number("budget", budget, above=0),
            acceptance=checks.probability("target_accept", target_accept),
            n_jobs=min(cores, chains),
        )


@dataclass(frozen=True)
class Remedies:
    """What a user may try, for each kind of failure."""

    for_modes: str = "a simpler correlation, firmer priors or more runs"
    for_slowness: str = "a larger jitter, noise='estimate' or a correlation with fewer parameters"
    for_divergence: str = "a larger jitter or firmer priors"


def sample(
    problem: Problem, searches: list[Search], plan: Plan, rng: np.random.Generator, progress: Progress
) -> Inference:
    """`searches` has one entry for each subproblem, whose chains advance together."""
    processes = [Chains(found, plan.chains, plan.acceptance, rng, plan.n_jobs, progress) for found in searches]
    inference = run_chains(processes, partial(measure_mixing, problem, chains=plan.chains), plan, Remedies(), progress)
    warm_starts = tuple(
        WarmStart.of(found, np.concatenate(chains.kept("raw")))
        for found, chains in zip(searches, processes, strict=True)
    )
    return replace(inference, warm_starts=warm_starts)


def run_chains(
    processes: list[Chains], measure: Callable[[Draws], Mixing], plan: Plan, remedies: Remedies, progress: Progress
) -> Inference:
    more = first = plan.draws or max(_FIRST_DRAWS // plan.chains, 100)
    progress.total += len(processes) * plan.warmup
    for chains in processes:
        chains.warm_up(plan.warmup)

    kept, may_restart = 0, plan.draws is None
    while more:
        progress.total += len(processes) * more
        for chains in processes:
            chains.extend(more)
        kept += more
        draws = Draws.side_by_side([chains.draws() for chains in processes])
        mixing = measure(draws)
        spent = sum(chains.seconds for chains in processes)
        is_divergent = _statistics(processes)["diverging"].mean() > _TOLERATED_DIVERGENCE
        # Divergences can build up late. Rather than end on them, begin again with shorter steps.
        may_restart |= is_divergent and mixing.is_enough and not plan.draws and processes[0].restarts < _MOST_RESTARTS
        if may_restart and (mixing.shortfall > 6 or is_divergent) and spent < plan.budget / 2:
            for chains in processes:
                chains.start_again()
            kept, more, may_restart = 0, first, is_divergent and processes[0].restarts < _MOST_RESTARTS
        elif plan.draws or mixing.is_enough or (mixing.chains_are_apart and kept * plan.chains > _FIRST_DRAWS):
            more = 0
        else:
            per_draw = sum(chains.steps_per_draw * chains.target.cost for chains in processes) * plan.chains
            wanted = kept * np.clip(1.1 * mixing.shortfall - 1, 0.15, 0.35)
            more = int(max(min(wanted, MOST_DRAWS - kept, (plan.budget - spent) / per_draw), 0))
            more, may_restart = more * (more >= 20), False

    statistics = _statistics(processes)
    found = [_mixing_check(mixing, plan, processes, kept, remedies), *_trajectory_checks(statistics, remedies)]
    modes = max(len(chains.modes) for chains in processes)
    if modes > 1:
        found.append(Check("ok" if mixing.is_enough else "note", f"The chains started from {modes} different modes."))
    return Inference("nuts", processes[0].engine.name, draws, found, plan.chains, statistics)


def _statistics(processes: list[Chains]) -> dict[str, Floats]:
    """Those of independent processes combine as if they had been one run."""
    stacked = {name: np.array([chains.kept(name) for chains in processes]) for name in STATISTICS.values()}
    return {
        "lp": stacked["lp"].sum(axis=0),
        "energy": stacked["energy"].sum(axis=0),
        "acceptance_rate": stacked["acceptance_rate"].mean(axis=0),
        "step_size": stacked["step_size"].min(axis=0),
        "tree_depth": stacked["tree_depth"].max(axis=0).astype(int),
        "n_steps": stacked["n_steps"].sum(axis=0).astype(int),
        "diverging": stacked["diverging"].any(axis=0),
    }


def _mixing_check(mixing: Mixing, plan: Plan, processes: list[Chains], kept: int, remedies: Remedies) -> Check:
    figures = (
        f"{plan.chains} chain{'s' * (plan.chains > 1)} of {kept:,} draws: "
        f"R-hat is at most {mixing.rhat:.3f}, bulk ESS at least "
        f"{mixing.bulk:.0f} and tail ESS at least {mixing.tail:.0f}"
    )
    if mixing.is_enough:
        return Check("ok", f"The sampler converged after {figures}.")
    aim = f"The aim is R-hat {MOST_RHAT} and ESS {LEAST_ESS}, and the worst is {mixing.worst}."
    if mixing.chains_are_apart:
        return Check(
            "failed",
            f"The chains are in separate modes after {figures}. {aim} Predictions mix the modes, but not in their "
            f"true proportions, and more draws will not help. Try {remedies.for_modes}.",
        )
    if plan.draws:
        return Check("failed", f"The sampler has not converged after {figures}. {aim} Leave out `draws` to go on.")
    limit = f"{MOST_DRAWS:,} draws" if kept > MOST_DRAWS - 20 else f"{plan.budget:g} nominal seconds"
    ended = f"The budget of {limit} ended before the sampler converged, after {figures}. {aim}"
    for chains in processes:
        if (place := slow_bimodal_parameter(chains.kept("raw"))) is not None:
            return Check(
                "failed",
                f"{ended} The chains seldom cross between separate modes of {chains.target.labels[place]}. "
                "Predictions mix the modes, but not yet in their true proportions. Raise `budget`, or try "
                f"{remedies.for_modes}.",
            )
    return Check("failed", f"{ended} Raise `budget`, or try {remedies.for_slowness}.")


def _trajectory_checks(statistics: dict[str, Floats], remedies: Remedies) -> list[Check]:
    count, share = statistics["diverging"].sum(), statistics["diverging"].mean()
    text = f"{count:,} of {statistics['diverging'].size:,} transitions diverged"
    if share > _TOLERATED_DIVERGENCE:
        found = [Check("failed", f"{text}, so the draws may be biased. Try {remedies.for_divergence}.")]
    else:
        found = [Check("note", f"{text}, which is under 1%.") if count else Check("ok", "No transition diverged.")]
    saturated = (statistics["tree_depth"] >= MAX_TREE_DEPTH).mean()
    if saturated > 0.05:
        found.append(Check("note", f"{saturated:.0%} of trajectories were cut short. That is slow, but not biased."))
    return found
