"""`if` and `else`, `continue`, `exit`, and running another do-file. The interpreter does what these tell it."""

import re
from functools import partial

from moransi_cli.errors import MoransiError, NotSupported, UsageError
from moransi_cli.stata.macros import list_words
from moransi_cli.stata.parser import ParsedStatement, Syntax
from moransi_cli.stata.script import read_do_file
from moransi_cli.stata.session import Session
from moransi_cli.stata.statement import Branch, Jump, OtherFile, Run, Statement
from moransi_cli.stata.statement_effects import ANYTHING, NO_CHANGES, Changes
from moransi_cli.syntax.expression import leading_expression


def if_(session: Session, parsed: ParsedStatement) -> Branch:
    return Branch(*leading_expression(parsed.arguments))


def else_(session: Session, parsed: ParsedStatement) -> Branch:
    if match := re.match(r"if\b", parsed.arguments):
        return Branch(*leading_expression(parsed.arguments[match.end() :]), is_else=True)
    return Branch(None, parsed.arguments, is_else=True)


def continue_(session: Session, parsed: ParsedStatement) -> Jump:
    return Jump("loop" if "break" in parsed.options else "pass")


def exit_(session: Session, parsed: ParsedStatement) -> Jump | None:
    if parsed.arguments in ("", "0"):
        return Jump("file")
    error(session, parsed)
    return None


def error(session: Session, parsed: ParsedStatement) -> None:
    if not parsed.arguments.isdigit():
        raise NotSupported("The code of an error is supported only as a plain number.")
    if int(parsed.arguments) and not session.checking:
        raise MoransiError("The script stops itself here with an error. Check the condition that leads to this line.")


def other_file(name: str, session: Session, parsed: ParsedStatement) -> OtherFile:
    """`run` is a quiet `do`, and `include` shares the local macros."""
    if not (words := list(list_words(parsed.arguments))):
        raise UsageError(f"{name} needs the name of a do-file.")
    try:
        path = session.files.read(words[0], ".do")
    except MoransiError as missing:
        if session.checking:
            # Where it is may depend on statements that do not run in the check.
            raise NotSupported(str(missing)) from None
        raise
    script = read_do_file(str(path), session.options.encoding)
    return OtherFile(script, None if name == "include" else words[1:], quiet=name == "run")


def _statement(syntax: Syntax, run: Run, changes: Changes = NO_CHANGES) -> Statement:
    return Statement(syntax, run, changes=changes, runs_in_check=True, controls_flow=True)


IF = _statement(Syntax("if", free_text=True), if_)
ELSE = _statement(Syntax("else", free_text=True), else_)
STATEMENTS = (
    IF,
    ELSE,
    _statement(Syntax("continue", options="break"), continue_),
    _statement(Syntax("exit", options="clear STATA"), exit_),
    _statement(Syntax("ERRor"), error),
    _statement(Syntax("do", options="nostop"), partial(other_file, "do"), ANYTHING),
    _statement(Syntax("RUn", options="nostop"), partial(other_file, "run"), ANYTHING),
    _statement(Syntax("include"), partial(other_file, "include"), ANYTHING | Changes(local_macros=["*"])),
)
