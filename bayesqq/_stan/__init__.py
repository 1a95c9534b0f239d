"""Stan programs, assembled from fragments, and the engines that run them. This knows nothing of the model."""

from bayesqq._stan.fragment import Fragment
from bayesqq._stan.program import STAN_FOLDER, Program

__all__ = ["STAN_FOLDER", "Fragment", "Program"]
