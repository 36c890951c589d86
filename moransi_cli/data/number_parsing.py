"""Parsing a column of text as numbers, under the rules of a run: its declared missing values and its sample."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Protocol

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.data import numerals
from moransi_cli.data.numerals import plain_numeral
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import option

MAX_BAD_ROWS_SHOWN = 3
FIRST_BLOCK_ROWS = 16
"""This many rows are tried first, so that text and the wrong decimal mark are given up early."""
BLOCK_CELLS = 2**14


@dataclass(frozen=True, eq=False)
class CellRules:
    """What a run knows of a table's cells beyond the file: the declared missing values, and the sample."""

    missing: tuple[str, ...] = ()
    """The marks and codes that --missing declares, such as `n.d.` and `-99`."""
    selected: Bools | None = None
    """The rows whose cells decide whether a column is numeric. None is all."""
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    explained_units: set[str] = field(default_factory=set)
    """The units, such as %, that a note has already explained, so that many columns get one note."""

    @cached_property
    def codes(self) -> tuple[float, ...]:
        """The declared missing values that are numbers. They match by value, so -99 also matches -99.0."""
        codes = []
        for mark in self.missing:
            with suppress(ValueError):
                codes.append(float(plain_numeral(mark, ".") or plain_numeral(mark, ",") or mark))
        return tuple(codes)

    def missing_option(self, marks: list[str]) -> str:
        """The option that would declare these marks too, quoted for any shell."""
        quoted_marks = (f"'{mark}'" if " " in mark else mark for mark in dict.fromkeys([*self.missing, *marks]))
        return option("missing", " ".join(quoted_marks))


class TextSource(Protocol):
    """What the parser needs of a column of text."""

    def tidy_cells(self, rows: Ints) -> Iterator[str]:
        """The tidy text of these rows."""

    def known_numbers(self, rows: Ints, decimal: str) -> tuple[Floats, Bools]:
        """The values that need no parsing cell by cell, and which of these rows have such a value."""


@dataclass
class ParsedColumn:
    """The result of parsing a column of text as numbers, with one decimal mark."""

    decimal: str
    values: Floats
    """NaN where missing. It is empty if the column is not numeric."""
    bad_rows: list[int] = field(default_factory=list)
    """The first few rows of the sample that hold neither a number nor a missing value."""
    has_codes: bool = False
    """Whether some cell, such as 01001, has digits that its number would lose."""
    ambiguous_row: int | None = None
    """The first row, such as 1,234, whose thousands separator may be a decimal mark."""
    unit: str = ""
    """What the cells have besides digits: %, a currency, the negative sign of accounts, or TRUE and FALSE."""
    rows_with_unit: list[int] = field(default_factory=list)
    flagged_row: int | None = None
    """The first row whose number has one of Eurostat's flags, as `71.8 b` has."""
    unavailable_row: int | None = None
    """The first row that has Eurostat's `:` for a missing value."""


def parse_column(cells: TextSource, n_rows: int, decimal: str, rules: CellRules | None) -> ParsedColumn:
    """Parse a column of `n_rows` cells with this decimal mark, and stop after a few that are not numbers.

    With `rules`, cells may have a unit or flags, or be declared missing, and only the sample decides whether the
    column is numeric. Without them, every row must hold a bare number or one of the usual missing values.
    """
    parsed = ParsedColumn(decimal, np.empty(n_rows))
    selected = np.ones(n_rows, dtype=np.bool_) if rules is None or rules.selected is None else rules.selected
    other_mark = numerals.OTHER_MARK[decimal]
    for row, cell in _cells_left_to_parse(cells, np.flatnonzero(selected), parsed):
        value = cell_value(cell, decimal)
        unit = ""
        if rules and math.isinf(value):
            if cell in rules.missing:
                value = math.nan
            elif (bare := numerals.without_flags(cell)) != cell:
                cell, value = bare, cell_value(bare, decimal)
                if bare and parsed.flagged_row is None:
                    parsed.flagged_row = row
                elif not bare and parsed.unavailable_row is None:
                    parsed.unavailable_row = row
            else:
                cell, unit = numerals.without_unit(cell)
                value = cell_value(cell, decimal) if unit and parsed.unit in ("", unit) else math.inf
        parsed.values[row] = value
        if math.isinf(value):
            parsed.bad_rows.append(row)
            if len(parsed.bad_rows) > MAX_BAD_ROWS_SHOWN:
                break
            continue
        if unit:
            parsed.unit = unit
            parsed.rows_with_unit.append(row)
        elif numerals.is_code(cell):
            parsed.has_codes = True
        may_be_ambiguous = parsed.ambiguous_row is None and not math.isnan(value) and other_mark in cell
        if may_be_ambiguous and plain_numeral(cell, other_mark):
            parsed.ambiguous_row = row
    if rules and not parsed.bad_rows and not _has_consistent_unit(parsed, selected, rules):
        parsed.bad_rows = parsed.rows_with_unit[: MAX_BAD_ROWS_SHOWN + 1]
    if parsed.bad_rows:
        parsed.values = np.empty(0)
        return parsed
    _parse_rows_outside_sample(cells, np.flatnonzero(~selected), parsed)
    return parsed


def _parse_rows_outside_sample(cells: TextSource, rows: Ints, parsed: ParsedColumn) -> None:
    """Fill in the values of these rows. Here a cell that is not a number counts as missing."""
    for row, cell in _cells_left_to_parse(cells, rows, parsed):
        bare, unit = numerals.without_unit(cell) if parsed.unit or parsed.flagged_row is not None else (cell, "")
        value = cell_value(bare if unit == parsed.unit else cell, parsed.decimal)
        parsed.values[row] = math.nan if math.isinf(value) else value
        parsed.has_codes = parsed.has_codes or numerals.is_code(cell)


def cell_value(cell: str, decimal: str) -> float:
    """The number in a tidy cell. It is NaN for a missing value, and infinity for whatever is not a finite number."""
    if numerals.is_missing_text(cell):
        return math.nan
    return float(plain_numeral(cell, decimal) or math.inf)


def _cells_left_to_parse(cells: TextSource, rows: Ints, parsed: ParsedColumn) -> Iterator[tuple[int, str]]:
    """Fill in what is known of these rows, a block at a time, and give the cells that are left to parse."""
    for start, stop in pairwise([0, *range(FIRST_BLOCK_ROWS, len(rows), BLOCK_CELLS), len(rows)]):
        block = rows[start:stop]
        parsed.values[block], known = cells.known_numbers(block, parsed.decimal)
        rest = block[~known]
        yield from zip(rest.tolist(), cells.tidy_cells(rest), strict=True)


def _has_consistent_unit(parsed: ParsedColumn, selected: Bools, rules: CellRules) -> bool:
    """Whether the cells without the unit can be in the same unit as the others. Accounts give only some their $."""
    if not parsed.unit:
        return True
    is_bare = selected & ~np.isnan(parsed.values) & ~np.isin(parsed.values, rules.codes)
    is_bare[parsed.rows_with_unit] = False
    bare = parsed.values[is_bare]
    marked = parsed.values[parsed.rows_with_unit]
    if parsed.unit in numerals.NEGATIVES:
        # Standard errors are all in brackets, (1) is a footnote, and 2- a grade.
        return bool(len(bare) and bare.min() >= 0 and not np.isin(marked, np.arange(-9, 0)).all())
    if parsed.unit == "%":
        # Beside 12%, a bare 0.12 may be the same or a hundredth of it. Only 0 is the same either way.
        return bool((bare == 0).all())
    if parsed.unit == numerals.LOGICAL:
        return bool(np.isin(bare, (0, 1)).all())
    return True
