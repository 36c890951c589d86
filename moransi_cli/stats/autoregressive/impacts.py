"""Average direct, indirect and total impacts (LeSage and Pace 2009), with standard errors by the delta method.

A regressor with the coefficient β, whose lag by V has the coefficient γ, moves y by the matrix (I - λW)⁻¹(βI + γV). The
direct impact is the mean of its diagonal, the total impact is its mean row sum, and the indirect one is the difference.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from moransi_cli.arrays import Floats
from moransi_cli.errors import MoransiError, option
from moransi_cli.stats.autoregressive.lag_operator import MAX_EXACT_PLACES, LagOperator
from moransi_cli.stats.autoregressive.log_determinant import LogDeterminants
from moransi_cli.stats.autoregressive.stochastic_traces import (
    TOLERANCE,
    Probes,
    TraceError,
    column_products,
    with_enough_probes,
)
from moransi_cli.stats.estimates import LAMBDA, Estimates, Function, Parameter, beta, gamma

_MAX_PLACES_FOR_FINE_TOLERANCE, _COARSE_TOLERANCE = 10_000, 0.1
"""On a large map an impact's standard error is so small that a hundredth of it would take many minutes."""

IMPACT_KINDS = ("direct", "indirect", "total")


def average_impacts(
    estimates: Estimates,
    regressors: Sequence[str],
    w: LagOperator | None,
    v: LagOperator | None,
    log_determinants: LogDeterminants,
) -> tuple[Estimates, TraceError | None]:
    """The impacts, as `Parameter(kind, regressor)`, and the error of estimated traces.

    A "multiplier" below is a 2 × 2 array. Its first row has what β and γ are multiplied by, and its second row the
    derivatives of those by λ.
    """
    lam = estimates[LAMBDA]
    total = _total_multiplier(lam, w, v)

    def estimate(n_probes: int) -> list[Estimates]:
        directs = _direct_multipliers(lam, w, v, log_determinants, n_probes)
        return [_delta_method(estimates, regressors, direct, total) for direct in directs]

    return with_enough_probes(estimate, _COARSE_TOLERANCE if w and w.n > _MAX_PLACES_FOR_FINE_TOLERANCE else TOLERANCE)


def _delta_method(estimates: Estimates, regressors: Sequence[str], direct: Floats, total: Floats) -> Estimates:
    impacts = {}
    for name in regressors:
        coefficients = np.array([estimates[beta(name)], estimates[gamma(name)]])
        for kind, (factors, derivatives) in zip(IMPACT_KINDS, (direct, total - direct, total), strict=True):
            gradient = {beta(name): factors[0], gamma(name): factors[1], LAMBDA: derivatives @ coefficients}
            impacts[Parameter(kind, name)] = Function(factors @ coefficients, gradient)
    return estimates.delta_method(impacts)


def _total_multiplier(lam: float, w: LagOperator | None, v: LagOperator | None) -> Floats:
    """The mean row sums of (I - λW)⁻¹ and of (I - λW)⁻¹V. The derivative of the inverse is (I - λW)⁻¹W(I - λW)⁻¹."""
    if w is None:
        return np.array([[1.0, v.lag(np.ones(v.n)).mean() if v else 0.0], [0.0, 0.0]])
    ones = np.ones(w.n)
    row_sums = _solved(w, lam, np.column_stack([ones, v.lag(ones) if v else np.zeros(w.n)]))
    return np.array([row_sums.mean(axis=0), _solved(w, lam, w.lag(row_sums)).mean(axis=0)])


def _direct_multipliers(
    lam: float, w: LagOperator | None, v: LagOperator | None, log_determinants: LogDeterminants, n_probes: int
) -> Floats:
    """The mean diagonals: one multiplier if they are exact, and else one for each row of `Probes.traces`."""
    if w is None:
        return np.array([[[1.0, 0.0], [0.0, 0.0]]])
    _, first, second = np.array([one.at(lam) for one in log_determinants.of(w, w.spectrum_for(lam), n_probes)]).T
    # tr(I - λW)⁻¹ = n + λ·tr[W(I - λW)⁻¹], and the latter trace is minus the log-determinant's derivative.
    of_beta = np.column_stack([w.n - lam * first, -first - lam * second])
    if v is None or v is w:
        of_gamma = np.column_stack([-first, -second])
    else:
        of_gamma = _traces_with_other_weights(lam, w, v, n_probes)
    return np.asarray(np.stack(np.broadcast_arrays(of_beta, of_gamma), axis=-1) / w.n)


def _traces_with_other_weights(lam: float, w: LagOperator, v: LagOperator, n_probes: int) -> Floats:
    """tr[(I - λW)⁻¹V] and its derivative by λ."""
    if w.n > MAX_EXACT_PLACES:
        return Probes(w, n_probes).traces(partial(_quadratic_forms, lam, w, v), known=[0.0])
    inverse = np.linalg.inv(np.eye(w.n) - lam * w.dense())
    derivative = w.dense() @ inverse @ inverse
    return np.array([[np.einsum("ij,ji", matrix, v.dense()) for matrix in (inverse, derivative)]])


def _quadratic_forms(lam: float, w: LagOperator, v: LagOperator, columns: Floats) -> Floats:
    """V has no diagonal, so the first trace is that of λW(I - λW)⁻¹V, which is the easier one to estimate."""
    lags = v.lag(columns)
    spillover = w.lag(_solved(w, lam, lags))
    derivative = _solved(w, lam, spillover)
    return np.column_stack([column_products(columns, product) for product in (lags, lam * spillover, derivative)])


def _solved(w: LagOperator, lam: float, columns: Floats) -> Floats:
    solution = w.solve(lam, columns)
    if solution is None:
        raise MoransiError(
            "The lag of y is too close to its bound for the impacts to converge.", f"Leave out {option('impact')}."
        )
    return solution
