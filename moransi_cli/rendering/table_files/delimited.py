"""The table for a paper as CSV: the cells as they are printed, with the title and the notes in the last rows."""

import csv
import io
from collections.abc import Iterator, Sequence

from moransi_cli.rendering.escapes import for_spreadsheet, visible
from moransi_cli.rendering.paper_table import Cell, Number, PaperTable, Row

_BYTE_ORDER_MARK = "\ufeff"
"""Without it, Excel does not take the file for UTF-8."""


def write_csv(tables: Sequence[PaperTable]) -> str:
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    n_columns = max(table.n_columns for table in tables)
    for number, table in enumerate(tables):
        for row in [(), *_rows(table)] if number else _rows(table):
            writer.writerow([*map(_cell, row), *[""] * (n_columns - len(row))])
    return _BYTE_ORDER_MARK + stream.getvalue()


def _rows(table: PaperTable) -> Iterator[Row]:
    yield from table.header
    for section in table.sections:
        if section.heading:
            yield [section.heading]
        yield from section.rows
    yield from ([text] for text in (table.title, table.footnote) if text)


def _cell(cell: Cell) -> str:
    if not isinstance(cell, Number):
        return for_spreadsheet(visible(cell))
    text = str(cell).replace(",", "")
    return text if set(cell.stars) <= {"*"} else for_spreadsheet(text)
