"""From a call, in the shell or in Python, to the command that it runs. `api.py` lists the commands."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from inspect import Parameter, Signature, get_annotations
from typing import TYPE_CHECKING, Any, ParamSpec, Protocol, TypeAlias, TypeVar, cast

from moransi_cli.errors import MoransiError, Speller, UsageError, option, spelling_errors
from moransi_cli.options.keywords import in_python
from moransi_cli.options.shared import Options, PipelineOptions
from moransi_cli.python_help import function_docstring

if TYPE_CHECKING:
    import pandas as pd

    from moransi_cli.data.table import Table
    from moransi_cli.diagnostics import RunDiagnostics
    from moransi_cli.pipeline.outputs import Output
    from moransi_cli.pipeline.run import CommandFunction
    from moransi_cli.rendering.result_table import ResultTable
    from moransi_cli.report.log import Entry, Log
    from moransi_cli.results import Result, Results

    Data: TypeAlias = str | os.PathLike[str] | pd.DataFrame

P = ParamSpec("P")
O = TypeVar("O", bound=Options)
R = TypeVar("R", bound="Result", covariant=True)


class PublicFunction(Protocol[P, R]):
    """A command as Python sees it. Its keywords `P` are those of the command's class of options."""

    def __call__(self, data: Data, *arguments: P.args, **options: P.kwargs) -> Results[R]: ...


@dataclass(frozen=True)
class Command:
    name: str
    summary: str
    examples: Sequence[str]
    options: type[Any]
    """The class of its options."""
    load: Callable[[], CommandFunction[Any, Any]] | None
    """Imports the function that computes the results. `do` has none, as its FILE says what to compute."""

    @property
    def takes_do_file(self) -> bool:
        return self.load is None


class CommandTable(dict[str, Command]):
    """The commands, by the name that users type. The first is the main command."""

    def add(
        self,
        name: str,
        options: Callable[P, O],
        load: Callable[[], CommandFunction[O, R]],
        summary: str,
        examples: Sequence[str],
        result_type: str = "Result",
        python_example: str = "",
    ) -> PublicFunction[P, R]:
        """Add a command, and give its Python function. `options` is the class of its options."""
        self[name] = Command(name, summary, examples, cast(type[O], options), load)
        return self._public_function(self[name], result_type, python_example)

    def add_do_file_command(
        self, name: str, options: Callable[P, O], summary: str, examples: Sequence[str], python_example: str
    ) -> PublicFunction[P, Result]:
        self[name] = Command(name, summary, examples, cast(type[O], options), None)
        return self._public_function(self[name], "the types that its statements give", python_example)

    def run(
        self, name: str, data: Data, options: Options, diagnostics: RunDiagnostics, log: Log | None = None
    ) -> Output[Result]:
        """Run a command on a file or a DataFrame. A script shows its statements and tables in `log`.

        Options are spelled out in the results, the tables, the log and an error as `diagnostics` spells them.
        """
        spell = diagnostics.spell
        diagnostics.is_strict = options.strict
        try:
            with spelling_errors(spell):
                output = self._run(name, data, options, diagnostics, log and partial(_log_spelled, log, spell))
        except MoransiError as error:
            if error.partial_output:
                error.partial_output = _spelled_output(error.partial_output, spell)
            raise
        return _spelled_output(output, spell)

    def _run(
        self, name: str, data: Data, options: Options, diagnostics: RunDiagnostics, log: Log | None
    ) -> Output[Result]:
        from moransi_cli.data.open import open_table
        from moransi_cli.pipeline.dataset import read_options
        from moransi_cli.pipeline.run import run_command
        from moransi_cli.syntax.varlist import whole_pattern_matches

        if self[name].takes_do_file:
            return _run_do_file(data, options, diagnostics, log)
        table = open_table(data, read_options(options), diagnostics)
        in_memory = not isinstance(data, str | os.PathLike)
        words = [name for word in options.words() for name in whole_pattern_matches(word, table) or [word]]
        is_plain_call = set(words) <= set(table.names)
        if is_plain_call:
            function = self._load(name)
            return run_command(name, function, table, options.with_words(words), diagnostics, in_memory)

        # The words after FILE are more than names of columns, so they are Stata's text.
        from moransi_cli.stata.pasted import CommandCall, parse_pasted

        options_by_command = {other.name: other.options for other in self.values() if not other.takes_do_file}
        if words != options.words():
            options = options.with_words(words)
        pasted = parse_pasted(name, options, table.names, options_by_command)
        if isinstance(pasted, CommandCall):
            function = partial(self._load(pasted.command), **pasted.function_arguments)
            options = pasted.options(self[pasted.command].options, options, diagnostics)
            diagnostics.is_strict = options.strict
            return run_command(pasted.command, function, table, options, diagnostics, in_memory)

        from moransi_cli.stata.run_script import run_script

        _require_ids_for_objects(table, options)
        return run_script(pasted, table, options, diagnostics, log)

    def _load(self, name: str) -> CommandFunction[Any, Any]:
        """The command's own function, such as `moran` in commands/moran/command.py."""
        load = self[name].load
        assert load
        return load()

    def _public_function(self, command: Command, result_type: str, example: str) -> Callable[..., Results[Any]]:
        signature = _signature(command.options)

        def function(*arguments: Any, **keywords: Any) -> Results[Any]:
            from moransi_cli.diagnostics import RunDiagnostics
            from moransi_cli.rendering.figures import keeping_plots
            from moransi_cli.results import Results

            diagnostics = RunDiagnostics(speller=in_python)
            with spelling_errors(in_python), keeping_plots(not command.takes_do_file):
                command.options.require_known(keywords.keys() - {"data"})
                given = signature.bind(*arguments, **keywords).arguments
                data = given.pop("data")
                output = self.run(command.name, data, command.options(**given), diagnostics)
            index = None if isinstance(data, str | os.PathLike) else data.index
            return Results(tuple(output.results), diagnostics.notes, tuple(output.columns), index, diagnostics.warnings)

        function.__name__ = function.__qualname__ = command.name
        function.__module__ = "moransi_cli.api"
        function.__doc__ = function_docstring(
            command.summary, command.options.declared(), result_type, example, command.takes_do_file
        )
        function.__signature__ = signature  # type: ignore[attr-defined]
        return function


def _require_ids_for_objects(table: Table, options: Options) -> None:
    """The data of a script have no index, so the IDs of a weights object would be taken for row numbers."""
    shared = PipelineOptions.of(options)
    if table.index is None or shared.id or shared.match or table.index.tolist() == list(range(table.n_rows)):
        return
    if any(spec.supplied and spec.supplied.ids for spec in shared.all_specs()):
        raise UsageError(
            "Several statements cannot match weights to the index of a DataFrame.",
            f"Make it a column with reset_index(), and name that with {option('id')}.",
        )


def _spelled_output(output: Output[Result], spell: Speller) -> Output[Result]:
    results = [_with_note_spelled(result, spell) for result in output.results]
    return replace(output, results=results, tables=lambda shown: _spelled_tables(output.tables(shown), spell))


def _with_note_spelled(result: Result, spell: Speller) -> Result:
    from moransi_cli.results import with_keys

    note = getattr(result, "note", None)
    return with_keys(result, note=spell(note)) if note else result


def _spelled_tables(tables: Sequence[ResultTable], spell: Speller) -> list[ResultTable]:
    return [table.spelled(spell) for table in tables]


def _log_spelled(log: Log, spell: Speller, entry: Entry) -> None:
    if isinstance(entry, list):
        log(_spelled_tables(entry, spell))
    else:
        log(spell(entry) if isinstance(entry, str) else entry)


def _run_do_file(data: Data, options: Options, diagnostics: RunDiagnostics, log: Log | None) -> Output[Result]:
    from moransi_cli.stata.run_script import run_script
    from moransi_cli.stata.script import read_do_file

    if not isinstance(data, str | os.PathLike):
        raise UsageError("do takes the path of a do-file. For a DataFrame, give the statements to moransi.")
    return run_script(read_do_file(os.fspath(data), options.encoding), None, options, diagnostics, log)


def _signature(options: type[Options]) -> Signature:
    """For `help` and notebooks, the signature that type checkers work out from the class of options."""
    parameters = [Parameter("data", Parameter.POSITIONAL_OR_KEYWORD)]
    for name, declared in sorted(options.declared().items(), key=lambda item: not item[1].positional):
        kind = Parameter.POSITIONAL_OR_KEYWORD if declared.positional else Parameter.KEYWORD_ONLY
        default = Parameter.empty if declared.default is ... else declared.default
        declaring_class = next(base for base in options.__mro__ if name in vars(base))
        # An option is annotated as Option[what it takes, what it reads as].
        accepted_type = get_annotations(declaring_class)[name].__args__[0]
        parameters.append(Parameter(name, kind, default=default, annotation=accepted_type))
    return Signature(parameters)
