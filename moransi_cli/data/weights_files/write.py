"""Writing weights or distances, a block of rows at a time, in the format that the extension names."""

import re
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np

from moransi_cli.arrays import Floats, Ints, Sparse
from moransi_cli.data.ids import FORMULA_STARTS, id_keys, one_word, repeated, row_numbers
from moransi_cli.data.numerals import shortest_texts
from moransi_cli.data.paths import real_path
from moransi_cli.data.weights_files.matrix_market import MATRIX_MARKET_BANNER
from moransi_cli.data.weights_files.raw_table import is_plain_number
from moransi_cli.data.weights_files.supplied_weights import UNKNOWN_VARIABLE
from moransi_cli.data.writing.safe_write import atomic_write, check_writable, is_device
from moransi_cli.data.writing.workbook_output import write_sheet
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, UsageError, first_few, option

_CELLS_PER_BLOCK = 2**20


@dataclass(frozen=True)
class MatrixToWrite:
    """A matrix of n places that is to be written, with the IDs of its rows."""

    n: int
    links: int
    """An upper bound on the non-zero weights."""
    blocks: Callable[[], Iterator[Floats | Sparse]]
    """Gives successive blocks of rows, dense or sparse. It may be called twice."""
    ids: Sequence[str] | None
    id_variable: str | None
    layer: str
    """The name of the data, for the header of GAL and GWT."""

    def dense_blocks(self) -> Iterator[Floats]:
        """A sparse block may be the whole matrix, so it is filled in a few rows at a time."""
        step = max(1, _CELLS_PER_BLOCK // self.n)
        for block in self.blocks():
            for start in range(0, block.shape[0], step):
                part = block[start : start + step]
                yield np.asarray(part if isinstance(part, np.ndarray) else part.toarray(), dtype=np.float64)

    def link_rows(self) -> Iterator[tuple[Ints, Floats]]:
        """The columns and values of each row's non-zero weights."""
        for block in self.blocks():
            if isinstance(block, np.ndarray):
                for row in block:
                    columns = np.flatnonzero(row)
                    yield columns, row[columns]
                continue
            ordered = block.tocsr().sorted_indices()
            ordered.eliminate_zeros()
            for start, stop in zip(ordered.indptr[:-1].tolist(), ordered.indptr[1:].tolist(), strict=True):
                yield ordered.indices[start:stop], ordered.data[start:stop]

    def cell_rows(self, missing: str) -> Iterator[list[str]]:
        """Every cell of each row as text."""
        for columns, values in self.link_rows():
            cells = ["0"] * self.n
            for column, text in zip(columns.tolist(), shortest_texts(values), strict=True):
                cells[column] = text or missing
            yield cells


@dataclass(frozen=True)
class _WeightsFormat:
    """How to write a format, and about how large its files are."""

    write: Callable[[BinaryIO, MatrixToWrite], None]
    bytes_per_cell: float
    """Zero for the formats that list only links."""
    bytes_per_link: float
    max_places: float = np.inf
    """The most columns that the format can hold, less one for the IDs."""


def check_export(path: Path, n: int, links: int, distances: bool = False) -> None:
    """Raise unless a matrix of n rows and so many non-zero entries can be written there."""
    offered = {extension: form for extension, form in FORMATS.items() if form.bytes_per_cell or not distances}
    extension = _extension(path, offered)
    check_writable(path)
    free = np.inf if is_device(path) else shutil.disk_usage(real_path(path).parent).free
    sizes = {name: form.bytes_per_cell * float(n) * n + form.bytes_per_link * links for name, form in offered.items()}
    fitting = [name for name, form in offered.items() if n <= form.max_places and sizes[name] <= free]
    if extension in fitting:
        return
    if n > offered[extension].max_places:
        problem = f"a {extension} file has columns for at most {offered[extension].max_places:,} places"
    else:
        problem = f"it would take about {sizes[extension] / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free"
    smallest = min((name for name in fitting if name not in (".gal", ".xlsx")), key=sizes.__getitem__, default=None)
    hint = (
        f"Save it as {smallest}." if smallest else f"No other format fits either: keep fewer rows with {option('if_')}."
    )
    raise MoransiError(f"Cannot write the matrix of {n:,} places to {path}: {problem}. {hint}")


def write_weights(path: Path, export: MatrixToWrite, diagnostics: Diagnostics) -> None:
    extension = _extension(path, FORMATS)
    keys = id_keys(export.ids or ())
    if "" in keys or repeated(keys):
        fault = "has missing values" if "" in keys else f"repeats {first_few(repeated(keys))}"
        raise MoransiError(
            f"Cannot write {path}: each row needs an ID of its own, and {export.id_variable} {fault}.",
            f"Name another variable with {option('id')}.",
        )
    with atomic_write(path) as stream:
        FORMATS[extension].write(stream, export)
    if extension == ".gal":
        diagnostics.note(f"{path} lists neighbors only, as GAL holds no weights. Use .gwt to keep them.")
    if keys and (extension in (".npy", ".mtx") or (extension == ".dta" and _numeric_ids(export) is None)):
        diagnostics.note(
            f"{path} does not hold the IDs; its rows are in the order of the sample. Use .csv or .gwt to keep them."
        )


def _extension(path: Path, offered: dict[str, _WeightsFormat]) -> str:
    if path.suffix.lower() not in offered:
        raise UsageError(f"Cannot tell in which format to write {path}. End its name with one of {', '.join(offered)}.")
    return path.suffix.lower()


def _write_lines(lines: Callable[[MatrixToWrite], Iterator[str]], stream: BinaryIO, export: MatrixToWrite) -> None:
    stream.writelines(f"{line}\n".encode() for line in lines(export))


def _write_npy(stream: BinaryIO, export: MatrixToWrite) -> None:
    header = {"descr": "<f8", "fortran_order": False, "shape": (int(export.n), int(export.n))}
    np.lib.format.write_array_header_1_0(stream, header)
    for block in export.dense_blocks():
        stream.write(block.astype("<f8", copy=False).tobytes())


def _write_xlsx(stream: BinaryIO, export: MatrixToWrite) -> None:
    rows: Iterator[list[str | float]] = (row.tolist() for block in export.dense_blocks() for row in block)
    if export.ids is not None:
        labelled = ([name, *row] for name, row in zip(export.ids, rows, strict=True))
        rows = chain([[export.id_variable or "id", *export.ids]], labelled)
    write_sheet(stream, "matrix", rows)


def _write_dta(stream: BinaryIO, export: MatrixToWrite) -> None:
    from moransi_cli.data.tables.dta.writer import write_dta_matrix

    names = [f"w{column + 1}" for column in range(export.n)]
    blocks = export.dense_blocks()
    if (ids := _numeric_ids(export)) is not None:
        name = export.id_variable or ""
        usable = re.fullmatch(r"[A-Za-z_]\w{0,31}", name, re.ASCII) and not re.fullmatch(r"w\d+", name)
        names.insert(0, name if usable else "id")
        blocks = _with_id_column(ids, blocks)
    write_dta_matrix(stream, names, export.n, blocks)


def _numeric_ids(export: MatrixToWrite) -> Floats | None:
    """The IDs as numbers, if all are whole and a double holds them exactly."""
    keys = id_keys(export.ids or ())
    return np.array(keys, float) if keys and all(re.fullmatch(r"-?[0-9]{1,15}", key) for key in keys) else None


def _with_id_column(ids: Floats, blocks: Iterator[Floats]) -> Iterator[Floats]:
    for block in blocks:
        yield np.column_stack((ids[: len(block)], block))
        ids = ids[len(block) :]


def _csv_lines(export: MatrixToWrite) -> Iterator[str]:
    """Bare numbers, or with IDs a header and a first column of them."""
    if export.ids is None:
        yield from map(",".join, export.cell_rows(""))
        return
    ids = _ids(export, _csv_cell)
    yield ",".join([_csv_cell(export.id_variable or "id"), *ids])
    for name, cells in zip(ids, export.cell_rows(""), strict=True):
        yield ",".join([name, *cells])


def _spmatrix_lines(export: MatrixToWrite) -> Iterator[str]:
    yield str(export.n)
    for name, cells in zip(_ids(export, lambda text: _csv_cell(one_word(text))), export.cell_rows("."), strict=True):
        yield " ".join([name, *cells])


def _gal_lines(export: MatrixToWrite) -> Iterator[str]:
    ids = _ids(export, one_word)
    yield _geoda_header(export) if export.ids and export.id_variable else str(export.n)
    for name, (columns, _) in zip(ids, export.link_rows(), strict=True):
        yield f"{name} {len(columns)}"
        yield " ".join([ids[column] for column in columns.tolist()])


def _gwt_lines(export: MatrixToWrite) -> Iterator[str]:
    yield _geoda_header(export)
    yield from _link_lines(export, _ids(export, one_word), " ")


def _edge_lines(export: MatrixToWrite) -> Iterator[str]:
    yield "from,to,weight"
    yield from _link_lines(export, _ids(export, _csv_cell), ",")


def _market_lines(export: MatrixToWrite) -> Iterator[str]:
    yield f"{MATRIX_MARKET_BANNER} matrix coordinate real general"
    yield f"{export.n} {export.n} {sum(len(columns) for columns, _ in export.link_rows())}"
    for row, (columns, values) in enumerate(export.link_rows(), 1):
        for column, weight in zip(columns.tolist(), shortest_texts(values), strict=True):
            yield f"{row} {column + 1} {weight}"


def _link_lines(export: MatrixToWrite, ids: Sequence[str], separator: str) -> Iterator[str]:
    for name, (columns, values) in zip(ids, export.link_rows(), strict=True):
        if not len(columns):
            # A link of weight zero to itself keeps an island in the file, as libpysal does it.
            yield separator.join((name, name, "0"))
        for column, weight in zip(columns.tolist(), shortest_texts(values), strict=True):
            yield separator.join((name, ids[column], weight))


def _ids(export: MatrixToWrite, spell: Callable[[str], str]) -> list[str]:
    return row_numbers(export.n) if export.ids is None else [spell(name) for name in export.ids]


def _geoda_header(export: MatrixToWrite) -> str:
    """Always four fields, as libpysal reads no other."""
    names = (export.layer, export.id_variable if export.ids else None)
    layer, variable = (one_word((name or "").replace('"', "")) or UNKNOWN_VARIABLE for name in names)
    return f"0 {export.n} {layer} {variable}"


def _csv_cell(text: str) -> str:
    """Quoted where need be, and never a formula to a spreadsheet."""
    text = " ".join(text.split())
    if text.startswith(FORMULA_STARTS) and not is_plain_number(text):
        text = "'" + text
    return text if re.fullmatch(r"[\w.+-]+", text) else '"' + text.replace('"', '""') + '"'


FORMATS = {
    ".npy": _WeightsFormat(_write_npy, 8, 0),
    ".csv": _WeightsFormat(partial(_write_lines, _csv_lines), 2, 20),
    ".dta": _WeightsFormat(_write_dta, 8, 0, max_places=32_766),
    ".xlsx": _WeightsFormat(_write_xlsx, 0.05, 12, max_places=16_383),
    ".txt": _WeightsFormat(partial(_write_lines, _spmatrix_lines), 2, 20),
    ".gal": _WeightsFormat(partial(_write_lines, _gal_lines), 0, 6),
    ".gwt": _WeightsFormat(partial(_write_lines, _gwt_lines), 0, 32),
    ".kwt": _WeightsFormat(partial(_write_lines, _gwt_lines), 0, 32),
    ".mtx": _WeightsFormat(partial(_write_lines, _market_lines), 0, 32),
    ".edges": _WeightsFormat(partial(_write_lines, _edge_lines), 0, 32),
}
