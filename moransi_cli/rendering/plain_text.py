"""Result tables as fixed-width text, ruled as Stata rules it. Columns widen to fit; nothing is cut."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

from moransi_cli.rendering.escapes import display_width, visible
from moransi_cli.rendering.paper_text import text_lines
from moransi_cli.rendering.result_table import ResultTable

STUB_WIDTH = 12
NUMBER_WIDTH = 10
GAP = "  "
PAGE_WIDTH = 80
_GAP_BEFORE_FACTS = 3
# Styles on a terminal.
_TITLE = "bold cyan"
_RULE = "dim"
_RESULT = "bold"

_SYMBOLS_IN_ASCII = {"λ": "lambda", "ρ": "rho", "τ": "tau", "ψ": "psi", "σ": "sigma", "χ": "chi", "²": "2", "×": "x"}

_StyledLine = Sequence[tuple[str, str]]
"""Pieces of text, each with its style on a terminal."""


def write_plain(tables: Sequence[ResultTable]) -> str:
    return "\n".join("".join(_text(line).rstrip() + "\n" for line in _all_lines(table, PAGE_WIDTH)) for table in tables)


def write_for_print(tables: Sequence[ResultTable]) -> str:
    """For Python's `print`, which fails on a symbol that its stream lacks, as a redirected one on Windows may."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    lacking = {ord(sign): name for sign, name in _SYMBOLS_IN_ASCII.items() if not sign.encode(encoding, "ignore")}
    printable = [replace(table, paper=table.paper.translated(lacking)) if table.paper else table for table in tables]
    return write_plain(printable).rstrip()


def write_colored(tables: Sequence[ResultTable]) -> str:
    """For a terminal: solid rules and bold results, as in Stata's own window."""
    from rich.console import Console
    from rich.text import Text

    console = Console(force_terminal=True)
    solid = str.maketrans("-+|", "─┼│" if console.encoding.startswith("utf") else "-+|")
    parts = [part for table in tables for part in _split_to_fit(table, console.width)]
    with console.capture() as captured:
        for number, part in enumerate(parts):
            text = Text("\n" if number else "")
            for line in _all_lines(part, console.width):
                for words, style in line:
                    text.append(words.translate(solid) if style == _RULE else words, style)
                text.append("\n")
            console.print(text, end="")
    return captured.get()


def _split_to_fit(table: ResultTable, width: int) -> list[ResultTable]:
    """A table that the terminal would wrap comes in parts, each with the names of the rows."""
    n_columns = len(table.header)
    for cut in range(n_columns, table.n_stubs, -1):
        left = _with_columns(table, range(table.n_stubs, cut))
        if display_width(_text(_header_and_row_lines(left)[0])) > width:
            continue
        if cut == n_columns:
            break
        if cut == n_columns - 1 and cut > table.n_stubs + 1:
            # The last column takes its neighbor along, so the two bounds of an interval stay together.
            continue
        right = _with_columns(table, range(cut, n_columns))
        return [replace(left, lines=()), *_split_to_fit(replace(right, title="", facts=()), width)]
    return [table]


def _with_columns(table: ResultTable, columns: Sequence[int]) -> ResultTable:
    """The table with the names of its rows and only these columns of numbers."""
    kept = [*range(table.n_stubs), *columns]
    header, *rows = ([row[at] for at in kept] for row in (table.header, *table.rows))
    return replace(table, header=header, rows=rows)


def _all_lines(table: ResultTable, page_width: int) -> list[_StyledLine]:
    """The title, the table and the lines under it. One fact goes above the table, and several go beside it."""
    if table.paper:
        styles = {"title": _TITLE, "rule": _RULE, "text": ""}
        return [[(line, styles[kind])] for line, kind in text_lines(table.paper, page_width)]
    title = visible(table.title)
    heading: list[_StyledLine] = [[(title, _TITLE)]] if title else []
    lines = [[(visible(line), "")] for line in table.lines]
    facts = [[(line, "")] for line in _fact_lines(table.facts)]
    if not table.header:
        return [*heading, *lines, *facts]
    body = _header_and_row_lines(table)
    width = display_width(_text(body[0]))
    if len(facts) > 1:
        pairs = zip_longest(body, facts, fillvalue=())
        beside = [
            [*row, (" " * (width + _GAP_BEFORE_FACTS - display_width(_text(row))), ""), *fact] for row, fact in pairs
        ]
        return [*heading, *beside, *lines]
    if facts:
        heading = [[(_align_left(title + GAP, width - len(_text(facts[0]))), _TITLE), *facts[0]]]
    return [*heading, [("-" * width, _RULE)], *body, [("-" * width, _RULE)], *lines]


def _text(line: _StyledLine) -> str:
    return "".join(words for words, _ in line)


def _fact_lines(facts: Sequence[tuple[str, str]]) -> list[str]:
    name_width = max((len(name) for name, _ in facts), default=0)
    value_width = max((len(value) for _, value in facts), default=0)
    return [f"{name:<{name_width}} = {value:>{value_width}}" for name, value in facts]


def _header_and_row_lines(table: ResultTable) -> list[_StyledLine]:
    rows = [[visible(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(display_width, column)) for column in zip(*rows, strict=True)]
    stubs = [GAP.join(map(_align_right, row[: table.n_stubs], widths)) for row in rows]
    stub_width = max(STUB_WIDTH, display_width(stubs[0]))
    number_widths = [max(width, NUMBER_WIDTH) for width in widths[table.n_stubs :]]
    if stub_width + 1 + sum(len(GAP) + width for width in number_widths) > PAGE_WIDTH:
        number_widths = widths[table.n_stubs :]
    numbers = [GAP.join(map(_align_right, row[table.n_stubs :], number_widths)) for row in rows]
    lines = [
        [(_align_right(stub, stub_width), ""), (" | ", _RULE), (cells, _RESULT if number else "")]
        for number, (stub, cells) in enumerate(zip(stubs, numbers, strict=True))
    ]
    rule = [("-" * (stub_width + 1) + "+" + "-" * (display_width(numbers[0]) + 1), _RULE)]
    if table.has_total:
        lines.insert(-1, rule)
    return [lines[0], rule, *lines[1:]]


def _align_left(text: str, width: int) -> str:
    return text + " " * (width - display_width(text))


def _align_right(text: str, width: int) -> str:
    return " " * (width - display_width(text)) + text
