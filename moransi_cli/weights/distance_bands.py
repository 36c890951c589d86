"""The weights of a correlogram: binary and row-standardized, one set for each band of distances."""

import math
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Floats
from moransi_cli.geometry.distance_matrix import DistanceMatrix, distance_matrix
from moransi_cli.geometry.places import Places
from moransi_cli.runtime.numba_decorators import worth_compiling
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.weights.binary_sums import BinarySums
from moransi_cli.weights.compiled_sums import add_band_tile
from moransi_cli.weights.matrix_free_products import add_both_ways, exact_plan, first_tolerance
from moransi_cli.weights.protocol import WeightSums
from moransi_cli.weights.summation_plan import PairBlocks, SummationPlan, block_tiles


class Bands(NamedTuple):
    """The spatial lags and the sums of weights of each band of a correlogram."""

    lags: Floats
    """Shape (n, bands, columns)."""
    sums: list[WeightSums]
    method: str


def band_lags(
    places: Places,
    edges: Floats,
    x: Floats,
    method: str,
    runner: Runner,
    closed: bool = False,
    cumulative: bool = False,
) -> Bands:
    """A band holds lower ≤ d < upper, or if `closed` lower < d ≤ upper. `cumulative` bands start at the first edge."""
    radii = np.array([(places.surface.above if closed else places.surface.below)(edge) for edge in edges])
    by_tree = first_tolerance(method, len(places)) > 0
    # Disks take time in proportion to bands · n^1.5, and pairs to n². Both are exact.
    few_bands = len(edges) - 1 <= math.sqrt(len(places)) / 2
    summation = _ByDisks(places, radii, runner) if by_tree and few_bands else _ByPairs(places, radii, runner)

    first_pass, second_pass = runner.progress_parts(1, 1)
    with first_pass:
        totals = summation.totals(np.column_stack([x, np.ones(len(x))]))
    if cumulative:
        totals = totals.cumsum(axis=1)
    counts = totals[:, :, -1]
    row_factors = np.divide(1.0, counts, out=np.zeros_like(counts), where=counts > 0)
    with second_pass:
        column_sums = summation.column_sums(row_factors, cumulative)

    # A binary weight is its own square, so the row squares and the mutual sum need no pass of their own.
    sums = [
        WeightSums(np.where(factors > 0, 1.0, 0.0), columns, factors, float(factors @ columns))
        for factors, columns in zip(row_factors.T, column_sums.T, strict=True)
    ]
    return Bands(totals[:, :, :-1] * row_factors[:, :, None], sums, "tree" if by_tree else "direct")


class _ByDisks:
    """The sum over a band is the sum over the disk up to its upper edge, less that over the disk up to its lower."""

    def __init__(self, places: Places, radii: Floats, runner: Runner) -> None:
        self._tree = BinarySums(places)
        self._radii = radii
        self._runner = runner

    def totals(self, x: Floats) -> Floats:
        """The sums of each place's neighbors' rows of `x`, shape (n, bands, columns)."""
        disks = [self._disk_sums(x, radius) for radius in self._runner.track(self._radii.tolist())]
        return np.diff(np.stack(disks, axis=1), axis=1)

    def column_sums(self, row_factors: Floats, cumulative: bool) -> Floats:
        """Shape (n, bands), as `row_factors`. Links go both ways, so this is the sum of the neighbors' row factors."""
        upper_edges = np.arange(1, len(self._radii))
        lower_edges = np.zeros_like(upper_edges) if cumulative else upper_edges - 1
        sums = np.zeros_like(row_factors)
        for edge in self._runner.track(range(len(self._radii))):
            bands = np.flatnonzero((upper_edges == edge) | (lower_edges == edge))
            signs = np.where(upper_edges[bands] == edge, 1.0, -1.0)
            sums[:, bands] += signs * self._disk_sums(row_factors[:, bands], self._radii[edge])
        return sums

    def _disk_sums(self, x: Floats, radius: float) -> Floats:
        if radius == 0:
            return np.zeros(x.shape)
        return self._tree.sum(x, -1.0, radius, self._runner)


class _ByPairs:
    """Each pair is measured and added to its own band. The methods are those of `_ByDisks`."""

    def __init__(self, places: Places, radii: Floats, runner: Runner) -> None:
        self._squared_radii = radii**2
        self._runner = runner
        self._pairs: SummationPlan | DistanceMatrix
        if worth_compiling(len(places)):
            self._pairs = exact_plan(places, radii, runner)
        else:
            self._pairs = distance_matrix(places)

    def totals(self, x: Floats) -> Floats:
        shape = len(x), len(self._squared_radii) - 1, x.shape[1]
        return self._sum(np.broadcast_to(x[:, None], shape), cumulative=False)

    def column_sums(self, row_factors: Floats, cumulative: bool) -> Floats:
        return self._sum(row_factors[:, :, None], cumulative)[:, :, 0]

    def _sum(self, x: Floats, cumulative: bool) -> Floats:
        """`x` and the result have shape (n, bands, columns)."""
        if isinstance(self._pairs, DistanceMatrix):
            return _sum_by_numpy(self._pairs, x, self._squared_radii, cumulative)
        y = self._pairs.sum(_band_task, (self._squared_radii, cumulative), x.reshape(len(x), -1), self._runner)
        return y.reshape(x.shape)


def _band_task(points: Places, blocks: PairBlocks, x: Floats, settings: tuple[Floats, bool]) -> Floats:
    edges2, cumulative = settings
    by_band = x.reshape(len(x), len(edges2) - 1, -1)
    y = np.zeros_like(by_band)
    for targets, sources, squares in block_tiles(points, blocks):
        add_band_tile(squares, edges2, cumulative, targets.start, np.asarray(sources), by_band, y)
    return y.reshape(x.shape)


def _sum_by_numpy(distances: DistanceMatrix, x: Floats, edges2: Floats, cumulative: bool) -> Floats:
    y = np.zeros(x.shape)
    for targets, sources, squares in distances.tiles():
        too_near = squares < edges2[0]
        for band, upper2 in enumerate(edges2[1:]):
            near = squares < upper2
            if (inside := near ^ too_near).any():
                add_both_ways(inside.astype(np.float64), targets, sources, x[:, band], y[:, band])
            if not cumulative:
                too_near = near
    return y
