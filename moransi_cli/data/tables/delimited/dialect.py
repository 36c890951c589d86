"""Finding the delimiter from the first lines of a text."""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import islice

from moransi_cli.arrays import Ints
from moransi_cli.data.numerals import is_number
from moransi_cli.data.table import ReadOptions
from moransi_cli.data.tables.delimited.fields import SPACES, Fields
from moransi_cli.data.tables.header import COLUMNS_JUDGED, ROWS_SEARCHED, guess_header
from moransi_cli.errors import UsageError, option

# Of two that fit equally well the earlier wins, since commas and spaces also turn up inside cells.
_DELIMITERS_BY_NAME = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": SPACES}
_ALLOWED_DELIMITERS = "\t;|, :~^!#$%&*/=?@\\\x1f"
_EXCEL_SEP_LINE = re.compile(
    rb'"?sep=([%s])"?[,;\t ]*(?![^\r\n])' % re.escape(_ALLOWED_DELIMITERS.encode()), re.IGNORECASE
)
_ROWS_COMPARED = 10


class FirstRows(Mapping[int, list[str]]):
    """The rows that may hold the header, by line number. Each is read on demand. Excel's `sep=;` is left out."""

    def __init__(self, fields: Fields, filled: Ints, stated_header: int | None) -> None:
        self._row = cache(fields.row)
        self.records: dict[int, int] = {}
        line = 1
        offset = 0
        for record in filled[: ROWS_SEARCHED + (stated_header or 0)].tolist():
            start = fields.start(record)
            line += fields.line_at(start, offset) - 1
            offset = start
            if start or not _EXCEL_SEP_LINE.match(fields.content):
                self.records[line] = record

    def __getitem__(self, line: int) -> list[str]:
        return self._row(self.records[line])

    def __iter__(self) -> Iterator[int]:
        return iter(self.records)

    def __len__(self) -> int:
        return len(self.records)


def find_delimiter(content: bytes, title: str, options: ReadOptions) -> str:
    """The stated delimiter, else the one in a `sep=` line, else the one that makes the best table."""
    if options.delimiter is not None:
        return _stated_delimiter(options.delimiter)
    if sep_line := _EXCEL_SEP_LINE.match(content):
        return sep_line[1].decode()
    head = _first_lines(content, ROWS_SEARCHED + (options.header_row or 0))
    usual = "\t" if re.search(r"\.(tsv|tab)(\.gz)?$", title, re.IGNORECASE) else ","
    present = [delimiter for delimiter in _DELIMITERS_BY_NAME.values() if delimiter.encode() in head]
    if present == [usual]:
        return usual
    splits = {delimiter: _header_and_rows(Fields(head, delimiter), options.header_row) for delimiter in present}
    if "\t" in splits and _spaces_lie_within_cells(*splits["\t"]):
        splits.pop(SPACES, None)
    scores = {delimiter: score for delimiter, split in splits.items() if (score := _table_score(delimiter, *split))}
    return max(scores, key=scores.__getitem__, default=usual)


def _stated_delimiter(delimiter: str) -> str:
    """The character that --delimiter names."""
    delimiter = "\t" if delimiter == r"\t" else _DELIMITERS_BY_NAME.get(delimiter.lower(), delimiter)
    if len(delimiter) != 1 or delimiter not in _ALLOWED_DELIMITERS:
        raise UsageError(
            f"{option('delimiter')} takes {', '.join(_DELIMITERS_BY_NAME)} or one character such as ';', not "
            f"{delimiter!r}."
        )
    return delimiter


def _first_lines(content: bytes, n_lines: int) -> bytes:
    line_ends = re.finditer(rb"[\r\n]+", content)
    last = next(islice(line_ends, min(n_lines, len(content)), None), None)
    return content[: last.start()] if last else content


def _header_and_rows(fields: Fields, stated_header: int | None) -> tuple[list[str], list[list[str]]]:
    """The header, and the first rows under it."""
    rows = FirstRows(fields, fields.filled_records(), stated_header)
    header = stated_header or 0
    if stated_header is None and rows:
        header = guess_header(rows)
    body = list(islice((rows[line] for line in rows if line > header), _ROWS_COMPARED))
    return rows.get(header or min(rows, default=0), []), body


def _spaces_lie_within_cells(header: list[str], body: list[list[str]]) -> bool:
    """Whether the rows are as wide as the header, but their words, as in `District 5`, do not stand under its words."""
    names, *rows = ([len(cell.split()) for cell in row] for row in (header, *body))
    same_widths = len(names) > 1 and all(names[1:]) and all(len(row) == len(names) for row in rows)
    return same_widths and 2 * rows.count(names) < len(rows)


def _table_score(delimiter: str, header: list[str], body: list[list[str]]) -> tuple[bool, int] | None:
    """How good a table the delimiter makes, where higher is better, or None if it makes no table.

    What counts first is whether most rows fit under the header, and then how many characters belong to numbers.
    """
    if (width := len(header)) < 2:
        return None
    fitting = sum(len(row) > 1 and not any(row[width + 1 :]) for row in body)
    if delimiter == SPACES and 2 * sum(len(row) in (width, width + 1) for row in body) <= len(body):
        return None
    most_rows_fit = 2 * fitting >= len(body)
    numbers = (cell for row in body for cell in row[: min(width, COLUMNS_JUDGED)] if is_number(cell))
    return most_rows_fit, sum(map(len, numbers))
