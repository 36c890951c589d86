"""Queen and rook contiguity: which polygons touch.

Most neighbors share a vertex exactly, which hashing finds fast. Only the remaining pairs whose bounding boxes meet
need geometry.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import sparse

from moransi_cli.arrays import Areas, Bools, Floats, Ints, Sparse
from moransi_cli.errors import option
from moransi_cli.geometry.date_line import copies_across_date_line, unwrapped
from moransi_cli.geometry.shared_borders import Segments, overlap, run_together, segments_of
from moransi_cli.runtime.memory import require_memory

_ROUNDING = 1e-12
"""A vertex placed on a slanted border misses it by up to this share of the coordinates' size."""
_PAIRS_PER_CHUNK = 20_000
_VERTICES_PER_CHUNK = 200_000
_BYTES_PER_PAIR = 64
_NO_PAIRS = np.zeros((2, 0), dtype=np.int64)
_SAMPLED_AREAS = 300
_MAX_GAP = 0.05
"""A gap from careless digitizing is at most this share of the size of an area, and of that of a typical area."""


class Contiguity(NamedTuple):
    """Binary weights between areas, by two rules."""

    by_borders: Sparse
    """Areas whose borders touch or that overlap."""
    by_vertices: Sparse
    """Only those with an identical vertex or, for rook, an identical edge."""


def contiguity(areas: Areas, rook: bool, snap: float, geographic: bool = False) -> Contiguity:
    """Which areas share a point or, for `rook`, a stretch of border.

    Areas that overlap are neighbors too, and gaps up to `snap` wide are bridged. In degrees, the map closes at the
    date line. The links by vertices are found on the way, at no extra cost.
    """
    n = len(areas)
    if geographic and n:
        continuous = unwrapped(areas)
        copies, copied_rows = copies_across_date_line(continuous, snap + _ROUNDING * 360)
        if len(copies) or any(new is not old for new, old in zip(continuous, areas, strict=True)):
            pairs, _ = _touching_pairs(np.concatenate([continuous, copies]), rook, snap)
            row_of_area = np.concatenate([np.arange(n), copied_rows])
            return Contiguity(_symmetric_matrix(row_of_area[pairs], n), vertex_contiguity(areas, rook))
    pairs, by_vertex = _touching_pairs(areas, rook, snap)
    return Contiguity(_symmetric_matrix(pairs, n), _symmetric_matrix(pairs[:, by_vertex], n))


def vertex_contiguity(areas: Areas, rook: bool) -> Sparse:
    """Binary weights between areas with an identical vertex or, for `rook`, an identical edge, as libpysal has it."""
    links = [_NO_PAIRS]
    for pairs in _candidate_pairs(areas, 0.0):
        involved, local_pairs = _renumbered(pairs)
        if rook:
            links.append(pairs[:, _share_an_edge(segments_of(areas[involved]), local_pairs)])
        else:
            links.append(pairs[:, _share_a_vertex(areas[involved], local_pairs)])
    return _symmetric_matrix(np.concatenate(links, axis=1), len(areas))


def _touching_pairs(areas: Areas, rook: bool, snap: float) -> tuple[Ints, Bools]:
    """The pairs of neighbors, as the columns of an array, and which of them are neighbors by their vertices too."""
    rounding = _ROUNDING * float(np.abs(shapely.bounds(areas)).max(initial=0))
    links = [_NO_PAIRS]
    links_by_vertex = [np.zeros(0, dtype=np.bool_)]
    for pairs in _candidate_pairs(areas, snap + rounding):
        involved, local_pairs = _renumbered(pairs)
        some_areas = areas[involved]
        if rook:
            segments = segments_of(some_areas)
            by_vertex = _share_an_edge(segments, local_pairs)
            by_geometry = _share_a_border(some_areas, segments, local_pairs[:, ~by_vertex], snap, rounding)
        else:
            by_vertex = _share_a_vertex(some_areas, local_pairs)
            by_geometry = _within(some_areas, local_pairs[:, ~by_vertex], snap + rounding)
        touching = by_vertex.copy()
        touching[~by_vertex] = by_geometry
        links.append(pairs[:, touching])
        links_by_vertex.append(by_vertex[touching])
    return np.concatenate(links, axis=1), np.concatenate(links_by_vertex)


def _renumbered(pairs: Ints) -> tuple[Ints, Ints]:
    """The areas that occur in the pairs, and the pairs by their numbers among those."""
    involved, local = np.unique(pairs, return_inverse=True)
    return involved, local.reshape(pairs.shape)


def _symmetric_matrix(pairs: Ints, n: int) -> Sparse:
    """At the date line a pair may occur twice, and an area may meet itself."""
    first, second = pairs[:, pairs[0] != pairs[1]]
    matrix = sparse.csr_array((np.ones(2 * len(first)), (np.r_[first, second], np.r_[second, first])), shape=(n, n))
    matrix.sum_duplicates()
    matrix.data[:] = 1
    return matrix


def _candidate_pairs(areas: Areas, reach: float) -> Iterator[Ints]:
    """Each pair whose boxes are within reach, once, as the columns of an array for one patch of the map at a time."""
    n = len(areas)
    if n == 0:
        return
    bounds = shapely.bounds(areas)
    order = _z_order(bounds)
    tree = shapely.STRtree(areas[order])
    padded = bounds[order] + [-reach, -reach, reach, reach]
    probes = padded[:: max(1, n // 50)]
    per_area = tree.query(shapely.box(*probes.T)).shape[1] / len(probes)
    require_memory(
        _BYTES_PER_PAIR * per_area * n / 2,
        f"Contiguity among {n:,} areas that each reach about {per_area:,.0f} others",
        f"Use a smaller {option('snap')}: it is in the unit of the coordinates.",
    )
    cost = per_area / _PAIRS_PER_CHUNK + shapely.get_num_coordinates(areas[order]) / _VERTICES_PER_CHUNK
    for chunk in np.split(np.arange(n), np.flatnonzero(np.diff(np.cumsum(cost) // 1)) + 1):
        inside, other = tree.query(shapely.box(*padded[chunk].T))
        once = chunk[inside] < other
        if once.any():
            yield order[np.stack((chunk[inside][once], other[once]))]


def _z_order(bounds: Floats) -> Ints:
    """An order in which runs of areas lie close together: the Z curve (Morton order) of their corners' ranks."""
    x, y = bounds[:, :2].argsort(axis=0).argsort(axis=0).T * 256 // len(bounds)
    curve = np.zeros(len(bounds), dtype=np.int64)
    for bit in range(8):  # Interleave the bits of x and y.
        curve |= ((x >> bit) & 1) << (2 * bit)
        curve |= ((y >> bit) & 1) << (2 * bit + 1)
    return curve.argsort(kind="stable")


def _share_a_vertex(areas: Areas, pairs: Ints) -> Bools:
    xy, owners = shapely.get_coordinates(areas, return_index=True)
    return _share_a_key(_hashed(xy), owners, pairs)


def _share_an_edge(segments: Segments, pairs: Ints) -> Bools:
    """The sum of the ends' hashes is the same in both directions."""
    return _share_a_key(_hashed(segments.starts) + _hashed(segments.ends), segments.owners, pairs)


def _share_a_border(areas: Areas, segments: Segments, pairs: Ints, snap: float, rounding: float) -> Bools:
    """Rook's rule for pairs without an identical edge: their borders run together, or they overlap."""
    touching = np.zeros(pairs.shape[1], dtype=np.bool_)
    undecided = _boxes_share_more_than_a_point(shapely.bounds(areas), pairs, rounding)
    undecided[undecided] = _within(areas, pairs[:, undecided], snap + rounding)
    # The second round alone would lose true borders that are shorter than the snap.
    for tolerance in sorted({rounding, snap + rounding}):
        touching[undecided] = run_together(segments, pairs[:, undecided], tolerance)
        undecided &= ~touching
    touching[undecided] = overlap(areas[pairs[0, undecided]], areas[pairs[1, undecided]], snap + rounding)
    return touching


def _hashed(xy: Floats) -> NDArray[np.uint64]:
    """64 well-mixed bits for each point, by SplitMix64's steps."""
    key = np.zeros(len(xy), dtype=np.uint64)
    for bits in (xy + 0.0).view(np.uint64).T:  # Adding 0 turns -0.0, which has other bits, into 0.0.
        key += bits
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            key ^= key >> np.uint64(shift)
            key *= np.uint64(factor)
        key ^= key >> np.uint64(31)
    return key


def _share_a_key(keys: NDArray[np.uint64], owners: Ints, pairs: Ints) -> Bools:
    """Whether the two areas of each pair own an equal key, such as the hash of a vertex."""
    order = keys.argsort()
    keys = keys[order]
    starts = np.r_[0, np.flatnonzero(keys[1:] != keys[:-1]) + 1, len(keys)]
    holders = sparse.csr_array((np.ones(len(keys), bool), owners[order], starts), (len(starts) - 1, pairs.max() + 1))
    return np.asarray((holders.T @ holders)[pairs[0], pairs[1]]).ravel()


def _boxes_share_more_than_a_point(bounds: Floats, pairs: Ints, rounding: float) -> Bools:
    """Rules out the diagonal cells of a grid without a look at their borders."""
    first, second = bounds[pairs]
    common = np.minimum(first[:, 2:], second[:, 2:]) - np.maximum(first[:, :2], second[:, :2])
    return np.asarray(common.max(axis=1) > rounding)


def _within(areas: Areas, pairs: Ints, distance: float) -> Bools:
    """Whether each pair is no further apart than the distance."""
    # Preparing indexes an area's segments, which pays most for the one with more of them.
    larger_first = np.take_along_axis(pairs, shapely.get_num_coordinates(areas)[pairs].argsort(axis=0)[::-1], axis=0)
    first, second = areas[larger_first]
    shapely.prepare(first)
    near: Bools = shapely.dwithin(first, second, distance)
    shapely.destroy_prepared(first)
    return near


def closing_snap(areas: Areas) -> float | None:
    """A round distance that bridges the gaps between these areas, or None if they lie too far apart for that.

    It reaches all the neighbors across a gap, also at a corner, and not only the nearest.
    """
    sample = np.unique(np.linspace(0, len(areas) - 1, _SAMPLED_AREAS).astype(np.int64))
    sizes = np.sqrt(shapely.area(areas[sample]))
    # One distance serves all areas, so a few large ones must not decide it.
    reach = _MAX_GAP * np.minimum(sizes, np.median(sizes))
    boxes = shapely.box(*(shapely.bounds(areas[sample]) + np.outer(reach, [-1, -1, 1, 1])).T)
    one, other = shapely.STRtree(areas).query(boxes)
    apart = shapely.distance(areas[sample[one]], areas[other])
    near = (sample[one] != other) & (apart > 0) & (apart <= reach[one])
    if 2 * len(np.unique(one[near])) < len(sample):
        return None
    nearest = np.full(len(sample), np.inf)
    np.minimum.at(nearest, one[near], apart[near])
    typical = np.quantile(nearest[np.isfinite(nearest)], 0.9)
    # Two digits, with room for what the sample missed.
    return float(f"{1.1 * apart[near & (apart <= 3 * typical)].max():.2g}")
