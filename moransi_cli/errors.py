"""The errors that users see, and the wording that all messages share.

A message is a cause and hints. The options that it names are marked, since the shell, a script and Python each spell
them their own way. Marks stay in the text, so that a message can be built from others and sent to another machine.
They are spelled out where the text leaves the package: in `Diagnostics`, `dispatch.py` and `cli/main.py`.
"""

import re
import shlex
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeAlias

# Unicode sets these code points aside for use inside a program.
_OPTION_START, _VALUE_START, _OPTION_END, _HINT_START, _HINT_END = "\ufdd0\ufdd1\ufdd2\ufdd3\ufdd4"
_OPTION = re.compile(f"{_OPTION_START}([a-z0-9_]+){_VALUE_START}([^{_OPTION_END}]*){_OPTION_END}")
_INNERMOST_HINT = re.compile(f"{_HINT_START}([^{_HINT_START}{_HINT_END}]*){_HINT_END}")
_SPECIAL_IN_SHELL = re.compile(r"""[\s*?;&|<>()'"$`#]""")

OptionSpelling: TypeAlias = Callable[[str, str], str]
"""Gives the text for the keyword of an option and its value, which may be empty."""
Speller: TypeAlias = Callable[[str], str]
"""Gives a message as its reader sees it, as `in_shell` does."""


class MoransiError(Exception):
    """The data or the run failed. The message names the cause, the place and the way out."""

    partial_output: Any = None
    """If a script has failed, the `Output` of its statements before that one, which the shell prints."""

    def __init__(self, cause: object = "", *hints: str) -> None:
        super().__init__(with_hints(str(cause), *hints))

    def __reduce__(self) -> tuple[Any, ...]:
        """For another process. Subclasses take other arguments, and an `Output` holds functions."""
        state = {name: value for name, value in vars(self).items() if name != "partial_output"}
        return _with_message, (type(self), str(self)), state


def _with_message(kind: type[MoransiError], message: str) -> MoransiError:
    return kind.__new__(kind, message)


class UsageError(MoransiError):
    """The call itself is wrong, whatever the data hold."""


class NotSupported(UsageError):
    """Stata would run this, and moransi cannot. A do-file skips the statement."""


def option(keyword: str, value: object = "") -> str:
    """Mark an option in a message, by its Python keyword. Give the value without quotes."""
    return f"{_OPTION_START}{keyword.rstrip('_')}{_VALUE_START}{value}{_OPTION_END}"


def hint(text: str) -> str:
    """Mark a part of a message, such as `, or give ...`, that is left out if the reader has none of its options."""
    return f"{_HINT_START}{text}{_HINT_END}" if _OPTION.search(text) else text


def either(first: str, second: str) -> str:
    """One sentence with two ways out. A reader who lacks the options of the second gets only the first."""
    return first + hint(f", or {second}") + "."


def with_hints(cause: str, *hints: str) -> str:
    """The text of a message. Each hint is a separate way out, in full sentences. Empty ones are passed over."""
    return cause + "".join(hint(f" {text}") for text in hints if text)


@contextmanager
def hinting(*hints: str) -> Iterator[None]:
    """Add to an error hints that only the caller can give."""
    try:
        yield
    except MoransiError as error:
        error.args = (with_hints(str(error), *hints),)
        raise


def without_hints(text: str) -> str:
    """The message without those of its hints that name an option."""
    while _INNERMOST_HINT.search(text):
        text = _INNERMOST_HINT.sub("", text)
    return text


def marked_options(text: str) -> list[str]:
    return [keyword for keyword, _ in _OPTION.findall(text)]


def spelled(text: str, spelling: OptionSpelling, is_available: Callable[[str], bool] = lambda _: True) -> str:
    """The message for a reader who has the options for which `is_available` holds."""

    def hint_if_useful(match: re.Match[str]) -> str:
        keywords = marked_options(match[1])
        return match[1] if not keywords or any(map(is_available, keywords)) else ""

    if not _OPTION.search(text):
        return text
    while _INNERMOST_HINT.search(text):
        text = _INNERMOST_HINT.sub(hint_if_useful, text)
    return _OPTION.sub(lambda match: spelling(match[1], match[2]), text)


def as_flag(keyword: str, value: str = "") -> str:
    """As in `--save-w` and `--swm "knn 8"`."""
    flag = "--" + keyword.rstrip("_").replace("_", "-")
    if keyword == "missing" and value:
        # Codes for missing values often start with a minus sign, and would look like another option.
        return f'{flag}="{value}"'
    if _SPECIAL_IN_SHELL.search(value):
        value = shlex.quote(value) if re.search('["$`]', value) else f'"{value}"'
    return f"{flag} {value}" if value else flag


def in_shell(text: str) -> str:
    return spelled(text, as_flag)


@contextmanager
def spelling_errors(speller: Speller) -> Iterator[None]:
    """Spell out an error on its way to the user, and the errors behind it, which a traceback shows."""
    try:
        yield
    except BaseException as raised:
        errors, seen = [raised], set()
        while errors:
            error = errors.pop()
            seen.add(id(error))
            if isinstance(error, MoransiError):
                error.args = (speller(str(error)),)
            errors += [other for other in (error.__cause__, error.__context__) if other and id(other) not in seen]
        raise


def first_few(items: Iterable[object], limit: int = 5) -> str:
    """List the first items for a message: `3, 8, 21, ...`."""
    shown = [str(item) for item in islice(items, limit + 1)]
    return ", ".join([*shown[:limit], "..."] if len(shown) > limit else shown)


def counted(count: int, noun: str) -> str:
    """A count with its noun: `1 row`, `1,745 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
