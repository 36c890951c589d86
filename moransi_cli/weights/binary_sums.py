"""Exact sums over the places within a band of distances, which is all that binary weights need.

This is range searching in a k-d tree (Bentley 1975, Communications of the ACM 18, 509-517), for the places of one leaf
at a time. A box that lies wholly inside the band adds its total, and one wholly outside is skipped. Only the places
near an end of the band are tested pair by pair, of the order of √n for each row. Nothing is interpolated, and nothing
is subtracted, so a large value outside a band cannot spoil the digits of the sum inside it.

Boxes and places are compared by their chords, which are cheap. The geodesic is measured only for the few pairs whose
chord leaves a doubt, and decides as it does in the direct sums.
"""

import math
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.geometry.box_tree import Boxes, box_totals, build_tree
from moransi_cli.geometry.distances import point, squared_distances
from moransi_cli.geometry.geodesic import Point, squared_chord
from moransi_cli.geometry.places import Places, Surface
from moransi_cli.runtime.numba_decorators import compiled, compiled_sum, inlined
from moransi_cli.runtime.task_runner import Runner

_LEAF_SIZE = 40
_LEAVES_PER_TASK = 128
_COLUMNS_PER_PASS = 64
_BUFFER_SIZE = 256
"""This many sources are tested at a time, so that the loops are long enough to vectorize."""
_PADDED_BUFFER = _BUFFER_SIZE + 8
"""Rows a power of two apart would crowd into a few lines of the cache."""


class _Band(NamedTuple):
    """The distances lower < d < upper, and four chords that settle most pairs, in rising order."""

    lower: float
    upper: float
    too_near: float
    """A shorter chord is surely outside the band."""
    far_enough: float
    near_enough: float
    """A chord between these two is surely inside."""
    too_far: float
    """A longer chord is surely outside."""


class _Tree(NamedTuple):
    boxes: Boxes
    radii: Floats
    """The longest chord from each box's center to one of its places."""
    xyz: Floats
    surface: Surface


class BinarySums:
    """The tree of some places, from which sums over any band of distances can be read."""

    def __init__(self, places: Places) -> None:
        boxes, self._order, sorted_places = build_tree(places, _LEAF_SIZE)
        self._tree = _Tree(boxes, _chord_radii(boxes, sorted_places.xyz), sorted_places.xyz, places.surface)
        leaves = np.flatnonzero(boxes.left < 0)
        leaves = leaves[np.argsort(boxes.start[leaves])]
        self._tasks = np.array_split(leaves, math.ceil(len(leaves) / _LEAVES_PER_TASK))

    def sum(self, x: Floats, lower: float, upper: float, runner: Runner) -> Floats:
        """For each place, the sum of the rows of `x` of the other places with lower < distance < upper.

        A row's whole sum is made within one task, so the division into tasks cannot change a digit.
        """
        surface = self._tree.surface
        band = _Band(float(lower), float(upper), *surface.chord_range(float(lower)), *surface.chord_range(float(upper)))
        y = np.empty(x.shape)
        for first in runner.track(range(0, x.shape[1], _COLUMNS_PER_PASS)):
            columns = slice(first, first + _COLUMNS_PER_PASS)
            values = np.ascontiguousarray(x[self._order, columns], dtype=np.float64)
            shared = self._tree, band, values, box_totals(self._tree.boxes, values)
            y[self._order, columns] = np.vstack(list(runner.map(_sum_task, shared, self._tasks)))
        return y


def _sum_task(shared: tuple[_Tree, _Band, Floats, Floats], leaves: Ints) -> Floats:
    """The sums of the places of some consecutive leaves."""
    tree, band, x, totals = shared
    y = np.zeros((tree.boxes.stop[leaves[-1]] - tree.boxes.start[leaves[0]], x.shape[1]))
    _sum_leaves(tree, band, x, totals, leaves, y)
    return y


@compiled
def _chord_radii(boxes: Boxes, xyz: Floats) -> Floats:
    """Rounded up a little, so that rounding cannot break the triangle inequality."""
    radii = np.empty(len(boxes.start))
    for box in range(len(radii)):
        center = point(boxes.center, box)
        longest = 0.0
        for i in range(boxes.start[box], boxes.stop[box]):
            longest = max(longest, squared_chord(center, point(xyz, i)))
        radii[box] = math.sqrt(longest) * (1 + 1e-12)
    return radii


@compiled
def _sum_leaves(tree: _Tree, band: _Band, x: Floats, totals: Floats, leaves: Ints, y: Floats) -> None:
    """Fill `y`, which starts as zeros, with the sums of the places of these leaves."""
    start, stop = tree.boxes.start, tree.boxes.stop
    box_lists = np.empty((3, len(start) + 2), np.int64)
    place_lists = np.empty((2, len(x) + 1), np.int64)
    for leaf in leaves:
        inside_boxes, cut_leaves = _classify_boxes(tree, band, leaf, box_lists)
        inside_places, cut_places = _classify_places(tree, band, leaf, cut_leaves, place_lists)
        sums = y[start[leaf] - start[leaves[0]] : stop[leaf] - start[leaves[0]]]
        # What is inside for the whole leaf is summed once, in its first row, and copied to the others.
        _add_rows(totals, inside_boxes, sums[0])
        _add_rows(x, inside_places, sums[0])
        for i in range(1, len(sums)):
            for column in range(x.shape[1]):
                sums[i, column] = sums[0, column]
        _add_pair_by_pair(tree.xyz, tree.surface, band, x, start[leaf], cut_places, sums)


@inlined
def _classify(band: _Band, chord: float, radii: float, overlaps: bool) -> tuple[bool, bool]:
    """Whether all pairs between two balls are inside the band, and whether an end of the band may cut through them.

    `chord` joins the centers, and `radii` is the sum of the two. A place is not its own neighbor, so if the balls have
    a place in common (`overlaps`) their pairs are never all inside.
    """
    shortest, longest = chord - radii, chord + radii
    is_inside = (band.far_enough < shortest) & (longest < band.near_enough) & (not overlaps)
    is_cut = (band.too_near <= longest) & (shortest <= band.too_far) & (not is_inside)
    return is_inside, is_cut


@compiled
def _classify_boxes(tree: _Tree, band: _Band, leaf: int, lists: Ints) -> tuple[Ints, Ints]:
    """The boxes that are inside the band of all the leaf's places, and the leaves that are cut. `lists` holds them."""
    centers, radii = tree.boxes.center, tree.radii
    left, start, stop = tree.boxes.left, tree.boxes.start, tree.boxes.stop
    center, radius, first = point(centers, leaf), radii[leaf], start[leaf]
    inside, cut, queue = lists[0], lists[1], lists[2]
    inside_count = cut_count = done = 0
    queue[0] = 0
    queued = 1
    while done < queued:
        box = queue[done]
        done += 1
        chord = math.sqrt(squared_chord(center, point(centers, box)))
        is_inside, is_cut = _classify(band, chord, radius + radii[box], (start[box] <= first) & (first < stop[box]))
        # Every list is written to, and only the one that grows keeps the entry. Branches would be mispredicted.
        child = left[box]
        inside[inside_count] = box
        cut[cut_count] = box
        queue[queued] = child
        queue[queued + 1] = child + 1
        inside_count += 1 if is_inside else 0
        cut_count += 1 if is_cut & (child < 0) else 0
        queued += 2 if is_cut & (child >= 0) else 0
    return inside[:inside_count], cut[:cut_count]


@compiled
def _classify_places(tree: _Tree, band: _Band, leaf: int, cut_leaves: Ints, lists: Ints) -> tuple[Ints, Ints]:
    """As `_classify_boxes`, for the single places of the leaves that are cut."""
    xyz, start, stop = tree.xyz, tree.boxes.start, tree.boxes.stop
    center, radius = point(tree.boxes.center, leaf), tree.radii[leaf]
    inside, cut = lists[0], lists[1]
    inside_count = cut_count = np.uint64(0)  # Unsigned, so that numba does not test each index for being negative.
    for box in cut_leaves:
        for place in range(np.uint64(start[box]), np.uint64(stop[box])):
            chord = math.sqrt(squared_chord(center, point(xyz, place)))
            is_inside, is_cut = _classify(band, chord, radius, box == leaf)
            inside[inside_count] = place
            cut[cut_count] = place
            inside_count += np.uint64(is_inside)
            cut_count += np.uint64(is_cut)
    return inside[:inside_count], cut[:cut_count]


@compiled_sum
def _add_rows(x: Floats, rows: Ints, total: Floats) -> None:
    for column in range(x.shape[1]):
        column_sum = 0.0
        for row in rows:
            column_sum += x[row, column]
        total[column] += column_sum


@compiled
def _add_pair_by_pair(
    xyz: Floats, surface: Surface, band: _Band, x: Floats, first: int, all_sources: Ints, sums: Floats
) -> None:
    """Add to the `sums` of the targets from `first` on the rows of `x` of those sources that are their neighbors."""
    points, values = np.empty((3, _PADDED_BUFFER)), np.empty((x.shape[1], _PADDED_BUFFER))
    weights = np.empty((len(sums), _PADDED_BUFFER))
    for offset in range(0, len(all_sources), _BUFFER_SIZE):
        sources = all_sources[offset : offset + _BUFFER_SIZE]
        count = len(sources)
        for j in range(count):
            source = sources[j]
            points[0, j], points[1, j], points[2, j] = point(xyz, source)
            for column in range(x.shape[1]):
                values[column, j] = x[source, column]
        for i in range(len(sums)):
            if _test_by_chord(point(xyz, first + i), points, count, band, weights, i):
                _test_by_geodesic(point(xyz, first + i), points, surface, band, weights[i, :count])
        for j in range(count):
            if first <= sources[j] < first + len(sums):
                weights[sources[j] - first, j] = 0.0
        _add_products(weights, values, count, sums)


@inlined
def _signed_square(length: float) -> float:
    """A negative limit must stay below every squared length."""
    return length * abs(length)


@inlined
def _test_by_chord(target: Point, points: Floats, count: int, band: _Band, weights: Floats, row: int) -> bool:
    """Fill a row of `weights` with 1 inside the band, 0 outside and -1 where in doubt. Tells whether any is."""
    too_near, far_enough = _signed_square(band.too_near), _signed_square(band.far_enough)
    near_enough, too_far = _signed_square(band.near_enough), _signed_square(band.too_far)
    any_doubt = False
    for j in range(count):
        chord2 = squared_chord(target, point(points, j))
        is_inside = (far_enough < chord2) & (chord2 < near_enough)
        in_doubt = (too_near <= chord2) & (chord2 <= too_far) & (not is_inside)
        weight = 1.0 if is_inside else 0.0
        weights[row, j] = -1.0 if in_doubt else weight
        any_doubt |= in_doubt
    return any_doubt


@compiled
def _test_by_geodesic(target: Point, points: Floats, surface: Surface, band: _Band, weights: Floats) -> None:
    """Replace each -1 in `weights` by 1 or 0."""
    doubtful = np.empty(len(weights), np.int64)
    count = np.int64(0)
    for j in range(len(weights)):
        if weights[j] < 0:
            doubtful[count] = j
            count += 1
    doubtful_points, squares = np.empty((3, count)), np.empty(count)
    for k in range(count):
        for axis in range(3):
            doubtful_points[axis, k] = points[axis, doubtful[k]]
    squared_distances(target, doubtful_points, int(count), surface, squares)
    for k in range(count):
        weights[doubtful[k]] = 1.0 if _signed_square(band.lower) < squares[k] < band.upper**2 else 0.0


@compiled_sum
def _add_products(weights: Floats, values: Floats, count: int, sums: Floats) -> None:
    """Add weights · values' to `sums`, over the first `count` sources. Four targets share each value that is loaded."""
    last = len(sums) - 1
    for i in range(0, len(sums), 4):
        # Past the last target its row repeats, and those sums are thrown away.
        b, c, d = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        for column in range(len(values)):
            y0 = y1 = y2 = y3 = 0.0
            for j in range(count):
                value = values[column, j]
                y0 += weights[i, j] * value
                y1 += weights[b, j] * value
                y2 += weights[c, j] * value
                y3 += weights[d, j] * value
            totals = y0, y1, y2, y3
            for k in range(min(4, len(sums) - i)):
                sums[i + k, column] += totals[k]
