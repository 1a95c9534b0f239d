"""An unrestricted matrix some of whose levels are copies, or negatives, of each other. Fits choose it, not users."""

from dataclasses import dataclass, replace

import numpy as np

from bayesqq._options.correlations import Form, Given, Shrunk
from bayesqq._types import Floats

_SLACK = 1e-14  # by which stan/functions/ties.stan leaves a tie short of exact


@dataclass(frozen=True)
class Tied(Form):
    """`copies` has a row for each level, with 1 or -1 in the column of its process. `inner` correlates those."""

    copies: Floats
    inner: Form

    def start(self, matrix: Floats) -> Floats:
        return self.inner.start(merged(matrix, self.copies))

    def settings(self, m: int) -> Floats:
        return np.append(self.copies.T, self.inner.settings(self.copies.shape[1]))

    def size(self, m: int) -> int:
        return self.inner.size(self.copies.shape[1])


def tie(copies: Floats, matrix: Floats) -> Tied:
    """The default prior, with ties.

    It favours positive correlations. So that the order of the levels does not matter, a process with negatives takes
    the sign that agrees best with all the levels in `matrix`.
    """
    is_turned = (copies.min(axis=0) < 0) & (matrix.sum(axis=0) @ copies < 0)
    return Tied(np.where(is_turned, -copies, copies), Shrunk() if copies.shape[1] > 1 else Given(np.ones((1, 1))))


def untied(form: Form) -> Form:
    """The form that correlates the distinct processes."""
    return form.inner if isinstance(form, Tied) else form


def with_inner(form: Form, inner: Form) -> Form:
    """`form`'s ties, if it has any, with `inner` to correlate the distinct processes."""
    return replace(form, inner=inner) if isinstance(form, Tied) else inner


def copies_of(form: Form, m: int) -> Floats:
    return form.copies if isinstance(form, Tied) else np.eye(m)


def merged(matrix: Floats, copies: Floats) -> Floats:
    """The correlations of the distinct processes, each taken as the signed sum of its levels."""
    covariance = copies.T @ matrix @ copies + _SLACK * np.eye(copies.shape[1])
    sd = np.sqrt(covariance.diagonal())
    return covariance / np.outer(sd, sd)


def with_ties(matrix: Floats, form: Form) -> Floats:
    """A matrix near to `matrix` that has the form's ties."""
    copies = copies_of(form, len(matrix))
    return (1 - _SLACK) * copies @ merged(matrix, copies) @ copies.T + _SLACK * np.eye(len(matrix))
