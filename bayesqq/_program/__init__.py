"""The Stan program's side of a problem: the parts that go in, and the parameters that come out."""

from bayesqq._program.draws import Draws
from bayesqq._program.export import whole_program
from bayesqq._program.fixed import Fixed, resolve_fixed
from bayesqq._program.target import Density, Target

__all__ = ["Density", "Draws", "Fixed", "Target", "resolve_fixed", "whole_program"]
