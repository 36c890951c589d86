"""Generalized spatial two-stage least squares (Kelejian and Prucha 1998, 2010; Drukker, Egger and Prucha 2013).

The steps and the moment conditions are those of Stata's `spregress, gs2sls`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from moransi_cli.arrays import Floats, Sparse
from moransi_cli.errors import MoransiError, option
from moransi_cli.stats.autoregressive.lag_operator import LagOperator
from moransi_cli.stats.autoregressive.model import SpatialModel
from moransi_cli.stats.autoregressive.stochastic_traces import Probes, TraceError, column_products, with_enough_probes
from moransi_cli.stats.collinearity import independent_columns
from moransi_cli.stats.estimates import RHO, Estimates, Parameter

_MAX_PRODUCT_ENTRIES = 2**27
"""Of a sparse M'M."""
_SINGULAR = 1e-10
_RHO_NOT_IDENTIFIED = "The moments cannot identify the error's lag.", f"Choose other weights, or use {option('ml')}."


class _TwoStage(NamedTuple):
    delta: Floats
    influence: Floats
    """T, such that the error of δ is T'e."""


@dataclass(frozen=True)
class _ErrorMoments:
    """The moments e'A₁e and e'A₂e of e(ρ) = u - ρMu, where A₁ is M'M less its diagonal and A₂ = M."""

    u: Floats
    lag: Floats
    """Mu"""
    second_lag: Floats
    """MMu"""
    m: LagOperator

    def polynomials(self) -> list[Polynomial]:
        """Each moment is a quadratic in ρ."""
        errors, lags = (self.u, self.lag), (self.lag, self.second_lag)
        weighted = (self.m.column_squares * self.u, self.m.column_squares * self.lag)
        return [_product_in_rho(lags, lags) - _product_in_rho(errors, weighted), _product_in_rho(errors, lags)]

    def gradients(self, rho: float) -> Floats:
        """The columns B₁e and B₂e, where B = A + A'."""
        e, lag = self.u - rho * self.lag, self.lag - rho * self.second_lag
        return np.column_stack(_times_b(self.m, self.m.column_squares, e[:, None], lag[:, None]))


def fit_gs2sls(model: SpatialModel, heteroskedastic: bool) -> tuple[Estimates, TraceError | None]:
    """The estimates, and the error that estimated traces leave in them (see `with_enough_probes`)."""
    y, z, m = model.y, model.z, model.m
    if model.w and model.x.shape[1] == model.has_constant:
        raise MoransiError(
            "GS2SLS takes the lags of the regressors as instruments for the lag of y, and there is no regressor.",
            f"Name one, or use {option('ml')}.",
        )
    instruments = _instruments(model)
    first = _two_stage(y, z, instruments)
    if m is None:
        variances = _error_variances(y - z @ first.delta, heteroskedastic)
        covariance = _sandwich(first.influence, variances, first.influence)
        return Estimates(model.coefficients_of_z, first.delta, covariance), None

    # A first estimate of ρ gives the spatial Cochrane-Orcutt transformation, after which δ is estimated again.
    lags = m.lag(np.column_stack([y, z, instruments]))
    m_y, m_z, m_instruments = lags[:, 0], lags[:, 1 : 1 + z.shape[1]], lags[:, 1 + z.shape[1] :]

    def error_moments(delta: Floats) -> _ErrorMoments:
        lag = m_y - m_z @ delta
        return _ErrorMoments(y - z @ delta, lag, m.lag(lag), m)

    # The first moment holds M twice and the second once, so the unit of raw weights must be taken out.
    unit = (m.radius or m.largest_sum) if m.normalize == "none" else 1.0
    rho = _minimize(error_moments(first.delta).polynomials(), np.diag([unit**-2, 1.0]), m)
    transformed_z = z - rho * m_z
    second = _two_stage(y - rho * m_y, transformed_z, _orthonormal(np.hstack([instruments, m_instruments])))

    # The efficient GMM estimate of ρ allows for the error in δ, through `corrections`.
    moments = error_moments(second.delta)
    variances = _error_variances(moments.u - rho * moments.lag, heteroskedastic)
    corrections = -second.influence @ (transformed_z.T @ moments.gradients(rho))
    parameters = [*model.coefficients_of_z, RHO]
    efficient = partial(_efficient_step, parameters, second, moments.polynomials(), corrections, variances, m)
    return with_enough_probes(lambda n_probes: [efficient(traces) for traces in _traces(m, variances, n_probes)])


def _instruments(model: SpatialModel) -> Floats:
    """An orthonormal basis of [X, WX, W²X], or of X without a lag of y."""
    x = _orthonormal(model.x)
    if model.w is None:
        return x
    lag = model.w.lag(x)
    return _orthonormal(np.hstack([x, lag, model.w.lag(lag)]))


def _orthonormal(columns: Floats) -> Floats:
    return independent_columns(columns, columns)[1]


def _two_stage(y: Floats, z: Floats, instruments: Floats) -> _TwoStage:
    """`instruments` are orthonormal."""
    projected = instruments.T @ z
    lengths = np.linalg.norm(projected, axis=0)
    if not lengths.all() or np.linalg.matrix_rank(projected / lengths, tol=_SINGULAR) < z.shape[1]:
        raise MoransiError(
            "The lags of the regressors cannot identify the model: they are collinear with the regressors.",
            f"Add a regressor that varies between places, choose other weights, or use {option('ml')}.",
        )
    influence = instruments @ (np.linalg.pinv(projected / lengths).T / lengths)
    return _TwoStage(influence.T @ y, influence)


def _error_variances(e: Floats, heteroskedastic: bool) -> Floats:
    """The diagonal of S."""
    return e * e if heteroskedastic else np.full(len(e), e @ e / len(e))


def _sandwich(left: Floats, variances: Floats, right: Floats) -> Floats:
    return np.asarray(left.T @ (variances[:, None] * right))


def _efficient_step(
    parameters: Sequence[Parameter],
    two_stage: _TwoStage,
    moments: Sequence[Polynomial],
    corrections: Floats,
    variances: Floats,
    m: LagOperator,
    traces: Floats,
) -> Estimates:
    """ρ from the moments weighted by the inverse of their covariance Ψ, and the joint covariance of δ and ρ."""
    psi = traces / 2 + _sandwich(corrections, variances, corrections)
    # Under some weights, such as equal ones within groups, the two moments are one.
    sizes = np.sqrt(np.outer(psi.diagonal(), psi.diagonal()))
    sizes[sizes == 0] = 1.0
    weighting = np.linalg.pinv(psi / sizes, _SINGULAR, hermitian=True) / sizes
    rho = _minimize(moments, weighting, m)
    slopes = np.array([moment.deriv()(rho) for moment in moments])
    information = slopes @ weighting @ slopes
    if not information > 0:
        raise MoransiError(*_RHO_NOT_IDENTIFIED)
    influence = two_stage.influence
    across = -_sandwich(influence, variances, corrections) @ weighting @ slopes / information
    covariance = np.block([[_sandwich(influence, variances, influence), across[:, None]], [across, 1 / information]])
    return Estimates(parameters, np.append(two_stage.delta, rho), covariance)


def _product_in_rho(a: tuple[Floats, Floats], b: tuple[Floats, Floats]) -> Polynomial:
    """(a₀ - ρa₁)'(b₀ - ρb₁)"""
    return Polynomial([a[0] @ b[0], -(a[0] @ b[1] + a[1] @ b[0]), a[1] @ b[1]])


def _minimize(moments: Sequence[Polynomial], weighting: Floats, m: LagOperator) -> float:
    """The ρ that minimizes the quartic m(ρ)'·weighting·m(ρ). A minimum within the range of ρ comes first."""
    objective = sum((weighting[r, s] * moments[r] * moments[s] for r in (0, 1) for s in (0, 1)), Polynomial([0.0]))
    roots = objective.deriv().roots()
    stationary = roots.real[np.abs(roots.imag) * m.largest_sum <= 1e-9]
    minima = [float(rho) for rho in stationary if objective.deriv(2)(rho) > 0]
    if not minima:
        raise MoransiError(*_RHO_NOT_IDENTIFIED)
    minima.sort(key=objective)
    return next((rho for rho in minima if m.admits(rho)), minima[0])


def _times_b(m: LagOperator, column_squares: Floats, columns: Floats, lags: Floats) -> tuple[Floats, Floats]:
    """B₁ and B₂ times some columns, given their `lags`."""
    of_lags, of_columns = np.hsplit(m.lag_transposed(np.hstack([lags, columns])), 2)
    return 2 * (of_lags - column_squares[:, None] * columns), lags + of_columns


def _traces(m: LagOperator, variances: Floats, n_probes: int) -> Floats:
    """The 2 × 2 matrix of tr(B_r·S·B_s·S): once if it is exact, and else for each row of `Probes.traces`."""
    matrix = m.matrix
    if matrix is None or _has_many_second_neighbors(matrix):
        return _estimated_traces(m, variances, n_probes)
    cross_product = matrix.T @ matrix
    if isinstance(cross_product, np.ndarray):
        np.fill_diagonal(cross_product, 0.0)
    else:
        from scipy.sparse import diags_array

        cross_product = cross_product - diags_array(cross_product.diagonal())
    b1, b2 = 2 * cross_product, matrix + matrix.T
    t11, t12, t22 = (float(variances @ ((one * other) @ variances)) for one, other in ((b1, b1), (b1, b2), (b2, b2)))
    return np.array([[[t11, t12], [t12, t22]]])


def _has_many_second_neighbors(matrix: Sparse | Floats) -> bool:
    """A sparse M'M would be too large to form."""
    if isinstance(matrix, np.ndarray):
        return False
    return bool((np.diff(matrix.indptr).astype(np.int64) ** 2).sum() > _MAX_PRODUCT_ENTRIES)


def _estimated_traces(m: LagOperator, variances: Floats, n_probes: int) -> Floats:
    """The trace for B₂ alone is exact. It is a control variate, as are those of B₁S and B₂S, which are zero."""
    weights, column = m.weights, variances[:, None]
    if m.matrix is None and not np.ptp(variances):
        unscaled = float(variances[0]) ** 2 * weights.sums.s1  # This spares two passes.
    else:
        unscaled = float(variances @ (weights.lag_squared(column) + weights.lag_mutual(column))[:, 0])
    t22 = 2 * m.scale**2 * unscaled
    rows = Probes(m, n_probes).traces(partial(_quadratic_forms, m, variances), known=[0.0, 0.0, t22])
    return np.array([[[t11, t12], [t12, t22]] for t11, t12 in rows])


def _quadratic_forms(m: LagOperator, variances: Floats, columns: Floats) -> Floats:
    """With R = √S, tr(B_r·S·B_s·S) is the trace of (R·B_r·R)(R·B_s·R), whose factors are symmetric."""
    root = np.sqrt(variances)[:, None]
    scaled = root * columns
    products = _times_b(m.coarse, m.column_squares, scaled, m.coarse.lag(scaled))
    first, second = (root * product for product in products)
    controls = [(columns, first), (columns, second), (second, second)]
    return np.column_stack([column_products(*pair) for pair in (*controls, (first, first), (first, second))])
