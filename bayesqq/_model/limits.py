"""The limits that depend on a model's structure. A refusal advises only what would lift it."""

from math import isqrt

from bayesqq._errors import InputError
from bayesqq._limits import (
    APPROXIMATED_POINTS,
    APPROXIMATED_VALUES,
    CROSSED_POINTS,
    DENSE_POINTS,
    LEVELS,
    PAIR_VALUES,
    PARAMETERS,
    too_many_levels,
)
from bayesqq._model.levels import resolve_form
from bayesqq._model.noise.shared import CommonRandomNumbers
from bayesqq._model.problem import Problem

_SMALL_FORMS = ("low_rank", "latent", "exchangeable")


def check_limits(problem: Problem) -> None:
    _check_levels(problem)
    components = 1 if problem.structure.is_separate else len(problem.components)
    _check_parameters(problem, components)
    _check_points(problem, components)


def _check_levels(problem: Problem) -> None:
    for cells in (term.cells for term in problem.terms if len(term.cells) > LEVELS):
        for factor, codes in zip(cells.factors, cells.codes.T, strict=True):
            if (count := len(set(codes))) > LEVELS:
                raise too_many_levels(factor.name, count)
        raise InputError(
            f"{cells.name!r} has {len(cells):,} level combinations, and the limit is {LEVELS} under structure='joint'. "
            "Use structure='adaptive', which correlates each factor's levels apart, or merge levels."
        )


def _check_parameters(problem: Problem, components: int) -> None:
    levels = {term.name: len(term.cells) for term in problem.terms}
    sizes = {term.name: term.form.size(len(term.cells)) for term in problem.terms}
    total = sum(sizes.values()) + components * (len(problem.schema.inputs) + 1)
    if total <= PARAMETERS:
        return

    def forms_that_fit(names: list[str]) -> str:
        room = PARAMETERS - total + sum(sizes[name] for name in names)
        fitting = (form for form in _SMALL_FORMS if sum(resolve_form(form).size(levels[x]) for x in names) <= room)
        return " or ".join(map(repr, fitting))

    largest = sorted(sizes, key=sizes.__getitem__)[-1:]
    if len(sizes) > 1 and (forms := forms_that_fit(largest)):
        remedy = f"Give {largest[0]!r} the correlation {forms}."
    elif forms := forms_that_fit(list(sizes)):
        remedy = f"Use correlation={forms}."
    else:
        remedy = "Use fewer inputs or factors."
    raise InputError(f"This model has {total:,} parameters, and the limit is {PARAMETERS:,}. {remedy}")


def _check_points(problem: Problem, components: int) -> None:
    n, sites, inputs = len(problem.points), problem.sites, len(problem.schema.inputs)
    most_approximated = min(APPROXIMATED_POINTS, APPROXIMATED_VALUES // (inputs + components))
    if problem.is_approximate:
        if n > most_approximated:
            raise InputError(
                f"The table has {n:,} distinct points, and the limit is {APPROXIMATED_POINTS:,}, or "
                f"{APPROXIMATED_VALUES:,} for the points times the inputs and components. "
                f"Fit a subset with at most {most_approximated:,} points."
            )
        return
    by_pair = inputs * (1 + 5 * problem.structure.kernels_per_input) + 4 * components
    remedy = f"Fit a subset with at most {min(DENSE_POINTS, isqrt(2 * PAIR_VALUES // by_pair)):,} points"
    if problem.structure.is_separate:
        remedy += ", or each level's runs as a table of their own"
    elif n <= most_approximated and not isinstance(problem.noise, CommonRandomNumbers):
        remedy += ", or use approximation='vecchia'"
    if max(sites, n // sites) > DENSE_POINTS or n > CROSSED_POINTS:
        raise InputError(
            f"The table has {n:,} distinct points, and the limit is {DENSE_POINTS:,}, or {CROSSED_POINTS:,} on a "
            f"cross-array. {remedy}."
        )
    if sites * sites // 2 * by_pair > PAIR_VALUES:
        raise InputError(
            f"{sites:,} points with {inputs} inputs and {components} components pass the limit of {PAIR_VALUES:,} "
            f"stored values. {remedy}."
        )
