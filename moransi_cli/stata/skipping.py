"""Skipping a statement: working out what it might have changed, and telling the user what that costs."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from enum import IntEnum, auto
from typing import Any

from moransi_cli.errors import MoransiError, UsageError, first_few
from moransi_cli.results import GroupResult
from moransi_cli.stata.macros import UNKNOWN
from moransi_cli.stata.mata import lives_on, mata_changes
from moransi_cli.stata.matrices import MatrixKind
from moransi_cli.stata.parser import masked, split_options
from moransi_cli.stata.session import Session
from moransi_cli.stata.skipped_outputs import Cause, Unavailable
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statement_effects import FILE_IN_USE, NO_CHANGES, STAND_IN, Changes
from moransi_cli.stata.statements.known_not_run import outputs_in_options, using_file

Obstacle = Unavailable | MoransiError
"""Why a supported statement cannot run."""

_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*(?![\w(])")
_WEIGHTS_OPTION = re.compile(r"\b(?:w|weights?|[wde]mat|dvarlag|errorlag|ivarlag)\([^()]*\)")
"""By Stata's custom these name a matrix that the command reads. `name()` and `wname()` may name one that it makes."""
_PATH = re.compile(r'"([^"]+)"|([^\s",()]+)')


def changes_of(statement: Statement | None, text: str, by: str, variables: Collection[str]) -> Changes:
    """`text` follows the statement's name. A part of a name that comes from an unavailable macro may be anything."""
    text = text.replace(UNKNOWN, STAND_IN)
    changes = None
    if statement:
        with suppress(UsageError):
            changes = _declared_changes(statement, text, by)
    if changes is None:
        changes = _changes_of_unknown(text, variables)
    # A new variable of an unknown name may take the place of an old one.
    replaced = [name for name in changes.new_variables if STAND_IN in name and "replace" in text]
    changes |= Changes(variables=" ".join(replaced))
    return changes.with_names(lambda name: name.replace(STAND_IN, "*"))


def _declared_changes(statement: Statement, text: str, by: str) -> Changes | None:
    syntax, changes = statement.syntax, statement.changes
    if callable(changes):
        changes = changes(syntax.parse_supported_part(text, by))
    if changes is None:
        return None
    if not syntax.free_text:
        typed = masked(text).split_at_comma()[1]
        unknown = [f"{name}({value or ''})" for name, value in split_options(typed) if not syntax.option_typed_as(name)]
        changes |= outputs_in_options(masked(" ".join(unknown)), ".dta")
    family = changes.matrix_family or statement.name.split()[0]
    return replace(changes, r=changes.r or statement.sets_r or statement.clears_r, matrix_family=family)


def _changes_of_unknown(text: str, variables: Collection[str]) -> Changes:
    """The dataset, the stored results, and whatever it names that is not a variable."""
    words = _words(text)
    others = [word for word in words if word not in variables]
    return Changes(
        dataset=True,
        matrices=_words(_WEIGHTS_OPTION.sub("", text)),
        scalars=words,
        local_macros=others,
        global_macros=others,
        files=_paths_in(text, variables),
        r=True,
        e=True,
        models=others,
        unnamed=True,
    )


def _words(text: str) -> list[str]:
    """Those that are not the names of options."""
    return [word for word in dict.fromkeys(_WORD.findall(text)) if word != STAND_IN]


def _paths_in(text: str, variables: Collection[str]) -> list[str]:
    """All that may be the name of a file. An unavailable macro alone counts only after `using`."""
    words = (quoted or plain for quoted, plain in _PATH.findall(_WEIGHTS_OPTION.sub("", text)))
    paths = [word for word in words if word not in variables and word != STAND_IN and re.search(r"\w", word)]
    with suppress(UsageError):
        paths += filter(None, [using_file(masked(text).split_at_comma()[0])])
    # Here a star is a product or a pattern of variables.
    return [path for path in dict.fromkeys(paths) if "*" not in path and "?" not in path]


class _Loss(IntEnum):
    """What kind of statement is skipped. A script without a result names the first of the highest kind."""

    STEP = auto()
    UNKNOWN_COMMAND = auto()
    SAVED_DATA = auto()
    OTHER_MODEL = auto()
    SPATIAL_TEST_OR_MODEL = auto()

    @classmethod
    def of(cls, statement: Statement | None, changes: Changes) -> "_Loss":
        if statement is None:
            return cls.UNKNOWN_COMMAND
        if statement.result_class:
            return cls.SPATIAL_TEST_OR_MODEL
        if changes.e:
            return cls.OTHER_MODEL
        return cls.SAVED_DATA if statement.saves_data else cls.STEP


class Skips:
    """The statements that a script has skipped."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._counts: Counter[str] = Counter()
        self._is_reporting = not session.checking
        self._n_empty_results = 0
        self._mata_that_writes = ""
        """Its functions and views live on, so later Mata code may write through them."""
        self._first_losses: dict[_Loss, str] = {}
        """Why the first statement of each kind was skipped."""

    @contextmanager
    def unreported(self) -> Iterator[None]:
        was_reporting, self._is_reporting = self._is_reporting, False
        try:
            yield
        finally:
            self._is_reporting = was_reporting

    def count(self, name: str) -> None:
        if self._is_reporting:
            self._counts[name] += 1

    def skip(self, name: str, statement: Statement | None, text: str, by: str, obstacle: Obstacle | None) -> Cause:
        """`statement` is None if it is unknown. One that is not supported at all has no `obstacle`."""
        session = self._session
        place = session.diagnostics.place
        if isinstance(obstacle, Unavailable):
            cause = obstacle.cause
            why = f"{name} is skipped, because {obstacle}"
        else:
            reason = session.diagnostics.reword(str(obstacle)).replace(UNKNOWN, "...") if obstacle else ""
            cause = Cause(name, place, reason)
            why = f"{name} is skipped. {reason or 'It is not among the statements that moransi runs.'}"
        changes = self._with_file_in_use(changes_of(statement, text, by, session.variables_seen))
        session.lose(changes, cause)
        if changes.dataset:
            for path in _paths_in(text, ()):
                session.files.protect_skipped_input(path, cause)
        self.count(name)
        if self._is_reporting:
            self._report(statement, changes, why, place)
        return cause

    def skip_mata(self, code: str) -> Cause:
        with suppress(UsageError):
            code = self._session.macros.expand(code, ignore_errors=True).text
        code = f"{self._mata_that_writes}\n{code}"
        changes = mata_changes(code)
        if changes != NO_CHANGES and lives_on(code):
            self._mata_that_writes = code
        if changes is None:
            return self.skip("mata", None, code, "", None)
        cause = Cause("mata", self._session.diagnostics.place)
        self._session.lose(replace(changes, matrix_family=MatrixKind.PISATI.value), cause)
        self.count("mata")
        return cause

    def _with_file_in_use(self, changes: Changes) -> Changes:
        in_use = self._session.file_in_use
        path = str(in_use.absolute()) if in_use else "*.dta"
        return replace(changes, files=[path if file == FILE_IN_USE else file for file in changes.files])

    def _report(self, statement: Statement | None, changes: Changes, why: str, place: str) -> None:
        session = self._session
        if statement and statement.only_looks:
            return
        if statement and statement.run:
            session.say(f"({why})")
        elif changes.files and not changes.dataset:
            session.say(f"(skipped; {first_few(changes.files)} is not written)")
        else:
            session.say("(skipped)")
        self._first_losses.setdefault(_Loss.of(statement, changes), f"In {place}, {why}")
        if statement and statement.result_class:
            session.results.append(_empty_result(statement.result_class, statement.name, why))
            self._n_empty_results += 1
            session.diagnostics.warn(why, topic=f"{place} {why}")
        elif statement and statement.saves_data:
            for file in changes.files:
                if not session.files.is_temporary(file):
                    session.diagnostics.warn(f"{file} is not written: {why}")

    def add_closing_note(self) -> None:
        if self._counts:
            listed = ", ".join(f"{name} ({count:,})" for name, count in self._counts.items())
            self._session.diagnostics.note(f"Skipped, with how often: {listed}.")

    @property
    def has_left_a_result(self) -> bool:
        """Whether some test or model was not skipped."""
        return len(self._session.results) > self._n_empty_results

    def require_result(self) -> None:
        """A script that only prepares data and has run in full needs none."""
        session = self._session
        if self._first_losses and not self.has_left_a_result:
            loss = self._first_losses[max(self._first_losses)]
            raise MoransiError(f"No test or model in {session.script.title} has given a result. {loss}")


def _empty_result(result_class: type[GroupResult], statement: str, note: str) -> GroupResult:
    keys: dict[str, Any] = {key.name: None for key in fields(result_class) if not key.name.startswith("_")}
    # `estat moran` gives results under the name of our command.
    keys.update(cmd=statement.split()[0], note=note, warnings=())
    return result_class(**keys)
