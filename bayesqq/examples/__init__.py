"""Test problems from the literature, each with its paper's design and test set.

Each function returns an `Example`: `example.model().map().score(example.test)` is one repeat of a study.
"""

from bayesqq.examples._chen import chen_cosines, inventory, simulate_inventory
from bayesqq.examples._deng import deng
from bayesqq.examples._example import Example
from bayesqq.examples._huang import huang
from bayesqq.examples._qian import qian
from bayesqq.examples._zhou import borehole, zhou_cosines, zhou_quadratics

__all__ = [
    "Example",
    "borehole",
    "chen_cosines",
    "deng",
    "huang",
    "inventory",
    "qian",
    "simulate_inventory",
    "zhou_cosines",
    "zhou_quadratics",
]
