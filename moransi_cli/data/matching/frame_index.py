"""Matching the IDs of a weights object to the index of a DataFrame."""

from collections.abc import Sequence

from moransi_cli.data.ids import id_keys, row_numbers
from moransi_cli.data.matching.rows import RowsToMatch
from moransi_cli.data.matching.sequential_ids import sequence_start
from moransi_cli.errors import option


def index_keys(ids: Sequence[str], rows: RowsToMatch) -> list[str] | None:
    """Each row's ID by the index, or None if the IDs are not meant for it. Of several levels, the best one counts."""
    from moransi_cli.data.weights_files.python_objects import label_texts

    index, known = rows.table.index, set(id_keys(ids))
    levels = [index, *map(index.get_level_values, range(index.nlevels))] if index.nlevels > 1 else [index]
    keys = max((id_keys(label_texts(level)) for level in levels), key=lambda level: len(known.intersection(level)))
    if rows.match == "id":
        return keys
    has_default_index = keys == row_numbers(len(keys), 0)
    if has_default_index and known == set(keys):
        # Such an index only counts the rows, so the checks of a match by row numbers apply.
        return None
    if known.issuperset(keys[row] for row in rows.selected_rows.tolist()):
        return keys
    if sequence_start(known) is not None:
        # libpysal numbers the rows unless it is told to use the index.
        return None
    return None if has_default_index and not known.issubset(keys) else keys


def warn_if_only_row_numbers(title: str, ids: Sequence[str], keys: Sequence[str], rows: RowsToMatch) -> None:
    """IDs and an index that both may merely count rows can agree by chance. `keys` are those of the index."""
    ids, row_count = id_keys(ids), row_numbers(len(keys), 0)
    # An index without a name comes from the row numbers of pandas, which start at 0.
    counts_differently = sequence_start(ids) == 1 and not any(rows.table.index.names)
    if ids == row_count and keys != row_count:
        rows.warn_unless_confirmed(
            f"{title} is matched by the index, but its IDs may be mere row numbers, and the rows are in another order.",
            f"Give {option('match', 'id')} if the weights were built before the rows were sorted, and "
            f"{option('match', 'position')} if they were built after.",
        )
    elif len(ids) > len(set(keys)) and (keys == row_count or counts_differently):
        rows.warn_unless_confirmed(
            f"{title} is matched by the index, but has more places than the data, and the index may be mere row "
            "numbers. Rows may then get the neighbors of other places.",
            f"Name the variable that holds the IDs with {option('id')}.",
            f"If the index does hold them, say so with {option('match', 'id')}.",
        )
