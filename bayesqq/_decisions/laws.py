"""How one column varies: the distribution of an input's values, in the user's units, or of a factor's codes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from bayesqq import _checks as checks
from bayesqq._errors import InputError
from bayesqq._model.problem import Problem
from bayesqq._plain import Plain
from bayesqq._table import RESOLUTION, Factor
from bayesqq._types import Flags, Floats

FARTHEST = 6.0  # normal scores, beyond which a distribution has a billionth of its mass
_QUANTILES = 1201
_GRID_REACH = 3.0  # normal scores
_ROUNDING = 0.011  # of chances, such as 0.33 three times


@dataclass(frozen=True)
class Continuous(Plain):
    """Its quantiles at evenly spaced normal scores. They are quick to look up and can be saved, as SciPy's cannot."""

    quantiles: Floats

    @property
    def scores(self) -> Floats:
        return np.linspace(-FARTHEST, FARTHEST, len(self.quantiles))

    def at(self, unit: Any) -> Floats:
        """Its quantiles at these probabilities."""
        return np.asarray(np.interp(ndtri(unit), self.scores, self.quantiles))

    def below(self, value: Any) -> Floats:
        return np.asarray(ndtr(np.interp(value, self.quantiles, self.scores, -np.inf, np.inf)))

    def grid(self, most: int) -> tuple[Floats, Floats]:
        """The probabilities of some values that stand for it, and their weights."""
        scores = np.linspace(-_GRID_REACH, _GRID_REACH, most)
        return ndtr(scores), np.diff(ndtr((scores[1:] + scores[:-1]) / 2), prepend=0, append=1)

    def between(self, lower: float, upper: float) -> "Continuous":
        """Cut off at these values."""
        low, high = self.below([lower, upper])
        return Continuous(self.at(low + (high - low) * ndtr(self.scores)).clip(lower, upper))


@dataclass(frozen=True)
class Discrete(Plain):
    """Some rising values, each with its chance. A fixed value is one."""

    values: Floats
    chances: Floats

    @classmethod
    def of(cls, values: Any, weights: Any) -> "Discrete":
        distinct, place = np.unique(np.asarray(values, dtype=float), return_inverse=True)
        total = np.bincount(place, np.broadcast_to(weights, place.shape))
        return cls(distinct[total > 0], total[total > 0] / total.sum())

    def at(self, unit: Any) -> Floats:
        return np.asarray(self.values[np.searchsorted(np.cumsum(self.chances)[:-1], unit, side="right")])

    def below(self, value: Any) -> Floats:
        return np.asarray(np.append(0, np.cumsum(self.chances))[np.searchsorted(self.values, value, side="right")])

    def grid(self, most: int) -> tuple[Floats, Floats]:
        """Every value, unless they are many more than `most`."""
        some = self
        if len(self.values) > 2 * most:
            nodes, weights = Continuous(self.values).grid(most)
            some = Discrete.of(self.at(nodes), weights)
        return self.below(some.values) - self.chances[np.searchsorted(self.values, some.values)] / 2, some.chances

    def among(self, is_kept: Flags) -> "Discrete":
        return Discrete.of(self.values, self.chances * is_kept)


Law = Continuous | Discrete


def read_law(option: str, problem: Problem, axis: int, given: Any) -> Law:
    """Of the column at this place among the schema's names."""
    schema = problem.schema
    if axis >= len(schema.inputs):
        return _of_factor(option, schema.factors[axis - len(schema.inputs)], given)
    column = schema.inputs[axis]
    if _is_distribution(given):
        law = _of_distribution(option, given)
    elif hasattr(given, "items"):
        law = _with_chances(option, [checks.number(f"A value in {option}", x) for x, _ in given.items()], given)
    elif np.iterable(given) and not isinstance(given, str):
        law = _of_values_run(option, list(given), column.from_unit(np.unique(problem.points.x[:, axis])))
    elif hasattr(given, "rvs"):
        raise InputError(f"{option} is a distribution of several values. Give a DataFrame of its samples as `inputs`.")
    else:
        law = Discrete.of([checks.number(option, given)], 1)
    if column.log and not column.floor and (share := float(law.below(0))) > 1e-3:
        raise InputError(
            f"{option} is zero or less {share:.1%} of the time, and {column.name!r} is seen through its logarithm. "
            "Give a positive distribution, such as scipy.stats.lognorm, or fit with that input left out of `log`."
        )
    return law


def _is_distribution(given: Any) -> bool:
    return hasattr(type(given), "ppf") or hasattr(type(given), "icdf")


def _of_distribution(option: str, given: Any) -> Law:
    inverse = getattr(given, "ppf", None) or given.icdf
    try:
        with np.errstate(all="ignore"):
            quantiles = np.asarray(inverse(ndtr(np.linspace(-FARTHEST, FARTHEST, _QUANTILES))), dtype=float)
    except (TypeError, ValueError):
        quantiles = np.array(np.nan)
    if quantiles.shape != (_QUANTILES,) or not np.isfinite(quantiles).all():
        raise InputError(
            f"{option} is a distribution whose parameters are missing or not valid. Give it one number for each, as in "
            "scipy.stats.norm(100, 10)."
        )
    values = np.unique(quantiles)
    if len(np.unique(quantiles[_QUANTILES // 2 - 1 : _QUANTILES // 2 + 2])) < 3:  # it has steps
        return Discrete.of(values, np.diff(given.cdf(values), prepend=0))
    return Continuous(np.maximum.accumulate(quantiles))


def _of_values_run(option: str, given: list[Any], run: Floats) -> Discrete:
    """Any other list might be meant as a range, or as samples that go with another column's."""
    values = np.sort([checks.number(f"A value in {option}", x) for x in given[: len(run) + 1]])
    if len(values) != len(run) or not np.allclose(values, run, rtol=0, atol=RESOLUTION * np.ptp(run)):
        raise InputError(
            f"{option} is a list, and that column is a number. Give a range as scipy.stats.uniform(lower, width), "
            "some values with their chances as {1: 0.5, 2: 0.5}, or samples as a DataFrame of all the columns."
        )
    return Discrete.of(values, 1)


def _of_factor(option: str, factor: Factor, given: Any) -> Discrete:
    if _is_distribution(given):
        raise InputError(
            f"{option} is a distribution, and {factor.name!r} is a factor. Give its levels with their chances, such as "
            f"{{{factor.levels[0]!r}: 0.7, ...}}, or fit with it in `quantitative`."
        )
    if hasattr(given, "items"):
        return _with_chances(option, [factor.code(level, f" in {option}") for level, _ in given.items()], given)
    if not (codes := [factor.code(level, f" in {option}") for level in checks.names(given)]):
        raise InputError(f"{option} has no levels. Give at least one.")
    return Discrete.of(codes, 1)


def _with_chances(option: str, values: list[Any], given: Any) -> Discrete:
    chances = np.array([checks.number(f"The chance of {key!r} in {option}", each) for key, each in given.items()])
    if (chances < 0).any() or abs(chances.sum() - 1) > _ROUNDING:
        fault = "include a negative one" if (chances < 0).any() else f"sum to {chances.sum():g}"
        raise InputError(f"The chances in {option} {fault}. Make them zero or more, with a sum of 1.")
    return Discrete.of(values, chances)
