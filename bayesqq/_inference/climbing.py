"""From one start to a mode.

Plain L-BFGS stalls on this model's narrow ridges, so a climb repeats "estimate the curvature, whiten, climb".
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from bayesqq._errors import EngineError
from bayesqq._inference.whitening import Whitening, first_whitening, refine_whitening
from bayesqq._stan.engines import Engine
from bayesqq._types import Floats

_SETTLED = 0.02  # a polishing round that gains less has converged
NEAR = 0.5  # log units from the mode, which is nothing beside the spread of a posterior
_LEVEL = 0.1  # the length of a gradient at which a climb may stop
_LEGS = 4
_ROUNDS = 12
_HISTORY = 40  # the steps that L-BFGS remembers
_WALL = 36.0  # on every parameter, to stop a climb from running away along a flat direction


@dataclass(frozen=True)
class Mode:
    whitening: Whitening  # centred on the mode, and whitened once it is polished
    value: float
    settled: bool = False

    @property
    def raw(self) -> Floats:
        return self.whitening.centre


def maximize(engine: Engine, whitening: Whitening, iterations: int, tolerance: float = 1e-9) -> Mode:
    """The best point that L-BFGS reaches from the whitening's centre."""
    first: float | None = None
    best = Mode(whitening, -np.inf)

    def descend(whitened: Floats) -> tuple[float, Floats]:
        nonlocal first, best
        raw = whitening.raw(whitened)
        (value,), (slope,) = engine.gradients(raw[None])
        excess = raw - raw.clip(-_WALL, _WALL)
        value -= excess @ excess
        first = value if first is None else first
        if value > best.value:
            best = Mode(replace(whitening, centre=raw), float(value))
        # A finite height lets the line search step back from where the density fails.
        return (first - value if np.isfinite(value) else 1e3), whitening.axes @ (2 * excess - slope)

    if len(whitening):
        options = {"maxcor": _HISTORY, "maxiter": iterations, "maxls": 12, "ftol": tolerance, "gtol": 1e-5}
        minimize(descend, np.zeros(len(whitening)), jac=True, method="L-BFGS-B", options=options)
    else:
        descend(np.zeros(0))
    return best


def climb(engine: Engine, whitening: Whitening) -> Mode:
    """Short legs, with fresh coordinates for each, until the ground is level."""
    value = -np.inf
    for leg in range(_LEGS):
        whitened = first_whitening(engine, whitening) if leg else whitening
        reached = maximize(engine, whitened, 30 + len(whitening))
        whitening, gain, value = replace(whitening, centre=reached.raw), reached.value - value, reached.value
        if not gain > _SETTLED or np.linalg.norm(whitened.axes @ engine.gradients(reached.raw[None])[1][0]) < _LEVEL:
            break
    return Mode(whitening, value)


def approach(engine: Engine, start: Mode, *, is_dear: bool = False, near: float = NEAR) -> Mode:
    """As `polish`, with fewer curvatures. A climb that gains less than `near` is the last.

    If curvatures are dear, so is one that ends on level ground.
    """
    mode = start
    for _ in range(_ROUNDS):
        reached = maximize(
            engine,
            first_whitening(engine, replace(start.whitening, centre=mode.raw)),
            40 + is_dear * len(start.whitening) // 3,
            1e-3,
        )
        slope = reached.whitening.axes @ engine.gradients(reached.raw[None])[1][0]
        if reached.value - mode.value < near or (is_dear and slope @ slope < len(slope)):
            return replace(reached, settled=True)
        mode = reached
    return mode


def polish(engine: Engine, whitening: Whitening) -> Mode:
    mode = Mode(first_whitening(engine, whitening), -np.inf)
    for _ in range(_ROUNDS):
        reached = maximize(engine, mode.whitening, 30 + 2 * len(whitening))
        if not np.isfinite(reached.value):
            raise EngineError("The density is not finite near its mode. Use a larger jitter, or noise='estimate'.")
        if reached.value - mode.value < _SETTLED:
            return replace(reached, settled=True)
        mode = replace(reached, whitening=refine_whitening(engine, reached.whitening))
    return mode
