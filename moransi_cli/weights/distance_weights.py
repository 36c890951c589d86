"""Building weights from distances: stored when the links are few, streamed otherwise."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.geometry.distance_matrix import Tile, distance_matrix
from moransi_cli.geometry.neighbors import NeighborSearch, distinct_locations
from moransi_cli.geometry.places import Places
from moransi_cli.runtime.numba_decorators import worth_compiling
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.weights.combined import CombinedWeights
from moransi_cli.weights.decay import MIN_LOG_WEIGHT, Decay
from moransi_cli.weights.matrix_free_products import MatrixFreeProducts, exact_plan, first_tolerance
from moransi_cli.weights.protocol import Weights
from moransi_cli.weights.sparse import SparseWeights, link_matrix, raw_links, sparse_weights
from moransi_cli.weights.streamed import StreamedWeights
from moransi_cli.weights.summation_plan import PairBlocks, block_tiles

_NARROW_NEIGHBORS = 32
_FEW_LINKS = 500_000
"""Weights are stored if a place typically has at most 32 neighbors, or if there are this few links in all."""
_MILD_POWER = 4
"""Up to this power, all distances that doubles can tell apart have weights within one scale."""
_LOG_RANGE = 140.0
"""Streamed rows have their largest weight within this many e-folds of 1, so that products of two stay in range."""
_LOG_NEGLIGIBLE = 50.0
"""A remote row stores its weights down to this many e-folds below its largest."""
_FIRST_RING_WIDTH = 1 / 256
"""As a share of the ring's inner radius."""


@dataclass(frozen=True)
class DistanceWeightsBuilder:
    """What distance weights are built from. `column_factors` multiply the columns, as `--wvar` asks."""

    places: Places
    decay: Decay
    column_factors: Floats
    runner: Runner

    @cached_property
    def _search(self) -> NeighborSearch:
        return NeighborSearch(self.places, np.flatnonzero(self.column_factors))

    @cached_property
    def nearest(self) -> Floats:
        """The distance to each place's nearest neighbor that could have a weight, whatever the threshold."""
        search = self._search
        if not len(search.among):
            return np.full(len(self.places), np.inf)
        ignored = self.decay.ignored
        silent = self.runner.silently()
        if ignored > self.places.surface.zero and search.typical_count(ignored) > _NARROW_NEIGHBORS:
            return _nearest_beyond(self.places, self.column_factors > 0, ignored, silent)
        if ignored >= 0 and self.places.coincident().any():
            search = NeighborSearch(self.places, distinct_locations(self.places, search.among))
        return search.nearest_distances(silent, ignored)

    @cached_property
    def islands(self) -> Bools:
        """The places without a neighbor."""
        decay = self.decay
        # With no threshold, and a map far wider than the distances that are left out, every place has a neighbor.
        if decay.cutoff == math.inf and self.column_factors.all() and self.places.extent() > 4 * decay.ignored:
            return np.zeros(len(self.places), dtype=np.bool_)
        # A quick lower bound on the counts spares most places, or all, the search for their nearest neighbor.
        islands: Bools = self._min_neighbor_counts == 0
        if islands.all() or not self._every_near_place_counts:
            return self.nearest >= decay.cutoff
        if islands.any():
            unsure = np.flatnonzero(islands)
            islands[unsure] = self._search.nearest_distances_of(unsure, self.runner.silently()) >= decay.cutoff
        return islands

    @property
    def _every_near_place_counts(self) -> bool:
        """Whether no pair of places is too near to have a weight."""
        ignored = self.decay.ignored
        return ignored < 0 or (ignored <= self.places.surface.zero and not self.places.coincident().any())

    @cached_property
    def _min_neighbor_counts(self) -> Ints:
        """Under a wide threshold these bounds answer all questions, and the run is spared SciPy's k-d tree."""
        if not worth_compiling(len(self.places)):
            return np.zeros(len(self.places), dtype=np.int64)
        return self._search.min_counts(self.decay.cutoff)

    def weights(self, by_row: bool, method: str) -> Weights:
        """The weights, row-standardized if `by_row`, in the form that `--method` and their number of links call for."""
        rows = ~self.islands
        if not rows.any() or (method == "auto" and self._is_narrow()):
            return self._stored(np.flatnonzero(rows), np.full(rows.sum(), self.decay.cutoff), by_row)

        decay, remote = self._scaled(rows, by_row)
        places, factors, runner = self.places, self.column_factors, self.runner
        products = MatrixFreeProducts(places, decay, factors, first_tolerance(method, len(places)), runner)
        streamed = StreamedWeights(places, decay, factors, by_row, rows & ~remote, products, runner)
        if not remote.any():
            return streamed
        factors = factors[self._search.among]
        reach = decay.reach(self.nearest[remote], _LOG_NEGLIGIBLE + math.log(factors.max() / factors.min()))
        # However steep the decay, the reach must pass the nearest place itself.
        reach = np.minimum(reach + self.places.surface.slack(reach), decay.cutoff)
        return CombinedWeights(streamed, self._stored(np.flatnonzero(remote), reach, by_row))

    def _is_narrow(self) -> bool:
        """Whether the threshold leaves so few links that storing them is fastest."""
        if self.decay.cutoff == math.inf:
            return False
        n = len(self.places)
        limit = max(_NARROW_NEIGHBORS, min(_FEW_LINKS / n, n / 4))
        if self._min_neighbor_counts[:: self._search.sample_step].mean() > limit:
            return False
        return self._search.typical_count(self.decay.cutoff) <= limit

    def _scaled(self, rows: Bools, by_row: bool) -> tuple[Decay, Bools]:
        """A decay whose scale suits most rows, and the rows so remote that their weights would still underflow.

        Each place is near the nearest distance of only a few remote places, so those rows have O(n) weights that count.
        """
        decay = self.decay
        remote = np.zeros_like(rows)
        if decay.rate == 0 and decay.power <= _MILD_POWER:
            typical = max(1e-6 * self.places.extent(), decay.floor) + decay.offset
            return decay._replace(shift=decay.power * math.log(typical) if decay.power else 0.0), remote
        # If every place has a neighbor whose weight is within range, there is no need to find the nearest.
        is_large_exp = decay.power == 0 and decay.ignored < 0 and worth_compiling(len(rows))
        if is_large_exp and self._search.min_counts(min(_LOG_RANGE / decay.rate, decay.cutoff))[rows].all():
            return decay._replace(shift=decay.rate * (decay.floor + decay.offset)), remote
        largest = decay.log_weights(self.nearest[rows])
        top = float(largest.max())
        shift = min(_LOG_RANGE, (top - float(largest.min())) / 2) - top
        if by_row:
            remote[rows] = largest + shift < -_LOG_RANGE
        return decay._replace(shift=shift), remote

    def _stored(self, rows: Ints, reach: Floats, by_row: bool) -> SparseWeights:
        """Sparse weights for these rows, each with its links up to its own `reach`."""
        n = len(self.places)
        if not len(rows):
            return SparseWeights(link_matrix(n, rows, rows, reach))
        links = self._search.within(rows, reach, self.runner.silently())
        if self.decay.is_flat:
            values = (links.distances > self.decay.ignored).astype(np.float64)
        else:
            logs = self.decay.log_weights(links.distances)
            if by_row:
                logs -= self.decay.log_weights(self.nearest)[links.starts]
            values = np.exp(np.minimum(logs, -MIN_LOG_WEIGHT))
        return sparse_weights(raw_links(n, links.starts, links.ends, values), self.column_factors, by_row)


def _nearest_beyond(places: Places, counted: Bools, beyond: float, runner: Runner) -> Floats:
    """The distance to the nearest of the `counted` places beyond the lower end of a band, or infinity.

    Thousands may lie nearer than that, too many for a k-d tree. So the search looks at a thin ring, and then at wider
    rings for the places that have found none yet.
    """
    if not worth_compiling(len(places)):
        return _nearest_in(distance_matrix(places).tiles(), counted, beyond)
    nearest = np.full(len(places), np.inf)
    inner = beyond
    width = beyond * _FIRST_RING_WIDTH
    while (pending := nearest > inner).any() and inner < math.pi * places.extent():
        plan = exact_plan(places, np.array([inner, inner + width]), runner)
        order = plan.tree.order
        # Keep the blocks that have a pending place among their targets or their sources.
        pending_before = np.r_[0, np.cumsum(pending[order])]
        tasks = [
            blocks[(pending_before[blocks[:, 1::2]] > pending_before[blocks[:, ::2]]).any(axis=1)]
            for blocks in plan.tasks
        ]
        shared = plan.tree.places, counted[order], beyond
        for distances in runner.map(_nearest_task, shared, [t for t in tasks if len(t)]):
            nearest[order] = np.minimum(nearest[order], distances)
        inner += width
        width *= 4
    return nearest


def _nearest_task(shared: tuple[Places, Bools, float], blocks: PairBlocks) -> Floats:
    points, counted, beyond = shared
    return _nearest_in(block_tiles(points, blocks), counted, beyond)


def _nearest_in(tiles: Iterable[Tile], counted: Bools, beyond: float) -> Floats:
    least = np.full(len(counted), np.inf)
    for targets, sources, squares in tiles:
        squares = np.where(squares > beyond**2, squares, np.inf)
        least[targets] = np.minimum(least[targets], squares[:, counted[sources]].min(axis=1, initial=np.inf))
        least[sources] = np.minimum(least[sources], squares[counted[targets]].min(axis=0, initial=np.inf))
    return np.asarray(np.sqrt(least))
