"""Noise that points share, because their replications used the same random numbers (Chen 2013, section 2)."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from bayesqq._errors import InputError, listed
from bayesqq._limits import DENSE_POINTS
from bayesqq._model.noise.replicated import Replicated
from bayesqq._model.noise.scatter import Scatter
from bayesqq._table import Points, Runs, find_settings, row_name
from bayesqq._types import Floats, Ints


@dataclass(frozen=True)
class CommonRandomNumbers(Replicated):
    """Its covariance is estimated before the fit, and then held."""

    replication: str  # the column that identifies one

    def estimates(self, runs: Runs, residuals: Floats) -> dict[str, Floats]:
        """Kriging would take the errors of a sample covariance matrix for a way to cancel the common noise.

        So it is drawn toward one of smooth variances and average correlations, the more so the fewer replications.
        """
        repeats, column = runs.repeats, self.replication
        if len(repeats.points) > DENSE_POINTS:
            raise InputError(
                f"The table has {len(repeats.points):,} distinct points, and with `replication` the limit is "
                f"{DENSE_POINTS:,}. Leave that option out, name {column!r} in `ignore`, and use "
                "approximation='vecchia'."
            )
        place = repeats.point_of_run, runs.table[column].to_numpy(dtype=int)[runs.row]
        _check_each_once(runs, column, place)
        dof, squares = repeats.sizes - 1, repeats.total(residuals**2)
        varies = 1.0 * (squares > 0)[repeats.point_of_run]
        sample, overlap = (_cosines(csr_array((values, place))) for values in (residuals, varies))
        sd = np.sqrt(squares / dof.clip(1))
        smooth = _smoothed(runs, repeats.points, sd, dof)

        kind = _kinds_of_pair(runs, repeats.points).ravel()
        average = np.bincount(kind, sample.ravel()) / np.maximum(np.bincount(kind, overlap.ravel()), 1e-300)
        weight = dof.mean() / (dof.mean() + overlap.sum(axis=1).mean())
        plain = _nearest_correlations(overlap * average[kind].reshape(overlap.shape))
        covariance = weight * sample * np.outer(sd, sd) + (1 - weight) * plain * np.outer(smooth, smooth)
        correlation = np.where(np.eye(len(sd)), 1, _normalised(covariance))
        return {"sample_variance": covariance.diagonal(), "correlation": correlation}

    def held(self, scatter: Scatter, *, has_priors: bool, is_approximate: bool) -> Floats | None:
        return super().held(scatter, has_priors=False, is_approximate=is_approximate)

    def in_words(self, scatter: Scatter) -> str:
        return f"{super().in_words(scatter)}, correlated within a replication"


def _smoothed(runs: Runs, points: Points, sd: Floats, dof: Ints) -> Floats:
    """Each response's standard deviations, by kriging their logarithms."""
    response, smooth = runs.schema.response_of(points), np.zeros(len(sd))
    levels = [0.5 * np.eye(z.max() + 1)[z] for z in points.z.T]
    places = np.hstack([2 * points.x / np.sqrt(max(points.x.shape[1], 1)), *levels])
    for k in np.unique(response[sd > 0]):
        own, seen = response == k, (response == k) & (sd > 0)
        kernel, logs = np.exp(-cdist(places[own], places[seen], "sqeuclidean")), np.log(sd[seen])
        weights = np.linalg.solve(kernel[seen[own]] + np.diag(1 / dof[seen]), logs - logs.mean())
        smooth[own] = np.exp(kernel @ weights)
        smooth[own] *= np.sqrt(np.average((sd[seen] / smooth[seen]) ** 2, weights=dof[seen]))
    return smooth


def _nearest_correlations(matrix: Floats) -> Floats:
    """With a unit diagonal. In an unbalanced design, averages can have negative eigenvalues, which are dropped."""
    values, vectors = np.linalg.eigh(np.where(np.eye(len(matrix)), 1, matrix))
    return _normalised((vectors * values.clip(0)) @ vectors.T)


def _cosines(rows: csr_array) -> Floats:
    return _normalised((rows @ rows.T).toarray())


def _normalised(covariance: Floats) -> Floats:
    """A row of zeros stays one."""
    sd = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
    return np.asarray(covariance / np.outer(sd, sd))


def _kinds_of_pair(runs: Runs, points: Points) -> Ints:
    """Pairs of points are alike in their two responses, and in whether they are at one setting."""
    response, count = runs.schema.response_of(points), len(runs.schema.responses)
    setting = find_settings(runs.schema, points)
    return np.asarray(2 * (count * response[:, None] + response) + (setting[:, None] == setting))


def _check_each_once(runs: Runs, column: str, place: tuple[Ints, Ints]) -> None:
    _, cell, times = np.unique(np.column_stack(place), axis=0, return_inverse=True, return_counts=True)
    if times.max() > 1:
        rows = listed(row_name(runs.table, k) for k in runs.row[cell == times.argmax()])
        raise InputError(
            f"The runs in {rows} have the same inputs and the same {column!r}. Keep one, or give each replication at a "
            "setting its own label."
        )
