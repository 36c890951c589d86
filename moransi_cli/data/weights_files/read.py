"""Reading a weights file of any format, told by its extension and its content."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from moransi_cli.arrays import Sparse
from moransi_cli.data.file_bytes import extension_of, read_file
from moransi_cli.data.paths import expanded
from moransi_cli.data.table import ReadOptions, Table
from moransi_cli.data.tables.delimited.encoding import decode_cell, read_text
from moransi_cli.data.weights_files.arcgis import read_swm
from moransi_cli.data.weights_files.edge_lists import NeighborEntry, edge_list_columns, read_edge_list, read_entries
from moransi_cli.data.weights_files.geoda import read_gal, read_gwt
from moransi_cli.data.weights_files.matrix_market import MATRIX_MARKET_BANNER, read_market
from moransi_cli.data.weights_files.numpy_and_matlab import read_matlab, read_npy
from moransi_cli.data.weights_files.raw_table import (
    NumberedLine,
    RawTable,
    is_plain_number,
    raw_table_from_sheet,
    raw_table_from_text,
)
from moransi_cli.data.weights_files.square_matrix import read_rows, read_square, read_variables
from moransi_cli.data.weights_files.supplied_weights import (
    SuppliedWeights,
    WeightsSource,
    split_off_diagonal,
    stated_variable,
    without_diagonal,
)
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, counted

__all__ = ["SuppliedWeights", "read_weights"]

_SPREADSHEET_EXTENSIONS = (".xlsx", ".xlsm", ".xls", ".ods")
_ADVICE_FOR_UNREADABLE_FORMATS = {
    ".stswm": "In Stata, write it as text with spmatrix export.",
    ".spmat": "In Stata, write it as text with spmat export.",
    ".npz": "Write it as Matrix Market with scipy.io.mmwrite.",
}
_MAX_EDGE_LIST_COLUMNS = 6
_MATLAB_VARIABLE = re.compile(r"(.+\.mat(?:\.gz)?):(\w+)", re.IGNORECASE)
_SHEET = re.compile(r"(.+?)\s+sheet\((.+)\)", re.IGNORECASE)


def read_weights(path: str | os.PathLike[str], diagnostics: Diagnostics, distances: bool = False) -> SuppliedWeights:
    """The weights as supplied, with the diagonal apart. Of `distances`, every pair that has one is stored, even a 0."""
    title, part = file_and_variable(os.fspath(path))
    source = WeightsSource(title, "row", diagnostics, distances)
    if _SHEET.fullmatch(os.fspath(path)):
        weights = _read_sheet(expanded(title), source, part)
    else:
        weights = _read_any_format(expanded(title), source, part)
    if not distances:
        return split_off_diagonal(weights, diagnostics)
    matrix, _ = without_diagonal(weights.matrix, keep_zeros=True)
    if _is_one_way(matrix):
        diagnostics.warn(
            f"{title} gives each distance in one direction only, so there is no link in the other direction. List "
            "both directions."
        )
    return replace(weights, matrix=matrix)


def _is_one_way(matrix: Sparse) -> bool:
    """Whether there is a link for each place or more, and yet none has a way back."""
    return bool(matrix.nnz >= matrix.shape[0] and not matrix.multiply(matrix.T).count_nonzero() and matrix.data.any())


def file_and_variable(path: str) -> tuple[str, str | None]:
    """Split `w.mat:W` or `w.xlsx sheet(W)` into the file and its variable or sheet. Other paths name no part."""
    named = _SHEET.fullmatch(path) or _MATLAB_VARIABLE.fullmatch(path)
    return (named[1], named[2]) if named else (path, None)


def _read_any_format(path: Path, source: WeightsSource, variable: str | None) -> SuppliedWeights:
    content = read_file(path, source.title)
    extension = extension_of(path)
    if extension in _ADVICE_FOR_UNREADABLE_FORMATS:
        raise MoransiError(
            f"{source.title} is in a format that cannot be read. {_ADVICE_FOR_UNREADABLE_FORMATS[extension]}"
        )
    if extension == ".npy" or content.startswith(b"\x93NUMPY"):
        return read_npy(content, source)
    if extension == ".swm" or content.startswith(b"VERSION@"):
        return read_swm(content, replace(source, unit="entry"))
    # gretl's .mat files are text, and those of MATLAB 4 have no signature but start with a small integer.
    if re.match(rb"MATLAB \d\.\d MAT-file|\x89HDF", content) or (extension == ".mat" and b"\0\0" in content[:4]):
        return read_matlab(content, source, variable)
    if extension in (".dta", ".dbf") or content.startswith(b"<stata_dta>"):
        return _read_table(_open_table(path, content, source), source)
    if _is_workbook(path, content):
        return _read_matrix_or_list(raw_table_from_sheet(content, source))
    return _read_text(_text_lines(content, source.title, source.diagnostics), extension, replace(source, unit="line"))


def _is_workbook(path: Path, content: bytes) -> bool:
    return extension_of(path) in _SPREADSHEET_EXTENSIONS or content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _read_sheet(path: Path, source: WeightsSource, sheet: str | None) -> SuppliedWeights:
    content = read_file(path, source.title)
    if not _is_workbook(path, content):
        raise MoransiError(f"{source.title} is not a workbook, so it has no sheets. Leave out sheet().")
    return _read_matrix_or_list(raw_table_from_sheet(content, source, sheet))


def _open_table(path: Path, content: bytes, source: WeightsSource) -> Table:
    from moransi_cli.data.open import open_table
    from moransi_cli.data.tables.dta.reader import open_dta

    if extension_of(path) == ".dbf":
        return open_table(path, ReadOptions(), source.diagnostics)
    return open_dta(content, source.title, None, ReadOptions(), source.diagnostics)


def _read_table(table: Table, source: WeightsSource) -> SuppliedWeights:
    """A Stata or dBASE file holds a matrix, unless it has so few variables that they may be an edge list."""
    if not (table.n_rows and table.names):
        raise MoransiError(f"{source.title} holds no weights.")
    if len(table.names) > 3 and not _heads_edge_list(table.names, len(table.names)):
        return read_variables(table, source)
    table.load(table.names)
    rows = [table.names, *zip(*(table.column(name).texts() for name in table.names), strict=True)]
    return _read_matrix_or_list(RawTable(source, range(len(rows)), lambda number: list(rows[number]), names_first=True))


def _heads_edge_list(header: Sequence[str], width: int) -> bool:
    return width <= _MAX_EDGE_LIST_COLUMNS and edge_list_columns(header) is not None


def _text_lines(content: bytes, title: str, diagnostics: Diagnostics) -> list[NumberedLine]:
    text = decode_cell(read_text(content, None, title, diagnostics).utf8)
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if "\0" in text:
        raise MoransiError(f"{title} is not a weights file: it is neither text nor .dta, .xlsx, .mat, .swm or .npy.")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not lines:
        raise MoransiError(f"{title} is empty.")
    return lines


def _read_text(lines: list[NumberedLine], extension: str, source: WeightsSource) -> SuppliedWeights:
    if extension == ".mtx" or lines[0][1].lower().startswith(MATRIX_MARKET_BANNER.lower()):
        return read_market(lines, source)
    if extension not in (".gal", ".gwt", ".kwt"):
        extension = _geoda_extension([text.split() for _, text in lines[:6]], len(lines)) or extension
    if extension == ".gal":
        return read_gal(lines, source)
    if extension in (".gwt", ".kwt"):
        return read_gwt(lines, source)
    return _read_matrix_or_list(raw_table_from_text(lines, source), edges=extension == ".edges")


def _geoda_extension(start: list[list[str]], n_lines: int) -> str | None:
    """The extension that a GAL or GWT file would have had, from the words of its first lines."""
    header, body = start[0], start[1:]
    # The header is `n` or `0 n layer variable`. If exactly n lines follow, they are the rows of a matrix.
    is_short_header = len(header) == 1 and header[0].isdigit() and header[0] != str(n_lines - 1)
    is_long_header = (
        len(header) >= 4 and header[0] in "01" and header[1].isdigit() and not all(map(is_plain_number, header))
    )
    if not (is_short_header or is_long_header) or not body or any("," in word or ";" in word for word in body[0]):
        return None
    return {2: ".gal", 3: ".gwt"}.get(len(body[0]))


def _read_matrix_or_list(raw: RawTable, edges: bool = False) -> SuppliedWeights:
    """Tell a matrix from an edge list, below any titles."""
    title = ""
    while len(raw) > 1 and len(raw.cells(0)) <= 1 and not any(map(is_plain_number, raw.cells(0))):
        title = "".join(raw.cells(0))
        raw = raw.below(1)
    first, width = raw.cells(0), raw.width
    if len(raw) > 1 and _lists_neighbors(raw):
        entries = [NeighborEntry(number, cells[0], number, cells[1:]) for number, cells in raw.rows(1)]
        return read_entries(entries, None, raw.source)
    if len(raw) > 1 and _states_size(raw):
        return _read_sized_matrix(raw)
    if edges or _heads_edge_list(first, width):
        return read_edge_list(raw)
    if width not in (2, 3):
        return read_square(raw)
    weights = _tiny_matrix(raw) or read_edge_list(raw)
    # ArcGIS's text files have the name of the ID field above their links.
    names_ids = title.isidentifier() and weights.unlisted is None and is_plain_number(first[0])
    return replace(weights, id_variable=stated_variable(title)) if names_ids else weights


def _lists_neighbors(raw: RawTable) -> bool:
    """spmat's lists have `n`, and any bands, above a line for each place: its ID, then those of its neighbors."""
    first, n = raw.cells(0), len(raw) - 1
    if len(first) not in (1, 3) or first[0] != str(n) or not all(map(str.isdigit, first)):
        return False
    if len(first) == 3 and all(len(cells) == 3 for _, cells in raw.rows(1)):
        return False
    if raw.width != n:
        return raw.width < n
    # Where all are neighbors, the lines are as long as those of a matrix without IDs, but they lack its diagonal.
    ids = {cells[0] for _, cells in raw.rows(1)}
    if len(ids) < n or "0" in ids:
        return False
    return any(len(cells) < n for _, cells in raw.rows(1)) or all(ids.issuperset(cells) for _, cells in raw.rows(1))


def _states_size(raw: RawTable) -> bool:
    """Stata's export starts with `n`, and gretl's with `n n`, which in a list of distances is a place and itself."""
    first = raw.cells(0)
    min_width = 4 if raw.source.distances else 3
    twice = len(first) == 2 and first[0] == first[1] and raw.width >= min_width
    return (len(first) == 1 or twice) and is_plain_number(first[0])


def _read_sized_matrix(raw: RawTable) -> SuppliedWeights:
    n = raw.source.read_size(raw.numbers[0], raw.cells(0)[0])
    body = raw.below(1)
    if len(body) != n:
        raise raw.source.error(raw.numbers[0], f"the header claims {counted(n, 'row')}, but {len(body):,} follow.")
    return read_rows(body, has_ids=raw.width != n)


def _tiny_matrix(raw: RawTable) -> SuppliedWeights | None:
    """Two or three columns are links, unless they make a square with a zero diagonal."""
    if len(raw) > 4:
        return None
    try:
        weights = read_square(raw)
    except MoransiError:
        return None
    return None if (weights.matrix.diagonal() > 0).any() else weights
