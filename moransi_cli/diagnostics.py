"""Notes and warnings for the user.

A note says what was done. A warning says that the answer may not be the one that was meant; it shows even under
`--quiet`, and `--strict` makes it an error.
"""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from moransi_cli.errors import MoransiError, Speller, counted, in_shell, option, with_hints

_MAX_SIMILAR_NOTES = 8
_MAX_NAMED = 10
_LOG = logging.getLogger(__name__)
_LOG.addHandler(logging.NullHandler())


@dataclass(frozen=True)
class Message:
    """A note or a warning."""

    text: str
    """With its options still marked."""
    is_warning: bool = False
    topic: str = ""
    """Of the warnings that share a topic, a run shows the first."""
    variable: str = ""
    """The variable that a warning is about. The one that is shown names the other variables of its topic."""
    subject: str = ""
    """The group or sample that it is about. The warning that is shown names all those of its topic."""
    is_urgent: bool = False
    """It warns of long work, so it is shown before the work."""
    has_footnote: bool = False
    """A table for a paper says this in words of its own, and need not repeat the warning."""

    def about(self, subject: str) -> "Message":
        """The same message, headed by the variable, group or line that it concerns."""
        if not subject:
            return self
        subjects = ", ".join(filter(None, [subject, self.subject]))
        return replace(self, text=f"{subject}: {self.text}", topic=self.topic or self.text, subject=subjects)


class Diagnostics:
    """Collects messages in silence. A part of a run gets its own if the caller has to label or filter them."""

    def __init__(self, speller: Speller = in_shell) -> None:
        self.messages: list[Message] = []
        self.spell = speller

    def add(self, message: Message) -> None:
        self.messages.append(message)

    def note(self, cause: str, *hints: str) -> None:
        self.add(Message(with_hints(cause, *hints)))

    def warn(self, cause: str, *hints: str, topic: str = "", variable: str = "") -> None:
        self.add(Message(with_hints(cause, *hints), is_warning=True, topic=topic, variable=variable))

    def add_similar(self, messages: Iterable[Message]) -> None:
        """Add the messages of many groups or variables: the first few notes, and one warning for each topic."""
        distinct = list(dict.fromkeys(messages))
        notes = list(dict.fromkeys(message.text for message in distinct if not message.is_warning))
        for text in notes[:_MAX_SIMILAR_NOTES]:
            self.note(text)
        if len(notes) > _MAX_SIMILAR_NOTES:
            self.note(f"{counted(len(notes) - _MAX_SIMILAR_NOTES, 'more note')} of this kind left out.")
        by_topic: dict[str, list[Message]] = {}
        for message in distinct:
            if message.is_warning:
                by_topic.setdefault(message.topic or message.text, []).append(message)
        for warnings in by_topic.values():
            self.add(_merged(warnings))

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self.spell(message.text) for message in self.messages if not message.is_warning)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self.spell(message.text) for message in self.messages if message.is_warning)


class RunDiagnostics(Diagnostics):
    """The messages of a whole run, each once. Notes are logged as they come, and warnings by `report_warnings`."""

    def __init__(self, table_is_visible: bool = False, speller: Speller = in_shell) -> None:
        super().__init__(speller)
        self._table_is_visible = table_is_visible
        self._seen: set[tuple[bool, str, str]] = set()
        self._n_reported = 0
        self.is_strict = False
        """An urgent warning stops the run at once."""

    @property
    def table_is_visible(self) -> bool:
        """The reader of the messages also sees the table of results, so its notes need no repeating."""
        return self._table_is_visible

    def add(self, message: Message) -> None:
        key = message.is_warning, message.topic or message.text, message.variable
        if key in self._seen:
            return
        self._seen.add(key)
        super().add(message)
        if not message.is_warning:
            _LOG.info("Note: %s", self.spell(message.text))
        elif message.is_urgent:
            self.report_warnings(self.is_strict)

    def report_warnings(self, strict: bool) -> None:
        """Log the warnings that are new since the last call. Under `strict`, stop at any."""
        warnings = self.warnings
        if strict and warnings:
            raise MoransiError(f"{' '.join(warnings)} With {option('strict')}, a warning stops the run.")
        for warning in warnings[self._n_reported :]:
            _LOG.warning("Warning: %s", warning)
        self._n_reported = len(warnings)


def name_variables(names: Sequence[str], separator: str = ", ") -> str:
    """The first ten, and then a count of the others."""
    listed = separator.join(names[:_MAX_NAMED])
    n_more = len(names) - _MAX_NAMED
    return f"{listed} and {n_more:,} more" if n_more > 0 else listed


def name_groups(labels: Sequence[str]) -> str:
    """The same for labels such as `region = East, year = 2005`, which hold commas themselves."""
    return name_variables(labels, "; ")


def _merged(warnings: Sequence[Message]) -> Message:
    """The first warning of a topic, which names the groups and the variables of the others."""
    first = warnings[0]
    variables = list(dict.fromkeys(warning.variable for warning in warnings))
    if len({warning.subject for warning in warnings}) > 1:
        cases = [(warning.subject, warning.variable if variables[1:] else "") for warning in warnings]
        labels = [": ".join(filter(None, case)) for case in dict.fromkeys(cases)]
        text = f"{first.text} This warning applies to {name_groups(labels)}."
    elif variables[1:]:
        text = f"{first.text} The same warning applies to {name_variables(variables[1:])}."
    else:
        return first
    is_urgent = any(warning.is_urgent for warning in warnings)
    return replace(first, text=text, variable=" ".join(variables), is_urgent=is_urgent)
