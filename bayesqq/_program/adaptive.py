"""The adaptive structure: a sum of general components, each with a variance that the data can switch off.

Their variances are ratios to the first's. docs/adaptive.md gives the formulas and the priors.
"""

import numpy as np
from scipy.special import expit, logit

from bayesqq._options.correlations import Form
from bayesqq._problem import Problem
from bayesqq._program.covariance import Guess, between, kernel_of, points, roughness, times
from bayesqq._stan import Part
from bayesqq._types import Floats


def adaptive(problem: Problem, forms: list[Form], guess: Guess) -> Part:
    inputs, factors = problem.schema.inputs, problem.schema.own_factors
    is_exact = problem.noise.kind == "none"
    ratio_prior = "student_t(4, -3, 4)" if is_exact else "student_t(4, -2, 2)"
    part = points(problem, forms, guess) + _warp(problem)
    part += _product(problem, guess, 2.5 if is_exact else 1.5)
    ratios = []
    if factors:
        part += _by_factor(problem, guess, ratio_prior) + _level_offsets(problem, ratio_prior)
        ratios += ["sum(by_factor)", "sum(level_offset)"]
    if inputs:
        part += _main_effects(problem, ratio_prior)
        ratios += ["sum(main_effect)"]
    part += _level_scales(problem) + _fine_scale(problem)
    responses = [between(k) for k in range(len(factors), len(forms))]
    part += Part(
        transformed=f"real total = 1 + {' + '.join(ratios)} + fine_scale;",
        covariance=f"R = {times(['R / total', *responses])};",
    )
    return part + _own_processes(problem, guess) if responses else part


def adaptive_draws(problem: Problem, output: dict[str, Floats]) -> dict[str, Floats]:
    """From Stan's output, the fields of `Draws` that this structure fills, with `variance` as shares."""
    nothing = np.zeros((len(output["total"]), 0))
    own = {name: output.get(name, nothing) for name in ("by_factor", "main_effect", "level_offset", "warp", "apart")}
    main = np.hstack([own["main_effect"], own["level_offset"]])
    odds = output.get("logit_shared", nothing)
    product = expit(-odds).prod(axis=1, keepdims=True)  # which is 1 without a shared component
    ratios = [product, own["by_factor"], expit(odds), main.sum(axis=1, keepdims=True), output["fine_scale"]]
    return {
        "variance": np.hstack([np.hstack(ratios) / output["total"], output.get("only", nothing)]),
        "main_share": main / main.sum(axis=1, keepdims=True),
        "fine_correlation": np.exp(-own["apart"]),
        "warp": own["warp"],
        "level_scale": np.exp(np.hstack([nothing, *(output[f"log_scale_{k + 1}"] for k in problem.alike_terms)])),
    }


def _warp(problem: Problem) -> Part:
    if not problem.schema.inputs:
        return Part()
    own = Part(
        parameters={"vector[n_inputs] warp;": np.full(len(problem.schema.inputs), 0.01)},
        priors="warp ~ normal(0, 1);",
        labels={"warp": [f"the warp of {column.name!r}" for column in problem.schema.inputs]},
    )
    return own + problem.kernel.part("warped(x, warp)", is_data=False)


def _product(problem: Problem, guess: Guess, spread: float) -> Part:
    """With the shared component, which takes its variance from the product's and uses the same kernel."""
    levels = [f"levels_{k + 1}" for k in range(len(problem.schema.own_factors))]
    part = roughness(problem, 0, guess, f"student_t(4, log(3.0 / n_inputs), {spread})")
    for k, name in enumerate(levels):
        part += Part(covariance=f"vector[n_pairs] {name} = {between(k)};")
    if any(component.kind == "shared" for component in problem.components):
        levels = [f"(shared + (1 - shared) * {times(levels)})"]
        part += Part(
            parameters={"real logit_shared;": logit(guess.correlation)},
            transformed="real shared = inv_logit(logit_shared); // the part of the product that all levels have alike",
            priors="logit_shared ~ logit_beta(0.5, 0.5);",
            labels={"logit_shared": ["the variance that all the levels share"]},
        )
    product = times([kernel_of(problem, "roughness"), *levels])
    return part + Part(covariance=f"// Zhou 2011, equation 13\nvector[n_pairs] R = {product};")


def _by_factor(problem: Problem, guess: Guess, prior: str) -> Part:
    names = [factor.name for factor in problem.schema.own_factors]
    part = Part(data={"int n_factors;": len(names)})
    part += _ratios("by_factor", "n_factors", [f"the component by {name!r}" for name in names], prior)
    for k in range(len(names)):
        factors = [kernel_of(problem, f"roughness_{k + 1}"), f"levels_{k + 1}"]
        part += roughness(problem, k + 1, Guess(guess.roughness / 3), "student_t(4, log(1.0 / n_inputs), 2.5)")
        part += Part(covariance=f"R += by_factor[{k + 1}] * {times(factors)}; // Deng 2017, equation 7")
    return part


def _level_offsets(problem: Problem, prior: str) -> Part:
    names = [factor.name for factor in problem.schema.own_factors]
    part = Part(prepared="matrix[n_pairs, n_factors] same; // level", covariance="R += same * level_offset;")
    for k in range(len(names)):
        part += Part(prepared="same[ : , #] = between(identity_matrix(n_levels_#), pairs_#);").numbered(k + 1)
    return part + _ratios("level_offset", "n_factors", [f"the main effect of {name!r}" for name in names], prior)


def _main_effects(problem: Problem, prior: str) -> Part:
    names = [column.name for column in problem.schema.inputs]
    each = problem.kernel.call("to_vector(diag_post_multiply(separation, roughness_main))")
    return _ratios("main_effect", "n_inputs", [f"the main effect of {name!r}" for name in names], prior) + Part(
        parameters={"vector[n_inputs] log_roughness_main;": np.full(len(names), 0.5)},
        transformed="vector[n_inputs] roughness_main = exp(log_roughness_main);",
        priors="log_roughness_main ~ normal(0.5, 1.5);",
        covariance=f"""
            R += to_matrix({each},
                           n_pairs, n_inputs) * main_effect; // a kernel in each input alone
        """,
        labels={"log_roughness_main": [f"the roughness of the main effect of {name!r}" for name in names]},
    )


def _fine_scale(problem: Problem) -> Part:
    """The product's kernel made rougher, with exchangeable levels."""
    names = [factor.name for factor in problem.schema.own_factors]
    factors = [kernel_of(problem, "roughness_fine"), "exp((same - 1) * apart)" if names else ""]
    factors += ["scale[pairs[1]] .* scale[pairs[2]]"] * bool(problem.alike_terms)
    part = Part(
        parameters={"real log_fine_scale;": -3.0},
        transformed="real fine_scale = exp(log_fine_scale);",
        priors="log_fine_scale ~ student_t(4, -4, 3);",
        covariance=f"R += fine_scale * {times(factors)}; // Deng 2017, 3.3",
        labels={"log_fine_scale": ["the share of variance at the fine scale"]},
    )
    if problem.schema.inputs:
        part += Part(
            parameters={"real log_finer;": 1.5},
            transformed="vector[n_inputs] roughness_fine = exp(log_finer) * roughness;",
            priors="log_finer ~ normal(1.5, 1.5);",
            labels={"log_finer": ["the roughness at the fine scale"]},
        )
    if names:
        part += Part(
            parameters={"vector[n_factors] log_apart;": np.full(len(names), -1.0)},
            transformed="vector[n_factors] apart = exp(log_apart);",
            priors="log_apart ~ normal(-1, 1.5);",
            labels={"log_apart": [f"the correlation of {name!r} at the fine scale" for name in names]},
        )
    return part


def _own_processes(problem: Problem, guess: Guess) -> Part:
    """One for each response, so that a smooth response does not force its roughness on the others."""
    count, subjects = len(problem.terms), [f"the process of {name!r} alone" for name in problem.schema.responses]
    part = _ratios("only", f"n_levels_{count}", subjects, "student_t(4, -4, 3)")
    for c, component in enumerate(problem.components):
        if component.response is not None:
            r, levels = component.response + 1, [f"levels_{k + 1}" for k in component.terms]
            alone = f"between(diag_matrix(one_hot_vector(n_levels_{count}, {r})), pairs_{count})"
            factors = [kernel_of(problem, f"roughness{component.suffix}"), *levels, f"both_of_{r}"]
            part += roughness(problem, c, guess, "student_t(4, log(3.0 / n_inputs), 2.5)")
            part += Part(
                prepared=f"vector[n_pairs] both_of_{r} = {alone}; // 1 if both points are of this response",
                covariance=f"R += only[{r}] * {times(factors)};",
            )
    return part


def _level_scales(problem: Problem) -> Part:
    """The fine scale's variance may differ between many levels, under a prior that pools them.

    A scale on the smooth components too would act as a free main effect, and overfit.
    """
    if not problem.alike_terms:
        return Part()
    part = Part()
    for k in problem.alike_terms:
        term = problem.terms[k]
        part += Part(
            parameters={"vector[n_levels_#] log_scale_#;": np.zeros(len(term.cells))},
            priors="log_scale_# ~ normal(0, 0.4);",
            labels={"log_scale_#": [f"the variance of a level of {term.name!r}"] * len(term.cells)},
        ).numbered(k + 1)
    logs = " + ".join(f"log_scale_{k + 1}[level_{k + 1}]" for k in problem.alike_terms)
    return part + Part(covariance=f"vector[n] scale = exp({logs});")


def _ratios(name: str, size: str, subjects: list[str], prior: str) -> Part:
    return Part(
        parameters={f"vector[{size}] log_{name};": np.full(len(subjects), -1.0)},
        transformed=f"vector[{size}] {name} = exp(log_{name});",
        priors=f"log_{name} ~ {prior};",
        labels={f"log_{name}": [f"the share of variance in {subject}" for subject in subjects]},
    )
