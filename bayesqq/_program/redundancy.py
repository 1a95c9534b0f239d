"""Exact runs that the model can deduce from other runs at the same inputs.

Tied levels make such runs, and so does an additive model of a response that is truly additive. Only the jitter could
make them differ, so their agreement would pass for evidence of a tiny variance, and distort the roughness with it.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from bayesqq._design import Design
from bayesqq._options.correlations import Form
from bayesqq._options.tied import Tied, copies_of
from bayesqq._types import Floats, Ints


def redundant_runs(design: Design, forms: Sequence[Form]) -> int:
    """The number of contrasts that the model says are zero, if the response agrees."""
    may_have_some = len(design.components) > 1 or any(isinstance(form, Tied) for form in forms)
    if design.noise.kind != "none" or not may_have_some:
        return 0
    columns = np.column_stack([design.regressors, design.y])
    processes = _processes(design, forms)
    shared = design.shared_sites
    contrasts = np.vstack([columns[:0], *(_contrasts(processes, runs) @ columns[runs] for runs in shared)])
    # The trend can take up some of the contrasts.
    directions, sizes, _ = np.linalg.svd(contrasts[:, :-1], full_matrices=False)
    trend = directions[:, sizes > 1e-9 * np.abs(design.regressors).max(initial=0)]
    residual = contrasts[:, -1] - trend @ (trend.T @ contrasts[:, -1])
    count = len(contrasts) - trend.shape[1]
    return count if residual @ residual < 0.1 * count * design.jitter else 0


def _processes(design: Design, forms: Sequence[Form]) -> list[tuple[Ints, Floats]]:
    """For each component, the distinct process of each point, and its sign there."""
    signs = [
        copies_of(form, len(term.cells))[term.rows(design.points)]
        for term, form in zip(design.terms, forms, strict=True)
    ]
    return [
        (
            np.unique([np.abs(signs[k]).argmax(axis=1) for k in component.terms], axis=1, return_inverse=True)[1],
            np.prod([signs[k].sum(axis=1) for k in component.terms], axis=0),
        )
        for component in design.components
    ]


def _contrasts(processes: list[tuple[Ints, Floats]], runs: Ints) -> Floats:
    """The orthonormal combinations of some runs at one site in which every process cancels."""
    loadings = [(process[runs] == np.unique(process[runs])[:, None]) * sign[runs] for process, sign in processes]
    return null_space(np.vstack(loadings)).T
