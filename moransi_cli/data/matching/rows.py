"""The rows of the data that shapes or weights are matched to, and the match by position."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.data.ids import id_keys
from moransi_cli.data.table import Table
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, counted, first_few, option

INDEX = "the index"


@dataclass(frozen=True, eq=False)
class RowsToMatch:
    """A table, with what the user has said about matching its rows to another file."""

    table: Table
    diagnostics: Diagnostics
    id_variable: str | None = None
    match: str | None = None
    """The value of --match: `id` or `position`. With it, nothing is guessed and the match is not checked."""
    selected: Bools | None = None
    """The rows that meet --if and --in; None for all."""
    cross_sections: Callable[[Ints], Sequence[Ints]] = lambda rows: [rows]
    """Divides rows into the periods of a panel."""
    find_reference_points: Callable[[], Floats | None] = lambda: None
    index_keys: list[str] | None = None
    """The IDs in a DataFrame's index, if the match is by these. They go by the name `INDEX`."""
    panel_places: Ints | None = None
    """In a panel model, the rank of each row's place among the IDs."""
    _keys: dict[str, list[str]] = field(default_factory=dict)

    @cached_property
    def reference_points(self) -> Floats | None:
        """The table's own coordinates, to check a match against: shape (3, rows), NaN where unknown."""
        return self.find_reference_points()

    @cached_property
    def selected_rows(self) -> Ints:
        return np.arange(self.table.n_rows) if self.selected is None else np.flatnonzero(self.selected)

    def keys(self, variable: str) -> list[str]:
        """Each row's ID, in the form in which IDs are compared."""
        if variable == INDEX and self.index_keys is not None:
            return self.index_keys
        column = self.table.column(variable)
        if variable not in self._keys:
            self._keys[variable] = id_keys(column.texts())
        return self._keys[variable]

    def warn_unless_confirmed(self, cause: str, *hints: str) -> None:
        """Warn that the match may be wrong, unless the user has confirmed it with --match."""
        if self.match is None:
            self.diagnostics.warn(cause, *hints)


def points_by_position(points: Floats, positions: Ints, n_places: int) -> Floats:
    """The rows' points, rearranged into the order of the other file. A place without a row gets NaN."""
    arranged = np.full((len(points), n_places), np.nan)
    rows = np.flatnonzero((positions >= 0) & ~np.isnan(points).any(axis=0))
    arranged[:, positions[rows]] = points[:, rows]
    return arranged


def match_by_position(rows: RowsToMatch, n_places: int, title: str, contents: str, hint: str) -> Ints:
    """Each row's position in a file of `n_places`, or -1.

    That is the row's number in the table, else in its cross-section, else among the selected rows: the first of
    these that has as many rows as there are places. `contents` says what the file holds, such as "49 shapes".
    """
    all_rows = np.arange(rows.table.n_rows, dtype=np.int64)
    if n_places == len(all_rows):
        return all_rows
    if rows.panel_places is not None:
        return _match_panel_places(rows, rows.panel_places, n_places, title, contents, hint)
    is_selected = np.isin(all_rows, rows.selected_rows)
    selected_groups = rows.cross_sections(rows.selected_rows)
    whole_groups = [group for group in rows.cross_sections(all_rows) if is_selected[group].any()]
    for groups in (selected_groups, whole_groups, [rows.selected_rows]):
        if all(len(group) == n_places for group in groups):
            positions = np.full(len(all_rows), -1, dtype=np.int64)
            positions[np.concatenate(groups)] = np.tile(np.arange(n_places), len(groups))
            _report_match_in_groups(rows, groups, title, hint)
            return positions

    detail = ""
    if len(selected_groups) > 1:
        sizes = sorted({len(group) for group in selected_groups})
        detail = f", in groups of {sizes[0]:,}"
        if len(sizes) > 1:
            detail += f" to {sizes[-1]:,}"
    elif len(rows.selected_rows) < len(all_rows):
        detail = f", of which {len(rows.selected_rows):,} are selected"
    raise MoransiError(
        f"{title} has {contents}, but {rows.table.title} has {counted(len(all_rows), 'row')}{detail}.",
        f"To match by position, the file, each {option('by')} group or the rows that {option('if_')} keeps must have "
        "as many.",
        f"Otherwise {hint}.",
    )


def _match_panel_places(rows: RowsToMatch, places: Ints, n_places: int, title: str, contents: str, hint: str) -> Ints:
    """The file has all places or the selected ones, in the order in which they first appear in the data."""
    candidates = np.flatnonzero(places >= 0), rows.selected_rows
    firsts, *selected = (np.sort(some[np.unique(places[some], return_index=True)[1]]) for some in candidates)
    if len(firsts) != n_places:
        if len(selected[0]) != n_places:
            raise MoransiError(
                f"{title} has {contents}, but the panel has {counted(len(firsts), 'place')}.",
                f"To match by position, the two must have as many. Otherwise {hint}.",
            )
        firsts = selected[0]
    position_of_place = np.full(int(places.max()) + 2, -1)
    position_of_place[places[firsts]] = np.arange(n_places)
    positions = position_of_place[places]

    assert rows.id_variable
    ids = rows.keys(rows.id_variable)
    matched = (
        f"{title} is matched by position, to the places in the order in which they first appear: {rows.id_variable} "
        f"{first_few(ids[row] for row in firsts)}."
    )
    periods = rows.cross_sections(rows.selected_rows)
    if any((np.diff(positions[period]) < 0).any() for period in periods):
        rows.diagnostics.warn(
            f"{matched} But the periods list them in different orders.",
            f"Sort the rows by period and in the order of that file, or {hint}.",
        )
    elif rows.match or [ids[row] for row in firsts] == [str(number + 1) for number in range(n_places)]:
        rows.diagnostics.note(matched)
    else:
        rows.diagnostics.warn(
            matched, f"If that is right, say so with {option('match', 'position')}; otherwise {hint}."
        )
    return positions


def _report_match_in_groups(rows: RowsToMatch, groups: Sequence[Ints], title: str, hint: str) -> None:
    scope = "within each group" if len(groups) > 1 else "to the selected rows"
    matched = f"{title} is matched by position {scope}"
    keys = np.array(rows.keys(rows.id_variable)) if rows.id_variable else None
    if keys is not None and any((keys[group] != keys[groups[0]]).any() for group in groups[1:]):
        rows.diagnostics.warn(
            f"{matched}, but {rows.id_variable} differs between the groups. Sort all groups in the same way, or {hint}."
        )
    elif rows.match:
        rows.diagnostics.note(f"{matched}.")
    else:
        rows.diagnostics.warn(
            f"{matched}.", f"If the rows are in its order, say so with {option('match', 'position')}; otherwise {hint}."
        )
