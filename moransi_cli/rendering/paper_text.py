"""The table for a paper as fixed-width text. One that is too wide for the terminal comes in blocks of columns."""

from collections.abc import Sequence

from moransi_cli.rendering.escapes import display_width, visible
from moransi_cli.rendering.paper_table import Number, PaperTable, Row, halves_lengths, in_blocks

_GAP = "  "
_MAX_STUB_WIDTH = 34
_MIN_HEADING_WIDTH = 14
"""A column's heading is wrapped at this width, unless its numbers are wider."""


def text_lines(table: PaperTable, width: int) -> list[tuple[str, str]]:
    """Each line with its kind: `title`, `rule` or `text`."""
    lines: list[tuple[str, str]] = []
    for block in in_blocks(table, lambda block: _total_width(_column_widths(block)) <= width):
        lines += [("", "text")] if lines else []
        lines += [(line, "title") for line in _wrapped(block.title, width) if line]
        lines += _grid(block)
    return lines + [(line, "text") for note in table.notes for line in _wrapped(note, width)]


def _grid(table: PaperTable) -> list[tuple[str, str]]:
    widths = _column_widths(table)
    halves = [halves_lengths(table.column(at)) for at in range(table.n_columns)]
    rule = ("-" * _total_width(widths), "rule")

    def lines_of(row: Row) -> list[tuple[str, str]]:
        texts = [
            _aligned(cell, *halves[at]) if isinstance(cell, Number) and at >= table.n_stubs else str(cell)
            for at, cell in enumerate(row)
        ]
        return [(line, "text") for line in _row_lines(texts, widths, table.n_stubs)]

    lines = [rule, *(line for row in table.header for line in lines_of(row))]
    for section in table.sections:
        lines += [rule, (visible(section.heading), "text")] if section.heading else [rule]
        for first, *lower in section.entries:
            for row in [first, *([f" {name}", *cells] for name, *cells in lower)]:
                lines += lines_of(row)
    return [*lines, rule]


def _row_lines(texts: Sequence[str], widths: Sequence[int], n_stubs: int) -> list[str]:
    """Text that is wider than its column is wrapped. All cells end on the last line."""
    columns = list(map(_wrapped, texts, widths))
    height = max(map(len, columns))
    lines = []
    for pieces in zip(*([""] * (height - len(column)) + column for column in columns), strict=True):
        cells = []
        for at, (piece, width) in enumerate(zip(pieces, widths, strict=True)):
            spare = width - display_width(piece)
            before = 0 if at < n_stubs else spare // 2
            cells.append(" " * before + piece + " " * (spare - before))
        lines.append(_GAP.join(cells).rstrip())
    return lines


def _column_widths(table: PaperTable) -> list[int]:
    widths = []
    for at in range(table.n_columns):
        cells = table.column(at)
        texts = [row[at] for row in table.header] + [str(cell) for cell in cells]
        numbers = sum(halves_lengths(cells))
        limit = _MAX_STUB_WIDTH if at < table.n_stubs else max(numbers, _MIN_HEADING_WIDTH)
        widths.append(max(numbers, *(display_width(line) for text in texts for line in _wrapped(text, limit))))
    return widths


def _total_width(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _aligned(cell: Number, left_width: int, right_width: int) -> str:
    left, right = cell.halves
    return left.rjust(left_width) + right.ljust(right_width)


def _wrapped(text: str, width: int) -> list[str]:
    """At spaces only, so that a name stays whole. A Chinese character is two columns wide, which textwrap ignores."""
    text = visible(text)
    if display_width(text) <= width:
        return [text]
    first, *words = text.split(" ")
    lines = [first]
    for word in words:
        if display_width(f"{lines[-1]} {word}") <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines
