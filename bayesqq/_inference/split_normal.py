"""A normal approximation whose axes have a different scale on each side of the mode (Geweke 1989).

A variance that the runs do not need has a long tail toward zero and a cliff above, which one curvature cannot show.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesqq._inference.climbing import Mode
from bayesqq._inference.whitening import Whitening
from bayesqq._stan.engines import Engine
from bayesqq._types import Floats

_REACH = 2.0  # standard deviations, at which the density is measured: about the end of an interval
_WIDEST = 2.5


@dataclass(frozen=True)
class SplitNormal:
    whitening: Whitening
    above: Floats | float = 1.0
    below: Floats | float = 1.0

    @classmethod
    def about(cls, mode: Mode, engine: Engine) -> "SplitNormal":
        """Each side's scale gives a normal density the same fall as the true one's.

        None shrinks, since a straight line leaves a curved ridge, so that a steep fall proves little.
        """
        whitening = _along_parameters(mode.whitening)
        steps = _REACH * np.eye(len(whitening))
        falls = mode.value - engine.values(whitening.raw(np.vstack([steps, -steps])))
        return cls(whitening, *(_REACH / np.sqrt(2 * falls.clip(1e-6))).clip(1, _WIDEST).reshape(2, -1))

    def raw(self, scores: Floats) -> Floats:
        """From standard normal scores."""
        return self.whitening.raw(scores * np.where(scores > 0, self.above, self.below))


def _along_parameters(whitening: Whitening) -> Whitening:
    """The same normal distribution, with each axis turned as near as it can be to one parameter's."""
    moving = whitening.axes[:, whitening.axes.any(axis=0)]
    left, _, right = np.linalg.svd(moving / np.linalg.norm(moving, axis=0), full_matrices=False)
    return replace(whitening, axes=(left @ right).T @ whitening.axes)
