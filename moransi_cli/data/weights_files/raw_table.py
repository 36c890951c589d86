"""The cells of a text file or a worksheet as text, before it is known whether they are a matrix or a list of links.

Text is not split by `data.tables.delimited`, which looks for the delimiter that fits a header. A weights file often has
no header, or a title or a count in its place, and its rows may differ in length. So here the last lines decide.
"""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from moransi_cli.arrays import Bools
from moransi_cli.data.weights_files.supplied_weights import WeightsSource
from moransi_cli.errors import MoransiError, counted, first_few

NumberedLine = tuple[int, str]
"""A line that is not blank, after its number."""

_QUOTED_TEXT = re.compile(r'"[^"]*"')
_LOGICAL_VALUES = {"TRUE": "1", "True": "1", "FALSE": "0", "False": "0"}
_DECIMAL_POINT = re.compile(r"\.\d")
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
_ROWS_SAMPLED_FOR_WIDTH = 8
_LINES_SAMPLED_FOR_DELIMITER = 5


@dataclass(frozen=True)
class RawTable:
    """Cells are fetched a row at a time, as a large matrix would not fit in memory as strings."""

    source: WeightsSource
    numbers: Sequence[int]
    """The line or row number of each row that is not blank."""
    fetch: Callable[[int], list[str]]
    """Gives the cells of the row that has such a number."""
    names_first: bool = False
    """The first row is known to hold variable names."""
    blanks_are_zeros: bool = False

    def __len__(self) -> int:
        return len(self.numbers)

    def cells(self, row: int) -> list[str]:
        """The cells of one row, without empty ones at its end."""
        cells = self.fetch(self.numbers[row])
        while cells and not cells[-1]:
            cells.pop()
        return cells

    @property
    def has_gaps(self) -> bool:
        """Whether any row may end early, as an empty cell stands for no link."""
        return self.blanks_are_zeros or self.source.distances

    @cached_property
    def width(self) -> int:
        """The usual number of cells, so that one malformed row is blamed and the others are not."""
        if self.has_gaps:
            return max(len(self.cells(row)) for row in range(len(self)))
        first = 1 if len(self) > 1 else 0  # A header may be shorter than the rows.
        counts = Counter(len(self.cells(row)) for row in range(first, min(len(self), _ROWS_SAMPLED_FOR_WIDTH)))
        return max(counts, key=lambda width: (counts[width], width))

    def rows(self, start: int, width: int | None = None) -> Iterator[tuple[int, list[str]]]:
        """Each row's number and cells from `start` on, checked against `width` if that is given."""
        for row in range(start, len(self)):
            cells = self.cells(row)
            if width is not None and len(cells) < width <= len(self.fetch(self.numbers[row])):
                cells += [""] * (width - len(cells))
            if width is not None and len(cells) != width:
                problem = f"expected {counted(width, 'value')}, but found {len(cells):,}. No weight may be missing."
                raise self.source.error(self.numbers[row], problem)
            yield self.numbers[row], cells

    def below(self, rows: int) -> "RawTable":
        """The table without its first `rows` rows."""
        return replace(self, numbers=self.numbers[rows:])

    def rearranged(self, arrange: Callable[[list[str]], list[str]]) -> "RawTable":
        """The same rows with other columns. `arrange` gets each row with at least `width` cells."""

        def fetch(number: int) -> list[str]:
            cells = self.fetch(number)
            if number == self.numbers[0] and len(self.cells(0)) == self.width - 1:
                cells = ["", *cells]  # R gives its row names no heading
            return arrange(cells) if len(cells) >= self.width else cells[1:]

        return replace(self, fetch=fetch)


def is_plain_number(cell: str) -> bool:
    """Whether `float` reads the cell, and it is no word such as `inf` or `nan` and no ID such as `1_2`.

    The test for data tables also accepts `1,000` and `1 000`, which are refused as weights and may be IDs.
    """
    try:
        float(cell)
    except ValueError:
        return False
    return "_" not in cell and not cell.isalpha()


def raw_table_from_text(lines: list[NumberedLine], source: WeightsSource) -> RawTable:
    """Split by semicolons, tabs, commas or spaces, whichever the last lines use."""
    texts = {number: text for number, text in lines if text.strip(",; \t") and not _is_comment(text)}
    if not texts:
        raise MoransiError(f"{source.title} holds no weights.")
    sample = [_QUOTED_TEXT.sub("0", text).strip(" ") for text in list(texts.values())[-_LINES_SAMPLED_FOR_DELIMITER:]]
    delimiter = _delimiter(sample)
    # Next to decimal points, a comma separates thousands; such a cell is then refused rather than misread.
    decimal_comma = any("," in text for text in texts.values()) and not any(map(_DECIMAL_POINT.search, texts.values()))

    def fetch(number: int) -> list[str]:
        text = texts[number]
        try:
            cells = _split(text, delimiter)
        except csv.Error:
            raise source.error(number, "a quotation mark is not closed.") from None
        if "FALSE" in text or "False" in text:  # as R and pandas write `distances < 50`
            return [_LOGICAL_VALUES.get(cell, cell) for cell in cells]
        if decimal_comma and (delimiter != "," or '"' in text):
            return [cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell for cell in cells]
        return cells

    return RawTable(source, list(texts), fetch)


def _is_comment(text: str) -> bool:
    return text.startswith(("# ", "%", "```")) or text.strip() == "#"


def _delimiter(sample: list[str]) -> str:
    """The first of semicolon, tab and comma that most lines hold; otherwise a space, for any run of blanks."""
    for delimiter in ";\t":
        if 2 * sum(delimiter in text.strip() for text in sample) > len(sample):
            return delimiter
    spaced = all(map(_has_only_decimal_commas, sample[-2:]))
    return "," if not spaced and 2 * sum("," in text for text in sample) > len(sample) else " "


def _has_only_decimal_commas(text: str) -> bool:
    """Whether the line is like `0 0,5 0,5`, where spaces separate the cells."""
    words = text.split()
    return len(words) > 1 and all(word[0] != "," and _DECIMAL_COMMA.fullmatch(word) for word in words if "," in word)


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        if '"' not in text:
            return text.split()
        text = text.strip()
    if '"' in text:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(delimiter)
    return [cell.strip() for cell in cells]


def raw_table_from_sheet(content: bytes, source: WeightsSource, wanted: str | None = None) -> RawTable:
    """The cells of the wanted sheet, or of the first visible one that holds a table, from its first column on."""
    from moransi_cli.data.tables.workbook import is_filled, read_sheet

    sheet = read_sheet(content, source.title, wanted, "sheet()")
    if wanted:
        source = replace(source, title=f"{source.title} sheet({sheet.name})")
    if not sheet.rows:
        raise MoransiError(f"{source.title} holds no weights.")
    if len(sheet.chosen_among) > 1:
        source.diagnostics.note(
            f"{source.title}: reading the weights from the sheet {sheet.name!r}.",
            f"To choose among {first_few(sheet.chosen_among)}, write sheet(NAME) after the path.",
        )
    filled = np.array([[is_filled(value) for value in row] for row in sheet.rows.values()])
    used = np.flatnonzero(filled.any(axis=0))
    columns = slice(used[0], used[-1] + 1)
    empty = [""] * filled.shape[1]

    def fetch(number: int) -> list[str]:
        return [_cell_text(value) for value in sheet.rows.get(number, empty)[columns]]

    return RawTable(source, _with_islands(list(sheet.rows), filled[:, columns]), fetch, blanks_are_zeros=True)


def _with_islands(numbers: Sequence[int], filled: Bools) -> Sequence[int]:
    """Where zeros are left empty and rows have no IDs, an island is an empty row, to go with an empty column."""
    if filled[1:, 0].all():
        return numbers
    n_header_rows = 1 if filled[0].all() else 0
    n_places = filled.shape[1]
    n_filled_rows = len(numbers) - n_header_rows
    n_filled_columns = np.count_nonzero(filled[n_header_rows:].any(axis=0))
    square = range(numbers[0], numbers[0] + n_header_rows + n_places)
    has_islands = n_filled_rows == n_filled_columns and n_filled_columns < n_places
    return square if has_islands and numbers[-1] in square else numbers


def _cell_text(value: object) -> str:
    return repr(float(value)).removesuffix(".0") if isinstance(value, int | float) else str(value).strip()
