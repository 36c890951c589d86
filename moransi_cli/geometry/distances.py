"""Distances between places: for lists of pairs, and for tiles, which are rectangular pieces of the distance matrix.

NumPy measures lists and small tiles, and compiled loops measure large tiles. Both use the formulas of `geodesic.py`.
"""

from collections.abc import Callable

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.geometry import geodesic
from moransi_cli.geometry.geodesic import (
    MAX_SERIES_CHORD,
    MAX_SHORT_SERIES_CHORD,
    Point,
    series_squared_distance,
    short_squared_distance,
    squared_chord,
)
from moransi_cli.geometry.places import Places, Surface
from moransi_cli.runtime.numba_decorators import compiled, inlined, worth_compiling

_PAIRS_PER_CHUNK = 16_000
"""Arrays of this length stay in the processor's cache."""
LANES = 8
"""The most doubles in a processor's vector. A loop does whatever is left over one at a time, which is slow."""


def squared_tile(rows: Floats, columns: Floats, surface: Surface) -> Floats:
    """Squared distances from each of the points `rows` to each of `columns`, both of shape (3, count)."""
    if worth_compiling(columns.shape[1]):
        return compiled_squared_tile(rows, columns, surface)
    tile = np.empty((rows.shape[1], columns.shape[1]))
    height = max(_PAIRS_PER_CHUNK // max(columns.shape[1], 1), 1)
    for top in range(0, len(tile), height):
        tile[top : top + height] = _by_series(
            rows[:, top : top + height, None], columns, surface, MAX_SHORT_SERIES_CHORD
        )
    width = tile.shape[1]
    _replace_far(tile.ravel(), lambda at: (rows.take(at // width, axis=1), columns.take(at % width, axis=1)), surface)
    return tile


def compiled_squared_tile(rows: Floats, columns: Floats, surface: Surface) -> Floats:
    """`squared_tile` by the compiled loops, whatever its size."""
    tile = np.empty((rows.shape[1], columns.shape[1]))
    _fill_squared_tile(np.ascontiguousarray(rows), np.ascontiguousarray(columns), surface, tile)
    return tile


def pair_distances(places: Places, starts: Ints, ends: Ints) -> Floats:
    """The distance from each start to its own end. The other pairs have no say in its digits."""

    def points(at: Ints | slice) -> tuple[Floats, Floats]:
        return places.xyz.take(starts[at], axis=1), places.xyz.take(ends[at], axis=1)

    out = np.empty(len(starts))
    for first in range(0, len(out), _PAIRS_PER_CHUNK):
        part = slice(first, first + _PAIRS_PER_CHUNK)
        out[part] = _by_series(*points(part), places.surface, 0.0)
    _replace_far(out, points, places.surface)
    return np.sqrt(out, out=out)


def _by_series(a: Floats, b: Floats, surface: Surface, short_reach: float) -> Floats:
    """Squared distances by the chord series. Its leading terms serve if all chords are below `short_reach` radii."""
    squares: Floats = squared_chord(a, b)
    if radius := surface.radius:
        short = short_reach > 0 and squares.max(initial=0.0) < (short_reach * radius) ** 2
        formula = short_squared_distance if short else series_squared_distance
        squares = formula(squares, a[2], b[2], radius, surface.flattening)
    return squares


def _replace_far(squares: Floats, points: Callable[[Ints], tuple[Floats, Floats]], surface: Surface) -> None:
    """Measure again where the series is out of its reach. There it still gives more than the chord."""
    radius, f = surface.radius, surface.flattening
    if not radius:
        return
    far = np.flatnonzero(squares > (MAX_SERIES_CHORD * radius) ** 2)
    if not len(far):
        return
    antipodal = []
    for part in _chunks(far):
        a, b = points(part)
        with np.errstate(all="ignore"):
            squares[part] = geodesic.vincenty_distance(a, b, geodesic.vincenty_start(a, b, radius, f), radius, f) ** 2
        antipodal.append(part[geodesic.squared_chord_to_antipode(a, b) < (geodesic.NEAR_ANTIPODE * radius) ** 2])
    for part in _chunks(np.concatenate(antipodal)):
        a, b = points(part)
        sin_alpha, step = np.zeros(len(part)), geodesic.largest_sin_alpha(a, radius)
        for _ in range(geodesic.bisection_steps(True, f)):
            step /= 2
            sin_alpha += np.where(geodesic.sin_alpha_is_too_small(sin_alpha, a, b, radius, f), step, -step)
        squares[part] = geodesic.antipodal_distance(sin_alpha, a, b, radius, f) ** 2


def _chunks(positions: Ints) -> list[Ints]:
    size = _PAIRS_PER_CHUNK // 2  # Far pairs have more values in hand.
    return [positions[first : first + size] for first in range(0, len(positions), size)]


# The compiled loops. They call no library function, so they vectorize.


@inlined
def point(xyz: Floats, j: int) -> Point:
    """Column j as a tuple, which a compiled loop keeps in registers."""
    return xyz[0, j], xyz[1, j], xyz[2, j]


@inlined
def _fill_by_series(a: Point, others: Floats, count: int, surface: Surface, short: bool, out: Floats) -> bool:
    """Fills `out`, and tells whether all pairs were within reach."""
    radius, f = surface.radius, surface.flattening
    reach2 = ((MAX_SHORT_SERIES_CHORD if short else MAX_SERIES_CHORD) * radius) ** 2
    beyond = False
    for j in range(count):
        chord2 = squared_chord(a, point(others, j))
        beyond |= chord2 > reach2
        if short:
            out[j] = short_squared_distance(chord2, a[2], others[2, j], radius, f)
        else:
            out[j] = series_squared_distance(chord2, a[2], others[2, j], radius, f)
    return not beyond


@inlined
def _all_beyond_series(a: Point, others: Floats, count: int, radius: float) -> bool:
    all_beyond = True
    for j in range(count):
        all_beyond &= squared_chord(a, point(others, j)) > (MAX_SERIES_CHORD * radius) ** 2
    return all_beyond


@compiled
def _refill_far(a: Point, others: Floats, count: int, surface: Surface, out: Floats) -> None:
    """Measure the pairs that are beyond the reach of the chord series, and leave the rest of `out` as it is."""
    radius, f = surface.radius, surface.flattening
    reach2, near2 = (MAX_SERIES_CHORD * radius) ** 2, (geodesic.NEAR_ANTIPODE * radius) ** 2
    # Two short loops are faster than one long one, since the processor overlaps their rounds.
    starts = np.empty((3, count))
    any_antipodal = False
    for j in range(count):
        b = point(others, j)
        starts[0, j], starts[1, j], starts[2, j] = geodesic.vincenty_start(a, b, radius, f)
        any_antipodal |= geodesic.squared_chord_to_antipode(a, b) < near2
    for j in range(count):
        b = point(others, j)
        distance = geodesic.vincenty_distance(a, b, point(starts, j), radius, f)
        out[j] = distance * distance if squared_chord(a, b) > reach2 else out[j]
    if any_antipodal:
        _refill_antipodal(a, others, count, surface, out)


@compiled
def _refill_antipodal(a: Point, others: Floats, count: int, surface: Surface, out: Floats) -> None:
    """Measure again the places near the antipode. They are copied apart, so that only they pay for the bisection."""
    radius, f = surface.radius, surface.flattening
    positions = np.empty(count, np.int64)
    n_antipodal = 0
    any_at_antipode = False
    for j in range(count):
        from_antipode2 = geodesic.squared_chord_to_antipode(a, point(others, j))
        if from_antipode2 < (geodesic.NEAR_ANTIPODE * radius) ** 2:
            positions[n_antipodal] = j
            n_antipodal += 1
            any_at_antipode |= from_antipode2 < (geodesic.AT_ANTIPODE * radius) ** 2
    length = (n_antipodal + LANES - 1) // LANES * LANES  # The last place repeats, to fill whole vectors.
    points = np.empty((3, length))
    for k in range(length):
        points[0, k], points[1, k], points[2, k] = point(others, positions[min(k, n_antipodal - 1)])

    sin_alpha, distances = np.zeros(length), np.empty(length)
    step = geodesic.largest_sin_alpha(a, radius)
    for _ in range(geodesic.bisection_steps(any_at_antipode, f)):
        step /= 2
        for k in range(length):
            too_small = geodesic.sin_alpha_is_too_small(sin_alpha[k], a, point(points, k), radius, f)
            sin_alpha[k] += step if too_small else -step
    for k in range(length):
        distances[k] = geodesic.antipodal_distance(sin_alpha[k], a, point(points, k), radius, f)
    for k in range(n_antipodal):
        out[positions[k]] = distances[k] * distances[k]


@compiled
def squared_distances(a: Point, others: Floats, count: int, surface: Surface, out: Floats) -> None:
    """Fill `out` with the squared distances from the place `a` to the first `count` of `others`."""
    radius = surface.radius
    if radius == 0:
        for j in range(count):
            out[j] = squared_chord(a, point(others, j))
        return
    # Places come in spatial order, so if both ends are near, all are likely to be.
    ends2 = max(squared_chord(a, point(others, 0)), squared_chord(a, point(others, count - 1))) if count else 0.0
    if ends2 < (0.7 * MAX_SHORT_SERIES_CHORD * radius) ** 2 and _fill_by_series(a, others, count, surface, True, out):
        return
    all_far = ends2 > (MAX_SERIES_CHORD * radius) ** 2 and _all_beyond_series(a, others, count, radius)
    if all_far or not _fill_by_series(a, others, count, surface, False, out):
        _refill_far(a, others, count, surface, out)


@inlined
def squared_distances_within(
    a: Point, others: Floats, count: int, surface: Surface, longest: float, short_reach: float, out: Floats
) -> None:
    """`squared_distances`, where no chord exceeds `longest`. Up to `short_reach` the series' leading terms will do."""
    if surface.radius and longest < short_reach:
        _fill_by_series(a, others, count, surface, True, out)  # The unused test of the reach is compiled away.
    elif longest < MAX_SERIES_CHORD * surface.radius:
        _fill_by_series(a, others, count, surface, False, out)
    else:
        squared_distances(a, others, count, surface, out)


@compiled
def _fill_squared_tile(rows: Floats, columns: Floats, surface: Surface, tile: Floats) -> None:
    for i in range(rows.shape[1]):
        squared_distances(point(rows, i), columns, columns.shape[1], surface, tile[i])
