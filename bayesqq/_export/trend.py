"""The trend's regression functions, inside a graph. Its formula is read as a tree, and no text of it is run."""

import ast
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS
from numpy.polynomial import polynomial, polyutils

from bayesqq._errors import InputError
from bayesqq._export.rows import Rows
from bayesqq._model.formula import ELEMENTWISE, expression_tree
from bayesqq._model.problem import Problem

Table = Mapping[str, Any]  # by name, an input as (row, 1), or a factor's indicators as (row, level)
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def regressors(problem: Problem, rows: Rows) -> Any:
    """As `Trend.matrix`. A trend of no terms has one column of zeros."""
    trend, points, columns = problem.trend, problem.points, rows.ones
    if not trend.terms:
        return 0 * columns
    if trend.specification is not None:
        runs = {x.name: x.from_unit(points.x[:, [k]]) for k, x in enumerate(problem.schema.inputs)}
        runs |= {cells.name: np.eye(len(cells))[cells.find(points)] for cells in trend.factors}
        table = rows.values | {cells.name: rows.among(cells) for cells in trend.factors}
        columns = _Formula(problem, runs).columns(table, rows.ones)
    return _crossed((columns, len(trend.terms)), (rows.among(trend.cells), len(trend.cells)))[0]


class _Formula:
    """Everything is also computed at the `runs`, which give the number of columns and a polynomial's coefficients."""

    def __init__(self, problem: Problem, runs: Table) -> None:
        self.trend, self.runs = problem.trend, runs

    def columns(self, table: Table, ones: Any) -> Any:
        parts = []
        for term in (term for row in self.trend.specification.structure for term in row.scoped_terms):
            factors = [self._factor(each.factor.factor, each.reduced, table) for each in term.factors]
            parts.append(reduce(_crossed, factors, (term.scale * ones, 1))[0])
        return np.concatenate(parts, axis=1)

    def _factor(self, factor: Any, is_reduced: bool, table: Table) -> tuple[Any, int]:
        """Its columns, and their number. A reduced one has none for its first level."""
        is_name = factor.eval_method.value == "lookup"
        tree = ast.Name(factor.expr) if is_name else expression_tree(factor.expr)
        values, width = self._value(tree, table), np.shape(self._value(tree, self.runs))[1]
        return np.take(values, np.arange(is_reduced, width), axis=1), width - is_reduced

    def _value(self, node: ast.expr, table: Table) -> Any:
        match node:
            case ast.Name(id=name):
                return table[name]
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Attribute(attr="pi"):
                return np.pi
            case ast.UnaryOp(op=op, operand=operand):
                return _ARITHMETIC[type(op)](self._value(operand, table))
            case ast.BinOp(op=op, left=left, right=right):
                return _ARITHMETIC[type(op)](self._value(left, table), self._value(right, table))
            case ast.Call(func=function, args=[argument, *_]):
                name, factors = ast.unparse(function).removeprefix("np."), [each.name for each in self.trend.factors]
                if name == "I" or (name == "C" and getattr(argument, "id", None) in factors):
                    return self._value(argument, table)
                if name in ELEMENTWISE:
                    return getattr(np, name)(self._value(argument, table))
                if name in ("center", "scale", "poly"):
                    return self._polynomial(name, node, table)
        raise InputError(
            f"mean={self.trend.formula!r} has {ast.unparse(node)!r}, which cannot be exported. Fit with a polynomial "
            "in its place, or make its values columns of the table."
        )

    def _polynomial(self, name: str, call: ast.Call, table: Table) -> Any:
        """Each column is a polynomial in the argument, and is found again from its values at the runs."""
        argument, *settings = call.args
        named = {str(each.arg): ast.literal_eval(each.value) for each in call.keywords}
        seen = self._value(argument, self.runs)[:, 0]
        known = np.reshape(TRANSFORMS[name](seen, *map(ast.literal_eval, settings), **named), (len(seen), -1))
        shift, scale = polyutils.mapparms([seen.min(), seen.max()], [-1, 1])
        coefficients = polynomial.polyfit(shift + scale * seen, known, known.shape[1])
        at = shift + scale * self._value(argument, table)
        return reduce(lambda total, row: total * at + row, coefficients[::-1])


def _crossed(first: tuple[Any, int], second: tuple[Any, int]) -> tuple[Any, int]:
    """The product of each column of one with each of the other, and their number. The first's vary fastest."""
    slow, fast = np.divmod(np.arange(first[1] * second[1]), first[1])
    return np.take(first[0], fast, axis=1) * np.take(second[0], slow, axis=1), len(fast)
