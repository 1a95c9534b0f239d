"""Rules among the inputs. Their text is parsed into a tree of arithmetic, and is never run as code."""

import ast
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesqq import _checks as checks
from bayesqq._errors import InputError
from bayesqq._types import Flags, Floats

COMPARISON = re.compile("[<>=≤≥]")
_LONGEST, _DEEPEST = 20_000, 300
_SPELLINGS = {"≤": "<=", "≥": ">=", "−": "-", "×": "*", r"\^": "**", "(?<![<>=!])=(?!=)": "=="}
_OPERATORS: dict[type, Callable[..., Any]] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power},
    **{ast.USub: np.negative, ast.UAdd: np.positive},
}
_FUNCTIONS = {"abs": np.abs, "exp": np.exp, "log": np.log, "log10": np.log10, "sqrt": np.sqrt}
_EXTREMES = {"min": np.minimum, "max": np.maximum}
_RELATIONS = {ast.Eq: "==", ast.LtE: "<=", ast.GtE: "<=", ast.Lt: "<", ast.Gt: "<"}
_FAR = 2.0**100  # a step beside which no constant rounds a coefficient
_PRECISION = 1e-13  # of the terms' size, which is the error of arithmetic


@dataclass(frozen=True)
class Operation:
    """A node of the tree. Its operands are operations, numbers, and the places of inputs."""

    function: Callable[..., Any]
    operands: tuple["Term", ...]


Term = Operation | float | int


@dataclass(frozen=True)
class Rule:
    """`left relation right`, on the inputs' values as (setting, input), with NaN where one does not apply.

    Such an input adds nothing to a sum, and empties any other term. A rule with a side that is empty is waived.
    """

    text: str
    left: Term
    relation: str
    right: Term

    @property
    def is_equality(self) -> bool:
        return self.relation == "=="

    @cached_property
    def inputs(self) -> list[int]:
        return sorted(_inputs(self.left) | _inputs(self.right))

    def gap(self, values: Floats) -> Floats:
        """Left less right. It is infinite where that is undefined, and NaN where the rule is waived."""
        with np.errstate(all="ignore"):
            (left, is_empty), (right, is_also) = _value(self.left, values), _value(self.right, values)
            gap = np.broadcast_to(left - right, len(values))
        return np.where(is_empty | is_also, np.nan, np.where(np.isnan(gap), np.inf, gap))

    def excess(self, values: Floats, size: float, slack: Floats | float = 0.0) -> Floats:
        """By how much each setting breaks it, in units of its terms' `size`. An equality may miss by the `slack`."""
        gap, error = self.gap(values), _PRECISION * size
        beyond = np.abs(gap) - slack - error if self.is_equality else gap + (error if self.relation == "<" else -error)
        return np.nan_to_num(beyond / size, posinf=1e3).clip(0, 1e3)

    def size(self, values: Floats) -> float:
        """The usual size of its terms, among some settings."""
        with np.errstate(all="ignore"):
            sizes = np.hstack([np.abs(_value(side, values)[0]) for side in (self.left, self.right)])
            sizes = np.append(
                sizes, np.abs(values[:, self.inputs] * self.slopes(values[:1])) if self.is_equality else []
            )
        return float(np.quantile(sizes[np.isfinite(sizes)], 0.75) or 1) if np.isfinite(sizes).any() else 1.0

    def slopes(self, setting: Floats) -> Floats:
        """An equality's coefficients of its `inputs`, where those that are NaN in this one row do not apply."""
        probes = np.tile(0 * setting, (len(self.inputs) + 1, 1))
        probes[np.arange(1, len(probes)), self.inputs] += _FAR
        origin, *moved = self.gap(probes)
        return np.nan_to_num((np.array(moved) - origin) / _FAR)


def parse_rules(texts: Sequence[str], inputs: Sequence[str], factors: Sequence[str] = ()) -> list[Rule]:
    """A chain such as "1 <= a + b <= 2" gives several."""
    return [rule for text in texts for rule in _parsed(text, list(inputs), list(factors))]


def _parsed(text: str, inputs: list[str], factors: list[str]) -> list[Rule]:
    refusal = InputError(
        f"The rule {text[:200]!r} cannot be read. A rule compares arithmetic, as in 'a + b == 100' or 'speed * feed <= "
        f"900'. It may hold inputs, numbers, + - * / **, and {', '.join([*_FUNCTIONS, *_EXTREMES])}. The inputs are "
        f"{', '.join(map(repr, inputs)) or 'none'}."
    )
    code, names = _with_stand_ins(text[:_LONGEST], inputs + factors)

    def term(node: ast.expr, depth: int = 0) -> Term:
        def of(function: Callable[..., Any], *operands: ast.expr) -> Operation:
            return Operation(function, tuple(term(each, depth + 1) for each in operands))

        match node:
            case _ if depth > _DEEPEST:
                pass
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool) and abs(value) < 1e300:
                return float(value)
            case ast.Name(id=name) if names.get(name) in factors:
                raise InputError(
                    f"The rule {text!r} names the factor {names[name]!r}, and rules are for inputs. Use `applies` for "
                    "a column that goes with some levels, or give the possible rows as `candidates`."
                )
            case ast.Name(id=name):
                return inputs.index(checks.choice(f"A name in the rule {text!r}", names.get(name, name), inputs))
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return of(_OPERATORS[type(op)], operand)
            case ast.BinOp(op=op, left=left, right=right) if type(op) in _OPERATORS:
                return of(_OPERATORS[type(op)], left, right)
            case ast.Call(func=ast.Name(id=name), args=[operand], keywords=[]) if name in _FUNCTIONS:
                return of(_FUNCTIONS[name], operand)
            case ast.Call(func=ast.Name(id=name), args=[_, _] as operands, keywords=[]) if name in _EXTREMES:
                return of(_EXTREMES[name], *operands)
        raise refusal

    try:
        tree = ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise refusal from None
    if len(text) > _LONGEST or not isinstance(tree, ast.Compare) or not {*map(type, tree.ops)} <= {*_RELATIONS}:
        raise refusal
    sides, rules = [term(side) for side in (tree.left, *tree.comparators)], []
    for op, first, second in zip(tree.ops, sides, sides[1:], strict=False):
        left, right = (second, first) if isinstance(op, ast.Gt | ast.GtE) else (first, second)
        rules.append(rule := Rule(text, left, _RELATIONS[type(op)], right))
        if not rule.inputs:
            raise InputError(f"The rule {text!r} names no input. Put a name that looks like a number in backticks.")
        if rule.is_equality and max(_degree(left), _degree(right)) > 1:
            raise InputError(f"The rule {text!r} is an equality that is not linear. Use <= and >= with a margin.")
    return rules


def _with_stand_ins(text: str, columns: list[str]) -> tuple[str, dict[str, str]]:
    """With a plain name for each that is a column's, or that is in backticks. The longest that fits is taken."""
    known = sorted((name for name in columns if not re.fullmatch(r"[\W\d]*", name)), key=len, reverse=True)
    bare = [rf"(?<![\w.])(?i:{re.escape(name)})(?!\w)" + r"(?!\s*\()" * name.isidentifier() for name in known]
    names: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        name = match[0].strip("`")
        alike = [column for column in columns if column.casefold() == name.casefold()]
        names[key := f"_column_{len(names)}"] = name if name in columns or not alike else alike[0]
        return key

    code = re.sub("|".join(["`[^`]*`", *bare]), stand_in, text)
    for written, meant in _SPELLINGS.items():
        code = re.sub(written, meant, code)
    return re.sub(r"[#\\;\n]", "?", code), names  # a comment would hide the rest of the rule


def _value(term: Term, values: Floats) -> tuple[Any, Flags]:
    """And whether it is empty."""
    if isinstance(term, float):
        return np.float64(term), np.zeros(1, dtype=bool)
    if isinstance(term, int):
        return values[:, term], np.isnan(values[:, term])
    operands, empty = zip(*[_value(each, values) for each in term.operands], strict=True)
    if term.function in (np.add, np.subtract):
        return term.function(*map(np.where, empty, (0, 0), operands)), empty[0] & empty[1]
    return term.function(*operands), empty[0] | empty[-1]


def _inputs(term: Term) -> set[int]:
    if isinstance(term, Operation):
        return set().union(*[_inputs(each) for each in term.operands])
    return {term} if isinstance(term, int) else set()


def _degree(term: Term) -> float:
    """Of a polynomial, as far as it is at most one."""
    if not isinstance(term, Operation):
        return isinstance(term, int)
    degrees = [_degree(each) for each in term.operands]
    if term.function in (np.add, np.subtract, np.negative, np.positive) or not any(degrees):
        return max(degrees)
    is_scaled = term.function is np.multiply or (term.function is np.divide and not degrees[1])
    return sum(degrees) if is_scaled else math.inf
