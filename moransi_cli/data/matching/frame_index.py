"""Matching the IDs of a weights object to the index of a DataFrame."""

from collections.abc import Sequence

from moransi_cli.data.ids import id_keys, row_numbers
from moransi_cli.data.matching.rows import RowsToMatch
from moransi_cli.data.matching.sequential_ids import sequence_start


def index_keys(ids: Sequence[str], rows: RowsToMatch) -> list[str] | None:
    """Each row's ID by the index, or None if the IDs are not meant for it. Of several levels, the best one counts."""
    from moransi_cli.data.weights_files.python_objects import label_texts

    index, known = rows.table.index, set(id_keys(ids))
    levels = [index, *map(index.get_level_values, range(index.nlevels))] if index.nlevels > 1 else [index]
    keys = max((id_keys(label_texts(level)) for level in levels), key=lambda level: len(known.intersection(level)))
    if rows.match == "id" or known.issuperset(keys[row] for row in rows.selected_rows.tolist()):
        return keys
    if sequence_start(known) is not None:
        # libpysal numbers the rows unless it is told to use the index.
        return None
    has_default_index = keys == row_numbers(len(keys), 0)
    return None if has_default_index and not known.issubset(keys) else keys
