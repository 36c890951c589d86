"""Writing .dta files: a table or matrix as a new file, and the encoding of each part of a file."""

import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import BinaryIO

import numpy as np

from moransi_cli.arrays import Floats
from moransi_cli.data.table import Column, NewColumn, Table
from moransi_cli.data.tables.dta.file_format import (
    DISPLAY_FORMATS,
    DOUBLE,
    FLOAT,
    LONG,
    MAP_ENTRIES,
    MAX_STRING_WIDTH,
    NEW_FILE_RELEASE,
    STRL,
    STRL_BINARY,
    STRL_TEXT,
    ByteOrder,
    Characteristic,
    LabelSet,
    Layout,
    Release,
    Storage,
    StoredBytes,
    VariableDescriptor,
    code_of,
    encode_labels,
    encode_numbers,
)
from moransi_cli.data.tables.dta.names import converted_names
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, first_few, option

_MAX_LABEL_LENGTH = 80
_MAX_VALUE_LABEL_BYTES = 32_000
_MAX_LABELED_VALUE = 2**31 - 1
_MAX_STRING_WIDTH_BEFORE_117 = 244
_MIN_DISPLAY_WIDTH = 9
_MAX_DISPLAY_WIDTH = 60


@dataclass(frozen=True)
class _EncodedColumn:
    """A column that is ready to be written. `cells` gives the stored bytes of a block of rows."""

    variable: VariableDescriptor
    cells: Callable[[slice], StoredBytes]
    label_set: LabelSet | None = None
    long_strings: Sequence[bytes] = ()


def write_dta_matrix(stream: BinaryIO, names: Sequence[str], n_rows: int, blocks: Iterable[Floats]) -> None:
    """Write a new file of doubles, a block of rows at a time. NaN is missing."""
    variables = [
        new_descriptor(NEW_FILE_RELEASE, DOUBLE, legal, DISPLAY_FORMATS[DOUBLE], "" if legal == name else name)
        for name, legal in zip(names, converted_names(names, ()), strict=True)
    ]
    write_file(stream, _new_layout(variables, n_rows), (encode_numbers(block, DOUBLE, "little") for block in blocks))


def write_dta(table: Table, columns: Mapping[str, NewColumn], stream: BinaryIO, diagnostics: Diagnostics) -> None:
    """Write any table as a new file, with these columns under their final names.

    A column whose name exists takes that variable's place. The file has no time stamp, so the same data give the same
    bytes.
    """
    kept = [name for name in table.names if name not in columns]
    table.load(kept)
    legal = dict(zip(kept, converted_names(kept, list(columns)), strict=True))
    encoded_columns = [
        _encode_generated(name, columns[name])
        if name in columns
        else _encode_existing(table.column(name), legal[name], number)
        for number, name in enumerate(dict.fromkeys([*table.names, *columns]), 1)
    ]
    label_sets = [column.label_set for column in encoded_columns if column.label_set]
    layout = _new_layout(
        [column.variable for column in encoded_columns], table.n_rows, label_sets, table.characteristics
    )
    rows = (np.concatenate([column.cells(block) for column in encoded_columns], axis=1) for block in layout.blocks())
    write_file(stream, layout, rows if encoded_columns else (), _strl_records(encoded_columns))
    if renamed := [f"{name} is {new}" for name, new in legal.items() if new != name]:
        diagnostics.note(f"Some names were changed to suit Stata, and kept as labels: {first_few(renamed)}.")


def _new_layout(
    variables: Sequence[VariableDescriptor],
    n_rows: int,
    label_sets: Sequence[LabelSet] = (),
    characteristics: Mapping[str, str] = {},
) -> Layout:
    check_variable_count(len(variables), NEW_FILE_RELEASE, "The file")
    return Layout(
        release=NEW_FILE_RELEASE,
        order="little",
        n_rows=n_rows,
        opening=b"<stata_dta><header><release>118</release><byteorder>LSF</byteorder>",
        description=b"<label>\0\0</label><timestamp>\0</timestamp></header>",
        variables=tuple(variables),
        sort_list=(0,) * (len(variables) + 1),
        characteristics=tuple(
            new_characteristic(NEW_FILE_RELEASE, name, text) for name, text in characteristics.items()
        ),
        label_sets=tuple(label_sets),
    )


def _encode_generated(name: str, column: NewColumn) -> _EncodedColumn:
    label_set = None if column.is_text else _label_set_if_any(name, column.value_labels)
    variable = generated_descriptor(NEW_FILE_RELEASE, name, column, name if label_set else "")
    return _EncodedColumn(variable, lambda block: generated_cells(column, block, variable.storage, "little"), label_set)


def _encode_existing(column: Column, name: str, number: int) -> _EncodedColumn:
    """A column of the table as variable `number`, counted from 1. If renamed, its label keeps the old name."""
    label = column.label
    if name != column.name:
        label = ": ".join(part for part in (column.name, label) if part)
    if column.holds_text:
        return _encode_strings(column.texts(), name, label, number)
    return _encode_numeric(column, name, label)


def _label_set_if_any(name: str, labels: Mapping[int, str]) -> LabelSet | None:
    possible = {code: text for code, text in labels.items() if abs(code) <= _MAX_LABELED_VALUE}
    return new_label_set(NEW_FILE_RELEASE, "little", name, possible) if possible else None


def _encode_numeric(column: Column, name: str, label: str) -> _EncodedColumn:
    values = column.numbers_with_infinities()
    values = np.where(np.isinf(values), np.nan, values)
    letters = column.missing_letters()
    storage = _exact_storage(column, values[~np.isnan(values)])
    display_format = column.display_format or DISPLAY_FORMATS[storage]
    label_set = _label_set_if_any(name, column.value_labels)
    variable = new_descriptor(NEW_FILE_RELEASE, storage, name, display_format, label, name if label_set else "")
    return _EncodedColumn(
        variable, lambda block: encode_numbers(values[block], storage, "little", letters[block]), label_set
    )


def _exact_storage(column: Column, present: Floats) -> Storage:
    """A storage type that holds all of the values in `present` exactly."""
    largest = np.abs(present).max(initial=0)
    if column.single_precision and largest < FLOAT.first_missing:
        return FLOAT
    if largest < LONG.first_missing and np.array_equal(present, present.round()):
        return LONG
    if largest < DOUBLE.first_missing:
        return DOUBLE
    raise MoransiError(
        f"{column.name} holds {largest:g}, which is too large for Stata.", f"Write a .csv file with {option('output')}."
    )


def _encode_strings(texts: Sequence[str], name: str, label: str, number: int) -> _EncodedColumn:
    """Text as a string of fixed width, or as a strL if it is too long or has zero bytes."""
    encoded = [text.encode(errors="replace") for text in texts]
    width = max(1, max(map(len, encoded), default=0))
    display_format = _string_display_format(width)
    if width <= MAX_STRING_WIDTH and not any(b"\0" in text for text in encoded):
        variable = new_descriptor(NEW_FILE_RELEASE, Storage("str", width), name, display_format, label)
        return _EncodedColumn(variable, lambda block: np.array(encoded[block], f"S{width}")[:, None].view(np.uint8))
    # The cell of a strL holds the variable's number in its low bytes and the row's number in the others.
    shift = 8 * NEW_FILE_RELEASE.strl_variable_width
    references = np.array([row << shift | number if text else 0 for row, text in enumerate(encoded, 1)], "<u8")
    variable = new_descriptor(NEW_FILE_RELEASE, STRL, name, display_format, label)
    return _EncodedColumn(variable, lambda block: references[block, None].view(np.uint8), long_strings=encoded)


def _strl_records(encoded_columns: Sequence[_EncodedColumn]) -> bytes:
    """The records of all long strings, ordered by row and then by variable, as Stata requires."""
    strings = {number: column.long_strings for number, column in enumerate(encoded_columns, 1) if column.long_strings}
    return b"".join(
        _strl_record(number, row, text)
        for row, texts in enumerate(zip(*strings.values(), strict=True), 1)
        for number, text in zip(strings, texts, strict=True)
        if text
    )


def _strl_record(number: int, row: int, text: bytes) -> bytes:
    kind, content = (STRL_BINARY, text) if b"\0" in text else (STRL_TEXT, text + b"\0")
    return b"GSO" + struct.pack("<IQBI", number, row, kind, len(content)) + content


# Generated columns, in a new file or an existing one


def generated_descriptor(release: Release, name: str, column: NewColumn, label_set: str) -> VariableDescriptor:
    """The description of a generated column: a float, a double, or a string as wide as its longest text."""
    if not column.is_text:
        storage = FLOAT if column.single_precision else DOUBLE
        return new_descriptor(release, storage, name, DISPLAY_FORMATS[storage], column.label, label_set)
    texts = column.value_labels.values()
    max_width = MAX_STRING_WIDTH if release.tagged else _MAX_STRING_WIDTH_BEFORE_117
    width = max((len(text.encode()) for text in texts), default=1)
    if width > max_width or any(encode_text(text, release) != text.encode() for text in texts):
        raise MoransiError(
            f"{name} cannot be added to a .dta file of release {release.number}, "
            f"where new text has at most {max_width:,} {'bytes' if release.unicode else 'ASCII characters'}. "
            "Drop it, or write a file of another name."
        )
    return new_descriptor(release, Storage("str", width), name, _string_display_format(width), column.label)


def generated_cells(column: NewColumn, rows: slice, storage: Storage, order: ByteOrder) -> StoredBytes:
    """The stored bytes of some rows of a generated column."""
    if not column.is_text:
        return encode_numbers(column.values[rows], storage, order)
    texts = [column.value_labels.get(code, "").encode() for code in column.values[rows].tolist()]
    return np.array(texts, f"S{storage.width}")[:, None].view(np.uint8)


def check_variable_count(count: int, release: Release, title: str) -> None:
    if count > release.max_variables:
        raise MoransiError(
            f"{title} would have {count:,} variables, and a .dta file of release {release.number} holds "
            f"{release.max_variables:,}.",
            f"Write a .csv file with {option('output')}.",
        )


def _string_display_format(width: int) -> str:
    return f"%{min(max(width, _MIN_DISPLAY_WIDTH), _MAX_DISPLAY_WIDTH)}s"


# The parts of a file


def write_file(stream: BinaryIO, layout: Layout, rows: Iterable[StoredBytes], strl_records: bytes = b"") -> None:
    """Write a layout, blocks of rows and strLs as a file of release 113 to 119. The stream need not be seekable."""
    release = layout.release
    header = _encode_header(layout)
    descriptors = _encode_descriptors(layout)
    ending = _encode_ending(layout, strl_records)
    stream.write(header)
    if release.tagged:
        map_bytes = len(release.element("map", bytes(8 * MAP_ENTRIES)))
        data_bytes = len(release.element("data", b"")) + layout.n_rows * layout.row_bytes
        sizes = [len(header), map_bytes, *map(len, descriptors), data_bytes, *map(len, ending)]
        stream.write(release.element("map", _encode_integers(accumulate(sizes, initial=0), 8, layout.order)))
    stream.write(b"".join([*descriptors, release.tag("data")]))
    for block in rows:
        stream.write(block.tobytes())
    stream.write(b"".join([release.tag("/data"), *ending, layout.trailer]))


def new_descriptor(
    release: Release, storage: Storage, name: str, display_format: str, label: str = "", label_set: str = ""
) -> VariableDescriptor:
    return VariableDescriptor(
        storage,
        _text_field(name, release.name_width, release),
        _text_field(display_format, release.display_format_width, release),
        _text_field(label_set, release.name_width, release),
        _text_field(label[:_MAX_LABEL_LENGTH], release.label_width, release),
    )


def new_label_set(release: Release, order: ByteOrder, name: str, labels: Mapping[int, str]) -> LabelSet:
    texts = {code: _truncated(encode_text(text, release), _MAX_VALUE_LABEL_BYTES) for code, text in labels.items()}
    return LabelSet(_text_field(name, release.name_width, release), encode_labels(texts, order))


def new_characteristic(release: Release, name: str, text: str) -> Characteristic:
    """The characteristic `_dta[name]` of the dataset."""
    names = b"".join(_text_field(part, release.name_width, release) for part in ("_dta", name))
    return Characteristic(names + encode_text(text, release) + b"\0")


def encode_text(text: str, release: Release) -> bytes:
    """The bytes of new text. Before release 118 that is ASCII, which means the same in any encoding."""
    return text.replace("\0", " ").encode("utf-8" if release.unicode else "ascii", "replace")


def _text_field(text: str, width: int, release: Release) -> bytes:
    """The text as a field of `width` bytes, which ends in at least one zero byte."""
    return _truncated(encode_text(text, release), width - 1).ljust(width, b"\0")


def _truncated(text: bytes, size: int) -> bytes:
    """At most `size` bytes of UTF-8 text, without splitting a character."""
    return text[:size].decode(errors="ignore").encode()


def _encode_integers(numbers: Iterable[int], width: int, order: ByteOrder) -> bytes:
    return b"".join(number.to_bytes(width, order) for number in numbers)


def _encode_header(layout: Layout) -> bytes:
    release = layout.release
    n_variables = release.element("K", len(layout.variables).to_bytes(release.variable_count_width, layout.order))
    n_rows = release.element("N", layout.n_rows.to_bytes(release.row_count_width, layout.order))
    return layout.opening + n_variables + n_rows + layout.description


def _encode_descriptors(layout: Layout) -> list[bytes]:
    """The parts of the file between the map and the rows, in order."""
    release = layout.release
    variables = layout.variables
    codes = [code_of(variable.storage, release) for variable in variables]
    parts = {
        "variable_types": _encode_integers(codes, release.type_code_width, layout.order),
        "varnames": b"".join(variable.name for variable in variables),
        "sortlist": _encode_integers(layout.sort_list, release.variable_count_width, layout.order),
        "formats": b"".join(variable.display_format for variable in variables),
        "value_label_names": b"".join(variable.label_set for variable in variables),
        "variable_labels": b"".join(variable.label for variable in variables),
        "characteristics": _encode_characteristics(layout),
    }
    return [release.element(name, content) for name, content in parts.items()]


def _encode_characteristics(layout: Layout) -> bytes:
    sized = [(item.kind, len(item.body).to_bytes(4, layout.order) + item.body) for item in layout.characteristics]
    if layout.release.tagged:
        return b"".join(layout.release.element("ch", body) for _, body in sized)
    return b"".join(bytes([kind]) + body for kind, body in sized) + bytes(5)


def _encode_ending(layout: Layout, strl_records: bytes) -> list[bytes]:
    """The parts of the file after the rows, in order."""
    release = layout.release
    label_sets = b"".join(
        release.element("lbl", len(item.table).to_bytes(4, layout.order) + item.name + item.padding + item.table)
        for item in layout.label_sets
    )
    return [
        release.element("strls", strl_records),
        release.element("value_labels", label_sets),
        release.tag("/stata_dta"),
    ]
