"""The table for a paper as a Word document."""

from __future__ import annotations

import datetime
import io
import zipfile
from collections.abc import Hashable, Sequence
from copy import deepcopy
from dataclasses import astuple, replace
from typing import TYPE_CHECKING

from moransi_cli.rendering.escapes import visible
from moransi_cli.rendering.paper_table import Cell, Number, PaperTable
from moransi_cli.rendering.table_files import page_layout
from moransi_cli.rendering.table_files.page_layout import PageLayout, page_layouts
from moransi_cli.rendering.table_files.ruled_rows import RuledRow, ruled_rows

if TYPE_CHECKING:
    from docx.document import Document
    from docx.oxml.xmlchemy import BaseOxmlElement
    from docx.table import _Row
    from docx.text.paragraph import Paragraph

_NO_DATE = datetime.datetime(1980, 1, 1)
"""So that the same table gives the same bytes."""


def write_word(tables: Sequence[PaperTable]) -> bytes:
    document = _empty_document()
    for table in tables:
        for layout in page_layouts(table):
            _add_title(document, layout)
            _add_grid(document, layout)
            _add_footnote(document, layout)
    stream = io.BytesIO()
    document.save(stream)
    return _without_dates(stream)


def _empty_document() -> Document:
    import docx
    from docx.shared import Pt

    document = docx.Document()
    page = document.sections[0]
    page.page_width, page.page_height = Pt(page_layout.PAGE_WIDTH), Pt(page_layout.PAGE_HEIGHT)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Pt(page_layout.MARGIN)
    normal = document.styles["Normal"]
    normal.font.name, normal.font.size = page_layout.FONT, Pt(8)  # Empty cells must not make their rows taller.
    normal.paragraph_format.space_after, normal.paragraph_format.line_spacing = Pt(0), 1
    properties = document.core_properties
    properties.author = properties.comments = ""
    properties.created = properties.modified = _NO_DATE
    return document


def _add_title(document: Document, layout: PageLayout) -> None:
    from docx.shared import Pt

    paragraph = _paragraph_as_wide_as_table(document, layout)
    paragraph.paragraph_format.keep_with_next = True
    paragraph.paragraph_format.space_after = Pt(4)
    _add_text(paragraph, layout.table.title, layout.font_size + 1, is_bold=True)


def _add_footnote(document: Document, layout: PageLayout) -> None:
    from docx.shared import Pt

    paragraph = _paragraph_as_wide_as_table(document, layout)
    paragraph.paragraph_format.space_before, paragraph.paragraph_format.space_after = Pt(4), Pt(18)
    _add_text(paragraph, layout.table.footnote, layout.note_size)


def _paragraph_as_wide_as_table(document: Document, layout: PageLayout) -> Paragraph:
    from docx.shared import Pt

    paragraph = document.add_paragraph()
    indent = Pt((page_layout.TEXT_WIDTH - layout.width) / 2)
    paragraph.paragraph_format.left_indent = paragraph.paragraph_format.right_indent = indent
    return paragraph


def _add_grid(document: Document, layout: PageLayout) -> None:
    from docx.enum.table import WD_TABLE_ALIGNMENT
    from docx.oxml.ns import qn
    from docx.shared import Pt

    grid = document.add_table(0, layout.table.n_columns)
    grid.alignment, grid.autofit = WD_TABLE_ALIGNMENT.CENTER, False
    for column, width in zip(grid.columns, layout.widths, strict=True):
        column.width = Pt(width)
    # python-docx has no words for margins, rules and repeated headers. Word insists on the order of their elements.
    margins = _element("tblCellMar")
    margins.extend(_element(side, w=Pt(layout.padding).twips, type="dxa") for side in ("left", "right"))
    grid._tbl.tblPr.insert_element_before(margins, "w:tblLook")
    # Copying a row that differs only in its text is many times faster than building one.
    built: dict[Hashable, BaseOxmlElement] = {}
    for row in ruled_rows(layout.table):
        shape = astuple(replace(row, cells=())), *((type(cell), *map(bool, _pieces(cell))) for cell in row.cells)
        if shape in built:
            copy = deepcopy(built[shape])
            texts = [piece for cell in row.cells for piece in _pieces(cell) if piece]
            for element, text in zip(copy.iter(qn("w:t")), texts, strict=True):
                element.text = text
            grid._tbl.append(copy)
        else:
            grid_row = grid.add_row()
            _fill_row(grid_row, row, layout)
            built[shape] = grid_row._tr


def _fill_row(grid_row: _Row, row: RuledRow, layout: PageLayout) -> None:
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT
    from docx.shared import Pt

    grid_row._tr.get_or_add_trPr().extend(map(_element, ["cantSplit", "tblHeader"] if row.is_header else ["cantSplit"]))
    rules = {"top": row.rule_above, "bottom": row.rule_below}
    for at, (grid_cell, cell) in enumerate(zip(grid_row.cells, row.cells, strict=True)):
        grid_cell.width = Pt(layout.widths[at])
        if any(rules.values()):
            borders = _element("tcBorders")
            borders.extend(_element(side, val="single", sz=round(8 * rule)) for side, rule in rules.items() if rule)
            grid_cell._tc.get_or_add_tcPr().append(borders)
        grid_cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
        paragraph = grid_cell.paragraphs[0]
        style = paragraph.paragraph_format
        style.space_before, style.space_after = Pt(row.space_above), Pt(row.space_below)
        style.keep_with_next = row.keeps_with_next or None
        if at >= layout.table.n_stubs and isinstance(cell, Number):
            # In a cell, Word aligns on a decimal tab stop without a tab character.
            style.tab_stops.add_tab_stop(Pt(layout.decimal_points[at]), WD_TAB_ALIGNMENT.DECIMAL)
        elif at >= layout.table.n_stubs:
            paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
        elif row.is_indented:
            style.left_indent = Pt(page_layout.INDENT * layout.font_size)
        _add_text(paragraph, cell, layout.font_size, is_italic=row.is_heading)


def _add_text(paragraph: Paragraph, cell: Cell, size: int, is_bold: bool = False, is_italic: bool = False) -> None:
    from docx.shared import Pt

    text, stars = _pieces(cell)
    for piece, is_raised in ((text, False), (stars, True)):
        if piece:
            font = paragraph.add_run(piece).font
            font.size = Pt(size)
            font.bold, font.italic, font.superscript = is_bold or None, is_italic or None, is_raised or None


def _pieces(cell: Cell) -> tuple[str, str]:
    """Its text, and the stars that are raised after it."""
    text, stars = (cell.without_stars, cell.stars) if isinstance(cell, Number) else (cell, "")
    return visible(text).strip(), visible(stars).strip()


def _element(name: str, **attributes: object) -> BaseOxmlElement:
    from docx.oxml.ns import qn
    from docx.oxml.parser import OxmlElement

    element: BaseOxmlElement = OxmlElement(f"w:{name}", {qn(f"w:{key}"): str(text) for key, text in attributes.items()})
    return element


def _without_dates(archive: io.BytesIO) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(archive) as dated, zipfile.ZipFile(stream, "w") as undated:
        for name in dated.namelist():
            undated.writestr(zipfile.ZipInfo(name), dated.read(name), zipfile.ZIP_DEFLATED)
    return stream.getvalue()
