"""The polygons and points of a web page. Each is stored once, however many maps show it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from moransi_cli.arrays import Areas, Floats, Ints
from moransi_cli.report.map_geometry import Outlines, mesh_cells, outlines_and_points
from moransi_cli.report.plot_data import MapPanel

MAX_VERTICES = 300_000
"""More would make the file large and the drawing slow, so the outlines are then simplified."""
_VERTICES_PER_RING = 8
"""What is allowed on average, however many rings there are."""
_FIRST_TOLERANCE = 2e-6
"""As a share of the map's extent."""
_MIN_RING = 5


@dataclass(frozen=True)
class PageShapes:
    """Numbered shapes. One without rings is a point."""

    outlines: Outlines
    """Their `rows` are the numbers of the shapes."""
    points: Floats
    """One for each shape; NaN for a polygon, and where a row has no place."""
    cell: Floats | None
    """Width and height, if the points are the centers of a mesh's cells."""
    is_simplified: bool


def page_shapes(panels: Sequence[MapPanel], shown: Sequence[Ints]) -> tuple[PageShapes, list[Ints]]:
    """The shapes of the `shown` rows of each panel, and for each panel the numbers of its shapes."""
    parts = list(zip(panels, shown, strict=True))
    x = np.concatenate([panel.x[rows] for panel, rows in parts])
    y = np.concatenate([panel.y[rows] for panel, rows in parts])
    keys: list[object] = list(zip(*np.nan_to_num([x, y], nan=np.inf).tolist(), strict=True))
    areas = None
    if panels[0].areas is not None:
        areas = np.concatenate([panel.areas[rows] for panel, rows in parts if panel.areas is not None])
        keys = [outline or point for outline, point in zip(_outline_keys(areas), keys, strict=True)]
    number_of_key: dict[object, int] = {}
    numbers = np.array([number_of_key.setdefault(key, len(number_of_key)) for key in keys])
    first = np.unique(numbers, return_index=True)[1]

    outlines, points, point_rows = outlines_and_points(
        None if areas is None else areas[first], x[first], y[first], panels[0].geographic
    )
    all_points = np.full((len(first), 2), np.nan)
    all_points[point_rows] = points
    cells = mesh_cells(points, point_rows) if len(points) and not len(outlines.rows) else None
    cell = None if cells is None else np.ptp(cells.vertices[: cells.sizes[0]], axis=0)
    simplified = _simplified(outlines)
    shapes = PageShapes(simplified, all_points, cell, is_simplified=simplified is not outlines)
    return shapes, np.split(numbers, np.cumsum([len(rows) for rows in shown])[:-1])


def _outline_keys(areas: Areas) -> list[bytes | None]:
    """Equal for equal polygons, which a layer may repeat for each year."""
    distinct = {id(area): area for area in areas if area is not None}
    keys = {identity: area.wkb for identity, area in distinct.items()}
    return [keys.get(id(area)) for area in areas]


def _simplified(outlines: Outlines) -> Outlines:
    """By Douglas and Peucker's method, with a tolerance that grows until few enough vertices are left."""
    limit = max(MAX_VERTICES, _VERTICES_PER_RING * len(outlines.sizes))
    if len(outlines.vertices) <= limit:
        return outlines

    import shapely

    rings = shapely.linestrings(outlines.vertices, indices=np.repeat(np.arange(len(outlines.sizes)), outlines.sizes))
    # A ring that is smaller than the tolerance would vanish, so it keeps a few of its vertices.
    steps = np.linspace(0, 1, _MIN_RING) * (outlines.sizes[:, None] - 1)
    coarsest = shapely.linestrings(outlines.vertices[outlines.starts[:, None] + steps.round().astype(np.int64)])
    tolerance = _FIRST_TOLERANCE * (np.ptp(outlines.vertices, axis=0).max() or 1.0)
    while shapely.get_num_coordinates(rings).sum() > limit:
        rings = shapely.simplify(rings, tolerance, preserve_topology=False)
        rings = np.where(shapely.get_num_coordinates(rings) < _MIN_RING, coarsest, rings)
        tolerance *= 2
    return Outlines(shapely.get_coordinates(rings), shapely.get_num_coordinates(rings).astype(np.int64), outlines.rows)
