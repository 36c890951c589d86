"""The click commands, built from the list of commands and their options."""

import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TextIO

import click

import moransi_cli
from moransi_cli.api import COMMANDS
from moransi_cli.cli.console import reporting
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.dispatch import Command
from moransi_cli.errors import MoransiError
from moransi_cli.options.declaring import Option, Section
from moransi_cli.options.shared import OUTPUT, RUNNING, SECTIONS
from moransi_cli.syntax.words import shown

if TYPE_CHECKING:
    from moransi_cli.pipeline.outputs import Output
    from moransi_cli.report.log import Log
    from moransi_cli.results import Result

MAIN, *OTHER_COMMANDS = COMMANDS
FORMATS = ("table", "json", "csv", "tsv", "markdown", "latex")
_ABOUT_DATA_FILES = (
    "FILE is a Stata, CSV or other delimited text, Excel, SPSS, SAS or Parquet file, or a GIS layer such as a "
    "shapefile. Write - to read standard input. In place of the variables and options, you can paste a Stata "
    "command line in quotes."
)
_ABOUT_DO_FILES = (
    "FILE is a do-file. All of it is checked before any of it runs. ARGS become its macros `1', `2' and so on."
)
_MIN_ABBREVIATION_LETTERS = 3
_MAX_HELP_WIDTH = 110
_MAX_FLAG_COLUMN_WIDTH = 24


def _complete_variable(context: click.Context, _: click.Parameter, prefix: str) -> list[str]:
    from moransi_cli.data.open import open_table
    from moransi_cli.data.table import ReadOptions

    file = context.params.get("file") or next(iter(context.args), None)
    if not isinstance(file, str) or file == "-":
        return []
    try:
        names = open_table(file, ReadOptions(), Diagnostics()).names
    except MoransiError:
        return []
    return [name for name in names if name.startswith(prefix)]


def _completion(option: Option[Any, Any]) -> Callable[[click.Context, click.Parameter, str], list[str]] | None:
    """What the Tab key offers for the option's value. With None, click's own rule applies."""
    if option.choices:
        return lambda _context, _parameter, prefix: [word for word in option.choices if word.startswith(prefix)]
    if option.metavar in ("VAR", "VARLIST"):
        return _complete_variable
    return None


def _click_option(option: Option[Any, Any]) -> click.Option:
    help_text = f"{option.help} Default: {option.default}." if option.default else option.help
    if option.metavar is None:
        flags = [option.flag]
        if option.shortest:
            flags.append("--" + option.name[: max(len(option.shortest), _MIN_ABBREVIATION_LETTERS)])
        return click.Option([*flags, option.name], is_flag=True, help=help_text)
    return click.Option(
        [option.flag, option.name],
        type=click.Path(readable=False) if option.metavar == "PATH" else str,
        metavar="|".join(option.choices) or str(option.metavar),
        multiple=True,
        help=help_text,
        shell_complete=_completion(option),
    )


def _options_by_section(command: Command) -> dict[Section, list[click.Parameter]]:
    """The command's options, and those that only the command line has."""
    sections: dict[Section, list[click.Parameter]] = {}
    for section in SECTIONS:
        options = [option for option in command.options.declared().values() if option.section == section.title]
        sections[section] = [_click_option(option) for option in options]
    format_option = click.Option(
        ["--format"],
        type=click.Choice(FORMATS, case_sensitive=False),
        metavar="|".join(FORMATS),
        default="table",
        help="How the results are printed. Default: table.",
    )
    sections[OUTPUT].insert(0, format_option)
    sections[RUNNING] += [
        click.Option(["--quiet", "-q"], is_flag=True, help="Show no progress and no notes. Warnings are still shown."),
        click.Option(["--debug"], is_flag=True, expose_value=False, help="Show the traceback of an error."),
    ]
    return sections


def _option_values(uses_by_name: dict[str, Any], command: Command, diagnostics: Diagnostics) -> dict[str, Any]:
    """click gives every use of an option. Unless the option may be repeated, the last use counts."""
    values = {}
    for name, uses in uses_by_name.items():
        option = command.options.declared()[name]
        if option.metavar is None or option.repeatable:
            values[name] = uses or None
        elif uses:
            values[name] = uses[-1]
            _warn_of_dropped_use(option, uses, diagnostics)
    return values


def _warn_of_dropped_use(option: Option[Any, Any], uses: Sequence[str], diagnostics: Diagnostics) -> None:
    dropped = [use for use in uses if use != uses[-1]]
    if not dropped:
        return
    if option.name == "swm":
        hint = f'To compare several weights, write "{"; ".join(uses)}".'
    elif option.name == "if_":
        hint = "Join conditions with &."
    else:
        hint = "Keep one."
    diagnostics.warn(f"{option.flag} is given {len(uses)} times, and {shown(dropped[0])} was dropped. {hint}")


def _warn_of_stray_word(arguments: Sequence[str], variables: Sequence[str], diagnostics: Diagnostics) -> None:
    """In `y x --absorb county year`, only county belongs to the option, and year becomes a regressor."""
    for position, (flag, value, next_word) in enumerate(zip(arguments, arguments[1:], arguments[2:], strict=False)):
        if flag in ("--absorb", "--within") and next_word in variables[1:] and variables[0] in arguments[:position]:
            hint = f'If it belongs to {flag}, write {flag} "{value} {next_word}"; if not, put it before the options.'
            diagnostics.warn(f"{shown(next_word)} is taken as a regressor. {hint}")


def _stdout_is_stderr() -> bool:
    """Whether results and messages go to the same terminal, file or pipe."""
    try:
        stdout = os.fstat(sys.stdout.fileno())
        stderr = os.fstat(sys.stderr.fileno())
    except (AttributeError, OSError, ValueError):
        return False
    return stdout.st_ino != 0 and os.path.samestat(stdout, stderr)


def _log(stream: TextIO) -> "Log":
    """A script's log is shown as it runs, so that an error leaves what came before."""
    from moransi_cli.report.log import Entry, LogWriter

    writer = LogWriter(stream.isatty())

    def show(entry: Entry) -> None:
        stream.write(writer.text(entry))
        stream.flush()

    return show


def _print_results(output: "Output[Result]", output_format: str) -> None:
    from moransi_cli.report.formats import render

    stream = sys.stderr if output.took_stdout else sys.stdout
    stream.write(render(output.results, output.tables, output_format, stream.isatty()))
    stream.flush()


class _Command(click.Command):
    """Its help groups the options and ends with examples."""

    def __init__(self, command: Command) -> None:
        self._command = command
        self._sections = _options_by_section(command)
        arguments = [
            click.Argument(["file"], type=click.Path(readable=False, allow_dash=True)),
            click.Argument(["words"], nargs=-1, shell_complete=_complete_variable),
        ]
        params = [*arguments, *(option for section in self._sections.values() for option in section)]
        settings = {"help_option_names": ["-h", "--help"], "max_content_width": _MAX_HELP_WIDTH}
        about = _ABOUT_DO_FILES if command.takes_do_file else _ABOUT_DATA_FILES
        super().__init__(command.name, settings, params=params, help=f"{command.summary}\n\n{about}")
        click.version_option(moransi_cli.__version__, message="moransi %(version)s", help="Show the version.")(self)
        self._sections[RUNNING].append(self.params[-1])

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        self._arguments = tuple(args)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> None:
        from moransi_cli.diagnostics import RunDiagnostics

        uses_by_name = dict(ctx.params)
        file = uses_by_name.pop("file")
        words = uses_by_name.pop("words")
        output_format = uses_by_name.pop("format")
        quiet = uses_by_name.pop("quiet")
        prints_tables = output_format in ("table", "markdown", "latex")
        diagnostics = RunDiagnostics(table_is_visible=prints_tables and _stdout_is_stderr())
        _warn_of_stray_word(self._arguments, words, diagnostics)
        log = None
        if output_format == "table":
            data_go_to_stdout = "-" in uses_by_name.get("output", ())
            log = _log(sys.stderr if data_go_to_stdout else sys.stdout)
        try:
            with reporting(quiet) as progress:
                values = _option_values(uses_by_name, self._command, diagnostics)
                options = self._command.options(words, progress=progress, **values)
                output = COMMANDS.run(self._command.name, file, options, diagnostics, log)
            _print_results(output, output_format)
        except BrokenPipeError:
            ctx.exit(0)
        except MoransiError as error:
            if error.partial_output:
                with suppress(BrokenPipeError):
                    _print_results(error.partial_output, output_format)
            raise

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        pieces = ["FILE"]
        for name, option in self._command.options.declared().items():
            if option.positional:
                pieces.append(name.upper() if option.is_required else f"[{name.upper()}]")
        return [*pieces, "[OPTIONS]"]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if self.name == MAIN:
            with formatter.section("Other commands, each with its own --help"):
                formatter.write_dl([(f"moransi {name}", COMMANDS[name].summary) for name in OTHER_COMMANDS])
        for section, options in self._sections.items():
            if options:
                with formatter.section(section.title):
                    records = [option.get_help_record(ctx) for option in options]
                    formatter.write_dl([record for record in records if record], _MAX_FLAG_COLUMN_WIDTH)
        if self._command.takes_do_file:
            from moransi_cli.stata.statement_table import statement_names

            with formatter.section("Statements that are run"):
                formatter.write_text(", ".join(statement_names()))
            with formatter.section("All other statements"):
                formatter.write_text(
                    "They are skipped, and a note lists them. A test that may depend on one gives no numbers, and a "
                    "warning names the line. Nothing reaches a shell or the network, and nothing is erased."
                )
        with formatter.section("Examples, in the folder sample_data"):
            formatter.write("".join(f"  {example}\n" for example in self._command.examples))


def choose_command(arguments: list[str]) -> tuple[click.Command, str, list[str]]:
    """The command, the name that its help shows, and its arguments. The main command needs no name."""
    if not arguments or arguments[0] not in COMMANDS:
        return _Command(COMMANDS[MAIN]), MAIN, arguments
    name, *rest = arguments
    name_in_help = MAIN if name == MAIN else f"{MAIN} {name}"
    return _Command(COMMANDS[name]), name_in_help, rest


def explain_wrong_call(error: click.UsageError, arguments: list[str]) -> str:
    """Where an option belongs to other commands, say so; click would offer one that is merely spelled alike."""
    cause = error.format_message()
    if isinstance(error, click.NoSuchOption):
        commands = [name for name, command in COMMANDS.items() if _takes_flag(command, error.option_name)]
        misplaced = [name for name in commands if name in arguments[1:]]
        if misplaced:
            return f"The command's name goes first: moransi {misplaced[0]} FILE ..."
        if commands:
            cause = f"{error.option_name} is not an option here, only of {', '.join(commands)}."
        if error.option_name == "--swm" and arguments[0] == "estat":
            cause += " A regression takes its weights in the option of the lag, such as --errorlag."
    command_path = error.ctx.command_path if error.ctx else MAIN
    return f"{cause} See `{command_path} --help`."


def _takes_flag(command: Command, flag: str) -> bool:
    return any(option.section and option.flag == flag for option in command.options.declared().values())
