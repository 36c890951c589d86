"""`use`, `sysuse` and `cd`, and how a file comes into memory."""

from pathlib import Path

from moransi_cli.data.layers.stata_sp import linked_file
from moransi_cli.data.matching.rows import RowsToMatch
from moransi_cli.data.matching.shapes import find_shapes
from moransi_cli.data.open import open_table
from moransi_cli.data.paths import real_path
from moransi_cli.data.table import ReadOptions, Table
from moransi_cli.errors import MoransiError, NotSupported
from moransi_cli.stata.data_in_memory import DataInMemory
from moransi_cli.stata.parser import Clause, ParsedStatement, Syntax
from moransi_cli.stata.session import Session
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statement_effects import Changes
from moransi_cli.syntax.words import unquoted


def load_table(session: Session, table: Table, options: ReadOptions) -> DataInMemory:
    for path in filter(None, (table.path, linked_file(table))):
        session.files.protect(path)
    if linked := linked_file(table):
        session.files.require_available(linked)
    return DataInMemory(
        table, options, lambda: find_shapes(RowsToMatch(table, session.diagnostics)), session.diagnostics
    )


def open_data(session: Session, path: Path, options: ReadOptions) -> DataInMemory:
    return load_table(session, open_table(session.files.current_path(path), options, session.diagnostics), options)


def script_read_options(session: Session) -> ReadOptions:
    """The command line's other options for reading apply only to FILE."""
    return ReadOptions(decimal=session.options.decimal, missing=session.options.missing)


def typed_path(parsed: ParsedStatement) -> str:
    return parsed.using or unquoted(parsed.arguments)


def use(session: Session, parsed: ParsedStatement) -> None:
    path = session.files.read(typed_path(parsed), ".dta")
    data = session.saved.get(real_path(path)) or open_data(session, path, script_read_options(session))
    session.data = data.in_use_as(path)
    if "nolabel" in parsed.options:
        session.data = session.data.with_labels(data.labels.without_sets())
    if parsed.if_ or parsed.in_:
        session.data = session.data.keep_rows(session.selected(parsed))
    if parsed.arguments and parsed.using:
        session.data = session.data.keep_variables(session.variables(parsed.arguments))


def sysuse(session: Session, parsed: ParsedStatement) -> None:
    """Stata looks in the current folder too. Its own example data are not here."""
    try:
        session.files.find(typed_path(parsed), ".dta")
    except MoransiError:
        raise NotSupported("sysuse is supported only for a file in the current folder.") from None
    use(session, parsed)


def cd(session: Session, parsed: ParsedStatement) -> None:
    """It also runs in the check, which has to find the other do-files."""
    session.files.paths.change_folder(unquoted(parsed.arguments) or "~", must_exist=session.is_capturing)


STATEMENTS = (
    Statement(Syntax("Use", Clause.IF_IN | Clause.USING, "clear replace NOLabel"), use, changes=Changes(dataset=True)),
    Statement(Syntax("sysuse", options="clear"), sysuse, changes=Changes(dataset=True)),
    Statement(Syntax("cd", free_text=True), cd, changes=Changes(files=["*"], settings=["cd"]), runs_in_check=True),
)
