"""The table of a run: which rows are selected, how --by divides them, and where they lie."""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.data.categories import level_codes, level_values
from moransi_cli.data.coordinates.pair_column import holds_pairs
from moransi_cli.data.coordinates.source import (
    CoordinateSource,
    find_coordinate_source,
    lookup_table_source,
    reference_source,
)
from moransi_cli.data.coordinates.systems import (
    Coordinates,
    geographic_coordinates,
    note_if_like_degrees,
    outside_the_globe,
    planar_coordinates,
    unprojected,
    warn_if_stretched,
    warn_of_ignored_heights,
)
from moransi_cli.data.file_bytes import extension_of
from moransi_cli.data.layers import crs
from moransi_cli.data.layers.geometry_column import table_shapes
from moransi_cli.data.layers.layer import Shapes
from moransi_cli.data.layers.stata_sp import sp_settings
from moransi_cli.data.matching.rows import RowsToMatch
from moransi_cli.data.table import ReadOptions, Table
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, UsageError, option
from moransi_cli.geometry.places import SPHERE, globe_places, plane_places
from moransi_cli.options.shared import Options, PipelineOptions, PlaceOptions
from moransi_cli.syntax.qualifiers import select_rows
from moransi_cli.syntax.varlist import expand_varlist, resolve_name

_UNICODE_LAYERS = (".gpkg", ".gdb", ".fgb", ".kml", ".kmz", ".geojson", ".topojson", ".json", ".parquet")


@dataclass(frozen=True, eq=False)
class RowGroup:
    """The rows that agree in some variables, such as those of --by."""

    rows: Ints
    values: dict[str, str | float | None]
    texts: tuple[str, ...]
    """The values as people read them."""

    @property
    def named_texts(self) -> tuple[tuple[str, str], ...]:
        return tuple(zip(self.values, self.texts, strict=True))

    @property
    def label(self) -> str:
        """For messages: `region = East, year = 2005`."""
        return ", ".join(f"{name} = {text}" for name, text in self.named_texts)


class Dataset:
    """A table as one run sees it. Coordinates and shapes are looked for only when they are needed."""

    def __init__(
        self,
        table: Table,
        options: Options,
        diagnostics: Diagnostics,
        in_memory: bool = False,
        panel_places: Ints | None = None,
    ) -> None:
        self.table = table
        self.panel_places = panel_places
        """In a panel model, the rank of each row's place among the IDs."""
        self.in_memory = in_memory
        """The table is never changed; the caller takes the generated columns."""
        self._options = PipelineOptions.of(options)
        self._diagnostics = diagnostics
        self._decoded: dict[str, Floats] = {}
        self._distance_checks_done: set[bool] = set()
        self.selected = _selected_rows(table, options)
        """The rows that meet --if and --in."""
        self._names_belong_to_shape = _names_belong_to_shape(table, self._options)
        self._given_source = None if self._names_belong_to_shape else _given_source(table, self._options)
        self._lookup_source: CoordinateSource | None = None
        """The coordinates in --shape, once it has turned out to be a plain table."""
        if self._options.shape_id and not self._options.shape:
            diagnostics.warn(
                f"{option('shape_id')} had no effect, as there is no {option('shape')}. Add that, or leave it out."
            )

    def reporting_to(self, diagnostics: Diagnostics) -> "Dataset":
        """A copy for looking up what the run itself does not need, so that the run's messages stay as they are."""
        other = copy(self)
        other._diagnostics = diagnostics
        vars(other).pop("rows_to_match", None)  # It is cached with the run's diagnostics.
        return other

    def variables(self, varlist: Sequence[str]) -> list[str]:
        if not varlist:
            raise UsageError("Name at least one variable after the file.")
        return expand_varlist(varlist, self.table)

    def numbers(self, name: str) -> Floats:
        """A table may decode a column at each call. Many groups keep the numbers; one is spared that memory."""
        if name in self._decoded:
            return self._decoded[name]
        numbers = self.table.column(name).numbers()
        if len(self.groups) > 1:
            self._decoded[name] = numbers
        return numbers

    def recode(self, name: str, numbers: Floats) -> None:
        """From now on the run reads these numbers for the variable. The table stays as it is."""
        self._decoded[name] = numbers

    @cached_property
    def by_variables(self) -> list[str]:
        return expand_varlist(self._options.by, self.table)

    @cached_property
    def groups(self) -> list[RowGroup]:
        """The selected rows, divided by --by."""
        return _split_rows(self.table, self.by_variables, np.flatnonzero(self.selected))

    @cached_property
    def id_variable(self) -> str | None:
        return resolve_name(self._options.id, self.table) if self._options.id else None

    @cached_property
    def rows_to_match(self) -> RowsToMatch:
        """What shapes and weights files are matched to."""
        return RowsToMatch(
            self.table,
            self._diagnostics,
            self.id_variable,
            self._options.match,
            self.selected,
            cross_sections=self._cross_sections,
            find_reference_points=self._reference_points,
            panel_places=self.panel_places,
        )

    @cached_property
    def shapes(self) -> Shapes | None:
        """Those of --shape, or the table's own."""
        from moransi_cli.data.matching.shapes import find_shapes

        options = self._options
        # --encoding is meant for the data file too, and must not garble a layer that can only be Unicode.
        is_unicode = extension_of(Path(options.shape or "")) in _UNICODE_LAYERS
        encoding = None if is_unicode else options.encoding
        reading = ReadOptions(
            encoding=encoding,
            decimal=options.decimal,
            missing=options.missing,
            layer=options.layer,
            sheets_are_layers=True,
        )
        shapes = find_shapes(self.rows_to_match, options.shape, options.shape_id, reading, self._points_of_lookup_table)
        if self._names_belong_to_shape and self._lookup_source is None:
            _given_source(self.table, options)  # It raises the error for the names that are not there.
        return shapes

    def _points_of_lookup_table(self, table: Table) -> Shapes:
        """The points of a plain table that is given to --shape."""
        source = _given_source(table, self._options) if self._names_belong_to_shape else None
        source = self._lookup_source = source or lookup_table_source(table)
        if source.description:
            self._diagnostics.note(f"{table.title} gives {source.description}.")
        x, y = source.read(table, np.ones(table.n_rows, dtype=np.bool_), self._options.dms, self._diagnostics)
        return _as_points(table.title, source.geographic, x, y)

    @cached_property
    def coordinate_source(self) -> CoordinateSource:
        source = self._given_source or find_coordinate_source(
            self.table, lambda: self.shapes, bool(self._options.shape)
        )
        if source.description:
            self._diagnostics.note(f"Using {source.description}.")
        return source

    @cached_property
    def coordinates(self) -> Coordinates:
        options = self._options
        diagnostics = self._diagnostics
        source = self.coordinate_source
        x, y = np.where(self.selected, source.read(self.table, self.selected, options.dms, diagnostics), np.nan)
        variables = self._lookup_source if source.shapes and self._lookup_source else source
        if options.dms and not (variables.geographic and len(variables.names) == 2):
            diagnostics.warn(
                f"{option('dms')} had no effect: it applies to the variables of {option('lat')} and {option('lon')}. "
                "Leave it out."
            )

        geographic = source.geographic
        if options.geodesic and source.shapes and source.shapes.meters_per_unit:
            x, y = unprojected(x, y, source.shapes)
            geographic = True
            diagnostics.note(f"For {option('geodesic')}, the coordinates are converted to longitude and latitude.")
        elif options.geodesic:
            reason = "are degrees already" if geographic else "do not come from a layer that names its projection"
            diagnostics.warn(f"{option('geodesic')} had no effect, as the coordinates {reason}. Leave it out.")
        if geographic:
            sp = None if self._given_source else sp_settings(self.table)
            unit = options.dunit or ("mi" if sp and sp.miles else "km")
            return geographic_coordinates(x, y, source, unit, options.approx)
        if options.approx:
            diagnostics.warn(f"{option('approx')} had no effect, as the coordinates are planar. Leave it out.")
        return planar_coordinates(x, y, source, options.dunit, diagnostics)

    def check_distances(self, units_matter: bool) -> None:
        """Report what may make distances mislead. Contiguity and maps also use coordinates, but need no such message.

        `units_matter` is false for weights that stay the same if all distances are stretched alike.
        """
        if units_matter in self._distance_checks_done:
            return
        self._distance_checks_done.add(units_matter)
        coordinates = self.coordinates
        shapes = self.coordinate_source.shapes
        note_if_like_degrees(coordinates, self.coordinate_source, self._diagnostics)
        if shapes is None:
            return
        if shapes.crs_note:
            self._diagnostics.note(shapes.crs_note)
        warn_of_ignored_heights(coordinates, shapes, self._diagnostics)
        if units_matter:
            warn_if_stretched(coordinates, shapes, self._diagnostics)

    def shapes_for_output(self) -> Shapes | None:
        """For writing all rows as a layer: their shapes, or else points at their coordinates."""
        if self.shapes:
            if self.shapes.crs_note:
                self._diagnostics.note(self.shapes.crs_note)
            return self.shapes
        try:
            source = self.coordinate_source
        except MoransiError:
            return None
        x, y = self._xy_of_all_rows(source)
        return _as_points(self.table.title, source.geographic, x, y)

    def _xy_of_all_rows(self, source: CoordinateSource) -> Floats:
        """Rows that are not selected may be unreadable or impossible, and are then NaN."""
        try:
            x, y = source.read(self.table, np.ones_like(self.selected), self._options.dms, Diagnostics())
        except MoransiError:
            x, y = source.read(self.table, self.selected, self._options.dms, Diagnostics())
        return np.where(source.geographic & outside_the_globe(x, y), np.nan, [x, y])

    def _reference_points(self) -> Floats | None:
        """Where the table itself says that its rows lie, to check a match against."""
        table = self.table
        with table.peeking(), suppress(MoransiError):
            source = self._given_source or reference_source(table, lambda: table_shapes(table, Diagnostics()))
            if source:
                x, y = self._xy_of_all_rows(source)
                places = globe_places(y, x, SPHERE) if source.geographic else plane_places(x, y)
                return places.xyz
        return None

    def _cross_sections(self, rows: Ints) -> list[Ints]:
        """In a panel each place has one row in each group of --by and --within."""
        names = expand_varlist([*self._options.by, *self._options.within], self.table)
        return [group.rows for group in _split_rows(self.table, names, rows)]


def read_options(options: Options) -> ReadOptions:
    """How to read FILE. --layer belongs to --shape if there is one."""
    typed = [*options.words(), *(value for value in options.given().values() if isinstance(value, str))]
    return ReadOptions(
        sheet=options.sheet,
        encoding=options.encoding,
        delimiter=options.delimiter,
        decimal=options.decimal,
        header_row=options.header_row,
        missing=options.missing,
        layer=None if PipelineOptions.of(options).shape else options.layer,
        names=tuple(typed),
    )


def _selected_rows(table: Table, options: Options) -> Bools:
    selected = select_rows(table, options.if_, options.in_)
    if selected.any():
        return selected
    if options.if_ is None and options.in_ is None:
        raise MoransiError(f"No row of {table.title} holds data. Check the file.")
    raise MoransiError(f"No row of {table.title} meets {option('if_')} and {option('in_')}. Check the condition.")


def _as_points(title: str, geographic: bool, x: Floats, y: Floats) -> Shapes:
    import shapely

    points = shapely.points(x, y)
    points[np.isnan(x + y)] = None
    return Shapes(title, geographic, points, crs.WGS84 if geographic else None)


def _names_belong_to_shape(table: Table, options: PlaceOptions) -> bool:
    """Whether --lat and --lon, or --x and --y, name variables that FILE lacks and --shape may have."""
    if not options.shape:
        return False
    try:
        for name in filter(None, (options.lat, options.lon, options.x, options.y)):
            resolve_name(name, table)
    except MoransiError:
        return True
    return False


def _given_source(table: Table, options: PlaceOptions) -> CoordinateSource | None:
    """The coordinates that the options name, if they do."""
    geographic = bool(options.lat or options.lon)
    if geographic and (options.x or options.y):
        raise UsageError(
            f"Give either {option('lat')} and {option('lon')} or {option('x')} and {option('y')}, not both."
        )
    x, y = (options.lon, options.lat) if geographic else (options.x, options.y)
    flags = f"{option('lat')} and {option('lon')}" if geographic else f"{option('x')} and {option('y')}"
    if not (x or y):
        return None
    if not (x and y):
        raise UsageError(f"{flags} go together, but only one is given. Give both.")
    x, y = resolve_name(x, table), resolve_name(y, table)
    if x != y:
        return CoordinateSource(geographic, (x, y))
    if geographic and holds_pairs(table.column(x)):
        return CoordinateSource(geographic, (x,))
    raise UsageError(f"{flags} both name {x}. Give two different variables.")


def _split_rows(table: Table, names: Sequence[str], rows: Ints) -> list[RowGroup]:
    """Groups in sorted order, each with its rows in the order given. As in Stata, missing is a group too."""
    if not names:
        return [RowGroup(rows, {}, ())]
    columns = [table.column(name) for name in names]
    codes = np.array([level_codes(column, rows) for column in columns])
    order = np.lexsort(codes[::-1])
    starts = np.flatnonzero(np.diff(codes[:, order], axis=1).any(axis=0)) + 1
    members = np.split(rows[order], starts)
    first_rows = np.array([group_rows[0] for group_rows in members])
    levels_by_group = zip(*(level_values(column, first_rows) for column in columns), strict=True)
    groups = []
    for group_rows, levels in zip(members, levels_by_group, strict=True):
        values, texts = zip(*levels, strict=True)
        groups.append(RowGroup(group_rows, dict(zip(names, values, strict=True)), texts))
    return groups
