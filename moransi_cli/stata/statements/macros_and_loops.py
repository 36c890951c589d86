"""`local`, `global`, `args`, `macro drop`, temporary names, `foreach` and `forvalues`."""

import re
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Any

from moransi_cli.errors import NotSupported, UsageError
from moransi_cli.stata.macros import UNKNOWN, list_words, without_outer_quotes
from moransi_cli.stata.new_names import new_names
from moransi_cli.stata.parser import ParsedStatement, Syntax, abbreviations
from moransi_cli.stata.session import Session
from moransi_cli.stata.statement import MAX_PASSES, Loop, Statement
from moransi_cli.stata.statement_effects import Changes
from moransi_cli.stata.statements.display import displayed, evaluate_scalar
from moransi_cli.syntax.display_formats import SMALLEST_WITHOUT_EXPONENT, formatted
from moransi_cli.syntax.expression import StoredResult, parse_expression
from moransi_cli.syntax.numlist import parse_numlist
from moransi_cli.syntax.words import NUMBER, read_number, shown

_DEFINITION = re.compile(rf"(?P<name>[\w{UNKNOWN}]+)\s*(?P<value>.*)")
_FOREACH = re.compile(r"(?P<name>\w+)\s+(?:in\b|of\s+(?P<kind>[a-z]+))(?P<list>.*)")
_FORVALUES = re.compile(r"(?P<name>\w+)\s*==?(?P<list>.*)")
_RANGE = re.compile(
    rf"""\s* (?P<first>{NUMBER})
    (?: \s*/ | \s*[(\[] \s* (?P<step>{NUMBER}) \s* [)\]] | \s+ (?P<second>{NUMBER}) \s* (?:to|:) )
    \s* (?P<last>{NUMBER}) \s*""",
    re.VERBOSE,
)
_LIST_TYPES = {
    typed: kind.lower()
    for kind in ("LOCal", "GLObal", "VARlist", "NEWlist", "NUMlist")
    for typed in abbreviations(kind)
}


def macro_text(session: Session, text: str) -> str:
    """What `=exp`, `:function` or `r(name)` stands for."""
    if UNKNOWN in text:
        return UNKNOWN
    if text.startswith(":"):
        return _macro_function(session, text[1:].strip())
    expression = parse_expression(text.removeprefix("="))
    if not (text.startswith("=") or isinstance(expression, StoredResult)):
        raise NotSupported(f"{shown(text)} is not the name of a macro. For the value of an expression write `=...'.")
    value = evaluate_scalar(session, expression)
    return value if isinstance(value, str) else number_as_text(value)


def number_as_text(number: float) -> str:
    """As Stata puts a number into a macro."""
    if abs(number) < SMALLEST_WITHOUT_EXPONENT:
        return f"{number + 0.0:.16g}"  # adding zero turns -0 into 0
    return formatted(number, "%18.0g").strip()


def _macro_function(session: Session, text: str) -> str:
    if match := re.fullmatch(r"word\s+count\b(.*)", text):
        return str(len(list(list_words(match[1]))))
    if match := re.fullmatch(r"word\s+(\d{1,9})\s+of\b(.*)", text):
        return dict(enumerate(list_words(match[2]), 1)).get(int(match[1]), "")
    if match := re.fullmatch(r"di(?:s|sp|spl|spla|splay)?\b(.*)", text):
        return displayed(session, match[1]).rstrip("\n")
    if match := re.fullmatch(r"var[a-z]*\s+l[a-z]*\s+(\S+)", text):
        return UNKNOWN if session.checking else _variable_label(session, session.variable(match[1]))
    raise NotSupported(f"{shown(text)} is none of the macro functions: word count, word # of, display, variable label.")


def _variable_label(session: Session, name: str) -> str:
    session.data.labels.require_variable_label(name)
    return session.data.column(name).label


def _name_and_value(session: Session, text: str) -> tuple[str, str]:
    match = _DEFINITION.fullmatch(text)
    if match is None:
        raise UsageError("A macro needs a name of letters, digits and underscores, as in local d 100.")
    value = match["value"]
    return match["name"], macro_text(session, value) if value.startswith(("=", ":")) else without_outer_quotes(value)


def local(session: Session, parsed: ParsedStatement) -> None:
    if step := re.fullmatch(r"(?P<sign>\+\+|--)\s*(?P<name>\w+)", parsed.arguments):
        session.macros.step(step["name"], step["sign"])
    else:
        session.macros.set_local(*_name_and_value(session, parsed.arguments))


def global_(session: Session, parsed: ParsedStatement) -> None:
    session.macros.set_global(*_name_and_value(session, parsed.arguments))


def macro_drop(session: Session, parsed: ParsedStatement) -> None:
    session.macros.drop(["*" if word == "_all" else word for word in parsed.arguments.split()])


def args(session: Session, parsed: ParsedStatement) -> None:
    for number, name in enumerate(parsed.arguments.split(), 1):
        session.macros.set_local(name, session.macros.local(str(number)))


def tempname(session: Session, parsed: ParsedStatement) -> None:
    """`tempvar` too."""
    for macro in parsed.arguments.split():
        session.macros.set_local(macro, session.temporary_name())


def tempfile(session: Session, parsed: ParsedStatement) -> None:
    for macro in parsed.arguments.split():
        folder = Path() if session.checking else session.files.temporary_folder()
        session.macros.set_local(macro, (folder / session.temporary_name()).as_posix())


def foreach(session: Session, parsed: ParsedStatement) -> Loop:
    match = _FOREACH.fullmatch(parsed.arguments)
    if match is None or (match["kind"] and match["kind"] not in _LIST_TYPES):
        raise UsageError("Write foreach NAME in LIST, or foreach NAME of local, global, varlist or numlist LIST.")
    kind = _LIST_TYPES.get(match["kind"])
    text = match["list"].strip()
    if kind in ("local", "global"):
        expansion = session.macros.expand(f"`{text}'" if kind == "local" else f"${{{text}}}")
        if expansion.obstacle:
            raise expansion.obstacle
        session.diagnostics.add_similar(expansion.diagnostics.messages)
        text = expansion.text
    if UNKNOWN in text or (kind == "varlist" and session.checking):
        return Loop(match["name"], [UNKNOWN])
    if kind == "numlist":
        return Loop(match["name"], list(map(number_as_text, parse_numlist(text))))
    if kind == "newlist":
        return Loop(match["name"], new_names(text))
    return Loop(match["name"], session.variables(text) if kind == "varlist" else list(list_words(text)))


def forvalues(session: Session, parsed: ParsedStatement) -> Loop:
    match = _FORVALUES.fullmatch(parsed.arguments)
    if match is None:
        raise UsageError("Write forvalues NAME = RANGE, with a range such as 2001/2010 or 100(50)300.")
    if UNKNOWN in match["list"]:
        return Loop(match["name"], [UNKNOWN])
    return Loop(match["name"], list(map(number_as_text, _range_values(match["list"]))))


def _range_values(text: str) -> list[float]:
    """Unlike a number list, a range may be long or empty, and 3/1 does not count down."""
    match = _RANGE.fullmatch(text)
    numbers = {part: read_number(typed) for part, typed in match.groupdict().items() if typed} if match else {}
    if not numbers or None in numbers.values():
        return parse_numlist(text)
    # As decimal fractions, steps of 0.1 do not drift.
    exact = {part: Fraction(repr(number)) for part, number in numbers.items()}
    first = exact["first"]
    step = exact["second"] - first if "second" in exact else exact.get("step", Fraction(1))
    if step == 0:
        raise UsageError(f"The range {shown(text.strip())} has a step of zero.", "Write it as in 100(50)300.")
    # One pass over the limit is enough for the loop to be refused.
    n_passes = min((exact["last"] - first) // step, MAX_PASSES) + 1
    return [float(first + index * step) for index in range(n_passes)]


def _first_name(parsed: ParsedStatement) -> list[str]:
    return re.findall(r"\w+", parsed.arguments)[:1]


def _one_local(parsed: ParsedStatement) -> Changes:
    return Changes(local_macros=_first_name(parsed))


def _one_global(parsed: ParsedStatement) -> Changes:
    return Changes(global_macros=_first_name(parsed))


def _all_locals(parsed: ParsedStatement) -> Changes:
    return Changes(local_macros=parsed.arguments.split())


def _dropped_macros(parsed: ParsedStatement) -> Changes:
    patterns = parsed.arguments.replace("_all", "*").split()
    local_macros = [pattern.removeprefix("_") for pattern in patterns if pattern[0] in "_*"]
    return Changes(global_macros=patterns, local_macros=local_macros)


def _statement(
    name: str,
    run: Callable[[Session, ParsedStatement], Loop | None],
    changes: Callable[[ParsedStatement], Changes],
    **properties: Any,
) -> Statement:
    return Statement(Syntax(name, free_text=True), run, changes=changes, runs_in_check=True, **properties)


STATEMENTS = (
    _statement("LOCal", local, _one_local),
    _statement("GLobal", global_, _one_global),
    _statement("MAcro drop", macro_drop, _dropped_macros),
    _statement("args", args, _all_locals),
    # A skipped block gets its temporary names too, so that its `save` does not stand for any file at all.
    _statement("tempfile", tempfile, _all_locals, controls_flow=True),
    _statement("tempname", tempname, _all_locals, controls_flow=True),
    _statement("tempvar", tempname, _all_locals, controls_flow=True),
    _statement("foreach", foreach, _one_local, has_block=True, controls_flow=True),
    _statement("FORValues", forvalues, _one_local, has_block=True, controls_flow=True),
)
