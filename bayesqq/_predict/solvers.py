"""Factorisations of the design points' covariance K, as a whitening matrix W with W' W = K^-1."""

import numpy as np
from scipy.linalg import LinAlgError, blas, cholesky, lapack, qr, solve_triangular

from bayesqq._errors import InputError
from bayesqq._types import Floats


class Dense:
    """W is the inverse of the Cholesky factor of the lower triangle of `covariance`, plus a diagonal."""

    def __init__(self, covariance: Floats, ridge: Floats) -> None:
        self.root = _cholesky(covariance, covariance.diagonal() + ridge)
        self.log_determinant = 2 * float(np.log(self.root.diagonal()).sum())

    def whiten(self, columns: Floats) -> Floats:
        return blas.dtrsm(1.0, self.root, columns, lower=True)

    def whiten_transposed(self, columns: Floats) -> Floats:
        return blas.dtrsm(1.0, self.root, columns, lower=True, trans_a=True)

    def as_matrix(self) -> Floats:
        """W' for another such W, whose plain products keep their digits, since its pivots fall from first to last."""
        triangle, order = qr(self.root.T, mode="r", pivoting=True)
        return solve_triangular(triangle, np.eye(len(order)))[np.argsort(order)]

    def inverse_diagonal(self) -> Floats:
        return (lapack.dtrtri(self.root, lower=True)[0] ** 2).sum(axis=0)


class Kronecker:
    """For K = kron(levels, sites) + ridge I, W comes from the two factors' eigenvectors."""

    def __init__(self, levels: Floats, sites: Floats, ridge: float) -> None:
        (level_values, self.levels), (site_values, self.sites) = np.linalg.eigh(levels), np.linalg.eigh(sites)
        rounding = np.finfo(float).eps * level_values[-1] * site_values[-1]  # below which eigenvalues mean nothing
        self.spectrum = np.outer(level_values.clip(0), site_values.clip(0)) + max(ridge, rounding, 1e-300)
        self.log_determinant = float(np.log(self.spectrum).sum())

    def whiten(self, columns: Floats) -> Floats:
        grids = self.levels.T @ columns.T.reshape(-1, *self.spectrum.shape) @ self.sites
        return (grids / np.sqrt(self.spectrum)).reshape(-1, self.spectrum.size).T

    def whiten_transposed(self, columns: Floats) -> Floats:
        grids = columns.T.reshape(-1, *self.spectrum.shape) / np.sqrt(self.spectrum)
        return (self.levels @ grids @ self.sites.T).reshape(-1, self.spectrum.size).T

    def inverse_diagonal(self) -> Floats:
        return (self.levels**2 @ (1 / self.spectrum) @ (self.sites**2).T).ravel()

    def as_matrix(self) -> Floats:
        return self.whiten_transposed(np.eye(self.spectrum.size))

    def without_each_site(self, weights: Floats) -> tuple[Floats, Floats]:
        """From K^-1 y, each point's error and its variance, given the trend and the points at the other sites."""
        spectra = (1 / self.spectrum) @ (self.sites**2).T  # of the inverse's block at each site
        errors = self.levels @ (self.levels.T @ weights.reshape(spectra.shape) / spectra)
        return errors.ravel(), (self.levels**2 @ (1 / spectra)).ravel()


def _cholesky(covariance: Floats, diagonal: Floats) -> Floats:
    """A matrix that Stan only just factorised can fail here by rounding, so a rounding error's worth is added."""
    for allowance in (0, 1e-15, 1e-14, 1e-13, 1e-12):
        np.fill_diagonal(covariance, diagonal * (1 + allowance))
        try:
            return cholesky(covariance, lower=True, check_finite=False)
        except LinAlgError:
            continue
    raise InputError("The covariance matrix is singular at the fitted parameters. Refit with a larger jitter.")
