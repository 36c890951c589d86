"""The two ends of the spectrum of a weights matrix: the largest and the smallest real part of an eigenvalue."""

import numpy as np

from moransi_cli.arrays import Sparse
from moransi_cli.errors import MoransiError
from moransi_cli.weights.protocol import Weights
from moransi_cli.weights.sparse import SparseWeights, link_matrix

_MAX_PLACES_DENSE = 200
_MAX_RESTARTS = 300
_FINE, _COARSE = 1e-10, 1e-4
"""ARPACK's tolerances. An eigenvalue is more accurate than that, unless others crowd it."""


def largest_eigenvalue(weights: Weights) -> float:
    """With no negative weight it is real, and no other is larger in absolute value. It is 0 for a triangular matrix."""
    if (row_sum := _common_row_sum(weights)) is not None:
        return row_sum
    if weights.n <= _MAX_PLACES_DENSE:
        return float(np.abs(np.linalg.eigvals(weights.lag(np.eye(weights.n)))).max())
    weights = _links_within_cycles(weights)
    if weights.sums.s0 == 0:
        return 0.0
    if (largest := _by_arpack(weights, 1.0, _FINE)) is not None:
        return largest
    if isinstance(weights, SparseWeights):
        return _by_bisection(weights.matrix, largest_sum(weights))
    if (largest := _by_arpack(weights, 1.0, _COARSE)) is None:
        raise MoransiError("The largest eigenvalue of these weights could not be found.", "Row-normalize them.")
    return largest


def smallest_real_part(weights: Weights, largest: float) -> float:
    """To four digits, and rather too low than too high. It is never below minus the `largest` eigenvalue."""
    of_negated = _by_arpack(_links_within_cycles(weights), -1.0, _COARSE)
    return -largest if of_negated is None else -min(of_negated * (1 + _COARSE), largest)


def largest_sum(weights: Weights) -> float:
    """The smaller of the largest row sum and the largest column sum. No eigenvalue exceeds it."""
    sums = weights.sums
    if weights.method == "tree" and np.ptp(sums.rows) <= 1e-12 * sums.rows[0]:
        return float(sums.rows.max())  # The column sums have this mean, so they are not worth a pass.
    return float(min(sums.rows.max(), sums.columns.max()))


def _common_row_sum(weights: Weights) -> float | None:
    """If all rows have one sum, apart from islands that are nobody's neighbor, that sum is the largest eigenvalue."""
    sums = weights.sums
    linked = sums.rows[sums.rows > 0]
    if not len(linked) or np.ptp(linked) > 1e-12 * linked[0]:
        return None
    links_to_islands = len(linked) < weights.n and (sums.columns[sums.rows == 0] > 0).any()
    return None if links_to_islands else float(np.median(linked))


def _links_within_cycles(weights: Weights) -> Weights:
    """A link from which no path leads back changes no eigenvalue, but makes ARPACK find false ones."""
    if not isinstance(weights, SparseWeights):
        return weights
    from scipy.sparse.csgraph import connected_components

    component = connected_components(weights.matrix, connection="strong")[1]
    links = weights.matrix.tocoo()
    kept = component[links.row] == component[links.col]
    if kept.all():
        return weights
    return SparseWeights(link_matrix(weights.n, links.row[kept], links.col[kept], links.data[kept]))


def _by_arpack(weights: Weights, sign: float, tolerance: float) -> float | None:
    """The largest real part for `sign` times W, by Lanczos or Arnoldi iteration. None if that does not converge."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, eigsh

    n, bound = weights.n, largest_sum(weights)
    operator = LinearOperator((n, n), lambda x: sign * weights.lag(x.reshape(n, 1)) / bound, dtype=np.float64)
    symmetric = np.isclose(weights.sums.mutual, weights.sums.row_squares.sum(), rtol=1e-14, atol=0)
    solve, which = (eigsh, "LA") if symmetric else (eigs, "LR")
    # Any positive start has a share of the leading eigenvector. The last one changes its sign from place to place.
    start = np.linspace(1, 2, n) if sign > 0 else np.random.default_rng(0).standard_normal(n)
    try:
        found = solve(
            operator, 1, which=which, v0=start, tol=tolerance, maxiter=_MAX_RESTARTS, return_eigenvectors=False
        )
    except ArpackError:
        return None
    return bound * float(found[0].real)


def _by_bisection(matrix: Sparse, bound: float) -> float:
    """For eigenvalues that crowd together, as along a road.

    A number s exceeds the largest eigenvalue if and only if (sI - W)x = 1 has a positive solution (Berman and
    Plemmons 1994, Nonnegative Matrices in the Mathematical Sciences, chapter 6).
    """
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    n, low, high = matrix.shape[0], 0.0, bound
    while high - low > _FINE * high:
        middle = (low + high) / 2
        try:
            is_above = (splu((middle * eye_array(n) - matrix).tocsc()).solve(np.ones(n)) > 0).all()
        except RuntimeError:  # It is singular, so `middle` is an eigenvalue.
            is_above = False
        low, high = (low, middle) if is_above else (middle, high)
    return high
