"""`moransi`, `getisord`, `spgen`, `spautoc` and `correlogram`: our own commands, with the same options."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import PureWindowsPath
from typing import Any

from moransi_cli.commands.correlogram import CorrelogramResult, correlogram
from moransi_cli.commands.getisord.command import getisord
from moransi_cli.commands.getisord.results import GetisOrdResult
from moransi_cli.commands.moran.command import moran
from moransi_cli.commands.moran.results import MoranResult
from moransi_cli.commands.spautoc import spautoc
from moransi_cli.commands.spgen import spgen
from moransi_cli.options.commands import CorrelogramOptions, GetisOrdOptions, MoranOptions, SpautocOptions, SpgenOptions
from moransi_cli.options.shared import Options
from moransi_cli.pipeline.outputs import Output
from moransi_cli.pipeline.run import CommandFunction
from moransi_cli.results import GroupResult
from moransi_cli.stata.command_runner import (
    OUTPUT_OPTIONS,
    add_columns,
    default_graph_path,
    record_results,
    resolve_keywords,
    run_on_data,
    script_keywords,
    stored_scalars,
)
from moransi_cli.stata.command_syntax import command_syntax
from moransi_cli.stata.parser import ParsedStatement, Syntax, split_prefixes
from moransi_cli.stata.script import Script, all_lines
from moransi_cli.stata.session import Session
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statement_effects import Changes

_MORAN_COLUMNS = ("splag_*", "lmoran_*", "lgeary_*")
_DISPLAY = Syntax("DIsplay")
_DEFINES_MACRO = re.compile(r"(?:loc(?:a|al)?|gl(?:o|ob|oba|obal)?|foreach)\s")
_QUOTED = re.compile('"[^"]*"')


def run_moransi(session: Session, parsed: ParsedStatement) -> None:
    """From version 1.3, Stata's moransi adds its columns unasked. Here a script gets those that it names."""
    replacing = "replace" in parsed.options or "generate" not in parsed.options
    in_displays, elsewhere = _text_that_names_variables(session.scripts)
    output = _run(session, parsed, "moransi", moran, MoranOptions, **_keywords_for_columns(elsewhere))
    columns = output.columns
    if _keywords_for_columns(in_displays).keys() - _keywords_for_columns(elsewhere).keys():
        # What a display shows must not change the test's result, so its columns come from a run of their own.
        more = _keywords_for_columns(in_displays)
        columns = _run(session, parsed, "moransi", moran, MoranOptions, silently=True, **more).columns
    add_columns(session, columns, replacing)
    record_results(session, output.results, output.tables(output.results))


def _text_that_names_variables(scripts: Sequence[Script]) -> tuple[str, str]:
    """The text of the script's displays, and of its other statements. Quoted text counts only in a macro or loop."""
    in_displays, elsewhere = [], []
    for line in all_lines([line for script in scripts for line in script.lines]):
        if "lmoran_" not in line.text and "splag_" not in line.text:
            continue
        text = split_prefixes(line.text)[1]
        if not _DEFINES_MACRO.match(text):
            text = _QUOTED.sub(_macros_within, text)
        if _DISPLAY.after_name(text) is None:
            elsewhere.append(text)
        else:
            in_displays.append(text)
    return "\n".join(in_displays), "\n".join(elsewhere)


def _macros_within(quoted: re.Match[str]) -> str:
    """Quoted text may still compute with a variable, as in "`=lmoran_i_y_p[1]'"."""
    return " ".join(["", *re.findall(r"`[=:][^`']*'", quoted[0]), ""])


def _keywords_for_columns(text: str) -> dict[str, Any]:
    if "lmoran_" in text:
        return {"generate": True, "local": True}
    return {"generate": True} if "splag_" in text else {}


def run_getisord(session: Session, parsed: ParsedStatement) -> None:
    """As in Stata, it always adds its columns."""
    _run_test(session, parsed, "getisord", getisord, GetisOrdOptions, generate=True)


def run_spautoc(session: Session, parsed: ParsedStatement) -> None:
    _run_test(session, parsed, "spautoc", spautoc, SpautocOptions)


def run_correlogram(session: Session, parsed: ParsedStatement) -> None:
    _run_test(session, parsed, "correlogram", correlogram, CorrelogramOptions)


def run_spgen(session: Session, parsed: ParsedStatement) -> None:
    """It is no test, so it adds nothing to the script's results."""
    more: dict[str, Any] = {}
    if wvar := parsed.option("wvar"):
        # Stata's spgen names the lag after the weight too.
        more["suffix"] = f"_{session.variable(wvar)}{parsed.option('suffix') or ''}"
    output = _run(session, parsed, "spgen", spgen, SpgenOptions, **more)
    add_columns(session, output.columns, replacing="replace" in parsed.options)
    session.show(output.tables(output.results))
    session.set_r(stored_scalars(output.results[-1]))


def _run_test(
    session: Session,
    parsed: ParsedStatement,
    name: str,
    command: CommandFunction[Any, Any],
    options: type[Options],
    **more_keywords: Any,
) -> None:
    output = _run(session, parsed, name, command, options, **more_keywords)
    add_columns(session, output.columns, replacing="replace" in parsed.options)
    record_results(session, output.results, output.tables(output.results))


def _run(
    session: Session,
    parsed: ParsedStatement,
    name: str,
    command: CommandFunction[Any, Any],
    options: type[Options],
    silently: bool = False,
    **more_keywords: Any,
) -> Output[Any]:
    typed = script_keywords(parsed, options)
    variables = session.variables(parsed.arguments)
    keywords = resolve_keywords(session, typed, options) | more_keywords
    if keywords.get("graph") is True:
        keywords["graph"] = None if silently else default_graph_path(session, name, variables)
    selected = session.selected(parsed)
    return run_on_data(
        session, name, command, session.data, variables, options(**keywords), selected, silently=silently
    )


def _changes(new_variables: Sequence[str], parsed: ParsedStatement) -> Changes:
    paths = [PureWindowsPath(path) for name in OUTPUT_OPTIONS if (path := parsed.option(name))]
    # One path can stand for a file for each variable.
    files = [f"{path.stem}*{path.suffix}" for path in paths]
    replaced = " ".join(new_variables) if "replace" in parsed.options or "generate" not in parsed.options else ""
    named = [name for option in ("lmean", "lmedian") if (name := parsed.option(option))]
    return Changes(variables=replaced, new_variables=[*new_variables, *named], files=files)


def _statement(
    name: str,
    options: type[Options],
    run: Callable[[Session, ParsedStatement], None],
    new_variables: Sequence[str],
    result_class: type[GroupResult] | None,
) -> Statement:
    return Statement(
        command_syntax(name, options),
        run,
        check=partial(script_keywords, options=options),
        changes=partial(_changes, new_variables),
        result_class=result_class,
        sets_r=True,
    )


STATEMENTS = (
    _statement("moransi", MoranOptions, run_moransi, _MORAN_COLUMNS, MoranResult),
    _statement("getisord", GetisOrdOptions, run_getisord, ["go_*"], GetisOrdResult),
    _statement("spgen", SpgenOptions, run_spgen, ["splag*"], None),
    _statement("spautoc", SpautocOptions, run_spautoc, _MORAN_COLUMNS, MoranResult),
    _statement("correlogram", CorrelogramOptions, run_correlogram, [], CorrelogramResult),
)
