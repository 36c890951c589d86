"""`keep`, `drop`, `sort`, `rename`, `preserve` and `restore`."""

import fnmatch
import re
from collections.abc import Sequence

from moransi_cli.errors import MoransiError, NotSupported, UsageError, counted
from moransi_cli.stata.parser import Clause, ParsedStatement, Syntax
from moransi_cli.stata.session import Session
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statement_effects import Changes

_STORED_SAMPLE = re.compile(r"(?<!\S)_est[_*][\w*?]*(?!\S)")


def keep(session: Session, parsed: ParsedStatement) -> None:
    _keep_or_drop(session, parsed, keeping=True)


def drop(session: Session, parsed: ParsedStatement) -> None:
    _keep_or_drop(session, parsed, keeping=False)


def _keep_or_drop(session: Session, parsed: ParsedStatement, keeping: bool) -> None:
    if bool(parsed.arguments) == bool(parsed.if_ or parsed.in_):
        raise UsageError("Give either variables, or rows with if and in.")
    if parsed.arguments:
        varlist = _without_stored_samples(parsed.arguments, session.data.names)
        named = set(session.variables_to_change(varlist) if varlist else ())
        session.data = session.data.keep_variables(name for name in session.data.names if (name in named) == keeping)
    else:
        selected = session.selected(parsed)
        kept = selected if keeping else ~selected
        session.data = session.data.keep_rows(kept)
        session.say(f"({counted(int((~kept).sum()), 'observation')} deleted)")


def _without_stored_samples(varlist: str, names: Sequence[str]) -> str:
    """In Stata, `estimates store a` keeps its sample in a variable `_est_a`. There is none here."""
    return _STORED_SAMPLE.sub(lambda word: word[0] if fnmatch.filter(names, word[0]) else "", varlist).strip()


def sort(session: Session, parsed: ParsedStatement) -> None:
    session.data = session.data.sorted(session.variables(parsed.arguments))


def rename(session: Session, parsed: ParsedStatement) -> None:
    changes = _new_names(session, parsed)
    names = {name: name for name in session.data.names} | changes
    all_new_names = list(names.values())
    for name in changes.values():
        if all_new_names.count(name) > 1:
            raise MoransiError(f"{name} already exists. Drop it first.")
    # The settings of xtset and spset follow their variables.
    settings = {key: changes[text] for key, text in session.data.characteristics.items() if text in changes}
    session.data = session.data.renamed(names).with_characteristics(settings)


def _sides(parsed: ParsedStatement) -> list[str]:
    return [side.strip("()") for side in re.findall(r"\([^()]*\)|[^\s()]+", parsed.arguments)]


def _new_names(session: Session, parsed: ParsedStatement) -> dict[str, str]:
    """Each old name with its new one."""
    sides = _sides(parsed)
    if parsed.options:
        change_case = str.lower if "lower" in parsed.options else str.upper
        return {name: change_case(name) for name in session.variables_to_change(" ".join(sides))}
    if len(sides) == 2:
        if re.search(r"[*?#=.]", sides[1]):
            raise NotSupported("Patterns in the new names are not supported. Write rename (A B) (C D).")
        old, new = session.variables_to_change(sides[0]), sides[1].split()
        if len(old) == len(new) and all(map(str.isidentifier, new)):
            return dict(zip(old, new, strict=True))
    raise UsageError("Write rename OLD NEW, rename (A B) (C D), or rename VARLIST, lower.")


def preserve(session: Session, parsed: ParsedStatement) -> None:
    session.preserve()


def restore(session: Session, parsed: ParsedStatement) -> None:
    session.restore(bring_back="not" not in parsed.options, stay_preserved="preserve" in parsed.options)


def _drop_changes(parsed: ParsedStatement) -> Changes:
    return Changes(dataset=True) if parsed.if_ or parsed.in_ else Changes(variables=parsed.arguments)


def _rename_changes(parsed: ParsedStatement) -> Changes:
    sides = _sides(parsed)
    if parsed.options or len(sides) != 2 or not all(map(str.isidentifier, sides[1].split())):
        return Changes(dataset=True)
    return Changes(variables=sides[0], new_variables=sides[1].split())


STATEMENTS = (
    Statement(Syntax("keep", Clause.BY | Clause.IF_IN), keep, changes=Changes(dataset=True)),
    Statement(Syntax("drop", Clause.BY | Clause.IF_IN), drop, changes=_drop_changes),
    Statement(Syntax("SOrt", options="stable"), sort, changes=Changes(row_order=True)),
    Statement(Syntax("REName", options="Lower Upper"), rename, changes=_rename_changes),
    Statement(Syntax("preserve"), preserve, changes=Changes(preserved=True)),
    Statement(Syntax("restore", options="not PREServe"), restore, changes=Changes(dataset=True, preserved=True)),
)
