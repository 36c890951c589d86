"""The table for a paper as an Excel workbook.

A number's cell holds the value at full precision. Its rounding, brackets and stars are in the cell's number format.
"""

import datetime
import io
import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from moransi_cli.data.writing.workbook_output import MAX_SHEET_COLUMNS, MAX_SHEET_ROWS
from moransi_cli.errors import MoransiError
from moransi_cli.rendering.escapes import visible
from moransi_cli.rendering.paper_table import Cell, Number, PaperTable, halves_lengths
from moransi_cli.rendering.table_files.page_layout import FONT, HEAVY_RULE, LIGHT_RULE, text_width
from moransi_cli.rendering.table_files.ruled_rows import RuledRow, ruled_rows

_BORDERS = {0.0: 0, LIGHT_RULE: 1, HEAVY_RULE: 2}
_FONT_SIZE = 10
_LINE_HEIGHT, _MAX_ROW_HEIGHT = 13.5, 409
_A4 = 9
# Widths are counted in digits.
_MIN_COLUMN_WIDTH, _MAX_COLUMN_WIDTH, _MIN_TABLE_WIDTH = 8, 50, 60


def write_workbook(tables: Sequence[PaperTable]) -> bytes:
    import xlsxwriter

    stream = io.BytesIO()
    font = {"font_name": FONT, "font_size": _FONT_SIZE}
    with xlsxwriter.Workbook(stream, {"in_memory": True, "default_format_properties": font}) as book:
        book.set_properties({"created": datetime.datetime(1980, 1, 1)})  # The same table gives the same bytes.
        style = cache(lambda **properties: book.add_format(properties))
        for number, table in enumerate(tables, start=1):
            _fill_sheet(book.add_worksheet(f"Table {number}"), table, style)
    return stream.getvalue()


def _fill_sheet(sheet: Any, table: PaperTable, style: Callable[..., Any]) -> None:
    rows = ruled_rows(table)
    if len(rows) + 2 > MAX_SHEET_ROWS or table.n_columns > MAX_SHEET_COLUMNS:
        raise MoransiError("The table is larger than a sheet of Excel can be.", "Save it as a .csv file.")
    widths = _column_widths(table)
    for at, width in enumerate(widths):
        sheet.set_column(at, at, width)
    _write_paragraph(sheet, 0, table.title, widths, style(bold=True, text_wrap=True, valign="top"))
    halves = [halves_lengths(table.column(at)) for at in range(table.n_columns)]
    for line, row in enumerate(rows, start=1):
        texts = [(cell, width) for cell, width in zip(row.cells, widths, strict=True) if isinstance(cell, str)]
        sheet.set_row(line, _LINE_HEIGHT * max((_n_lines(text, width) for text, width in texts), default=1))
        for at, cell in enumerate(row.cells):
            properties = _cell_properties(cell, row, at < table.n_stubs, halves[at])
            if isinstance(cell, Number):
                sheet.write_number(line, at, cell.value, style(**properties))
            else:
                _write_text(sheet, line, at, cell, style(**properties))
    _write_paragraph(sheet, len(rows) + 1, table.footnote, widths, style(text_wrap=True, valign="top"))

    sheet.hide_gridlines(2)
    sheet.ignore_errors({"number_stored_as_text": "A:XFD"})
    sheet.set_paper(_A4)
    sheet.fit_to_pages(1, 0)
    sheet.repeat_rows(1, len(table.header))


def _cell_properties(cell: Cell, row: RuledRow, is_stub: bool, halves: tuple[int, int]) -> dict[str, object]:
    properties = {"top": _BORDERS[row.rule_above], "bottom": _BORDERS[row.rule_below]}
    if isinstance(cell, str):
        # As text, a label that starts with = does not become a formula even when its cell is edited.
        text = {"num_format": "@", "italic": row.is_heading, "text_wrap": True}
        return (
            properties | text | ({"align": "left", "indent": int(row.is_indented)} if is_stub else {"align": "center"})
        )
    if is_stub:
        return properties | {"align": "left", "num_format": _number_format(cell, 0, 0)}
    return properties | {"align": "center", "num_format": _number_format(cell, *halves)}


def _number_format(cell: Number, left_length: int, right_length: int) -> str:
    """Each half is filled to its length with blanks as wide as a digit, `_0`, which aligns the decimal points."""
    mantissa, _, exponent = cell.digits.lower().partition("e")
    fraction = mantissa.partition(".")[2]
    digits = ("#,##0" if "," in mantissa else "0") + ("." + "0" * len(fraction) if fraction else "")
    digits += "E+00" if exponent else ""
    left, right = cell.halves
    before = "_0" * (left_length - len(left)) + _literal(cell.opening)
    after = _literal(cell.closing + cell.stars) + "_0" * (right_length - len(right))
    if cell.digits.startswith("<"):
        return f"[{cell.digits}]{before}{_literal(cell.digits)}{after};{before}{digits}{after}"
    return f"{before}{digits}{after};{before}-{digits}{after}" if before else digits + after


def _literal(text: str) -> str:
    return '"' + visible(text).replace('"', r'"\""') + '"' if text else ""


def _column_widths(table: PaperTable) -> list[float]:
    widths = []
    for at in range(table.n_columns):
        cells = table.column(at)
        texts = [row[at] for row in table.header] + [cell for cell in cells if isinstance(cell, str)]
        longest_text = min(max(map(_width_in_digits, texts)), _MAX_COLUMN_WIDTH)
        # A number that does not fit is shown as ###.
        widths.append(max(longest_text + 1, sum(halves_lengths(cells)) + 1, _MIN_COLUMN_WIDTH))
    spare = max(_MIN_TABLE_WIDTH - sum(widths), 0) / len(widths)
    return [width + spare for width in widths]


def _width_in_digits(text: str) -> float:
    return text_width(text) / text_width("0")


def _n_lines(text: str, width: float) -> int:
    return max(math.ceil(_width_in_digits(text) / width), 1)


def _write_paragraph(sheet: Any, line: int, text: str, widths: Sequence[float], style: Any) -> None:
    """Across all columns. Excel does not find the height of a merged cell by itself."""
    if text:
        sheet.merge_range(line, 0, line, len(widths) - 1, "", style)
        sheet.set_row(line, min(_LINE_HEIGHT * (_n_lines(text, sum(widths)) + 0.3), _MAX_ROW_HEIGHT))
        _write_text(sheet, line, 0, text, style)


def _write_text(sheet: Any, line: int, at: int, text: str, style: Any) -> None:
    text = visible(text)
    if not text:
        sheet.write_blank(line, at, None, style)
    elif text.startswith("<r>"):  # XlsxWriter would take it for its own markup.
        sheet.write_rich_string(line, at, "<", style, text[1:], style)
    else:
        sheet.write_string(line, at, text, style)
