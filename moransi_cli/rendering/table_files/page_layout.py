"""How a table fits a printed page: the size of its type and the widths of its columns.

Nothing here has a font to measure, so widths are estimates for Times, in ems, that err on the wide side.
"""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from moransi_cli.rendering.escapes import visible
from moransi_cli.rendering.paper_table import Number, PaperTable, in_blocks

PAGE_WIDTH, PAGE_HEIGHT, MARGIN = 595.3, 841.9, 63.6
"""A4, in points. The text is 6.5 inches wide, as it is on US Letter paper with its usual margins."""
TEXT_WIDTH = PAGE_WIDTH - 2 * MARGIN
FONT = "Times New Roman"
PADDING = 0.3
"""At each side of a cell, in ems."""
INDENT = 1.0
"""Of the names of an entry's lower rows, in ems."""
HEAVY_RULE, LIGHT_RULE = 1.0, 0.5
"""In points."""

_STUB_WIDTH_BY_FONT_SIZE = {10: 16.0, 9: 14.0, 8: 9.0}
"""The names of the rows may be wrapped to this width, before the next smaller type is tried."""
_SIZE_OF_BLOCKS = 9
_MIN_TABLE_WIDTH = 30.0
"""A narrower table would have a footnote that is hard to read."""
_MAX_STUB_WIDTH = 24.0
_MAX_HEADING_WIDTH = 7.0
_COMFORTABLE_GAP = 1.2
_STAR_SCALE = 0.7


@dataclass(frozen=True)
class PageLayout:
    """A table, or a block of its columns, that fits the width of a page. Lengths are in points."""

    table: PaperTable
    font_size: int
    widths: list[float]
    gap: float
    """What each width has beyond the need of its column."""
    decimal_points: list[float]
    """Where each column has them, from the start of the cell's text."""

    @property
    def width(self) -> float:
        return sum(self.widths)

    @property
    def padding(self) -> float:
        return PADDING * self.font_size

    @property
    def note_size(self) -> int:
        return max(self.font_size - 1, min(_STUB_WIDTH_BY_FONT_SIZE))


def page_layouts(table: PaperTable, room: float = TEXT_WIDTH) -> list[PageLayout]:
    """The largest type in which the table fits. If it fits in none, it comes in blocks of columns."""
    for size in _STUB_WIDTH_BY_FONT_SIZE:
        if _fits(table, size, room):
            return [_layout(table, size, room)]
    size = _SIZE_OF_BLOCKS
    return [_layout(block, size, room) for block in in_blocks(table, lambda block: _fits(block, size, room))]


def text_width(text: str) -> float:
    return sum(map(_letter_width, visible(text)))


def _fits(table: PaperTable, size: int, room: float) -> bool:
    return sum(_least_widths(table, _STUB_WIDTH_BY_FONT_SIZE[size])) * size <= room


def _layout(table: PaperTable, size: int, room: float) -> PageLayout:
    stub_width = _MAX_STUB_WIDTH
    least = _least_widths(table, stub_width)
    while sum(least) * size > room and stub_width > _STUB_WIDTH_BY_FONT_SIZE[size]:
        stub_width -= 1
        least = _least_widths(table, stub_width)
    wanted = max(sum(least) + _COMFORTABLE_GAP * len(least), _MIN_TABLE_WIDTH)
    total = min(wanted, room / size)
    gap = max(total - sum(least), 0.0) / len(least)
    widths = [width * min(total / sum(least), 1.0) + gap for width in least]
    points = []
    for at, width in enumerate(widths):
        left, right = _number_widths(table, at)
        points.append((width - 2 * PADDING - left - right) / 2 + left)
    return PageLayout(table, size, [width * size for width in widths], gap * size, [point * size for point in points])


def _least_widths(table: PaperTable, stub_width: float) -> list[float]:
    widths = []
    for at in range(table.n_columns):
        texts = [row[at] for row in table.header] + [cell for cell in table.column(at) if isinstance(cell, str)]
        limit = stub_width if at < table.n_stubs else _MAX_HEADING_WIDTH
        longest_word = _widest(word for text in texts for word in text.split())
        wrapped = max(min(_widest(texts), limit), min(longest_word, stub_width))
        widths.append(max(wrapped, sum(_number_widths(table, at))) + 2 * PADDING)
    return widths


def _number_widths(table: PaperTable, at: int) -> tuple[float, float]:
    """What the numbers of a column need before the decimal point, and from there on."""
    numbers = [cell for cell in table.column(at) if isinstance(cell, Number)]
    rights = [text_width(cell.halves[1]) - (1 - _STAR_SCALE) * text_width(cell.stars) for cell in numbers]
    return _widest(cell.halves[0] for cell in numbers), max(rights, default=0.0)


def _widest(texts: Iterable[str]) -> float:
    return max(map(text_width, set(texts)), default=0.0)


def _letter_width(letter: str) -> float:
    if unicodedata.east_asian_width(letter) in "WF" or letter in "WM%@":
        return 1.0
    if letter.isdigit() or letter == "*":
        return 0.5
    if letter in " .,":
        return 0.25
    if letter in ":;'()[]-fijlrtI":
        return 0.34
    return 0.75 if letter.isupper() or letter in "mw&" else 0.52
