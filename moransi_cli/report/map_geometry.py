"""Where things lie on a map: outlines of areas, cells of a mesh, and data across the date line."""

import math
from dataclasses import dataclass, replace

import numpy as np

from moransi_cli.arrays import Areas, Bools, Floats, Ints

MIN_DEGREES_SAVED = 30
"""Degrees of empty map that cutting the globe elsewhere must save."""
MESH_TOLERANCE = 0.05
"""How far a center may lie off the mesh, as a share of the spacing."""
MAX_SPACING_SAMPLE = 5000
MAX_SCALED_LATITUDE = 80
"""Nearer to a pole, degrees of longitude are drawn no narrower."""


@dataclass(frozen=True)
class Outlines:
    """Closed rings, with their vertices end to end. A hole runs the other way round than the ring it lies in."""

    vertices: Floats
    sizes: Ints
    """The number of vertices in each ring."""
    rows: Ints
    """The row of the data that each ring belongs to."""

    @property
    def starts(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    def of_rows(self, chosen: Bools) -> "Outlines":
        kept = chosen[self.rows]
        return Outlines(self.vertices[np.repeat(kept, self.sizes)], self.sizes[kept], self.rows[kept])


NO_OUTLINES = Outlines(np.empty((0, 2)), np.empty(0, np.int64), np.empty(0, np.int64))


def outlines_and_points(areas: Areas | None, x: Floats, y: Floats, geographic: bool) -> tuple[Outlines, Floats, Ints]:
    """The outlines, then the points and the rows of those that have a place but no outline."""
    outlines = NO_OUTLINES if areas is None else area_outlines(areas)
    rows = np.setdiff1d(np.flatnonzero(np.isfinite(x) & np.isfinite(y)), outlines.rows)
    points = np.column_stack([x[rows], y[rows]])
    if geographic and len(rows) + len(outlines.rows):
        outlines, points = join_across_date_line(outlines, points)
    return outlines, points, rows


def east_west_scale(latitude: float) -> float:
    """The length of a degree of longitude on the map, where a degree of latitude has length 1."""
    return math.cos(math.radians(min(abs(latitude), MAX_SCALED_LATITUDE)))


def area_outlines(areas: Areas) -> Outlines:
    import shapely

    members, member_rows = shapely.get_parts(shapely.normalize(areas), return_index=True)
    parts, part_members = shapely.get_parts(members, return_index=True)  # A collection can hold multipolygons.
    rings, ring_parts = shapely.get_rings(parts, return_index=True)
    sizes = shapely.get_num_coordinates(rings).astype(np.int64)
    return Outlines(shapely.get_coordinates(rings), sizes[sizes > 0], member_rows[part_members[ring_parts]][sizes > 0])


def join_across_date_line(outlines: Outlines, points: Floats) -> tuple[Outlines, Floats]:
    """Move longitudes by whole turns, so that the map's edge falls into the widest gap between the places."""
    longitudes = _unbroken_longitudes(outlines)
    everywhere = np.concatenate([longitudes, points[:, 0]])
    around = np.unique(everywhere % 360)
    gaps = np.diff(around, append=around[0] + 360)
    west = around[gaps.argmax()] + gaps.max() / 2
    # A ring moves as a whole, with its first vertex.
    anchors = np.concatenate([np.repeat(longitudes[outlines.starts], outlines.sizes), points[:, 0]])
    moved = everywhere - 360 * ((anchors - west) // 360)
    if np.ptp(moved) < np.ptp(everywhere) - MIN_DEGREES_SAVED:
        everywhere = moved
    vertices = np.column_stack([everywhere[: len(longitudes)], outlines.vertices[:, 1]])
    return replace(outlines, vertices=vertices), np.column_stack([everywhere[len(longitudes) :], points[:, 1]])


def _unbroken_longitudes(outlines: Outlines) -> Floats:
    """An edge from 179° to -179° goes the short way. A ring around a pole stays as it is."""
    longitudes = outlines.vertices[:, 0].copy()
    jumps = np.flatnonzero(np.abs(np.diff(longitudes)) > 180) + 1
    starts = outlines.starts
    for ring in np.unique(np.searchsorted(starts, np.setdiff1d(jumps, starts), side="right") - 1):
        outline = longitudes[starts[ring] : starts[ring] + outlines.sizes[ring]]
        unbroken = np.unwrap(outline, period=360)
        if abs(unbroken[-1] - unbroken[0]) < 180 and np.ptp(outline) < 360:
            outline[:] = unbroken
    return longitudes


def typical_spacing(points: Floats) -> float:
    """The median distance to the nearest other place; infinite if there is none."""
    from scipy.spatial import KDTree

    # As complex numbers, the distinct points are found much faster than with `axis=0`.
    places = np.unique(points[:, 0] + 1j * points[:, 1]).view(np.float64).reshape(-1, 2)
    sample = places[:: 1 + len(places) // MAX_SPACING_SAMPLE]
    return float(np.median(KDTree(places).query(sample, k=2)[0][:, 1]))


def mesh_cells(points: Floats, rows: Ints) -> Outlines | None:
    """A rectangle around each point, if the points are the centers of a mesh's cells."""
    spacing = typical_spacing(points)
    steps = np.array([_mesh_step(points[:, axis], spacing) for axis in (0, 1)])
    # Rounded coordinates lie on a lattice too, but seldom next to each other.
    if not (np.isfinite(steps).all() and abs(steps.min() / spacing - 1) < MESH_TOLERANCE):
        return None
    corners = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1), (-1, -1)]) * steps / 2
    return Outlines((points[:, None] + corners).reshape(-1, 2), np.full(len(points), len(corners)), rows)


def _mesh_step(coordinates: Floats, spacing: float) -> float:
    """The side of a cell along one axis; NaN unless all gaps between the coordinates are multiples of it."""
    gaps = np.diff(np.unique(coordinates))
    gaps = gaps[gaps > MESH_TOLERANCE * spacing]
    if len(gaps) < 2:
        return np.nan
    step = float(np.median(gaps[gaps < 1.5 * gaps.min()]))
    multiples = gaps / step
    on_lattice = np.abs(multiples - multiples.round()) < MESH_TOLERANCE * multiples
    return step if on_lattice.all() and gaps.sum() > (1 - MESH_TOLERANCE) * np.ptp(coordinates) else np.nan
