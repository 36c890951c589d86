"""Running one of our commands for a statement, on the dataset in memory, and keeping what it gives."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from moransi_cli.arrays import Bools
from moransi_cli.data.table import NewColumn
from moransi_cli.data.tables.columns import NumberColumn
from moransi_cli.diagnostics import Message, RunDiagnostics
from moransi_cli.errors import MoransiError, UsageError, first_few, option
from moransi_cli.options.commands import SpatialModelOptions
from moransi_cli.options.shared import READING, Options
from moransi_cli.pipeline.outputs import Output
from moransi_cli.pipeline.run import CommandFunction, run_command
from moransi_cli.rendering.result_table import ResultTable
from moransi_cli.results import R, Result
from moransi_cli.stata.command_syntax import command_keywords, free_graph_path, names_variables
from moransi_cli.stata.data_in_memory import DataInMemory
from moransi_cli.stata.parser import ParsedStatement
from moransi_cli.stata.session import Scalar, Session
from moransi_cli.syntax.weights_spec import WeightsSpec, parse_specs

O = TypeVar("O", bound=Options)

_SAMPLE_COLUMN = "(sample)"
OUTPUT_OPTIONS = ("graph", "map", "save_w", "save_d", "table")
_COORDINATE_OPTIONS = ("lat", "lon", "x", "y")


class _SilentDiagnostics(RunDiagnostics):
    def add(self, message: Message) -> None:
        pass


def script_keywords(parsed: ParsedStatement, options: type[Options]) -> dict[str, Any]:
    """A statement's options as keywords of the class `options`, checked as far as that goes without data."""
    keywords = command_keywords(parsed, options)
    if "output" in keywords:
        raise UsageError("In a script the new columns stay in memory. Write them with save or export delimited.")
    if "scheduler" in keywords:
        raise UsageError("Nothing in a script reaches the network.", f"Give {option('scheduler')} on the command line.")
    options(**{name: value for name, value in keywords.items() if (name, value) != ("graph", True)})
    # A model may name a matrix there.
    if "swm" in keywords and not (issubclass(options, SpatialModelOptions) and keywords["swm"].isidentifier()):
        parse_specs(keywords["swm"])
    return keywords


def resolve_keywords(session: Session, keywords: Mapping[str, Any], options: type[Options]) -> dict[str, Any]:
    """With variables' names in full, and input files as they are on this computer."""
    resolved = dict(keywords)
    for name, value in keywords.items():
        if names_variables(options, name):
            resolved[name] = session.spelled_out(value)
        elif name in ("shape", "distances"):
            resolved[name] = _input_path(session, value)
        elif name == "swm" and any(spec.path for spec in parse_specs(value)):
            if len(specs := parse_specs(value)) > 1:
                raise UsageError("In a script, a sweep cannot name a file. Give each file a statement of its own.")
            resolved[name] = resolve_spec(session, specs[0])
    return resolved


def resolve_spec(session: Session, spec: WeightsSpec) -> WeightsSpec:
    # A word such as `rook` may also name a matrix that a skipped statement would have made.
    session.require_available_matrix(spec.text)
    return replace(spec, path=_input_path(session, spec.path)) if spec.path else spec


def _input_path(session: Session, typed: str) -> str:
    """A file that a command is to read, as it is on this computer."""
    from moransi_cli.data.weights_files.read import file_and_variable

    file = str(file_and_variable(typed)[0])
    return str(session.files.current_path(session.files.read(file, ".dta"))) + typed.removeprefix(file)


def default_graph_path(session: Session, name: str, variables: Sequence[str]) -> str:
    """For a graph that Stata would show in a window."""
    return free_graph_path(name, variables, session.files.is_taken, session.diagnostics)


def run_on_data(
    session: Session,
    name: str,
    command: CommandFunction[O, R],
    data: DataInMemory,
    varlist: Sequence[str],
    options: O,
    selected: Bools | None = None,
    save_w: str | None = None,
    silently: bool = False,
) -> Output[R]:
    """Output paths among the options are as the script typed them; `save_w` is one from `ScriptFiles.writing`.

    A run that only repeats another, to get more out of it, goes `silently`: it gives no message and writes no file.
    """
    options = with_command_line(session, options)
    diagnostics: RunDiagnostics = session.diagnostics
    if silently:
        options = options.changed(**{name: None for name in OUTPUT_OPTIONS if name in options.declared()})
        diagnostics = _SilentDiagnostics()
    data = data.fresh()
    if selected is not None and not selected.all():
        # The statement's `if` may hold what only a script knows, such as r(I), so it goes in as a column.
        if not selected.any():
            raise MoransiError("No row meets if and in. Check the condition.")
        data = data.assign(NumberColumn(_SAMPLE_COLUMN, selected.astype(np.float64)))
        conditions = [session.typed_condition, options.if_, options.in_ and f"rows {options.in_}"]
        options = options.changed(typed_condition=", ".join(filter(None, conditions)))
        in_sample = "{" + _SAMPLE_COLUMN + "}"
        options = options.changed(if_=f"{in_sample} & ({options.if_})" if options.if_ else in_sample)
    given: Mapping[str, Any] = options.given()
    with ExitStack() as outputs:
        for keyword in OUTPUT_OPTIONS:
            if path := given.get(keyword):
                replacing = bool(given.get("replace")) or path == session.options.given().get(keyword)
                temporary = outputs.enter_context(session.files.writing(path, "", replacing))
                options = options.changed(**{keyword: str(temporary)})
        if save_w:
            options = options.changed(save_w=save_w)
        output = run_command(name, command, data, options.with_words(varlist), diagnostics, in_memory=True)
    if options.progress:
        options.progress(1.0)
    return output


def with_command_line(session: Session, options: O) -> O:
    """What the command line gives holds for each statement that takes it and does not say otherwise."""
    declared = options.declared()
    not_inherited = {"output", "table", "digits"}
    if options.given().keys() & _COORDINATE_OPTIONS:
        not_inherited.update(_COORDINATE_OPTIONS)
    inherited = {
        name: value
        for name, value in session.options.given().items()
        if name in declared and name not in not_inherited and declared[name].section != READING.title
    }
    return options.changed(**{**inherited, **options.given()})


def record_results(session: Session, results: Sequence[Result], tables: list[ResultTable]) -> None:
    """Show a test's tables in the log, add its results to the script's, and leave the last in r()."""
    session.show(tables)
    session.results += results
    session.set_r(stored_scalars(results[-1]))


def stored_scalars(result: Result) -> dict[str, Scalar]:
    """A result's keys, as r() and e() hold them."""
    scalars: dict[str, Scalar] = {}
    for key in fields(result):
        value = getattr(result, key.name)
        if not key.name.startswith("_") and isinstance(value, float | int | str | None):
            scalars[key.name] = np.nan if value is None else value
    return scalars


def add_columns(session: Session, columns: Sequence[NewColumn], replacing: bool) -> None:
    names = [str(column.name) for column in columns]
    if not replacing and (taken := [name for name in names if name in session.data.names]):
        raise MoransiError(f"{first_few(taken)} already exists. Add the option replace, or drop it first.")
    session.data = session.data.assign(
        *(NumberColumn(str(new.name), new.values, label=new.label, value_labels=new.value_labels) for new in columns)
    )
