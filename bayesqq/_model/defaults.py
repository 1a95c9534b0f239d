"""The defaults: from a user's options and runs, to a specification. They run once, when a `Model` is made.

Loading never comes here, so a change here moves no saved fit. docs/priors.md, docs/adaptive.md and
docs/levels.md give the reasons.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesqq import _checks as checks
from bayesqq._errors import InputError
from bayesqq._model.components.component import Component
from bayesqq._model.components.fine_scale import BoundedFineScale
from bayesqq._model.components.interaction import Interaction, Shared
from bayesqq._model.components.main_effects import MainEffects
from bayesqq._model.components.own_process import OwnProcess
from bayesqq._model.components.product import AdditiveTerm, Product
from bayesqq._model.components.sparse_levels import SparseLevels
from bayesqq._model.components.tied import TiedByFactor, TiedShared
from bayesqq._model.distributions import BetaPrimeRoughness, LogitBeta, Normal, StudentT, StudentTRoughness
from bayesqq._model.domain import Domain
from bayesqq._model.kernels import resolve_kernel
from bayesqq._model.levels import CommonPlusLKJ, ExchangeableLatent, ExchangeableRuns, Form, Unrestricted, resolve_form
from bayesqq._model.noise.estimated import Estimated, Robust
from bayesqq._model.noise.known import Known
from bayesqq._model.noise.noise import Exact, Noise
from bayesqq._model.noise.options import EstimatedNoise, KnownNoise, NoiseOption, Replicates
from bayesqq._model.noise.replicated import Replicated
from bayesqq._model.noise.scatter import disagreeing
from bayesqq._model.noise.shared import CommonRandomNumbers
from bayesqq._model.noise.varying import Varying
from bayesqq._model.nugget import Nugget
from bayesqq._model.options import Correlation, Options, is_auto
from bayesqq._model.priors import InverseGamma, LogNormal, Priors, by_name
from bayesqq._model.separation import Separation
from bayesqq._model.specification import Specification
from bayesqq._model.structures import STRUCTURES, Adaptive, Additive, Independent, Joint, Structure
from bayesqq._model.transforms import TRANSFORMS, Chance
from bayesqq._region.region import as_region
from bayesqq._table import Points, Runs, Schema, find_repeats, response_columns
from bayesqq._types import Ints

_EXACT_POINTS = 600  # the most that the adaptive structure fits exactly
_MANY_LEVELS = 12  # above this, the adaptive structure's plain form is exchangeable
_RUNS_TO_PLACE = 200  # for each of those levels, from which they fix its position and nothing is left to choose
_RUNS_TO_LIKEN = 3  # for each level, on average, below which no latent form could earn its positions
_LEVELS_TO_LIKEN = 4  # from which a latent form is simpler than the unrestricted one
_RUNS_FOR_A_PAIR = 10  # of levels, from which the unrestricted form needs no simpler rival
_SPARSE = 3  # the most distinct points of a level that has a process of its own
_ALL_SPARSE = 20  # the most of all such levels together; more are too many to explain away
_PREDICTING_DRAWS = 100  # the papers' structures take more for a smaller design, where each one costs less
_FEW_POINTS, _QUICK_PAIRS = 100, (8, 2)  # of draws that a quick posterior predicts from: there, and at _EXACT_POINTS
_JITTER_OF_TRIALS = 1e-5  # ones and zeros can be fitted so exactly that the noise would vanish
_NOISE_PRIOR = LogNormal(-3.0, 3.0)
_NOISE_CURVE_PRIOR = (2.0, 0.8, 0.4, 0.25)  # of the log variance along an input, by degree
_VARIANCE_PRIOR = InverseGamma(0.25, 0.05)


def specify(options: Options, runs: Runs) -> Specification:
    schema = runs.schema
    kind = _kind_of_structure(options.structure, schema)
    priors = options.priors if isinstance(options.priors, Priors) else Priors()
    kernel = resolve_kernel(options.kernel)
    Domain(schema, (), Separation(kernel), priors).roughness_priors()  # which refuses bad ones at once
    given = by_name("transform", options.transform, list(schema.responses), "auto")
    scatter = "estimate" if options.noise == "auto" and Chance.name in given else options.noise
    noise = _noise(scatter, runs, kind.trend_columns(schema), priors)
    forms, n = _forms(kind, options.correlation, priors, runs, noise), len(runs.repeats.points)
    is_adaptive = kind is Adaptive
    structure = _adaptive(runs, forms, noise) if is_adaptive else kind(_papers_components(kind, schema, noise))
    jitter = _jitter(n, structure) if options.jitter == "auto" else float(options.jitter)
    transforms = _transforms(options, runs, noise)
    if Chance.name in transforms and noise.discounts:
        raise InputError("A response of true and false has no gross errors for noise='robust' to find. Leave it out.")
    if Chance.name in transforms and options.jitter == "auto":
        jitter = _JITTER_OF_TRIALS
    is_approximate = _is_approximate(options.approximation, structure, noise, is_adaptive and n > _EXACT_POINTS)
    return Specification(
        schema=schema,
        structure=structure,
        forms=forms,
        kernel=kernel,
        mean=options.mean,
        noise=noise,
        nugget=_nugget(options, noise, jitter) if is_adaptive else None,
        transforms=transforms,
        learns_transform=any(TRANSFORMS[name].function for name in transforms) and not noise.has_own_scale,
        limits=options.limits_of(runs),
        normalize=options.normalize,
        priors=None if options.priors == "flat" else priors,
        variance_prior=_VARIANCE_PRIOR,
        is_approximate=is_approximate,
        jitter=jitter,
        predicting_draws=_PREDICTING_DRAWS if is_adaptive else int(np.clip(54_000 // n, _PREDICTING_DRAWS, 1000)),
        open_terms=_open_terms(options, forms, runs, is_approximate) if is_adaptive else (),
        quick_draws=_quick_draws(n) if is_adaptive else None,
        region=as_region(options.region),
    )


def respecify(specification: Specification, options: Options, before: Runs, runs: Runs) -> Specification:
    """For other runs of the same table. Only a transform changes, where a discounted run's sign had decided it."""
    old, new = (_transforms(options, each, specification.noise) for each in (before, runs))
    chosen = tuple(
        name if was == now else now for name, was, now in zip(specification.transforms, old, new, strict=True)
    )
    return replace(specification, transforms=chosen)


def with_chance(options: Options, runs: Runs) -> Options:
    """Under the adaptive structure, a response of true and false is a chance."""
    is_chance = runs.are_boolean and options.structure == "adaptive" and is_auto(options.transform)
    return replace(options, transform=Chance.name) if is_chance else options


def for_outcomes(options: Options, response: str) -> Options:
    """For the chance that a run does not fail. What a user said of the response says nothing of that."""
    automatic = dict.fromkeys(["correlation", "noise", "approximation", "jitter"], "auto")
    plain = {"kernel": "gaussian", "mean": "1", "limits": None, "normalize": False, "priors": None, "missing": "error"}
    changes: dict[str, Any] = automatic | plain
    return replace(options, response=response, structure="adaptive", transform=Chance.name, **changes)


def _kind_of_structure(name: str, schema: Schema) -> type[Structure]:
    if not schema.inputs and not schema.factors:
        raise InputError("The model has no inputs. Name some columns in `quantitative` or `qualitative`.")
    if name == "independent" and not schema.inputs:
        raise InputError("structure='independent' needs a quantitative input for its processes. Use 'product'.")
    return STRUCTURES["product" if name == "independent" and not schema.factors else name]


def _papers_components(kind: type[Structure], schema: Schema, noise: Noise) -> tuple[Component, ...]:
    """Several responses are correlated in every component, rather than being one more of them."""
    # Only exact runs can show that an input does nothing, so they have the heavier tail toward zero.
    prior, own = BetaPrimeRoughness(0.2 if noise.is_exact else 0.5, 20), schema.own_factors
    if kind is Additive and len(own) > 1:
        return tuple(AdditiveTerm(factor.name, (j, *response_columns(schema)), prior) for j, factor in enumerate(own))
    name = own[0].name if kind is Additive and own else "process"
    return (Product(name, tuple(range(len(kind.term_columns(schema)))), prior),)


def _adaptive(runs: Runs, forms: Sequence[Form], noise: Noise) -> Structure:
    schema = runs.schema
    own, responses = tuple(range(len(schema.own_factors))), tuple(response_columns(schema))
    ratio, small = StudentT(8, -3, 4.5) if noise.is_exact else StudentT(8, -2, 2.2), StudentT(8, -4, 3.3)
    rough, smoother = StudentTRoughness(8, 3, 2.8), StudentT(4, -1, 1.5)
    may_share, is_sole = bool(own and schema.inputs and noise.is_exact), len(own) == 1
    shared = LogitBeta(0.5, 0.5) if may_share and not is_sole else None
    many = tuple(j for j, form in enumerate(forms) if isinstance(form, ExchangeableLatent))
    components = (
        Interaction("product", own + responses, rough if noise.is_exact else StudentTRoughness(8, 3, 1.5), shared),
        *(TiedByFactor(f"by {schema.factors[j].name}", (j, *responses), smoother, ratio) for j in own if not is_sole),
        *([Shared("shared", responses)] if shared else []),
        *([TiedShared("shared", responses, StudentT(4, 0, 1.5), ratio)] if may_share and is_sole else []),
        MainEffects("main effects", responses, ratio, Normal(0.5, 1.5)),
        BoundedFineScale("fine scale", responses, small, Normal(1.5, 1.5), Normal(-1, 1.5), many, Normal(0, 0.4)),
        *(OwnProcess(f"only {name}", own, rough, small, r) for r, name in enumerate(schema.responses) if responses),
        *_sparse_levels(runs, noise),
    )
    return Adaptive(components, warp_prior=Normal(0, 1))


def _sparse_levels(runs: Runs, noise: Noise) -> list[Component]:
    """The more levels there are, the less likely is another to be unlike them all."""
    by_factor = _points_by_level(runs)
    levels = {j: tuple(np.flatnonzero((n > 0) & (n <= _SPARSE)).tolist()) for j, n in enumerate(by_factor)}
    levels = {j: codes for j, codes in levels.items() if 0 < by_factor[j][list(codes)].sum() <= _ALL_SPARSE}
    if not levels or not runs.schema.inputs:
        return []
    others = min(int(np.count_nonzero(by_factor[j])) - 1 for j in levels)
    prior = Normal(round(np.log((0.5 if noise.is_exact else 0.15) / max(others, 1)), 2), 1.5)
    return [SparseLevels("sparse levels", tuple(response_columns(runs.schema)), levels, prior, Normal(1, 0.5))]


def _points_by_level(runs: Runs) -> list[Ints]:
    """For each of the table's factors. Several responses at one setting count once."""
    points, count = runs.repeats.points, len(runs.schema.own_factors)
    first = find_repeats(Points(points.x, points.z[:, :count])).first_run
    return [np.bincount(z) for z in points.z[first, :count].T]


def _open_terms(options: Options, forms: Sequence[Form], runs: Runs, is_approximate: bool) -> tuple[int, ...]:
    """Those of the default forms for which a fit tries a latent one."""
    given = by_name("correlation", options.correlation, [factor.name for factor in runs.schema.factors], "auto")
    sizes, n = [int(np.count_nonzero(counts)) for counts in _points_by_level(runs)], len(runs.repeats.points)

    def is_open(form: Form, m: int) -> bool:
        is_loose = m >= _LEVELS_TO_LIKEN and n < _RUNS_FOR_A_PAIR * m * (m - 1) / 2 and not is_approximate
        is_default = isinstance(form, ExchangeableRuns) or (isinstance(form, CommonPlusLKJ) and is_loose)
        return is_default and n >= _RUNS_TO_LIKEN * m

    return tuple(j for j, m in enumerate(sizes) if is_auto(given[j]) and is_open(forms[j], m))


def _forms(
    kind: type[Structure], correlation: Correlation, priors: Priors, runs: Runs, noise: Noise
) -> tuple[Form, ...]:
    schema, default = runs.schema, resolve_form("auto")
    names = [factor.name for factor in schema.factors]
    if kind is Independent:
        if isinstance(correlation, Mapping) or resolve_form(correlation) != default or priors.correlation:
            raise InputError("structure='independent' has no correlation between levels. Leave `correlation` out.")
        return ()
    if kind is Joint and len(names) > 1:
        return (_joint_form(correlation, priors),)
    given = by_name("correlation", correlation, names, "auto")
    named, forms = [resolve_form(form) for form in given], []
    for j, prior in enumerate(by_name("Priors(correlation=...)", priors.correlation, names, None)):
        form = named[j].bind(schema.factors[j])
        if prior and form == default:
            form = Unrestricted(prior.eta)
        elif prior and (isinstance(priors.correlation, Mapping) or default not in named):
            raise InputError(f"An LKJ prior is for unrestricted correlations, and that of {names[j]!r} is {form.name}.")
        elif kind is Adaptive and form == default:
            form = _adaptive_form(
                len(np.unique(runs.points.z[:, j])), len(runs.repeats.points), is_auto(given[j]), noise
            )
        forms.append(form)
    return tuple(forms)


def _adaptive_form(m: int, n: int, may_choose: bool, noise: Noise) -> Form:
    """Noisy runs cannot fix many correlations, so their prior leans further toward the exchangeable matrix."""
    if may_choose and m > _MANY_LEVELS:
        return ExchangeableRuns() if n < _RUNS_TO_PLACE * m else ExchangeableLatent(int(np.clip(400 // m, 2, 4)))
    return CommonPlusLKJ(1.0 if noise.is_exact else max(1, m - 2) ** 1.5)


def _joint_form(correlation: Correlation, priors: Priors) -> Form:
    if isinstance(correlation, Mapping) or isinstance(priors.correlation, Mapping):
        raise InputError(
            "structure='joint' has one matrix over all level combinations, so it takes one correlation and one "
            "prior, not one for each factor. Give one, or use structure='product'."
        )
    form = resolve_form(correlation)
    if not form.suits_combinations:
        raise InputError(
            f"Level combinations have no order or groups, so structure='joint' cannot use the {form.name} "
            "correlation. Use structure='product'."
        )
    if priors.correlation:
        checks.choice("With an LKJ prior, correlation", form.name, ["unrestricted"])
        return Unrestricted(priors.correlation.eta)
    return form


def _noise(option: NoiseOption, runs: Runs, apart: list[int], priors: Priors) -> Noise:
    """The levels of the factors `apart` are groups, whatever the option says."""
    sds = by_name("Priors(noise_sd=...)", priors.noise_sd, list(runs.schema.responses), None)
    if option == "auto" and any(sds):
        option = "estimate"
    elif option == "auto":
        is_replicated = (runs.repeats.sizes > 1).all()
        option = "none" if not disagreeing(runs).any() else "replicates" if is_replicated else "estimate"
    factors = [factor.name for factor in runs.schema.factors]
    allowed = factors + [column.name for column in runs.schema.inputs] * isinstance(option, EstimatedNoise)
    named = [checks.choice("The noise's `by`", str(name), allowed) for name in checks.names(getattr(option, "by", ()))]
    by = tuple(sorted({*(j for j, name in enumerate(factors) if name in named), *apart}))
    along = tuple((k, column) for k, column in enumerate(runs.schema.inputs) if column.name in named)
    noise: Noise
    match option:
        case EstimatedNoise() if along:
            return Varying(by, priors.noise or _NOISE_PRIOR, along, _NOISE_CURVE_PRIOR)
        case "estimate" | "robust" | EstimatedNoise():
            return (Robust if option == "robust" else Estimated)(by, priors.noise or _NOISE_PRIOR)
        case KnownNoise(column=column):
            noise = Known(by, tuple(checks.names(column)))
        case Replicates(replication=str(column)):
            noise = CommonRandomNumbers(by, (), None, column)
        case Replicates(variance=variance, count=count):
            noise = Replicated(by, tuple(checks.names(variance)), count)
        case _:
            noise = Replicated(by, (), None) if option == "replicates" else Exact(by)
    if given := "noise" * bool(priors.noise) or "noise_sd" * any(sds):
        raise InputError(
            f"Priors({given}=...) is for estimated noise, and this model's noise is {noise.name!r}. Leave it out, or "
            "use noise='estimate'."
        )
    return noise


def _nugget(options: Options, noise: Noise, jitter: float) -> Nugget | None:
    if noise.is_estimated:  # which it would duplicate
        return None
    rounding = min(100 * jitter, 1e-8) if noise.is_exact else None
    return Nugget(LogitBeta(0.2, 1), rounding, may_be_noise=noise.is_exact and options.noise == "auto")


def _transforms(options: Options, runs: Runs, noise: Noise) -> tuple[str, ...]:
    """Each response's own runs decide its transform."""
    given = by_name("transform", options.transform, list(runs.schema.responses), "auto")
    is_wanted = options.structure == "adaptive" and not noise.has_own_scale
    return tuple(_transform(name, runs, k, is_wanted) for k, name in enumerate(given))


def _transform(name: str, runs: Runs, response: int, is_wanted: bool) -> str:
    not_positive = np.flatnonzero((runs.response == response) & (runs.y <= 0))
    if name == "log" and len(not_positive):
        raise InputError(
            f"{runs.describe(not_positive[runs.y[not_positive].argmin()])}, and transform='log' needs a positive "
            "response. Use transform='power', which takes either sign."
        )
    if name == Chance.name:
        _check_trials(runs, response)
    if name == "auto":
        name = "power" if is_wanted else "none"
    return "skew" if name == "power" and len(not_positive) else name


def _check_trials(runs: Runs, response: int) -> None:
    if len(runs.schema.responses) > 1:
        raise InputError(f"transform='chance' is for one response. Fit {runs.schema.responses[response]!r} alone.")
    if len(others := np.flatnonzero(~np.isin(runs.y, [0, 1]))):
        raise InputError(f"{runs.describe(others[0])}, and transform='chance' needs true and false, or 1 and 0.")


def _is_approximate(approximation: str, structure: Structure, noise: Noise, is_wanted: bool) -> bool:
    is_shared = isinstance(noise, CommonRandomNumbers)
    if approximation == "vecchia" and structure.is_separate:
        raise InputError("structure='independent' has no approximation. Fit each level's runs as a table of their own.")
    if approximation == "vecchia" and is_shared:
        raise InputError(
            "Noise that is shared by `replication` has no approximation. Leave out one of the two options."
        )
    return is_wanted and not is_shared if approximation == "auto" else approximation == "vecchia"


def _quick_draws(n: int) -> int:
    """Fewer pairs as the runs pin the parameters down, until a large table needs only the mode."""
    return 2 * round(np.interp(n, [_FEW_POINTS, _EXACT_POINTS], _QUICK_PAIRS))


def _jitter(n: int, structure: Structure) -> float:
    """The least at which rounding leaves the log density smooth enough to search and sample.

    A small matrix needs only the rounding error of its factorisation. The additive structure needs more, to absorb
    what is not quite additive in the response. The adaptive one sums many rounded terms, so no matrix of it is small.
    """
    n = max(n, 30) if isinstance(structure, Adaptive) else n
    rounding = max(n, 10) * np.finfo(float).eps if n <= 20 else 1e-14 * (n / 13) ** 3
    summed = len(structure.components) if isinstance(structure, Additive) else 1
    return float(min(rounding * summed**2, 1e-8))
