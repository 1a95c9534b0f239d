"""A second set of coordinates, for chains that crawl because some levels are linear combinations of others.

It is built from those chains' draws. The posterior is the same in both, so the choice between them costs only time.
"""

from dataclasses import replace

import numpy as np

from bayesqq import _arviz
from bayesqq._engines import Frame
from bayesqq._errors import EngineError
from bayesqq._inference.chains import Chains
from bayesqq._inference.modes import Mode, Search, matrices_at
from bayesqq._inference.result import Check
from bayesqq._options.correlations import Form, Shrunk, Unrestricted
from bayesqq._options.dependent import Dependent
from bayesqq._options.tied import copies_of, merged, untied, with_inner
from bayesqq._program import Density, Target
from bayesqq._types import Floats

_SINGULAR = 1e-4  # the least eigenvalue, below which a matrix is worth the change
_CRAWL = 0.005  # effective draws for each gradient
_LEAST_WARMUP = 50  # from which to judge that
_MOST_LEVELS = 10  # the cost of a gradient grows with their fourth power
_FIRM = 0.5  # the typical slope, in units of its width, of a direction that the data fix
_LEAST_SD = 0.1  # of the new chains' first frame


def in_quicker_coordinates(chains: Chains, warmup: int) -> Chains:
    """These warmed-up chains, or if they crawl, new ones that went on from them and did better."""
    if warmup < _LEAST_WARMUP or _pace(chains) > _CRAWL:
        return chains
    at_mode = matrices_at(chains.target, chains.engine, chains.modes[0].frame.centre)
    forms = [_dependent_form(form, matrix) for form, matrix in zip(chains.target.forms, at_mode, strict=True)]
    if all(new is old for new, old in zip(forms, chains.target.forms, strict=True)):
        return chains
    rival = _successors(chains, forms)
    if rival is None:
        return chains
    progress, done = chains.progress, chains.progress.n
    progress.total += warmup
    try:
        rival.warm_up(warmup)
        best, other = sorted([chains, rival], key=lambda each: each.target.cost / _pace(each))
    except EngineError:  # rounding can defeat the new coordinates
        progress.update(done + warmup - progress.n)
        best, other = chains, rival
    best.seconds += other.seconds
    return best


def dependence_checks(chains: Chains) -> list[Check]:
    """Advice for chains that did not converge."""
    target = chains.target
    matrices = target.matrices({"correlations": chains.kept("correlations")[:, -1]})
    return [
        Check(
            "note",
            f"The levels of {term.name!r} are almost exactly linear combinations of each other, which is hard to "
            "sample. If they are multiples of one response, try normalize=True. Otherwise try jitter=1e-6, which "
            "costs some accuracy.",
        )
        for term, form, last in zip(target.design.terms, target.forms, matrices, strict=True)
        if isinstance(untied(form), Unrestricted) and all(_is_singular(_distinct(form, T)) for T in last)
    ]


def _pace(chains: Chains) -> float:
    """Effective draws of the slowest parameter for each gradient, at the end of the warm-up."""
    _, bulk, _ = _arviz.mixing(chains.rehearsal["raw"][..., chains.target.free])
    return float(np.nan_to_num(bulk, nan=1).min() / chains.rehearsal["n_steps"].sum())


def _successors(slow: Chains, forms: list[Form]) -> Chains | None:
    """Chains with other forms that start where the `slow` ones are, unless rounding defeats those forms."""
    kind = type(slow.engine)
    target, raw = _carried_over(slow, forms)
    values, slopes = kind(target.data).gradients(raw)
    if not np.isfinite(values).all():
        return None
    blocks = zip(forms, target.layout.terms, strict=True)
    target, raw = _carried_over(slow, [_confined(form, raw[:, block], slopes[:, block]) for form, block in blocks])

    free = raw[:, target.free]
    frame = Frame.at(raw.mean(axis=0), target.free)
    root = np.linalg.cholesky(np.cov(free.T) + _LEAST_SD**2 * np.eye(free.shape[1]))
    found = Search(target, kind(target.data), [Mode(replace(frame, axes=root.T @ frame.axes), values.max())], 0, 0)
    return Chains(found, raw.reshape(*slow.rehearsal["lp"].shape, -1)[:, -1], slow.rng, slow.n_jobs, slow.progress)


def _dependent_form(form: Form, matrix: Floats) -> Form:
    distinct = _distinct(form, matrix)
    if type(untied(form)) is Shrunk and len(distinct) <= _MOST_LEVELS and _is_singular(distinct):
        return with_inner(form, Dependent.about(distinct))
    return form


def _distinct(form: Form, matrix: Floats) -> Floats:
    return merged(matrix, copies_of(form, len(matrix)))


def _is_singular(matrix: Floats) -> bool:
    """Two levels have one angle, which makes no ridge."""
    return len(matrix) > 2 and np.linalg.eigvalsh(matrix)[0] < _SINGULAR


def _carried_over(slow: Chains, forms: list[Form]) -> tuple[Target, Floats]:
    """The posterior with other forms, and the last draws in its coordinates, chain after chain."""
    source = slow.target
    target = Target(source.design, Density.POSTERIOR, source.fixed, forms=forms, mode_roughness=source.mode_roughness)
    old, correlations = (np.concatenate(slow.rehearsal[name]) for name in ("raw", "correlations"))
    matrices = source.matrices({"correlations": correlations})
    raw = np.array([target.start_from(source, point, [T[k] for T in matrices]) for k, point in enumerate(old)])
    for form, here, there in zip(forms, target.layout.terms, source.layout.terms, strict=True):
        count = untied(form).hyperparameters
        raw[:, here.stop - count : here.stop] = old[:, there.stop - count : there.stop]
    return target, raw


def _confined(form: Form, raw: Floats, slopes: Floats) -> Form:
    """The directions in which each regression's coefficients are held tight are those in which the slopes are steep."""
    inner = untied(form)
    if not isinstance(inner, Dependent):
        return form
    m, pairs = len(inner.components), len(inner.confined)
    steepness, confined = slopes[:, :pairs] * inner.widths(raw[:, pairs : pairs + m]), np.zeros((pairs, pairs))
    for row in range(1, m):
        own = np.flatnonzero(np.triu_indices(m, 1)[1] == row)
        _, sizes, directions = np.linalg.svd(steepness[:, own] / np.sqrt(len(raw)), full_matrices=False)
        firm = directions[sizes > _FIRM]
        confined[np.ix_(own, own)] = firm.T @ firm
    return with_inner(form, replace(inner, confined=confined))
