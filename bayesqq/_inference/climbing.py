"""From one start to a mode.

Plain L-BFGS stalls on this model's narrow ridges, so a climb repeats "estimate the curvature, whiten, climb".
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from bayesqq._engines import Engine
from bayesqq._errors import EngineError
from bayesqq._inference.frame import Frame, first_frame, refine_frame
from bayesqq._types import Floats

_SETTLED = 0.02  # a polishing round that gains less has converged
_NEAR = 0.5  # log units from the mode, which is nothing beside the spread of a posterior
_LEVEL = 0.1  # the length of a gradient at which a climb may stop
_LEGS = 4
_ROUNDS = 12
_HISTORY = 40  # the steps that L-BFGS remembers
_WALL = 36.0  # on every parameter, to stop a climb from running away along a flat direction


@dataclass(frozen=True)
class Mode:
    frame: Frame  # centred on the mode, and whitened once it is polished
    value: float
    settled: bool = False


def maximize(engine: Engine, frame: Frame, iterations: int, tolerance: float = 1e-9) -> Mode:
    """The best point that L-BFGS reaches from the frame's centre."""
    first: float | None = None
    best = Mode(frame, -np.inf)

    def descend(whitened: Floats) -> tuple[float, Floats]:
        nonlocal first, best
        raw = frame.raw(whitened)
        (value,), (slope,) = engine.gradients(raw[None])
        excess = raw - raw.clip(-_WALL, _WALL)
        value -= excess @ excess
        first = value if first is None else first
        if value > best.value:
            best = Mode(replace(frame, centre=raw), float(value))
        # A finite height lets the line search step back from where the density fails.
        return (first - value if np.isfinite(value) else 1e3), frame.axes @ (2 * excess - slope)

    if len(frame):
        options = {"maxcor": _HISTORY, "maxiter": iterations, "maxls": 12, "ftol": tolerance, "gtol": 1e-5}
        minimize(descend, np.zeros(len(frame)), jac=True, method="L-BFGS-B", options=options)
    else:
        descend(np.zeros(0))
    return best


def climb(engine: Engine, frame: Frame) -> Mode:
    """Short legs, with fresh coordinates for each, until the ground is level."""
    value = -np.inf
    for leg in range(_LEGS):
        whitened = first_frame(engine, frame) if leg else frame
        reached = maximize(engine, whitened, 30 + len(frame))
        frame, gain, value = replace(frame, centre=reached.frame.centre), reached.value - value, reached.value
        if not gain > _SETTLED or np.linalg.norm(whitened.axes @ engine.gradients(frame.centre[None])[1][0]) < _LEVEL:
            break
    return Mode(frame, value)


def approach(engine: Engine, start: Mode, *, is_dear: bool = False) -> Mode:
    """As `polish`, with fewer curvatures. If they are dear, the last is from before the last climb."""
    mode = start
    for _ in range(_ROUNDS):
        reached = maximize(
            engine,
            first_frame(engine, replace(start.frame, centre=mode.frame.centre)),
            40 + is_dear * len(start.frame) // 3,
            1e-3,
        )
        slope = reached.frame.axes @ engine.gradients(reached.frame.centre[None])[1][0]
        if reached.value - mode.value < _NEAR or (is_dear and slope @ slope < len(slope)):
            return replace(reached, settled=True)
        mode = reached
    return mode


def polish(engine: Engine, frame: Frame) -> Mode:
    mode = Mode(first_frame(engine, frame), -np.inf)
    for _ in range(_ROUNDS):
        reached = maximize(engine, mode.frame, 30 + 2 * len(frame))
        if not np.isfinite(reached.value):
            raise EngineError("The density is not finite near its mode. Use a larger jitter, or noise='estimate'.")
        if reached.value - mode.value < _SETTLED:
            return replace(reached, settled=True)
        mode = replace(reached, frame=refine_frame(engine, reached.frame))
    return mode
