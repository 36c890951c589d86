"""Compiled loops for the commonest large permutation test: one local statistic of one variable under sparse weights.

They take four permutations at a time, one in each row of `destinations`, `permuted` and `lags`. `indptr`, `indices` and
`weights` are W in compressed sparse row form. Unsigned indices spare numba the test for negative ones.
"""

from typing import Any

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.runtime.numba_decorators import compiled, inlined
from moransi_cli.stats.random_permutations import Int32s

PERMUTATIONS_PER_PASS = 4


@inlined
def conditional_lag(permuted_lag: Any, swap_weight: Any, own_value: Any, permuted_value: Any) -> Any:
    """The lag of place i once it has its own value back.

    The permutation took i's `own_value` to some place j, and brought `permuted_value` to i. Swapping the two changes
    the one term of the lag that has the weight w_ij, which is `swap_weight`.
    """
    return permuted_lag + swap_weight * (permuted_value - own_value)


@compiled
def permute_and_lag(
    indptr: Ints, indices: Ints, weights: Floats, destinations: Int32s, z: Floats, permuted: Floats, lags: Floats
) -> None:
    """Fill `permuted` and `lags`. They have four rows even if there are fewer permutations."""
    for k in range(len(destinations)):
        for i in range(len(z)):
            permuted[k, np.uint64(destinations[k, i])] = z[i]
    z0, z1, z2, z3 = permuted[0], permuted[1], permuted[2], permuted[3]
    for i in range(len(z)):
        lag0 = lag1 = lag2 = lag3 = 0.0
        for link in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            w = weights[link]
            j = np.uint64(indices[link])
            lag0 += w * z0[j]
            lag1 += w * z1[j]
            lag2 += w * z2[j]
            lag3 += w * z3[j]
        lags[0, i], lags[1, i], lags[2, i], lags[3, i] = lag0, lag1, lag2, lag3


@compiled
def swap_back(
    indptr: Ints, indices: Ints, weights: Floats, destinations: Int32s, z: Floats, permuted: Floats, lags: Floats
) -> None:
    """Make the `lags` conditional. That changes only those of the few places whose value went to a neighbor."""
    for i in range(len(z)):
        start, stop = np.uint64(indptr[i]), np.uint64(indptr[i + 1])
        if start == stop:
            continue
        # Neighbors have close numbers, so the first and the last rule out most destinations.
        first_neighbor = indices[start]
        span = np.uint64(indices[stop - np.uint64(1)] - first_neighbor)
        for k in range(len(destinations)):
            if np.uint64(destinations[k, i] - first_neighbor) <= span:
                for link in range(start, stop):
                    if indices[link] == destinations[k, i]:
                        lags[k, i] = conditional_lag(lags[k, i], weights[link], z[i], permuted[k, i])


@compiled
def count_extremes(lags: Floats, observed_lag: Floats, coefficient: Floats, tolerance: Floats, counts: Int32s) -> None:
    """Add to the two rows of `counts` how often `coefficient` · lag is at least as high, and as low, as observed."""
    high, low = counts[0], counts[1]
    for k in range(len(lags)):
        lag = lags[k]
        for i in range(len(lag)):
            change = coefficient[i] * (lag[i] - observed_lag[i])
            high[i] += change >= -tolerance[i]
            low[i] += change <= tolerance[i]
