"""A model and a fit's checks, in words."""

import numpy as np

from bayesqq._errors import listed, written
from bayesqq._inference.inference import Check
from bayesqq._model.levels import Given
from bayesqq._model.problem import Problem
from bayesqq._model.transforms import TRANSFORMS

METHOD_NAMES = {
    "mle": "Maximum-likelihood fit",
    "map": "MAP fit",
    "nuts": "Posterior",
    "quick": "Approximate posterior (quick)",
    "laplace": "Approximate posterior (Laplace)",
}
_PLAIN = {
    **dict.fromkeys(["quantitative", "qualitative", "correlation", "transform"], "none"),
    **{"kernel": "gaussian", "mean": "1", "normalize": "False", "priors": "default, scaled to the data"},
}


class Diagnostics(str):
    """The checks on a fit, one to a line. It is a string that shows without quotes."""

    @classmethod
    def of(cls, checks: list[Check]) -> "Diagnostics":
        return cls("\n".join(f"{check.verdict + ':':8}{check.text}" for check in checks))

    def __repr__(self) -> str:
        return str(self)


def describe(problem: Problem) -> dict[str, str]:
    """What each option resolved to."""
    schema, n, sites = problem.schema, len(problem.y), problem.sites
    values = f", with {len(problem.runs.y):,} values" if len(schema.responses) > 1 else ""
    runs = f"{len(problem.runs.table):,}{values} at {n:,} distinct points"
    if failed := problem.runs.has_failed.sum():
        runs = f"{runs}, with {failed:,} that failed"
    if problem.runs.discounted:
        runs += f", with {len(problem.runs.discounted):,} left out"
    if sites < n:
        runs += f", a cross-array of {sites} sites by {n // sites} level combinations (Kronecker solver)"
    ranges = [" to ".join(written(end, x.upper - x.lower, 6) for end in (x.lower, x.upper)) for x in schema.inputs]
    inputs = [f"{x.name} ({ends}{', by its logarithm' * x.log})" for x, ends in zip(schema.inputs, ranges, strict=True)]
    forms = [
        f"{term.name}: {'one level' if isinstance(term.form, Given) else term.form.name}"
        + " (a fit may choose latent)" * (k in problem.specification.open_terms)
        for k, term in enumerate(problem.terms)
    ]
    return {
        "response": ", ".join(schema.responses),
        "runs": runs,
        "quantitative": ", ".join(inputs) or "none",
        "qualitative": ", ".join(f"{factor.name} ({listed(factor.levels)})" for factor in schema.factors) or "none",
        **({"region": region} if (region := str(problem.specification.region)) else {}),
        "structure": problem.structure.name,
        "correlation": ", ".join(forms) or "none",
        "kernel": problem.specification.kernel.name,
        "mean": problem.trend.formula,
        "noise": problem.noise.in_words(problem.scatter),
        "transform": _transforms(problem),
        **_limits(problem),
        "normalize": "True: variances and beta are on that scale" if problem.scaling.normalized else "False",
        "priors": _priors(problem),
        **({"approximation": "block Vecchia, which sees every run"} if problem.is_approximate else {}),
        "jitter": f"{problem.specification.jitter:.2g}",
    }


def telling(description: dict[str, str], is_jitter_given: bool) -> dict[str, str]:
    """Without the lines that say nothing."""
    return {
        name: text
        for name, text in description.items()
        if text != _PLAIN.get(name) and (name != "jitter" or is_jitter_given)
    }


def as_lines(title: str, description: dict[str, str]) -> str:
    return "\n".join([title, *(f"  {name:13} {text}" for name, text in description.items())])


def _transforms(problem: Problem) -> str:
    specification = problem.specification
    texts = [
        name + ", learned" * (specification.learns_transform and bool(TRANSFORMS[name].function))
        for name in specification.transforms
    ]
    by_response = (f"{name}: {text}" for name, text in zip(problem.schema.responses, texts, strict=True))
    return texts[0] if len(set(texts)) == 1 else "; ".join(by_response)


def _limits(problem: Problem) -> dict[str, str]:
    first = np.unique(problem.schema.response_of(problem.points), return_index=True)[1]
    transform = problem.transform.mapped(lambda values: values[problem.cell[first]])
    texts = [f"{lower:g} to {upper:g}" for lower, upper in zip(transform.lower, transform.upper, strict=True)]
    return {"limits": ", ".join(texts)} if np.isfinite([transform.lower, transform.upper]).any() else {}


def _priors(problem: Problem) -> str:
    if problem.specification.priors is None:
        return "flat"
    given = [f"{name} ~ {prior}" for name, prior in vars(problem.specification.priors).items() if prior is not None]
    return ", ".join([*given, "otherwise the defaults"]) if given else _PLAIN["priors"]
