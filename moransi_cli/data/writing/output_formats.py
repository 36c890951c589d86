"""The formats in which a table and its new columns can be written, and which of them a file name asks for."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

from moransi_cli.data.file_bytes import extension_of, packed
from moransi_cli.data.table import ColumnName, NewColumn, Table
from moransi_cli.data.tables.delimited.table import DelimitedTable
from moransi_cli.data.tables.delimited.write import append_columns, check_can_append, write_delimited
from moransi_cli.data.tables.dta.append import append_variables, check_can_append_variables
from moransi_cli.data.tables.dta.file_format import NEW_FILE_RELEASE
from moransi_cli.data.tables.dta.names import generated_name
from moransi_cli.data.tables.dta.reader import DtaTable
from moransi_cli.data.tables.dta.writer import check_variable_count, write_dta
from moransi_cli.data.typed_values import ValueType
from moransi_cli.data.writing.conversion import (
    infinite_variables,
    note_lost_infinities,
    note_lost_notes,
    typed_columns,
    with_dates_as_text,
)
from moransi_cli.data.writing.safe_write import atomic_write
from moransi_cli.data.writing.workbook_output import MAX_CELL_LENGTH, MAX_SHEET_COLUMNS, MAX_SHEET_ROWS, write_sheet
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, UsageError, first_few, option

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
LAYER_EXTENSIONS = (".gpkg", ".geojson", ".shp")


@dataclass(frozen=True)
class OutputFormat(ABC):
    """One way to write a table together with new columns."""

    table: Table
    holds_shapes = False

    def final_name(self, name: ColumnName) -> str:
        """The name that a new column gets in this format."""
        return str(name)

    @abstractmethod
    def check(self, names: Sequence[str]) -> None:
        """Raise if columns of these final names cannot be written."""

    @abstractmethod
    def write(self, columns: Mapping[str, NewColumn], stream: BinaryIO, diagnostics: Diagnostics) -> None:
        """Write the table and these columns, by final name, to a stream."""

    def save(self, columns: Mapping[str, NewColumn], path: Path, diagnostics: Diagnostics) -> None:
        """Write the table and these columns to a file, atomically. A name that ends in `.gz` is compressed."""
        with atomic_write(path) as file, packed(file, path.suffix.lower() == ".gz") as stream:
            self.write(columns, stream, diagnostics)


@dataclass(frozen=True)
class _ExtendedDta(OutputFormat):
    """The table's own .dta file with columns added, and nothing else changed."""

    table: DtaTable

    def final_name(self, name: ColumnName) -> str:
        return generated_name(name, self.table.layout.release)

    def check(self, names: Sequence[str]) -> None:
        check_can_append_variables(self.table, names)

    def write(self, columns: Mapping[str, NewColumn], stream: BinaryIO, diagnostics: Diagnostics) -> None:
        append_variables(self.table, columns, stream)


@dataclass(frozen=True)
class _ExtendedText(OutputFormat):
    """The table's own delimited text with columns added, and nothing else changed."""

    table: DelimitedTable

    def check(self, names: Sequence[str]) -> None:
        check_can_append(self.table, names)

    def write(self, columns: Mapping[str, NewColumn], stream: BinaryIO, diagnostics: Diagnostics) -> None:
        append_columns(self.table, columns, stream)


class _NewDta(OutputFormat):
    def final_name(self, name: ColumnName) -> str:
        return generated_name(name, NEW_FILE_RELEASE)

    def check(self, names: Sequence[str]) -> None:
        check_variable_count(len({*self.table.names, *names}), NEW_FILE_RELEASE, "The output")

    def write(self, columns: Mapping[str, NewColumn], stream: BinaryIO, diagnostics: Diagnostics) -> None:
        write_dta(self.table, columns, stream, diagnostics)
        note_lost_notes(self.table, diagnostics, keeps_datasets=True)
        note_lost_infinities(infinite_variables(self.table, columns), "Stata", diagnostics)


@dataclass(frozen=True)
class _NewText(OutputFormat):
    delimiter: str

    def check(self, names: Sequence[str]) -> None:
        """UTF-8 text holds any name and any number of columns."""

    def write(self, columns: Mapping[str, NewColumn], stream: BinaryIO, diagnostics: Diagnostics) -> None:
        write_delimited(with_dates_as_text(self.table, columns, diagnostics), columns, stream, self.delimiter)
        if isinstance(self.table, DtaTable):
            kept = (name for name in self.table.names if name not in columns)
            if lettered := [name for name in kept if self.table.column(name).missing_letters().any()]:
                diagnostics.note(
                    f"Some programs will read the missing values .a to .z as text, in: {first_few(lettered)}."
                )


class _NewParquet(OutputFormat):
    def check(self, names: Sequence[str]) -> None:
        import_module("moransi_cli.data.tables.parquet")  # says how to install pyarrow, if it is absent

    def write(self, columns: Mapping[str, NewColumn], stream: BinaryIO, diagnostics: Diagnostics) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        arrays = {
            name: pa.array(typed.values, pa.string() if typed.type == ValueType.TEXT else None, mask=typed.missing)
            for name, typed in typed_columns(self.table, columns, "Parquet", diagnostics).items()
        }
        pq.write_table(pa.table(arrays), stream)


class _NewWorkbook(OutputFormat):
    def check(self, names: Sequence[str]) -> None:
        if self.table.n_rows >= MAX_SHEET_ROWS or len({*self.table.names, *names}) > MAX_SHEET_COLUMNS:
            raise MoransiError(
                f"A sheet holds {MAX_SHEET_ROWS:,} rows of {MAX_SHEET_COLUMNS:,} cells. Write a .csv or .dta file."
            )

    def write(self, columns: Mapping[str, NewColumn], stream: BinaryIO, diagnostics: Diagnostics) -> None:
        typed = typed_columns(self.table, columns, "A workbook", diagnostics)
        fields = {name: values.as_list() for name, values in typed.items()}
        note_lost_infinities(infinite_variables(self.table, columns), "A workbook", diagnostics)
        write_sheet(stream, "data", [list(fields), *zip(*fields.values(), strict=True)])
        texts = ((name, cell) for name, cells in fields.items() for cell in cells if isinstance(cell, str))
        if cut := dict.fromkeys(name for name, cell in texts if len(cell) > MAX_CELL_LENGTH):
            diagnostics.note(
                f"A workbook holds {MAX_CELL_LENGTH:,} characters in a cell, "
                f"so longer ones were cut in: {first_few(cut)}."
            )


def in_place_format(table: Table) -> OutputFormat | None:
    """The format that adds columns and keeps the table's own bytes, or None if there is no such format."""
    if isinstance(table, DelimitedTable):
        return _ExtendedText(table)
    if isinstance(table, DtaTable) and table.layout.release.extendable:
        return _ExtendedDta(table)
    return None


def stream_format(table: Table) -> OutputFormat:
    """The format for a pipe, which is always delimited text."""
    return _ExtendedText(table) if isinstance(table, DelimitedTable) else _NewText(table, ",")


def table_format(table: Table, path: Path) -> OutputFormat:
    """The format that a file name asks for, among those without shapes."""
    extension = extension_of(path)
    if path.suffix.lower() == ".xlsx":
        return _NewWorkbook(table)
    if isinstance(table, DelimitedTable) and _may_keep_bytes(table, extension):
        return _ExtendedText(table)
    if extension in _DELIMITERS:
        return _NewText(table, _DELIMITERS[extension])
    if extension == ".dta":
        lossless = in_place_format(table)
        return lossless if isinstance(lossless, _ExtendedDta) else _NewDta(table)
    if path.suffix.lower() == ".parquet":
        return _NewParquet(table)
    raise UsageError(
        f"{option('output', path)} names no format that can be written. Use a name that ends in .dta, .csv, .tsv or "
        ".txt (each with or without .gz), in .xlsx, .parquet, .gpkg, .geojson or .shp, or give - for standard output."
    )


def _may_keep_bytes(table: DelimitedTable, extension: str) -> bool:
    """Whether a copy of the table's bytes may go by this extension. Half of Europe's .csv files have semicolons."""
    if extension in (".dta", ".parquet", ".xlsx", ".xls", *LAYER_EXTENSIONS):
        return False
    if table.path and extension == extension_of(table.path):
        return True
    return _DELIMITERS.get(extension) == table.delimiter or (extension, table.delimiter) == (".csv", ";")
