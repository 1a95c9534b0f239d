"""The checks that every fit makes of itself, in the order in which they are shown."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesqq._inference.inference import Check, Inference
from bayesqq._parallel import one_thread
from bayesqq._predict import Emulator
from bayesqq._validation.design import design_checks
from bayesqq._validation.held_out import LEAST_SITES, accuracy_checks, held_out_runs, is_cheap, no_check
from bayesqq._validation.noisiness import noise_checks, uneven_noise_checks
from bayesqq._validation.outliers import doubtful_runs, outlier_checks
from bayesqq._validation.robust import CERTAIN, Pursuit

FAILURES = ArithmeticError, RuntimeError, ValueError  # with too little jitter, say; the fit is still worth having
_IN_UNEVEN_NOISE = 3.0  # times the usual margin, since the noisiest runs' errors look gross beside the others
_SURPRISING = 4.0  # standard deviations of a held-out error, which is then worth a search


def with_checks(emulator: Emulator, inference: Inference, fixed: Mapping[str, Any] | None) -> Inference:
    problem, rng, kind = emulator.problem, np.random.default_rng(0), inference.warm_starts[0].kind
    held_out, suspects, checks, noise, uneven = None, None, list[Check](), list[Check](), list[Check]()
    with one_thread(), kind.session():
        with suppress(*FAILURES):
            noise = noise_checks(problem, inference, rng) if len(problem.y) >= LEAST_SITES else []
        try:
            held_out = held_out_runs(emulator, inference, rng)
            uneven = uneven_noise_checks(problem, held_out)
        except FAILURES as error:
            checks.append(no_check(str(error)))
        try:
            suspects = contradicted_runs(emulator, _IN_UNEVEN_NOISE if uneven else 1)
            if is_cheap(problem, inference) and not (problem.noise.discounts or uneven):
                with suppress(*FAILURES):
                    suspects = _pursued(Pursuit(problem, fixed, kind), suspects, held_out)
            checks += uneven + outlier_checks(problem, suspects)
        except FAILURES as error:
            checks += [*uneven, Check("note", f"The search for gross errors failed. {error}")]
    if held_out is not None:
        checks[:0] = accuracy_checks(
            problem, inference, held_out, np.array([] if suspects is None else suspects["cell"])
        )
    failed = [check for check in inference.checks if check.verdict == "failed"]
    checks = (
        failed + checks + design_checks(problem) + noise + [each for each in inference.checks if each not in failed]
    )
    return replace(inference, checks=checks, warm_starts=(), suspects=suspects)


def contradicted_runs(emulator: Emulator, margin: float = 1) -> pd.DataFrame:
    """At the fit's own parameters, and with those that it discounts."""
    table = doubtful_runs(emulator)
    return table[(table["margin"] > margin) | table["cell"].isin(emulator.problem.runs.discounted)]


def _pursued(pursuit: Pursuit, suspects: pd.DataFrame, held_out: pd.DataFrame | None) -> pd.DataFrame:
    """A fit without them says better which they are. A fit can also bend to a gross error, so that only the folds'
    refits are surprised by it. But they are by a few true runs too, so the search must then be certain.
    """
    if suspects.empty and (held_out is None or not _is_surprised(held_out)):
        return suspects
    found = pursuit.contradicted()
    return found if len(suspects) or (found["margin"] > CERTAIN).any() else suspects


def _is_surprised(held_out: pd.DataFrame) -> bool:
    """A fit does not bend to an error that is small beside the response's spread, so that counts for less."""
    error = (held_out["observed"] - held_out["mean"]).abs()
    share = (error / held_out.groupby("response")["observed"].transform("std")).clip(upper=1)
    return bool((error * share > _SURPRISING * held_out["sd"]).any())
