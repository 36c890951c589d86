"""The double saddlepoint approximation to the tails of a lag, with a check of whether it is accurate.

The n - 1 other places are taken to draw their values independently from the observed ones, given that their total is
the observed total. For a variable with two values that is exactly a permutation, and otherwise it is close to one
unless a few values stand out. If k is the cumulant generating function of one draw, then that of the lag and the total
is K(θ, c) = Σ_j k(θ·w_j + c). The saddlepoint (θ, c) is the exponential tilt under which the two have their observed
values as their means. Then

    P(lag ≥ observed) ≈ 1 - Φ(r + log(u / r) / r),

where r is the signed root of the deviance, and u is θ over its standard error.

Skovgaard (1987), "Saddlepoint expansions for conditional distributions", Journal of Applied Probability 24.
Barndorff-Nielsen (1986), "Inference on full or partial parameters based on the standardized signed log likelihood
ratio", Biometrika 73.
Butler (2007), "Saddlepoint Approximations with Applications", chapter 4, also for the continuity correction.
"""

from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.stats.calibrated.steps import ObservedLags, Steps
from moransi_cli.stats.pvalues import normal_p

_SMALLEST_TAIL = 1e-300
_STEPS_IN_CACHE = 2**15

_MAX_ITERATIONS = 60
_NEWTON_TOLERANCE = 1e-5
"""Newton's method stops when its next step would add less than this to the deviance."""
_MIN_ROOT = 0.1
"""Nearer to the mean than this, log(u / r) / r is 0 / 0 but for rounding, and its limit is taken."""

# The approximation counts as accurate if, under the tilt, all of these hold.
_MAX_SQUARED_SKEWNESS = 0.7
_MAX_EXCESS_KURTOSIS = 1.2
_MAX_SINGLE_SHARE = 0.1
"""Of the lag's variance, that comes from one place or from one value."""
_MAX_HELD_SHARE = 0.005
"""Of the values' variance, that comes from the value which the place holds."""
_MAX_ERROR_FROM_GAPS = 0.03
_MAX_ERROR_FROM_HELD_VALUE = 0.03
_MAX_CORRECTION_FOR_REPLACEMENT = 0.2
"""These three are relative to the tail."""


class Approximation(NamedTuple):
    tails: Floats
    """The high and the low tail of each lag. They are NaN where the equations have no solution."""
    is_accurate: Bools


class CumulantFunction:
    """k(t) = log mean(exp(t·x)) of the sorted values x, tabulated so that its cost does not depend on their number."""

    _SCALE = 1e-4
    _SPACING = 0.03
    _NODES_PER_SIDE = 1200
    """The nodes are _SCALE · sinh(_SPACING · j): evenly spaced near 0, then 3% apart, up to 2e11."""

    def __init__(self, values: Floats) -> None:
        self.values = values
        self.bin_starts = _bin_starts(values)
        self.bin_sizes = np.diff(self.bin_starts, append=len(values))
        self.bin_means = np.add.reduceat(values, self.bin_starts) / self.bin_sizes
        self._nodes = self._SCALE * np.sinh(self._SPACING * np.arange(-self._NODES_PER_SIDE, self._NODES_PER_SIDE + 1))
        # Measuring the values from the end that the tilt favors keeps the exponentials from overflowing.
        ends = np.where(self._nodes > 0, self.bin_means[-1], self.bin_means[0])
        exponents = self._nodes[:, None] * (self.bin_means - ends[:, None])
        probabilities = self.bin_sizes / len(values) * np.exp(np.maximum(exponents, -300))
        totals = probabilities.sum(axis=1)
        probabilities /= totals[:, None]
        mean = probabilities @ self.bin_means
        deviations = self.bin_means - mean[:, None]
        squares = probabilities * deviations * deviations
        variance = squares.sum(axis=1)
        self._k = np.log(totals) + self._nodes * ends
        self._mean = mean
        self._variance = variance
        self._third = np.einsum("ij,ij->i", squares, deviations)
        self._fourth = np.einsum("ij,ij,ij->i", squares, deviations, deviations) - 3 * variance**2

    def derivatives(self, t: Floats) -> tuple[Floats, Floats, Floats]:
        """k(t), and the mean k'(t) and variance k''(t) under the tilt t, by Taylor's series about the nearest node."""
        node = self._nearest_node(t)
        d = t - self._nodes.take(node)
        mean, variance, third = self._mean.take(node), self._variance.take(node), self._third.take(node) * d
        k = self._k.take(node) + d * (mean + d * (variance / 2 + third / 6))
        return k, mean + d * (variance + third / 2), np.abs(variance + third)

    def higher_cumulants(self, t: Floats) -> tuple[Floats, Floats]:
        """The third and the fourth cumulant under the tilt t, roughly."""
        node = self._nearest_node(t)
        return self._third.take(node), self._fourth.take(node)

    def _nearest_node(self, t: Floats) -> Ints:
        position = np.arcsinh((t / self._SCALE).astype(np.float32)) / self._SPACING + (self._NODES_PER_SIDE + 0.5)
        return np.asarray(np.clip(position.astype(np.int64), 0, len(self._nodes) - 1))


def _bin_starts(values: Floats) -> Ints:
    """Cut the sorted values into bins: single values at both ends, wider bins between, and none across a large gap."""
    n = len(values)
    from_end = np.geomspace(1, n / 2, 60).astype(np.int64)
    cuts = np.concatenate([values[from_end], values[n - from_end], np.linspace(values[0], values[-1], 64)[:-1]])
    starts = np.concatenate([np.searchsorted(values, cuts, side) for side in ("left", "right")])
    return np.unique(starts[starts < n])


def saddlepoint_tails(
    cumulants: CumulantFunction, steps: Steps, observed: ObservedLags, tie: float, runner: Runner
) -> Approximation:
    """The values must have a mean of 0. Lags that differ by less than `tie` count as equal."""
    if not len(observed.lag):
        return Approximation(np.empty((2, 0)), np.empty(0, dtype=np.bool_))
    others = len(cumulants.values) - 1
    # The places without weight are one more step. A row of equal weights needs only that step and one other.
    if steps.equal_links.all():
        weights = np.column_stack([1 / steps.equal_links, np.zeros(len(steps.weights))])
        widths = np.column_stack([steps.equal_links, others - steps.equal_links])
    else:
        weights = np.pad(steps.weights, [(0, 0), (0, 1)])
        widths = np.broadcast_to(np.append(steps.widths, others - steps.widths.sum()), weights.shape)

    gaps = _Gaps.between(cumulants.values)
    size = max(_STEPS_IN_CACHE // weights.shape[1], 1)

    def approximate_part(first: int) -> Approximation:
        some = observed.take(slice(first, first + size))
        with np.errstate(all="ignore"):  # A lag that has no saddlepoint ends as NaN, or as not converged.
            return _approximate(cumulants, gaps, weights[some.row], widths[some.row].astype(np.float64), some, tie)

    tails, is_accurate = zip(*runner.map_here(approximate_part, range(0, len(observed.lag), size)), strict=True)
    return Approximation(np.hstack(tails), np.concatenate(is_accurate))


class _Gaps(NamedTuple):
    """The gaps between consecutive distinct values. For whole numbers the smallest is also the typical one."""

    smallest: float
    typical: float

    @staticmethod
    def between(values: Floats) -> "_Gaps":
        gaps = np.diff(values)
        last_of_each = np.flatnonzero(gaps)
        counts = np.diff(last_of_each, prepend=-1, append=len(values) - 1)
        typical = np.average(gaps[last_of_each], weights=np.minimum(counts[:-1], counts[1:]))
        return _Gaps(float(gaps[last_of_each].min()), float(typical))


class _Tilted:
    """The draws under the tilt of each observed lag's saddlepoint.

    `weights` and `widths` have a row for each lag, and cover all n - 1 other places. `total` is that of their values.
    """

    def __init__(
        self, cumulants: CumulantFunction, weights: Floats, widths: Floats, lag: Floats, total: Floats
    ) -> None:
        self.widths = widths
        self.theta, c, self.has_converged = _solve(cumulants, weights, widths, lag, total)
        # For each step: the tilt of its draws, and their k, mean and variance.
        self.tilts = self.theta[:, None] * weights + c[:, None]
        self.k, self.means, self.variances = cumulants.derivatives(self.tilts)

        log_ratio = self.theta * lag + c * total - _sum(widths, self.k)
        # Steps can put a lag just outside its range, where the likelihood ratio has no maximum. The entropy is bounded.
        entropy = _sum(widths, self.tilts * self.means - self.k)
        self.deviance = 2 * np.where(self.has_converged, log_ratio, np.minimum(log_ratio, entropy))

        # Given the total, the lag varies only through the weights' deviations from their mean.
        self.total_variance = _sum(widths, self.variances)
        self.deviations = weights - (_sum(widths, self.variances * weights) / self.total_variance)[:, None]
        squares = self.deviations**2
        self.lag_variance = _sum(widths, self.variances * squares)
        third, fourth = cumulants.higher_cumulants(self.tilts)
        self.skewness = _sum(widths, third * self.deviations * squares) / self.lag_variance**1.5
        self.excess_kurtosis = _sum(widths, fourth * squares**2) / self.lag_variance**2


def _approximate(
    cumulants: CumulantFunction, gaps: _Gaps, weights: Floats, widths: Floats, observed: ObservedLags, tie: float
) -> Approximation:
    values = cumulants.values
    others = len(values) - 1
    held = values[observed.held]
    total = values.sum() - held
    side = np.where(observed.lag >= total / others, 1.0, -1.0)
    # Whole numbers put the lags on a lattice with this spacing, and the observed point of it counts in full.
    faintest = np.where(weights > 0, weights, np.inf).min(axis=1)
    spacing = faintest * gaps.smallest + 2 * tie
    tilted = _Tilted(cumulants, weights, widths, observed.lag - side * spacing / 2, total)

    # The condition, on the total alone, is all but at its mean. There the normal approximation to it holds.
    _, (mean,), (variance,) = cumulants.derivatives(np.zeros(1))
    deviance = np.maximum(tilted.deviance - (total - others * mean) ** 2 / (others * variance), 0)
    r = np.sign(tilted.theta) * np.sqrt(deviance)
    corrected_theta = np.sinh(tilted.theta * spacing / 2) / (spacing / 2)
    u = corrected_theta * np.sqrt(tilted.lag_variance * tilted.total_variance / (others * variance))
    r_star = r + np.where(np.abs(r) > _MIN_ROOT, np.log(u / r) / r, tilted.skewness / 6)
    near_tail = np.where(tilted.has_converged, normal_p(side * r_star, "greater"), 1.0)
    # At the end of the lag's range u vanishes, and Chernoff's bound is the better approximation.
    chernoff = np.where(side * tilted.theta > 0, np.exp(-deviance / 2), 1.0)
    near_tail = np.maximum(np.minimum(near_tail, chernoff), _SMALLEST_TAIL)

    # The continuity correction is right only for equal weights, of which the typical one is also the faintest.
    typical_weight = _sum(widths, weights**2)
    is_corrected = np.isclose(typical_weight, faintest, rtol=1e-9, atol=0)
    uncorrected_spacing = typical_weight * gaps.typical - np.where(is_corrected, spacing, 0)
    error_from_gaps = (np.abs(tilted.theta) + tilted.lag_variance**-0.5) * uncorrected_spacing / 2
    is_accurate = _is_nearly_normal(tilted, values) & (error_from_gaps < _MAX_ERROR_FROM_GAPS)
    is_accurate &= held**2 < _MAX_HELD_SHARE * len(values) * variance
    rows = np.flatnonzero(is_accurate)
    correction, held_error = _effect_of_replacement(cumulants, tilted, rows, observed.held[rows])
    is_accurate[rows] = (correction < _MAX_CORRECTION_FOR_REPLACEMENT) & (held_error < _MAX_ERROR_FROM_HELD_VALUE)
    near_tail[rows] *= np.where(is_accurate[rows], np.exp(-correction), 1.0)

    chance_of_tie = np.minimum(spacing / np.sqrt(2 * np.pi * tilted.lag_variance), 1) * np.exp(-deviance / 2)
    far_tail = np.fmin(1 - near_tail + chance_of_tie, 1)
    return Approximation(np.where(side > 0, [near_tail, far_tail], [far_tail, near_tail]), is_accurate)


def _is_nearly_normal(tilted: _Tilted, values: Floats) -> Bools:
    """The approximation takes the tilted lag to be normal. For that, no one place or value may have much say in it."""
    largest_part = (tilted.variances * tilted.deviations**2).max(axis=1)
    for extreme in (values[0], values[-1]):
        probability = np.exp(tilted.tilts * extreme - tilted.k) / len(values)
        part = _sum(tilted.widths, probability * ((extreme - tilted.means) * tilted.deviations) ** 2)
        largest_part = np.maximum(largest_part, part)
    return np.asarray(
        tilted.has_converged
        & (tilted.skewness**2 < _MAX_SQUARED_SKEWNESS)
        & (np.abs(tilted.excess_kurtosis) < _MAX_EXCESS_KURTOSIS)
        & (largest_part < _MAX_SINGLE_SHARE * tilted.lag_variance)
    )


def _solve(
    cumulants: CumulantFunction, weights: Floats, widths: Floats, lag: Floats, total: Floats
) -> tuple[Floats, Floats, Bools]:
    """Maximize θ·lag + c·total - K(θ, c) by Newton's method. Returns θ, c, and whether the maximum was found."""
    count = len(lag)
    best = np.zeros((2, count))
    best_objective = np.full(count, -np.inf)
    step = np.zeros((2, count))
    has_converged = np.zeros(count, dtype=np.bool_)
    active = np.arange(count)
    for _ in range(_MAX_ITERATIONS):
        w, m = weights[active], widths[active]
        theta, c = best[:, active] + step[:, active]
        k, means, variances = cumulants.derivatives(theta[:, None] * w + c[:, None])
        objective = theta * lag[active] + c * total[active] - _sum(m, k)

        total_variance = _sum(m, variances)
        mean_weight = _sum(m, variances * w) / total_variance
        total_residual = total[active] - _sum(m, means)
        lag_residual = lag[active] - _sum(m, means * w) - mean_weight * total_residual
        theta_step = lag_residual / _sum(m, variances * (w - mean_weight[:, None]) ** 2)
        c_step = total_residual / total_variance - mean_weight * theta_step
        expected_gain = theta_step * lag_residual + total_residual**2 / total_variance

        # A step that overshoots is tried again at a quarter of its length.
        is_better = objective > best_objective[active] - _NEWTON_TOLERANCE
        improved = active[is_better]
        best[:, improved] = theta[is_better], c[is_better]
        best_objective[improved] = objective[is_better]
        step[:, active] = np.where(is_better, [theta_step, c_step], step[:, active] / 4)
        has_converged[improved] = expected_gain[is_better] < _NEWTON_TOLERANCE
        active = active[~has_converged[active] & np.isfinite(step[0, active])]
        if not len(active):
            break
    return best[0], best[1], has_converged


def _effect_of_replacement(
    cumulants: CumulantFunction, tilted: _Tilted, rows: Ints, held: Ints
) -> tuple[Floats, Floats]:
    """Two relative errors in a tail that come from drawing with replacement, to a first approximation.

    A permutation uses each value once. If the tilted draws use it 1 + e times on average, the tail is too large by
    about e² / 2. The first error is the sum of that over the values. The value that the place holds should not be used
    at all, and its |e| is the second error.
    """
    x = cumulants.bin_means.astype(np.float32)
    tilts = tilted.tilts[rows, :, None].astype(np.float32)
    k = tilted.k[rows, :, None].astype(np.float32)
    shares = (tilted.widths[rows] / (len(cumulants.values) - 1)).astype(np.float32)
    excess = np.empty((len(held), len(x)))
    size = max(8 * _STEPS_IN_CACHE // (tilts.shape[1] * len(x)), 1)
    for first in range(0, len(held), size):
        part = slice(first, first + size)
        excess[part] = np.einsum("ij,ijb->ib", shares[part], np.exp(tilts[part] * x - k[part])) - 1
    held_bin = np.searchsorted(cumulants.bin_starts, held, side="right") - 1
    return (excess**2 * cumulants.bin_sizes).sum(axis=1) / 2, np.abs(excess[np.arange(len(held)), held_bin])


def _sum(widths: Floats, terms: Floats) -> Floats:
    """For each row, the sum over all places of a term that is given for each step."""
    return np.asarray(np.einsum("...j,...j->...", widths, terms))
