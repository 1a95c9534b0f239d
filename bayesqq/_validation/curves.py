"""The check of a curve's fit, on whole curves that were held out."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesqq._errors import InputError, listed
from bayesqq._inference.inference import Check, Inference
from bayesqq._model.basis import Basis, Decomposition
from bayesqq._predict import Emulator
from bayesqq._predict.mixed import Places, mixed_blocks
from bayesqq._predict.tables import summaries
from bayesqq._table import Curves, Points, Runs
from bayesqq._types import Floats
from bayesqq._validation.checks import FAILURES
from bayesqq._validation.held_out import LEAST_COVERAGE, LEVEL, POOR, no_check, predicted_when_held_out
from bayesqq._validation.leave_one_out import LeaveOneOut
from bayesqq._validation.outliers import LEAST_RUNS
from bayesqq._validation.scores import is_covered

_POSITIONS = 500  # the most that are checked
_NOISY = 0.01  # of the curves' spread
_SLIGHT = 0.05  # of the greatest spread: a position that varies less is never called the worst


@dataclass(frozen=True)
class HeldOut:
    """The components' predictions of held-out runs, as (run, component), with NaN where there is none."""

    values: Floats
    means: Floats
    sds: Floats
    why_not: str = ""

    @classmethod
    def none(cls, runs: int) -> "HeldOut":
        return cls(*np.zeros((3, runs, 0)))

    def adding(self, emulator: Emulator, inference: Inference) -> "HeldOut":
        y, why_not = emulator.problem.runs.y, self.why_not
        try:
            table = predicted_when_held_out(emulator, inference)
        except InputError as error:
            table, why_not = pd.DataFrame(columns=["mean", "sd"], dtype=float), str(error)
        except FAILURES:  # a refit did, so the parameters stay
            table = LeaveOneOut(emulator, reweights=False).table(LEVEL).reset_index()
        table = table.reindex(range(len(y)))
        pairs = (self.values, y), (self.means, table["mean"]), (self.sds, table["sd"])
        values, means, sds = map(np.column_stack, pairs)
        return HeldOut(values, means, sds, why_not)

    @property
    def known(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.means + self.sds).all(axis=1))

    @property
    def errors(self) -> tuple[Floats, Floats]:
        """With their standard deviations. If there are none, they are taken to be tiny, and independent."""
        if not self.known.any():
            tiny = 1e-9 * self.values.std(axis=0)
            return np.diag(tiny), np.tile(tiny, (len(tiny), 1))
        return (self.means - self.values)[self.known], self.sds[self.known]


def curve_verdict(curves: Curves, basis: Basis, held: HeldOut, remedy: str) -> Check:
    if not held.known.any():
        return no_check(held.why_not)
    runs, positions = np.flatnonzero(held.known), curves.spread_out(_POSITIONS)
    places = Places.crossed(Points(np.zeros((len(runs), 0)), np.zeros((len(runs), 0), dtype=int)), positions)
    shifts, observed = basis.unseen(curves.complete, held.values)[runs], curves.complete[runs][:, positions].T
    blocks = mixed_blocks(basis, held.means[runs], held.sds[runs], places, True, shifts)
    table = summaries(blocks, pd.RangeIndex(len(places)), LEVEL).assign(observed=observed.ravel())
    errors = ((table["mean"].to_numpy().reshape(observed.shape) - observed) ** 2).mean(axis=1)
    spreads, covered = observed.var(axis=1), is_covered(table).mean()
    shares = errors / np.where(spreads > _SLIGHT**2 * spreads.max(), spreads, np.inf)
    explained, worst = 1 - errors.sum() / spreads.sum(), int(shares.argmax())
    text = (
        f"On held-out runs, the whole curve is predicted with an RMSE of {np.sqrt(errors.mean()):.3g} (R-squared "
        f"{explained:.3f}, and {1 - shares[worst]:.3f} at its worst position, {curves.names[positions[worst]]!r}), "
        f"and the {LEVEL:.0%} bands hold {covered:.0%} of its values."
    )
    if covered < LEAST_COVERAGE:
        return Check("note", f"{text} They look too narrow. {remedy}")
    if explained < POOR:
        return Check("note", f"{text} That is poor. {remedy} If a feature moves along the curve, align the curves.")
    return Check("ok", text)


def white_noise_checks(decomposition: Decomposition) -> list[Check]:
    """For curves that were taken to be exact."""
    noise = np.sqrt(np.mean(decomposition.white**2))
    text = (
        f"The curves have white noise, with a standard deviation of about {noise:.2g}, and the bands include it. If "
        "they are measurements, use noise='estimate'."
    )
    return [Check("note", text)] * bool(noise > _NOISY * np.sqrt(np.mean(decomposition.scale**2)))


def contradicted_curves(runs: Runs, suspects: Mapping[str, pd.DataFrame]) -> list[Check]:
    """From each component's doubtful runs."""
    if not (found := {name: table.index.to_numpy(dtype=int) for name, table in suspects.items() if len(table)}):
        return [Check("ok", "No curve is contradicted by the others.")] * (len(runs.y) > LEAST_RUNS)
    text = (
        f"The other runs contradict the curve in {runs.rows_of(np.concatenate(list(found.values())))}, at "
        f"{listed(map(repr, found), 3)}. It may be a gross error, or possibly real: check it, or repeat it. "
        "See outliers()."
    )
    return [Check("note", text)]
