"""Who is linked to whom: neighbor counts, connected components and symmetry."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Bools, Ints, Sparse
from moransi_cli.geometry.distance_matrix import Tile, distance_matrix
from moransi_cli.geometry.neighbors import NeighborSearch
from moransi_cli.geometry.places import Places
from moransi_cli.runtime.numba_decorators import worth_compiling
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.weights.decay import Decay
from moransi_cli.weights.distance_weights import DistanceWeightsBuilder
from moransi_cli.weights.matrix_free_products import MatrixFreeProducts, exact_plan, first_tolerance
from moransi_cli.weights.protocol import WeightSums
from moransi_cli.weights.sparse import link_matrix
from moransi_cli.weights.summation_plan import PairBlocks, block_tiles

_SEED_NEIGHBORS = 6


class Connectivity(NamedTuple):
    neighbor_counts: Ints
    components: int
    """A one-way link connects too."""
    symmetric: bool
    symmetric_links: bool


def stored_connectivity(matrix: Sparse) -> Connectivity:
    links = matrix > 0
    symmetric = (abs(matrix - matrix.T) > 1e-12 * (matrix + matrix.T)).nnz == 0
    return Connectivity(
        np.diff(matrix.indptr), int(_components(links).max()) + 1, symmetric, (links != links.T).nnz == 0
    )


def streamed_connectivity(builder: DistanceWeightsBuilder, sums: WeightSums, method: str) -> Connectivity:
    """The connectivity of distance weights that are not stored."""
    places, counted, runner = builder.places, builder.column_factors > 0, builder.runner
    within = Decay(cutoff=builder.decay.cutoff, ignored=builder.decay.ignored)
    products = MatrixFreeProducts(places, within, None, first_tolerance(method, len(places)), runner)
    counts = products.apply(counted[:, None].astype(np.float64))[:, 0].round().astype(np.int64)
    # Σ(w_ij - w_ji)² is twice the difference of these two sums.
    symmetric = bool(np.isclose(sums.mutual, sums.row_squares.sum(), rtol=1e-12, atol=0))
    return Connectivity(counts, _count_components(places, within, counted), symmetric, not counts[~counted].any())


def _count_components(places: Places, within: Decay, counted: Bools) -> int:
    """The number of connected components.

    Links to a few nearest places join almost everything. Then only pairs that span two components need a look.
    """
    plan = exact_plan(places, within.edges(), Runner()) if worth_compiling(len(places)) else None
    if plan:
        places, counted = plan.tree.places, counted[plan.tree.order]
    starts, ends, distances = NeighborSearch(places, np.flatnonzero(counted)).some_nearest(_SEED_NEIGHBORS)
    linked = np.isfinite(within.log_weights(distances))
    labels = _components(link_matrix(len(places), starts[linked], ends[linked], np.ones(linked.sum())))
    if plan:
        for blocks in plan.tasks:
            if labels.any():
                labels = _merge_components(
                    labels, block_tiles(places, _blocks_across_components(blocks, labels)), within, counted
                )
    else:
        matrix = distance_matrix(places)
        for start in matrix.strip_starts:
            if labels.any():
                labels = _merge_components(labels, matrix.tiles([start]), within, counted)
    return int(labels.max()) + 1


def _blocks_across_components(blocks: PairBlocks, labels: Ints) -> PairBlocks:
    """The blocks whose places are not all in one component."""
    changes = np.cumsum(np.r_[0, np.diff(labels) != 0])
    firsts, lasts = blocks[:, ::2], blocks[:, 1::2] - 1
    mixed = (changes[firsts] != changes[lasts]).any(axis=1)
    return blocks.compress(mixed | (labels[firsts[:, 0]] != labels[firsts[:, 1]]), axis=0)


def _merge_components(labels: Ints, tiles: Iterable[Tile], within: Decay, counted: Bools) -> Ints:
    """Each place's component, once the links in these tiles have joined some."""
    count = int(labels.max()) + 1
    joins = [np.zeros(0, dtype=np.int64)]
    for targets, sources, squares in tiles:
        new = (labels[targets, None] != labels[sources]) & (counted[targets, None] | counted[sources])
        i, j = np.nonzero(new & (within.weights(squares) > 0))
        joins.append(np.unique(labels[targets][i] * count + labels[sources][j]))
    a, b = np.divmod(np.concatenate(joins), count)
    return _components(link_matrix(count, a, b, np.ones(len(a))))[labels]


def _components(links: Sparse) -> Ints:
    from scipy.sparse.csgraph import connected_components

    return np.asarray(connected_components(links, directed=False)[1], dtype=np.int64)
