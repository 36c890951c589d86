"""The option `table`: its checks before the work, and its writing after it."""

from collections.abc import Callable, Sequence
from functools import partial

from moransi_cli.data.paths import expanded
from moransi_cli.diagnostics import Diagnostics, Message
from moransi_cli.errors import marked_options, option, without_hints
from moransi_cli.options.shared import Options
from moransi_cli.rendering.paper_table import Number, as_note
from moransi_cli.results import Result, paper_tables


def check_table_options(options: Options, diagnostics: Diagnostics) -> None:
    """Before any work is done."""
    if options.table:
        from moransi_cli.rendering.table_files.formats import check_table_path

        check_table_path(expanded(options.table))
    elif options.digits is not None and not options.given().get("model"):
        diagnostics.note(f"{option('digits')} rounds only the table for a paper.", f"Save that with {option('table')}.")


def table_warnings(messages: Sequence[Message]) -> tuple[str, ...]:
    """A table is read apart from the run's messages. Those that speak of an option concern only the caller."""
    warnings = (message.text for message in messages if message.is_warning and not message.has_footnote)
    return tuple(as_note(text) for text in warnings if not marked_options(without_hints(text)))


def plan_table(results: Sequence[Result], options: Options, diagnostics: Diagnostics) -> Callable[[], None]:
    """Lay out the table, and give the function that writes it."""
    if not options.table:
        return lambda: None

    from moransi_cli.rendering.table_files.formats import save_tables

    path, tables = expanded(options.table), paper_tables(results, options.digits)
    cells = (cell for table in tables for row in table.rows for cell in row)
    has_parentheses = any(isinstance(cell, Number) and cell.brackets == "()" for cell in cells)
    if path.suffix.lower() == ".csv" and has_parentheses:
        diagnostics.note(
            "A spreadsheet reads a standard error in parentheses as a negative number, if it opens a CSV file.",
            f"For a spreadsheet, give {option('table', path.with_suffix('.xlsx').name)}.",
        )
    return partial(save_tables, path, tables)
