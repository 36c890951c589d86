"""Weights as a square matrix: telling its header and IDs from the weights, and putting its columns in row order."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from moransi_cli.arrays import Floats, Sparse
from moransi_cli.data.ids import id_key, id_keys, repeated, row_numbers, without_prefix
from moransi_cli.data.numerals import is_missing_text
from moransi_cli.data.table import Table
from moransi_cli.data.weights_files.raw_table import RawTable, is_plain_number
from moransi_cli.data.weights_files.supplied_weights import BYTES_PER_LINK, SuppliedWeights, WeightsSource, cell_number
from moransi_cli.errors import MoransiError, counted, first_few, option
from moransi_cli.runtime.memory import require_memory

_INDEX_NAMES = ("", "index", "Unnamed: 0", "level_0")
"""What pandas and R call a column that only counts the rows."""
_MIN_SHARE_OF_DISTINCT_IDS = 0.75
_ROWS_PER_BLOCK = 500
_ROWS_PER_MEMORY_CHECK = 100


@dataclass(frozen=True)
class MatrixLabels:
    """The header and the IDs that stand around the weights."""

    columns: Sequence[str] | None = None
    rows: Sequence[str] | None = None
    id_variable: str | None = None


def read_square(raw: RawTable) -> SuppliedWeights:
    """Tell header and IDs from weights by the shape of the table and by what is not a number."""
    raw = _ids_first(raw)
    first, width = raw.cells(0), raw.width
    if _corner_is_left_out(first, width):
        starts_with_diagonal = raw.has_gaps and (first[0] == "0" or is_missing_text(first[0]))
        if not starts_with_diagonal:
            first = ["", *first]
    names = [cell for cell in first[1:] if cell and not (raw.source.distances and _is_no_distance(cell))]
    starts_with_words = sum(map(is_plain_number, names)) < len(names) / 2
    has_corner = len(raw) == width and _is_corner(first, raw)
    has_header = raw.names_first or starts_with_words or has_corner or (len(raw) == width + 1 and _could_be_ids(first))
    body = raw.below(1) if has_header else raw
    n = len(body)
    has_ids = width == n + 1 and (has_corner or _could_be_ids([cells[0] for _, cells in body.rows(0, width)]))
    if width != n and not has_ids:
        # A row of the wrong length raises a more helpful error, so look for one first.
        for _ in body.rows(0, width):
            pass
        starts_with_word = not is_plain_number(raw.cells(-1)[0])
        raise _not_square_error(raw.source, n, width - 1 if starts_with_word else width)
    if has_header and len(first) != width:
        raise raw.source.error(raw.numbers[0], f"the header has {counted(len(first), 'name')} for {width:,} columns.")
    return read_rows(body, has_ids, first if has_header else None)


def read_rows(body: RawTable, has_ids: bool, header: Sequence[str] | None = None) -> SuppliedWeights:
    """Read a table in which every row is a row of the matrix."""
    rows = _MatrixBuilder(len(body), body.source, body.blanks_are_zeros)
    ids = []
    n_id_columns = 1 if has_ids else 0
    for number, cells in body.rows(0, len(body) + n_id_columns):
        ids.append(cells[0])
        rows.add(number, cells[n_id_columns:])
    id_variable = header[0] if header and has_ids else None
    labels = MatrixLabels(header[n_id_columns:] if header else None, ids if has_ids else None, id_variable or None)
    return rows.checked(with_ids(rows.matrix(), labels, body.source))


def read_array(array: NDArray[Any], source: WeightsSource) -> SuppliedWeights:
    if array.shape[0] != array.shape[1]:
        raise _not_square_error(source, *array.shape)
    rows = _MatrixBuilder(len(array), source)
    for number, row in enumerate(array, 1):
        rows.add(number, row)
    return rows.checked(SuppliedWeights(rows.matrix(), None, None, source.title))


def read_sparse(matrix: Sparse, source: WeightsSource) -> SuppliedWeights:
    """A copy of a sparse array of any format. As in SciPy, entries for the same cell are added up."""
    if matrix.shape[0] != matrix.shape[1]:
        raise _not_square_error(source, *matrix.shape)
    if not matrix.shape[0]:
        raise MoransiError(f"{source.title} holds no weights.")
    require_memory(BYTES_PER_LINK * matrix.nnz, f"The matrix in {source.title}", "Keep fewer links.")
    # `astype` would sort the caller's entries.
    entries = sparse.coo_array(matrix.copy()).astype(np.float64, copy=False)
    for at in np.flatnonzero(~((entries.data >= 0) & (entries.data < np.inf))).tolist():
        if entries.row[at] != entries.col[at]:
            source.read_weight(entries.row[at] + 1, entries.data[at])  # Raises, unless it is a missing distance.
    listed = np.isfinite(entries.data)
    links = entries.data[listed], (entries.row[listed], entries.col[listed])
    return SuppliedWeights(sparse.csr_array(links, shape=matrix.shape), None, None, source.title)


def read_variables(table: Table, source: WeightsSource) -> SuppliedWeights:
    """A matrix whose columns are the variables of a Stata or dBASE file, perhaps beside an index and IDs."""
    names = list(table.names)
    id_variable = None
    if len(names) == table.n_rows + 2 and names[0] in _INDEX_NAMES:
        del names[0]
    if len(names) == table.n_rows + 1:
        at = -1 if _ids_come_last(names) else 0
        if not without_prefix(names) or not repeated(table.column(names[at]).texts()):
            id_variable = names.pop(at)
    if len(names) != table.n_rows:
        raise _not_square_error(source, table.n_rows, len(names))
    table.load(table.names)
    columns = [table.column(name).numbers() for name in names]
    blocks = (
        np.column_stack([column[start : start + _ROWS_PER_BLOCK] for column in columns])
        for start in range(0, len(names), _ROWS_PER_BLOCK)
    )
    rows = _MatrixBuilder(len(names), source)
    for number, row in enumerate((row for block in blocks for row in block), 1):
        rows.add(number, row)
    ids = None if id_variable is None else table.column(id_variable).texts()
    return rows.checked(with_ids(rows.matrix(), MatrixLabels(names, ids, id_variable), source))


class _MatrixBuilder:
    """Builds a sparse matrix from dense rows, one at a time.

    Each row may have one cell that is no weight, such as NA or the Inf of 1/0, if it proves to be on the diagonal.
    """

    def __init__(self, n: int, source: WeightsSource, blanks_are_zeros: bool = False) -> None:
        self._n = n
        self._source = source
        self._blanks_are_zeros = blanks_are_zeros and not source.distances
        self._weights: list[Floats] = []
        self._columns: list[NDArray[np.int32]] = []
        self._starts = [0]
        self._invalid_cells: dict[int, tuple[int, str | float]] = {}
        """The line and the content of the cell that is no weight, by row. The matrix has -1 in its place."""
        self._n_blanks = 0

    def add(self, line: int, cells: Sequence[str] | Floats) -> None:
        if self._blanks_are_zeros and not isinstance(cells, np.ndarray):
            self._n_blanks += cells.count("")
            cells = [cell or "0" for cell in cells]
        row = _row_values(cells)
        for at in np.flatnonzero(~((row >= 0) & (row < np.inf))).tolist():
            try:
                row[at] = self._source.read_weight(line, cells[at])
            except MoransiError:
                if row[at] < 0 or len(self._weights) in self._invalid_cells:
                    raise
                self._invalid_cells[len(self._weights)] = (line, cells[at])
                row[at] = -1
        columns = np.flatnonzero(~np.isnan(row) if self._source.distances else row).astype(np.int32)
        self._columns.append(columns)
        self._weights.append(row[columns])
        self._starts.append(self._starts[-1] + len(columns))
        if len(self._weights) % _ROWS_PER_MEMORY_CHECK == 0:
            projected_bytes = BYTES_PER_LINK * self._starts[-1] * self._n / len(self._weights)
            hint = f"Build the weights from coordinates with {option('swm')}, which needs no matrix."
            require_memory(projected_bytes, f"The matrix in {self._source.title}", hint)

    def matrix(self) -> Sparse:
        if not self._weights:
            raise MoransiError(f"{self._source.title} holds no weights.")
        stored = np.concatenate(self._weights), np.concatenate(self._columns), self._starts
        return sparse.csr_array(stored, shape=(self._n, self._n))

    def checked(self, weights: SuppliedWeights) -> SuppliedWeights:
        """Refuse invalid cells off the diagonal. The columns of `weights` must be in the order of its rows by now."""
        diagonal = weights.matrix.diagonal()
        for row, (line, cell) in self._invalid_cells.items():
            if diagonal[row] >= 0:
                self._source.read_weight(line, cell)  # Raises the error for this cell.
        title, diagnostics = self._source.title, self._source.diagnostics
        if self._invalid_cells and not self._source.distances:
            diagnostics.note(
                f"{title} has no number in {counted(len(self._invalid_cells), 'cell')} of the diagonal, taken as 0."
            )
        if self._n_blanks:
            diagnostics.note(f"{title} has {counted(self._n_blanks, 'empty cell')}, taken as 0.")
        return weights


def _row_values(cells: Sequence[str] | Floats) -> Floats:
    with suppress(ValueError):
        if isinstance(cells, np.ndarray) or "_" not in "".join(cells):
            return np.array(cells, dtype=np.float64)
    return np.array([cell_number(cell) for cell in cells])


def _ids_come_last(names: Sequence[str]) -> bool:
    """`generate id = ...` and its like put the IDs after the weights."""
    return bool(without_prefix(names[:-1]) and not without_prefix(names[1:]))


def _ids_first(raw: RawTable) -> RawTable:
    """The table without an index that stands beside the IDs, and with the IDs in its first column."""
    header = raw.cells(0)
    header = ["", *header] if len(header) == raw.width - 1 else header
    has_index = len(header) == len(raw) + 1 > 3 and header[0] in _INDEX_NAMES
    if has_index and not all(is_plain_number(name) or _is_no_distance(name) for name in (header[1], header[-1])):
        raw = raw.rearranged(lambda cells: cells[1:])
    names, width = raw.cells(0), raw.width
    if len(names) == len(raw) == width > 3 and names[-1][0].isalpha() and _last_holds_ids(names, raw):
        return raw.rearranged(lambda cells: [cells[width - 1], *cells[: width - 1], *cells[width:]])
    return raw


def _last_holds_ids(names: Sequence[str], raw: RawTable) -> bool:
    """Whether the other columns are numbered, or named after what the last one holds."""
    if _ids_come_last(names) and _are_positional_names(names[:-1]):
        return True
    unseen = set(id_keys(names[:-1]))
    for _, cells in raw.rows(1):
        if (key := id_key("".join(cells[-1:]))) not in unseen:
            return False
        unseen.remove(key)
    return True


def _is_corner(first: Sequence[str], raw: RawTable) -> bool:
    """Whether the first cell heads a column of IDs, and is not the start of a diagonal of marks such as NA."""
    if is_plain_number(first[0]) or (first[0] and len(raw) > 1 and raw.cells(1)[1:2] == [first[0]]):
        return False
    return not is_missing_text(first[0]) or (len(first) == raw.width and all(first[1:]) and _could_be_ids(first[1:]))


def _is_no_distance(cell: str) -> bool:
    """Whether the cell is one of the ways to write that a pair has no distance."""
    return is_missing_text(cell) or cell.lower() == "inf"


def with_ids(matrix: Sparse, labels: MatrixLabels, source: WeightsSource) -> SuppliedWeights:
    """Give the matrix its IDs, and put its columns in the order of its rows."""
    if labels.rows is None and _are_positional_names(labels.columns or ()):
        return SuppliedWeights(matrix, None, None, source.title, column_names=labels.columns or ())
    ids = labels.rows or labels.columns or ()
    keys = id_keys(ids)
    if "" in keys:
        raise MoransiError(f"{source.title} has no ID for row {keys.index('') + 1} of the matrix.")
    if repeats := repeated(keys):
        raise MoransiError(f"{source.title} has repeated IDs: {first_few(repeats)}. Each row needs an ID of its own.")
    if labels.rows and labels.columns:
        matrix = _columns_in_row_order(matrix, keys, labels.columns, source)
    return SuppliedWeights(matrix, ids, labels.id_variable, source.title)


def _not_square_error(source: WeightsSource, rows: int, columns: int) -> MoransiError:
    return MoransiError(
        f"The matrix in {source.title} is not square: it has {counted(rows, 'row')} and {counted(columns, 'column')}. "
        "Besides the weights it may have one header and one column of IDs."
    )


def _corner_is_left_out(first: Sequence[str], width: int) -> bool:
    """R gives the column of IDs no heading, and between spaces an empty one does not show."""
    return len(first) == width - 1 and all(first) and _could_be_ids(first)


def _could_be_ids(cells: Sequence[str]) -> bool:
    """Words or whole numbers that differ, but for a few slips, which get their own message."""
    whole = all(id_key(cell).lstrip("-").isdigit() for cell in cells if is_plain_number(cell))
    return whole and len(set(cells)) >= _MIN_SHARE_OF_DISTINCT_IDS * len(cells)


def _are_positional_names(names: Sequence[str]) -> bool:
    """Whether these are names that programs give by position: v1 v2 v3, or Excel's A B C."""
    numbers = id_keys(names) if names and all(map(is_plain_number, names)) else without_prefix(names)
    if numbers is None:
        return all(name == _column_letters(at) for at, name in enumerate(names)) or all(
            name == _column_letters(at + 1) for at, name in enumerate(names)
        )
    firsts = (0, 1) if is_plain_number(names[0]) else (0, 1, 2)
    return any(numbers == row_numbers(len(names), first) for first in firsts)


def _column_letters(index: int) -> str:
    """A spreadsheet's name for a column: A for 0, AA for 26."""
    return (_column_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def _columns_in_row_order(matrix: Sparse, keys: list[str], names: Sequence[str], source: WeightsSource) -> Sparse:
    """The matrix with the column of each row's ID on the diagonal."""
    # The IDs of rows and columns are compared as they are, then without a prefix, then by their letters alone.
    spellings = [
        (keys, id_keys(names)),
        (keys, without_prefix(names) or []),
        (_letters_and_digits(keys), _letters_and_digits(names)),
    ]
    for rows, columns in spellings:
        positions = {name: at for at, name in enumerate(columns)}
        if len(positions) == len(rows) and set(positions) == set(rows):
            aligned = matrix[:, [positions[row] for row in rows]]
            if not _are_positional_names(names):
                return aligned
            # 1 2 3 may be IDs or positions. Self-links show which is wrong; failing that, w1 w2 w3 are positions.
            by_id, by_position = np.count_nonzero(aligned.diagonal()), np.count_nonzero(matrix.diagonal())
            return aligned if by_id < by_position or (by_id == by_position and columns == id_keys(names)) else matrix
    for rows, columns in spellings:
        known = set(rows) - {""}
        misplaced = any(column in known and column != row for row, column in zip(rows, columns, strict=False))
        if not _are_positional_names(names) and misplaced:
            unknown = first_few(name for name, column in zip(names, columns, strict=True) if column not in known)
            raise MoransiError(
                f"The columns of {source.title} do not have the same IDs as its rows: see "
                f"{unknown or first_few(repeated(columns))}. Give each row's ID to one column."
            )
    return matrix


def _letters_and_digits(names: Sequence[str]) -> list[str]:
    """What is left of a name whichever program made a variable of it: `St. Louis`, `St..Louis`, `stlouis`."""
    return [re.sub(r"[\W_]", "", name).casefold() for name in names]
