"""Stata's Sp datasets: the settings that `spset` records, and the shapes in the linked `_shp.dta`."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np

from moransi_cli.arrays import Areas, Bools, Floats, Ints
from moransi_cli.data.table import Table
from moransi_cli.data.tables.columns import MemoryTable, NumberColumn
from moransi_cli.errors import MoransiError, option

_SHAPE_TYPES = ("1", "3", "5")
"""The shapefile format's codes for points, lines and areas."""
_LINE_TYPES = ("3", "13", "23")
"""Its codes for lines: plain, with heights and with M values."""


@dataclass(frozen=True)
class SpSettings:
    """`id`, `x` and `y` name variables that the table has; `shape_file` is the linked `_shp.dta` as recorded."""

    id: str | None
    x: str | None
    y: str | None
    geographic: bool
    miles: bool
    shape_file: str | None


def sp_settings(table: Table) -> SpSettings | None:
    """The table's Sp settings, or None if it is not an Sp dataset."""
    recorded = {
        name.rpartition("sp__")[2]: text.strip() for name, text in table.characteristics.items() if "sp__" in name
    }
    if not any(recorded.get(key) for key in ("ID", "CX", "shp_dta")):
        return None

    def variable(key: str) -> str | None:
        return recorded[key] if recorded.get(key) in table.names else None

    return SpSettings(
        id=variable("ID"),
        x=variable("CX"),
        y=variable("CY"),
        geographic=recorded.get("coord_sys") == "latlong",
        miles=recorded.get("coord_sys_dunit") == "miles",
        shape_file=recorded.get("shp_dta") or None,
    )


def linked_file(table: Table) -> Path | None:
    """An Sp dataset's shape file. Stata keeps it beside the dataset, so the recorded folder matters least."""
    sp = sp_settings(table)
    if not (sp and sp.shape_file):
        return None
    folder = table.path.parent if table.path else Path()
    name = recorded_file_name(sp.shape_file)
    # Path.is_file raises for a name that is too long.
    return next(filter(os.path.isfile, (folder / name, folder / f"{name}.dta", folder / sp.shape_file)), None)


def recorded_file_name(recorded_path: str) -> str:
    """The last part of a path that Stata has recorded, perhaps in quotes and on Windows."""
    return PureWindowsPath(recorded_path.strip('"')).name


def read_sp_shapes(table: Table) -> tuple[Sequence[str], Areas]:
    """The `_ID`s of a `_shp.dta` in ascending order, and the geometry of each.

    The file has a row for each vertex, and a row of missing coordinates before each ring or line.
    """
    from moransi_cli.data.layers.geometry_cleaning import cleaned_geometries

    if not {"_ID", "_X", "_Y"} <= set(table.names):
        raise MoransiError(
            f"{table.title} holds no shapes: it lacks the variables _ID, _X and _Y.",
            f"Give {option('shape')} the _shp.dta that spshape2dta wrote, or the .shp itself.",
        )
    # Stata keeps shape_order so that a file sorted another way can be put back.
    names = [name for name in ("_ID", "_X", "_Y", "shape_order") if name in table.names]
    table.load(names)
    ids, x, y, *shape_order = (table.column(name).numbers() for name in names)
    order = np.lexsort((*shape_order, ids))[: np.count_nonzero(~np.isnan(ids))]
    distinct_ids, shape_of_row = np.unique(ids[order], return_inverse=True)
    xy = np.column_stack((x[order], y[order]))
    is_line = table.characteristics.get("shp_type") in _LINE_TYPES
    geometries = _geometries_from_vertices(xy, shape_of_row, len(distinct_ids), is_line)
    return [repr(number) for number in distinct_ids.tolist()], cleaned_geometries(geometries, table.title)


def sp_shapes_table(ids: Floats, geometries: Areas, with_order: bool = True) -> Table:
    """The table that `read_sp_shapes` reads. `with_order` adds the `shape_order` that Sp has and `shp2dta` has not."""
    import shapely

    dimension = int(shapely.get_dimensions(geometries).max(initial=0))
    parts, shape_of_part = shapely.get_parts(geometries, return_index=True)
    # Repairing an area can leave stray lines and points beside it.
    is_kept = shapely.get_dimensions(parts) == dimension
    parts, part_of_piece = shapely.get_parts(parts[is_kept], return_index=True)
    shape_of_part = shape_of_part[is_kept][part_of_piece]
    if dimension == 2:
        parts, polygon_of_ring = shapely.get_rings(parts, return_index=True)
        shape_of_part = shape_of_part[polygon_of_ring]
        # As in a shapefile, outer rings run clockwise and holes against them.
        is_outer = np.diff(polygon_of_ring, prepend=-1) != 0
        parts = np.where(shapely.is_ccw(parts) == is_outer, shapely.reverse(parts), parts)
    xy, part_of_vertex = shapely.get_coordinates(parts, return_index=True)
    id_of_row = ids[shape_of_part[part_of_vertex]]
    if dimension > 0:
        starts = np.flatnonzero(np.diff(part_of_vertex, prepend=-1))
        xy = np.insert(xy, starts, np.nan, axis=0)
        id_of_row = np.insert(id_of_row, starts, id_of_row[starts])
    order = np.argsort(id_of_row, kind="stable")
    id_of_row = id_of_row[order]
    columns = [NumberColumn("_ID", id_of_row), NumberColumn("_X", xy[order, 0]), NumberColumn("_Y", xy[order, 1])]
    if with_order:
        columns.append(NumberColumn("shape_order", np.arange(len(order)) - id_of_row.searchsorted(id_of_row) + 1.0))
    table = MemoryTable("shapes", columns)
    table.characteristics = {"dta_shp_ver": "1", "shp_type": _SHAPE_TYPES[dimension]}
    return table


def _geometries_from_vertices(xy: Floats, shape_of_row: Ints, n_shapes: int, is_line: bool) -> Areas:
    import shapely

    is_break: Bools = np.asarray(np.isnan(xy).any(axis=1))
    starts_a_shape = np.diff(shape_of_row, prepend=-1) != 0
    part_of_vertex = np.cumsum(is_break | starts_a_shape)[~is_break]
    vertices = xy[~is_break]
    shape_of_vertex = shape_of_row[~is_break]

    _, first_vertices, sizes = np.unique(part_of_vertex, return_index=True, return_counts=True)
    is_usable = sizes >= (2 if is_line else 3)
    usable_vertices = vertices[np.repeat(is_usable, sizes)]
    usable_parts = np.repeat(np.arange(is_usable.sum()), sizes[is_usable])
    shape_of_part = shape_of_vertex[first_vertices[is_usable]]
    may_have_holes = np.zeros(0, dtype=np.int64)
    if is_line and is_usable.any():
        parts = shapely.linestrings(usable_vertices, indices=usable_parts)
        combine = shapely.multilinestrings
    elif is_break.any() and is_usable.any():
        rings = shapely.linearrings(usable_vertices, indices=usable_parts)
        parts = shapely.polygons(rings)
        combine = shapely.multipolygons
        # A ring that turns against the others may lie within one, which makes it a hole.
        counterclockwise = shapely.is_ccw(rings)
        may_have_holes = np.intersect1d(shape_of_part[counterclockwise], shape_of_part[~counterclockwise])
    else:
        parts = shapely.points(vertices)
        combine = shapely.multipoints
        shape_of_part = shape_of_vertex

    geometries = np.full(n_shapes, None, dtype=object)
    is_only_part = np.bincount(shape_of_part)[shape_of_part] == 1
    geometries[shape_of_part[is_only_part]] = parts[is_only_part]
    if not is_only_part.all():
        combine(parts[~is_only_part], indices=shape_of_part[~is_only_part], out=geometries)
    geometries[may_have_holes] = shapely.make_valid(geometries[may_have_holes])
    return geometries
