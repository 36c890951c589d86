"""Reading a GeoPackage, a FlatGeobuf file or a File Geodatabase, which GDAL does for us.

GDAL picks a driver by content, and some drivers open whatever a file tells them to. So it is only given local files
that are known to be of these kinds, under a name that says so.
"""

import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from moransi_cli.arrays import Areas, Ints
from moransi_cli.data.layers.crs import as_wkt
from moransi_cli.data.layers.gdal import DAMAGED, declares_m_values, gdal_session, read_wkb_with_m_values
from moransi_cli.data.layers.geometry_cleaning import checked_shapes, geometries_from_wkb
from moransi_cli.data.layers.layer import AvailableLayers, Layer, LayerFile, Shapes, field_column
from moransi_cli.data.numerals import MAX_EXACT_INTEGER
from moransi_cli.data.paths import real_path
from moransi_cli.data.table import Column
from moransi_cli.data.tables.columns import NumberColumn, SourceLocation
from moransi_cli.data.tables.delimited.encoding import codec_name
from moransi_cli.data.tables.header import require_data_rows, unique_names
from moransi_cli.data.typed_values import (
    INTEGER_TYPES,
    REAL_TYPES,
    TypedValues,
    ValueType,
    typed_by_class,
    typed_objects,
)
from moransi_cli.errors import MoransiError, first_few, option

_DRIVERS = {"gpkg": "GPKG", "fgb": "FlatGeobuf", "gdb": "OpenFileGDB"}
_VALUE_TYPES = {
    "OFSTBoolean": ValueType.BOOLEAN,
    "OFSTInt16": ValueType.INT16,
    "OFSTFloat32": ValueType.FLOAT32,
    "OFSTJSON": ValueType.JSON,
    "OFTInteger": ValueType.INT32,
    "OFTInteger64": ValueType.INT64,
    "OFTReal": ValueType.FLOAT64,
    "OFTDate": ValueType.DATE,
    "OFTDateTime": ValueType.DATETIME,
    "OFTBinary": ValueType.BINARY,
}
"""By GDAL's names for a field's subtype or else its type. Text and times of day show by their values."""


class _Field(NamedTuple):
    name: str
    values: NDArray[Any]
    type: ValueType | None


def gdal_layers(file_format: str, source: LayerFile) -> AvailableLayers:
    """Layers with shapes come first, and those without rows are left out."""
    with _opened(file_format, source) as (pyogrio, path):
        infos = [pyogrio.read_info(path, layer=index) for index in range(len(pyogrio.list_layers(path)))]
    if any(info["driver"] != _DRIVERS[file_format] for info in infos):
        raise MoransiError(f"{source.title} holds data of another format. Export the layer again.")
    layers: AvailableLayers = {}
    for index, info in sorted(enumerate(infos), key=lambda item: not item[1]["geometry_type"]):
        if info["features"] and info["layer_name"] != "layer_styles":  # QGIS keeps its styles there.
            layers[info["layer_name"]] = partial(_GdalLayer, file_format, source, index, info)
    return layers


@contextmanager
def _opened(file_format: str, source: LayerFile) -> Iterator[tuple[Any, Path]]:
    """pyogrio, and a path to the file that is safe to give it."""
    with (
        tempfile.TemporaryDirectory() as folder,
        gdal_session(f"{source.title} {DAMAGED}", SPATIALITE_LOAD="NO") as pyogrio,
    ):
        path = real_path(source.path)
        copy = Path(folder, f"layer.{file_format}")
        # pyogrio would take some characters for the parts of a URL.
        if path.suffix != copy.suffix or re.search("^/vsi|[!;?\t\r\n\ud800-\udfff]", str(path)):
            path = shutil.copytree(path, copy) if file_format == "gdb" else shutil.copyfile(path, copy)
        try:
            yield pyogrio, path
        except UnicodeError:
            raise MoransiError(
                f"{source.title} has text in another encoding.", f"Name it with {option('encoding')}."
            ) from None


class _GdalLayer(Layer):
    """All of it is read at once, as the file may be a temporary one."""

    def __init__(self, file_format: str, source: LayerFile, index: int, info: Any) -> None:
        encoding = codec_name(source.options.encoding) if source.options.encoding else None
        is_geopackage = file_format == "gpkg"
        with _opened(file_format, source) as (pyogrio, path):
            read = partial(pyogrio.raw.read, path, layer=index, encoding=encoding)
            meta, fids, self._wkb, arrays = read(return_fids=True, datetime_as_string=True)
            if len(fids) < info["features"]:
                raise MoransiError(f"{source.title} {DAMAGED}.")
            fields = _fields(read, meta, arrays, fids)
            self._damaged_rows = _rows_with_unread_shapes(read, info, fids, self._wkb) if is_geopackage else []
            has_m_values = declares_m_values(pyogrio, path, index) or (
                is_geopackage and self._wkb is not None and _allows_m_values(pyogrio, path, info["layer_name"])
            )
            self._wkb_with_m = read_wkb_with_m_values(pyogrio, path, index) if has_m_values else None

        key = info["fid_column"]
        only_counts_the_rows = re.fullmatch(r"fid(_\d+)?", key) and np.array_equal(fids, np.arange(len(fids)) + 1)
        if key and not only_counts_the_rows:
            fields.insert(0, _Field(key, fids, ValueType.INT64))
            self.primary_key = key
        require_data_rows(len(fids), source.title)
        names = unique_names(dict(enumerate(field.name for field in fields)), source.title, source.diagnostics)
        super().__init__(source.title, list(names), source.path)
        self._fields = {name: fields[position] for name, position in names.items()}
        self._n_rows = len(fids)
        self._crs = meta["crs"]
        self._decimal = source.options.decimal

    @property
    def n_rows(self) -> int:
        return self._n_rows

    def _read(self, names: Sequence[str]) -> Sequence[Column]:
        location = SourceLocation(self.title, self._decimal)
        return [_column(name, self._fields[name].values, location) for name in names]

    def typed_values(self, name: str) -> TypedValues | None:
        _, values, value_type = self._fields[name]
        if value_type is None:
            return typed_by_class(values.tolist())
        if values.dtype == object:
            return typed_objects(value_type, values.tolist())
        missing = np.isnan(values)
        if value_type in REAL_TYPES:
            return TypedValues(value_type, values, missing)
        whole = np.where(missing, 0, values).astype(np.int64 if value_type in INTEGER_TYPES else np.bool_)
        return TypedValues(value_type, whole, missing)

    def shapes(self) -> Shapes | None:
        return self._shapes

    @cached_property
    def _shapes(self) -> Shapes | None:
        if self._wkb is None:
            return None
        if self._damaged_rows:
            raise MoransiError(f"The shape in row {first_few(self._damaged_rows)} of {self.title} {DAMAGED}.")
        geometries = geometries_from_wkb(self._wkb, self.title, self._wkb_with_m)
        return checked_shapes(self.title, geometries, as_wkt(self._crs))


def _fields(read: Any, meta: Any, arrays: Sequence[NDArray[Any]], fids: Ints) -> list[_Field]:
    fields = []
    for name, ogr_type, subtype, values in zip(
        meta["fields"], meta["ogr_types"], meta["ogr_subtypes"], arrays, strict=True
    ):
        value_type = _VALUE_TYPES.get(subtype if "List" not in ogr_type else "") or _VALUE_TYPES.get(ogr_type)
        exact = _exact_integers(read, name, values, fids) if value_type == ValueType.INT64 else values
        fields.append(_Field(name, exact, value_type))
    return fields


def _exact_integers(read: Any, name: str, values: NDArray[Any], fids: Ints) -> NDArray[Any]:
    """pyogrio makes doubles of integers if some are missing, which would round long IDs."""
    if values.dtype.kind != "f" or not (np.abs(values) >= MAX_EXACT_INTEGER).any():
        return values
    present = ~np.isnan(values)
    exact = np.full(len(values), None)
    *_, arrays = read(columns=[name], fids=fids[present], read_geometry=False)
    exact[present] = arrays[0]
    return exact


def _rows_with_unread_shapes(read: Any, info: Any, fids: Ints, wkb: Areas | None) -> list[int]:
    """The rows that store a shape which GDAL has taken for none, as it does without a word."""
    if wkb is None or wkb.astype(bool).all():
        return []
    column = info["geometry_name"].replace('"', '""')
    _, fids_with_shape, *_ = read(where=f'length("{column}") > 0', columns=[], read_geometry=False, return_fids=True)
    return list(np.flatnonzero(~wkb.astype(bool) & np.isin(fids, fids_with_shape)) + 1)


def _allows_m_values(pyogrio: Any, path: Path, layer: str) -> bool:
    """A GeoPackage may allow them without declaring them in the layer's type."""
    *_, (layers,) = pyogrio.raw.read(path, sql="SELECT table_name FROM gpkg_geometry_columns WHERE m > 0")
    return layer in layers.tolist()


def _column(name: str, values: NDArray[Any], location: SourceLocation) -> Column:
    if values.dtype.kind == "f":
        return NumberColumn(name, values.astype(np.float64), location, single_precision=values.dtype == np.float32)
    return field_column(name, values.tolist(), location)
