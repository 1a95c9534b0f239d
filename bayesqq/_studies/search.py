"""The search for a model's structure, correlation and kernel."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._design import Design
from bayesqq._errors import ConvergenceWarning, InputError, warn
from bayesqq._model import Model, require_model
from bayesqq._parallel import progress_bar, run_each
from bayesqq._program import Density, Fixed, Target
from bayesqq._types import Seed

_KERNELS = ("gaussian", "matern52", "matern32")
_FEW_LEVELS = 6  # for more, the low-rank form stands in for the unrestricted one
_STARTS = 3


class SearchResult(NamedTuple):
    """`table` has a row for each candidate, best first. `model` is the best, ready to fit."""

    table: pd.DataFrame
    model: Model


def search(model: Model, *, seed: Seed = None, progress: bool | None = None) -> SearchResult:
    """Try the sensible structures and correlations, then other kernels on the best of them.

    Each candidate gets a quick MAP fit, and they are ranked by BIC, which charges for every parameter.
    The model's other options, such as its trend and its noise, stay as they are.
    """
    rng = checks.generator(seed)
    with progress_bar("Searching", progress, unit="model") as bar:

        def trials(candidates: list[Model]) -> list[dict[str, Any]]:
            return run_each(_trial, [(candidate, int(rng.integers(2**31))) for candidate in candidates], bar)

        models = _distinct([require_model(model), *_candidates(model)])
        rows = trials(models)
        leader = models[int(np.argmin([row["bic"] for row in rows]))]
        others = [name for name in _KERNELS if name != leader._design.kernel.name and leader._design.schema.inputs]
        models += [leader._variant(kernel=name) for name in others]
        rows += trials(models[len(rows) :])
    table = pd.DataFrame(rows).sort_values("bic", kind="stable")
    if not table["converged"].iloc[0]:
        warn("The quick fit of the best candidate did not converge, so the ranking may be wrong.", ConvergenceWarning)
    return SearchResult(table.set_axis(pd.RangeIndex(1, len(table) + 1, name="rank")), models[table.index[0]])


def _candidates(model: Model) -> Iterator[Model]:
    design, priors = model._design, model._options.priors
    if design.priors and design.priors.correlation:
        priors = replace(design.priors, correlation=None)
    for options in _options(design):
        with suppress(InputError):  # the runs are too few for it, or it is past a limit
            yield model._variant(priors=priors, **options)


def _options(design: Design) -> Iterator[dict[str, Any]]:
    factors = design.schema.factors
    if not factors:
        return
    sizes = {factor.name: len(np.unique(z)) for factor, z in zip(factors, design.points.z.T, strict=True)}
    correlations: list[Any] = ["exchangeable"]
    correlations.append({name: "unrestricted" if m <= _FEW_LEVELS else "low_rank" for name, m in sizes.items()})
    if max(sizes.values()) > 2:
        correlations.append({name: "multiplicative" if m > 2 else "exchangeable" for name, m in sizes.items()})
    if any(factor.ordered for factor in factors):
        correlations.append({factor.name: "ordinal" if factor.ordered else "exchangeable" for factor in factors})
    for structure in ["product", "additive"][: 1 + (len(design.schema.own_factors) > 1)]:
        yield from ({"structure": structure, "correlation": correlation} for correlation in correlations)
    _, counts = np.unique(design.points.z, axis=0, return_counts=True)
    if len(counts) == np.prod(list(sizes.values()), dtype=float) <= _FEW_LEVELS:
        if len(factors) > 1:
            yield {"structure": "joint", "correlation": "unrestricted"}
        if counts.min() >= 3 * (len(design.schema.inputs) + 1):
            yield {"structure": "independent", "correlation": "unrestricted"}


def _distinct(models: list[Model]) -> list[Model]:
    by_label: dict[tuple[str, ...], Model] = {}
    for model in models:
        by_label.setdefault(tuple(_label(model._design).values()), model)
    return list(by_label.values())


def _label(design: Design) -> dict[str, str]:
    forms = {term.name: term.form.name for term in design.terms if len(term.cells) > 1}
    by_factor = ", ".join(f"{name}: {form}" for name, form in forms.items()) or "none"
    correlation = next(iter(forms.values())) if len(set(forms.values())) == 1 else by_factor
    return {"structure": design.structure, "correlation": correlation, "kernel": design.kernel.name}


def _trial(model: Model, seed: int) -> dict[str, Any]:
    fit, design = model._fit_by("map", seed, starts=_STARTS), model._design
    targets = [Target(part, Density.LIKELIHOOD, Fixed()) for part in design.parts()]
    count = int(sum(target.free.sum() + target.basis.size + (not target.explicit_variance) for target in targets))
    likelihood = float(fit.log_likelihood or 0)
    scores = {"log_likelihood": likelihood, "bic": count * np.log(len(design.y)) - 2 * likelihood}
    return _label(design) | {"parameters": count, **scores, "converged": fit.converged}
