"""`clear`, and those forms of `set` that matter for the numbers. The other forms are skipped."""

from moransi_cli.errors import NotSupported, UsageError
from moransi_cli.options.commands import SpregressOptions
from moransi_cli.stata.matrices import MatrixKind
from moransi_cli.stata.parser import ParsedStatement, Syntax
from moransi_cli.stata.session import Session
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statement_effects import Changes
from moransi_cli.stata.stored_models import Models


def set_obs(session: Session, parsed: ParsedStatement) -> None:
    raise NotSupported("set obs would add rows, and only rows from a file are supported. Add them to the file.")


def set_type(session: Session, parsed: ParsedStatement) -> None:
    if parsed.arguments not in ("float", "double"):
        raise UsageError("set type takes float or double.")
    session.set_setting("type", parsed.arguments)


def set_varabbrev(session: Session, parsed: ParsedStatement) -> None:
    if parsed.arguments not in ("on", "off"):
        raise UsageError("set varabbrev takes on or off.")
    session.set_setting("varabbrev", parsed.arguments)


def set_level(session: Session, parsed: ParsedStatement) -> None:
    session.set_setting("level", str(SpregressOptions("", level=parsed.arguments).level))


def clear(session: Session, parsed: ParsedStatement) -> None:
    if parsed.arguments in ("", "all", "*"):
        session.clear_data()
    if parsed.arguments in ("results", "all", "*"):
        session.models = Models()
        session.set_r({})
    if parsed.arguments in ("all", "*"):
        session.drop_scalars("*")
        for kind in MatrixKind:
            session.drop_matrices(kind)


def _cleared(parsed: ParsedStatement) -> Changes:
    """What is cleared can give no wrong number. But new data may follow, and their names may be those of scalars."""
    return Changes(dataset=parsed.arguments in ("", "all", "*"))


STATEMENTS = (
    Statement(Syntax("SEt OBs", free_text=True), set_obs, changes=Changes(dataset=True)),
    Statement(Syntax("SEt TYpe", options="PERManently"), set_type, changes=Changes(settings=["type"])),
    Statement(Syntax("SEt varabbrev", options="PERManently"), set_varabbrev, changes=Changes(settings=["varabbrev"])),
    Statement(Syntax("SEt Level", options="PERManently"), set_level, changes=Changes(settings=["level"])),
    Statement(Syntax("clear"), clear, changes=_cleared),
)
