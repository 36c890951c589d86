"""Opening any input as a Table. The content decides the format, and each reader is imported only when needed."""

from __future__ import annotations

import os
import re
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from moransi_cli.data.file_bytes import GZIP_MAGIC, read_all, require_memory_for_table, unpacked, unreadable_file_error
from moransi_cli.data.formats import LAYER_FORMATS, SIGNATURE_BYTES, format_of
from moransi_cli.data.layers.sidecar_files import data_file, is_geodatabase
from moransi_cli.data.numerals import DECIMAL_MARKS
from moransi_cli.data.paths import expanded
from moransi_cli.data.table import ReadOptions, Table
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, UsageError, option

if TYPE_CHECKING:
    from pandas import DataFrame

_DECIMAL_NAMES = {"point": ".", "dot": ".", "comma": ","}
_REMOTE = re.compile(r"[A-Za-z][\w+.-]+:|[/\\]vsi")
"""A URL, or one of GDAL's connection strings and virtual paths."""


def open_table(source: str | os.PathLike[str] | DataFrame, options: ReadOptions, diagnostics: Diagnostics) -> Table:
    """Open a file, standard input (`-`) or a DataFrame. Columns are read when they are asked for."""
    table = _open(source, _validated(options), diagnostics)
    table.interpret(options.missing, diagnostics)
    return table


def _open(source: str | os.PathLike[str] | DataFrame, options: ReadOptions, diagnostics: Diagnostics) -> Table:
    if not isinstance(source, str | os.PathLike):
        from moransi_cli.data.layers.geodataframe import with_geometry
        from moransi_cli.data.tables.frame import open_frame

        table = with_geometry(open_frame(source, options, diagnostics), source)
        table.index = source.index
        return table
    title = "standard input" if source == "-" else os.fspath(source)
    try:
        if source == "-":
            return _open_content(_read_standard_input(title), title, None, options, diagnostics)
        return _open_file(title, options, diagnostics)
    except OSError as error:
        raise unreadable_file_error(title, error) from error


def _validated(options: ReadOptions) -> ReadOptions:
    """The options with the decimal mark as a character. Raises if one of them is impossible."""
    decimal = options.decimal and _DECIMAL_NAMES.get(options.decimal.lower(), options.decimal)
    if decimal not in (None, *DECIMAL_MARKS):
        raise UsageError(f"{option('decimal')} takes point or comma, not {options.decimal!r}.")
    if options.header_row is not None and options.header_row < 0:
        raise UsageError(
            f"{option('header_row')} counts from 1, and 0 means no header, so it cannot be {options.header_row}."
        )
    return replace(options, decimal=decimal)


def _read_standard_input(title: str) -> bytes:
    if sys.stdin is None or sys.stdin.isatty():
        raise UsageError("The file - means standard input, but nothing is piped in. Pipe a table in or name a file.")
    return read_all(sys.stdin.buffer, title)


def _open_file(title: str, options: ReadOptions, diagnostics: Diagnostics) -> Table:
    path = data_file(title)
    if path != expanded(title):  # As in Stata, the extension may be left out.
        title += ".dta"
    if _REMOTE.match(title) and not os.path.lexists(path):
        raise MoransiError(
            f"{title} is not a local file, and only local files can be read. Download or export it first."
        )
    if is_geodatabase(path):
        return _open_as("gdb", path, title, path, options, diagnostics)
    if path.is_dir():
        raise MoransiError(f"{title} is a folder. Name a data file in it.")
    with path.open("rb") as stream:
        if not path.is_file():
            return _open_content(read_all(stream, title), title, None, options, diagnostics)
        head = stream.read(SIGNATURE_BYTES)
    if head.startswith(GZIP_MAGIC):
        return _open_content(_all_bytes(path, title), title, path, options, diagnostics)
    return _open_as(format_of(head, title), path, title, path, options, diagnostics)


def _open_content(
    content: bytes, title: str, path: Path | None, options: ReadOptions, diagnostics: Diagnostics
) -> Table:
    """Open bytes that are already in memory, and that may be gzipped."""
    content = unpacked(content, title)
    return _open_as(format_of(content, title), content, title, path, options, diagnostics)


def _all_bytes(content: bytes | Path, title: str) -> bytes:
    if isinstance(content, bytes):
        return content
    require_memory_for_table(content.stat().st_size, title)
    return content.read_bytes()


def _warn_of_ignored_options(file_format: str, title: str, options: ReadOptions, diagnostics: Diagnostics) -> None:
    has_layers = [*LAYER_FORMATS, "archive", *(["workbook"] if options.sheets_are_layers else [])]
    for flag, value, applies_to, reason in (
        (option("sheet"), options.sheet, ["workbook"], "is not a workbook"),
        (option("delimiter"), options.delimiter, ["text"], "is not delimited text"),
        (option("header_row"), options.header_row, ["text", "workbook"], "stores its names apart from the rows"),
        (option("layer"), options.layer, has_layers, "has no layers"),
    ):
        if value is not None and file_format not in applies_to:
            diagnostics.warn(f"{flag} is ignored, as {title} {reason}.")


def _open_as(
    file_format: str,
    content: bytes | Path,
    title: str,
    path: Path | None,
    options: ReadOptions,
    diagnostics: Diagnostics,
) -> Table:
    """Open a file or its bytes with the reader of this format."""
    if file_format == "workbook":
        from moransi_cli.data.layers.zip_archive import holds_layers

        # A zipped layer starts with the same bytes as a workbook.
        if holds_layers(content, title):
            file_format = "archive"
    _warn_of_ignored_options(file_format, title, options, diagnostics)
    if file_format in (*LAYER_FORMATS, "archive"):
        if isinstance(content, bytes):
            raise MoransiError(f"A layer cannot be piped or gzipped. Save {title} as a plain file.")
        from moransi_cli.data.layers.layer import LayerFile
        from moransi_cli.data.layers.open_layer import open_layer

        return open_layer(file_format, LayerFile(content, title, options, diagnostics))
    match file_format:
        case "text":
            from moransi_cli.data.tables.delimited.table import DelimitedTable

            return DelimitedTable(_all_bytes(content, title), title, path, options, diagnostics)
        case "dta":
            from moransi_cli.data.tables.dta.reader import open_dta

            return open_dta(content, title, path, options, diagnostics)
        case "workbook":
            from moransi_cli.data.tables.workbook import open_workbook

            return open_workbook(_all_bytes(content, title), title, path, options, diagnostics)
        case "parquet":
            from moransi_cli.data.layers.geoparquet import open_parquet

            return open_parquet(content, title, path, options, diagnostics)
        case _:
            from moransi_cli.data.tables.spss_sas import SpssSasTable

            return SpssSasTable(file_format, content, title, path, options)
