"""Weights for variables with different missing values, taken from the weights among all places and not built afresh."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.geometry.distances import pair_distances
from moransi_cli.geometry.neighbors import NeighborSearch
from moransi_cli.geometry.places import Places
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.weights.matrix_free_products import SubsetProducts, exact_rows
from moransi_cli.weights.protocol import Weights
from moransi_cli.weights.sparse import SparseWeights, matrix_from_rows, sparse_weights
from moransi_cli.weights.streamed import StreamedWeights, within_tolerance

_MIN_SHARE_PRESENT = 0.25
"""With a smaller share of the places, weights of its own cost a variable less."""
_MIN_SHARE_LEFT, _MIN_STORED_SHARE_LEFT = 1e-7, 1e-100
"""Of a row's sum. What was too small to count in the whole row could matter in less than this."""
_STREAMED_AT_A_TIME = 40
_STORED_AT_A_TIME = 16
_MAX_CELLS = 2**22
"""Variables are taken 40 or 16 at a time, and fewer if they would have more values than this."""


class SubsampleWeights(NamedTuple):
    """One variable's weights and spatial lag."""

    weights: Weights
    """Among the present places, in their order. Its `sums` are known."""
    lag: Floats
    tied: int = 0
    """Under `knn`, how many places have more than K neighbors."""


def subsample_weights(
    whole: Weights, present: Bools, z: Floats, by_row: bool, runner: Runner
) -> Iterator[SubsampleWeights | None]:
    """One answer for each column of `present` and `z`; None where it must be built the plain way.

    `z` may hold anything where a place is absent. A subset has no island but those of the whole.
    """
    if isinstance(whole, SparseWeights):
        yield from _each_stored(partial(_restrict_stored, whole, by_row), present, z, runner)
    elif isinstance(whole, StreamedWeights):
        parts = np.array_split(np.arange(z.shape[1]), math.ceil(z.shape[1] / _at_a_time(_STREAMED_AT_A_TIME, len(z))))
        for part in runner.track(parts, [len(part) for part in parts]):
            yield from _restrict_streamed(whole, present[:, part], z[:, part])
    else:
        yield from [None] * z.shape[1]


def subsample_knn_weights(
    places: Places, k: int, column_factors: Floats, present: Bools, z: Floats, by_row: bool, runner: Runner
) -> Iterator[SubsampleWeights | None]:
    """`subsample_weights` for the k nearest neighbors and their ties, from one search with neighbors to spare."""
    n = len(places)
    shares = present.mean(axis=0)
    absent = max(1 - shares.min(where=shares >= _MIN_SHARE_PRESENT, initial=1.0), 1 / n)
    # If places are missing at random, enough for all rows of nearly every variable.
    spare = math.ceil(math.log(0.01 / n, absent) + 2 * k * absent / (1 - absent))
    candidates = _KnnCandidates(NeighborSearch(places, np.arange(n)), k, min(k + spare, n - 1), runner.silently())
    yield from _each_stored(partial(candidates.restrict, column_factors, by_row), present, z, runner)


def _at_a_time(limit: int, n: int) -> int:
    return max(min(limit, _MAX_CELLS // n), 1)


_Restricted = tuple[SparseWeights, int] | None
"""The weights among some places and their number of tied rows, or None if they must be built afresh."""


def _each_stored(
    restrict: Callable[[Bools], _Restricted], present: Bools, z: Floats, runner: Runner
) -> Iterator[SubsampleWeights | None]:
    def subset(column: int) -> SubsampleWeights | None:
        kept = np.ascontiguousarray(present[:, column])
        if kept.mean() < _MIN_SHARE_PRESENT or not (restricted := restrict(kept)):
            return None
        weights, tied = restricted
        _ = weights.sums  # Computed here, on the threads.
        return SubsampleWeights(weights, weights.lag(z[kept, column]), tied)

    columns = range(z.shape[1])
    size = _at_a_time(_STORED_AT_A_TIME, len(z))
    for first in runner.track(columns[::size]):
        yield from runner.map_here(subset, columns[first : first + size])


def _restrict_stored(whole: SparseWeights, by_row: bool, kept: Bools) -> _Restricted:
    """Drop the rows and columns of the absent places."""
    matrix, totals = whole.matrix, whole.sums.rows
    if (matrix @ kept <= _MIN_STORED_SHARE_LEFT * totals)[kept & (totals > 0)].any():
        return None
    chosen = kept[matrix.indices] & kept.repeat(np.diff(matrix.indptr))
    counts, ends = _renumbered(matrix.indptr, matrix.indices, chosen, kept)
    return sparse_weights(matrix_from_rows(counts, ends, matrix.data[chosen]), None, by_row), 0


def _renumbered(bounds: Ints, ends: Ints, chosen: Bools, kept: Bools) -> tuple[Ints, Ints]:
    """How many of its links are chosen in each kept row, and their ends' numbers among the kept."""
    positions = np.flatnonzero(chosen)
    return np.diff(positions.searchsorted(bounds))[kept], (kept.cumsum() - 1)[ends[positions]]


class _KnnCandidates:
    """Each place's `width` nearest neighbors and their ties."""

    def __init__(self, search: NeighborSearch, k: int, width: int, runner: Runner) -> None:
        self._search = search
        self._k = k
        n = len(search.places)
        starts, ends = search.k_nearest(width, runner)
        distances = pair_distances(search.places, starts, ends)
        by_number, by_distance = np.argsort(starts * n + ends), np.lexsort((distances, starts))
        self._ends, self._distances = ends[by_number], distances[by_number]
        self._ranked_ends, self._ranked_distances = ends[by_distance], distances[by_distance]
        self._counts = np.bincount(starts)
        self._bounds = np.r_[0, self._counts.cumsum()]
        self._reach = self._ranked_distances[self._bounds[:-1] + width - 1]

    def restrict(self, column_factors: Floats, by_row: bool, kept: Bools) -> _Restricted:
        """The k nearest among the kept places, if the candidates are sure to hold them all."""
        present_links = np.flatnonzero(kept[self._ranked_ends])
        bounds = np.asarray(present_links.searchsorted(self._bounds))
        if (np.diff(bounds)[kept] < self._k).any():
            return None
        kth = np.full(len(kept), -np.inf)
        kth[kept] = self._ranked_distances[present_links[bounds[:-1][kept] + self._k - 1]]
        if (kth > self._reach).any():  # Its ties could lie beyond the candidates.
            return None
        chosen = kept[self._ends] & (self._distances <= self._search.farthest_tie(kth).repeat(self._counts))
        counts, ends = _renumbered(self._bounds, self._ends, chosen, kept)
        weights = sparse_weights(matrix_from_rows(counts, ends, column_factors[kept][ends]), None, by_row)
        is_new_island = (np.diff(weights.matrix.indptr) == 0).any()
        return None if is_new_island else (weights, int((counts > self._k).sum()))


def _restrict_streamed(whole: StreamedWeights, present: Bools, z: Floats) -> list[SubsampleWeights | None]:
    """A variable's mask is one more column: it picks the present places out of each sum."""
    answers: list[SubsampleWeights | None] = [None] * z.shape[1]
    eligible = np.flatnonzero(present.mean(axis=0) >= _MIN_SHARE_PRESENT)
    if not len(eligible):
        return answers
    first_pass, second_pass = whole.runner.progress_parts(3, 2)
    with first_pass:
        subsets = _after_first_pass(whole, present[:, eligible], z[:, eligible])
    with second_pass:
        _share_second_pass(whole, [(kept, subset) for _, kept, subset, _ in subsets if not subset.is_symmetric])
    for column, _, subset, raw_lag in subsets:
        answers[eligible[column]] = SubsampleWeights(subset, subset.row_factors * raw_lag)
    return answers


def _after_first_pass(
    whole: StreamedWeights, present: Bools, z: Floats
) -> list[tuple[int, Ints, StreamedWeights, Floats]]:
    """For each column that can be served: its number, its places, its weights and K·(v∘z)."""
    whole_totals = whole.first_pass()[0]
    count = z.shape[1]
    z = np.where(present, z, 0.0)
    v = np.where(present, whole.column_factors[:, None], 0.0)
    needed = present & whole.linked_rows[:, None]
    columns = np.hstack([v * z, v, v * v])
    y = whole.products.apply(columns, squared=count)
    totals = y[:, count : 2 * count]
    with np.errstate(divide="ignore", invalid="ignore"):
        share_left = np.where(needed, totals / whole_totals[:, None], 1.0)
    served = (share_left >= _MIN_SHARE_LEFT).all(axis=0)
    if whole.products.tolerance:
        # The tree's error is a share of the whole row, so it weighs most where least is left.
        rows = np.union1d(whole.rows_to_check(whole_totals), share_left.argmin(axis=0))
        exact = exact_rows(whole.places, whole.decay, rows, columns, count, whole.runner)
        close = within_tolerance(y[rows], exact, totals[rows], np.sqrt((z * z).sum(axis=0) / present.sum(axis=0)))
        served &= (close.reshape(len(rows), 3, count).all(axis=1) | ~needed[rows]).all(axis=0)
    subsets = []
    for column in np.flatnonzero(served).tolist():
        kept = np.flatnonzero(present[:, column])
        raw_lag, subset_totals, subset_squares = y[:, column::count].take(kept, axis=0).T.copy()
        subset = replace(
            whole,
            places=whole.places.take(kept),
            column_factors=whole.column_factors[kept],
            linked_rows=whole.linked_rows[kept],
            products=SubsetProducts(whole.products, whole.n, kept),
            raw_sums=(subset_totals, subset_squares),
        )
        subsets.append((column, kept, subset, raw_lag))
    return subsets


def _share_second_pass(whole: StreamedWeights, subsets: list[tuple[Ints, StreamedWeights]]) -> None:
    """Find the column sums of all the subsets in one pass."""
    columns = np.zeros((2, len(subsets), whole.n))
    for k, (kept, subset) in enumerate(subsets):
        columns[0, k, kept], columns[1, k, kept] = subset.row_factors, subset.row_factors * subset.column_factors
    y = whole.products.apply(columns.reshape(-1, whole.n).T, squared=len(subsets))
    for k, (kept, subset) in enumerate(subsets):
        subset.sums = subset.sums_from_second_pass(y[kept, k], y[kept, len(subsets) + k])
