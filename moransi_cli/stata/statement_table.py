"""All statements that a script may hold. A new module of `statements/` needs one line here."""

import re

from moransi_cli.stata.parser import PREFIXES, TABLE_PREFIXES, possible_names
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statements import (
    confirm,
    control,
    display,
    estimates,
    esttab,
    generate,
    importing,
    keep_sort_rename,
    known_not_run,
    label,
    macros_and_loops,
    merge,
    model_tests,
    pisati,
    prepare_variables,
    regression,
    saving,
    set_and_clear,
    shapefiles,
    spatial_commands,
    spmat,
    spmatrix,
    spregress,
    summaries,
    use,
    xsmle,
    xtset_spset,
)

STATEMENTS = (
    # These come first, so that a supported statement takes the place of a known one of its name.
    *known_not_run.STATEMENTS,
    *confirm.STATEMENTS,
    *control.STATEMENTS,
    *display.STATEMENTS,
    *estimates.STATEMENTS,
    *esttab.STATEMENTS,
    *generate.STATEMENTS,
    *importing.STATEMENTS,
    *keep_sort_rename.STATEMENTS,
    *label.STATEMENTS,
    *macros_and_loops.STATEMENTS,
    *model_tests.STATEMENTS,
    *pisati.STATEMENTS,
    *regression.STATEMENTS,
    *saving.STATEMENTS,
    *set_and_clear.STATEMENTS,
    *spatial_commands.STATEMENTS,
    *spmatrix.STATEMENTS,
    *merge.STATEMENTS,
    *prepare_variables.STATEMENTS,
    *shapefiles.STATEMENTS,
    *spmat.STATEMENTS,
    *spregress.STATEMENTS,
    *summaries.STATEMENTS,
    *use.STATEMENTS,
    *xsmle.STATEMENTS,
    *xtset_spset.STATEMENTS,
)
_BY_TYPED_NAME = {typed: statement for statement in STATEMENTS for typed in statement.syntax.typed_names}
_WITH_SUBCOMMANDS = {name[0] for name in _BY_TYPED_NAME if len(name) > 1} - {"mata", "spwmatrix"}


def find_statement(text: str) -> tuple[Statement, str] | None:
    """The statement that the text starts with, and the text after its name. A name of two words goes first."""
    if text.startswith("!"):
        text = f"shell {text.lstrip('!')}"
    for name, rest in possible_names(text):
        if name in _BY_TYPED_NAME:
            return _BY_TYPED_NAME[name], rest
    return None


def typed_name(text: str) -> str:
    """The name of a statement that is not known. With a subcommand, as of `spmatrix`, it has two words."""
    first, *others = re.findall(r"[\w\ufffc]+|\S", text[:80])
    if others and first in _WITH_SUBCOMMANDS and others[0].isalpha():
        return f"{first} {others[0]}"
    return first if first.isprintable() else "that statement"


def statement_names() -> list[str]:
    """For --help: the statements and prefixes that run."""
    # `set obs` is listed only so that it is not taken for harmless, like any other `set`.
    running = [statement.name for statement in STATEMENTS if statement.run and statement.name != "set obs"]
    return sorted({*running, *map(str.lower, PREFIXES), *TABLE_PREFIXES})
