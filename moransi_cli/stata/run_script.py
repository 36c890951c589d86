"""Running a do-file or pasted statements: check the whole script, run it, and gather its results."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from moransi_cli.data.paths import expanded, same_file
from moransi_cli.data.table import NewColumn, Table
from moransi_cli.diagnostics import RunDiagnostics
from moransi_cli.errors import MoransiError, UsageError, first_few, hint, option
from moransi_cli.options.shared import Options
from moransi_cli.pipeline.dataset import read_options
from moransi_cli.pipeline.output_paths import other_inputs
from moransi_cli.pipeline.outputs import Output
from moransi_cli.rendering.result_table import ResultTable
from moransi_cli.report.log import Entry, Log
from moransi_cli.results import Result
from moransi_cli.stata.file_protection import ScriptFiles
from moransi_cli.stata.interpreter import Interpreter
from moransi_cli.stata.macros import Macros
from moransi_cli.stata.messages import ScriptDiagnostics, in_script_words
from moransi_cli.stata.script import Script
from moransi_cli.stata.session import Session
from moransi_cli.stata.skipped_outputs import Unavailable
from moransi_cli.stata.statements.macros_and_loops import macro_text
from moransi_cli.stata.statements.saving import new_columns
from moransi_cli.stata.statements.use import load_table
from moransi_cli.stata.table_option import check_script_table, plan_script_table


def run_script(
    script: Script, table: Table | None, options: Options, diagnostics: RunDiagnostics, log: Log | None
) -> Output[Result]:
    """Pasted statements start with `table` in memory. Without a `log`, the script's tables are kept for the output."""
    for message in script.messages:
        diagnostics.add(message)
    if not script.lines:
        raise UsageError(f"{script.title} has no statement. Check that its comments are closed.")
    arguments = () if table else options.words()
    _check_script(script, arguments, options)
    tables: list[ResultTable] = []

    def keep_tables(entry: Entry) -> None:
        if isinstance(entry, list):
            tables.extend(entry)

    with ExitStack() as cleanup:
        session = _new_session(script, arguments, options, diagnostics, log or keep_tables, cleanup)
        for path in filter(None, [script.path, *other_inputs(options)]):
            session.files.protect(expanded(path))
        if table:
            session.data = load_table(session, table, read_options(options))
            if table.path:
                session.data = session.data.in_use_as(table.path)
        check_script_table(session)
        interpreter = Interpreter(session)

        def output(columns: Sequence[NewColumn]) -> Output[Result]:
            results = [replace(result, warnings=diagnostics.warnings) for result in session.results]
            return Output(results, lambda _: tables, columns, took_stdout=options.given().get("output") == "-")

        try:
            _interpret(interpreter, diagnostics, options.strict)
            return output(_finish(session, table, diagnostics))
        except MoransiError as error:
            if interpreter.skips.has_left_a_result or tables:
                error.partial_output = output([])
            raise


def _interpret(interpreter: Interpreter, diagnostics: RunDiagnostics, strict: bool) -> None:
    try:
        interpreter.run()
    finally:
        interpreter.skips.add_closing_note()
        if not strict:
            diagnostics.report_warnings(strict=False)
    interpreter.skips.require_result()


def _new_session(
    script: Script,
    arguments: Sequence[str],
    options: Options,
    diagnostics: RunDiagnostics,
    log: Log | None,
    cleanup: ExitStack,
) -> Session:
    script_diagnostics = ScriptDiagnostics(diagnostics)
    files = ScriptFiles(script.path.parent if script.path else Path(), script_diagnostics, cleanup)
    session = Session(script, options, script_diagnostics, files, log)
    session.macros = Macros(lambda text: macro_text(session, text), session.checking)

    def reword(text: str) -> str:
        return in_script_words(files.with_final_paths(text), script_diagnostics.syntax, options)

    script_diagnostics.reword = reword
    for number, text in enumerate([" ".join(arguments), *arguments]):
        session.macros.set_local(str(number), text)
    return session


def _check_script(script: Script, arguments: Sequence[str], options: Options) -> None:
    """Go through the script without data, to find the errors of syntax before anything runs."""
    check_diagnostics = RunDiagnostics()
    checker = Interpreter(_new_session(script, arguments, options, check_diagnostics, None, ExitStack()))
    try:
        checker.run()
    except MoransiError:
        # An empty macro is often the cause.
        check_diagnostics.report_warnings(strict=False)
        raise


def _finish(session: Session, table: Table | None, diagnostics: RunDiagnostics) -> list[NewColumn]:
    """Write what is still to be written, and give the columns that pasted statements have added to `table`."""
    output = session.options.given().get("output")
    columns, write_output = [], None
    try:
        if table:
            session.require_available_data()
        if session.has_data and session.data.source is table:
            columns = new_columns(session.data)
        if table and output:
            session.data.require_complete()
            write_output = _plan_output(session, table, str(output))
    except Unavailable as unavailable:
        if output:
            raise MoransiError(f"{output} is not written, because {unavailable}") from None
        diagnostics.note(f"The new columns are not kept, because {unavailable}")
    write_table = plan_script_table(session)
    diagnostics.report_warnings(session.options.strict)
    session.files.commit()
    write_table()
    if write_output:
        write_output()
    elif columns and table and table.path and not session.saved:
        names = first_few(column.name for column in columns)
        diagnostics.note(
            f"{names} stayed in memory.", f"To keep new columns, end with save{hint(', or give ' + option('output'))}."
        )
    return columns


def _plan_output(session: Session, table: Table, output: str) -> Callable[[], None]:
    """As after one pasted line, --output is FILE with the new columns."""
    from moransi_cli.data.writing.destination import plan_destination

    data = session.data
    if data.source is not table:
        raise UsageError(
            f"{option('output')} extends FILE, but the statements have read other data.", "End them with save."
        )
    if session.files.is_input(expanded(output)) and not (table.path and same_file(output, table.path)):
        raise UsageError(
            f"{option('output')} would overwrite {output}, which the statements have read.", "Choose another path."
        )
    columns = new_columns(data)
    names = [column.name for column in columns]
    replacing = bool(session.options.given().get("replace"))
    shapes = load_table(session, table, data.read_options).shapes
    destination = plan_destination(table, names, output, replacing, data.read_options, session.diagnostics, shapes)
    return lambda: destination.write(columns)
