"""The table for a paper in the Rich Text Format. Its lengths are twips, of which a point has 20."""

import struct
from collections.abc import Sequence
from itertools import accumulate

from moransi_cli.rendering.escapes import visible
from moransi_cli.rendering.paper_table import Cell, Number, PaperTable
from moransi_cli.rendering.table_files.page_layout import (
    FONT,
    INDENT,
    MARGIN,
    PAGE_HEIGHT,
    PAGE_WIDTH,
    TEXT_WIDTH,
    PageLayout,
    page_layouts,
)
from moransi_cli.rendering.table_files.ruled_rows import RuledRow, ruled_rows


def write_rtf(tables: Sequence[PaperTable]) -> str:
    margins = "".join(rf"\marg{side}{_twips(MARGIN)}" for side in "lrtb")
    lines = [
        rf"{{\rtf1\ansi\ansicpg1252\deff0\uc1{{\fonttbl{{\f0\froman\fcharset0 {FONT};}}}}",
        rf"\paperw{_twips(PAGE_WIDTH)}\paperh{_twips(PAGE_HEIGHT)}{margins}",
    ]
    for table in tables:
        for layout in page_layouts(table):
            lines += _table_lines(layout)
    return "\n".join([*lines, "}\n"])


def _table_lines(layout: PageLayout) -> list[str]:
    indent = _twips((TEXT_WIDTH - layout.width) / 2)
    paragraph = rf"\pard\plain\li{indent}\ri{indent}"
    return [
        rf"{paragraph}\keepn\sa80\b\fs{2 * (layout.font_size + 1)} {_escaped(layout.table.title)}\par",
        *(line for row in ruled_rows(layout.table) for line in _row_lines(row, layout)),
        rf"{paragraph}\sb80\sa360\fs{2 * layout.note_size} {_escaped(layout.table.footnote)}\par",
    ]


def _row_lines(row: RuledRow, layout: PageLayout) -> list[str]:
    padding = _twips(layout.padding)
    start = rf"\trowd\trqc\trkeep\trgaph{padding}\trpaddl{padding}\trpaddfl3\trpaddr{padding}\trpaddfr3"
    start += r"\trhdr" if row.is_header else ""
    rules = {"t": row.rule_above, "b": row.rule_below}
    borders = "".join(rf"\clbrdr{side}\brdrs\brdrw{_twips(rule)}" for side, rule in rules.items() if rule)
    lines = [start + "".join(rf"\clvertalb{borders}\cellx{_twips(edge)}" for edge in accumulate(layout.widths))]

    style = rf"\pard\plain\intbl\sb{_twips(row.space_above)}\sa{_twips(row.space_below)}"
    style += r"\keepn" if row.keeps_with_next else ""
    font = rf"\fs{2 * layout.font_size}" + (r"\i" if row.is_heading else "")
    for at, cell in enumerate(row.cells):
        if at < layout.table.n_stubs:
            alignment = rf"\ql\li{_twips(INDENT * layout.font_size) if row.is_indented else 0}"
        else:
            alignment = rf"\tqdec\tx{_twips(layout.decimal_points[at])}" if isinstance(cell, Number) else r"\qc"
        lines.append(rf"{style}{alignment}{font} {_cell_text(cell)}\cell")
    return [*lines, r"\row"]


def _cell_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return _escaped(cell)
    return _escaped(cell.without_stars) + (rf"{{\super {_escaped(cell.stars)}}}" if cell.stars else "")


def _escaped(text: str) -> str:
    return "".join(map(_escaped_letter, visible(text)))


def _escaped_letter(letter: str) -> str:
    if letter.isascii():
        return "\\" + letter if letter in "\\{}" else letter
    # RTF takes UTF-16 code units as signed numbers, each followed by what an old reader shows instead.
    return "".join(rf"\u{unit}?" for (unit,) in struct.iter_unpack(">h", letter.encode("utf-16-be")))


def _twips(points: float) -> int:
    return round(20 * points)
