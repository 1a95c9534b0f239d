"""How the qualitative factors enter the covariance.

The covariance is a sum of components. Each has its own variance and roughness, and multiplies the kernel by the
level correlations of its terms. A term is a factor, or the level combinations of several, with its matrix.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesqq import _checks as checks
from bayesqq._encoding import Level, Points, Schema
from bayesqq._errors import InputError
from bayesqq._options.correlations import (
    Alike,
    Blended,
    Descriptors,
    Exchangeable,
    Form,
    Given,
    Shrunk,
    Unrestricted,
    resolve_form,
)
from bayesqq._options.model import Options
from bayesqq._options.priors import Priors, by_name
from bayesqq._problem.cells import Cells, response_columns
from bayesqq._types import Flags, Ints

STRUCTURES = ("product", "joint", "additive", "independent", "adaptive")
_MANY_LEVELS = 12  # above this, the adaptive structure takes a correlation with fewer parameters
_RUNS_TO_LIKEN = 18  # for each of those levels, from which it learns which are alike
_REACHING_FORMS = (
    "'exchangeable', 'autoregressive', qq.Descriptors or qq.Ordinal with given positions. "
    "qq.Groups and 'toeplitz' define it only if the runs show its group's correlations, or all its lags"
)


@dataclass(frozen=True)
class Term:
    cells: Cells  # the rows of its matrix
    form: Form
    defined: Flags  # the rows whose correlations the runs determine

    @property
    def name(self) -> str:
        return self.cells.name

    def rows(self, points: Points) -> Ints:
        """Each point's row of the matrix."""
        why = f"The {self.form.name} correlation does not define it from these runs. Run it, or use {_REACHING_FORMS}."
        known = replace(self.cells, codes=self.cells.codes[self.defined])
        return np.flatnonzero(self.defined)[known.require(points, why)]


@dataclass(frozen=True)
class Component:
    name: str
    terms: tuple[int, ...]
    suffix: str = ""  # of its parameters' names in Stan
    kind: str = "product"  # or the adaptive structure's "shared", "main" or "fine"
    response: int | None = None  # the only one that has it, if all do not


def described_levels(correlation: Any, schema: Schema) -> dict[str, list[Level]]:
    """For each factor, the levels that a table of descriptors has."""
    forms = by_name("correlation", correlation, [factor.name for factor in schema.factors], "auto")
    return {
        factor.name: list(form.by_level(factor.name).index)
        for factor, form in zip(schema.own_factors, map(resolve_form, forms), strict=False)
        if isinstance(form, Descriptors)
    }


def build_terms(
    options: Options, structure: str, schema: Schema, points: Points, priors: Priors, is_exact: bool
) -> list[Term]:
    names = [factor.name for factor in schema.factors]
    correlation = options.correlation
    if structure == "independent":
        if isinstance(correlation, Mapping) or resolve_form(correlation) != Shrunk() or priors.correlation:
            raise InputError("structure='independent' has no correlation between levels. Leave `correlation` out.")
        return []
    if structure == "joint" and len(names) > 1:
        return [_joint_term(options, schema, points, priors)]
    given = by_name("correlation", correlation, names, "auto")
    forms = [resolve_form(form) for form in given]
    if not names and not isinstance(correlation, Mapping):
        resolve_form(correlation)
    terms = []
    for j, prior in enumerate(by_name("Priors(correlation=...)", priors.correlation, names, None)):
        form = forms[j].bind(schema.factors[j])
        if prior and form == Shrunk():
            form = Unrestricted(prior.eta)
        elif prior and (isinstance(priors.correlation, Mapping) or Shrunk() not in forms):
            raise InputError(f"An LKJ prior is for unrestricted correlations, and that of {names[j]!r} is {form.name}.")
        run = Cells.observed(schema, [j], points)
        if structure == "adaptive" and form == Shrunk():
            form = _adaptive_form(len(run), len(points), isinstance(given[j], str) and given[j] == "auto", is_exact)
        terms.append(_term(run, form))
    return terms


def build_components(
    structure: str, schema: Schema, terms: list[Term], separate: Cells, is_exact: bool
) -> list[Component]:
    if structure == "independent":
        return [Component(str(label), ()) for label in separate.labels]
    # Several responses are correlated in every component, rather than being one more of them.
    responses = response_columns(schema)
    own = [j for j in range(len(terms)) if j not in responses]
    if structure == "additive" and own:
        return [Component(terms[j].name, (j, *responses), f"_{j + 1}" if len(own) > 1 else "") for j in own]
    if structure == "adaptive":
        return [
            Component("product", tuple(range(len(terms)))),
            *(Component(f"by {terms[j].name}", (j, *responses), f"_{j + 1}") for j in own),
            *([Component("shared", tuple(responses), "", "shared")] if own and schema.inputs and is_exact else []),
            Component("main effects", tuple(responses), "_main", "main"),
            Component("fine scale", tuple(responses), "_fine", "fine"),
            *(
                Component(f"only {name}", tuple(own), f"_only_{r + 1}", response=r)
                for r, name in enumerate(schema.responses if responses else ())
            ),
        ]
    return [Component("process", tuple(range(len(terms))))]


def _adaptive_form(m: int, n: int, may_choose: bool, is_exact: bool) -> Form:
    """Noisy runs cannot fix many correlations, so their prior leans further toward the exchangeable matrix."""
    if may_choose and m > _MANY_LEVELS:
        if n < _RUNS_TO_LIKEN * m:
            return Exchangeable()
        return Alike(int(np.clip(min(n // (12 * m), 400 // m), 2, 4)))
    return Blended(1.0 if is_exact else max(1, m - 2) ** 1.5)


def _joint_term(options: Options, schema: Schema, points: Points, priors: Priors) -> Term:
    if isinstance(options.correlation, Mapping) or isinstance(priors.correlation, Mapping):
        raise InputError(
            "structure='joint' has one matrix over all level combinations, so it takes one correlation and one "
            "prior, not one for each factor. Give one, or use structure='product'."
        )
    form = resolve_form(options.correlation)
    if not form.suits_combinations:
        raise InputError(
            f"Level combinations have no order or groups, so structure='joint' cannot use the {form.name} "
            "correlation. Use structure='product'."
        )
    if priors.correlation:
        checks.choice("With an LKJ prior, correlation", form.name, ["unrestricted"])
        form = Unrestricted(priors.correlation.eta)
    return _term(Cells.observed(schema, range(len(schema.factors)), points), form)


def _term(run: Cells, form: Form) -> Term:
    sizes = [len(factor.levels) for factor in run.factors]
    if len(run) == 1:
        return Term(run, Given(np.ones((1, 1))), np.ones(1, dtype=bool))
    if not form.reaches_unrun or (len(sizes) > 1 and np.prod(sizes, dtype=float) > 500):
        return Term(run, form, np.ones(len(run), dtype=bool))
    declared = replace(run, codes=np.array(list(itertools.product(*map(range, sizes)))))
    was_run = np.isin(np.arange(len(declared)), np.ravel_multi_index(tuple(run.codes.T), sizes))
    return Term(declared, form, form.defined(was_run))
