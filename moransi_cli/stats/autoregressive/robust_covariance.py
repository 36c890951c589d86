"""Covariance matrices of maximum likelihood estimates that assume less than the likelihood does, and a Hausman test."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Floats
from moransi_cli.stats.autoregressive.error_covariance import whitened
from moransi_cli.stats.autoregressive.maximum_likelihood import KAPPA
from moransi_cli.stats.autoregressive.model import SpatialModel
from moransi_cli.stats.autoregressive.quadratic_scores import QuadraticScores
from moransi_cli.stats.estimates import LAMBDA, RHO, SIGMA2, Estimates, Parameter, quadratic_form, scaled_inverse

_STEP = 1e-5


class _PlaceScores(NamedTuple):
    scores: Floats
    """A row for each place, and a column for each parameter. Each trace is split evenly over the places."""
    errors: Floats
    """e, with a row for each place and a column for each period."""


def for_non_normal_errors(model: SpatialModel, estimates: Estimates) -> Floats:
    """I⁻¹ + I⁻¹ΩI⁻¹ for a cross-section, where I is the expected information (Lee 2004).

    Each score is l'e + e'Qe less its mean. With d the diagonal of Q, and μ₃ and μ₄ the moments of e,
    Ω_ab = μ₃(l_a'd_b + l_b'd_a) + (μ₄ - 3σ⁴)d_a'd_b. Below, l, Q and d are all times σ².
    """
    variance, n, position = estimates[SIGMA2], len(model.y), estimates.position
    filtered = whitened(
        np.column_stack([model.z, model.residuals(estimates)]), model.m, model.effects, estimates[RHO], 0
    )
    e, forms = filtered[:, -1], QuadraticScores(model, estimates)
    linear, diagonals = np.zeros((2, n, len(estimates.b)))
    linear[:, : model.z.shape[1]] = filtered[:, :-1]
    if model.w:
        linear[:, position[LAMBDA]] -= forms.times(LAMBDA, e[:, None])[:, 0]
    spatial = [position[parameter] for parameter in forms.lags]
    diagonals[:, spatial] = forms.traces.diagonals.T
    diagonals[:, position[SIGMA2]] = 1 / (2 * variance)

    # tr Q_a(Q_b + Q_b') is 2d_a'd_b if one of the two is diagonal, as that of σ² is.
    of_quadratic = 2 * diagonals.T @ diagonals
    of_quadratic[np.ix_(spatial, spatial)] = forms.traces.mutual + forms.traces.alike
    inverse = scaled_inverse(linear.T @ linear / variance + of_quadratic)
    skew = np.mean(e**3) * linear.T @ diagonals
    omega = (skew + skew.T + (np.mean(e**4) - 3 * variance**2) * diagonals.T @ diagonals) / variance**2
    return np.asarray(inverse + inverse @ omega @ inverse)


def clustered_by_place(model: SpatialModel, estimates: Estimates) -> Floats:
    """The sandwich of the scores summed by place, times N/(N - 1).

    The scores for λ and ρ hold e_i'e_j for neighbors i and j, and so are correlated between places. That adds
    Σ_(i≠j) G_ij·G_ji·(e_i'e_j)²/σ⁴ to the middle of the sandwich.
    """
    scores, errors = _place_scores(model, estimates)
    forms, n = QuadraticScores(model, estimates), len(scores)
    spatial = [estimates.position[parameter] for parameter in forms.lags]
    # Each place gets its own share of the traces, so that its score has the mean 0.
    diagonals = forms.traces.diagonals.T
    scores[:, spatial] -= model.effects.counted_periods * (diagonals - diagonals.mean(axis=0))
    middle = n / (n - 1) * scores.T @ scores
    middle[np.ix_(spatial, spatial)] += _between_neighbors(forms, errors / np.sqrt(estimates[SIGMA2]))
    return np.asarray(estimates.covariance @ middle @ estimates.covariance)


def influence(model: SpatialModel, estimates: Estimates) -> Floats:
    """How much each place moves each estimate."""
    return np.asarray(_place_scores(model, estimates).scores @ estimates.covariance)


def robust_hausman(compared: Sequence[Parameter], fits: Sequence[tuple[SpatialModel, Estimates]]) -> tuple[float, int]:
    """chi2 and its degrees of freedom, for two fits. The variance is that of the difference of their influences."""
    (b, of_b), (other, of_other) = (
        (estimates.subset(compared).b, influence(model, estimates)[:, [estimates.position[one] for one in compared]])
        for model, estimates in fits
    )
    return quadratic_form(b - other, len(of_b) * np.atleast_2d(np.cov((of_b - of_other).T)))


def _place_scores(model: SpatialModel, estimates: Estimates) -> _PlaceScores:
    """Apart from a trace, each score is -Σ e·∂e/∂θ / σ², where e = Ω^(-1/2)·u."""
    u, effects, variance = model.residuals(estimates), model.effects, estimates[SIGMA2]

    def white(columns: Floats, rho_step: float = 0.0, kappa_step: float = 0.0) -> Floats:
        rho, kappa = estimates[RHO] + rho_step, estimates[KAPPA] + kappa_step
        return effects.by_place(whitened(columns, model.m, effects, rho, kappa))

    filtered = white(np.column_stack([model.z, u]))
    e = filtered[:, :, -1:]
    slopes = [filtered[:, :, :-1]]
    if model.m:
        step = _STEP / model.m.largest_sum
        slopes.append((white(u, rho_step=-step) - white(u, rho_step=step)) / (2 * step))
    if effects.random:
        slopes.append((white(u, kappa_step=-_STEP) - white(u, kappa_step=_STEP)) / (2 * _STEP))
    slopes.append(e / (2 * variance))
    scores = np.hstack([(slope * e).sum(axis=1) for slope in slopes]) / variance
    return _PlaceScores(scores - scores.mean(axis=0), e[:, :, 0])


def _between_neighbors(forms: QuadraticScores, errors: Floats) -> Floats:
    """Σ_(i≠j) G_ij·H_ji·(e_i'e_j)² for each pair G and H of the forms."""
    sums = np.zeros((len(forms.lags), len(forms.lags)))
    if not forms.lags:
        return sums
    if forms.is_exact:
        squares = (errors @ errors.T) ** 2
        np.fill_diagonal(squares, 0.0)
        for (a, one), (b, other) in product(enumerate(forms.matrices), repeat=2):
            sums[a, b] = np.einsum("ij,ji,ij", one, other, squares)
        return sums
    # G is not known entry by entry, so the squares are replaced by their mean over pairs of mutual neighbors.
    weights = next(iter(forms.lags.values())).weights
    off_diagonal = forms.traces.mutual - forms.traces.diagonals @ forms.traces.diagonals.T
    if not weights.sums.mutual:
        return np.asarray(off_diagonal * ((errors.T @ errors / len(errors)) ** 2).sum())
    by_period = (errors * one_period[:, None] for one_period in errors.T)
    total = sum(float((pairs * weights.lag_mutual(pairs)).sum()) for pairs in by_period)
    return np.asarray(off_diagonal * total / weights.sums.mutual)
