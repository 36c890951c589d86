"""What the statistics share: the moments of a variable and of its spatial lag, and z-tests from two moments.

The notation is explained in `moransi_cli.stats`.
"""

from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Floats
from moransi_cli.stats.pvalues import normal_p
from moransi_cli.weights.protocol import WeightSums

CANCELLATION = 1e-11
"""A difference that is less than this share of its terms is zero but for rounding."""


class ZTest(NamedTuple):
    """A global statistic, its expectation and standard error under the null, z = (value - expected) / se, and p."""

    value: float
    expected: float
    se: float
    z: float
    p: float


class LocalStatistic(NamedTuple):
    """A statistic at each place, with its moments under the null. `z` is NaN where the variance is not positive."""

    value: Floats
    expected: Floats
    variance: Floats
    z: Floats

    def scaled(self, factor: Floats | float) -> "LocalStatistic":
        """The statistic times a positive factor, which leaves its z-value as it is."""
        return LocalStatistic(self.value * factor, self.expected * factor, self.variance * factor * factor, self.z)


def standardized(y: Floats) -> Floats:
    """Each column with mean 0 and standard deviation 1. No test depends on the scale, and z⁴ then cannot overflow."""
    n = len(y)
    z = y - y.sum(axis=0) / n
    z -= z.sum(axis=0) / n  # A second pass removes what rounding left of a large mean.
    z /= np.abs(z).max(axis=0)  # Now the squares can neither overflow nor vanish.
    z /= np.sqrt(inner(z, z) / (n - 1))
    return np.asarray(z)


def scaled_mean(y: Floats, z: Floats) -> float:
    """The mean of `y` over its standard deviation, where `z` is `standardized(y)`."""
    return float(y.mean() * np.ptp(z) / np.ptp(y))


def inner(a: Floats, b: Floats) -> Floats:
    """Σ_i a_i b_i, for two vectors or for each pair of columns."""
    return np.asarray(np.einsum("i...,i...->...", a, b))


def kurtosis(z: Floats) -> Floats:
    """b2 = n Σ z_i⁴ / (Σ z_i²)², which is about 3 for a normal variable."""
    squares = z * z
    return np.asarray(len(z) * inner(squares, squares) / inner(z, z) ** 2)


def relative_sums(sums: WeightSums, rough: bool = False) -> tuple[float, float]:
    """S1 / S0² and S2 / S0². These are S1 and S2 of the weights scaled to S0 = 1, so S0 drops out of the formulas."""
    s0 = sums.s0
    return sums.s1 / s0 / s0, (sums.rough_s2 if rough else sums.s2) / s0 / s0


def row_sums_or_nan(sums: WeightSums) -> Floats:
    """The row sums w, with NaN for an island, so that all that is computed from them is NaN there too."""
    return np.where(sums.rows > 0, sums.rows, np.nan)


def lag_moments(z: Floats, w: Floats, w2: Floats, conditional: bool) -> tuple[Floats, Floats]:
    """The mean and the variance of each place's lag Σ_j w_ij z_j, when the values are permuted at random.

    Total randomization permutes all n values. `conditional` randomization keeps z_i at place i and permutes the other
    n - 1. Either way the lag is a weighted sum of a sample without replacement (Sokal, Oden and Thomson 1998).
    """
    n = len(z)
    m2 = float(z @ z) / n
    if conditional:
        mean = -z * w / (n - 1)
        variance = n / (n - 2) * (w2 - w * w / (n - 1)) * (m2 - z * z / (n - 1))
    else:
        mean = 0 * w  # NaN for an island
        variance = m2 * (n * w2 - w * w) / (n - 1)
    return mean, variance


def z_tests(
    value: Floats | float,
    expected: Floats | float,
    variance: Floats | float,
    magnitude: Floats | float,
    alternative: str,
    clustering_sign: int = 1,
) -> list[ZTest | None]:
    """The normal test of a global statistic for each variable, or None where the statistic has no variance.

    A variance is computed as a difference, so a true zero comes out as rounding noise. `magnitude` is the size of the
    terms of that difference, and tells noise from a variance that is merely small. `clustering_sign` is -1 for a
    statistic that clustering makes small, such as Geary's C.
    """
    se = _standard_error(variance, magnitude)
    z = np.atleast_1d((value - expected) / se)
    p = normal_p(clustering_sign * z, alternative)
    table = np.empty((len(z), len(ZTest._fields)))
    for column, numbers in enumerate((value, expected, se, z, p)):
        table[:, column] = numbers
    return [test if test.se > 0 else None for test in map(ZTest._make, table.tolist())]


def local_test(value: Floats, expected: Floats, variance: Floats, magnitude: Floats) -> LocalStatistic:
    """A local statistic with its z-values. `magnitude` is as in `z_tests`."""
    return LocalStatistic(value, expected, variance, (value - expected) / _standard_error(variance, magnitude))


def _standard_error(variance: Floats | float, magnitude: Floats | float) -> Floats:
    return np.sqrt(np.where(variance > CANCELLATION * magnitude, variance, np.nan))
