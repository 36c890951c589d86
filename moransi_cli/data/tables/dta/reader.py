"""Reading a .dta file as a Table. The file is open only while it is being read."""

import io
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from moransi_cli.arrays import Floats, Ints
from moransi_cli.data import numerals
from moransi_cli.data.change_detection import check_present, check_unchanged, file_changed_error, file_stamp
from moransi_cli.data.table import Column, Kind, ReadOptions, Table
from moransi_cli.data.tables.columns import SourceLocation, TextColumn
from moransi_cli.data.tables.delimited.encoding import decode_cell, named_code_page
from moransi_cli.data.tables.dta.file_format import (
    ALIAS,
    DOUBLE,
    FLOAT,
    STRL,
    Layout,
    Release,
    StoredBytes,
    VariableDescriptor,
    decode_labels,
    decode_letters,
    decode_numbers,
    until_zero,
)
from moransi_cli.data.tables.dta.parser import ParsedFile, damaged_file_error, parse_dta
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, UsageError, counted, first_few, option
from moransi_cli.runtime.memory import require_memory


def open_dta(
    content: bytes | Path, title: str, path: Path | None, options: ReadOptions, diagnostics: Diagnostics
) -> Table:
    """Open a file of any release from 102 to 121, from disk or from its bytes."""
    return DtaTable(content, title, path, options, diagnostics)


class DtaTable(Table):
    """A .dta file. Opening reads only its layout; the cells of a variable are read when it is asked for."""

    def __init__(
        self, content: bytes | Path, title: str, path: Path | None, options: ReadOptions, diagnostics: Diagnostics
    ) -> None:
        self.title = title
        self._content = content if isinstance(content, bytes) else content.absolute()
        self._diagnostics = diagnostics
        self._decimal = options.decimal
        with self._stream() as stream:
            self._stamp = self._stamp_of(stream)
            self.layout = parse_dta(stream, title).layout
        stored_names = b" ".join(until_zero(variable.name) for variable in self.layout.variables)
        likely = None if stored_names.isascii() else named_code_page(stored_names, options.names)
        self._decode = Decoder(title, self.layout.release, options.encoding, diagnostics, likely)
        super().__init__(title, list(self.positions(self.layout)), path)
        self.characteristics = self._characteristics(self.layout)
        if aliases := [
            self._decode_field(variable.name) for variable in self.layout.variables if variable.storage == ALIAS
        ]:
            diagnostics.note(
                f"{title} has alias variables, whose values are in another frame. These are left out: "
                f"{first_few(aliases)}."
            )

    @property
    def n_rows(self) -> int:
        return self.layout.n_rows

    def positions(self, layout: Layout) -> dict[str, int]:
        """The position of each variable in the layout, by name. Alias variables are left out."""
        positions: dict[str, int] = {}
        for position, variable in enumerate(layout.variables):
            if variable.storage == ALIAS:
                continue
            name = self._decode_field(variable.name)
            if name in positions:
                raise MoransiError(f"{self.title} has two variables named {name}. Rename one and save it again.")
            positions[name] = position
        return positions

    @contextmanager
    def opened(self) -> Iterator[ParsedFile]:
        """The file as it is now. Another run may have added columns, but all that was read must still be there."""
        with self._stream() as stream:
            file = parse_dta(stream, self.title)
            now = self._stamp_of(stream)
            if now != self._stamp:
                self._accept_new_version(file)
                self._stamp = now
            yield file
            if self._stamp_of(stream) != now:
                raise file_changed_error(self, "another program is writing to it")

    def _accept_new_version(self, file: ParsedFile) -> None:
        """Raise unless the file, which was saved again, agrees with all that was read from it."""
        check_unchanged(self, file.layout.n_rows, list(self.positions(file.layout)), partial(self._columns, file))
        if self._characteristics(file.layout) != self.characteristics:
            raise file_changed_error(self, "it has other characteristics")
        self._diagnostics.note(
            f"{self.title} was saved again during the run. The new version agrees with all that was read before."
        )

    def _stream(self) -> BinaryIO:
        if isinstance(self._content, bytes):
            return io.BytesIO(self._content)
        try:
            return self._content.open("rb")
        except OSError as error:
            raise MoransiError(f"Cannot read {self.title}: {error.strerror or error}.") from error

    def _stamp_of(self, stream: BinaryIO) -> object:
        """A value that changes whenever the file is saved."""
        return None if isinstance(self._content, bytes) else file_stamp(os.fstat(stream.fileno()))

    def _decode_field(self, field: bytes) -> str:
        return self._decode(until_zero(field))

    def _characteristics(self, layout: Layout) -> dict[str, str]:
        """The texts of the dataset's own characteristics, `_dta[name]`, by name."""
        width = layout.release.name_width
        bodies = [item.body for item in layout.characteristics if until_zero(item.body[:width]) == b"_dta"]
        return {self._decode_field(body[width : 2 * width]): self._decode_field(body[2 * width :]) for body in bodies}

    def _read(self, names: Sequence[str]) -> Sequence[Column]:
        with self.opened() as file:
            return self._columns(file, names)

    def _columns(self, file: ParsedFile, names: Sequence[str]) -> list[Column]:
        positions = self.positions(file.layout)
        check_present(self, names, list(positions))
        variables = [file.layout.variables[positions[name]] for name in names]
        strls = file.strls() if any(variable.storage == STRL for variable in variables) else {}
        stored_cells = _read_stored_cells(file, [positions[name] for name in names])
        return [
            self._column(file.layout, variable, cells, strls)
            for variable, cells in zip(variables, stored_cells, strict=True)
        ]

    def _column(
        self, layout: Layout, variable: VariableDescriptor, cells: StoredBytes, strls: dict[bytes, bytes]
    ) -> Column:
        name = self._decode_field(variable.name)
        column: Column
        if variable.storage.kind in ("int", "float"):
            column = DtaNumbers(name, cells, variable, layout)
            column.value_labels = self._value_labels(layout, until_zero(variable.label_set))
        else:
            column = DtaStrings(name, self._strings(variable, cells, strls), self.title, self._decimal)
        column.label = self._decode_field(variable.label)
        return column

    def _strings(self, variable: VariableDescriptor, cells: StoredBytes, strls: dict[bytes, bytes]) -> list[str]:
        """The text of each cell of a string variable. Each distinct value is decoded once."""
        if not variable.storage.width:
            return [""] * len(cells)
        fields = cells.view(f"S{variable.storage.width}").ravel().tolist()
        if variable.storage != STRL:
            texts = {field: self._decode_field(field) for field in set(fields)}
        else:
            try:
                texts = {field: self._decode(strls[field.ljust(8, b"\0")]) for field in set(fields)}
            except KeyError:
                raise damaged_file_error(
                    self.title, f"a long string of {self._decode_field(variable.name)} is missing"
                ) from None
        return [texts[field] for field in fields]

    def _value_labels(self, layout: Layout, name: bytes) -> dict[int, str]:
        if not name or name not in layout.label_tables:
            return {}
        labels = decode_labels(layout.label_tables[name], layout.order, layout.release)
        if labels is None:
            raise damaged_file_error(self.title, f"the value labels {self._decode(name)} cannot be read")
        return {code: self._decode(text) for code, text in labels.items()}


def _read_stored_cells(file: ParsedFile, positions: Sequence[int]) -> list[StoredBytes]:
    """The stored bytes of the variables at these positions. Only one block of whole rows is held at a time."""
    layout = file.layout
    widths = [layout.variables[position].storage.width for position in positions]
    what = f"Reading {counted(len(widths), 'variable')} from {file.cursor.title}"
    require_memory(layout.n_rows * sum(widths), what, "Use fewer variables at a time.")
    starts: dict[int, list[int]] = {}
    for position, width in zip(positions, widths, strict=True):
        starts.setdefault(width, []).append(layout.offsets[position])
    # Variables of one width are taken together, so that a wide file costs no more than a long one.
    cells = {width: np.empty((len(group), layout.n_rows, width), np.uint8) for width, group in starts.items()}
    indices = {width: np.array(group) for width, group in starts.items() if width}
    for block in layout.blocks():
        rows = file.rows(block)
        for width, group in indices.items():
            field = np.dtype(f"u{width}" if width in (1, 2, 4, 8) else f"V{width}")
            field_at_each_offset = sliding_window_view(rows, width, axis=1).view(field)[..., 0]
            cells[width].view(field)[:, block, 0] = field_at_each_offset[:, group].T
    remaining = {width: iter(group) for width, group in cells.items()}
    return [next(remaining[width]) for width in widths]


class Decoder:
    """Turns stored text into strings, and never fails. Before release 118 the encoding is not recorded."""

    def __init__(
        self, title: str, release: Release, encoding: str | None, diagnostics: Diagnostics, likely: str | None = None
    ) -> None:
        """`likely` is the code page to try for text that is not UTF-8, if the user stated no `encoding`."""
        if encoding and not _extends_ascii(encoding):
            raise UsageError(
                f"{option('encoding', encoding)} is not an encoding that a .dta file can have. Try utf-8, cp1252 or "
                "cp932."
            )
        self._title = title
        self._release = release
        self._encoding = encoding
        self._diagnostics = diagnostics
        self._likely = likely
        self._has_guessed = False

    def __call__(self, text: bytes) -> str:
        if self._encoding and not self._release.unicode:
            return text.decode(self._encoding, "replace")
        try:
            return text.decode()
        except UnicodeDecodeError:
            return text.decode(self._encoding, "replace") if self._encoding else self._guess(text)

    def _guess(self, text: bytes) -> str:
        if not self._has_guessed:
            self._has_guessed = True
            self._diagnostics.note(
                f"{self._title} has text that is not UTF-8; it was read as {self._likely or 'Windows-1252'}.",
                f"If it looks wrong, give {option('encoding')}, such as cp932 for Japanese.",
            )
        return text.decode(self._likely, "replace") if self._likely else decode_cell(text)


def _extends_ascii(encoding: str) -> bool:
    """Whether the encoding exists and reads ASCII bytes as ASCII, which UTF-16 does not."""
    try:
        return b"Name_1".decode(encoding, "replace") == "Name_1"
    except (LookupError, ValueError):
        return False


class DtaNumbers(Column):
    """A numeric variable. Its stored bytes are decoded when they are asked for."""

    def __init__(self, name: str, cells: StoredBytes, variable: VariableDescriptor, layout: Layout) -> None:
        self.name = name
        self.single_precision = variable.storage == FLOAT
        self.is_double = variable.storage == DOUBLE
        self.display_format = until_zero(variable.display_format).decode("ascii", "ignore")
        self._stored = (cells, variable.storage, layout.order, layout.release)

    @property
    def kind(self) -> Kind:
        return "number"

    def numbers(self) -> Floats:
        return decode_numbers(*self._stored)

    def missing_letters(self) -> Ints:
        return decode_letters(*self._stored)

    def texts(self) -> Sequence[str]:
        return numerals.shortest_texts(self.numbers(), self.single_precision)


class DtaStrings(TextColumn):
    """A string variable. As in Stata it keeps its spaces. Where numbers are needed, it is parsed like any text."""

    def __init__(self, name: str, cells: Sequence[str], title: str, decimal: str | None = None) -> None:
        super().__init__(name, cells, SourceLocation(title, decimal))

    @property
    def kind(self) -> Kind:
        return "code" if self._is_code else "text"

    @cached_property
    def _is_code(self) -> bool:
        filled = set(self._cells) - {""}
        return all(map(str.isdecimal, filled)) and any(map(numerals.is_code, filled))

    def missing_letters(self) -> Ints:
        return np.zeros(len(self._cells), dtype=np.int64)

    def texts(self) -> Sequence[str]:
        return self._without_marks(self._cells)

    def exported(self) -> Sequence[str]:
        return self._cells
