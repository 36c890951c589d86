"""Neighbor lists in a variable, as Stata's `spautoc` takes them: row numbers between spaces."""

import re
from collections.abc import Sequence

import numpy as np

from moransi_cli.arrays import Sparse
from moransi_cli.data.ids import id_key
from moransi_cli.data.table import Table
from moransi_cli.data.weights_files.supplied_weights import (
    MAX_INTEGER_DIGITS,
    LinkCollector,
    SuppliedWeights,
    WeightsSource,
    excerpt,
    split_off_diagonal,
)
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import counted, first_few

_NEIGHBOR = re.compile(r"[^\s,;]+")
_NO_NEIGHBORS: tuple[list[str], ...] = ([], ["."], ["NA"], ["0"])
"""Ways to write an island; 0 is spdep's."""


def read_neighbor_lists(
    table: Table, neighbors: str, weights: str | None, diagnostics: Diagnostics, rows: Sequence[int] | None = None
) -> SuppliedWeights:
    """The weights among `rows`, by default all: 1 for each neighbor, or its entry in the list of `weights`.

    The numbers in the lists count those rows.
    """
    rows = range(table.n_rows) if rows is None else rows
    n, cells = len(rows), table.column(neighbors).texts()
    source = WeightsSource(f"{neighbors} in {table.title}", "row")
    weight_source = WeightsSource(f"{weights} in {table.title}", "row")
    weight_lists = None if weights is None else table.column(weights).texts()
    links = LinkCollector(source)
    for position, row in enumerate(rows):
        words = _NEIGHBOR.findall(cells[row])
        columns = [] if words in _NO_NEIGHBORS else [_position(word, row, n, source) for word in words]
        values = [1.0] * len(columns)
        if weight_lists is not None:
            values = _weights(weight_lists[row], len(columns), row, weight_source)
        for column, value in zip(columns, values, strict=True):
            links.add(row + 1, position, column, value)
    supplied = split_off_diagonal(SuppliedWeights(links.matrix(n), None, None, neighbors), diagnostics)
    _note_one_way_links(supplied.matrix, neighbors, diagnostics)
    return supplied


def _position(word: str, row: int, n: int, source: WeightsSource) -> int:
    key = id_key(word)
    if not (key.isascii() and key.isdigit() and len(key) <= MAX_INTEGER_DIGITS and 1 <= int(key) <= n):
        raise source.error(row + 1, f"the neighbor {excerpt(word)} is not a row number between 1 and {n}.")
    return int(key) - 1


def _weights(cell: str, count: int, row: int, source: WeightsSource) -> list[float]:
    words = [word.rstrip(",") for word in cell.replace(";", " ").split()]
    if len(words) == 1 and count > 1:  # Then commas separate the weights; otherwise they are decimal marks.
        words = words[0].split(",")
    if not count and words in _NO_NEIGHBORS:
        return []
    if len(words) != count:
        problem = f"found {counted(len(words), 'weight')} for {counted(count, 'neighbor')}. Give one weight for each."
        raise source.error(row + 1, problem)
    return [source.read_weight(row + 1, word.replace(",", ".")) for word in words]


def _note_one_way_links(matrix: Sparse, neighbors: str, diagnostics: Diagnostics) -> None:
    linked = matrix.astype(bool).astype(np.int8)
    rows, columns = (linked > linked.T).nonzero()
    if len(rows):
        examples = first_few((f"row {row + 1} to {column + 1}" for row, column in zip(rows, columns, strict=True)), 3)
        diagnostics.note(f"{neighbors} has {counted(len(rows), 'one-way link')}, used as given: {examples}.")
