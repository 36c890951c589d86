"""Maximum likelihood: Newton's method climbs the peaks of a grid. The covariance is from the observed information."""

import math
from dataclasses import dataclass

import numpy as np

from moransi_cli.arrays import Bools, Floats
from moransi_cli.errors import MoransiError
from moransi_cli.stats.autoregressive.lag_operator import EDGE, LagOperator
from moransi_cli.stats.autoregressive.likelihood import Jacobian, Likelihood, OrthonormalData, Point, Searched
from moransi_cli.stats.autoregressive.log_determinant import LogDeterminants
from moransi_cli.stats.autoregressive.model import SpatialModel
from moransi_cli.stats.autoregressive.peaks import find_peaks
from moransi_cli.stats.autoregressive.stochastic_traces import TraceError, with_enough_probes
from moransi_cli.stats.estimates import LAMBDA, RHO, SIGMA2, SIGMA_U, Estimates, Function, Parameter, scaled_inverse

KAPPA = Parameter("kappa")
"""log(1 + Tσ_u²/σ²), which stands for σ_u until `with_sigma_u`."""

_MAX_STEPS, _MAX_HALVINGS, _MAX_STEP_IN_KAPPA = 200, 30, 2.0
_CONVERGED, _NEARLY_CONVERGED = 1e-14, 1e-7
"""Twice the gain that a Newton step promises. At the first, the step is a ten-millionth of a standard error. Below the
second, the search also ends once rounding keeps it from getting closer."""
_ROUNDING = 1e-9
"""In the log likelihood, for each observation."""
_SAME_HEIGHT = 1e-6
_NO_CONVERGENCE = (
    "The likelihood has no clear maximum, so the search did not converge.",
    "The model may fit almost exactly, or its lags may be too alike to tell apart. Try a simpler model.",
)


@dataclass(frozen=True, eq=False)
class LikelihoodEstimates(Estimates):
    log_likelihood: float


def fit_maximum_likelihood(
    model: SpatialModel, log_determinants: LogDeterminants
) -> tuple[LikelihoodEstimates, TraceError | None]:
    """The estimates, and the error that estimated traces leave in them (see `with_enough_probes`)."""
    data = OrthonormalData(model)

    def likelihoods(n_probes: int, is_quick: bool) -> list[Likelihood]:
        of_w, of_m = (_jacobians(model, lag, log_determinants, n_probes, is_quick) for lag in (model.w, model.m))
        # An exact term serves every replicate of the other.
        rows = range(max(len(of_w), len(of_m)))
        return [Likelihood(data, of_w[row % len(of_w)], of_m[row % len(of_m)]) for row in rows]

    def estimate(n_probes: int) -> list[LikelihoodEstimates]:
        first, *replicates = likelihoods(n_probes, is_quick=True)
        peaks = find_peaks(first, model, may_widen=True)
        if any(_needs_true_bounds(model, peak) for peak in peaks):
            first, *replicates = likelihoods(n_probes, is_quick=False)
            peaks = find_peaks(first, model, may_widen=False)
        best = _highest([_climb(first, peak) for peak in peaks])
        points = [best, *(_highest([_climb(replicate, best.searched)]) for replicate in replicates)]
        return [_estimates(model, first, point) for point in points]

    return with_enough_probes(estimate)


def with_sigma_u(estimates: Estimates, n_periods: int) -> Estimates:
    """With σ_u in the place of κ. At 0 it has no standard error."""
    if KAPPA not in estimates:
        return estimates
    kappa, variance = estimates[KAPPA], estimates[SIGMA2]
    sigma_u = math.sqrt(variance * math.expm1(kappa) / n_periods)
    gradient = {KAPPA: sigma_u / (-2 * math.expm1(-kappa)), SIGMA2: sigma_u / (2 * variance)} if kappa else {}
    replaced = estimates.replaced({KAPPA: Function(sigma_u, gradient)})
    return Estimates([SIGMA_U if one == KAPPA else one for one in replaced.parameters], replaced.b, replaced.covariance)


def _jacobians(
    model: SpatialModel, lag: LagOperator | None, log_determinants: LogDeterminants, n_probes: int, is_quick: bool
) -> list[Jacobian] | list[None]:
    if lag is None:
        return [None]
    spectrum = lag.quick_spectrum if is_quick else lag.spectrum
    removed = lag.radius if model.effects.transforms_time else 0.0
    return [
        Jacobian(spectrum, log_determinant, model.effects.counted_periods, removed)
        for log_determinant in log_determinants.of(lag, spectrum, n_probes)
    ]


def _needs_true_bounds(model: SpatialModel, peak: Searched) -> bool:
    lags = (model.w, peak.lam), (model.m, peak.rho)
    return any(lag and lag.spectrum_for(coefficient) != lag.quick_spectrum for lag, coefficient in lags)


def _highest(points: list[Point | None]) -> Point:
    """A start that fails does not discard one that has converged."""
    converged = [point for point in points if point]
    if not converged:
        raise MoransiError(*_NO_CONVERGENCE)
    # Of those that have reached the same peak, the first is taken, so that rounding cannot choose.
    highest = max(point.log_likelihood for point in converged)
    return next(point for point in converged if point.log_likelihood >= highest - _SAME_HEIGHT)


def _limits(likelihood: Likelihood) -> Floats:
    """The rows are the lower and the upper limits of the search. Both are 0 for a parameter that the model lacks."""
    of_lags = [lag.spectrum.bounds if lag else (0.0, 0.0) for lag in (likelihood.of_w, likelihood.of_m)]
    of_kappa = 0.0, math.inf if likelihood.data.effects.random else 0.0
    return np.asarray(EDGE * np.array([*of_lags, of_kappa]).T)


def _is_free(likelihood: Likelihood, point: Point) -> Bools:
    """A parameter that runs into its limit stays there."""
    lower, upper = _limits(likelihood)
    searched = np.array(point.searched)
    return np.asarray(
        ((searched > lower) | (point.score > 0)) & ((searched < upper) | (point.score < 0)) & (lower < upper)
    )


def _climb(likelihood: Likelihood, start: Searched) -> Point | None:
    """Newton's method with step halving. None if it does not converge."""
    lower, upper = _limits(likelihood)
    point, last_gain = likelihood.at(Searched(*np.clip(start, lower, upper).tolist())), math.inf
    for _ in range(_MAX_STEPS):
        if not (point.variance > 0 and np.isfinite(point.information).all()):
            return None
        searched, step = np.array(point.searched), _newton_step(point, _is_free(likelihood, point))
        gain = float(point.score @ step)
        if gain <= _CONVERGED or last_gain / 2 < gain <= _NEARLY_CONVERGED:
            return point
        # No step goes more than nine tenths of the way to a bound, near which the determinant is costly.
        room = 0.9 * np.abs(np.where(step > 0, upper, lower) / EDGE - searched)
        room[-1] = _MAX_STEP_IN_KAPPA
        step *= (room[step != 0] / np.abs(step[step != 0])).min(initial=1.0)
        for _ in range(_MAX_HALVINGS):
            candidate = likelihood.at(Searched(*np.clip(searched + step, lower, upper).tolist()))
            if candidate.log_likelihood >= point.log_likelihood - _ROUNDING * likelihood.data.n:
                break
            step /= 2
        point, last_gain = candidate, gain
    return None


def _newton_step(point: Point, is_free: Bools) -> Floats:
    """On the concentrated likelihood. Where that curves upward, the step still climbs, by the curvature's size."""
    k, step = len(point.coordinates), np.zeros(len(is_free))
    if not is_free.any():
        return step
    free, concentrated = k + np.flatnonzero(is_free), np.append(np.arange(k), -1)
    across = point.information[np.ix_(free, concentrated)]
    explained = across @ scaled_inverse(point.information[np.ix_(concentrated, concentrated)]) @ across.T
    curvature = point.information[np.ix_(free, free)] - explained
    sizes = np.sqrt(np.abs(curvature.diagonal()) + 1e-12 * explained.diagonal())
    eigenvalues, vectors = np.linalg.eigh(curvature / np.outer(sizes, sizes))
    step[is_free] = vectors @ (point.score[is_free] / sizes @ vectors / np.maximum(np.abs(eigenvalues), 1e-12)) / sizes
    return step


def _estimates(model: SpatialModel, likelihood: Likelihood, point: Point) -> LikelihoodEstimates:
    """Back from the coordinates on the orthonormal basis to the coefficients of X."""
    data, k = likelihood.data, likelihood.data.k
    has = [model.w is not None, model.m is not None, model.effects.random]
    is_free = _is_free(likelihood, point)
    # At the edge the likelihood may not curve down. The others' errors then take that parameter as known.
    covariance = _covariance(point, np.array([*has[:2], is_free[2]]))
    if covariance is None:
        covariance = _covariance(point, is_free)
    if covariance is None:
        raise MoransiError(*_NO_CONVERGENCE)

    inverse = np.linalg.inv(data.triangle_of_x)
    beta = inverse @ (data.head_of_y - point.searched.lam * data.head_of_lag - point.coordinates)
    jacobian = np.eye(len(covariance))
    jacobian[:k, :k], jacobian[:k, k] = -inverse, -inverse @ data.head_of_lag
    present = np.concatenate([np.ones(k, np.bool_), has, [True]])
    everything = [*model.coefficients, LAMBDA, RHO, KAPPA, SIGMA2]
    return LikelihoodEstimates(
        [parameter for parameter, is_present in zip(everything, present, strict=True) if is_present],
        np.concatenate([beta, point.searched, [point.variance]])[present],
        jacobian[present] @ covariance @ jacobian[present].T,
        point.log_likelihood,
    )


def _covariance(point: Point, is_estimated: Bools) -> Floats | None:
    """The inverse of the information, with zeros for the other searched parameters. None if this is no maximum."""
    estimated = np.flatnonzero(np.concatenate([np.ones(len(point.coordinates)), is_estimated, [1]]))
    information = point.information[np.ix_(estimated, estimated)]
    diagonal = information.diagonal()
    if not (np.isfinite(information).all() and (diagonal > 0).all()):
        return None
    if np.linalg.eigvalsh(information / np.sqrt(np.outer(diagonal, diagonal)))[0] <= 1e-15:
        return None
    covariance = np.zeros_like(point.information)
    covariance[np.ix_(estimated, estimated)] = scaled_inverse(information)
    return covariance
