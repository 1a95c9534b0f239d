"""The Stan program of a problem: the fragments that go in, and the draws that come out."""

from bayesqq._program.export import whole_program
from bayesqq._program.target import Density, Target

__all__ = ["Density", "Target", "whole_program"]
