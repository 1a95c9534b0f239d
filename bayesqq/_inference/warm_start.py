"""Where a fit ended, from which a fit to most of its runs is a short climb."""

from dataclasses import dataclass

import numpy as np

from bayesqq._inference.climbing import maximize
from bayesqq._inference.modes import Search
from bayesqq._inference.whitening import Whitening
from bayesqq._model.draws import Draws
from bayesqq._program import Density, Target
from bayesqq._stan.engines import Engine
from bayesqq._types import Floats, Ints

_DRAWS = 12
_ITERATIONS, _AFRESH = 15, 100
_NEUTRAL = 3.0, 0.5  # a roughness and a correlation


@dataclass(frozen=True)
class WarmStart:
    target: Target
    kind: type[Engine]
    whitening: Whitening  # at the mode
    raw: Floats  # a few of the fit's draws, or the mode alone

    @classmethod
    def of(cls, found: Search, raw: Floats) -> "WarmStart":
        some = raw[np.unique(np.arange(_DRAWS) * len(raw) // _DRAWS)]
        return cls(found.target, type(found.engine), found.modes[0].whitening, some)

    def at_mode(self) -> Draws:
        return self.target.draws(self.kind(self.target.program).variables(self.whitening.centre[None]))

    def refit(self, points: Ints, rng: np.random.Generator | None) -> Draws | None:
        """The draws, moved as the mode moves when it is fitted to these points alone, if they are enough for that.

        A likelihood's maximum can fit every run so closely that no climb leaves it, so that climb starts afresh.
        """
        target = self.target.on(points)
        if target is None:
            return None
        engine = self.kind(target.program)
        if target.density == Density.LIKELIHOOD:
            start = Whitening.at(target.start(*_NEUTRAL), target.free)
            mode = maximize(engine, start, _AFRESH + len(start), tolerance=1e-6)
        else:
            mode = maximize(engine, self.whitening, _ITERATIONS, tolerance=1e-3)
        return target.draws(engine.variables(self.raw + mode.raw - self.whitening.centre), rng)
