"""Finding the row of names under the titles of a text file or sheet, and making the names usable."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from statistics import median_high

from moransi_cli.data.numerals import is_missing_text, is_number, tidy
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, counted, first_few, option

ROWS_SEARCHED = 100
"""The header is looked for among this many rows."""
COLUMNS_JUDGED = 500
"""Guesses about the form of a table look at no more than this many columns."""
_ROWS_SAMPLED = 10
HeaderCandidates = Mapping[int, Sequence[str]]
"""The tidy cells of the first rows that are not empty, by line or sheet row, counted from 1."""

_YEAR = re.compile(r"[12]\d{3}")
_TOTAL_LABEL = re.compile(r"(grand )?totals?:?|sum|summe|gesamt|insgesamt|totale|合計|総計|総数|計", re.IGNORECASE)


class _DataRows:
    """What rows of data look like, judged from rows well below any titles."""

    def __init__(self, rows: HeaderCandidates) -> None:
        lower = list(rows)[len(rows) // 2 :]
        sample = [rows[number] for number in lower[:: 1 + len(lower) // _ROWS_SAMPLED]]
        self.width = max(map(len, sample))
        self.n_filled = median_high(sum(map(bool, row)) for row in sample)
        self.numeric_positions = [
            position
            for position in range(min(self.width, COLUMNS_JUDGED))
            if _numbers_minus_words(_cells_at(sample, position)) > 0
        ]

    def is_as_full(self, row: Sequence[str]) -> bool:
        """Whether a row is as full as rows of data are. An index column often has no name."""
        needed = self.n_filled if row[0] else self.n_filled - 1
        return sum(map(bool, row)) >= needed

    def resembles(self, row: Sequence[str]) -> bool:
        """Whether a row has at least as many numbers as words in the columns where the data have numbers."""
        return _numbers_minus_words(row[position] for position in self.numeric_positions if position < len(row)) >= 0

    def count_names(self, row: Sequence[str]) -> int:
        """How many columns a row would name, less its words that stand over no column."""
        return len(set(row[: self.width]) - {""}) - sum(map(bool, row[self.width :]))


def _cells_at(rows: Iterable[Sequence[str]], position: int) -> Iterable[str]:
    return (row[position] for row in rows if position < len(row))


def _numbers_minus_words(cells: Iterable[str]) -> int:
    """How many more numbers than words there are."""
    return sum(1 if is_number(cell) else -1 for cell in cells if not is_missing_text(cell))


def guess_header(rows: HeaderCandidates) -> int:
    """The number of the row that names the most columns, among the rows above the data."""
    data_rows = _DataRows(rows)
    best = previous = next(iter(rows))
    for number, row in rows.items():
        if (data_rows.is_as_full(row) or data_rows.is_as_full(rows[best])) and data_rows.resembles(row):
            # The data start here, unless this row has only years, which may be the names.
            names_years = all(_YEAR.fullmatch(cell) for cell in row if is_number(cell))
            return number if names_years and not data_rows.is_as_full(rows[best]) else best
        set_apart = number > previous + 1 or rows[best][0].startswith("#")
        gain = data_rows.count_names(row) - data_rows.count_names(rows[best])
        # An empty line or a comment above a row breaks a tie in its favor.
        if gain > 0 or (gain == 0 and set_apart):
            best = number
        previous = number
    return best


def choose_header(rows: HeaderCandidates, stated: int | None, title: str, unit: str, diagnostics: Diagnostics) -> int:
    """The number of the header's row, or 0 for none. `unit` is what messages call a row: `line` or `row`.

    A guess gets a note if it skips title rows, or if the names look like data.
    """
    if stated and stated not in rows:
        raise MoransiError(
            f"{title} has no names in {unit} {stated}.", f"Check {option('header_row')}, which counts from 1."
        )
    if not rows:
        raise MoransiError(f"{title} is empty.")
    if stated is not None:
        return stated
    header = guess_header(rows)
    if skipped := sum(number < header for number in rows):
        diagnostics.note(
            f"{title}: the names are taken from {unit} {header}, under {counted(skipped, 'title row')}.",
            f"To use another row, give {option('header_row')}.",
        )
    elif _looks_like_data(rows[header]):
        diagnostics.note(
            f"{title}: the names in {unit} {header} look like data.", f"If they are, give {option('header_row', '0')}."
        )
    return header


def _looks_like_data(names: Sequence[str]) -> bool:
    """Whether all of the names are numbers, or several are fractions. Years may well be names among words."""
    numbers = [name for name in names if is_number(name)]
    return len(numbers) == sum(map(bool, names)) or sum(not number.isdigit() for number in numbers) > 1


def unique_names(cells: Mapping[int, str], title: str, diagnostics: Diagnostics) -> dict[str, int]:
    """Each column's name with its position. An empty name becomes v1, v2, ... as in Stata; a second x becomes x_2."""
    originals = {position: re.sub(r"\s*[\r\n]\s*", " ", tidy(cell)) for position, cell in cells.items()}
    reserved = set(originals.values())
    suffixes = {name: count(2) for name in reserved}
    names: dict[str, int] = {}
    renamed = []
    for position, original in originals.items():
        name = stem = original or f"v{position + 1}"
        while name in names or (name != original and name in reserved):
            name = f"{stem}_{next(suffixes[original])}"
        names[name] = position
        if original and name != original:
            renamed.append(f"column {position + 1} is called {name}")
    if renamed:
        diagnostics.note(f"{title} repeats names, so {first_few(renamed)}.")
    return names


def require_data_rows(n_rows: int, title: str) -> None:
    if not n_rows:
        raise MoransiError(f"{title} has names but no rows of data.")


def note_totals(last_row: Sequence[str], n_rows: int, title: str, diagnostics: Diagnostics) -> None:
    """Point out a last row that adds up the others."""
    first_cell = next(filter(None, last_row), "")
    if n_rows > 1 and _TOTAL_LABEL.fullmatch(first_cell):
        diagnostics.note(
            f"{title}: the last row starts with {first_cell!r}.",
            f"If it holds totals, leave it out: {option('in_', f'1/{n_rows - 1}')}",
        )
