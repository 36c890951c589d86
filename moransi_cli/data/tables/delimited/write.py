"""Writing delimited text: any table as a new file, or new columns between the bytes of an existing file."""

import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import BinaryIO

import numpy as np

from moransi_cli.arrays import Ints
from moransi_cli.data.numerals import MISSING_LETTERS, shortest_texts
from moransi_cli.data.table import MAX_NAMES_LISTED, Column, NewColumn, Table
from moransi_cli.data.tables.columns import TextColumn
from moransi_cli.data.tables.delimited.encoding import UTF8, DecodedText
from moransi_cli.data.tables.delimited.fields import SPACES, Fields
from moransi_cli.data.tables.delimited.table import DelimitedTable
from moransi_cli.errors import MoransiError, either, first_few, option

ROWS_AT_ONCE = 2**14


def write_delimited(table: Table, columns: Mapping[str, NewColumn], stream: BinaryIO, delimiter: str) -> None:
    """Write a new file in UTF-8, with decimal points and LF. A new column whose name exists takes its place."""
    table.load([name for name in table.names if name not in columns])
    names = list(dict.fromkeys([*table.names, *columns]))
    cells = (
        new_cells(columns[name], slice(None)) if name in columns else _existing_cells(table.column(name))
        for name in names
    )
    rows = zip(
        *(_with_quotes([name, *column], delimiter) for name, column in zip(names, cells, strict=True)), strict=True
    )
    numeric_position = next(
        (position for position, name in enumerate(names) if _is_numeric(name, table, columns)), None
    )
    while block := list(islice(rows, ROWS_AT_ONCE)):
        stream.write(
            "".join(_format_line(row, delimiter, numeric_position) for row in block).encode(errors="backslashreplace")
        )


def _format_line(row: Sequence[str], delimiter: str, numeric_position: int | None) -> str:
    """A row as a line. A row of empty cells gets one NA, or readers would skip it and renumber the rest."""
    if numeric_position is not None and not any(row):
        row = [*row[:numeric_position], "NA", *row[numeric_position + 1 :]]
    return delimiter.join(row) + "\n"


def _is_numeric(name: str, table: Table, columns: Mapping[str, NewColumn]) -> bool:
    return not columns[name].value_labels if name in columns else table.column(name).kind != "text"


def new_cells(column: NewColumn, rows: slice, decimal: str = ".") -> list[str]:
    """Some cells of a generated column: its labels where it has them, else its shortest digits."""
    labels = {str(code): label for code, label in column.value_labels.items()}
    texts = shortest_texts(column.values[rows], column.single_precision)
    return [labels.get(text) or text.replace(".", decimal) for text in texts]


def _with_quotes(cells: Iterable[str], delimiter: str) -> list[str]:
    """The cells, in quotes where they need them. Between spaces an empty cell would vanish, so it is a dot."""
    needs_quotes = re.compile(f'["\r\n\t{re.escape(delimiter)}]').search
    empty = "." if delimiter == SPACES else ""
    return ['"' + cell.replace('"', '""') + '"' if needs_quotes(cell) else cell or empty for cell in cells]


def _existing_cells(column: Column) -> Sequence[str]:
    """The text of every cell of a table's own column, with `.a` to `.z` spelled out."""
    if isinstance(column, TextColumn):
        return column.exported()
    cells = list(column.texts())
    if column.kind == "number":
        spellings = list(MISSING_LETTERS)
        letters = column.missing_letters()
        for row in np.flatnonzero(letters):
            cells[row] = spellings[letters[row] - 1]
    return cells


# Adding columns to an existing file


_Edit = tuple[int, int, str]
"""The start and stop of a span of the UTF-8 text, and what takes its place."""


def check_can_append(table: DelimitedTable, names: Sequence[str]) -> None:
    """Raise if columns of these names cannot be written into the file, and say so if their names are lost."""
    if table.header is not None:
        _check_encodable(table, names)
        return
    positions = _target_positions(table, names)
    if added := [f"{name} is v{position + 1}" for name, position in positions.items() if name not in table.names]:
        names_given = first_few(added, MAX_NAMES_LISTED)
        table.diagnostics.note(f"{table.title} has no header, so the new columns get no names: {names_given}.")


def _check_encodable(table: DelimitedTable, names: Sequence[str]) -> None:
    for name in names:
        try:
            name.encode(table.text.encoding)
        except UnicodeError as error:
            raise MoransiError(
                f"{table.title} is saved as {table.text.encoding}, which cannot hold the name {name}. "
                "Choose another name, or save the file as UTF-8."
            ) from error


def append_columns(table: DelimitedTable, columns: Mapping[str, NewColumn], stream: BinaryIO) -> None:
    """Write the file's own bytes plus the columns. A column whose name exists is replaced where it stands."""
    if table.header is not None:
        _check_encodable(table, list(columns))
    positions = _target_positions(table, list(columns))
    extended = _apply_edits(table.text.utf8, _edits(table, columns, positions))
    _check_cells_stay_apart(table, extended, max(positions.values(), default=-1) + 1)
    if table.text.encoding != UTF8:
        extended = _in_saved_encoding(table, _edits(table, columns, positions), extended)
    stream.write(table.text.bom)
    stream.write(extended)


def _target_positions(table: DelimitedTable, names: Sequence[str]) -> dict[str, int]:
    """Where each column goes, from left to right. New ones come after the longest row."""
    widths = table.fields.widths
    end = int(max(widths[table.records].max(), 0 if table.header is None else widths[table.header]))
    replaced = {name: position for name, position in table.positions.items() if name in names}
    added = [name for name in names if name not in replaced]
    return replaced | {name: position for position, name in enumerate(added, end)}


def _edits(table: DelimitedTable, columns: Mapping[str, NewColumn], positions: Mapping[str, int]) -> Iterator[_Edit]:
    """The edits, in file order, that put the names into the header and the cells into the rows."""
    if table.header is not None:
        shift = 1 if table.has_row_names else 0
        added = {position - shift: [name] for name, position in positions.items() if name not in table.positions}
        yield from _edits_in_records(table.fields, np.array([table.header]), added)
    for start in range(0, table.n_rows, ROWS_AT_ONCE):
        rows = slice(start, start + ROWS_AT_ONCE)
        cells = {position: new_cells(columns[name], rows, table.decimal) for name, position in positions.items()}
        yield from _edits_in_records(table.fields, table.records[rows], cells)


def _edits_in_records(fields: Fields, records: Ints, cells: Mapping[int, Sequence[str]]) -> Iterator[_Edit]:
    """The edits, in file order, that put cells at their positions and pad records that are too short."""
    widths = fields.widths[records]
    by_column = []
    for position, column in cells.items():
        starts, stops = fields.bounds(records, position)
        padding = np.maximum(position + 1 - widths, 0)
        widths = widths + padding
        padded = zip(padding.tolist(), _with_quotes(column, fields.delimiter), strict=True)
        texts = [fields.delimiter * count + cell for count, cell in padded]
        by_column.append(zip(starts.tolist(), stops.tolist(), texts, strict=True))
    return chain.from_iterable(zip(*by_column, strict=True))


def _apply_edits(content: bytes, edits: Iterable[_Edit], encoding: str = UTF8) -> bytes:
    result = io.BytesIO()
    previous_stop = 0
    for start, stop, text in edits:
        result.write(content[previous_stop:start] + text.encode(encoding))
        previous_stop = stop
    result.write(content[previous_stop:])
    return result.getvalue()


def _check_cells_stay_apart(table: DelimitedTable, extended: bytes, width: int) -> None:
    """Raise if the edits have joined cells, as a quote that comes or goes can by pairing with a stray one."""
    if b'"' not in table.text.utf8:
        return
    before = table.fields.widths
    after = Fields(extended, table.delimiter).widths
    if len(before) != len(after) or (np.maximum(before[table.records], width) != after[table.records]).any():
        raise MoransiError(
            f"{table.title} has stray quotes that would join the new cells to others.",
            either("Remove them", f"write another format with {option('output')}"),
        )


def _in_saved_encoding(table: DelimitedTable, edits: Iterable[_Edit], expected: bytes) -> bytes:
    """The saved bytes with the edits applied. Encoding all text again would alter characters with two codes."""
    text = table.text
    try:
        extended = _apply_edits(text.saved, _at_saved_offsets(text, edits), text.encoding)
        if extended.decode(text.encoding).encode() == expected:
            return extended
    except UnicodeError:
        pass
    raise MoransiError(
        f"Columns cannot be added to {table.title} in its encoding, {text.encoding}, without changing it.",
        either("Save it as UTF-8", f"write another format with {option('output')}"),
    )


def _at_saved_offsets(text: DecodedText, edits: Iterable[_Edit]) -> Iterator[_Edit]:
    """The same edits, with offsets into the saved bytes in place of offsets into the UTF-8 text."""

    def saved_size(start: int, stop: int) -> int:
        return len(text.utf8[start:stop].decode().encode(text.encoding))

    previous_stop = saved_stop = 0
    for start, stop, cell in edits:
        saved_start = saved_stop + saved_size(previous_stop, start)
        saved_stop = saved_start + saved_size(start, stop)
        previous_stop = stop
        yield saved_start, saved_stop, cell
