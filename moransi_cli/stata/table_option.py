"""The option `table` of a whole script, which gathers the results of all its statements."""

from collections.abc import Callable

from moransi_cli.data.paths import expanded, same_file
from moransi_cli.errors import UsageError, option
from moransi_cli.pipeline.table_output import check_table_options, plan_table
from moransi_cli.results import with_keys
from moransi_cli.stata.session import Session


def check_script_table(session: Session) -> None:
    """Before the script runs. Most of its files are not known until it has."""
    check_table_options(session.options, session.diagnostics)
    _refuse_files_of_script(session)


def plan_script_table(session: Session) -> Callable[[], None]:
    """After the last statement. The function that it gives writes the table."""
    _refuse_files_of_script(session)
    # `table()` of the results must spare the same files, and rounds as the call asks.
    about_run = {"_inputs": tuple(map(str, session.files.inputs)), "_digits": session.options.digits}
    session.results[:] = [with_keys(result, **about_run) for result in session.results]
    return plan_table(session.results, session.options, session.diagnostics)


def _refuse_files_of_script(session: Session) -> None:
    if not session.options.table:
        return
    path, files, output = expanded(session.options.table), session.files, session.options.given().get("output")
    if files.was_made_by_script(path) or (output and same_file(path, str(output))):
        raise UsageError(f"{option('table')} names {path}, which this run writes too.", "Give each its own file.")
    # A file is not overwritten just because the statement that reads it was skipped.
    if files.is_input(path) or files.reason_to_hold(path, replace=True, extends=False):
        raise UsageError(f"{option('table')} would overwrite {path}, which the script reads.", "Choose another path.")
