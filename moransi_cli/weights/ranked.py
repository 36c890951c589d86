"""Each row's weights in order of size, which is all that the permutation distribution of its lag depends on.

The largest weight of a row has the rank 0. To keep memory in proportion to n, consecutive ranks are joined into steps,
within which the weights count as equal.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Floats, Ints, Sparse
from moransi_cli.geometry.clusters import compact_groups
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.weights.combined import CombinedWeights
from moransi_cli.weights.protocol import Weights
from moransi_cli.weights.row_sampling import SampledRows, neighbor_counts, sampled_rows
from moransi_cli.weights.sparse import SparseWeights
from moransi_cli.weights.streamed import StreamedWeights

_STEP_SHARE = 0.07
"""A step holds at most this share of the ranks before it. So the first 29 ranks are a step each."""
_LAST_STEP_SHARE = 0.2
"""And at most this share of the ranks that are left. If a few values stand out, the low tail rests on those ranks."""

_ROWS_PER_BLOCK = 2**17
_SAMPLING_TASKS = 32
_MIN_SAMPLED_ROWS = 640
_SPARSE_ROWS_PER_TASK = 2**12
_WEIGHTS_PER_TASK = 2**19


class RankedRows(NamedTuple):
    """Rows of weights, each scaled to sum to 1."""

    edges: Ints
    """Step k holds the ranks from edges[k] up to edges[k + 1]."""
    cumulative: Floats
    """For each row and edge, the sum of the weights that rank before the edge."""
    links: Ints
    """Each row's number of neighbors. Later ranks have no weight, even if they are in the same step."""

    def take(self, rows: Ints) -> "RankedRows":
        return RankedRows(self.edges, self.cumulative[rows], self.links[rows])

    def sum_before(self, ranks: Ints) -> Floats:
        """The sum of the weights before these ranks, which are the same for all rows or have a line for each row."""
        links = self.links[:, None]
        ranks = np.minimum(ranks, links)
        step = np.searchsorted(self.edges[:-1], ranks, side="right") - 1
        start = self.edges[step]
        width = np.maximum(np.minimum(self.edges[step + 1], links) - start, 1)
        below = np.take_along_axis(self.cumulative, step, axis=1)
        above = np.take_along_axis(self.cumulative, step + 1, axis=1)
        return np.asarray(below + (above - below) * (ranks - start) / width)

    def mean_weights(self, edges: Ints) -> Floats:
        """Each row's mean weight in the steps between some other edges."""
        return np.diff(self.sum_before(edges)) / np.diff(edges)


class RankedBlock(NamedTuple):
    """The rows of some places. Places whose weights are the same but for their order can share a row."""

    places: Ints
    row_of_place: Ints
    rows: RankedRows


def step_edges(n: int) -> Ints:
    """The edges of the steps for the n - 1 ranks of a row."""
    edges = [0]
    while (rank := edges[-1]) < n - 1:
        width = min(rank * _STEP_SHARE, (n - 1 - rank) * _LAST_STEP_SHARE)
        edges.append(rank + max(int(width), 1))
    return np.array(edges)


def ranked_blocks(weights: Weights, may_sample: bool, runner: Runner) -> Iterator[RankedBlock]:
    """The rows of all places that have a neighbor, one block at a time. Each block is its share of the progress.

    With `may_sample`, the rows of distance weights that are not stored are estimated from samples.
    """
    edges = step_edges(weights.n)
    parts = [weights.stored, weights.streamed] if isinstance(weights, CombinedWeights) else [weights]
    blocks = []
    for part in parts:
        links = _links_of_equal_rows(part)
        blocks.append((part, np.flatnonzero(links), links))
        unequal = np.flatnonzero((part.sums.rows > 0) & (links == 0))
        blocks += [(part, places, links) for places in _nearby_rows(part, unequal, _ROWS_PER_BLOCK)]
    blocks = [(part, places, links) for part, places, links in blocks if len(places)]
    for part, places, links in runner.track(blocks, [len(places) for _, places, _ in blocks]):
        if links[places[0]]:
            yield _equal_rows(places, links[places], edges)
        else:
            yield _unequal_rows(part, places, edges, may_sample, runner)


def _links_of_equal_rows(weights: Weights) -> Ints:
    """The number of neighbors, for each row that is known to give them all the same weight. It is 0 for the others."""
    sums = weights.sums
    # This is the effective number of neighbors. It equals the actual number only if their weights are equal.
    effective = np.divide(sums.rows**2, sums.row_squares, out=np.zeros(weights.n), where=sums.row_squares > 0)
    if isinstance(weights, SparseWeights):
        links = np.diff(weights.matrix.indptr).astype(np.int64)
        return np.where(effective > links * (1 - 1e-13), links, 0)
    if isinstance(weights, StreamedWeights) and weights.decay.is_flat and np.ptp(weights.column_factors) == 0:
        return np.asarray(np.rint(effective), dtype=np.int64)
    return np.zeros(weights.n, dtype=np.int64)


def _equal_rows(places: Ints, links: Ints, edges: Ints) -> RankedBlock:
    distinct = np.flatnonzero(np.bincount(links))
    row_of_place = np.searchsorted(distinct, links)
    cumulative = np.minimum(edges / distinct[:, None], 1.0)
    return RankedBlock(places, row_of_place, RankedRows(edges, cumulative, distinct))


def _unequal_rows(weights: Weights, places: Ints, edges: Ints, may_sample: bool, runner: Runner) -> RankedBlock:
    if may_sample and isinstance(weights, StreamedWeights):
        counts = neighbor_counts(weights, runner)
        # A task that samples its rows first looks at all n places once, so such tasks are few.
        tasks = _nearby_rows(weights, places, max(weights.n // _SAMPLING_TASKS, _MIN_SAMPLED_ROWS))
        read = partial(_sample_rows, weights, counts, edges)
    else:
        tasks = _nearby_rows(weights, places, _rows_per_read(weights))
        read = partial(_read_rows, weights, edges)
    cumulative = np.empty((len(places), len(edges)))
    links = np.empty(len(places), dtype=np.int64)
    starts = np.cumsum([0, *map(len, tasks)])

    def fill(task: int) -> None:
        rows, part = read(tasks[task]), slice(starts[task], starts[task + 1])
        cumulative[part], links[part] = rows.cumulative / rows.cumulative[:, [-1]], rows.links

    runner.map_here(fill, range(len(tasks)))
    return RankedBlock(np.concatenate(tasks), np.arange(len(places)), RankedRows(edges, cumulative, links))


def _nearby_rows(weights: Weights, rows: Ints, max_size: int) -> list[Ints]:
    """The rows in groups. Rows that are to share a sample must be close together."""
    if isinstance(weights, StreamedWeights):
        return [rows[group] for group in compact_groups(weights.places.xyz[:, rows].T, max_size)]
    return [rows[first : first + max_size] for first in range(0, len(rows), max_size)]


def _rows_per_read(weights: Weights) -> int:
    return _SPARSE_ROWS_PER_TASK if weights.method == "sparse" else max(_WEIGHTS_PER_TASK // weights.n, 1)


def _read_rows(weights: Weights, edges: Ints, rows: Ints) -> RankedRows:
    """Whole rows, not yet scaled."""
    step_sums = _sparse_step_sums if weights.method == "sparse" else _dense_step_sums
    sums, links = step_sums(weights.row_block(rows), edges)
    return RankedRows(edges, np.cumsum(np.pad(sums, [(0, 0), (1, 0)]), axis=1), links)


def _sample_rows(weights: StreamedWeights, counts: Ints, edges: Ints, rows: Ints) -> RankedRows:
    """Estimated rows, not yet scaled. Those for which the sample is not reliable are read whole."""
    cumulative = np.empty((len(rows), len(edges)))
    links = np.empty(len(rows), dtype=np.int64)
    for sample in sampled_rows(weights, rows, counts):
        cumulative[sample.positions] = _cumulative_of_sample(sample, edges)
        links[sample.positions] = np.minimum(np.rint(sample.counts.sum(axis=1)), weights.n - 1)
        for position in sample.positions[~sample.is_reliable]:
            _, cumulative[[position]], links[[position]] = _read_rows(weights, edges, rows[[position]])
    return RankedRows(edges, cumulative, links)


def _cumulative_of_sample(sample: SampledRows, edges: Ints) -> Floats:
    """For each row and edge, the estimated sum of the weights that rank before the edge."""
    ranks = np.cumsum(sample.counts, axis=1)
    sums = np.cumsum(sample.counts * sample.weights, axis=1)
    # With the rows put end to end, one search finds the sampled weight in which each edge falls.
    shifts = (ranks[:, -1].max() + 1) * np.arange(len(ranks))[:, None]
    wanted = np.minimum(edges, ranks[:, [-1]])
    index = np.searchsorted((ranks + shifts).ravel(), wanted + shifts)
    return np.asarray(sums.take(index) - (ranks.take(index) - wanted) * sample.weights.take(index))


def _dense_step_sums(block: Floats, edges: Ints) -> tuple[Floats, Ints]:
    """The sum of the weights in each step, and the number of neighbors."""
    return np.add.reduceat(np.sort(block)[:, ::-1], edges[:-1], axis=1), np.count_nonzero(block, axis=1)


def _sparse_step_sums(block: Sparse, edges: Ints) -> tuple[Floats, Ints]:
    """The same for a sparse block of rows."""
    links = np.diff(block.indptr).astype(np.int64)
    row = np.repeat(np.arange(len(links)), links)
    rank = np.arange(len(row)) - block.indptr[row]
    step = np.searchsorted(edges, rank, side="right") - 1
    steps = len(edges) - 1
    sums = np.bincount(row * steps + step, block.data[np.lexsort((-block.data, row))], len(links) * steps)
    return np.asarray(sums, dtype=np.float64).reshape(-1, steps), links
