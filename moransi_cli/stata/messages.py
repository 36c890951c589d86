"""A script's messages name its lines and its options, where those of our commands name flags such as `--islands`."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache
from typing import Any

from moransi_cli.diagnostics import Message, RunDiagnostics
from moransi_cli.errors import marked_options, option, spelled
from moransi_cli.options import commands
from moransi_cli.options.declaring import Option
from moransi_cli.options.keywords import options_by_keyword
from moransi_cli.options.shared import Options
from moransi_cli.stata.parser import HELP_HINT, OptionValue, Syntax

_FLAG = re.compile(r"""(?<![\w/\\'"`-])(?P<flag>--[a-z][a-z-]*)(?: (?P<value>"[^"]*"|[\w/.]*\w))?""")
_SENTENCE_END = re.compile(r"(?<=[.?])\s+(?=[A-Z-])")
_ADVICE = re.compile(r"(?:Give|Add|Use|Name|Choose|Leave|Set|Try|Check|Copy|Dissolve|Remove|If|To|Or|Otherwise)\b")
_WORDS_AS_VALUES = ("robust", "contiguity", "idistance", "queen", "bin", "mean", "skip")
_QUALIFIERS = ("--if", "--in", "--by")
_FLAGS_OF_PLACES = ("--lat", "--lon", "--x", "--y", "--shape")
_OPTIONS_OF_PLACES = {"lat", "lon", "x", "y", "shape"}
_PLACES_HINT = "Declare the places with spset, and its option coord() or shpfile()."


class ScriptDiagnostics(RunDiagnostics):
    """Passes messages on. A warning gets the number of its line, and an output file the name that it will have."""

    def __init__(self, parent: RunDiagnostics) -> None:
        super().__init__(speller=parent.spell)
        self._parent = parent
        self.place = ""
        """Such as `line 3`."""
        self.syntax: Syntax | None = None
        """That of the statement, whose words the messages take."""
        self.quiet = False
        self.reword: Callable[[str], str] = str

    def add(self, message: Message) -> None:
        message = replace(message, text=self.reword(message.text))
        self._parent.add(message.about(self.place[:1].upper() + self.place[1:]) if message.is_warning else message)

    @property
    def table_is_visible(self) -> bool:
        return self._parent.table_is_visible and not self.quiet

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._parent.warnings

    def report_warnings(self, strict: bool) -> None:
        self._parent.report_warnings(strict)


@cache
def _options_by_flag() -> dict[str, Option[Any, Any]]:
    classes = [value for value in vars(commands).values() if isinstance(value, type) and issubclass(value, Options)]
    return {option.flag: option for options in classes for option in options.declared().values()}


def in_script_words(text: str, syntax: Syntax | None, command_line: Options, variables: Collection[str]) -> str:
    """`syntax` is that of the statement. Advice that the script has no way to follow is left out."""
    return _marks_in_script_words(_flags_in_script_words(text, syntax, command_line, variables), syntax, command_line)


def _marks_in_script_words(text: str, syntax: Syntax | None, command_line: Options) -> str:
    """The options of the command line stay marked, as only its caller knows how to spell them."""
    is_do_file = isinstance(command_line, commands.DoOptions)
    declared = {name.rstrip("_") for name in command_line.declared()}
    typed = declared & {name.rstrip("_") for name in command_line.given()}
    # The option encoding of `do` is for the script, not for its data.
    offered = declared - ({"encoding"} if is_do_file and syntax else set())
    offered_only: list[str] = []

    def in_statement(keyword: str, value: str) -> str | None:
        if keyword in ("if", "in", "by"):
            return f"{keyword} {value}".rstrip()
        found = syntax.option_typed_as(keyword.replace("_", "-")) if syntax else None
        if found is None or found.shell_only:
            return None
        return found.name if found.value is OptionValue.NONE else f"{found.name}({value})"

    def is_available(keyword: str) -> bool:
        return keyword in typed | offered or in_statement(keyword, "") is not None

    def spelling(keyword: str, value: str) -> str:
        if keyword in typed or keyword not in options_by_keyword():
            return option(keyword, value)
        if words := in_statement(keyword, value):
            return words
        if keyword in offered:
            offered_only.append(option(keyword))
            return option(keyword, value)
        return f"{keyword}({value})" if options_by_keyword()[keyword].metavar else keyword

    sentences = [spelled(text, spelling, is_available)]
    if syntax and syntax.name.startswith("spmatrix") and _OPTIONS_OF_PLACES & set(marked_options(text)):
        sentences.append(_PLACES_HINT)
    names = list(dict.fromkeys(offered_only))
    if names and is_do_file:
        sentences.append(f"{' and '.join(names)} {'are options' if names[1:] else 'is an option'} of moransi do.")
    return " ".join(sentences)


def _flags_in_script_words(text: str, syntax: Syntax | None, command_line: Options, variables: Collection[str]) -> str:
    if "--" not in text:
        return text
    is_do_file = isinstance(command_line, commands.DoOptions)
    if is_do_file:
        text = text.replace(HELP_HINT, "The page Coming from Stata lists them.")
    declared = command_line.declared()
    typed = {declared[name].flag for name in command_line.given() if name in declared}
    # The option --encoding of `do` is for the script, not for its data.
    offered = {option.flag for option in declared.values()} - ({"--encoding"} if is_do_file and syntax else set())
    kept: list[str] = []
    out_of_reach: list[str] = []

    def reworded(match: re.Match[str]) -> str:
        flag, value = match["flag"], match["value"] or ""
        option = _options_by_flag().get(flag)
        if option is None or flag in typed:
            return match[0]
        is_value = _is_value(value, option, variables)
        after = "" if is_value or not value else f" {value}"
        value = value.strip('"') if is_value else ""
        name = flag.removeprefix("--")
        if flag in _QUALIFIERS:
            return f"{name} {value}".rstrip() + after
        in_statement = syntax.option_typed_as(name) if syntax else None
        if in_statement and not in_statement.shell_only:
            takes_value = in_statement.value is not OptionValue.NONE
            return (f"{in_statement.name}({value})" if takes_value else in_statement.name) + after
        if flag in offered:
            kept.append(flag)
            return match[0]
        out_of_reach.append(flag)
        return f"{name}({value}){after}" if option.metavar else name + after

    sentences: list[str] = []
    for sentence in _SENTENCE_END.split(text):
        out_of_reach.clear()
        # Advice may offer a second way, which only the command has.
        first_way, _, second_way = sentence.partition(", or ")
        first_way = _FLAG.sub(reworded, first_way)
        is_first_in_reach = not out_of_reach
        n_kept = len(kept)
        whole = f"{first_way}, or {_FLAG.sub(reworded, second_way)}" if second_way else first_way
        if not (out_of_reach and sentences and _ADVICE.match(sentence)) or len(kept) > n_kept:
            sentences.append(whole)
        elif is_first_in_reach:
            sentences.append(f"{first_way}.")
        elif syntax and syntax.name.startswith("spmatrix") and set(out_of_reach) & set(_FLAGS_OF_PLACES):
            sentences.append(_PLACES_HINT)
    flags = [flag for flag in dict.fromkeys(kept) if any(flag in sentence for sentence in sentences)]
    if flags and is_do_file and "of moransi do" not in text:
        sentences.append(f"{' and '.join(flags)} {'are options' if flags[1:] else 'is an option'} of moransi do.")
    return " ".join(dict.fromkeys(sentences))


def _is_value(word: str, option: Option[Any, Any], variables: Collection[str]) -> bool:
    """Whether the word after a flag is its value, and not the next word of the sentence."""
    if not word or option.metavar is None:
        return False
    if isinstance(option.metavar, tuple):
        return word in option.metavar
    if word in variables:
        return option.metavar.startswith("VAR")
    return word.startswith('"') or word[0].isdigit() or word.isupper() or word in _WORDS_AS_VALUES
