"""A binary tree of boxes around the places (a k-d tree), on which the fast multipole method works.

Boxes are rectangles in a flat chart. The plane is its own chart. The globe has six, the faces of a cube around it seen
from its center (the gnomonic projection), so no chart has a pole or a date line.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from moransi_cli.arrays import Floats, Ints
from moransi_cli.geometry.distances import point
from moransi_cli.geometry.geodesic import Point
from moransi_cli.geometry.places import Places, Surface
from moransi_cli.runtime.numba_decorators import compiled, inlined

Faces = NDArray[np.int8]

SEVERAL_FACES = -1
"""The face of a box that spans several charts. It has no shape."""


class Boxes(NamedTuple):
    """One entry per box. Box 0 is the root, and children come after their parent."""

    start: Ints
    stop: Ints
    """The box holds the places start:stop, in the tree's order."""
    left: Ints
    """The first of two children, or -1 in a leaf."""
    face: Ints
    middle: Floats
    half: Floats
    """Center and half-widths in the chart, shape (boxes, 2)."""
    center: Floats
    """Shape (3, boxes), as are `across` and `along`, the vectors from it to the middle of two sides."""
    across: Floats
    along: Floats
    radius: Floats
    """No place in the box is farther than this from its center."""


class BoxTree(NamedTuple):
    boxes: Boxes
    order: Ints
    """Which of the given places comes at each position."""
    places: Places
    """In the tree's order."""


def build_tree(places: Places, leaf_size: int) -> BoxTree:
    """Split the places until no box holds more than `leaf_size`."""
    faces, chart = np.zeros(len(places), dtype=np.int8), np.empty((2, len(places)))
    _fill_chart(np.ascontiguousarray(places.xyz), places.surface, faces, chart)
    order = np.argsort(faces, kind="stable")
    if faces.min() < faces.max():
        faces, chart = faces[order], chart.take(order, axis=1)
    # Pages that are never touched cost nothing, so room for the worst case is free.
    table, bounds = np.empty((2 * len(order), 4), np.int64), np.empty((2 * len(order), 4))
    count = _split(chart, faces, order, leaf_size, table, bounds)
    del chart
    start, stop, left, face = table[:count].T.copy()
    low, high = bounds[:count, :2], bounds[:count, 2:]
    middle, half = (high + low) / 2, (high - low) / 2

    def at(u: float, v: float) -> Floats:
        xyz = np.empty((3, count))
        _fill_from_chart(face, middle + half * (u, v), places.surface, xyz)
        return xyz

    center = at(0, 0)
    radius = np.max([np.linalg.norm(at(u, v) - center, axis=0) for u in (-1, 1) for v in (-1, 1)], axis=0)
    if globe := places.surface.radius:
        # From the chord to the farthest corner to an arc, with a margin for the flattening.
        radius = 2.002 * globe * np.arcsin(np.minimum(radius / (2 * globe), 1))
    radius[face == SEVERAL_FACES] = np.inf
    across, along = (at(1, 0) - at(-1, 0)) / 2, (at(0, 1) - at(0, -1)) / 2
    boxes = Boxes(start, stop, left, face, middle, half, center, across, along, radius)
    return BoxTree(boxes, order, places.take(order))


@compiled
def _fill_chart(xyz: Floats, surface: Surface, faces: Faces, chart: Floats) -> None:
    """Each place's face of the cube, and its coordinates there. Faces 2k and 2k + 1 cut axis k at +1 and -1."""
    for i in range(len(faces)):
        if surface.radius:
            ray = xyz[0, i], xyz[1, i], xyz[2, i] / (1 - surface.flattening)
            axis = 0 if abs(ray[0]) >= abs(ray[1]) else 1
            if abs(ray[2]) > abs(ray[axis]):
                axis = 2
            faces[i] = 2 * axis + (ray[axis] < 0)
        chart[0, i], chart[1, i] = to_chart(faces[i], point(xyz, i), surface)


@inlined
def to_chart(face: int, place: Point, surface: Surface) -> tuple[float, float]:
    """The coordinates (u, v) of a place on this face."""
    if surface.radius == 0:
        return place[0], place[1]
    ray, axis = (place[0], place[1], place[2] / (1 - surface.flattening)), face // 2
    return ray[(axis + 1) % 3] / abs(ray[axis]), ray[(axis + 2) % 3] / abs(ray[axis])


@inlined
def from_chart(face: int, u: float, v: float, surface: Surface) -> Point:
    """The point in space that has these chart coordinates."""
    if surface.radius == 0:
        return u, v, 0.0
    scale = surface.radius / math.sqrt(1 + u * u + v * v)
    ray, axis = (-scale if face % 2 else scale, u * scale, v * scale), face // 2 % 3
    return ray[(3 - axis) % 3], ray[(4 - axis) % 3], ray[(5 - axis) % 3] * (1 - surface.flattening)


@compiled
def _fill_from_chart(faces: Ints, chart: Floats, surface: Surface, xyz: Floats) -> None:
    for i in range(len(faces)):
        xyz[0, i], xyz[1, i], xyz[2, i] = from_chart(faces[i], chart[i, 0], chart[i, 1], surface)


@compiled
def box_totals(boxes: Boxes, x: Floats) -> Floats:
    """The sum of the rows of `x` in each box."""
    totals = np.zeros((len(boxes.start), x.shape[1]))
    for box in range(len(totals) - 1, -1, -1):
        child = boxes.left[box]
        for column in range(x.shape[1]):
            if child >= 0:
                totals[box, column] = totals[child, column] + totals[child + 1, column]
            else:
                for i in range(boxes.start[box], boxes.stop[box]):
                    totals[box, column] += x[i, column]
    return totals


@compiled
def _split(chart: Floats, faces: Faces, order: Ints, leaf_size: int, table: Ints, bounds: Floats) -> int:
    """Halve boxes across their longer side, sorting `chart` and `order` in place. Returns the number of boxes.

    Each box gets a row of `table` (start, stop, first child, face) and of `bounds` (least u and v, greatest u and v).
    """
    table[0, 0], table[0, 1] = 0, len(order)
    box = 0
    count = 1
    while box < count:
        start, stop = table[box, 0], table[box, 1]
        for axis in range(2):
            low = high = chart[axis, start]
            for i in range(start, stop):
                low, high = min(low, chart[axis, i]), max(high, chart[axis, i])
            bounds[box, axis], bounds[box, axis + 2] = low, high
        table[box, 2] = -1
        table[box, 3] = faces[start]
        cut = start
        if faces[start] != faces[stop - 1]:
            table[box, 3] = SEVERAL_FACES
            while faces[cut] == faces[start]:
                cut += 1
        elif stop - start > leaf_size:
            axis = int(bounds[box, 3] - bounds[box, 1] > bounds[box, 2] - bounds[box, 0])
            pivot = (bounds[box, axis] + bounds[box, axis + 2]) / 2
            for i in range(start, stop):
                # Every place is swapped, and only those below the pivot stay. A branch would often be mispredicted.
                is_below = chart[axis, i] < pivot
                chart[0, i], chart[0, cut] = chart[0, cut], chart[0, i]
                chart[1, i], chart[1, cut] = chart[1, cut], chart[1, i]
                order[i], order[cut] = order[cut], order[i]
                cut += is_below
            if cut == start:
                cut = (start + stop) // 2  # They all share one location.
        if cut > start:
            table[box, 2] = count
            table[count, 0], table[count, 1] = start, cut
            table[count + 1, 0], table[count + 1, 1] = cut, stop
            count += 2
        box += 1
    return count
