"""Which variables or shapes give the coordinates, and reading them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from moransi_cli.arrays import Bools, Floats
from moransi_cli.data.coordinates.pair_column import pair_columns, read_pairs
from moransi_cli.data.coordinates.variable_names import degree_names, planar_names
from moransi_cli.data.ids import variable_named
from moransi_cli.data.layers.geometry_column import has_primary_geometry
from moransi_cli.data.layers.layer import Shapes
from moransi_cli.data.layers.stata_sp import sp_settings
from moransi_cli.data.table import Column, Table
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, either, first_few, hinting, option

_AXES: tuple[Literal["lon", "lat"], ...] = ("lon", "lat")


@dataclass(frozen=True)
class CoordinateSource:
    """Where the coordinates of a table are to be read."""

    geographic: bool
    names: tuple[str, ...] = ()
    """The x and y variables, or one variable of pairs, or none for the centers of `shapes`."""
    shapes: Shapes | None = None
    description: str = ""
    """For the note that says what was found. Empty if the user has named the coordinates."""

    def read(self, table: Table, selected: Bools, dms: bool, diagnostics: Diagnostics) -> tuple[Floats, Floats]:
        """The x and y, or longitude and latitude, of each row. Only the selected rows need be readable."""
        if self.shapes:
            return self.shapes.centers()
        table.load(self.names)
        columns = [table.column(name) for name in self.names]
        if len(columns) == 1:
            return read_pairs(columns[0], selected, diagnostics)
        if not (dms and self.geographic):
            with hinting(f"If they are degrees, minutes and seconds, add {option('dms')}." if self.geographic else ""):
                return _coordinate_numbers(columns[0]), _coordinate_numbers(columns[1])

        from moransi_cli.geometry.dms import packed_to_degrees, text_to_degrees

        rows = np.flatnonzero(selected)
        degrees = np.full((2, table.n_rows), np.nan)
        for out, column, axis in zip(degrees, columns, _AXES, strict=True):
            if column.kind == "text" or column.has_flags:
                cells = column.texts()
                out[rows] = text_to_degrees([cells[row] for row in rows.tolist()], column.name, axis, rows)
            else:
                out[rows] = packed_to_degrees(column.numbers()[rows], column.single_precision, column.name, rows)
        return degrees[0], degrees[1]


def _coordinate_numbers(column: Column) -> Floats:
    # The s of `33.9 s` is no flag that could be dropped: it means south.
    if column.kind != "text" and column.has_flags:
        raise MoransiError(
            f"{column.name} is not numeric: it has letters after its numbers. Write signs in their place."
        )
    return column.numbers()


def find_coordinate_source(
    table: Table, find_shapes: Callable[[], Shapes | None], shapes_first: bool
) -> CoordinateSource:
    """The coordinates when no option names them. `shapes_first` says that --shape was given."""
    if not shapes_first and (source := _sp_source(table)):
        return source
    sp = sp_settings(table)
    lon_lat_pairs = degree_names(table.names)
    prefers_shapes = shapes_first or has_primary_geometry(table) or (sp is not None and sp.shape_file is not None)
    if (prefers_shapes or len(lon_lat_pairs) != 1) and (shapes := find_shapes()):
        centers = "points" if shapes.areas is None else "centroids"
        description = f"the {centers} of {shapes.title} {_system(shapes.geographic)}"
        return CoordinateSource(shapes.geographic, (), shapes, description)
    if len(lon_lat_pairs) == 1:
        lon, lat = lon_lat_pairs[0]
        return CoordinateSource(True, (lon, lat), description=f"{lat} and {lon} as latitude and longitude")

    candidates = list(dict.fromkeys(name for lon, lat in lon_lat_pairs for name in (lat, lon))) or pair_columns(table)
    if len(candidates) == 1:
        return CoordinateSource(True, (candidates[0],))
    has = f"several that could be: {first_few(candidates, 8)}" if candidates else "none named lat and lon"
    planar = planar_names(table.names)
    suggestion = f"; {planar[0]} and {planar[1]} may be them" if planar else ""
    raise MoransiError(
        f"Which variables of {table.title} are the coordinates? It has {has}.",
        either(
            f"Name them with {option('lat')} and {option('lon')}", f"with {option('x')} and {option('y')}{suggestion}"
        ),
    )


def lookup_table_source(table: Table) -> CoordinateSource:
    """The coordinates of a plain table that is given to --shape. There even a bare x and y can be nothing else."""
    try:
        return find_coordinate_source(table, lambda: None, shapes_first=False)
    except MoransiError:
        x, y = planar_names(table.names) or (variable_named(table, "x"), variable_named(table, "y"))
        if degree_names(table.names) or not (x and y):
            raise
        return CoordinateSource(False, (x, y), description=f"{x} and {y} as planar coordinates")


def reference_source(table: Table, find_shapes: Callable[[], Shapes | None]) -> CoordinateSource | None:
    """Coordinates that the table plainly has, to check a match against. Their unit need not be known."""
    if source := _sp_source(table):
        return source
    lon_lat_pairs = degree_names(table.names)
    if len(lon_lat_pairs) == 1:
        return CoordinateSource(True, lon_lat_pairs[0])
    if planar := planar_names(table.names):
        return CoordinateSource(False, planar)
    if has_primary_geometry(table) and (shapes := find_shapes()):
        return CoordinateSource(shapes.geographic, (), shapes)
    pairs = pair_columns(table, by_name_only=True)
    return CoordinateSource(True, (pairs[0],)) if pairs else None


def _sp_source(table: Table) -> CoordinateSource | None:
    sp = sp_settings(table)
    if not (sp and sp.x and sp.y):
        return None
    description = f"the Sp dataset's coordinates {sp.x} and {sp.y} {_system(sp.geographic)}"
    return CoordinateSource(sp.geographic, (sp.x, sp.y), description=description)


def _system(geographic: bool) -> str:
    return "(longitude and latitude)" if geographic else "(planar)"
