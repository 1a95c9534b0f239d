"""The encoded design: a table's runs, collapsed to distinct points, with every option resolved against them."""

from bayesqq._design.cells import Cells
from bayesqq._design.design import Design, build_design
from bayesqq._design.structure import Component, Term

__all__ = ["Cells", "Component", "Design", "Term", "build_design"]
