"""Stan programs, written from parts. This knows the language, and nothing of the model."""

from bayesqq._stan.part import Part
from bayesqq._stan.program import STAN_FOLDER, Program

__all__ = ["STAN_FOLDER", "Part", "Program"]
