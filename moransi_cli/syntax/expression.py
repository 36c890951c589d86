"""Parsing an expression, as of `--if` or `generate`, into a tree."""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from moransi_cli.errors import NotSupported, UsageError
from moransi_cli.syntax.words import UNSIGNED_NUMBER, read_number, shown, unquoted

MAX_LENGTH = 100_000
MAX_DEPTH = 100

NEGATION = "unary minus"
SUBSCRIPT = "subscript"
# Stata's order, from the operator that binds least. No two operators share a level.
_PRECEDENCE = ("|", "&", "==", ">=", "<=", "<", ">", "!=", "+", "-", "*", "/", NEGATION, "^", "!")
_LEVEL = {operator: level for level, operator in enumerate(_PRECEDENCE)}
_BINARY = set(_PRECEDENCE) - {NEGATION, "!"}
_NAME_LETTER = r"(?:[\w.]|[^\x00-\x7f\s“”‘’≤≥≠−])"
_TOKEN = re.compile(
    rf"""(?P<number>{UNSIGNED_NUMBER})(?!{_NAME_LETTER})
    | (?P<missing>\.[a-z]?)(?!{_NAME_LETTER})
    | (?P<stored>(?:[recs]|scalar)\(\s*\w+\s*\)|_(?:b|se)\[[^\]]*\]|_rc(?!{_NAME_LETTER}))
    | (?P<of_equation>(?<![\w\]}}])\[\#?\w+\](?:_(?:b|se)\[[^\]]*\]|{_NAME_LETTER}+))
    | (?P<name>{_NAME_LETTER}+)
    | (?P<braced>\{{[^}}]+\}})
    | (?P<text>`".*?"'|"[^"]*"|'[^']*')
    | (?P<sign>&&|\|\||<>|\*\*|[=!~<>]=|\S)""",
    re.VERBOSE,
)
_HINTS = {
    "=": "Equality is ==, and the other comparisons are != < <= > >=.",
    **dict.fromkeys(("&&", "and", "AND"), "Write & for and."),
    **dict.fromkeys(("||", "or", "OR"), "Write | for or."),
    "<>": "Write != for not equal.",
    "**": "Write ^ for a power.",
    "%": "Write mod(x, y) for a remainder.",
    "[": "Only a variable takes a subscript, as in x[_n-1].",
    "{": "The brace is not closed.",
    **dict.fromkeys("\"'", "The quote is not closed."),
    **dict.fromkeys("“”‘’", 'Use straight quotes: "text".'),
    **dict.fromkeys("`$", "Stata's macros work only in a do-file. Type the value itself."),
}


@dataclass(frozen=True)
class Constant:
    value: float | str


@dataclass(frozen=True)
class Missing:
    letter: int
    """0 for `.`, and 1 to 26 for `.a` to `.z`."""


@dataclass(frozen=True)
class VariableName:
    name: str


@dataclass(frozen=True)
class StoredResult:
    name: str
    """A result of an earlier statement, such as `r(I)` or `_b[x]`."""


@dataclass(frozen=True)
class Call:
    """A function, `_n`, `_N` or an operator. A run such as `a | b | c` is one call, so its length adds no depth."""

    name: str
    arguments: tuple["Node", ...] = ()
    depth: int = 0


Node: TypeAlias = Constant | Missing | VariableName | StoredResult | Call


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse_expression(text: str) -> Node:
    return _Parser(text).whole()


def leading_expression(text: str) -> tuple[Node, str]:
    """The expression that the text starts with, and the text after it."""
    parser = _Parser(text)
    return parser.expression(0, 0), text[parser.token.start :]


def walk(node: Node) -> Iterator[Node]:
    """The node and all below it, from left to right."""
    yield node
    if isinstance(node, Call):
        for argument in node.arguments:
            yield from walk(argument)


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        kind = str(match.lastgroup)
        yield _Token(kind, match[0].replace("~", "!") if kind == "sign" else match[0], match.start())
    yield _Token("end", "", len(text))


def _check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise UsageError(f"The expression is nested over {MAX_DEPTH} levels deep. Remove parentheses, or use inlist().")


def _call(name: str, arguments: list[Node]) -> Call:
    depth = 1 + max((argument.depth for argument in arguments if isinstance(argument, Call)), default=0)
    _check_depth(depth)
    return Call(name, tuple(arguments), depth)


class _Parser:
    """Precedence climbing, with one token of lookahead."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise UsageError(f"The expression is longer than {MAX_LENGTH:,} characters. Put part of it in a column.")
        self.text = text
        self.tokens = _tokens(text)
        self.token = next(self.tokens)

    def whole(self) -> Node:
        node = self.expression(0, 0)
        if self.token.kind != "end":
            raise self.unexpected("an operator")
        return node

    def expression(self, level: int, depth: int) -> Node:
        """Read on while the operators bind at least as tightly as `level`."""
        _check_depth(depth)
        node = self.operand(depth + 1)
        while (operator := self.token.text) in _BINARY and _LEVEL[operator] >= level:
            operands = [node]
            while self.skip(operator):
                operands.append(self.expression(_LEVEL[operator] + 1, depth + 1))
            node = _call(operator, operands)
        return node

    def operand(self, depth: int) -> Node:
        if self.skip("!"):
            return _call("!", [self.expression(_LEVEL["!"], depth)])
        if self.skip("-"):
            return _call(NEGATION, [self.expression(_LEVEL[NEGATION], depth)])
        if self.skip("+"):
            return self.expression(_LEVEL[NEGATION], depth)
        if self.skip("("):
            node = self.expression(0, depth)
            self.close()
            return node
        is_word = self.token.kind == "name"
        node = self.leaf()
        if is_word and isinstance(node, VariableName) and self.skip("("):
            if self.skip(")"):
                raise NotSupported(f"The function {node.name}() is not supported.")
            arguments = [self.expression(0, depth)]
            while self.skip(","):
                arguments.append(self.expression(0, depth))
            self.close()
            return _call(node.name, arguments)
        if isinstance(node, VariableName) and self.skip("["):
            row = self.expression(0, depth)
            if self.token.text == ",":
                raise NotSupported(f"The elements of a matrix, such as {shown(node.name)}, are not supported.")
            self.close("]", "bracket")
            return _call(SUBSCRIPT, [node, row])
        return node

    def leaf(self) -> Node:
        kind, text, _ = self.token
        if kind in ("sign", "end"):
            raise self.unexpected("a variable or a value")
        self.token = next(self.tokens)
        if kind == "number":
            if (value := read_number(text)) is None:
                raise UsageError(f"The number {shown(text)} is too large. Write . for missing.")
            return Constant(value)
        if kind == "missing":
            return Missing(ord(text[1]) - ord("a") + 1 if text[1:] else 0)
        if kind == "text":
            return Constant(unicodedata.normalize("NFC", unquoted(text)))
        if kind == "stored":
            return StoredResult("".join(text.split()))
        if kind == "of_equation":
            # [W]x and [W]_b[x] are other ways to write _b[W:x].
            equation, _, name = "".join(text[1:].split()).partition("]")
            statistic, _, name = (name if name.endswith("]") else f"_b[{name}]").partition("[")
            return StoredResult(f"{statistic}[{equation}:{name}")
        if kind == "braced":
            return VariableName(text[1:-1])
        if text == "_pi":
            return Constant(math.pi)
        return Call(text) if text in ("_n", "_N") else VariableName(text)

    def skip(self, sign: str) -> bool:
        is_next = self.token.text == sign
        if is_next:
            self.token = next(self.tokens)
        return is_next

    def close(self, sign: str = ")", name: str = "parenthesis") -> None:
        if not self.skip(sign):
            raise self.unexpected(f"an operator or a closing {name}")

    def unexpected(self, wanted: str) -> UsageError:
        kind, text, start = self.token
        place = "at its end" if kind == "end" else f"at {shown(self.text[start:])}"
        spaces = " Put text in double quotes, and a name with spaces in braces: {my var}." if kind == "name" else ""
        hint = _HINTS.get(text, f"It needs {wanted} there.{spaces}")
        # Stata has more uses for these, as in e(b)[1,1], "a":label and tq(2000:1).
        error = NotSupported if text in ("[", ":", "#") else UsageError
        return error(f"The expression {shown(self.text)} cannot be read {place}. {hint}")
