"""The table for a paper in Markdown, with the pipes of GitHub and Pandoc."""

from collections.abc import Sequence

from moransi_cli.rendering.escapes import display_width, for_markdown
from moransi_cli.rendering.paper_table import Cell, Number, PaperTable

_MIN_WIDTH = 4


def write_markdown(tables: Sequence[PaperTable]) -> str:
    return "\n\n".join(part for table in tables for part in markdown_parts(table) if part) + "\n"


def pipe_table(rows: Sequence[Sequence[str]], n_stubs: int) -> str:
    """The first row is the header. The cells are escaped already."""
    columns = []
    for position, column in enumerate(zip(*rows, strict=True)):
        cells = list(column)
        width = max(_MIN_WIDTH, *map(display_width, cells))
        is_stub = position < n_stubs
        cells.insert(1, ":".ljust(width, "-") if is_stub else ":".rjust(width, "-"))
        fills = [" " * (width - display_width(cell)) for cell in cells]
        columns.append([cell + fill if is_stub else fill + cell for cell, fill in zip(cells, fills, strict=True)])
    return "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))


def markdown_parts(table: PaperTable) -> list[str]:
    # Markdown has only one row of headings. A lower one that has a name, such as the year, goes into the body.
    first, *lower = table.header
    joined = zip(first, *(row for row in lower if not row[0]), strict=True)
    rows = [[for_markdown(" ".join(filter(None, column))) for column in joined]]
    rows += [list(map(for_markdown, row)) for row in lower if row[0]]
    for section in table.sections:
        if section.heading:
            rows.append([f"*{for_markdown(section.heading)}*", *[""] * (table.n_columns - 1)])
        rows += [list(map(_cell, row)) for row in section.rows]
    title = f"### {for_markdown(table.title)}" if table.title else ""
    return [title, pipe_table(rows, table.n_stubs), for_markdown(table.footnote)]


def _cell(cell: Cell) -> str:
    if not isinstance(cell, Number):
        return for_markdown(cell)
    # Asterisks at the end of a cell start no emphasis.
    return cell.without_stars + (cell.stars if set(cell.stars) <= {"*"} else for_markdown(cell.stars))
