"""The largest models that the package accepts. Each is checked before anything large is allocated."""

from typing import TYPE_CHECKING

from bayesqq._errors import InputError

if TYPE_CHECKING:
    from bayesqq._design.design import Design

DENSE_POINTS = 6_000  # also the sites, or the level combinations, of a cross-array
CROSSED_POINTS = 100_000
PAIR_VALUES = 500_000_000  # pairs of points, times inputs and components
LEVELS = 500
PARAMETERS = 2_000  # not counting each point's own noise variance


def check_limits(design: "Design") -> None:
    for term in design.terms:
        if len(term.cells) > LEVELS:
            raise InputError(
                f"{term.name!r} has {len(term.cells):,} levels, and the limit is {LEVELS}. If it is a number or an "
                "identifier, leave it out of `qualitative`. Otherwise merge levels, or use structure='product'."
            )
    sizes = {term.name: term.form.size(len(term.cells)) for term in design.terms}
    components = 1 if design.structure == "independent" else len(design.components)
    total = sum(sizes.values()) + components * (len(design.schema.inputs) + 1)
    if total > PARAMETERS:
        largest = max(sizes, key=sizes.__getitem__, default="")
        raise InputError(
            f"This model has {total:,} parameters, and the limit is {PARAMETERS:,}. Use fewer inputs"
            + (f", or give {largest!r} the correlation 'low_rank', 'latent' or 'exchangeable'." if largest else ".")
        )
    n, sites = len(design.points), design.sites
    if max(sites, n // sites) > DENSE_POINTS or n > CROSSED_POINTS:
        raise InputError(
            f"The table has {n:,} distinct points, and the limit is {DENSE_POINTS:,}, or {CROSSED_POINTS:,} on a "
            "cross-array. Fit a subset such as data.sample(2000), or fit each level on its own."
        )
    if sites * sites // 2 * (len(design.schema.inputs) + 4 * components) > PAIR_VALUES:
        raise InputError(
            f"{sites:,} points with {len(design.schema.inputs)} inputs and {components} components pass the limit "
            f"of {PAIR_VALUES:,} stored values. Fit a subset of the rows, or use fewer inputs."
        )
