"""What `import` makes of a file's column: text or numbers, and its label."""

import re
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.data import numerals
from moransi_cli.data.number_parsing import CellRules
from moransi_cli.data.table import Column, ColumnView, Kind
from moransi_cli.data.tables.columns import NumberColumn, TextColumn
from moransi_cli.data.tables.delimited.table import DelimitedTable
from moransi_cli.data.tables.dta.reader import DtaStrings
from moransi_cli.stata.data_in_memory import DataInMemory, RowSubset
from moransi_cli.syntax.expression_values import is_digit_code
from moransi_cli.syntax.words import read_number

_GROUPED_DIGITS = re.compile(r"[-+]?\d{1,3}(?:,\d{3})+(?:\.\d*)?")


@dataclass(frozen=True)
class ColumnImport:
    """How to import one column."""

    label: str = ""
    as_text: bool = False
    as_numbers: bool = False
    """Whatever is no number becomes missing."""
    codes_are_numbers: bool = False
    """In delimited text, 01 is the number 1. In a workbook it can only be a cell of text."""
    as_float: bool = False
    decimal: str | None = None
    """The mark that the script or the command line has stated."""
    group_separator: str = ""

    def apply(self, column: Column) -> Column:
        imported = copy(self._converted(column))
        imported.label = self.label
        return imported

    def _converted(self, column: Column) -> Column:
        if self.as_text or self._has_grouped_digits(column):
            return DtaStrings(column.name, column.stored if isinstance(column, TextColumn) else column.texts(), "")
        if column.kind != "number" and (self.as_numbers or self.group_separator):
            cells = column.texts()
            numbers = np.array([self._number(cell) for cell in cells], np.float64)
            if self.as_numbers or all(
                numerals.is_missing_text(cells[row]) for row in np.flatnonzero(np.isnan(numbers)).tolist()
            ):
                column = NumberColumn(column.name, numbers)
        return _DelimitedTextColumn(column, self.as_float) if self.codes_are_numbers else column

    def _has_grouped_digits(self, column: Column) -> bool:
        """Stata imports a column with 1,519 as text, unless it is told what the comma means."""
        if not (self.codes_are_numbers and isinstance(column, TextColumn)) or self.decimal or self.as_numbers:
            return False
        with_comma = [cell.strip() for cell in column.stored if "," in cell]
        return bool(with_comma) and all(map(_GROUPED_DIGITS.fullmatch, with_comma))

    def _number(self, cell: str) -> float:
        number = read_number(cell.replace(self.group_separator, "").replace(self.decimal or ".", "."))
        return np.nan if number is None else number


def with_text_as_in_file(data: DataInMemory, names: Iterable[str]) -> DataInMemory:
    """These variables as text, if Stata would have imported them so.

    Cells such as 1,5 or 12% or NA are read as numbers here, and so are a workbook's text cells of digits. A script that
    cleans, codes or joins them needs their text.
    """
    is_delimited = isinstance(data.source, DelimitedTable)
    if not (is_delimited or data.is_imported) or data.read_options.decimal:
        return data
    texts = []
    for name in names:
        entry = data.variables[name]
        if not isinstance(entry, str) or data.column(name).kind == "text":
            continue
        imported = data.source_column(entry)
        in_file = imported.in_file if isinstance(imported, _DelimitedTextColumn) else imported
        if not isinstance(in_file, TextColumn) or (is_delimited and all(map(_is_number_to_stata, set(in_file.stored)))):
            continue
        column = DtaStrings(name, list(in_file.stored), data.title)
        column.label = imported.label
        texts.append(RowSubset(column, name, data.rows))
    return data.assign(*texts)


def _is_number_to_stata(cell: str) -> bool:
    return is_stata_missing(cell.strip()) or read_number(cell) is not None


def is_stata_missing(text: str) -> bool:
    return text in ("", ".") or text in numerals.MISSING_LETTERS


class _DelimitedTextColumn(ColumnView):
    """Digits with leading zeros are numbers, unless a double cannot hold them. Fractions may be stored as floats."""

    def __init__(self, column: Column, as_float: bool) -> None:
        super().__init__(column)
        self._as_float = as_float
        if as_float and column.kind == "number":
            self.single_precision = bool((np.nan_to_num(column.numbers()) % 1).any())

    @property
    def in_file(self) -> Column:
        return self._column

    def under(self, rules: CellRules) -> Column:
        with_rules = _DelimitedTextColumn(self._column.under(rules), self._as_float)
        with_rules.name = self.name
        with_rules.label = self.label
        return with_rules

    @cached_property
    def _has_padded_numbers(self) -> bool:
        return is_digit_code(self._column) and not (self._column.numbers() >= numerals.MAX_EXACT_INTEGER).any()

    @property
    def kind(self) -> Kind:
        return "number" if self._has_padded_numbers else self._column.kind

    @property
    def holds_text(self) -> bool:
        return self._column.holds_text and not self._has_padded_numbers

    def numbers(self) -> Floats:
        numbers = self._column.numbers()
        return numbers.astype(np.float32).astype(np.float64) if self.single_precision else numbers

    def texts(self) -> Sequence[str]:
        if self._has_padded_numbers or self.single_precision:
            return numerals.shortest_texts(self.numbers(), self.single_precision)
        return self._column.texts()

    def missing_letters(self) -> Ints:
        return self._column.missing_letters()
