"""Writing a table with its shapes as a layer of a GeoPackage.

GDAL writes the shapes and the spatial index. The columns are added with SQLite, which a GeoPackage is a database of.
"""

import re
import shutil
import sqlite3
import tempfile
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from moransi_cli.data.layers.layer import Shapes
from moransi_cli.data.layers.sidecar_files import geopackage_journal
from moransi_cli.data.paths import real_path
from moransi_cli.data.typed_values import TypedValues, ValueType
from moransi_cli.data.writing.layer_fields import (
    Fields,
    fitted_names,
    unused_name,
    with_text_for,
    write_shapes_with_gdal,
)
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, first_few, option

_SQL_TYPES = {
    ValueType.BOOLEAN: "BOOLEAN",
    ValueType.INT16: "SMALLINT",
    ValueType.INT32: "MEDIUMINT",
    ValueType.INT64: "INTEGER",
    ValueType.INTEGER: "INTEGER",
    ValueType.FLOAT32: "FLOAT",
    ValueType.FLOAT64: "REAL",
    ValueType.TEXT: "TEXT",
    ValueType.DATE: "DATE",
    ValueType.DATETIME: "DATETIME",
    ValueType.BINARY: "BLOB",
    ValueType.JSON: "TEXT",
}
_LACKING_TYPES = (ValueType.TIME, ValueType.MIXED)

# The standard's Schema extension, through which a column of text is declared to hold JSON.
_SCHEMA_EXTENSION = "http://www.geopackage.org/spec121/#extension_schema"
_SCHEMA_TABLES = {
    "gpkg_data_columns": """
        table_name TEXT NOT NULL, column_name TEXT NOT NULL, name TEXT, title TEXT, description TEXT, mime_type TEXT,
        constraint_name TEXT, PRIMARY KEY (table_name, column_name), UNIQUE (table_name, name)""",
    "gpkg_data_column_constraints": """
        constraint_name TEXT NOT NULL, constraint_type TEXT NOT NULL, value TEXT, min NUMERIC, min_is_inclusive BOOLEAN,
        max NUMERIC, max_is_inclusive BOOLEAN, description TEXT, UNIQUE (constraint_name, constraint_type, value)""",
}


def check_not_open(path: Path) -> None:
    if geopackage_journal(real_path(path)).exists():
        raise MoransiError(
            f"Cannot write {path}: its -wal file shows that a program has it open. Close it there, or give another "
            "name."
        )


def write_geopackage(
    fields: Fields, primary_key: str | None, shapes: Shapes, path: Path, stream: BinaryIO, diagnostics: Diagnostics
) -> None:
    """The layer is named after the file, and the file's other layers are kept.

    `primary_key` names the field that was the key of the source. Without one, the rows are numbered.
    """
    fields = with_text_for(_LACKING_TYPES, fields, "A GeoPackage", diagnostics)
    columns = dict(zip(fitted_names(fields, None, "a GeoPackage", diagnostics), fields.values(), strict=True))
    geometry_name = unused_name("geom", columns)
    if primary_key in columns and _can_be_key(columns[primary_key]):
        key_fields = {primary_key: columns.pop(primary_key).values.astype(np.int64)}
    else:
        primary_key = unused_name("fid", columns)
        key_fields = {}
    # The standard reserves these starts of a name.
    layer = re.sub(r"(?i)^(?=gpkg|sqlite_|rtree_|\W)", "layer_", path.stem)

    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "layer.gpkg")
        old_layers = _layer_names(shutil.copyfile(path, copy)) if path.is_file() else []
        if not old_layers:
            copy.unlink(missing_ok=True)
        layer = next((name for name in old_layers if name.lower() == layer.lower()), layer)
        options = {"FID": primary_key, "GEOMETRY_NAME": geometry_name}
        write_shapes_with_gdal(copy, shapes, key_fields, str(path), driver="GPKG", layer=layer, layer_options=options)
        # pyogrio starts afresh with a file that it cannot update.
        if not set(old_layers) <= set(_layer_names(copy)):
            raise MoransiError(
                f"Cannot add a layer to {path} without losing others.", f"Give {option('output')} another name."
            )
        try:
            with closing(sqlite3.connect(copy)) as database, database:
                _add_columns(database, layer, primary_key, columns)
        except (sqlite3.Error, ValueError) as error:
            raise MoransiError(f"Cannot write {path}: {error}. Nothing was changed.") from error
        with copy.open("rb") as written:
            shutil.copyfileobj(written, stream)
    if others := [name for name in old_layers if name != layer]:
        diagnostics.note(f"The layer is called {layer}, and {path} keeps its other layers: {first_few(others)}.")


def _can_be_key(field: TypedValues) -> bool:
    """Rows are read in the order of the key, so it must ascend. GDAL takes -1 for no key."""
    if field.type != ValueType.INT64 or field.missing.any():
        return False
    return bool(field.values[0] >= 0 and (np.diff(field.values) > 0).all())


def _add_columns(database: sqlite3.Connection, layer: str, key: str, columns: Fields) -> None:
    if not columns:
        return
    table = _quoted(layer)
    database.execute("BEGIN")
    # The triggers of the spatial index call functions that only GDAL has. No shape changes, so they are set aside.
    query = "SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ?"
    triggers = database.execute(query, (layer,)).fetchall()
    for name, _ in triggers:
        database.execute(f"DROP TRIGGER {_quoted(name)}")

    for name, field in columns.items():
        database.execute(f"ALTER TABLE {table} ADD COLUMN {_quoted(name)} {_SQL_TYPES[field.type]}")
    keys = [number for (number,) in database.execute(f"SELECT {_quoted(key)} FROM {table} ORDER BY 1")]
    assignments = ", ".join(f"{_quoted(name)} = ?" for name in columns)
    rows = zip(*map(_sql_values, columns.values()), keys, strict=True)
    database.executemany(f"UPDATE {table} SET {assignments} WHERE {_quoted(key)} = ?", rows)

    for _, definition in triggers:
        database.execute(definition)
    if json_columns := [name for name, field in columns.items() if field.type == ValueType.JSON]:
        _declare_json(database, layer, json_columns)


def _sql_values(field: TypedValues) -> list[Any]:
    if field.type == ValueType.FLOAT32:  # The exact value is stored, not its shortest digits.
        return list(np.where(field.missing, np.nan, field.values).astype(np.float64).tolist())  # NaN becomes NULL.
    values = field.as_list()
    if field.type in (ValueType.TEXT, ValueType.JSON):  # JSON can spell half a character, which UTF-8 cannot.
        return [text.encode(errors="replace").decode() if text else text for text in values]
    return values


def _declare_json(database: sqlite3.Connection, layer: str, names: list[str]) -> None:
    for table, definition in _SCHEMA_TABLES.items():
        database.execute(f"CREATE TABLE IF NOT EXISTS {table} ({definition})")
        database.execute(
            "DELETE FROM gpkg_extensions WHERE table_name = ? AND extension_name = 'gpkg_schema'", (table,)
        )
        database.execute(
            "INSERT INTO gpkg_extensions VALUES (?, NULL, 'gpkg_schema', ?, 'read-write')", (table, _SCHEMA_EXTENSION)
        )
    database.executemany(
        "INSERT OR REPLACE INTO gpkg_data_columns (table_name, column_name, mime_type) "
        "VALUES (?, ?, 'application/json')",
        [(layer, name) for name in names],
    )


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _layer_names(path: Path) -> list[str]:
    """What a GeoPackage holds; nothing for any other file."""
    with closing(sqlite3.connect(path)) as database, suppress(sqlite3.DatabaseError):
        return [name for (name,) in database.execute("SELECT table_name FROM gpkg_contents")]
    return []
