"""What a user tells `Model`, checked and spelled one way. Whatever is "auto" is left to the defaults."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesqq import _checks as checks
from bayesqq._errors import InputError, warn_of_idle
from bayesqq._model.kernels import PowerExponential, resolve_kernel
from bayesqq._model.levels import Descriptors, Form, resolve_form, spelled_form
from bayesqq._model.noise.options import EstimatedNoise, KnownNoise, NoiseOption, Replicates
from bayesqq._model.priors import Priors, by_name
from bayesqq._model.problem import Problem
from bayesqq._model.structures import STRUCTURES
from bayesqq._model.transforms import TRANSFORMS
from bayesqq._region.region import Region
from bayesqq._stan.engines import engine_name
from bayesqq._table import Level, Mentions, Runs, Schema
from bayesqq._types import Floats

Correlation = str | Form | Mapping[str, str | Form]
_NOISES = ("auto", "none", "estimate", "robust", "replicates")


@dataclass(frozen=True)
class Options:
    response: str | Sequence[str]
    qualitative: str | Sequence[str] | None
    quantitative: str | Sequence[str] | None
    correlation: Correlation
    structure: str
    kernel: str | PowerExponential
    mean: str
    noise: NoiseOption
    transform: str | Mapping[str, str]
    limits: Any
    normalize: bool
    bounds: Mapping[str, tuple[float, float]] | None
    priors: Priors | str | None
    approximation: str
    jitter: float | str
    engine: str
    missing: str
    log: Sequence[str] = ()
    region: Region | None = None

    def spelled(self) -> "Options":
        """Each word in its one spelling, so that what follows can compare words plainly."""
        words: dict[str, Any] = {
            "correlation": _spelled_correlation(self.correlation),
            "structure": checks.choice("structure", self.structure, STRUCTURES),
            "transform": _spelled_transform(self.transform),
            "approximation": checks.choice("approximation", self.approximation, ["auto", "none", "vecchia"]),
            "normalize": checks.flag("normalize", self.normalize),
            "engine": engine_name(self.engine),
            "missing": checks.choice("missing", self.missing, ["error", "drop", "failed"]),
        }
        if not isinstance(self.kernel, PowerExponential):
            words["kernel"] = resolve_kernel(self.kernel).name
        if not isinstance(self.noise, KnownNoise | EstimatedNoise | Replicates):
            also = "qq.KnownNoise, qq.EstimatedNoise or qq.Replicates"
            words["noise"] = checks.choice("noise", self.noise, _NOISES, also)
        if not isinstance(self.priors, Priors | None):
            words["priors"] = checks.choice("priors", self.priors, ["flat"], "qq.Priors(...), or None for the defaults")
        if isinstance(self.jitter, str):
            words["jitter"] = checks.choice("jitter", self.jitter, ["auto"], "a small number such as 1e-8")
        else:
            words["jitter"] = 0.0 if self.jitter == 0 else checks.number("jitter", self.jitter, above=0, below=1)
        return replace(self, **words)

    def check_all_apply(self, problem: Problem) -> None:
        """Warn of the options that have nothing to act on."""
        priors, schema = problem.domain.priors, problem.schema
        if not schema.factors:
            has_form = not is_auto(self.correlation) and not isinstance(self.correlation, Mapping)
            idle = ["correlation"] * has_form + ["Priors(correlation=...)"] * bool(priors.correlation)
            idle += [f"structure={self.structure!r}"] * (self.structure in ("joint", "independent"))
            warn_of_idle(idle, "in a model that has no factor in `qualitative`")
        if not schema.inputs:
            idle = ["kernel"] * (self.kernel != "gaussian") + ["Priors(roughness=...)"] * bool(priors.roughness)
            idle += ["Priors(length_scale=...)"] * bool(priors.length_scale)
            warn_of_idle(idle, "in a model that has no input in `quantitative`")
        if priors.beta and not problem.trend.terms:
            warn_of_idle(["Priors(beta=...)"], "in a model that has no trend in `mean`")

    def of_responses(self, every: Sequence[str], names: Sequence[str]) -> "Options":
        """With what is given by response narrowed from `every` one to these."""

        def narrowed(option: str, value: Any) -> Any:
            if not hasattr(value, "items"):
                return value
            return {name: item for name, item in checks.mapping(option, value, list(every)).items() if name in names}

        def columns(given: Any) -> Any:
            each = checks.names(given)
            return [each[list(every).index(name)] for name in names] if len(each) == len(every) else given

        noise, priors = self.noise, self.priors
        if isinstance(noise, KnownNoise):
            noise = replace(noise, column=columns(noise.column))
        elif isinstance(noise, Replicates):
            noise = replace(noise, variance=columns(noise.variance), by=_less_response(noise.by))
        elif isinstance(noise, EstimatedNoise):
            noise = replace(noise, by=_less_response(noise.by))
        if isinstance(priors, Priors):
            priors = replace(priors, noise_sd=narrowed("Priors(noise_sd=...)", priors.noise_sd) or None)
        by_response = {option: narrowed(option, getattr(self, option)) for option in ("transform", "limits")}
        return replace(self, noise=noise, priors=priors, **by_response)

    def limits_of(self, runs: Runs) -> Floats:
        """Those of each response, which must hold all its runs."""
        names, is_by_name = list(runs.schema.responses), hasattr(self.limits, "items")
        if len(names) > 1 and self.limits is not None and not is_by_name:
            raise InputError(f"With several responses, give limits by name, such as {{{names[0]!r}: (0, 100)}}.")
        given = checks.mapping("limits", self.limits, names) if is_by_name else dict.fromkeys(names, self.limits)
        pairs = [checks.open_interval("limits", (None, None) if given.get(x) is None else given[x]) for x in names]
        lower, upper = np.array(pairs)[runs.response].T
        if len(beyond := np.flatnonzero((runs.y < lower) | (runs.y > upper))):
            k, others = beyond[0], f", as are {len(beyond) - 1:,} more" if len(beyond) > 1 else ""
            raise InputError(
                f"{runs.describe(k)}, beyond its limits of {lower[k]:g} and {upper[k]:g}{others}. "
                "Correct the row, or widen `limits`."
            )
        return np.array(pairs)


def is_auto(option: Any) -> bool:
    return isinstance(option, str) and option == "auto"


def are_joint(options: Mapping[str, Any]) -> bool:
    """Whether a model's options, before they are checked, ask for what only a joint model of its responses has."""
    keyed = options.get("correlation"), getattr(options.get("priors"), "correlation", None)
    words = [str(key) for each in keyed if isinstance(each, Mapping) for key in each]
    is_adaptive = checks.plain(str(options.get("structure"))) == "adaptive"
    is_shared = getattr(options.get("noise"), "replication", None) is not None
    return not is_adaptive or is_shared or "response" in map(checks.plain, words)


def mentions(
    correlation: Any, option: NoiseOption, chosen: Any, bounds: Any, mean: Any, log: Any, region: Region
) -> Mentions:
    """From a model's options, before they are checked. `chosen` is its priors."""

    def keys(*values: Any) -> list[str]:
        return [str(key) for value in values if isinstance(value, Mapping) for key in value]

    factors = keys(correlation, getattr(chosen, "correlation", None))
    factors += map(str, checks.names(getattr(option, "by", ())))
    others = keys(bounds, getattr(chosen, "roughness", None), getattr(chosen, "length_scale", None))
    others += [*map(str, checks.names(log)), *region.values, *region.applies]
    return Mentions(factors, others, " + ".join([str(mean), *region.rules]))


def described_levels(correlation: Any, schema: Schema) -> dict[str, list[Level]]:
    """For each factor, the levels that a table of descriptors has."""
    forms = by_name("correlation", correlation, [factor.name for factor in schema.factors], "auto")
    return {
        factor.name: list(form.by_level(factor.name).index)
        for factor, form in zip(schema.own_factors, map(resolve_form, forms), strict=False)
        if isinstance(form, Descriptors)
    }


def _less_response(by: Any) -> list[str]:
    """Each response has its own noise in any case."""
    return [name for name in checks.names(by) if checks.plain(str(name)) != "response"]


def _spelled_transform(transform: Any) -> Any:
    words = ["auto", *TRANSFORMS]
    if isinstance(transform, Mapping):
        return {name: checks.choice(f"transform[{name!r}]", word, words) for name, word in transform.items()}
    return checks.choice("transform", transform, words, "a dict of them by response")


def _spelled_correlation(correlation: Any) -> Any:
    if isinstance(correlation, Mapping):
        return {name: spelled_form(form) for name, form in correlation.items()}
    return spelled_form("auto" if correlation is None else correlation)
