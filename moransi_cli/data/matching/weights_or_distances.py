"""Warning that a file of weights seems to hold distances, or the reverse. The mistake turns the sign of Moran's I.

With coordinates, the values are compared with the distances between them. Without, distances show themselves by
keeping the triangle inequality.
"""

import numpy as np
from numpy.typing import NDArray

from moransi_cli.arrays import Floats, Ints, Sparse
from moransi_cli.data.matching.row_order_checks import systematic_sample
from moransi_cli.data.matching.rows import RowsToMatch, points_by_position
from moransi_cli.data.weights_files.supplied_weights import SuppliedWeights
from moransi_cli.errors import option

_MIN_LINKS = 12
_SAMPLED_LINKS = 1500
_SAMPLED_PLACES = 80
_MAX_CELLS_READ = 2_000_000
_STRONG_CORRELATION = 0.7
"""Weights by the length of borders or by the size of neighbors do not reach this rank correlation with distance."""
_WEAK_CORRELATION = 0.2
_ROUNDING_SLACK = 1.05
_TRAVEL_TIME_SLACK = 2.0
"""How many times as long as a detour a rounded distance may be, and a travel time."""
_MIN_SPREAD = 2.5
"""Any values keep the triangle inequality if the largest is at most twice the smallest, so they must differ by more."""
_KEEP_TRIANGLE_INEQUALITY = "they keep the triangle inequality"


def warn_if_mistaken(rows: RowsToMatch, weights: SuppliedWeights, positions: Ints, as_distances: bool) -> bool:
    """Warn if the values look like the other kind than they were given as, and return whether they do."""
    matrix, title = weights.matrix, weights.title
    if matrix.nnz < _MIN_LINKS or matrix.data.min() == matrix.data.max():
        return False
    correlation = _correlation_with_distance(rows, matrix, positions)
    if as_distances:
        if correlation >= -_STRONG_CORRELATION:
            return False
        rows.diagnostics.warn(
            f"The values in {title} look like weights, not distances: they fall as places lie farther apart.",
            f"If they are weights, drop {option('distances')} and give {option('swm', 'file PATH')}.",
        )
        return True

    reason = None
    if correlation > _STRONG_CORRELATION:
        reason = "they grow with the distance between the coordinates"
    elif correlation > -_WEAK_CORRELATION:
        reason = _why_distances(matrix)
    if reason is None:
        return False
    if weights.is_object:
        advice = "If they are distances, pass weights that fall with distance, such as their inverses."
    else:
        advice = (
            f"Give the file to {option('distances')}, with {option('swm', 'pow 1')} or {option('swm', 'bin')}; or, if "
            f"they are weights, write {option('swm', 'file PATH as(weights)')}."
        )
    rows.diagnostics.warn(f"The values in {title} look like distances, not weights: {reason}.", advice)
    return True


def _correlation_with_distance(rows: RowsToMatch, matrix: Sparse, positions: Ints) -> float:
    """0 if the table has no coordinates."""
    if rows.reference_points is None:
        return 0.0
    points = points_by_position(rows.reference_points, positions, matrix.shape[0])
    starts, ends, values = _sampled_links(matrix, _SAMPLED_LINKS)
    return _rank_correlation(values, np.linalg.norm(points[:, starts] - points[:, ends], axis=0))


def _why_distances(matrix: Sparse) -> str | None:
    """What marks the values alone as distances, if anything does."""
    n = matrix.shape[0]
    fills_a_triangle = matrix.nnz >= 0.45 * n * (n - 1)
    if fills_a_triangle:
        places = systematic_sample(np.arange(n), _SAMPLED_PLACES)
        block = matrix[places][:, places].toarray()
        block = np.where(block > 0, block, block.T)
        is_full = np.count_nonzero(block) >= 0.95 * len(places) * (len(places) - 1)
        if is_full:
            return _KEEP_TRIANGLE_INEQUALITY if _full_matrix_is_metric(block) else None

    starts, ends, values = _sampled_links(matrix, min(_SAMPLED_LINKS, 1 + _MAX_CELLS_READ * n // matrix.nnz))
    reverse_values = np.asarray(matrix[ends, starts]).ravel()
    one_way = reverse_values == 0
    is_symmetric = np.allclose(reverse_values[~one_way], values[~one_way], rtol=1e-3, atol=0)
    if not is_symmetric:
        return None
    if one_way.any() and not one_way.all():
        # If j is among the k nearest of i but not the reverse, then all of j's own neighbors are nearer than i.
        largest_at_end = matrix[ends[one_way]].max(axis=1).toarray().ravel()
        if (values[one_way] < largest_at_end).any():
            return None
        clearly_larger = (values[one_way] > 1.001 * largest_at_end) & (largest_at_end > 0)
        if clearly_larger.sum() >= 4:
            return "links that are not returned have the largest, as among nearest neighbors"
    symmetric = matrix.maximum(matrix.T).tocsr()
    return _KEEP_TRIANGLE_INEQUALITY if _sparse_matrix_is_metric(symmetric, starts, ends, values) else None


def _full_matrix_is_metric(values: Floats) -> bool:
    """Whether hardly any direct value exceeds the shortest detour by a third place."""
    is_link = values > 0
    direct = values[is_link]
    low, high = np.quantile(direct, [0.03, 0.97])
    if high <= _MIN_SPREAD * low:
        return False
    legs = np.where(is_link, values, np.inf)
    shortest_detours = (legs[:, :, None] + legs[None]).min(axis=1)[is_link]
    # Travel times keep the inequality only roughly. They show by being small between places whose rows are similar.
    with np.errstate(all="ignore"):
        row_similarity = np.asarray(np.corrcoef(values))[is_link]
    like_travel_times = _rank_correlation(direct, row_similarity) < -_STRONG_CORRELATION
    slack = _TRAVEL_TIME_SLACK if like_travel_times else _ROUNDING_SLACK
    return bool(np.mean(direct > slack * shortest_detours) <= 0.02)


def _sparse_matrix_is_metric(matrix: Sparse, starts: Ints, ends: Ints, direct: Floats) -> bool:
    """Among near neighbors even inverse distances may keep the triangle inequality.

    But only distances often come close to its bound, and only they have fewer common neighbors where they are large.
    """
    from_start = matrix[starts]
    from_end = matrix[ends]
    is_common_neighbor = from_start.astype(bool).multiply(from_end.astype(bool))
    detours = (from_start + from_end).multiply(is_common_neighbor).tocsr()
    n_common = np.diff(detours.indptr)
    ratios = np.repeat(direct, n_common) / detours.data
    if len(direct) < 4 * _MIN_LINKS:
        return False
    often_near_the_bound = np.sum(ratios > 0.9) >= max(4, 0.02 * len(ratios))
    if not often_near_the_bound:
        return False
    breaks_the_inequality = np.mean(ratios > 1.01) > 0.002
    if breaks_the_inequality:
        return False
    jaccard_index = n_common / (np.diff(from_start.indptr) + np.diff(from_end.indptr) - n_common)
    return _rank_correlation(direct, jaccard_index) < -0.1


def _sampled_links(matrix: Sparse, size: int) -> tuple[Ints, Ints, Floats]:
    """The row, the column and the value of each."""
    sample = systematic_sample(np.arange(matrix.nnz), size)
    return matrix.indptr.searchsorted(sample, "right") - 1, matrix.indices[sample], matrix.data[sample]


def _rank_correlation(a: Floats, b: Floats) -> float:
    """Spearman's, or 0 where too few pairs are known."""
    known = ~np.isnan(a + b)
    if known.sum() < _MIN_LINKS:
        return 0.0
    # In single precision, values that differ only by rounding are ties, as the sides of a grid's cells should be.
    x = _centered_ranks(a[known].astype(np.float32))
    y = _centered_ranks(b[known].astype(np.float32))
    scale = np.sqrt((x @ x) * (y @ y))
    return float(x @ y / scale) if scale else 0.0


def _centered_ranks(values: NDArray[np.float32]) -> Floats:
    """Twice the midranks, less their mean."""
    ordered = np.sort(values)
    ranks: Floats = ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right") - float(len(values))
    return ranks
