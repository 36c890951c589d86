"""The output formats that hold shapes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, ClassVar

from moransi_cli.data.layers.layer import FeatureIds, Layer, Shapes
from moransi_cli.data.layers.sidecar_files import files_of
from moransi_cli.data.paths import same_entry
from moransi_cli.data.table import NewColumn, Table
from moransi_cli.data.typed_values import TypedValues
from moransi_cli.data.writing.conversion import typed_columns
from moransi_cli.data.writing.geojson_output import write_geojson
from moransi_cli.data.writing.geopackage_output import check_not_open, write_geopackage
from moransi_cli.data.writing.layer_fields import unused_name
from moransi_cli.data.writing.output_formats import OutputFormat
from moransi_cli.data.writing.safe_write import atomic_write, is_device
from moransi_cli.data.writing.shapefile_output import check_shapefile, write_shapefile
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, UsageError, either, option


@dataclass(frozen=True)
class _LayerFormat(OutputFormat):
    path: Path
    shapes: Shapes
    holds_shapes = True
    name: ClassVar[str]
    max_columns: ClassVar[int | None] = None

    def check(self, names: Sequence[str]) -> None:
        if self.max_columns and (count := len({*self.table.names, *names})) > self.max_columns:
            raise MoransiError(f"{self.name} holds {self.max_columns:,} columns, not {count:,}. Write a .geojson file.")

    def fields(self, columns: Mapping[str, NewColumn], diagnostics: Diagnostics) -> dict[str, TypedValues]:
        """The columns to write. One that spells out the shapes is left out, as it becomes the shapes."""
        fields = typed_columns(self.table, columns, self.name, diagnostics, as_declared=True)
        return {name: values for name, values in fields.items() if (self.table, name) != self.shapes.column}

    def fields_with_ids(self, columns: Mapping[str, NewColumn], diagnostics: Diagnostics) -> dict[str, TypedValues]:
        """For a format that has no place for GeoJSON's feature IDs but a column."""
        fields = self.fields(columns, diagnostics)
        ids = self.feature_ids()
        if ids and ids.variable is None and ids.values.as_list() != fields["id"].as_list():
            name = unused_name("feature_id", fields)
            fields[name] = ids.values
            diagnostics.note(f"The features' own IDs are in the column {name}, as a property has the name id.")
        return fields

    def feature_ids(self) -> FeatureIds | None:
        return self.table.feature_ids() if isinstance(self.table, Layer) else None


class _GeoJson(_LayerFormat):
    name = "GeoJSON"

    def write(self, columns: Mapping[str, NewColumn], stream: BinaryIO, diagnostics: Diagnostics) -> None:
        fields = self.fields(columns, diagnostics)
        ids = self.feature_ids()
        if ids and ids.variable and ids.variable not in columns:
            del fields[ids.variable]
        write_geojson(fields, ids.values if ids else None, self.shapes, stream, diagnostics)


class _GeoPackage(_LayerFormat):
    name = "A GeoPackage"
    max_columns = 1_998

    def check(self, names: Sequence[str]) -> None:
        super().check(names)
        check_not_open(self.path)

    def write(self, columns: Mapping[str, NewColumn], stream: BinaryIO, diagnostics: Diagnostics) -> None:
        primary_key = self.table.primary_key if isinstance(self.table, Layer) else None
        write_geopackage(
            self.fields_with_ids(columns, diagnostics), primary_key, self.shapes, self.path, stream, diagnostics
        )

    def save(self, columns: Mapping[str, NewColumn], path: Path, diagnostics: Diagnostics) -> None:
        with atomic_write(path, lambda: check_not_open(path)) as stream:
            self.write(columns, stream, diagnostics)


class _Shapefile(_LayerFormat):
    name = "A shapefile"
    max_columns = 2_046

    def check(self, names: Sequence[str]) -> None:
        super().check(names)
        if is_device(self.path):
            raise UsageError(
                f"A shapefile is several files, so it cannot be written to {self.path}. Write a .geojson file."
            )
        if self.table.path and any(same_entry(part, self.table.path) for part in files_of(self.path)):
            raise UsageError(f"{option('output', self.path)} would overwrite {self.table.title}. Give it another name.")
        check_shapefile(self.shapes, self.path)

    def write(self, columns: Mapping[str, NewColumn], stream: BinaryIO, diagnostics: Diagnostics) -> None:
        raise AssertionError("A shapefile is no stream.")

    def save(self, columns: Mapping[str, NewColumn], path: Path, diagnostics: Diagnostics) -> None:
        write_shapefile(self.fields_with_ids(columns, diagnostics), self.shapes, path, diagnostics)


_FORMAT_BY_EXTENSION: Mapping[str, type[_LayerFormat]] = {
    ".geojson": _GeoJson,
    ".gpkg": _GeoPackage,
    ".shp": _Shapefile,
}


def layer_format(table: Table, path: Path, find_shapes: Callable[[], Shapes | None]) -> OutputFormat:
    shapes = find_shapes()
    if shapes is None:
        raise MoransiError(
            f"{path} needs shapes or coordinates, and {table.title} has none.",
            either(f"Give {option('shape')}, {option('lat')} and {option('lon')}", f"{option('x')} and {option('y')}"),
        )
    return _FORMAT_BY_EXTENSION[path.suffix.lower()](table, path, shapes)
