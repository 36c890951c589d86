"""The Getis-Ord statistics: the global G, and the local Gi and Gi*, which find hot spots and cold spots.

Getis and Ord (1992), "The analysis of spatial association by use of distance statistics", Geographical Analysis 24.
Ord and Getis (1995), "Local spatial autocorrelation statistics: distributional issues and an application",
Geographical Analysis 27.
"""

import numpy as np

from moransi_cli.arrays import Floats
from moransi_cli.stats.moments import (
    CANCELLATION,
    LocalStatistic,
    ZTest,
    inner,
    lag_moments,
    local_test,
    row_sums_or_nan,
    z_tests,
)
from moransi_cli.stats.moran import moran_variance
from moransi_cli.weights.protocol import WeightSums

_MIN_MEAN = 1e-6
"""In standard deviations. A variable with a smaller mean has no total that Gi could be a share of."""


def local_g(
    z: Floats, lag: Floats, sums: WeightSums, self_weight: Floats | float | None, mean: float
) -> LocalStatistic:
    """Gi* = Σ_j w_ij y_j / Σ_j y_j, for the variable y = z + `mean` and with w_ii = `self_weight`.

    Without a `self_weight` it is Gi, which leaves place i out of both sums. Where the denominator is not positive,
    only the z-value exists.
    """
    n = len(z)
    total: Floats | float = n * mean
    if self_weight is None:
        total = total - (z + mean)
    w_ii = 0.0 if self_weight is None else self_weight
    w = row_sums_or_nan(sums) + w_ii
    w2 = sums.row_squares + w_ii**2
    expected, variance = lag_moments(z, w, w2, conditional=self_weight is None)
    # The z-value comes from the centered variable, where a large mean costs no digits.
    centered = local_test(lag + w_ii * z, expected, variance, magnitude=float(z @ z) / n * w2)
    numerator = centered._replace(value=centered.value + mean * w, expected=centered.expected + mean * w)
    return numerator.scaled(1 / np.where(total > _MIN_MEAN * n, total, np.nan))


def relative_g(y: Floats, lag: Floats, sums: WeightSums) -> Floats:
    """G / E(G), where G = Σ_ij w_ij y_i y_j / Σ_{i≠j} y_i y_j and E(G) = S0 / (n (n - 1)).

    `y` is not centered, and `lag` is W·y.
    """
    return len(y) * (len(y) - 1) / sums.s0 * inner(y, lag) / _pair_products(y)


def global_g_tests(y: Floats, lag: Floats, sums: WeightSums, alternative: str) -> list[ZTest | None]:
    """The z-test of G under randomization. `y` has no negative value, and `lag` is W·y.

    A column with fewer than two positive values has no test.

    The published variance is a sum of powers of y, which cancel where the mean is large. So y'Wy is split here into
    z'Wz, which is a multiple of Moran's I, and a term that is linear in z. Its variance is the sum of their two
    variances and twice their covariance.
    """
    n = len(y)
    mean = y.mean(axis=0)
    z = y - mean
    m2 = inner(z, z) / n
    linear_coefficients = (sums.rows + sums.columns) / sums.s0
    sum_of_squares = n * float(linear_coefficients.var())
    variance = (
        m2**2 * moran_variance(z, sums, "randomization")
        + mean**2 * sum_of_squares * inner(z, z) / (n - 1)
        - 2 * mean * sum_of_squares * inner(z, z * z) / ((n - 1) * (n - 2))
    )
    magnitude = m2**2 * sums.s1 / sums.s0 / sums.s0
    # So far the statistic is y'Wy / S0. This factor turns it into G.
    scale = sums.s0 / _pair_products(y)
    expected = sums.s0 / (n * (n - 1))
    value = expected * relative_g(y, lag, sums)
    return z_tests(value, expected, scale**2 * variance, scale**2 * magnitude, alternative)


def _pair_products(y: Floats) -> Floats:
    """Σ_{i≠j} y_i y_j, or NaN where that is zero but for rounding."""
    squares = inner(y, y)
    products = y.sum(axis=0) ** 2 - squares
    return np.where(products > CANCELLATION * squares, products, np.nan)
