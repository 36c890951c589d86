"""Tables as HTML, which is how a notebook shows results."""

from collections.abc import Sequence
from html import escape

from moransi_cli.errors import counted
from moransi_cli.rendering.escapes import visible
from moransi_cli.rendering.result_table import ResultTable
from moransi_cli.rendering.table_files.web_page import html_table

_MAX_TABLES = 50
_MAX_ROWS = 200
"""A browser stalls on a list of every place of a large map."""
_SEE_THE_REST = "The method to_frame() gives all results."
# These classes keep MathJax from taking text between dollar signs for a formula.
_CONTAINER = '<div class="tex2jax_ignore mathjax_ignore">'
_CELL_STYLE = "padding: 0.2em 0.7em; white-space: pre"


def write_html(tables: Sequence[ResultTable], warnings: Sequence[str]) -> str:
    """The tables, and under them the warnings, which Python does not print."""
    parts = [part for table in tables[:_MAX_TABLES] for part in _parts(table)]
    if not tables:
        parts.append("<p>There are no results.</p>")
    if len(tables) > _MAX_TABLES:
        parts.append(f"<p>Not shown: {counted(len(tables) - _MAX_TABLES, 'more table')}. {_SEE_THE_REST}</p>")
    parts += [f"<p><strong>Warning:</strong> {_escaped(warning)}</p>" for warning in warnings]
    return "\n".join([_CONTAINER, *parts, "</div>"])


def _parts(table: ResultTable) -> list[str]:
    if table.paper:
        return [html_table(table.paper)]
    parts = []
    if table.title:
        parts.append(f"<p><strong>{_escaped(table.title)}</strong></p>")
    if table.header:
        parts.append(_grid(table))
    if len(table.rows) > _MAX_ROWS:
        parts.append(f"<p>Not shown: {counted(len(table.rows) - _MAX_ROWS, 'more row')}. {_SEE_THE_REST}</p>")
    if table.remarks:
        parts.append(f"<p>{'<br>'.join(map(_escaped, table.remarks))}</p>")
    return parts


def _grid(table: ResultTable) -> str:
    header = _row(table.header, "th", table.n_stubs)
    body = "\n".join(_row(row, "td", table.n_stubs) for row in table.rows[:_MAX_ROWS])
    return f"<table>\n<thead>{header}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def _row(texts: Sequence[str], tag: str, n_stubs: int) -> str:
    cells = []
    for position, text in enumerate(texts):
        side = "left" if position < n_stubs else "right"
        cells.append(f'<{tag} style="text-align: {side}; {_CELL_STYLE}">{_escaped(text)}</{tag}>')
    return f"<tr>{''.join(cells)}</tr>"


def _escaped(text: str) -> str:
    return escape(visible(text))
