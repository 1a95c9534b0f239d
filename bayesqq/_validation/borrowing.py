"""Whether a response gains from another that was run at more settings."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from bayesqq._errors import InputError
from bayesqq._inference.inference import Inference
from bayesqq._model.problem import Problem
from bayesqq._predict import Emulator
from bayesqq._predict.combined import of_part
from bayesqq._table import Points, find_repeats
from bayesqq._validation.checks import FAILURES
from bayesqq._validation.held_out import predicted_when_held_out

_MORE = 0.25  # of a response's own settings: the least that another must add
_BY_CHANCE = 0.1  # that an unrelated response is tried
_MOST_RATIO = 10.0  # of a response's spread to that of its runs


def likeliest_lender(own: Emulator, others: Mapping[str, Emulator]) -> str | None:
    """Of the responses that add enough settings, the one that explains most of this one, if that is beyond chance."""
    chances = {name: _by_chance(own, other) for name, other in others.items() if _adds_settings(own, other)}
    best = min(chances, key=chances.__getitem__, default=None)
    return best if best is not None and chances[best] < _BY_CHANCE / len(chances) else None


def on_common_scale(joint: Problem, lender: Emulator) -> Problem:
    """The joint model gives both responses one variance, so each must be standardised over the same settings.

    The first one's runs miss some of its spread. The lender shows how much.
    """
    scaling, is_own = joint.scaling, joint.schema.response_of(joint.points) == 0
    if scaling.normalized:
        return joint
    transform = joint.transform.at(joint.cell[~is_own][:1], joint.transform.shape)
    there, everywhere = (
        transform.latent(lender.few.moments(of_part(lender, joint.points[rows]))[0]).std(ddof=1)
        for rows in (is_own, ~is_own)
    )
    scale = scaling.scale * [np.clip(everywhere / max(there, 1e-300), 1 / _MOST_RATIO, _MOST_RATIO), 1]
    return Problem.of(
        joint.specification, joint.runs, replace(joint.preprocessing, scaling=replace(scaling, scale=scale))
    )


def predicts_better(joint: tuple[Emulator, Inference], alone: tuple[Emulator, Inference]) -> bool:
    """Over both responses' settings. With too few runs to say, it is taken to."""
    both, own = joint[0].problem.points, alone[0].problem.points
    settings = find_repeats(Points.join(own, of_part(alone[0], both)))
    added = settings.points[~np.isin(np.arange(len(settings.points)), settings.point_of_run[: len(own)])]

    def squared_errors(emulator: Emulator, inference: Inference) -> float:
        """They are measured on the first response's held-out runs, and predicted where it has none."""
        table = predicted_when_held_out(emulator, inference).query("response == 0")
        measured = len(own) * ((table["mean"] - table["observed"]) ** 2).mean()
        return float(measured + (emulator.few.moments(of_part(emulator, added))[1] ** 2).sum())

    try:
        return squared_errors(*joint) < squared_errors(*alone)
    except InputError:
        return True
    except FAILURES:
        return False


def _adds_settings(own: Emulator, other: Emulator) -> bool:
    both = find_repeats(Points.join(own.problem.points, other.problem.points))
    return len(both.points) >= (1 + _MORE) * len(own.problem.points)


def _by_chance(own: Emulator, other: Emulator) -> float:
    """The p-value of the other's predictions, as one more term in the trend of this response's process."""
    process = own.process(0)
    points = own.problem.points[process.rows]
    columns = [process.basis.columns[process.rows], other.few.moments(points)[0], process.y[process.rows]]
    whitened = process.solver.whiten(np.column_stack(columns))
    if (dof := len(whitened) - whitened.shape[1] + 1) < 1:
        return 1.0
    explained, left = np.asarray(np.linalg.qr(whitened, mode="r"))[-2:, -1]
    return float(2 * stdtr(dof, -abs(explained) * np.sqrt(dof) / max(abs(left), 1e-300)))
