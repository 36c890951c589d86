"""P-values: from the two tails of a permutation distribution, from normal and chi-squared statistics, and adjusted
for multiple testing.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Floats


def critical_z(alpha: float) -> float:
    """The critical value of a two-sided normal test at the significance level `alpha`."""
    return NormalDist().inv_cdf(1 - alpha / 2)


Z_95 = critical_z(0.05)
"""The critical value of a two-sided normal test at 5%, and the half-width of a 95% interval in standard errors."""

TIE = 1e-11
"""A permuted statistic this close to the observed one equals it: the same sum in another order differs by less."""

_MIN_VALUES_FOR_SCIPY = 50_000
"""Importing scipy.special would add a tenth of a second to a small run."""


class Tails(NamedTuple):
    """P(T ≥ t) and P(T ≤ t) under the null, for a statistic T with the observed value t. Ties count in both."""

    high: Floats
    low: Floats

    def p(self, alternative: str) -> Floats:
        """The p-value. The two-sided one is twice the smaller tail, and at most 1."""
        smaller = np.minimum(self.high, self.low)
        chosen = {"greater": self.high, "less": self.low, "directed": smaller, "two-sided": 2 * smaller}[alternative]
        return np.asarray(np.minimum(chosen, 1.0))

    def flipped(self) -> "Tails":
        """The tails of -T."""
        return Tails(self.low, self.high)

    def signed(self, factor: Floats) -> "Tails":
        """The tails of T times a factor that no permutation changes. With a factor of 0, all permutations tie."""
        cases = [np.isnan(self.high), factor > TIE, factor < -TIE]
        high = np.select(cases, [np.nan, self.high, self.low], default=1.0)
        low = np.select(cases, [np.nan, self.low, self.high], default=1.0)
        return Tails(high, low)


def normal_p(z: Floats | float, alternative: str) -> Floats:
    """The p-value of a standard normal statistic `z`, which is positive for clustering. NaN stays NaN.

    P(Z ≥ z) = erfc(z / √2) / 2, which keeps its digits far out in the tail, as 1 - Φ(z) would not.
    """
    scaled = np.asarray(z) / math.sqrt(2)
    if alternative == "two-sided":
        return _erfc(np.abs(scaled))
    return np.asarray(_erfc({"greater": scaled, "less": -scaled, "directed": np.abs(scaled)}[alternative]) / 2)


def _erfc(x: Floats) -> Floats:
    """The complementary error function."""
    if x.size < _MIN_VALUES_FOR_SCIPY:
        return np.fromiter(map(math.erfc, x.ravel().tolist()), np.float64, x.size).reshape(x.shape)

    from scipy.special import erfc

    return np.asarray(erfc(x))


def chi2_p(chi2: float, df: int) -> float:
    """The upper tail of the chi-squared distribution with `df` degrees of freedom."""
    from scipy.special import chdtrc

    return float(chdtrc(df, chi2))


def adjusted_p(p: Floats, adjust: str) -> Floats:
    """P-values adjusted for m tests, where m counts those that are not NaN.

    "bonferroni" gives m·p, at most 1, and controls the family-wise error rate. Otherwise the k-th smallest p-value
    becomes the least of m·p_(j) / j over j ≥ k, which controls the false discovery rate (FDR): Benjamini and Hochberg
    (1995), "Controlling the false discovery rate", Journal of the Royal Statistical Society B 57.
    """
    tested = np.flatnonzero(~np.isnan(p))
    m = len(tested)
    if adjust == "bonferroni":
        return np.asarray(np.minimum(p * m, 1.0))
    descending = tested[np.argsort(-p[tested])]
    ranks = np.arange(m, 0, -1)
    adjusted = p.copy()
    adjusted[descending] = np.minimum.accumulate(p[descending] * m / ranks)
    return adjusted
