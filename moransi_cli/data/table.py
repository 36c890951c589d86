"""Table and Column, the form that every input has once it is open; and the generated columns that are written."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.data.number_parsing import CellRules
from moransi_cli.data.numerals import tidy
from moransi_cli.data.typed_values import TypedValues
from moransi_cli.diagnostics import Diagnostics

Kind = Literal["number", "code", "text"]
"""What a column holds. A code can be read as a number, but must be kept as text: 01001, TRUE, or a very long ID."""
MAX_NAMES_LISTED = 8
"""A note on new columns names this many of them."""


@dataclass(frozen=True)
class ReadOptions:
    """The user's options for reading a file. Where one is None, the reader finds it out from the file."""

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    """0 means that there is no header."""
    missing: tuple[str, ...] = ()
    """Marks and codes that stand for a missing value."""
    layer: str | None = None
    names: tuple[str, ...] = ()
    """The words on the command line. One that the file holds settles an ambiguous code page."""
    sheets_are_layers: bool = False
    """For the file of --shape, since --sheet belongs to the data."""


class Column(ABC):
    """One variable, with a cell for every row of its table."""

    name: str
    label: str = ""
    value_labels: Mapping[int, str] = {}
    single_precision: bool = False
    """The numbers were stored as 4-byte floats."""
    display_format: str = ""
    """Stata's display format, such as %td. Only this tells a date from a number."""

    @property
    @abstractmethod
    def kind(self) -> Kind: ...

    @abstractmethod
    def numbers(self) -> Floats:
        """The cells as finite doubles, NaN where missing. Text raises an error that names the first such rows."""

    @abstractmethod
    def texts(self) -> Sequence[str]:
        """The cells as text, empty where missing. Stored numbers take their shortest form: `1001`, `35.3`."""

    def numbers_with_infinities(self) -> Floats:
        """As `numbers`, but an infinite value is no error. A copy must not fail for a column that nothing uses."""
        return self.numbers()

    def missing_letters(self) -> Ints:
        """1 to 26 where a cell is Stata's `.a` to `.z`, and 0 elsewhere."""
        return np.zeros(len(self.numbers()), dtype=np.int64)

    @property
    def holds_text(self) -> bool:
        """Whether the file has text here, though the sample may have only numbers."""
        return self.kind != "number"

    @property
    def has_flags(self) -> bool:
        """Whether `numbers` drops letters that follow a number, as in Eurostat's `71.8 b`."""
        return False

    def under(self, rules: CellRules) -> "Column":
        """The column as the rules have it: with declared missing values, units, and only the sample to judge by."""
        return self


class ColumnView(Column):
    """Shows the cells of another column in some other way, and keeps its description."""

    def __init__(self, column: Column) -> None:
        self.name = column.name
        self.label = column.label
        self.value_labels = column.value_labels
        self.single_precision = column.single_precision
        self.display_format = column.display_format
        self._column = column

    @property
    def kind(self) -> Kind:
        return self._column.kind

    @property
    def holds_text(self) -> bool:
        return self._column.holds_text

    @property
    def has_flags(self) -> bool:
        return self._column.has_flags


class _MissingCodesView(ColumnView):
    """A column in which some numbers stand for missing. Its texts stay, so that the ID 99 is still an ID."""

    def __init__(self, column: Column, codes: Sequence[float]) -> None:
        super().__init__(column)
        with np.errstate(over="ignore"):
            self._codes = np.array(codes, dtype=np.float32 if column.single_precision else np.float64)

    def numbers(self) -> Floats:
        values = self._column.numbers()
        declared = (values == self._codes[:, None]).any(axis=0)
        return np.where(declared, np.nan, values) if declared.any() else values

    def texts(self) -> Sequence[str]:
        return self._column.texts()

    def missing_letters(self) -> Ints:
        return self._column.missing_letters()


class Table(ABC):
    """A file or DataFrame. Rows count from 1 in messages, below the header, as Stata's `_n` does."""

    def __init__(self, title: str, names: Sequence[str], path: Path | None = None) -> None:
        self.title = title
        """What messages call it: the path as typed, `standard input` or `the DataFrame`."""
        self.names = tuple(names)
        self.path = path
        self.characteristics: Mapping[str, str] = {}
        """Stata's `_dta[]` characteristics, by name."""
        self.index: Any = None
        """The index of a DataFrame."""
        self.loaded: dict[str, Column] = {}
        """The columns read so far, as they are stored. They are the ones that results depend on."""
        self._rules: CellRules | None = None
        self._columns_under_rules: dict[str, Column] = {}

    @property
    @abstractmethod
    def n_rows(self) -> int: ...

    @abstractmethod
    def _read(self, names: Sequence[str]) -> Sequence[Column]:
        """Read these columns, and no others, in one go."""

    def typed_values(self, name: str) -> TypedValues | None:
        """A column's values with the type that the file declares, or None if it declares none. Copies use this."""
        return None

    def load(self, names: Sequence[str]) -> None:
        """Read several columns at once, which is faster than one by one."""
        wanted = [name for name in dict.fromkeys(names) if name not in self.loaded]
        if wanted:
            self.loaded.update(zip(wanted, self._read(wanted), strict=True))

    @contextmanager
    def peeking(self) -> Iterator[None]:
        """Columns that are first read within this block do not count among those that the results depend on."""
        before = set(self.loaded)
        try:
            yield
        finally:
            for name in set(self.loaded) - before:
                del self.loaded[name]

    def column(self, name: str) -> Column:
        """The column of exactly this name, which is one of `names`, as the run reads it."""
        self.load([name])
        if name not in self._columns_under_rules:
            column = self.loaded[name]
            if self._rules:
                column = column.under(self._rules)
                if self._rules.codes:
                    column = _MissingCodesView(column, self._rules.codes)
            self._columns_under_rules[name] = column
        return self._columns_under_rules[name]

    def interpret(self, missing: Sequence[str], diagnostics: Diagnostics) -> None:
        """From now on, read these marks and codes as missing, and cells such as 12.5% as numbers."""
        self._set_rules(CellRules(tuple(map(tidy, missing)), diagnostics=diagnostics))

    def restrict(self, selected: Bools) -> None:
        """From now on only these rows decide whether a column is numeric; what is no number in the others is missing.

        Each call takes the place of the one before. Columns that were handed out earlier stay as they were.
        """
        rules = self._rules or CellRules()
        rows = None if selected.all() else selected.copy()
        if rows is not None or rules.selected is not None:
            self._set_rules(replace(rules, selected=rows))

    @contextmanager
    def as_stored(self) -> Iterator[None]:
        """Within this block no rules apply: every cell is as the file has it, so that a copy loses nothing."""
        before = self._rules, self._columns_under_rules
        self._set_rules(None)
        try:
            yield
        finally:
            self._rules, self._columns_under_rules = before

    def _set_rules(self, rules: CellRules | None) -> None:
        self._rules = rules
        self._columns_under_rules = {}


@dataclass(frozen=True)
class ColumnName:
    """The name of a generated column. Only `variable` may be changed to fit a format's rules."""

    prefix: str
    variable: str
    suffix: str

    def __str__(self) -> str:
        return self.prefix + self.variable + self.suffix


@dataclass(frozen=True)
class NewColumn:
    """A generated column: one value per row of the table, NaN where missing."""

    name: ColumnName
    values: Floats
    label: str
    value_labels: Mapping[int, str] = field(default_factory=dict)
    """Stata's files get the codes and these labels; other formats get the label text."""
    single_precision: bool = False
    is_text: bool = False
    """Stata's files too get the label text, as a string variable."""
