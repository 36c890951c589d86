"""Reading a sheet of an Excel or OpenDocument workbook as a Table, through python-calamine."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from moransi_cli.data.numerals import is_number, tidy
from moransi_cli.data.table import Column, ReadOptions, Table
from moransi_cli.data.tables.columns import SourceLocation, proven_decimals
from moransi_cli.data.tables.columns_from_values import cell_text, column_from_values
from moransi_cli.data.tables.header import ROWS_SEARCHED, choose_header, note_totals, require_data_rows, unique_names
from moransi_cli.data.tables.workbook_zip import (
    ARCHIVE_ERRORS,
    ZIP_MAGIC,
    check_extent,
    check_unpacked_size,
    error_cells,
    is_encrypted,
    sheet_xml,
    without_endless_durations,
)
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, either, first_few, option

_MAX_SHEETS_LISTED = 20
_MIN_DATA_ROWS = 3
_SHEET_OPTION = option("sheet")

SheetRows = dict[int, list[Any]]
"""The rows that are not empty, by their number in the sheet."""


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: SheetRows
    chosen_among: Sequence[str] = ()
    """The visible sheets, if none was asked for."""


def read_sheet(content: bytes, title: str, wanted: str | None = None, chooser: str = _SHEET_OPTION) -> Sheet:
    """The sheet of this name or number, or else the first visible one that holds a table.

    `chooser` is what the user names a sheet with, for messages.
    """
    try:
        check_unpacked_size(content, title)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if wanted is None:
            return _first_sheet_with_table(book, content, title, chooser)
        name = _find_sheet(book.sheet_names, wanted, title, chooser)
        return Sheet(name, _read_rows(book, content, name, title))
    except OverflowError as error:
        raise MoransiError(
            f"{title} has a number too large for its format as a date or duration. Format it as a number."
        ) from error
    except (CalamineError, *ARCHIVE_ERRORS) as error:
        if isinstance(error, PasswordError) or is_encrypted(content):
            raise MoransiError(f"{title} is protected by a password. Save a copy without one.") from error
        raise MoransiError(
            f"Cannot read {title} as a workbook ({error}). If it is a zip archive, unpack it. Otherwise, save it again."
        ) from error


def is_filled(value: object) -> bool:
    """Whether a cell holds anything but spaces."""
    return not isinstance(value, str) or bool(tidy(value))


def row_texts(row: Sequence[object]) -> list[str]:
    """The tidy text of each cell of a row."""
    return [tidy(cell_text(value)) for value in row]


def _find_sheet(names: Sequence[str], wanted: str, title: str, chooser: str) -> str:
    """The name of the sheet that `wanted` means: by its exact name, its name in any case, or its number."""
    by_number = {str(number): name for number, name in enumerate(names, 1)}
    by_folded_name = {tidy(name).casefold(): name for name in names}
    match = wanted if wanted in names else (by_number | by_folded_name).get(tidy(str(wanted)).casefold())
    if match is None:
        raise MoransiError(
            f"{title} has no sheet {wanted!r}.",
            f"{chooser} takes a number or one of: {first_few(names, _MAX_SHEETS_LISTED)}.",
        )
    return match


def _first_sheet_with_table(book: CalamineWorkbook, content: bytes, title: str, chooser: str) -> Sheet:
    """The first visible sheet with a table. Cover pages and notes count only if there is nothing else."""
    worksheets = [metadata for metadata in book.sheets_metadata if metadata.typ == SheetTypeEnum.WorkSheet]
    names = [metadata.name for metadata in worksheets if metadata.visible == SheetVisibleEnum.Visible]
    if not names:
        raise MoransiError(f"{title} has no visible sheet of cells.", either("Unhide one", f"name it with {chooser}"))
    skipped = []
    for name in names:
        sheet = Sheet(name, _read_rows(book, content, name, title), names)
        if _holds_table(sheet.rows):
            return sheet
        skipped.append(sheet)
    return next((sheet for sheet in skipped if sheet.rows), skipped[0])


def _holds_table(rows: SheetRows) -> bool:
    """Whether a few of the first rows look like data: they have several cells, and a number among them."""
    first_rows = map(row_texts, islice(rows.values(), ROWS_SEARCHED))
    data_rows = [row for row in first_rows if sum(map(bool, row)) > 1 and any(map(is_number, row))]
    return len(data_rows) >= _MIN_DATA_ROWS


def _read_rows(book: CalamineWorkbook, content: bytes, name: str, title: str) -> SheetRows:
    """The rows of a sheet that are not empty. A cell with an error holds its text, such as #DIV/0!."""
    xml = sheet_xml(content, name)
    check_extent(xml, f"The sheet {name!r} of {title}")
    errors = error_cells(xml)
    del xml  # it is larger than the cells that are read next
    try:
        rows: list[list[Any]] = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except OverflowError:
        if not content.startswith(ZIP_MAGIC):
            raise
        book = CalamineWorkbook.from_filelike(io.BytesIO(without_endless_durations(content)))
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    for row, position, text in errors:
        rows[row][position] = text
    return {number: row for number, row in enumerate(rows, 1) if any(map(is_filled, row))}


class _SheetTable(Table):
    """The rows of a sheet below its header."""

    def __init__(
        self, sheet: SheetRows, title: str, path: Path | None, options: ReadOptions, diagnostics: Diagnostics
    ) -> None:
        searched = islice(sheet.items(), min(len(sheet), ROWS_SEARCHED + (options.header_row or 0)))
        first_rows = {number: row_texts(row) for number, row in searched}
        header = choose_header(first_rows, options.header_row, title, "row", diagnostics)
        row_numbers = [number for number in sheet if number > header]
        self._rows = [sheet[number] for number in row_numbers]
        require_data_rows(self.n_rows, title)
        cells = enumerate(first_rows[header] if header else [""] * len(self._rows[0]))
        named = {
            position: name for position, name in cells if name or any(is_filled(row[position]) for row in self._rows)
        }
        self._positions = unique_names(named, title, diagnostics)
        super().__init__(title, list(self._positions), path)
        self._location = SourceLocation(
            title,
            options.decimal,
            lambda: self._proven_decimals,
            locate=lambda row: f"row {row_numbers[row]} of the sheet",
        )
        note_totals(row_texts(self._rows[-1]), self.n_rows, title, diagnostics)

    @property
    def n_rows(self) -> int:
        return len(self._rows)

    def _read(self, names: Sequence[str]) -> Sequence[Column]:
        return [
            column_from_values(name, [row[self._positions[name]] for row in self._rows], self._location)
            for name in names
        ]

    @cached_property
    def _proven_decimals(self) -> set[str]:
        return proven_decimals(self._read(self.names))


def open_workbook(
    content: bytes, title: str, path: Path | None, options: ReadOptions, diagnostics: Diagnostics
) -> Table:
    """The chosen sheet of a workbook as a Table."""
    wanted, chooser = (options.layer, option("layer")) if options.sheets_are_layers else (options.sheet, _SHEET_OPTION)
    sheet = read_sheet(content, title, wanted, chooser)
    if len(sheet.chosen_among) > 1:
        diagnostics.note(
            f"{title}: reading the sheet {sheet.name!r}; {chooser} chooses among {first_few(sheet.chosen_among)}."
        )
    return _SheetTable(sheet.rows, title, path, options, diagnostics)
