"""`confirm`, by which a script finds out under `capture` which variables and files there are."""

import re

from moransi_cli.errors import MoransiError, NotSupported
from moransi_cli.stata.imported_columns import with_text_as_in_file
from moransi_cli.stata.new_names import new_names
from moransi_cli.stata.parser import ParsedStatement, Syntax, abbreviations
from moransi_cli.stata.session import Session
from moransi_cli.stata.skipped_outputs import MissingFile, Unavailable
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statement_effects import NO_CHANGES
from moransi_cli.syntax.varlist import UnknownVariable
from moransi_cli.syntax.words import read_number, shown, unquoted

# Stata's return codes
_NOTHING_FOUND = 6
_WRONG_TYPE = 7
_VARIABLE_EXISTS = 110
_NO_VARIABLE = 111
_NO_FILE = 601
_FILE_EXISTS = 602


def _typed(declared: str) -> str:
    return "|".join(abbreviations(declared))


_FORM = re.compile(
    rf"""(?: (?:(?P<new>new)\s+ | (?P<numeric>{_typed("NUMERIC")})\s+ | (?P<string>{_typed("STRing")})\s+)?
        (?: (?P<variable>{_typed("Variable")}) | (?P<file>{_typed("File")}) )
      | (?P<integer>integer\s+)? (?P<number>{_typed("Number")})
      | (?P<existence>{_typed("Existence")})
    ) (?![^\s"]) \s* (?P<subject>.*?) (?P<exact>\s*,\s*(?:{_typed("EXact")}))?""",
    re.VERBOSE,
)


class NotConfirmed(MoransiError):
    """`code` is what `capture` leaves in _rc."""

    code: int


def _failure(code: int, cause: str) -> NotConfirmed:
    error = NotConfirmed(cause)
    error.code = code
    return error


def confirm(session: Session, parsed: ParsedStatement) -> None:
    form = _FORM.fullmatch(parsed.arguments)
    if form is None or not (form["subject"] or form["existence"] or form["number"]):
        raise NotSupported("confirm is supported with variable, file, number and existence.")
    subject = form["subject"]
    if form["existence"] and not subject:
        raise _failure(_NOTHING_FOUND, "Nothing follows confirm existence.")
    if form["number"]:
        number = read_number(subject)
        if number is None or (form["integer"] and not number.is_integer()):
            raise _failure(_WRONG_TYPE, f"{shown(subject)} is not {'an integer' if form['integer'] else 'a number'}.")
    elif form["file"]:
        _confirm_file(session, unquoted(subject), is_new=bool(form["new"]))
    elif form["variable"] and form["new"]:
        _confirm_new_variables(session, subject)
    elif form["variable"]:
        _confirm_variables(session, form)


def _confirm_new_variables(session: Session, typed: str) -> None:
    names = new_names(typed)
    if not all(map(str.isidentifier, names)):
        raise NotSupported("confirm new variable is supported with plain names.")
    if cause := session.cause_among(names):
        raise Unavailable("whether the variable exists", cause)
    if taken := [name for name in names if name in session.data.names]:
        raise _failure(_VARIABLE_EXISTS, f"{taken[0]} already exists.")


def _confirm_variables(session: Session, form: re.Match[str]) -> None:
    typed = form["subject"]
    try:
        names = session.variables_to_change(typed)
    except UnknownVariable as error:
        raise _failure(_NO_VARIABLE, str(error)) from None
    if form["exact"] and (absent := [word for word in typed.split() if word not in names]):
        raise _failure(_NO_VARIABLE, f"There is no variable {shown(absent[0])}.")
    data = with_text_as_in_file(session.data, names)
    for name in names:
        holds_text = data.column(name).holds_text
        if form["numeric" if holds_text else "string"]:
            raise _failure(_WRONG_TYPE, f"{name} holds {'text' if holds_text else 'numbers'}.")


def _confirm_file(session: Session, typed: str, is_new: bool) -> None:
    if re.search(r"(?:^|[/\\])(?:\.|nul)?$", typed) or session.files.paths.is_folder(typed):
        raise NotSupported("confirm file is not supported for a folder.")
    try:
        session.files.find(typed)
    except MissingFile as missing:
        raise Unavailable(f"the file {typed}", missing.cause) from None
    except MoransiError:
        if is_new:
            return
        if not session.is_capturing:
            # It may be one that only skipped statements need, and that lies on its author's computer.
            raise NotSupported(f"{typed} is not found.") from None
        raise _failure(_NO_FILE, f"{typed} is not found.") from None
    if is_new:
        raise _failure(_FILE_EXISTS, f"{typed} already exists.")


STATEMENTS = (Statement(Syntax("CONFirm", free_text=True), confirm, changes=NO_CHANGES),)
