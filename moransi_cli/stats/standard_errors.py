"""Standard errors of regression coefficients: classical, heteroskedasticity-robust and cluster-robust.

The small-sample factors are those of Stata's `regress`.

White (1980), "A heteroskedasticity-consistent covariance matrix estimator and a direct test for heteroskedasticity",
Econometrica 48.
Liang and Zeger (1986), "Longitudinal data analysis using generalized linear models", Biometrika 73.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Floats, Ints, Sparse
from moransi_cli.stats.regression import Estimator, Fit

_SINGULAR = 1e-12
"""A robust variance below this share of the classical one is zero but for rounding."""


class StandardErrors(NamedTuple):
    se: Floats
    df: int
    """The degrees of freedom of t, and of the denominator of F."""
    f: float | None
    """The F statistic for the null that all coefficients but the constant are zero, or None where there is none."""
    root: Estimator
    scale: float
    """The covariance matrix is `scale` times C'C, where C is the matrix that `root` holds in factored form."""

    def covariance(self) -> Floats:
        basis, loadings, level_means = self.root
        products = loadings.T @ (basis.T @ basis) @ loadings
        if level_means is not None:
            count = level_means.shape[1]
            across = (level_means.T @ basis) @ loadings
            products[:count] += across
            products[:, :count] += across.T
            products[:count, :count] += (level_means.T @ level_means).toarray()
        return np.asarray(self.scale * products)


def classical_errors(fit: Fit) -> StandardErrors:
    """The roots of the diagonal of s² (X'X)⁻¹, which assumes independent errors of equal variance."""
    mse = fit.rss / fit.df_r
    se = np.sqrt(mse * _squared_lengths(fit.estimator))
    explained = fit.within_mss if fit.is_absorbing else fit.mss
    f = explained / fit.df_m / mse if fit.df_m else None
    return StandardErrors(se, fit.df_r, f, fit.estimator, mse)


def robust_errors(fit: Fit, clusters: Ints | None = None, uncounted: int = 0) -> StandardErrors:
    """The sandwich estimator c (X'X)⁻¹ (Σ_g X_g'u_g u_g'X_g) (X'X)⁻¹, over G clusters g.

    `clusters` numbers each row's cluster from 0. Without it each row is its own cluster, which gives HC1. The
    small-sample factor is c = (n - 1) / (n - k) · G / (G - 1), where k leaves out `uncounted` absorbed effects.
    """
    from scipy.sparse import csr_array

    n = len(fit.y)
    cluster_of_row = np.arange(n) if clusters is None else clusters
    cluster_count = int(cluster_of_row.max()) + 1
    correction = (n - 1) / (fit.df_r + uncounted) * cluster_count / (cluster_count - 1)
    # This matrix times a column x gives the score √c Σ u_i x_i of each cluster.
    residuals = fit.residuals * np.sqrt(correction)
    to_scores = csr_array((residuals, cluster_of_row, np.arange(n + 1)), shape=(n, cluster_count)).T
    basis, loadings, level_means = fit.estimator
    level_scores = None if level_means is None else to_scores @ level_means
    scores = Estimator(to_scores @ basis, loadings, level_scores)
    variances = _squared_lengths(scores)
    se = np.sqrt(np.where(variances > _SINGULAR * classical_errors(fit).se ** 2, variances, 0))
    df = fit.df_r if clusters is None else cluster_count - 1
    f = _wald_f(fit, to_scores) if 0 < fit.df_m < cluster_count else None
    return StandardErrors(se, df, f, scores, 1.0)


def coefficient_table(b: Floats, errors: StandardErrors) -> Floats:
    """One row for each coefficient: b, its standard error, t, p, and the two ends of the 95% confidence interval.

    Where the standard error is 0, t and p are NaN.
    """
    from scipy.special import stdtr

    t = b / np.where(errors.se > 0, errors.se, np.nan)
    p = 2 * stdtr(errors.df, -np.abs(t))
    margin = _critical_t(errors.df) * errors.se
    return np.array([b, errors.se, t, p, b - margin, b + margin]).T


@cache
def _critical_t(df: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(df, 0.975))


def _squared_lengths(estimator: Estimator) -> Floats:
    """diag(C'C), where C is the matrix that the estimator holds in factored form. For b = C'y, C'C is (X'X)⁻¹."""
    basis, loadings, level_means = estimator
    squares = (loadings * (basis.T @ basis @ loadings)).sum(axis=0)
    if level_means is not None:
        count = level_means.shape[1]
        cross_products = np.einsum("ji,ij->j", level_means.T @ basis, loadings[:, :count])
        squares[:count] += level_means.power(2).sum(axis=0) + 2 * cross_products
    return np.asarray(squares)


def _wald_f(fit: Fit, to_scores: Sparse) -> float | None:
    """The robust Wald statistic for all coefficients but the constant, over their number.

    The statistic is the same in any basis of the regressors, so it is computed in the projection's orthonormal one,
    where a large factor stays sparse. None if the covariance matrix is singular, as it is when a level has one row or
    lies within one cluster.
    """
    from scipy.sparse import bmat, csc_array
    from scipy.sparse.linalg import splu

    root = fit.root
    y = fit.y
    if fit.has_constant:
        y = y - root * (root @ y) / len(root)
    y_and_constant = np.column_stack([y, root])
    dense_scores = to_scores @ fit.projection.dense
    coordinates = fit.projection.dense.T @ y_and_constant
    covariance = csc_array(dense_scores.T @ dense_scores)
    levels = fit.projection.levels
    if levels is not None and not fit.is_absorbing:
        level_scores = to_scores @ levels
        coordinates = np.vstack([levels.T @ y_and_constant, coordinates])
        cross = level_scores.T @ dense_scores
        covariance = bmat([[level_scores.T @ level_scores, csc_array(cross)], [csc_array(cross.T), covariance]], "csc")
    try:
        lu = splu(covariance, "COLAMD", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    if lu.U.diagonal().min() < _SINGULAR * fit.rss / len(root):
        return None
    products = coordinates.T @ lu.solve(coordinates)
    wald = products[0, 0]
    if fit.has_constant and not fit.is_absorbing:  # The null leaves the constant free, so it is partialled out.
        wald -= products[0, 1] ** 2 / products[1, 1]
    return float(wald) / fit.df_m
