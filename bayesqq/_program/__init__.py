"""The Stan program's side of a design: the data that go in, and the parameters that come out."""

from bayesqq._program.draws import Draws
from bayesqq._program.fixed import Fixed, resolve_fixed
from bayesqq._program.target import Density, Target

__all__ = ["Density", "Draws", "Fixed", "Target", "resolve_fixed"]
