"""A model and a fit's checks, in words."""

from bayesqq._design import Design
from bayesqq._errors import listed
from bayesqq._inference.result import Check
from bayesqq._options.correlations import Given

METHOD_NAMES = {
    "mle": "Maximum-likelihood fit",
    "map": "MAP fit",
    "nuts": "Posterior",
    "laplace": "Approximate posterior (Laplace)",
}


class Diagnostics(str):
    """The checks on a fit, one to a line. It is a string that shows without quotes."""

    @classmethod
    def of(cls, checks: list[Check]) -> "Diagnostics":
        return cls("\n".join(f"{check.verdict + ':':8}{check.text}" for check in checks))

    def __repr__(self) -> str:
        return str(self)


def describe(design: Design) -> dict[str, str]:
    """What each option resolved to."""
    schema, n = design.schema, len(design.y)
    runs = f"{len(design.runs.y):,} at {n:,} distinct points"
    if design.sites < n:
        runs += f", a cross-array of {design.sites} sites by {n // design.sites} level combinations (Kronecker solver)"
    inputs = [f"{column.name} ({column.lower:g} to {column.upper:g})" for column in schema.inputs]
    forms = [f"{term.name}: {'one level' if isinstance(term.form, Given) else term.form.name}" for term in design.terms]
    return {
        "response": ", ".join(schema.responses),
        "runs": runs,
        "quantitative": ", ".join(inputs) or "none",
        "qualitative": ", ".join(f"{factor.name} ({listed(factor.levels)})" for factor in schema.factors) or "none",
        "structure": design.structure,
        "correlation": ", ".join(forms) or "none",
        "kernel": design.kernel.name,
        "mean": design.trend.formula,
        "noise": _noise(design),
        "normalize": "True: variances and beta are on that scale" if design.scaling.normalized else "False",
        "priors": _priors(design),
        "jitter": f"{design.jitter:.2g}",
    }


def as_lines(title: str, description: dict[str, str]) -> str:
    return "\n".join([title, *(f"  {name:14}{text}" for name, text in description.items())])


def _noise(design: Design) -> str:
    noise = design.noise
    return noise.kind + (
        f", by {noise.cells.name}" if noise.cells.columns and noise.kind in ("estimate", "replicates") else ""
    )


def _priors(design: Design) -> str:
    if design.priors is None:
        return "flat"
    given = [f"{name} ~ {prior}" for name, prior in vars(design.priors).items() if prior is not None]
    return ", ".join([*given, "otherwise the defaults"]) if given else "default, scaled to the data"
