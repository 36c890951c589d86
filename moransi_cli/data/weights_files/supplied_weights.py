"""What every weights file is read into, and the checks that all formats share."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from moransi_cli.arrays import Floats, Sparse
from moransi_cli.data.ids import id_key
from moransi_cli.data.numerals import is_missing_text
from moransi_cli.diagnostics import Diagnostics, Message
from moransi_cli.errors import MoransiError, counted

MAX_PLACES = 20_000_000
MAX_INTEGER_DIGITS = 18
"""So many always fit into 64 bits."""
MAX_EXCERPT_LENGTH = 40
UNKNOWN_VARIABLE = "Unknown"
BYTES_PER_LINK = 32
"""A weight and its index, twice over while the rows are joined."""


@dataclass(frozen=True, eq=False)
class SuppliedWeights:
    matrix: Sparse
    ids: Sequence[str] | None
    id_variable: str | None
    """The variable that the file says its IDs come from."""
    title: str
    unlisted: int | None = 0
    """How many islands the file counts but cannot name, as it lists only links. None if it gives no count."""
    column_names: Sequence[str] = ()
    """Names such as R1, R2, ... of a matrix without IDs. They are IDs only if the ID variable holds them."""
    diagonal: Floats | None = None
    """Each place's weight on itself, which only Gi* uses; 0 where there is none. None if no place has one."""
    is_object: bool = False
    """They were passed in Python, so their IDs may be those of a DataFrame's index."""
    messages: Sequence[Message] = ()
    """The notes on reading an object, which happens before the run begins."""


@dataclass(frozen=True)
class WeightsSource:
    """The file or variable that weights come from. Its methods check a value, and name its location in an error."""

    title: str
    unit: str = "line"
    """What the `number` that the methods take counts: line, row or entry."""
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    distances: bool = False
    """The values are distances, so 0 is a link like any other, and a missing or infinite value is no link."""

    def error(self, number: int, problem: str) -> MoransiError:
        return MoransiError(f"{self.title}, {self.unit} {number}: {problem}")

    def read_count(self, number: int, word: str, what: str) -> int:
        """A count that the file states."""
        key = id_key(word)
        if not (key.isascii() and key.isdigit()):
            raise self.error(number, f"expected {what}, but found {excerpt(word)}.")
        if len(key) > MAX_INTEGER_DIGITS:
            raise self.error(number, f"{what} is given as {excerpt(word)}, which is too large to be true.")
        return int(key)

    def read_size(self, number: int, word: str) -> int:
        """The number of places that a header states."""
        n = self.read_count(number, word, "the number of places")
        if not 0 < n <= MAX_PLACES:
            raise self.error(number, f"the header claims {n:,} places; a weights file may have 1 to {MAX_PLACES:,}.")
        return n

    def read_weight(self, number: int, cell: str | float) -> float:
        """The weight or distance in a cell. A missing or infinite distance gives NaN."""
        weight = cell_number(cell)
        if 0 <= weight < math.inf:
            return weight
        what = "distance" if self.distances else "weight"
        if weight < 0:
            raise self.error(number, f"the {what} {cell} is negative. {what.title()}s must be zero or more.")
        if self.distances and (weight == math.inf or is_missing_text(str(cell))):
            return math.nan
        if isinstance(cell, str) and cell:
            fault = excerpt(cell)
        elif weight == math.inf:
            fault = "infinite"
        else:
            fault = "missing"
        no_link = "nothing" if self.distances else "0"
        raise self.error(number, f"a {what} is {fault}. Give a number, and {no_link} where there is no link.")

    def note_links_without_distances(self) -> None:
        if self.distances:
            self.diagnostics.note(f"{self.title} lists neighbors without distances, so each link counts as 1.")


def stated_variable(name: str) -> str | None:
    """The ID variable that a file names. Programs that know of none write Unknown."""
    return None if name.strip().title() in ("", UNKNOWN_VARIABLE) else name.strip()


def cell_number(cell: str | float) -> float:
    """The number in a cell, or NaN. Python would read 1_2 as 12, but in a file that is an ID."""
    try:
        return math.nan if isinstance(cell, str) and "_" in cell else float(cell)
    except ValueError:
        return math.nan


class LinkCollector:
    """Collects links between numbered places, and refuses one that comes twice."""

    def __init__(self, source: WeightsSource) -> None:
        self._source = source
        self._rows, self._columns, self._lines = array("q"), array("q"), array("q")
        self._weights = array("d")

    def add(self, line: int, row: int, column: int, weight: float) -> None:
        self._lines.append(line)
        self._rows.append(row)
        self._columns.append(column)
        self._weights.append(weight)

    def matrix(self, n: int) -> Sparse:
        rows, columns = np.array(self._rows), np.array(self._columns)
        matrix = sparse.csr_array((np.array(self._weights), (rows, columns)), shape=(n, n))
        if matrix.nnz < len(rows):  # SciPy has added up the links that are repeated.
            _, first_entries, link_of_entry = np.unique(rows * n + columns, return_index=True, return_inverse=True)
            repeat = np.flatnonzero(first_entries[link_of_entry] != np.arange(len(rows)))[0]
            line, first = self._lines[repeat], self._lines[first_entries[link_of_entry[repeat]]]
            where = "is listed twice" if line == first else f"is repeated from {self._source.unit} {first}"
            raise self._source.error(line, f"a link {where}. List each link once.")
        return matrix


def split_off_diagonal(weights: SuppliedWeights, diagnostics: Diagnostics) -> SuppliedWeights:
    """Move the weights of places on themselves from the matrix to `diagonal`."""
    matrix, self_links = without_diagonal(weights.matrix)
    if not self_links:
        return replace(weights, matrix=matrix)
    diagnostics.note(
        f"{weights.title} has {counted(self_links, 'weight')} on the diagonal. Only Gi* counts a place as its "
        "own neighbor, and all other statistics set the diagonal to zero."
    )
    return replace(weights, matrix=matrix, diagonal=np.fmax(weights.matrix.diagonal(), 0.0))


def without_diagonal(matrix: Sparse, keep_zeros: bool = False) -> tuple[Sparse, int]:
    """The matrix with sorted indices and no self-link, NaN or stored zero, and the number of self-links that it had."""
    rows = np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))
    on_diagonal = rows == matrix.indices
    positive = matrix.data > 0
    kept = ~on_diagonal & (matrix.data >= 0 if keep_zeros else positive)
    if not kept.all():
        starts = np.append(0, np.cumsum(np.bincount(rows[kept], minlength=matrix.shape[0])))
        matrix = sparse.csr_array((matrix.data[kept], matrix.indices[kept], starts), shape=matrix.shape)
    matrix.sort_indices()
    return matrix, int(np.count_nonzero(on_diagonal & positive))


def excerpt(text: str) -> str:
    """A piece of the file for a message: short, and with control characters spelled out."""
    return repr(text if len(text) <= MAX_EXCERPT_LENGTH else text[: MAX_EXCERPT_LENGTH - len("...")] + "...")
