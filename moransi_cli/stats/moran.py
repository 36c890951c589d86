"""Moran's I, local Moran's I (LISA), their bivariate forms, and the quadrants of the Moran scatterplot.

Moran (1950), "Notes on continuous stochastic phenomena", Biometrika 37.
Cliff and Ord (1981), "Spatial Processes: Models and Applications", for the moments of I.
Anselin (1995), "Local indicators of spatial association: LISA", Geographical Analysis 27.
Sokal, Oden and Thomson (1998), "Local spatial autocorrelation in a biological model", Geographical Analysis 30.
"""

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.stats.moments import (
    CANCELLATION,
    LocalStatistic,
    ZTest,
    inner,
    kurtosis,
    lag_moments,
    local_test,
    relative_sums,
    row_sums_or_nan,
    z_tests,
)
from moransi_cli.weights.protocol import Weights, WeightSums

QUADRANTS = {1: "High-High", 2: "High-Low", 3: "Low-High", 4: "Low-Low"}
"""The first word is about a place's value, and the second about its spatial lag."""

_ROUNDING = 1e-12
"""Standardized values that differ by less than this count as equal."""


def moran_values(z: Floats, lag: Floats, sums: WeightSums) -> Floats:
    """I = (n / S0) z'Wz / z'z. If `lag` is that of another variable of the same scale, this is bivariate I."""
    return len(z) / sums.s0 * inner(z, lag) / inner(z, z)


def moran_variance(z: Floats, sums: WeightSums, null: str) -> Floats | float:
    """Var(I) = E(I²) - E(I)², where E(I) = -1 / (n - 1).

    Under the `null` of "normality" the values are independent draws from one normal distribution. Under
    "randomization" all permutations of the observed values are equally likely, and the kurtosis b2 enters.
    """
    n = float(len(z))
    s1, s2 = relative_sums(sums, rough=True)
    if null == "normality":
        return (n * n * s1 - n * s2 + 3) / (n * n - 1) - 1 / (n - 1) ** 2
    leading_term = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3)
    kurtosis_term = kurtosis(z) * ((n * n - n) * s1 - 2 * n * s2 + 6)
    return (leading_term - kurtosis_term) / ((n - 1) * (n - 2) * (n - 3)) - 1 / (n - 1) ** 2


def moran_tests(z: Floats, lag: Floats, sums: WeightSums, null: str, alternative: str) -> list[ZTest | None]:
    """The z-test of I for each column of `z`. `null` is as in `moran_variance`."""
    expected = -1 / (len(z) - 1)
    s1, _ = relative_sums(sums, rough=True)
    return z_tests(moran_values(z, lag, sums), expected, moran_variance(z, sums, null), s1, alternative)


def bivariate_tests(z: Floats, other_lag: Floats, weights: Weights, alternative: str) -> list[ZTest | None]:
    """The z-test of bivariate I = (n / S0) z'Wy / z'z, where `other_lag` is Wy and y has the scale of z.

    Under the null, z stays in place and y is permuted. I is then linear in y, with coefficients proportional to W'z.
    So its mean is 0, and its variance follows from the variance of those coefficients.
    """
    n = len(z)
    sums = weights.sums
    coefficients = weights.lag_transposed(z) * (n / sums.s0 / z.std(axis=0))
    variance = coefficients.var(axis=0) / (n - 1)
    s1, _ = relative_sums(sums, rough=True)
    return z_tests(moran_values(z, other_lag, sums), 0.0, variance, s1, alternative)


def local_moran(z: Floats, lag: Floats, sums: WeightSums, moments: str, other: Floats | None = None) -> LocalStatistic:
    """I_i = z_i Σ_j w_ij z_j / m2, with its mean and variance under the null that `moments` names.

    "conditional"   z_i stays at place i, and the other values are permuted.
    "moransi"       As Stata's moransi computes it: all values are permuted, and I_i is (n - 1) / n times the above.
    "total"         All values are permuted.

    For bivariate I_i, `lag` is that of the variable `other`. Only that variable is permuted.
    """
    n = float(len(z))
    m2 = float(z @ z) / n
    w = row_sums_or_nan(sums)
    w2 = sums.row_squares
    value = np.where(sums.rows > 0, z * lag / m2, np.nan)
    if moments == "moransi":
        value = value * ((n - 1) / n)

    if moments == "conditional" or other is not None:
        # z_i is fixed, so I_i is a multiple of the lag.
        permuted = z if other is None else other
        lag_mean, lag_variance = lag_moments(permuted, w, w2, conditional=moments == "conditional")
        expected = z / m2 * lag_mean + 0.0  # Adding zero turns -0.0 into 0.0.
        magnitude = w2 * np.maximum(z * z / m2, CANCELLATION)
        return local_test(value, expected, (z / m2) ** 2 * lag_variance, magnitude)

    b2 = kurtosis(z)
    expected = -w / (n - 1)
    # Stata's moransi sums w_ij·w_ik over j = k too; Sokal, Oden and Thomson (1998) do not.
    cross_products = w * w if moments == "moransi" else w * w - w2
    variance = w2 * (n - b2) / (n - 1) + cross_products * (2 * b2 - n) / ((n - 1) * (n - 2)) - expected**2
    return local_test(value, expected, variance, magnitude=w2)


def lag_threshold(lag: Floats, sums: WeightSums, row_normalized: bool) -> float:
    """The value of Wz from which a lag counts as High.

    Under row-normalized weights it is the mean lag, as in Stata's moransi. Otherwise it is zero, as in Anselin (1996),
    so that a quadrant agrees with the sign of local I. Neither changes when a constant is added to y.
    """
    return float(lag[sums.rows > 0].mean()) if row_normalized else 0.0


def quadrants(z: Floats, lag: Floats, sums: WeightSums, threshold: float) -> Ints:
    """Each place's quadrant of the Moran scatter plot: a key of QUADRANTS, or 0 for an island. A tie is High."""
    low_value = z < -_ROUNDING
    low_lag = lag < threshold - _ROUNDING * sums.rows
    quadrant = np.where(low_value, np.where(low_lag, 4, 3), np.where(low_lag, 2, 1))
    return np.where(sums.rows > 0, quadrant, 0)
