"""The points, as Stan sees them: their inputs, their levels, their pairs, and each factor's correlation matrix."""

from typing import cast

from bayesqq._model.components.product import Product
from bayesqq._model.domain import Guess, times
from bayesqq._model.levels import Form
from bayesqq._model.problem import Problem
from bayesqq._stan import Fragment


def points(problem: Problem, forms: list[Form], guess: Guess) -> Fragment:
    fragment = Fragment()
    places = "level_pairs_in_blocks(level_#, members" if problem.is_approximate else "level_pairs(level_#"
    if problem.schema.inputs:
        x = problem.points.x
        fragment = Fragment(data={"int n_inputs;": x.shape[1], "matrix[n, n_inputs] x; // from 0 to 1": x})
    for k, form in enumerate(forms):
        levels = Fragment(
            data={"array[n] int level_#;": problem.terms[k].rows(problem.points) + 1},
            prepared=f"array[n_pairs] int pairs_# = {places}, n_levels_#);",
        )
        fragment += _factor(problem, k, form, guess, levels)
    return fragment


def all_pairs(count: str, *, is_listed: bool) -> Fragment:
    members = f"array[2, n_pairs] int pairs = pairs_of({count});" if is_listed else ""
    return Fragment(prepared=f"int n_pairs = pairs_in({count});\n{members}")


def cross_array(problem: Problem, forms: list[Form], guess: Guess) -> Fragment:
    """The one product, when all level combinations share their sites. `R` is between sites, and `T` between those."""
    sites, domain, product = problem.sites, problem.domain, cast(Product, problem.components[0])
    fragment = all_pairs("n_sites", is_listed=True) + Fragment(
        data={
            "int n_sites;": sites,
            "int n_combinations; // of levels": len(problem.y) // sites,
            "int n_inputs;": problem.points.x.shape[1],
            "matrix[n_sites, n_inputs] x; // from 0 to 1": problem.points.x[:sites],
        },
    )
    for k, form in enumerate(forms):
        level = {"array[n_combinations] int level_#;": problem.terms[k].rows(problem.points)[::sites] + 1}
        fragment += _factor(problem, k, form, guess, Fragment(data=level))
    matrices = [f"correlation_{k + 1}[level_{k + 1}, level_{k + 1}]" for k in range(len(forms))]
    fragment += problem.structure.separation(domain) + product.roughness_fragment(domain, guess.roughness)
    return fragment + Fragment(
        covariance=f"""
            // Zhou 2011, equations 18 to 20
            vector[n_pairs] R = {domain.kernel_of("roughness")};
            matrix[n_combinations, n_combinations] T = {times(matrices, 16)};
        """
    )


def _factor(problem: Problem, k: int, form: Form, guess: Guess, levels: Fragment) -> Fragment:
    term = problem.terms[k]
    own = form.fragment(len(term.cells), guess.correlation)
    labels = {name: [f"the correlation of {term.name!r}"] * start.size for name, start in own.starts.items()}
    return (Fragment(data={"int n_levels_#;": len(term.cells)}, labels=labels) + own + levels).numbered(k + 1)
