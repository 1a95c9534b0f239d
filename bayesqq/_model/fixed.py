"""Parameters that the user holds at given values."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._errors import InputError
from bayesqq._model import units
from bayesqq._model.components.product import Product
from bayesqq._model.levels import Term
from bayesqq._model.problem import Problem
from bayesqq._types import Floats

_HOLDABLE = ("roughness", "correlation", "variance", "noise_variance")


@dataclass(frozen=True)
class Fixed:
    """On the standard scale."""

    roughness: dict[tuple[str, int], float] = field(default_factory=dict)  # by component and input
    correlation: dict[int, Floats] = field(default_factory=dict)  # by term
    variance: dict[str, float] = field(default_factory=dict)  # of every component, or of none
    noise_variance: float | None = None


def resolve_fixed(problem: Problem, fixed: Mapping[str, Any] | None) -> Fixed:
    given = checks.mapping("fixed", {} if fixed is None else fixed, list(_HOLDABLE))
    names = [term.name for term in problem.terms]
    matrices = checks.mapping("fixed['correlation']", given.get("correlation", {}), names)
    noise = given.get("noise_variance")
    if ("variance" in given and not problem.structure.can_hold_variances) or (
        problem.specification.learns_transform and noise is not None
    ):
        raise InputError(
            "`fixed` cannot hold the variances of the adaptive structure, or the noise under a transform that is "
            "learned. Use another structure, or transform='none'."
        )
    if noise is not None:
        if not problem.noise.is_estimated:
            raise InputError("fixed['noise_variance'] needs a model with noise='estimate'.")
        noise = _variance(problem, "fixed['noise_variance']", noise)
    return Fixed(
        roughness=_roughness(problem, given.get("roughness", {})),
        correlation={k: _matrix(problem.terms[k], matrices[name]) for k, name in enumerate(names) if name in matrices},
        variance=_variances(problem, given["variance"]) if "variance" in given else {},
        noise_variance=noise,
    )


def _roughness(problem: Problem, given: Any) -> dict[tuple[str, int], float]:
    """A mapping by input holds every component's. A mapping by component of such mappings holds some."""
    option = "fixed['roughness']"
    inputs = [column.name for column in problem.schema.inputs]
    components = [component.name for component in problem.components if isinstance(component, Product)]
    is_nested = isinstance(given, Mapping) and any(isinstance(value, Mapping) for value in given.values())
    by_component = checks.mapping(option, given, components) if is_nested else dict.fromkeys(components, given)
    held = {}
    for component, values in by_component.items():
        for name, value in checks.mapping(option, values, inputs).items():
            if problem.specification.kernel.power is None:
                raise InputError("The units of a roughness depend on the power. Give PowerExponential one.")
            if (k := inputs.index(name)) in problem.domain.length_scale_priors():
                raise InputError(f"{option} holds {name!r}, which has a prior in `length_scale`. Keep one of the two.")
            value = checks.number(f"{option}[{name!r}]", value, above=0)
            held[component, k] = value * units.input_ranges(problem)[k] ** problem.specification.kernel.power
    return held


def _variances(problem: Problem, given: Any) -> dict[str, float]:
    option = "fixed['variance']"
    names = [component.name for component in problem.components]
    is_single = len(names) == 1 and not isinstance(given, Mapping)
    values = {names[0]: given} if is_single else checks.mapping(option, given, names)
    if len(values) < len(names):
        raise InputError(f"{option} must hold the variance of each of {names}, or be left out.")
    return {name: _variance(problem, option, values[name]) for name in names}


def _variance(problem: Problem, option: str, value: Any) -> float:
    return checks.number(option, value, above=0) / units.common_scale(problem, option) ** 2


def _matrix(term: Term, given: Any) -> Floats:
    labels = term.cells.labels
    if isinstance(given, pd.DataFrame) and set(given.index) == set(given.columns) == set(labels):
        given = given.loc[pd.Index(labels), pd.Index(labels)]
    elif isinstance(given, pd.DataFrame) and not isinstance(given.index, pd.RangeIndex):
        given = []
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    is_valid = (
        matrix.shape == (len(labels), len(labels))
        and np.allclose(matrix, matrix.T, rtol=0, atol=1e-8)
        and np.allclose(matrix.diagonal(), 1, rtol=0, atol=1e-8)
        and np.linalg.eigvalsh(matrix)[0] > -1e-12
    )
    if not is_valid:
        raise InputError(
            f"fixed['correlation'][{term.name!r}] must be a symmetric, positive definite matrix with a unit "
            f"diagonal, with a row and a column for each of {labels}."
        )
    return (matrix + matrix.T) / 2
