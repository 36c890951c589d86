"""Sequential IDs: 1, 2, ..., n or 0, 1, ..., n-1.

Any two such lists fit each other, so a fit does not show that they name the same places. They may also be off by one.
"""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from moransi_cli.arrays import Ints
from moransi_cli.data.ids import row_numbers
from moransi_cli.data.matching.rows import RowsToMatch
from moransi_cli.errors import MoransiError, either, option

_MAX_DIGITS = 9


def whole_numbers(keys: Collection[str]) -> Ints | None:
    """The IDs as numbers, or None unless all are small enough to be row numbers."""
    digits = "".join(keys)
    if digits.isascii() and digits.isdigit() and all(keys) and max(map(len, keys)) <= _MAX_DIGITS:
        return np.array(list(map(int, keys)), dtype=np.int64)
    return None


def sequence_start(keys: Iterable[str]) -> int | None:
    """0 or 1 if the distinct IDs count up from there without a gap, in any order; else None."""
    numbers = whole_numbers(set(keys) - {""})
    if numbers is None or numbers.min() > 1 or np.ptp(numbers) >= len(numbers):
        return None
    return int(numbers.min())


def positions_by_number(file_ids: Sequence[str], n_places: int) -> Ints:
    """Where a file lists its first, second, ... place by number, or -1 for a number that it leaves out.

    If its IDs are no such numbers, its own order counts.
    """
    numbers = whole_numbers(file_ids)
    if numbers is not None:
        first = min(numbers.min(), 1)
        if numbers.max() < first + n_places:
            positions = np.full(n_places, -1, dtype=np.int64)
            positions[numbers - first] = np.arange(len(numbers))
            return positions
    return np.arange(len(file_ids) or n_places)


def aligned_numbering(
    rows: RowsToMatch, variable: str, file_ids: Sequence[str], n_places: int | None, title: str
) -> Sequence[str]:
    """A file's IDs, checked for counting from 0 where the variable counts from 1, or the reverse.

    If the variable is just the row number, the IDs are shifted to fit it. Otherwise that is an error or a warning.
    """
    numbers = whole_numbers(file_ids)
    if rows.match == "id" or numbers is None:
        return file_ids
    keys = rows.keys(variable)
    in_data = set(keys) - {""}
    in_file = set(file_ids)
    n = n_places or len(file_ids)
    if not n_places and sequence_start(in_data) is not None:
        n = max(n, len(in_data))

    # Only a count from 0 has the ID 0, and only a count from 1 has the ID n.
    telltale_id = {0: "0", 1: str(n)}
    for file_start, data_start in ((0, 1), (1, 0)):
        file_counts_from_there = (
            numbers.max() < file_start + n
            and telltale_id[file_start] in in_file - in_data
            and telltale_id[data_start] not in in_file
        )
        if not file_counts_from_there:
            continue
        mismatch = (
            f"{title} numbers its places {file_start} to {n - 1 + file_start}, but {variable} runs from {data_start}"
        )
        data_end = n - 1 + data_start
        if keys == row_numbers(n, data_start):
            rows.diagnostics.note(
                f"{mismatch} to {data_end}. It is the row number, so they are matched as row numbers."
            )
            return [str(number) for number in (numbers - file_start + data_start).tolist()]
        if telltale_id[data_start] in in_data:
            raise MoransiError(
                f"{mismatch} to {data_end}, so every row would get another's place.",
                either(
                    f"Renumber one of them; or give {option('match', 'position')} if the rows are in the same order",
                    f"{option('match', 'id')} if the IDs are right as they are",
                ),
            )
        if file_start == 0 and sequence_start(in_data) == 1:
            rows.warn_unless_confirmed(
                f"{mismatch}, so they may be off by one.",
                either("Renumber one of them", f"confirm them with {option('match', 'id')}"),
            )
            return file_ids
    if _overlap_by_chance(in_data, in_file):
        rows.warn_unless_confirmed(
            f"{title} just numbers its places consecutively, while {variable} has gaps and larger values. They may "
            "match only by accident, because the codes may differ.",
            either(
                f"Give {option('match', 'position')} if the rows are in its order",
                f"{option('match', 'id')} if the IDs are right as they are",
            ),
        )
    return file_ids


def _overlap_by_chance(codes: set[str], numbers: set[str]) -> bool:
    """For example, the FIPS codes of 48 states run from 1 to 56, so most of them are among the numbers 1 to 48."""
    some_codes_are_absent = 1 < len(codes - numbers) < len(codes)
    return some_codes_are_absent and not codes >= numbers and sequence_start(numbers) is not None
