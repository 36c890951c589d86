"""A script's messages name its lines, and spell options as its statements do: `islands(keep)`."""

from collections.abc import Callable
from dataclasses import replace

from moransi_cli.diagnostics import Message, RunDiagnostics
from moransi_cli.errors import marked_options, option, spelled
from moransi_cli.options import commands
from moransi_cli.options.keywords import options_by_keyword
from moransi_cli.options.shared import Options
from moransi_cli.stata.parser import HELP_HINT, OptionValue, Syntax

_QUALIFIERS = ("if", "in", "by")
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
        # A table for a paper repeats the warnings of its models.
        self.messages.append(message)
        self._parent.add(message.about(self.place[:1].upper() + self.place[1:]) if message.is_warning else message)

    @property
    def table_is_visible(self) -> bool:
        return self._parent.table_is_visible and not self.quiet

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._parent.warnings

    def report_warnings(self, strict: bool) -> None:
        self._parent.report_warnings(strict)


def in_script_words(text: str, syntax: Syntax | None, command_line: Options) -> str:
    """`syntax` is that of the statement. A hint that the script has no way to follow is left out.

    Options that belong on the command line stay marked, as only its caller knows how to spell them.
    """
    is_do_file = isinstance(command_line, commands.DoOptions)
    declared = {name.rstrip("_") for name in command_line.declared()}
    typed = declared & {name.rstrip("_") for name in command_line.given()}
    # The option encoding of `do` is for the script, not for its data.
    offered = declared - ({"encoding"} if is_do_file and syntax else set())
    suggested: list[str] = []

    def in_statement(keyword: str, value: str = "") -> str | None:
        if keyword in _QUALIFIERS:
            return f"{keyword} {value}".rstrip()
        found = syntax.option_typed_as(keyword) if syntax else None
        if found is None or found.shell_only:
            return None
        return found.name if found.value is OptionValue.NONE else f"{found.name}({value})"

    def is_for_caller(keyword: str) -> bool:
        """The caller has given it, or only the shell has it."""
        return keyword in typed or keyword not in options_by_keyword()

    def is_available(keyword: str) -> bool:
        return is_for_caller(keyword) or keyword in offered or in_statement(keyword) is not None

    def spelling(keyword: str, value: str) -> str:
        if is_for_caller(keyword):
            return option(keyword, value)
        if words := in_statement(keyword, value):
            return words
        if keyword in offered:
            suggested.append(option(keyword))
            return option(keyword, value)
        return f"{keyword}({value})" if options_by_keyword()[keyword].metavar else keyword

    worded = spelled(text, spelling, is_available)
    sentences = [worded.replace(HELP_HINT, "The page Coming from Stata lists them.") if is_do_file else worded]
    unavailable = {keyword for keyword in marked_options(text) if not is_available(keyword)}
    if syntax and syntax.name.startswith("spmatrix") and unavailable & _OPTIONS_OF_PLACES:
        sentences.append(_PLACES_HINT)
    if is_do_file and (names := list(dict.fromkeys(suggested))):
        sentences.append(f"{' and '.join(names)} {'are options' if names[1:] else 'is an option'} of moransi do.")
    return " ".join(sentences)
