"""What is pasted after FILE. It is a script, and is cut up and parsed as a do-file is.

Pasted text has three liberties. Its first statement may leave out the command's name. A statement may go on in the next
line without `///`. And a word of the shell that is a column's name is never taken apart, whatever signs it holds.

A script of one test, or of a regression and its test, is the same as a call of that command. It then runs as one, on
FILE itself and without a log. Any other script goes to the interpreter.
"""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import UsageError
from moransi_cli.errors import option as marked_option
from moransi_cli.options.commands import EstatOptions
from moransi_cli.options.shared import Options
from moransi_cli.stata.command_syntax import (
    ESTAT_MORAN,
    REGHDFE,
    REGRESS,
    REGRESSIONS,
    add_keywords,
    command_keywords,
    command_syntax,
    free_graph_path,
    names_variables,
    report_unapplied_options,
)
from moransi_cli.stata.parser import ParsedStatement, Syntax, masked, split_prefixes
from moransi_cli.stata.script import Line, Script, split_script
from moransi_cli.syntax.expression import Call, StoredResult, VariableName, parse_expression, walk
from moransi_cli.syntax.varlist import matching_names, spell_out
from moransi_cli.syntax.words import shown

if TYPE_CHECKING:
    from moransi_cli.stata.statement import Statement

_TITLE = "the pasted statements"
_FIRST_WORD = re.compile(r"\w+(?![^\s,])")
_STATEMENT_START = re.compile(r'\w+(?![^\s,"(])')
_MACRO = re.compile(r"`(?!\")|\$[{A-Za-z_]")
_MAY_END_STATEMENT = re.compile(r"(?<!\S)[^\s,;#]*[;#][^\s,]*")
"""A word within a line that the script would be cut at, unless it is a column's name."""
_STAND_IN = re.compile(r"⟦\d+⟧")
_STATEMENTS_AND_OPTIONS = (
    "generate",
    "replace",
    "local",
    "global",
    "describe",
    "list",
    "graph",
    "label",
    "order",
    "error",
)


@dataclass(frozen=True)
class CommandCall:
    """One test, as a call of a command."""

    command: str
    varlist: list[str]
    keywords: Mapping[str, Any]
    statements: Sequence[ParsedStatement]
    function_arguments: Mapping[str, Any] = field(default_factory=dict)
    """What only the statement's name can say, such as `reghdfe`. These go to the command's function."""

    def options(self, options_class: type[Options], command_line: Options, diagnostics: Diagnostics) -> Options:
        """The line's options with those of the command line, which may be for another command than the line names."""
        declared = command_line.declared()
        given = {name: value for name, value in command_line.given().items() if not declared[name].positional}
        for name in given:
            if name not in options_class.declared():
                raise UsageError(
                    f"The line is for {self.command}, which has no option {marked_option(name)}. Leave it out."
                )
        for parsed in self.statements:
            report_unapplied_options(parsed, options_class, diagnostics)
        keywords = dict(self.keywords)
        if keywords.get("graph") is True:
            keywords["graph"] = given.get("graph") or free_graph_path(
                self.command, self.varlist, os.path.lexists, diagnostics
            )
        return options_class().changed(**given).merged(options_class(**keywords)).with_words(self.varlist)


class _CommandStatement(NamedTuple):
    """A statement that stands for one of our commands."""

    syntax: Syntax
    by: str
    rest: str
    """What follows its name."""
    is_named: bool = True


def parse_pasted(
    command: str, options: Options, columns: Collection[str], commands: Mapping[str, type[Options]]
) -> CommandCall | Script:
    """Read the words after FILE. `command` was called with `options`, and `commands` has each command's options."""
    text, stand_ins = _protect_columns(options.words(), columns)

    def restored(text: str) -> str:
        return _STAND_IN.sub(lambda match: stand_ins.get(match[0], match[0]), text)

    reader = _PastedReader(command, options, columns, commands)
    try:
        lines, messages = reader.split(text)
        call = reader.as_call(lines)
    except UsageError as error:
        raise UsageError(restored(str(error))) from None
    if call is None:
        lines = [replace(line, text=restored(line.text)) for line in reader.with_first_named(lines)]
        return Script(_TITLE, tuple(lines), messages=tuple(messages.messages))
    if messages.warnings:
        raise UsageError(restored(messages.warnings[0]))
    keywords = {name: restored(value) if isinstance(value, str) else value for name, value in call.keywords.items()}
    return replace(call, varlist=[restored(word) for word in call.varlist], keywords=keywords)


def _protect_columns(words: Sequence[str], columns: Collection[str]) -> tuple[str, dict[str, str]]:
    """Join the shell's words, with a stand-in for each column of the variable list. Also give what each stands for."""
    stand_ins: dict[str, str] = {}

    def stand_in(column: str) -> str:
        key = f"⟦{len(stand_ins)}⟧"
        stand_ins[key] = column
        return key

    pieces = []
    in_varlist = True
    for word in words:
        # A column IN must not hide the keyword in, so only the exact name counts for a plain word.
        is_column = word in columns or (not word.isidentifier() and bool(matching_names(word, columns)))
        if in_varlist and is_column:
            pieces.append(stand_in(word))
        else:
            pieces.append(_MAY_END_STATEMENT.sub(lambda m: stand_in(m[0]) if m[0] in columns else m[0], word))
            in_varlist = in_varlist and not re.search(r"[,;]|\bif\b", word)
    return " ".join(pieces), stand_ins


class _PastedReader:
    def __init__(
        self, command: str, options: Options, columns: Collection[str], commands: Mapping[str, type[Options]]
    ) -> None:
        self._command = command
        self._command_line = options.given()
        self._columns = columns
        self._lower_case_columns = {name.lower() for name in columns}
        self._is_one_line = False
        self._commands = {name: command_syntax(name, options) for name, options in commands.items()}

    def split(self, text: str) -> tuple[list[Line], Diagnostics]:
        """The statements, each with the lines that continue it."""
        messages = Diagnostics()
        lines = split_script(text, _TITLE, messages, pasted=True)
        if text.lstrip().startswith("*") and not any(self._starts_statement(line.text) for line in lines):
            # This is a pattern of variables, and no comment.
            lines = split_script(f"quietly: {text}", _TITLE, messages, pasted=True)
        self._is_one_line = len(lines) == 1
        groups: list[list[Line]] = []
        for line in lines:
            if groups and self._continues(groups[-1], line, is_first=len(groups) == 1):
                groups[-1].append(line)
            else:
                groups.append([line])
        return [replace(group[0], text=" ".join(line.text for line in group)) for group in groups], messages

    def _continues(self, before: Sequence[Line], line: Line, is_first: bool) -> bool:
        """Whether a line goes on with the test or regression that the lines before it have begun."""
        if before[0].body is not None or line.body is not None:
            return False
        begun = self._command_statement(before[0].text, may_be_unnamed=is_first)
        if begun is None or (begun.is_named and before[-1].ends_with_semicolon):
            return False
        if not self._starts_statement(line.text):
            return True
        statement = _find_statement(split_prefixes(line.text)[1])
        if statement is None or "=" in line.text:
            return False
        # The option table needs a path in parentheses, and Stata's statement of that name starts with variables.
        is_table = re.match(r"table\s+[^(\s]", line.text) is not None
        is_option = begun.syntax.option_typed_as(re.split(r"\W", line.text)[0]) is not None and not is_table
        return statement.name in _STATEMENTS_AND_OPTIONS or (is_option and statement.run is None)

    def _starts_statement(self, text: str) -> bool:
        """A list of variables does not, even if the first is named like a statement."""
        try:
            text = split_prefixes(text, self._lower_case_columns)[1]
        except UsageError:
            return False
        words = text.partition(",")[0].split()
        if not words or not _STATEMENT_START.match(text) or all(matching_names(word, self._columns) for word in words):
            return False
        starts_with_column = bool(matching_names(words[0], self._columns))
        if self._is_one_line and starts_with_column:
            return False
        statement = _find_statement(text)
        # Without a block, `if` is the qualifier of the line before.
        if statement is None or statement.name == "if":
            return False
        if statement.run is None or statement.only_looks:
            return not (starts_with_column or self._is_one_line)
        # A mistyped variable, such as `so`, must not pass for a statement that then tests nothing.
        asks_for_test = self._command != "moransi" or "swm" in self._command_line or len(words) == 1
        return statement.sets_r or not (self._is_one_line and asks_for_test)

    def _command_statement(self, text: str, may_be_unnamed: bool) -> _CommandStatement | None:
        prefixes, text = split_prefixes(text, self._lower_case_columns)
        if _FIRST_WORD.match(text):
            for syntax in (ESTAT_MORAN, *REGRESSIONS, *self._commands.values()):
                rest = syntax.after_name(text)
                if rest is not None and self._is_name(syntax, text.removesuffix(rest), rest):
                    return _CommandStatement(syntax, prefixes.by, rest)
        if may_be_unnamed and not self._starts_statement(text):
            return _CommandStatement(self._commands[self._command], prefixes.by, text, is_named=False)
        return None

    def _is_name(self, syntax: Syntax, typed: str, rest: str) -> bool:
        """Whether `typed` names this statement here. It may be a variable too, or start a longer name."""
        has_arguments = not re.match(r"\s*(?:$|,|i[fn]\b)", rest)
        if typed not in self._columns:
            return not (syntax.name == "spmatrix" and has_arguments)
        if not has_arguments or syntax.command_options is not self._commands[self._command].command_options:
            return False
        if syntax in REGRESSIONS and typed != "regress":
            raise UsageError(f"{shown(typed)} is both a variable and short for regress. Start the line with regress.")
        return True

    def as_call(self, lines: Sequence[Line]) -> CommandCall | None:
        """The call that the script amounts to, if it does."""
        statements = self._one_test(lines or [Line(1, "")])
        if statements is None:
            return None
        first = statements[0]
        options = first.syntax.command_options
        assert options
        varlist: list[str] = []
        keywords: dict[str, Any] = {}
        parsed_statements = [statement.syntax.parse(statement.rest, statement.by) for statement in statements]
        for statement, parsed in zip(statements, parsed_statements, strict=True):
            if self._needs_interpreter(parsed, statement):
                return None
            varlist += masked(parsed.arguments).words()
            add_keywords(keywords, {"if_": parsed.if_, "in_": parsed.in_})
            add_keywords(keywords, command_keywords(parsed, options))
        if len(statements) == 2 and statements[1].by and _counts_rows(keywords.get("if_")):
            return None
        if first.is_named:
            varlist = [self._spelled_out(word) for word in varlist]
            keywords |= {name: self._spelled_out(keywords[name]) for name in keywords if names_variables(options, name)}
        if options is not EstatOptions:
            return CommandCall(first.syntax.name, varlist, keywords, parsed_statements)
        is_regression_alone = first.syntax in REGRESSIONS and len(statements) == 1 and self._command != "estat"
        if is_regression_alone and not (self._command_line.get("errorlag") or "errorlag" in keywords):
            return None
        return CommandCall("estat", varlist, keywords, parsed_statements, {"reghdfe": first.syntax is REGHDFE})

    def _one_test(self, lines: Sequence[Line]) -> list[_CommandStatement] | None:
        """The statements, if they are one command, or a regression and then `estat moran`."""
        if len(lines) > 2 or any(line.body is not None for line in lines):
            return None
        first = self._command_statement(lines[0].text, may_be_unnamed=True)
        if first is None or any(self._has_macro(line.text) for line in lines):
            return None
        if len(lines) == 1:
            return [first]
        second = self._command_statement(lines[1].text, may_be_unnamed=False)
        if second and second.syntax is ESTAT_MORAN and first.syntax.command_options is EstatOptions:
            return None if first.syntax is ESTAT_MORAN else [first, second]
        return None

    def _has_macro(self, text: str) -> bool:
        """A dollar sign or backtick may also be part of a column's name or of quoted text."""
        unquoted_text = re.sub(r'"[^"]*"|(?<!\$)\{[^{}]*\}|(?<=[\s=(])\'[^\']*\'', " ", text)
        words = re.findall(r"[^\s,()]+", unquoted_text)
        return any(_MACRO.match(word) and not matching_names(word, self._columns) for word in words)

    def _needs_interpreter(self, parsed: ParsedStatement, statement: _CommandStatement) -> bool:
        """Whether `if` holds what --if cannot: `_n` within groups, a stored result, or an abbreviated name."""
        condition = parsed.if_ or parsed.option("if_")
        if condition is None:
            return False
        if parsed.by and _counts_rows(condition):
            return True
        nodes = list(walk(parse_expression(condition))) if statement.is_named else []
        return any(
            isinstance(node, StoredResult)
            or (isinstance(node, VariableName) and self._spelled_out(node.name) != node.name)
            for node in nodes
        )

    def _spelled_out(self, text: str) -> str:
        if matching_names(text, self._columns) or '"' in text:
            return text
        return spell_out(text, self._columns, prefer_other_case=True)

    def with_first_named(self, lines: Sequence[Line]) -> list[Line]:
        """The interpreter needs the name that the first statement may have left out."""
        first = self._command_statement(lines[0].text, may_be_unnamed=lines[0].body is None)
        if first is None or first.is_named:
            return list(lines)
        name = REGRESS.full_name if first.syntax.command_options is EstatOptions else first.syntax.name
        prefixes = lines[0].text.removesuffix(first.rest)
        return [replace(lines[0], text=f"{prefixes}{name} {first.rest}"), *lines[1:]]


def _counts_rows(condition: str | None) -> bool:
    """After `by:` Stata counts `_n` and `_N` within each group, where --if counts the rows of the file."""
    return condition is not None and any(node in (Call("_n"), Call("_N")) for node in walk(parse_expression(condition)))


def _find_statement(text: str) -> "Statement | None":
    """Most calls never get here, and are spared the import of all statements."""
    from moransi_cli.stata.statement_table import find_statement

    match = find_statement(text)
    return match[0] if match else None
