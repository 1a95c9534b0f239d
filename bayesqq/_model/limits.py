"""The limits that depend on a model's structure."""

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
from bayesqq._model.problem import Problem


def check_limits(problem: Problem) -> None:
    for term in problem.terms:
        if len(term.cells) > LEVELS:
            raise too_many_levels(term.name, len(term.cells))
    sizes = {term.name: term.form.size(len(term.cells)) for term in problem.terms}
    components = 1 if problem.structure.is_separate else len(problem.components)
    total = sum(sizes.values()) + components * (len(problem.schema.inputs) + 1)
    if total > PARAMETERS:
        largest = max(sizes, key=sizes.__getitem__, default="")
        raise InputError(
            f"This model has {total:,} parameters, and the limit is {PARAMETERS:,}. Use fewer inputs"
            + (f", or give {largest!r} the correlation 'low_rank', 'latent' or 'exchangeable'." if largest else ".")
        )
    n, sites = len(problem.points), problem.sites
    if problem.is_approximate:
        if n > APPROXIMATED_POINTS or n * (len(problem.schema.inputs) + components) > APPROXIMATED_VALUES:
            raise InputError(
                f"The table has {n:,} distinct points, and the limit is {APPROXIMATED_POINTS:,}, or "
                f"{APPROXIMATED_VALUES:,} for the points times the inputs and components. Fit a subset of the rows."
            )
        return
    if max(sites, n // sites) > DENSE_POINTS or n > CROSSED_POINTS:
        raise InputError(
            f"The table has {n:,} distinct points, and the limit is {DENSE_POINTS:,}, or {CROSSED_POINTS:,} on a "
            "cross-array. Use qq.fit or approximation='vecchia', or fit a subset such as data.sample(2000)."
        )
    by_pair = len(problem.schema.inputs) * (1 + 5 * problem.structure.kernels_per_input) + 4 * components
    if sites * sites // 2 * by_pair > PAIR_VALUES:
        raise InputError(
            f"{sites:,} points with {len(problem.schema.inputs)} inputs and {components} components pass the limit "
            f"of {PAIR_VALUES:,} stored values. Use approximation='vecchia', a subset of the rows, or fewer inputs."
        )
