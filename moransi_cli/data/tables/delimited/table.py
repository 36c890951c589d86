"""Reading delimited text, such as CSV, as a Table."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.data.number_parsing import BLOCK_CELLS, FIRST_BLOCK_ROWS, ParsedColumn
from moransi_cli.data.numerals import OTHER_MARK, tidy
from moransi_cli.data.table import Column, ReadOptions, Table
from moransi_cli.data.tables.columns import SourceLocation, TextColumn, proven_decimals
from moransi_cli.data.tables.delimited.dialect import FirstRows, find_delimiter
from moransi_cli.data.tables.delimited.encoding import read_text
from moransi_cli.data.tables.delimited.fields import SPACES, Fields, offsets_of
from moransi_cli.data.tables.delimited.plain_numbers import read_plain
from moransi_cli.data.tables.header import choose_header, note_totals, require_data_rows, unique_names
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, either, option

_ROWS_SAMPLED = 2000
_MAX_COLUMNS_TO_KEEP_INDEX = 1000


class _LazyCells(Sequence[str]):
    """The cells at one position of some records, decoded only when they are looked at."""

    def __init__(self, fields: Fields, records: Ints, position: int) -> None:
        self.fields = fields
        self.records = records
        self.position = position

    def __len__(self) -> int:
        return len(self.records)

    def __iter__(self) -> Iterator[str]:
        return self.fields.cells(self.records, self.position)

    def __getitem__(self, rows: Any) -> Any:
        """One cell, or the cells of a slice or array of rows."""
        cells = _LazyCells(self.fields, np.atleast_1d(self.records[rows]), self.position)
        return next(iter(cells)) if isinstance(rows, int) else cells


class _DelimitedColumn(TextColumn):
    """A column of delimited text, whose plain numbers are parsed in bulk."""

    _cells: _LazyCells

    def __init__(
        self, name: str, cells: _LazyCells, location: SourceLocation, parsed: ParsedColumn | None = None
    ) -> None:
        """`parsed` is given if the column has been parsed already, with the only decimal mark that fits."""
        super().__init__(name, cells, location)
        if parsed:
            self._parses = [parsed]
            self._final_parse = parsed

    def known_numbers(self, rows: Ints, decimal: str) -> tuple[Floats, Bools]:
        if len(rows) <= FIRST_BLOCK_ROWS:
            return super().known_numbers(rows, decimal)
        cells = self._cells
        return read_plain(cells.fields.bytes, *cells.fields.bounds(cells.records[rows], cells.position), decimal)[:2]

    def tidy_cells(self, rows: Ints) -> Iterator[str]:
        return map(tidy, self._cells[rows])


def _parse_plain_columns(
    fields: Fields, records: Ints, positions: Ints, decimal: str, stated: bool
) -> list[ParsedColumn | None]:
    """For each column of nothing but plain numbers, whose decimal mark is certain, its parse; else None.

    The columns are read together and in the order of the file, so that a wide table costs no more than a long one.
    """
    values = np.empty((len(positions), len(records)))
    has_mark, proves_mark = np.zeros((2, len(positions)), dtype=np.bool_)
    columns = np.arange(len(positions))  # those that have had only plain numbers so far
    start = 0
    step = min(FIRST_BLOCK_ROWS, 1 + BLOCK_CELLS // len(positions))
    while columns.size and start < len(records):
        rows = slice(start, start + step)
        starts, stops = fields.bounds(records[rows, None], positions[columns])
        block = read_plain(fields.bytes, starts.ravel(), stops.ravel(), decimal, thousands=False)
        values[columns, rows] = block.values.reshape(starts.shape).T
        has_mark[columns] |= _in_any_row(block.has_mark, starts.shape)
        proves_mark[columns] |= _in_any_row(block.proves_mark, starts.shape)
        columns = columns[~_in_any_row(~block.known, starts.shape)]
        start = rows.stop
        step = 1 + BLOCK_CELLS // max(1, len(columns))
    settled = set(columns[(stated | proves_mark | ~has_mark)[columns]].tolist())
    return [ParsedColumn(decimal, values[index]) if index in settled else None for index in range(len(positions))]


def _in_any_row(flags: Bools, shape: tuple[int, ...]) -> Bools:
    """For each column, whether any row has its flag set. The flags come row by row."""
    by_row = flags.reshape(shape)
    # NumPy is slow to reduce down a narrow array.
    return np.asarray(np.ascontiguousarray(by_row.T).any(axis=1) if shape[1] < shape[0] else by_row.any(axis=0))


class DelimitedTable(Table):
    """A text file such as CSV. Opening finds where every cell lies; a column is parsed when it is asked for."""

    def __init__(
        self, content: bytes, title: str, path: Path | None, options: ReadOptions, diagnostics: Diagnostics
    ) -> None:
        self.title = title
        self.diagnostics = diagnostics
        self.text = read_text(content, options.encoding, title, diagnostics, options.names)
        self.delimiter = find_delimiter(self.text.utf8, title, options)
        self.fields = fields = Fields(self.text.utf8, self.delimiter)
        filled = fields.filled_records()
        rows = FirstRows(fields, filled, options.header_row)
        records = rows.records
        header_line = choose_header(rows, options.header_row, title, "line", diagnostics)
        self.header = records.get(header_line)
        """The record of the names, if there is one."""
        first_record = min(records.values()) if self.header is None else self.header + 1
        self.records: Ints = filled[filled >= first_record]
        """The record of each row of data."""
        require_data_rows(self.n_rows, title)
        self.has_row_names = self.header is not None and self._has_row_names(self.header)
        """Whether the header has no cell for the first column, as R's write.table leaves it."""
        if not header_line:
            header = [""] * self._usual_width()
        elif self.has_row_names:
            header = ["", *rows[header_line]]
        else:
            header = rows[header_line]
        self._check_widths(len(header))
        named = {
            position: name
            for position, name in enumerate(header)
            if name or self._first_filled_row(position) is not None
        }
        self.positions = unique_names(named, title, diagnostics)
        super().__init__(title, list(self.positions), path)
        self._location = SourceLocation(
            title,
            options.decimal,
            lambda: self._proven_decimals,
            points_may_group=self.delimiter == ";",
            locate=self._line_of_row,
        )
        self._note_rows_within_quotes(len(header), diagnostics)
        note_totals(fields.row(self.records[-1]), self.n_rows, title, diagnostics)

    @property
    def n_rows(self) -> int:
        return len(self.records)

    @property
    def decimal(self) -> str:
        """The decimal mark for new cells. Spreadsheets write semicolons where the decimal mark is a comma."""
        if self._location.decimal:
            return self._location.decimal
        usual = "," if self.delimiter == ";" else "."
        return OTHER_MARK[usual] if self._proven_decimals == {OTHER_MARK[usual]} else usual

    def _read(self, names: Sequence[str]) -> Sequence[Column]:
        positions = [self.positions[name] for name in names]
        stated = self._location.decimal
        likely = "," if self.delimiter == ";" and b"," in self.fields.content else "."
        parses = _parse_plain_columns(self.fields, self.records, np.array(positions), stated or likely, bool(stated))
        if len(names) > _MAX_COLUMNS_TO_KEEP_INDEX and all(parses):
            self.fields.release_index()
        return [
            _DelimitedColumn(name, _LazyCells(self.fields, self.records, position), self._location, parsed)
            for name, position, parsed in zip(names, positions, parses, strict=True)
        ]

    @cached_property
    def _proven_decimals(self) -> set[str]:
        """The decimal marks that the columns prove, judged from evenly spaced rows."""
        sample = self.records[:: 1 + self.n_rows // _ROWS_SAMPLED]
        cells = (_LazyCells(self.fields, sample, position) for position in self.positions.values())
        return proven_decimals(_DelimitedColumn("", column, SourceLocation()) for column in cells)

    def _line_of_row(self, row: int) -> str:
        return f"line {self.fields.line_at(self.fields.start(self.records[row]))}"

    def _has_row_names(self, header: int) -> bool:
        """Whether every row has one cell more than the header, and all lines start with a quote."""
        if (self.fields.widths[self.records] != self.fields.widths[header] + 1).any():
            return False
        starts, _ = self.fields.bounds(np.append(header, self.records), 0)
        all_quoted = (self.fields.bytes[starts] == ord('"')).all()
        return bool(all_quoted) and self._first_filled_row(self.fields.widths[header]) is not None

    def _usual_width(self) -> int:
        """The most common number of cells in a row, which sets the width of a table without a header."""
        counts = np.bincount(self.fields.widths[self.records])
        return len(counts) - 1 - int(counts[::-1].argmax())

    def _first_filled_row(self, position: int) -> int | None:
        """The first row that has something at this position."""
        starts, stops = self.fields.bounds(self.records, position)
        rows = np.flatnonzero(stops > starts)
        cells = self.fields.cells(self.records[rows], position)
        return next((int(row) for row, cell in zip(rows, cells, strict=True) if tidy(cell)), None)

    def _check_widths(self, width: int) -> None:
        """Refuse rows whose cells may stand under the wrong names."""
        widths = self.fields.widths[self.records]
        if self.delimiter == SPACES:
            wrong = np.flatnonzero(widths != width)
            hint = "Between spaces, write . for a missing value and put quotes around text that has spaces"
        else:
            long = np.flatnonzero(widths > width)
            wrong = long[self.fields.any_filled(self.records[long], width)]
            hint = f"Put quotes around cells that hold {self.delimiter!r}"
        if wrong.size:
            where = "most lines" if self.header is None else "its header"
            raise MoransiError(
                f"{self.title} has {widths[wrong[0]]} cells in {self._line_of_row(wrong[0])}, but {width} in {where}.",
                either(hint, f"give {option('delimiter')} or {option('header_row')}"),
            )

    def _note_rows_within_quotes(self, width: int, diagnostics: Diagnostics) -> None:
        """Note a quoted cell that seems to hold whole rows, as two stray quotes can make it."""
        opening, closing = self.fields.quotes[::2], self.fields.quotes[1::2]
        if width < 2 or not opening.size:
            return
        line_ends = offsets_of(self.fields.bytes[: closing[-1]], "\n" if b"\n" in self.fields.content else "\r")
        breaks = np.searchsorted(line_ends, closing) - np.searchsorted(line_ends, opening)
        for cell in np.flatnonzero(breaks):
            start, stop = opening[cell], closing[cell]
            if self.fields.content.count(self.delimiter.encode(), start, stop) >= breaks[cell] * (width - 1):
                diagnostics.note(
                    f"{self.title}: quotes make one cell of lines {self.fields.line_at(start)} to "
                    f"{self.fields.line_at(stop)}. If these lines are separate rows, remove the stray quotes."
                )
                return
