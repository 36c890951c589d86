"""Variables as categories: the rank of each row's value, and the values as people read them."""

import numpy as np

from moransi_cli.arrays import Ints
from moransi_cli.data.table import Column, Table


def level_codes(column: Column, rows: Ints) -> Ints:
    """The rank of each row's value among the distinct values. Missing values come last, as in Stata."""
    if _goes_by_number(column):
        numbers = np.nan_to_num(column.numbers()[rows], nan=np.inf)
        ranks = np.unique(numbers, return_inverse=True)[1]
        return np.asarray(ranks + column.missing_letters()[rows])
    texts = column.texts()
    cells = [texts[row] for row in rows.tolist()]
    rank_of_text = {text: rank for rank, text in enumerate(sorted(set(cells)))}
    return np.array([rank_of_text[cell] for cell in cells], dtype=np.int64)


def _goes_by_number(column: Column) -> bool:
    """As categories, `5` and `5 b` differ, though as numbers they are equal."""
    return column.kind == "number" and not column.has_flags


def level_values(column: Column, rows: Ints) -> list[tuple[str | float | None, str]]:
    """The value in each row, once for programs and once for people, who get its value label."""
    texts = column.texts()
    if not _goes_by_number(column):
        return [(texts[row], texts[row]) for row in rows]
    levels: list[tuple[str | float | None, str]] = []
    for row, number, letter in zip(rows, column.numbers()[rows], column.missing_letters()[rows], strict=True):
        if np.isnan(number) and letter:
            extended_missing = "." + chr(ord("a") + letter - 1)
            levels.append((extended_missing, extended_missing))
        elif np.isnan(number):
            levels.append((None, "."))
        elif number.is_integer() and abs(number) < 2**53:
            levels.append((int(number), column.value_labels.get(int(number), texts[row])))
        elif column.single_precision:
            levels.append((float(str(np.float32(number))), texts[row]))
        else:
            levels.append((float(number), texts[row]))
    return levels


class Categories:
    """The categories of a table's variables and of their combinations, found once for all groups."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._codes: dict[tuple[str, ...], Ints] = {}
        self._values: dict[str, list[str]] = {}

    def codes(self, names: tuple[str, ...]) -> Ints:
        """The rank of each row's combination of values, or -1 where one is missing."""
        if names not in self._codes:
            self._codes[names] = self._rank(names)
        return self._codes[names]

    def codes_among(self, names: tuple[str, ...], rows: Ints) -> Ints:
        """The same among some rows that have all values, counted from 0 without gaps."""
        return np.unique(self.codes(names)[rows], return_inverse=True)[1]

    def values(self, name: str) -> list[str]:
        """A variable's value for each code."""
        if name not in self._values:
            codes, first_rows = np.unique(self.codes((name,)), return_index=True)
            levels = level_values(self._table.column(name), first_rows[codes >= 0])
            self._values[name] = [str(value) for value, _ in levels]
        return self._values[name]

    def _rank(self, names: tuple[str, ...]) -> Ints:
        n_rows = self._table.n_rows
        if not names:
            return np.zeros(n_rows, dtype=np.int64)
        codes = np.full(n_rows, -1)
        if len(names) == 1:
            column = self._table.column(names[0])
            known = ~np.isnan(column.numbers()) if _goes_by_number(column) else list(map(bool, column.texts()))
            rows = np.flatnonzero(known)
            codes[rows] = level_codes(column, rows)
        else:
            outer, inner = self.codes(names[:-1]), self.codes(names[-1:])
            rows = np.flatnonzero((outer >= 0) & (inner >= 0))
            codes[rows] = np.unique(outer[rows] * n_rows + inner[rows], return_inverse=True)[1]
        return codes
