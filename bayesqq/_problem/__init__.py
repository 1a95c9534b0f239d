"""The problem to fit: a table's runs, collapsed to distinct points, with every option resolved against them."""

from bayesqq._problem.cells import Cells
from bayesqq._problem.problem import Problem, build_problem
from bayesqq._problem.structure import Component, Term

__all__ = ["Cells", "Component", "Problem", "Term", "build_problem"]
