"""Estimating the sorted weights of a row from a sample of its places, where reading all n would take too long.

Nearby rows share a stratified sample. The places are ranked by their weight as seen from the box around those rows. The
first few hundred and the last few are taken with certainty. The others fall into strata of consecutive ranks, and the
middle place of each stratum stands for all of it. Ratio adjustments then give each row its known number of neighbors
and its known total (Cochran 1977, "Sampling Techniques", chapters 5 and 6).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.geometry.clusters import compact_groups
from moransi_cli.geometry.distances import squared_tile
from moransi_cli.runtime.numba_decorators import worth_compiling
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.weights.compiled_sums import fill_weights_tile
from moransi_cli.weights.decay import Decay
from moransi_cli.weights.matrix_free_products import MatrixFreeProducts, first_tolerance
from moransi_cli.weights.streamed import StreamedWeights

_ROWS_PER_SAMPLE = 64
_GROUPS_PER_PHASE = 10
_CERTAIN_PLACES_PER_ROW = 4
_STRATUM_SHARE = 1 / 64
"""Far from the rows, a stratum holds this share of the places that rank before it."""
_LAST_STRATUM_SHARE = 1 / 16
"""And no stratum holds more than this share of the places that rank after it."""
_MIN_ADJUSTED_SHARE = 1e-4
"""A smaller part of a known total could be lost in that total's own error."""
_MAX_VARIANCE_ERROR = 0.015
"""This relative error in the variance of a lag changes a two-sided p-value of 0.0001 by a tenth."""


class SampledRows(NamedTuple):
    positions: Ints
    """Where these rows are among those that were asked for."""
    weights: Floats
    """The weights of the sampled places, each row from the largest down."""
    counts: Floats
    """How many places each of those weights stands for. It is 0 where the weight is 0."""
    is_reliable: Bools
    """Whether the sample gives the row its number of neighbors, and nearly its sum of squares."""


class _Sample(NamedTuple):
    places: Ints
    counts: Ints


def neighbor_counts(weights: StreamedWeights, runner: Runner) -> Ints:
    """For each row, the number of places that are within its distance limits and have a column factor."""
    counted = (weights.column_factors > 0).astype(np.float64)
    limits = Decay(cutoff=weights.decay.cutoff, ignored=weights.decay.ignored)
    if limits == Decay():
        return np.asarray(counted.sum() - counted, dtype=np.int64)
    products = MatrixFreeProducts(weights.places, limits, None, first_tolerance("auto", weights.n), runner.silently())
    return np.asarray(np.rint(products.apply(counted[:, None])[:, 0]), dtype=np.int64)


def sampled_rows(weights: StreamedWeights, rows: Ints, links: Ints) -> Iterator[SampledRows]:
    """Sample these rows, which should lie close together. `links` are the `neighbor_counts` of all rows."""
    candidates = np.flatnonzero(weights.column_factors > 0)
    everything = _Sample(candidates, np.ones(len(candidates), dtype=np.int64))
    for positions, sample in _samples_in_phases(weights, rows, np.arange(len(rows)), everything):
        yield SampledRows(positions, *_measure(weights, rows[positions], links[rows[positions]], sample))


def _samples_in_phases(
    weights: StreamedWeights, rows: Ints, positions: Ints, sample: _Sample
) -> Iterator[tuple[Ints, _Sample]]:
    """Thin out the sample for the rows at these positions, and then again for ever smaller groups of them."""
    if len(positions) <= _ROWS_PER_SAMPLE:
        yield positions, _subsample(weights, rows[positions], sample, fineness=1)
        return
    sample = _subsample(weights, rows[positions], sample, fineness=4)
    size = _ROWS_PER_SAMPLE
    while size * _GROUPS_PER_PHASE < len(positions):
        size *= _GROUPS_PER_PHASE
    for group in compact_groups(weights.places.xyz[:, rows[positions]].T, size):
        yield from _samples_in_phases(weights, rows, positions[group], sample)


def _subsample(weights: StreamedWeights, rows: Ints, sample: _Sample, fineness: int) -> _Sample:
    """Thin out a sample for these rows. A larger `fineness` gives that many times as many strata."""
    xyz = weights.places.xyz
    lowest = xyz[:, rows].min(axis=1, keepdims=True)
    highest = xyz[:, rows].max(axis=1, keepdims=True)
    points = xyz.take(sample.places, axis=1)
    offsets = points - np.clip(points, lowest, highest)
    chords = np.sqrt(np.einsum("ij,ij->j", offsets, offsets))
    radius = np.linalg.norm(highest - lowest) / 2
    in_reach = np.flatnonzero(chords <= weights.decay.cutoff)
    order = in_reach[np.argsort(chords[in_reach])]
    with np.errstate(divide="ignore"):
        log_weights = weights.decay.log_curve(chords[order] + radius)
    order = order[np.argsort(-log_weights - np.log(weights.column_factors[sample.places[order]]), kind="stable")]

    counts = sample.counts[order]
    ranks = np.cumsum(counts)
    # The strata widen gradually after the certain places, until they reach their share of the rank.
    certain = _CERTAIN_PLACES_PER_ROW * max(len(rows), _ROWS_PER_SAMPLE)
    multiples = ranks / certain
    widths = np.minimum(multiples * multiples * multiples, ranks * _STRATUM_SHARE / fineness)
    widths = np.minimum(widths, (ranks[-1] - ranks) * _LAST_STRATUM_SHARE / fineness)
    strata = np.floor(np.cumsum(counts / np.maximum(widths, counts)))
    firsts = np.flatnonzero(np.diff(strata, prepend=-1))
    sizes = np.add.reduceat(counts, firsts)
    middles = np.searchsorted(ranks, np.cumsum(sizes) - sizes // 2)
    return _Sample(sample.places[order[middles]], sizes)


def _measure(weights: StreamedWeights, rows: Ints, links: Ints, sample: _Sample) -> tuple[Floats, Floats, Bools]:
    """The last three fields of `SampledRows`."""
    certain_first = np.argsort(sample.counts > 1, kind="stable")
    sampled, sizes = sample.places[certain_first], sample.counts[certain_first].astype(np.float64)
    certain, strata = np.s_[:, : np.count_nonzero(sizes == 1)], np.s_[:, np.count_nonzero(sizes == 1) :]

    places = weights.places
    targets, sources = places.take(rows).xyz, places.take(sampled).xyz
    if worth_compiling(weights.n):
        tile = np.empty((len(rows), len(sampled)))
        fill_weights_tile(targets, sources, places.surface, weights.decay, tile)
    else:
        tile = weights.decay.weights(squared_tile(targets, sources, places.surface))
    tile *= weights.row_factors[rows, None]
    tile *= weights.column_factors[sampled]
    tile[rows[:, None] == sampled] = 0.0

    # Adjust the counts of the strata to the known number of neighbors, and then their weights to the known total.
    counts = (tile > 0) * sizes
    counts[strata] *= _ratios(counts[certain].sum(axis=1), counts[strata].sum(axis=1), links.astype(np.float64))
    totals = weights.sums.rows[rows]
    tile[strata] *= _ratios(tile[certain].sum(axis=1), np.einsum("ij,ij->i", counts[strata], tile[strata]), totals)

    squares = weights.sums.row_squares[rows]
    variance = squares - totals**2 / (weights.n - 1)
    is_reliable = np.abs(np.einsum("ij,ij,ij->i", counts, tile, tile) - squares) < _MAX_VARIANCE_ERROR * variance
    is_reliable &= np.abs(counts.sum(axis=1) - links) < 0.5
    order = _descending_order(tile)
    return tile.take(order), counts.take(order), is_reliable


def _ratios(certain: Floats, estimated: Floats, totals: Floats) -> Floats:
    """For each row, the factor for the estimated part under which both parts add up to the total."""
    is_adjusted = estimated > _MIN_ADJUSTED_SHARE * totals
    return np.divide(np.maximum(totals - certain, 0), estimated, out=np.ones(len(totals)), where=is_adjusted)[:, None]


def _descending_order(tile: Floats) -> Ints:
    """For each row, the positions in the whole tile of its weights, from the largest down.

    NumPy sorts several times as fast as it finds an order. So each weight carries its position in place of its last
    bits. Read as whole numbers, the bits of numbers that are not negative have the order of those numbers.
    """
    last_bits = (1 << tile.size.bit_length()) - 1
    keys = ~tile.view(np.int64) & ~last_bits
    keys |= np.arange(tile.size).reshape(tile.shape)
    keys.sort()
    keys &= last_bits
    return keys
