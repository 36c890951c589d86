"""The table for a paper in HTML. Each cell has its own style, which survives a notebook and pasting into Word."""

from collections.abc import Sequence
from html import escape

from moransi_cli.rendering.escapes import visible
from moransi_cli.rendering.paper_table import Cell, Number, PaperTable
from moransi_cli.rendering.table_files.page_layout import FONT, INDENT
from moransi_cli.rendering.table_files.ruled_rows import RuledRow, ruled_rows

_ROOM_FOR_STARS, _BRACKET_WIDTH = 1.0, 0.33
"""In ems."""


def write_web_page(tables: Sequence[PaperTable]) -> str:
    head = ['<meta charset="utf-8">', f"<title>{_escaped(tables[0].title)}</title>"]
    body = [f"<body style=\"font-family: '{FONT}', Times, serif\">", *map(html_table, tables), "</body>"]
    return "\n".join(["<!DOCTYPE html>", '<html lang="en">', "<head>", *head, "</head>", *body, "</html>\n"])


def html_table(table: PaperTable) -> str:
    rows = [_row(row, table.n_stubs) for row in ruled_rows(table)]
    n_header = len(table.header)
    lines = ['<table style="border-collapse: collapse; margin: 1.5em auto; min-width: 30em">']
    if table.title:
        style = "caption-side: top; text-align: left; font-weight: bold; padding-bottom: 0.3em"
        lines.append(f'<caption style="{style}">{_escaped(table.title)}</caption>')
    lines += ["<thead>", *rows[:n_header], "</thead>", "<tbody>", *rows[n_header:], "</tbody>"]
    if table.notes:
        # Without a width of its own, the footnote wraps to that of the table.
        style = "width: 0; min-width: 100%; text-align: left; font-size: 90%; white-space: normal"
        footnote = f'<div style="{style}">{_escaped(table.footnote)}</div>'
        lines.append(
            f'<tfoot style="display: table-row-group"><tr><td colspan="{table.n_columns}">{footnote}</td></tr></tfoot>'
        )
    return "\n".join([*lines, "</table>"])


def _row(row: RuledRow, n_stubs: int) -> str:
    styles = [
        f"padding: {row.space_above:g}pt 0.5em {row.space_below:g}pt",
        "font-weight: normal",
        "vertical-align: bottom",
    ]
    styles += ["font-style: italic"] if row.is_heading else []
    rules = {"top": row.rule_above, "bottom": row.rule_below}
    styles += [f"border-{side}: {2 * rule:g}px solid" for side, rule in rules.items() if rule]
    cells = []
    for at, cell in enumerate(row.cells):
        tag = "th" if row.is_header or at < n_stubs else "td"
        alignment = "left" if at < n_stubs else "right" if isinstance(cell, Number) else "center"
        text = _escaped(str(cell)) if at < n_stubs else _cell_text(cell)
        indent = f"text-indent: {INDENT:g}em; " if row.is_indented and at < n_stubs else ""
        cells.append(f'<{tag} style="text-align: {alignment}; {indent}{"; ".join(styles)}">{text}</{tag}>')
    return f"<tr>{''.join(cells)}</tr>"


def _cell_text(cell: Cell) -> str:
    """Stars and closing brackets hang into the space between the columns, so that digits stay under each other."""
    if not isinstance(cell, Number):
        return _escaped(cell)
    text = _escaped(cell.without_stars)
    if cell.stars:
        text += f'<sup style="display: inline-block; width: 0; line-height: 0">{_escaped(cell.stars)}</sup>'
    margin = _ROOM_FOR_STARS - _BRACKET_WIDTH * len(cell.closing)
    return f'<span style="white-space: nowrap; margin-right: {margin:g}em">{text}</span>'


def _escaped(text: str) -> str:
    return escape(visible(text))
