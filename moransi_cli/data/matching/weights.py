"""Matching the rows of the data to the rows of a weights file: by IDs, by row numbers or by position."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from moransi_cli.arrays import Ints, Sparse
from moransi_cli.data.ids import id_keys, repeated, row_numbers, variable_named, without_prefix
from moransi_cli.data.layers.stata_sp import sp_settings
from moransi_cli.data.matching.frame_index import index_keys, warn_if_only_row_numbers
from moransi_cli.data.matching.panel_order import panel_order
from moransi_cli.data.matching.row_order_checks import check_row_order, strongest_neighbors
from moransi_cli.data.matching.rows import INDEX, RowsToMatch, match_by_position
from moransi_cli.data.matching.sequential_ids import (
    aligned_numbering,
    positions_by_number,
    sequence_start,
    whole_numbers,
)
from moransi_cli.data.matching.weights_or_distances import warn_if_mistaken
from moransi_cli.data.table import Table
from moransi_cli.data.weights_files.supplied_weights import SuppliedWeights
from moransi_cli.errors import MoransiError, UsageError, counted, either, first_few, option

_MAX_VARIABLES_SEARCHED = 200
_MIN_MUTUAL_SHARE = 0.45
MatrixContent = Literal["weights", "distances"]


@dataclass(frozen=True, eq=False)
class WeightsMatch:
    """Which row of a weights file belongs to each row of the table."""

    weights: SuppliedWeights
    positions: Ints
    """Each table row's index in the matrix, or -1."""
    variable: str | None = None
    keys: Sequence[str] = ()
    """Each table row's ID, if `variable` matched them."""
    absent_are_islands: bool = False

    def submatrix(self, rows: Ints) -> Sparse:
        """The weights among these rows of the table, in their order."""
        if self.variable is not None:
            self._check_ids(rows)
        positions = self.positions[rows]
        present = np.flatnonzero(positions >= 0)
        part = self.weights.matrix[positions[present]][:, positions[present]]
        if len(present) < len(rows):  # The absent rows become islands.
            part = part.tocoo()
            part = sparse.csr_array((part.data, (present[part.row], present[part.col])), shape=(len(rows), len(rows)))
        part.sort_indices()
        return part

    def _check_ids(self, rows: Ints) -> None:
        keys = [self.keys[row] for row in rows.tolist()]
        if blank := [row + 1 for row, key in zip(rows, keys, strict=True) if not key]:
            raise MoransiError(
                f"The ID variable {self.variable} is missing in row {first_few(blank)}.",
                f"Fill it in, or leave such rows out with {option('if_', f'missing({self.variable}) == 0')}.",
            )
        if duplicates := repeated(keys):
            raise MoransiError(
                f"{self.variable} has {counted(len(duplicates), 'repeated ID')}: {first_few(duplicates)}.",
                f"If the data are a panel, test each period with {option('by')}; else give {option('id')} a variable "
                "that tells rows apart.",
            )
        absent = [key for key, position in zip(keys, self.positions[rows], strict=True) if position < 0]
        if absent and not self.absent_are_islands:
            raise MoransiError(
                f"{self.weights.title} lacks {counted(len(absent), 'ID')} of {self.variable}: {first_few(absent, 10)}.",
                self._unmatched_ids(),
                either(
                    f"Leave those rows out with {option('if_')}",
                    f"name another variable with {option('id')}",
                ),
            )

    def _unmatched_ids(self) -> str:
        ids = self.weights.ids or ()
        unused = np.setdiff1d(np.arange(len(ids)), self.positions).tolist()
        return f"It has {first_few(ids[at] for at in unused)} instead." if unused else ""


def match_rows(weights: SuppliedWeights, rows: RowsToMatch, holds: MatrixContent | None = None) -> WeightsMatch:
    """Match as asked; else by --id, the variable that the file names or the Sp ID; else by position.

    The IDs of an object are also looked for in the index of a DataFrame.

    `holds` is what the user has said the values are.
    """
    match = _choose_match(weights, rows)
    matrix, title = weights.matrix, weights.title
    as_distances = holds == "distances"
    if holds != "weights" and warn_if_mistaken(rows, weights, match.positions, as_distances):
        return match
    # An index keeps its row numbers, with gaps, when rows are left out.
    codes = id_keys(weights.ids or ()) if match.variable == INDEX else match.keys
    if match.variable is not None and sequence_start(codes) is None and sequence_start(match.keys) is None:
        return match  # Real codes need no check.

    is_by_position = not rows.match and np.array_equal(match.positions, np.arange(matrix.shape[0]))
    if is_by_position and (panel := panel_order(matrix, rows)):
        if panel.fault:
            rows.diagnostics.warn(f"{title} is matched by position, but {panel.fault}.")
            return match
        if (points := rows.reference_points) is None:
            rows.diagnostics.note(f"{title} links rows within periods. Nothing confirms the order of its places.")
            return match
        # A place is nearest to itself in the other periods, and is rightly not linked to these rows.
        rows = replace(rows, find_reference_points=lambda: np.where(panel.first_period, points, np.nan))

    # Weights by trade or kinship rightly link far places. That is accepted if a variable made the match.
    links_are_short = match.variable is None or _could_be_contiguity(matrix)
    numbered = positions_by_number(id_keys(weights.ids or ()), matrix.shape[0] + (weights.unlisted or 0))
    neighbors_of = strongest_neighbors(matrix, as_distances)
    checked = check_row_order(rows, match.positions, numbered, neighbors_of, title, match.variable, links_are_short)
    if not (checked or weights.ids or rows.id_variable) and matrix.shape[0] == rows.table.n_rows:
        rows.diagnostics.note(
            f"{title} has no IDs, so its rows are taken in the order of the data. Nothing confirms that."
        )
    if not checked and match.variable == INDEX:
        warn_if_only_row_numbers(title, weights.ids or (), match.keys, rows)
    return match


def check_neighbor_lists(matrix: Sparse, rows: RowsToMatch, name: str) -> None:
    """Warn if lists of row numbers seem to have been broken by a sort, after which few links are mutual."""
    n = matrix.shape[0]
    if check_row_order(rows, np.arange(n), np.arange(n), strongest_neighbors(matrix), name):
        return
    enough_links = n >= 10 and matrix.nnz >= 2 * n
    if enough_links and 0 < (mutual := _mutual_share(matrix)) < _MIN_MUTUAL_SHARE:
        rows.warn_unless_confirmed(
            f"{name} names neighbors by position, but only {mutual:.0%} of its links are mutual, as if the rows had "
            "been sorted. Put the rows back in their first order.",
            f"If the lists are right, say so with {option('match', 'position')}.",
        )


def _could_be_contiguity(matrix: Sparse) -> bool:
    """Whether the matrix is sparse and mostly symmetric."""
    return bool(2 * matrix.nnz < matrix.shape[0] ** 2 and _mutual_share(matrix) > 0.5)


def _mutual_share(matrix: Sparse) -> float:
    """The share of links from i to j that also run from j to i."""
    linked = matrix.astype(bool)
    return float(linked.multiply(linked.T).nnz / max(linked.nnz, 1))


def _choose_match(weights: SuppliedWeights, rows: RowsToMatch) -> WeightsMatch:
    if rows.match == "position":
        # A list of links has no line for an island, so only its numbers can tell where one belongs.
        if weights.ids and weights.unlisted != 0:
            file_ids = id_keys(weights.ids)
            if weights.unlisted or sequence_start(file_ids) is not None:
                return _match_row_numbers(weights, file_ids, rows)
        return WeightsMatch(weights, _by_position(weights, weights.matrix.shape[0], rows))
    sp = sp_settings(rows.table)
    variable = rows.id_variable or variable_named(rows.table, weights.id_variable) or (sp.id if sp else None)
    may_use_index = not variable and weights.is_object and rows.table.index is not None
    if may_use_index and weights.ids and (keys := index_keys(weights.ids, rows)):
        variable, rows = INDEX, replace(rows, index_keys=keys)
    if rows.match == "id" and not variable:
        raise UsageError(
            f"{option('match', 'id')} needs the variable that holds the IDs of {weights.title}.",
            f"Name it with {option('id')}.",
        )
    if weights.ids is None:
        return _match_without_ids(weights, rows, variable if rows.match else rows.id_variable)
    if not variable:
        return _match_row_numbers(weights, id_keys(weights.ids), rows)
    match = _match_ids(weights, weights.ids, rows, variable)
    if rows.id_variable is None:
        rows.diagnostics.note(f"Rows are matched to {weights.title} by {variable}.")
    return match


def _match_ids(weights: SuppliedWeights, ids: Sequence[str], rows: RowsToMatch, variable: str) -> WeightsMatch:
    title = weights.title
    keys = rows.keys(variable)
    distinct = dict.fromkeys(key for key in keys if key)
    file_ids: Sequence[str] = id_keys(ids)
    if distinct.keys().isdisjoint(file_ids):
        file_ids = without_prefix(ids) or file_ids
    n_places = None if weights.unlisted is None else len(ids) + weights.unlisted
    file_ids = aligned_numbering(rows, variable, file_ids, n_places, title)
    index = {key: position for position, key in enumerate(file_ids)}
    absent = [key for key in distinct if key not in index]
    extra = [key for key in file_ids if key not in distinct]
    if len(extra) == len(file_ids):
        raise MoransiError(
            f"None of the IDs in {title} ({first_few(ids, 3)}) is a value of {variable} "
            f"({first_few(distinct, 3)}). {_id_hint(file_ids, rows.table)}"
        )
    islands = _may_be_islands(weights, len(absent), len(extra), len(distinct))
    if absent and islands:
        rows.diagnostics.note(_islands_note(weights, "ID", absent))
    if extra:
        rows.diagnostics.note(
            f"{title} has {counted(len(extra), 'ID')} that {variable} lacks. These are left out: {first_few(extra)}."
        )
    return WeightsMatch(weights, np.array([index.get(key, -1) for key in keys], np.int64), variable, keys, islands)


def _may_be_islands(weights: SuppliedWeights, n_absent: int, n_extra: int, n_places: int) -> bool:
    """Whether IDs that the file lacks may be places without links.

    If the file also has IDs that the data lack, they are more likely misspelled, unless the data are clearly a part
    of its map.
    """
    if weights.unlisted is not None:
        return n_absent <= weights.unlisted
    return n_extra == 0 or 2 * n_absent < min(n_extra, n_places)


def _match_without_ids(weights: SuppliedWeights, rows: RowsToMatch, variable: str | None) -> WeightsMatch:
    n, title = weights.matrix.shape[0], weights.title
    if variable is None:
        return WeightsMatch(weights, _by_position(weights, n, rows))
    keys = set(rows.keys(variable)) - {""}
    if weights.column_names and keys <= set(id_keys(weights.column_names)):
        return _match_ids(weights, weights.column_names, rows, variable)
    if rows.match == "id" or (n < rows.table.n_rows and keys == set(row_numbers(n))):
        first = 0 if "0" in keys else 1
        rows.diagnostics.note(f"{title} has no IDs, so {variable} is taken as the number of its row, from {first}.")
        return _match_ids(weights, row_numbers(n, first), rows, variable)
    if n == rows.table.n_rows:
        rows.warn_unless_confirmed(
            f"{title} has no IDs, so it is matched by position, not by {variable}.",
            f"If the rows are in its order, say so with {option('match', 'position')}; if {variable} holds the "
            f"numbers of its rows, give {option('match', 'id')}.",
        )
    return WeightsMatch(weights, _by_position(weights, n, rows))


def _match_row_numbers(weights: SuppliedWeights, keys: list[str], rows: RowsToMatch) -> WeightsMatch:
    """Take the IDs of the file for the numbers of the table's rows."""
    table = rows.table
    numbers = whole_numbers(keys)
    n = len(keys) + (weights.unlisted or 0)
    if weights.unlisted is None and 2 * len(keys) > table.n_rows:
        n = table.n_rows
    possible_starts = []
    if numbers is not None:
        possible_starts = [start for start in (0, 1) if start <= numbers.min() and numbers.max() < start + n]
    # With both ends absent as islands, nothing tells whether the count starts at 0 or at 1.
    if numbers is None or len(possible_starts) != 1:
        named = f" of {weights.id_variable}, which {table.title} lacks" if weights.id_variable else ""
        raise MoransiError(
            f"{weights.title} has {counted(len(keys), 'ID')} ({first_few(keys, 3)}){named}, and they do not number "
            f"the {counted(table.n_rows, 'row')} of the data. {_id_hint(keys, table)}"
        )
    first = possible_starts[0]
    order = _by_position(weights, n, rows)
    # The last entry serves the rows whose order is -1.
    positions = np.full(n + 1, -1, dtype=np.int64)
    positions[numbers - first] = np.arange(len(keys))
    rows.diagnostics.note(
        f"The IDs in {weights.title} are taken as row numbers, {first} to {n - 1 + first}.",
        "" if rows.match else f"If the data have been sorted since, name their ID variable with {option('id')}.",
    )
    if len(keys) < n:
        rows.diagnostics.note(_islands_note(weights, "row", (np.flatnonzero(positions[:n] < 0) + 1).tolist()))
    return WeightsMatch(weights, positions[order])


def _by_position(weights: SuppliedWeights, n: int, rows: RowsToMatch) -> Ints:
    hint = (
        f"save the weights with IDs, and give {option('id')}"
        if weights.ids is None
        else f"name the ID variable with {option('id')}"
    )
    return match_by_position(rows, n, weights.title, f"weights for {counted(n, 'place')}", hint)


def _islands_note(weights: SuppliedWeights, noun: str, absent: Sequence[object]) -> str:
    return f"{weights.title} lists no link for {counted(len(absent), noun)}, taken as islands: {first_few(absent)}."


def _id_hint(keys: Sequence[str], table: Table) -> str:
    """Ask for --id, naming a variable that holds the IDs if there is one."""
    wanted = set(keys)
    for name in table.names[:_MAX_VARIABLES_SEARCHED]:
        texts = table.column(name).texts()
        if wanted.issuperset(id_keys(texts[:20])) and len(set(texts)) > 2:
            return f"Name the variable that holds them with {option('id')}; {name} seems to."
    return f"Name the variable that holds them with {option('id')}."
