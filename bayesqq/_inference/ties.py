"""The search for levels that exact runs show to be copies, or negatives, of each other.

A continuous prior gives such a tie no weight, and so blurs it. The fit is instead made conditional on each tie whose
evidence is so strong that a point mass there would take most of the probability.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesqq._engines import Engine
from bayesqq._inference.modes import Search, matrices_at, search
from bayesqq._options.correlations import Form, Shrunk
from bayesqq._options.tied import Tied, copies_of, merged, tie, untied, with_ties
from bayesqq._parallel import Progress
from bayesqq._program import Density, Target
from bayesqq._program.redundancy import redundant_runs
from bayesqq._types import Floats

# Decisive ratios of likelihoods, times the number of pairs that could have been tied. One tie makes others likelier.
_FIRST_RATIO, _FURTHER_RATIO = 1000, 20
_DECISIVE_RUNS = 3  # that a tie makes redundant
_CANDIDATES = 3  # the most correlated pairs of each factor
_NEAR_MISSES = 10.0 ** -np.arange(1, 13)  # shares of the way back from a tie
_TOLERANCE = 2.0  # the log-likelihood by which a tie may fall short of the mode, or of a near miss


def search_with_ties(
    target: Target, kind: type[Engine], rng: np.random.Generator, progress: Progress, starts: int | None = None
) -> Search:
    """The search for modes, made again as long as its best mode reveals ties. Only the default prior has them."""
    found = search(target, kind, rng, progress, starts)
    if target.density == Density.LIKELIHOOD or target.design.noise.kind != "none":
        return found
    while (forms := _with_all_ties(found)) is not found.target.forms:
        found = search(Target(target.design, target.density, target.fixed, forms=forms), kind, rng, progress, starts)
    return found


def _with_all_ties(found: Search) -> list[Form]:
    """`found`'s forms, with the further ties that its best mode reveals."""
    forms = found.target.forms
    if terms := [k for k, form in enumerate(forms) if isinstance(untied(form), Shrunk)]:
        matrices = matrices_at(found.target, found.engine, found.modes[0].frame.centre)
        while more := _with_another_tie(found, terms, matrices, forms):
            forms = more
    return forms


def _with_another_tie(found: Search, terms: list[int], at_mode: list[Floats], forms: list[Form]) -> list[Form] | None:
    """`forms` with the likeliest tie in one of `terms` whose evidence is decisive, if any."""
    design = found.target.design
    ratio = _FURTHER_RATIO if any(isinstance(form, Tied) for form in forms) else _FIRST_RATIO
    trials = [(k, tied) for k in terms for tied in _candidates(at_mode[k], forms[k])]
    if not trials:
        return None
    present = [with_ties(matrix, form) for matrix, form in zip(at_mode, forms, strict=True)]

    def moved(k: int, tied: Tied, miss: float = 0.0) -> list[Floats]:
        return [*present[:k], (1 - miss) * with_ties(at_mode[k], tied) + miss * present[k], *present[k + 1 :]]

    before, *values = _log_likelihoods(found, terms, [present, *(moved(*trial) for trial in trials)])
    for value, (k, tied) in sorted(zip(values, trials, strict=True), key=lambda pair: -pair[0]):
        if not value > before - _TOLERANCE:
            break
        more, count = [*forms[:k], tied, *forms[k + 1 :]], tied.copies.shape[1] + 1
        is_decisive = (
            value > before + np.log(ratio * count * (count - 1) / 2)
            or redundant_runs(design, more) >= redundant_runs(design, forms) + _DECISIVE_RUNS
        )
        if not is_decisive:
            continue
        misses = _log_likelihoods(found, terms, [moved(k, tied, miss) for miss in _NEAR_MISSES])
        if value > misses.max() - _TOLERANCE:
            return more
    return None


def _candidates(matrix: Floats, form: Form) -> Iterator[Tied]:
    copies = copies_of(form, len(matrix))
    correlation = merged(matrix, copies)
    rows, columns = np.triu_indices(len(correlation), 1)
    for pair in np.argsort(-np.abs(correlation[rows, columns]))[:_CANDIDATES]:
        r, s, joined = rows[pair], columns[pair], copies.copy()
        joined[:, r] += np.copysign(1, correlation[r, s]) * joined[:, s]
        yield tie(np.delete(joined, s, axis=1), matrix)


def _log_likelihoods(found: Search, terms: list[int], settings: Sequence[list[Floats]]) -> Floats:
    """Up to a constant, at the mode with each setting of the terms' matrices."""
    raw = np.tile(found.modes[0].frame.centre, (len(settings), 1))
    for k in terms:
        raw[:, found.target.layout.terms[k]] = [found.target.forms[k].start(matrices[k]) for matrices in settings]
    values, _ = found.engine.gradients(raw)
    if (is_finite := np.isfinite(values)).any():
        values[is_finite] -= found.engine.quantities(raw[is_finite])["log_prior"][:, 0]
    return values
