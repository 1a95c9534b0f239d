"""Formulas are data: they may use columns, numbers, arithmetic and a known set of functions, and nothing else."""

import ast
import re
from typing import Any

from bayesqq import _checks as checks
from bayesqq._errors import InputError

_ELEMENTWISE = ["abs", "cos", "exp", "log", "log10", "log1p", "log2", "sin", "sqrt", "tan", "tanh"]
_TRANSFORMS = ["C", "I", "bs", "center", "cr", "poly", "scale"]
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
    from formulaic.transforms import basis_spline, stateful_transform

    @stateful_transform
    def spline(*arguments: Any, _state: Any = None, **settings: Any) -> Any:
        """It goes on past the runs' range, as every other term does."""
        return basis_spline(*arguments, extrapolation="extend", _state=_state, **settings)

    return {name: getattr(np, name) for name in _ELEMENTWISE} | {"bs": spline}


def _column(name: str, columns: list[str]) -> str:
    if name not in columns:
        spelled = checks.choice("A column in mean", name, columns)
        raise InputError(f"In mean, write the column {name!r} as `{spelled}`.")
    return name


def _check_expression(expression: str, columns: list[str]) -> set[str]:
    quoted = {f"_quoted_{k}": name for k, name in enumerate(re.findall(r"`([^`]*)`", expression))}
    stand_ins = iter(quoted)
    refusal = InputError(
        f"mean cannot use {expression!r}. A formula may hold columns, numbers, + - * / **, and the functions "
        f"{', '.join(_ELEMENTWISE + _TRANSFORMS)}. Put anything else in a column of its own."
    )

    def is_setting(node: ast.expr) -> bool:
        node = node.operand if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub) else node
        return isinstance(node, ast.Constant) and isinstance(node.value, int | float) and node.value <= _LARGEST_SETTING

    def visit(node: ast.expr) -> set[str]:
        match node:
            case ast.Name(id=name):
                return {_column(quoted.get(name, name), columns)}
            case ast.Constant(value=int() | float()):
                return set()
            case ast.Attribute(value=ast.Name(id="np"), attr="pi") if "np" not in columns:
                return set()
            case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
                return visit(operand)
            case ast.BinOp(op=ast.Pow(), left=base, right=exponent):
                if is_setting(exponent) and (used := visit(base)):
                    return used
            case ast.BinOp(op=op, left=left, right=right) if isinstance(op, _ARITHMETIC):
                return visit(left) | visit(right)
            case ast.Call(func=function, args=[argument, *settings], keywords=keywords):
                name = ast.unparse(function)
                if name.removeprefix("np.") in _ELEMENTWISE and not settings and not keywords:
                    return visit(argument)
                if name in _TRANSFORMS and all(map(is_setting, settings + [k.value for k in keywords])):
                    return visit(argument)
        raise refusal

    # Quotes and comments could make this reading of the backticks differ from the formula library's.
    plain = re.sub(r"`[^`]*`", lambda _: next(stand_ins), expression)
    if re.search(r"""['"#\\`]|_quoted_""", re.sub(r"`[^`]*`", "", expression)):
        raise refusal
    try:
        return visit(ast.parse(plain.strip(), mode="eval").body)
    except (SyntaxError, ValueError, RecursionError) as error:
        raise (error if isinstance(error, InputError) else refusal) from None
