"""The papers' covariances, as parts. Each defines `R`, the correlation of each of the `pairs` of points."""

from dataclasses import dataclass

import numpy as np

from bayesqq._options.correlations import Form
from bayesqq._options.priors import Gamma, LogNormal, Priors, by_name
from bayesqq._problem import Problem
from bayesqq._stan import Part


@dataclass(frozen=True)
class Guess:
    """Where a search starts: one roughness for every input, one correlation for all levels, and the noise ratio."""

    roughness: float = 1.0
    correlation: float = 0.5
    noise: float = 0.03


def product(problem: Problem, forms: list[Form], guess: Guess) -> Part:
    """One kernel, times the level correlations of each factor."""
    factors = [kernel_of(problem, "roughness"), *(between(k) for k in range(len(forms)))]
    return (
        points(problem, forms, guess)
        + separation(problem)
        + roughness(problem, 0, guess, _default_prior(problem))
        + Part(
            covariance=f"""
                // Zhou 2011, equations 5 and 13
                vector[n_pairs] R = {times(factors, 20)};
            """
        )
    )


def additive(problem: Problem, forms: list[Form], guess: Guess) -> Part:
    """A kernel for each factor, times that factor's level correlations."""
    part = points(problem, forms, guess) + separation(problem)
    part += Part(
        data={"int n_components;": len(problem.components)},
        parameters={"vector[n_components - 1] log_odds;": np.zeros(len(problem.components) - 1)},
        transformed="vector[n_components] share = softmax(append_row(log_odds, 0)); // of the variance",
        priors="target += sum(log(share)); // uniform",
        covariance="// Deng 2017, equation 7",
        labels={"log_odds": [f"the share of variance in {each.name!r}" for each in problem.components[:-1]]},
    )
    for c, component in enumerate(problem.components):
        factors = [kernel_of(problem, f"roughness{component.suffix}"), *map(between, component.terms)]
        part += roughness(problem, c, guess, _default_prior(problem))
        part += Part(covariance=f"{'R +=' if c else 'vector[n_pairs] R ='} share[{c + 1}] * {times(factors)};")
    return part


def crossed(problem: Problem, forms: list[Form], guess: Guess) -> Part:
    """The product, when all level combinations share their sites. `R` is between sites, and `T` between those."""
    sites = problem.sites
    part = Part(
        data={
            "int n_sites;": sites,
            "int n_combinations; // of levels": len(problem.y) // sites,
            "int n_inputs;": problem.points.x.shape[1],
            "matrix[n_sites, n_inputs] x; // from 0 to 1": problem.points.x[:sites],
        },
    ) + all_pairs(problem, "n_sites")
    for k, form in enumerate(forms):
        level = {"array[n_combinations] int level_#;": problem.terms[k].rows(problem.points)[::sites] + 1}
        part += _factor(problem, k, form, guess, Part(data=level))
    matrices = [f"correlation_{k + 1}[level_{k + 1}, level_{k + 1}]" for k in range(len(forms))]
    part += separation(problem) + roughness(problem, 0, guess, _default_prior(problem))
    return part + Part(
        covariance=f"""
            // Zhou 2011, equations 18 to 20
            vector[n_pairs] R = {kernel_of(problem, "roughness")};
            matrix[n_combinations, n_combinations] T = {times(matrices, 16)};
        """
    )


def points(problem: Problem, forms: list[Form], guess: Guess) -> Part:
    """The points' inputs and levels, and each factor's correlation matrix."""
    part, places = Part(), "level_pairs_in_blocks(level_#, members" if problem.is_approximate else "level_pairs(level_#"
    if problem.schema.inputs:
        x = problem.points.x
        part = Part(data={"int n_inputs;": x.shape[1], "matrix[n, n_inputs] x; // from 0 to 1": x})
    for k, form in enumerate(forms):
        levels = Part(
            data={"array[n] int level_#;": problem.terms[k].rows(problem.points) + 1},
            prepared=f"array[n_pairs] int pairs_# = {places}, n_levels_#);",
        )
        part += _factor(problem, k, form, guess, levels)
    return part


def all_pairs(problem: Problem, count: str) -> Part:
    is_indexed = problem.schema.inputs or problem.alike_terms
    members = f"array[2, n_pairs] int pairs = pairs_of({count});" if is_indexed else ""
    return Part(prepared=f"int n_pairs = pairs_in({count});\n{members}")


def separation(problem: Problem) -> Part:
    return problem.kernel.part("x", is_data=True) if problem.schema.inputs else Part()


def roughness(problem: Problem, c: int, guess: Guess, default: str) -> Part:
    """That of one component. `default` is the prior of the inputs for which the user gave none."""
    inputs, component = [column.name for column in problem.schema.inputs], problem.components[c]
    if not inputs:
        return Part()
    name = f"roughness{component.suffix}"
    place = "" if component.name == "process" else f" in {component.name!r}"
    part = Part(
        parameters={f"vector[n_inputs] log_{name};": np.full(len(inputs), np.log(guess.roughness))},
        transformed=f"vector[n_inputs] {name} = exp(log_{name});",
        labels={f"log_{name}": [f"the roughness of {column!r}{place}" for column in inputs]},
    )
    priors = by_name("Priors(roughness=...)", (problem.priors or Priors()).roughness, inputs, None)
    for kind, word, law in (
        (type(None), "default", ""),
        (LogNormal, "lognormal", "normal"),
        (Gamma, "gamma", "log_gamma"),
    ):
        if not (chosen := [k for k, prior in enumerate(priors) if isinstance(prior, kind)]):
            continue
        subject, size = f"log_{name}", "n_inputs"
        if len(chosen) < len(inputs):
            subject, size = f"{subject}[{word}_inputs]", f"n_{word}"
            part += Part(data={f"int {size};": len(chosen), f"array[{size}] int {word}_inputs;": np.add(chosen, 1)})
        numbers = {
            f"roughness_{key}": [vars(priors[k])[key] for k in chosen] for key in law and vars(priors[chosen[0]])
        }
        part += Part(
            data={f"vector[{size}] {key};": values for key, values in numbers.items()},
            priors=f"{subject} ~ {law}({', '.join(numbers)});" if law else f"{subject} ~ {default};",
        )
    return part


def kernel_of(problem: Problem, roughness: str) -> str:
    """The kernel's Stan expression, or nothing if there are no inputs."""
    return problem.kernel.call(f"separation * {roughness}") if problem.schema.inputs else ""


def between(term: int) -> str:
    return f"between(correlation_{term + 1}, pairs_{term + 1})"


def times(factors: list[str], indent: int = 0) -> str:
    """Their product, on one line, or with an `indent` on a line each."""
    return ("\n" + " " * indent + ".* " if indent else " .* ").join(filter(None, factors)) or "rep_vector(1, n_pairs)"


def _factor(problem: Problem, k: int, form: Form, guess: Guess, levels: Part) -> Part:
    term = problem.terms[k]
    own = form.part(len(term.cells), guess.correlation)
    labels = {name: [f"the correlation of {term.name!r}"] * start.size for name, start in own.starts.items()}
    return (Part(data={"int n_levels_#;": len(term.cells)}, labels=labels) + own + levels).numbered(k + 1)


def _default_prior(problem: Problem) -> str:
    """Only exact runs can show that an input does nothing, so they have the heavier tail toward zero."""
    return f"log_beta_prime({0.2 if problem.noise.kind == 'none' else 0.5}, 20.0 / n_inputs)"
