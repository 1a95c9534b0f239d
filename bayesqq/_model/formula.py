"""Formulas are data: they may use columns, numbers, arithmetic and a known set of functions, and nothing else."""

import ast
import math
import re
from collections.abc import Mapping
from typing import Any

from bayesqq import _checks as checks
from bayesqq._errors import InputError

ELEMENTWISE = ["abs", "cos", "exp", "log", "log10", "log1p", "log2", "sin", "sqrt", "tan", "tanh"]
_SPLINES = ["bs", "cc", "cr", "cs"]
_TRANSFORMS = ["C", "I", "center", "poly", "scale", *_SPLINES]
_WORD_SETTING = re.compile(r"""\b(constraints|extrapolation) ?= ?('[a-z]+'|"[a-z]+")""")
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow)
_LARGEST_SETTING = 100  # of an exponent, a degree or a number of knots


def parse_formula(text: str, columns: list[str]) -> tuple[Any, set[str]]:
    """The parsed formula and the columns that it uses. Nothing in it has been run."""
    import formulaic

    if not isinstance(text, str):
        raise InputError(f"mean must be a formula such as '1 + x', not {text!r}.")
    try:
        formula = formulaic.Formula(text)
    except Exception as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"mean={text!r} is not a formula: {reason} Write it like '1 + x + `long name`'.") from None
    if not isinstance(formula, formulaic.SimpleFormula):
        raise InputError(f"mean={text!r} must be the right-hand side alone, with no '~' or '|'.")
    used: set[str] = set()
    for factor in (factor for term in formula for factor in term.factors):
        if factor.eval_method.value == "lookup":
            used.add(_column(factor.expr, columns))
        elif factor.eval_method.value == "python":
            used |= _check_expression(factor.expr, columns)
    return formula, used


def formula_context() -> dict[str, Any]:
    import numpy as np
    from formulaic.materializers.types import FactorValues
    from formulaic.transforms import TRANSFORMS, stateful_transform

    def spline(name: str) -> Any:
        @stateful_transform
        def basis(x: Any, *arguments: Any, _state: Any = None, **settings: Any) -> Any:
            """It goes on past the runs' range, as every other term does."""
            columns = TRANSFORMS[name](x, *arguments, _state=_state, **({"extrapolation": "extend"} | settings))
            if name == "bs" or "constraints" in settings:
                return columns
            # A cubic spline's columns add up to one, so the first gives way to an intercept.
            return FactorValues(columns, spans_intercept=True, drop_field=1)

        return basis

    return {name: getattr(np, name) for name in ELEMENTWISE} | {name: spline(name) for name in _SPLINES}


def least_columns(formula: Any, levels: Mapping[str, int]) -> int:
    """How many columns the widest term has at least, known before any is computed. `levels` are by factor."""

    def width(expression: str) -> int:
        name = re.sub(r"^C\((.*)\)$", r"\1", expression).strip("`")
        setting = re.search(r"(?:df=|degree=|^\w+\([^,]*, )(\d+)", expression)
        return max(levels.get(name, int(setting[1]) if setting else 1) - 1, 1)

    return max((math.prod(width(factor.expr) for factor in term.factors) for term in formula), default=0)


def expression_tree(expression: str) -> ast.expr:
    """One factor of a formula, parsed, with the names that were in backticks as they were written."""
    quoted = {f"_quoted_{k}": name for k, name in enumerate(re.findall(r"`([^`]*)`", expression))}
    stand_ins = iter(quoted)
    tree = ast.parse(re.sub(r"`[^`]*`", lambda _: next(stand_ins), expression).strip(), mode="eval").body
    functions = [inner for node in ast.walk(tree) if isinstance(node, ast.Call) for inner in ast.walk(node.func)]
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node not in functions:
            node.id = quoted.get(node.id, node.id)
    return tree


def _column(name: str, columns: list[str]) -> str:
    if name not in columns:
        spelled = checks.choice("A column in mean", name, columns)
        raise InputError(f"In mean, write the column {name!r} as `{spelled}`.")
    return name


def _is_number(node: ast.expr, largest: float = _LARGEST_SETTING) -> bool:
    node = node.operand if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub) else node
    return isinstance(node, ast.Constant) and isinstance(node.value, int | float) and node.value <= largest


def _is_setting(keyword: ast.keyword) -> bool:
    """A spline's knots and bounds are values of its input, so they may be of any size."""
    match keyword.arg, keyword.value:
        case "knots", ast.List(elts=knots) | ast.Tuple(elts=knots):
            return len(knots) <= _LARGEST_SETTING and all(_is_number(knot, math.inf) for knot in knots)
        case "lower_bound" | "upper_bound", bound:
            return _is_number(bound, math.inf)
        case "constraints" | "extrapolation", ast.Constant(value=str()):
            return True
    return _is_number(keyword.value)


def _check_expression(expression: str, columns: list[str]) -> set[str]:
    refusal = InputError(
        f"mean cannot use {expression!r}. A formula may hold columns, numbers, + - * / **, and the functions "
        f"{', '.join(ELEMENTWISE + _TRANSFORMS)}. Put anything else in a column of its own."
    )

    def visit(node: ast.expr) -> set[str]:
        match node:
            case ast.Name(id=name):
                return {_column(name, columns)}
            case ast.Constant(value=int() | float()):
                return set()
            case ast.Attribute(value=ast.Name(id="np"), attr="pi") if "np" not in columns:
                return set()
            case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
                return visit(operand)
            case ast.BinOp(op=ast.Pow(), left=base, right=exponent):
                if _is_number(exponent) and (used := visit(base)):
                    return used
            case ast.BinOp(op=op, left=left, right=right) if isinstance(op, _ARITHMETIC):
                return visit(left) | visit(right)
            case ast.Call(func=function, args=[argument, *settings], keywords=keywords):
                name = ast.unparse(function)
                if name.removeprefix("np.") in ELEMENTWISE and not settings and not keywords:
                    return visit(argument)
                if name in _TRANSFORMS and all(map(_is_number, settings)) and all(map(_is_setting, keywords)):
                    return visit(argument)
        raise refusal

    # Quotes and comments could make this reading of the backticks differ from the formula library's.
    if re.search(r"""['"#\\`]|_quoted_""", _WORD_SETTING.sub("", re.sub(r"`[^`]*`", " ", expression))):
        raise refusal
    try:
        return visit(expression_tree(expression))
    except (SyntaxError, ValueError, RecursionError) as error:
        raise (error if isinstance(error, InputError) else refusal) from None
