"""Taking one statement apart: `[prefixes] name arguments [= exp] [if] [in] [using] [weight] [, options]`.

Do-files and pasted lines both come here, once `script.py` has removed their comments.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, Flag, auto
from functools import cached_property
from itertools import product

from moransi_cli.errors import NotSupported, UsageError
from moransi_cli.errors import option as marked_option
from moransi_cli.options.shared import Options
from moransi_cli.syntax.evaluation import check_calls
from moransi_cli.syntax.expression import parse_expression
from moransi_cli.syntax.words import did_you_mean, shown, unquoted


def abbreviations(declared: str) -> list[str]:
    """Each way to type a word, the full one last. As in Stata's own `syntax`, capitals mark the shortest."""
    name = declared.lower()
    shortest = sum(map(str.isupper, declared)) or len(name)
    return [name[:length] for length in range(shortest, len(name) + 1)]


# Quotes and parentheses

_HIDDEN = "\0"
_QUOTE_OR_PARENTHESIS = re.compile(
    r"""(?P<quoted> `".*?"' | (?<!`)"[^"]*" | \{[^{}]*\} | (?<!\w)'[^']*'(?!\w) ) | [()"]""", re.VERBOSE | re.DOTALL
)


@dataclass(frozen=True)
class MaskedText:
    """Text, and a mask of the same length in which to look for keywords and separators."""

    text: str
    mask: str
    """The text, with all that is quoted or inside parentheses hidden."""

    def __getitem__(self, part: slice) -> "MaskedText":
        return MaskedText(self.text[part], self.mask[part])

    def split_at_comma(self) -> tuple["MaskedText", "MaskedText"]:
        """A statement's body, and its options with the comma before them."""
        comma = (self.mask + ",").index(",")
        return self[:comma], self[comma:]

    def words(self) -> list[str]:
        return [self.text[word.start() : word.end()] for word in re.finditer(r"\S+", self.mask)]


def masked(text: str) -> MaskedText:
    """The outermost parentheses stay visible. A quote or parenthesis without a partner is an error."""
    pieces = []
    position = depth = 0
    for match in _QUOTE_OR_PARENTHESIS.finditer(text):
        sign = match[0]
        if sign == '"' or (sign == ")" and depth == 0):
            raise UsageError(f"The {sign} at {shown(text[match.start() :])} has no partner in {shown(text.strip())}.")
        before = text[position : match.start()]
        pieces.append(_HIDDEN * len(before) if depth else before)
        if sign == ")":
            depth -= 1
        pieces.append(_HIDDEN * len(sign) if depth or match["quoted"] else sign)
        if sign == "(":
            depth += 1
        position = match.end()
    if depth:
        raise UsageError(f"A parenthesis is not closed in {shown(text.strip())}.")
    return MaskedText(text, "".join(pieces) + text[position:])


# Prefixes

PREFIXES = ("QUIetly", "Noisily", "CAPture", "by", "BYSort")
_PREFIX_NAMES = {typed: declared.lower() for declared in PREFIXES for typed in abbreviations(declared)}
_PREFIX = re.compile(r"(?P<word>[a-z]+)(?![^\s:])\s*:?\s*")
_VERSION = re.compile(r"vers[a-z]*\s[\d.\s]*:\s*")
# These run the statement after them, and would also keep its results or write them to a file.
TABLE_PREFIXES = ("asdoc", "collect", "eststo", "logout")
_TABLE_PREFIX = re.compile(
    r"""(?: (?P<name>asdoc) \s+
    | (?=(?P<other>collect|eststo|logout)\b) (?:eststo(?:\s+[^\s,:]+)?|collect(?:\s+(?:get\b|_r_)[^,:]*)?|logout)
      \s* (?:,(?:"[^"]*"|\([^()]*\)|[^:"(])*)? : \s* )""",
    re.VERBOSE,
)
_ASDOC_OPTION = re.compile(
    r"(?<![^\s,])(?:(?:save|title|dec|fs|font|fhc|fhr|cnames|add|stat|abb|setstars)\([^()]*\)"
    r"|(?:replace|append|nested|nest|reset|label|tzok|wide)(?![^\s,]))"
)
_BY = re.compile(r"(?P<groups>[^:,(]+)(?:\((?P<order>[^():]*)\)\s*)?(?P<options>,[^:]*)?:\s*")


@dataclass(frozen=True)
class Prefixes:
    quiet: bool | None = None
    """None leaves it as the enclosing block has it."""
    capture: bool = False
    by: str = ""
    sort_by: str = ""
    """Under `bysort`, the variables of the groups, and then those that order the rows within them."""
    table_writer: str = ""
    """One of `TABLE_PREFIXES`, other than `eststo`."""
    storing: str = ""
    """The prefix `eststo` with its name and options, as a statement that is to follow this one."""


def split_prefixes(text: str, variables: Collection[str] = ()) -> tuple[Prefixes, str]:
    """The prefixes, and the text after them. A word among `variables` is no prefix unless a colon follows it."""
    prefixes = Prefixes()
    while True:
        if version := _VERSION.match(text):
            text = text[version.end() :]
            continue
        if (writer := _TABLE_PREFIX.match(text)) and writer["name"] not in variables:
            if writer["other"] == "eststo":
                prefixes = replace(prefixes, storing=writer[0].rstrip().removesuffix(":"))
            else:
                prefixes = replace(prefixes, table_writer=writer["name"] or writer["other"])
            text = text[writer.end() :]
            text = _without_asdoc_options(text) if writer["name"] else text
            continue
        prefix = _PREFIX.match(text)
        if prefix is None or prefix["word"] not in _PREFIX_NAMES:
            return prefixes, text
        name = _PREFIX_NAMES[prefix["word"]]
        is_by = name in ("by", "bysort")
        if prefix[0].strip() in variables and not (is_by and _BY.match(text, prefix.end())):
            return prefixes, text
        text = text[prefix.end() :]
        if is_by:
            prefixes, text = _with_groups(prefixes, text, sorts=name == "bysort")
        else:
            prefixes = replace(prefixes, quiet=name != "noisily", capture=prefixes.capture or name == "capture")


def _without_asdoc_options(text: str) -> str:
    """They stand among those of the statement."""
    body, options = masked(text).split_at_comma()
    kept = options.text
    for match in reversed(list(_ASDOC_OPTION.finditer(options.mask))):
        kept = kept[: match.start()] + kept[match.end() :]
    return body.text + kept


def _with_groups(prefixes: Prefixes, text: str, sorts: bool) -> tuple[Prefixes, str]:
    """Read what follows `by` or `bysort`, up to the colon."""
    match = _BY.match(text)
    if match is None:
        raise UsageError("by needs variables and a colon, as in by year: moransi y.")
    if prefixes.by:
        raise UsageError("The statement has by twice. Keep one.")
    prefixes = replace(prefixes, by=match["groups"].strip())
    if sorts or re.search(r"\bs", match["options"] or ""):
        prefixes = replace(prefixes, sort_by=f"{prefixes.by} {match['order'] or ''}")
    return prefixes, text[match.end() :]


# The statement itself

_NAME = re.compile(r"([^\W\d]\w*)(?:\s+(\w+)\b(?!\s*[=\[]))?")
"""The second word is no part of the name in `scalar l = 1`, though `scalar l` is short for `scalar list`."""
_CLAUSE = re.compile(
    r"""(?<![^\s)\]\0]) (?P<keyword>if|in|using) (?![^\s(!~\0])
    | \[ \s* (?P<weight_type>[afip]?) w[a-z]* \s* = (?P<weight>[^\[\]]*) \]""",
    re.VERBOSE,
)
_OPTION = re.compile(r"(?P<name>[^\s,;()]+)(?:\s*\((?P<value>[^()]*)\))?|\([^()]*\)")
_LAG_OPTIONS = ("dvarlag", "errorlag", "ivarlag")
_MATRIX_ELEMENT = re.compile(r"\w\[[^\[\],]*,[^\[\]]*\]")
HELP_HINT = f"{marked_option('help')} lists them."
_OPTIONS_OF_THE_SHELL = ("debug", "format", "quiet")


class UnknownOption(NotSupported):
    """It may be one of Stata's that moransi lacks, or a typing error."""


class Clause(Flag):
    """The parts that a statement may have besides its arguments and options."""

    NONE = 0
    BY = auto()
    EXPRESSION = auto()
    IF_IN = auto()
    USING = auto()
    WEIGHT = auto()


class OptionValue(Enum):
    """What stands in the parentheses after an option."""

    NONE = auto()
    """It has no parentheses."""
    OPTIONAL = auto()
    """It may come with or without them."""
    OMITTED_IF_EMPTY = auto()
    """It needs them. As in Stata, an empty macro in them leaves the option out."""
    REQUIRED = auto()


@dataclass(frozen=True)
class OptionSyntax:
    name: str
    shortest: str
    value: OptionValue
    repeatable: bool = False
    shell_only: bool = False

    @property
    def takes_value(self) -> bool:
        return self.value is not OptionValue.NONE

    def is_typed_as(self, typed: str) -> bool:
        """Case, hyphens and underscores do not count: `save_w` may be typed as `save-w`."""
        letters = re.sub("[-_]", "", typed.lower())
        full = self.name.replace("_", "")
        return full.startswith(letters) and letters.startswith(self.shortest or full)


@dataclass(frozen=True)
class ParsedStatement:
    arguments: str
    """What stands between the statement's name and its first clause."""
    options: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By full name, with a value for each time that it is given. An option without parentheses has the value ""."""
    by: str = ""
    expression: str = ""
    """What follows the equals sign."""
    if_: str | None = None
    in_: str | None = None
    using: str | None = None
    aweight: str | None = None
    pweight: str | None = None
    unknown_options: Sequence[str] = ()
    """Those that the statement ignores, as they were typed."""

    @property
    def condition(self) -> str:
        """Its `if` and `in`, in words for a table."""
        return ", ".join(filter(None, [self.if_, self.in_ and f"rows {self.in_}"]))

    def option(self, name: str) -> str | None:
        return self.options[name][-1] if name in self.options else None

    def required(self, name: str) -> str:
        """The value of an option that is known to be given."""
        return self.options[name][-1]


@dataclass(frozen=True)
class Syntax:
    """What a statement accepts. In its name and in those of its options, capitals mark the shortest abbreviation."""

    name: str
    clauses: Clause = Clause.NONE
    options: str = ""
    """As in Stata's manual: `clear` takes no value, `SHeet()` needs one, and `second[()]` may have one."""
    required_options: str = ""
    command_options: type[Options] | None = None
    """The statement also takes all options of this command of ours."""
    free_text: bool = False
    """All that follows the name is left as it is, as the `arguments`."""
    ignores_unknown_options: bool = False
    """As some commands do in Stata."""

    @property
    def full_name(self) -> str:
        return self.name.lower()

    @cached_property
    def typed_names(self) -> frozenset[tuple[str, ...]]:
        """Each way to type the one or two words of the name."""
        return frozenset(product(*map(abbreviations, self.name.split())))

    def after_name(self, text: str) -> str | None:
        """The rest of the text, if it starts with this statement's name."""
        return next((rest for name, rest in possible_names(text) if name in self.typed_names), None)

    def parse(self, text: str, by: str = "") -> ParsedStatement:
        """`text` is what follows the name, and `by` has the variables of that prefix."""
        if by and Clause.BY not in self.clauses:
            raise NotSupported(
                f"{self.full_name} cannot follow by. Use a loop with keep if, between preserve and restore."
            )
        if self.free_text:
            return ParsedStatement(text.strip())
        whole = masked(text)
        if element := _MATRIX_ELEMENT.search(whole.mask):
            raise NotSupported(f"Elements of matrices, as in {shown(text[element.start() :])}, are not supported.")
        body, options = whole.split_at_comma()
        arguments, clauses = self._split_clauses(body)
        if Clause.EXPRESSION in self.clauses:
            arguments, _, clauses["expression"] = arguments.partition("=")
            if not clauses["expression"].strip():
                raise UsageError(f"{self.full_name} needs a name, an equals sign and an expression.")
        if "if_" in clauses:
            check_calls(parse_expression(clauses["if_"]))
        parsed = ParsedStatement(arguments.strip(), self.parse_options(options), by, **clauses)
        return replace(parsed, unknown_options=[typed for typed, _ in split_options(options) if self._ignores(typed)])

    def _ignores(self, typed_option: str) -> bool:
        return self.ignores_unknown_options and self.option_typed_as(typed_option) is None

    def parse_supported_part(self, text: str, by: str = "") -> ParsedStatement:
        """Enough to tell what a skipped statement would change. Weights and unknown options are left out."""
        if self.free_text:
            return ParsedStatement(text.strip(), by=by)
        body, typed_options = masked(text).split_at_comma()
        if weight := next((match for match in _CLAUSE.finditer(body.mask) if not match["keyword"]), None):
            body = masked(body.text[: weight.start()] + body.text[weight.end() :])
        arguments, clauses = replace(self, clauses=~Clause.NONE)._split_clauses(body)
        if Clause.EXPRESSION in self.clauses:
            arguments, _, clauses["expression"] = arguments.partition("=")
        options: dict[str, list[str]] = {}
        for typed, value in split_options(typed_options):
            if option := self.option_typed_as(typed):
                options.setdefault(option.name, []).append(value or "")
        self._require_options(options)
        return ParsedStatement(arguments.strip(), options, by, **clauses)

    def _split_clauses(self, body: MaskedText) -> tuple[str, dict[str, str]]:
        """The arguments, and each clause under its name in `ParsedStatement`."""
        matches = list(_CLAUSE.finditer(body.mask))
        if self.command_options:
            # None of our commands takes a file so, and a variable may have this name.
            matches = [match for match in matches if match["keyword"] != "using"]
        stops = [*(match.start() for match in matches), len(body.mask)]
        arguments = body.text[: stops[0]]
        clauses: dict[str, str] = {}
        for match, stop in zip(matches, stops[1:], strict=True):
            following = body.text[match.end() : stop].strip()
            if match["keyword"] == "using":
                name, clause, value = "using", Clause.USING, unquoted(following)
            elif match["keyword"]:
                name, clause, value = f"{match['keyword']}_", Clause.IF_IN, following
            else:
                name, clause = self._weight_name(match["weight_type"]), Clause.WEIGHT
                value = body.text[match.start("weight") : match.end("weight")].strip()
                arguments += f" {following}"
            keyword = name.rstrip("_")
            if clause not in self.clauses:
                text_of_clause = body.text[match.start() : stop].strip()
                raise NotSupported(f"{self.full_name} is not supported with {shown(text_of_clause)}.")
            if name in clauses:
                raise UsageError(f"The statement has {keyword} twice. Keep one.")
            if not value:
                raise UsageError(f"Nothing follows {keyword} in the statement. Complete it, or leave it out.")
            clauses[name] = value
        return arguments, clauses

    def _weight_name(self, letter: str) -> str:
        if self.command_options and Clause.WEIGHT not in self.clauses:
            raise UsageError(
                "Weights in square brackets go with a regression.", f"{marked_option('wvar')} weights the neighbors."
            )
        if letter in ("f", "i"):
            raise NotSupported(f"{letter}weights are not supported. Use [aweight=] or [pweight=].")
        return "pweight" if letter == "p" else "aweight"

    def parse_options(self, text: MaskedText) -> dict[str, list[str]]:
        options: dict[str, list[str]] = {}
        for typed, value in split_options(text):
            if self._ignores(typed):
                continue
            option = self._find_option(typed)
            if option.value is OptionValue.NONE and value is not None:
                raise UsageError(f"The option {option.name} takes no value. Remove the parentheses after it.")
            if option.value is OptionValue.OMITTED_IF_EMPTY and value == "":
                continue
            if option.value in (OptionValue.OMITTED_IF_EMPTY, OptionValue.REQUIRED) and not value:
                raise _missing_value(option.name.rstrip("_"))
            if not option.repeatable and options.get(option.name, [value or ""])[-1] != (value or ""):
                raise UsageError(f"The statement has {option.name.rstrip('_')} twice. Keep one.")
            options.setdefault(option.name, []).append(value or "")
        self._require_options(options)
        return options

    def _require_options(self, options: Collection[str]) -> None:
        for name in self.required_options.lower().replace("()", "").split():
            if name not in options:
                raise UsageError(f"{self.full_name} needs the option {name}().")

    @cached_property
    def _known_options(self) -> list[OptionSyntax]:
        known = [replace(_option_syntax(word), value=OptionValue.REQUIRED) for word in self.required_options.split()]
        known += map(_option_syntax, self.options.split())
        if self.command_options:
            known += _options_of_command(self.command_options)
        return known

    def option_typed_as(self, typed: str) -> OptionSyntax | None:
        return next((option for option in self._known_options if option.is_typed_as(typed)), None)

    def _find_option(self, typed: str) -> OptionSyntax:
        found = self.option_typed_as(typed)
        if found and found.shell_only:
            raise UsageError(
                f"{shown(typed)} cannot be part of a Stata line. "
                f"Give {marked_option(found.name)} after the quoted line."
            )
        if found:
            return found
        names = [option.name.rstrip("_") for option in self._known_options if not option.shell_only]
        if self.command_options:
            raise UnknownOption(
                f"{shown(typed)} is not an option.{did_you_mean(typed, names)}",
                HELP_HINT,
                "If it is a variable, it goes before the comma, with a space to the others.",
            )
        hint = did_you_mean(typed, names) or f" It takes {', '.join(names) or 'none'}."
        raise UnknownOption(f"{shown(typed)} is not an option of {self.full_name} here.{hint}")


def possible_names(text: str) -> Iterator[tuple[tuple[str, ...], str]]:
    """The first two words, and then the first alone, each with the text after it."""
    if match := _NAME.match(text):
        if match[2]:
            yield (match[1], match[2]), text[match.end(2) :]
        yield (match[1],), text[match.end(1) :]


def split_options(text: MaskedText, keeps_quotes: bool = False) -> Iterator[tuple[str, str | None]]:
    """Each option as typed, with what stands in its parentheses."""
    for match in _OPTION.finditer(text.mask):
        typed = text.text[match.start() : match.end("name" if match["name"] else 0)]
        if match["value"] is None:
            yield typed, None
        else:
            value = text.text[match.start("value") : match.end("value")].strip()
            yield typed, value if keeps_quotes else unquoted(value)


def _option_syntax(declared: str) -> OptionSyntax:
    name = declared.rstrip("[()]")
    values = {"": OptionValue.NONE, "()": OptionValue.OMITTED_IF_EMPTY, "[()]": OptionValue.OPTIONAL}
    return OptionSyntax(name.lower(), abbreviations(name)[0], values[declared.removeprefix(name)])


def _options_of_command(options: type[Options]) -> Iterator[OptionSyntax]:
    for name, shortest, is_flag, in_line in options.spellings():
        value = OptionValue.NONE if is_flag else OptionValue.REQUIRED
        if name == "graph":
            # Stata's takes no path, since it opens a window.
            value = OptionValue.OPTIONAL
        yield OptionSyntax(name, shortest, value, repeatable=name in _LAG_OPTIONS, shell_only=not in_line)
    for name in _OPTIONS_OF_THE_SHELL:
        yield OptionSyntax(name, name, OptionValue.OPTIONAL, shell_only=True)


def _missing_value(name: str) -> UsageError:
    if name in ("if", "in"):
        return UsageError(f"The {name} qualifier goes before the comma, and the options after it.")
    return UsageError(f"The option {name} needs a value in parentheses: {name}(...).")
