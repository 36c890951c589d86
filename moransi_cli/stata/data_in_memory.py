"""The dataset in memory. It is a Table, so commands and expressions work on it as on a file."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.data.categories import level_codes
from moransi_cli.data.layers.layer import Layer, Shapes
from moransi_cli.data.number_parsing import CellRules
from moransi_cli.data.table import Column, ColumnView, ReadOptions, Table
from moransi_cli.data.tables.columns import NumberColumn
from moransi_cli.data.tables.delimited.table import DelimitedTable
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, first_few
from moransi_cli.stata.labels import Labels
from moransi_cli.stata.skipped_outputs import Cause, Unavailable, UnavailableColumn

ShapeFinder = Callable[[], Shapes | None]

_N_MISSING_CODES = 27
"""`.`, and `.a` to `.z`."""


class RowSubset(ColumnView):
    """Some rows of another column, in any order and under any name. Row -1 is a missing value."""

    def __init__(self, column: Column, name: str, rows: Ints) -> None:
        super().__init__(column)
        if isinstance(column, RowSubset):
            rows = np.append(column._rows, -1)[rows]
            self._column = column._column
        self.name = name
        self._rows: Ints = rows

    @property
    def whole_column(self) -> Column:
        return self._column

    def under(self, rules: CellRules) -> Column:
        """The rows that are left may all be numbers, as when a row of totals has been dropped."""
        # The extra last cell takes row -1.
        selected = np.zeros(len(self._column.missing_letters()) + 1, np.bool_)
        selected[self._rows if rules.selected is None else self._rows[rules.selected]] = True
        with_rules = RowSubset(self._column.under(replace(rules, selected=selected[:-1])), self.name, self._rows)
        with_rules.label, with_rules.value_labels = self.label, self.value_labels
        return with_rules

    @cached_property
    def _numbers(self) -> Floats:
        return np.append(self._column.numbers(), np.nan)[self._rows]

    def numbers(self) -> Floats:
        return self._numbers

    def texts(self) -> Sequence[str]:
        if not self.holds_text:
            return NumberColumn(self.name, self._numbers, single_precision=self.single_precision).texts()
        cells = [*self._column.texts(), ""]
        return [cells[row] for row in self._rows.tolist()]

    def missing_letters(self) -> Ints:
        return np.append(self._column.missing_letters(), 0)[self._rows]


def same_cells(one: Column, other: Column) -> bool:
    if not np.array_equal(one.missing_letters(), other.missing_letters()):
        return False
    if one.kind == other.kind == "number" and np.array_equal(one.numbers(), other.numbers(), equal_nan=True):
        return True
    return list(one.texts()) == list(other.texts())


class DataInMemory(Layer):
    """It is never changed. Each statement makes a new one, which shares the columns that it leaves alone."""

    def __init__(
        self, source: Table, read_options: ReadOptions, find_shapes: ShapeFinder, diagnostics: Diagnostics
    ) -> None:
        super().__init__(source.title, source.names, source.path)
        self.characteristics = source.characteristics
        self.source = source
        self.read_options = read_options
        self._diagnostics = diagnostics
        self.interpret(read_options.missing, diagnostics)
        self.rows: Ints = np.arange(source.n_rows)
        """Each row's position in the source."""
        self.variables: Mapping[str, str | Column] = {name: name for name in source.names}
        """A name in the source, which is read when it is needed, or a column that a statement has made."""
        self.labels = Labels.of(source, read_options.encoding)
        self.file: Path | None = None
        """The file in use, which `save` without a name writes."""
        self.read_as: Mapping[str, str] = {name: name for name in source.names}
        """The name that each of the source's columns got when it was read."""
        self._import_column: Callable[[str], Column] | None = None
        """After `import`, gives a column of the source as that statement makes it."""
        self.sorted_by: tuple[str, ...] = ()
        self.order_lost_by: Cause | None = None
        """A skipped statement would have sorted the rows."""
        self._find_shapes = cache(find_shapes)
        self._shape_rows = self.rows
        """Each row's position among the shapes, or -1."""

    @property
    def n_rows(self) -> int:
        return len(self.rows)

    @property
    def has_all_rows(self) -> bool:
        """It has all rows of the source, in their order."""
        return np.array_equal(self.rows, np.arange(self.source.n_rows))

    @property
    def is_imported(self) -> bool:
        return self._import_column is not None

    @property
    def unavailable(self) -> list[UnavailableColumn]:
        return [entry for entry in self.variables.values() if isinstance(entry, UnavailableColumn)]

    def is_unavailable(self, name: str) -> bool:
        return isinstance(self.variables[name], UnavailableColumn)

    def require_complete(self) -> None:
        for column in self.unavailable:
            raise Unavailable(f"the variable {column.name}", column.cause)

    def source_column(self, name: str) -> Column:
        """All rows of a column of the source, as they came into memory."""
        self.source.load([name])
        return self._import_column(name) if self._import_column else self.source.loaded[name]

    def _read(self, names: Sequence[str]) -> Sequence[Column]:
        entries = {name: self.variables[name] for name in names}
        self.source.load([entry for entry in entries.values() if isinstance(entry, str)])
        has_all_rows = self.has_all_rows
        columns = []
        for name, entry in entries.items():
            if isinstance(entry, UnavailableColumn):
                entry.refuse()
            elif not isinstance(entry, str):
                columns.append(entry)
            elif has_all_rows and entry == name:
                columns.append(self.source_column(entry))
            else:
                columns.append(RowSubset(self.source_column(entry), name, self.rows))
        return [self._labelled(column, name) for name, column in zip(entries, columns, strict=True)]

    def _labelled(self, column: Column, name: str) -> Column:
        labels = self.labels.for_column(column, name)
        if labels != (column.label, column.value_labels):
            column = RowSubset(column, name, np.arange(self.n_rows))
            column.label, column.value_labels = labels
        return column

    def shapes(self) -> Shapes | None:
        shapes = self._find_shapes()
        if shapes is None:
            return None
        return replace(shapes, geometries=np.append(shapes.geometries, np.array([None]))[self._shape_rows])

    def ranks(self, names: Sequence[str]) -> Ints:
        """The rank of each row by these variables. Missing numbers come last, and empty text first."""
        rows = np.arange(self.n_rows)
        ranks = np.zeros(self.n_rows, np.int64)
        for name in names:
            for key in self._sort_keys(name):
                combined = ranks * (self.n_rows + _N_MISSING_CODES) + level_codes(key, rows)
                ranks = np.unique(combined, return_inverse=True)[1]
        return ranks

    def _sort_keys(self, name: str) -> list[Column]:
        """Stata would have read the codes of a delimited file as numbers, so 05 comes before 100."""
        column = self.column(name)
        is_as_in_file = isinstance(self.variables[name], str) and not self.is_imported
        if column.kind == "code" and is_as_in_file and isinstance(self.source, DelimitedTable):
            return [NumberColumn(name, column.numbers()), column]
        return [column]

    def require_distinct(self, names: Sequence[str], hint: str) -> None:
        ranks = self.ranks(names)
        if len(repeated := np.flatnonzero(np.bincount(ranks)[ranks] > 1)):
            raise MoransiError(f"Rows {first_few(repeated + 1)} repeat their {' and '.join(names)}. {hint}")

    def positions_of(self, other: "DataInMemory") -> Ints:
        """Where each row of the other data stands among these, or -1."""
        positions = np.full(other.source.n_rows, -1)
        if other.source is self.source:
            positions[self.rows] = np.arange(self.n_rows)
        return positions[other.rows]

    def _with_variables(self, variables: Mapping[str, str | Column]) -> "DataInMemory":
        new = copy(self)
        new.variables = variables
        new.names = tuple(variables)
        new.loaded = {}
        new.interpret(self.read_options.missing, self._diagnostics)
        return new

    def fresh(self) -> "DataInMemory":
        """The same data for one statement, whose sample may then decide which columns are numbers."""
        return self._with_variables(self.variables)

    def with_labels(self, labels: Labels) -> "DataInMemory":
        new = self.fresh()
        new.labels = labels
        return new

    def in_use_as(self, file: Path) -> "DataInMemory":
        new = self.fresh()
        new.file = file
        return new

    def as_imported(self, convert: Callable[[Column], Column]) -> "DataInMemory":
        """Each of the source's columns is converted when it is read. The names so far count as the file's own."""
        new = self.fresh()
        new._import_column = cache(lambda name: convert(self.source.loaded[name]))
        new.read_as = {entry: name for name, entry in self.variables.items() if isinstance(entry, str)}
        return new

    def take(self, rows: Ints) -> "DataInMemory":
        """These rows, in this order."""
        variables = dict(self.variables)
        for name, entry in variables.items():
            if not isinstance(entry, str | UnavailableColumn):
                variables[name] = RowSubset(entry, name, rows)
        new = self._with_variables(variables)
        new.rows = self.rows[rows]
        new._shape_rows = self._shape_rows[rows]
        return new

    def keep_rows(self, kept: Bools) -> "DataInMemory":
        return self.take(np.flatnonzero(kept))

    def sorted(self, names: Sequence[str]) -> "DataInMemory":
        new = self.take(np.argsort(self.ranks(names), kind="stable"))
        new.sorted_by = tuple(names)
        return new

    def with_order_lost_by(self, cause: Cause | None) -> "DataInMemory":
        new = self.fresh()
        new.order_lost_by = cause
        return new

    def keep_variables(self, names: Iterable[str]) -> "DataInMemory":
        """These variables, in this order."""
        return self.renamed({name: name for name in names})

    def renamed(self, new_names: Mapping[str, str]) -> "DataInMemory":
        """Only the variables that are listed, each old name with its new one."""
        variables: dict[str, str | Column] = {}
        for old, new in new_names.items():
            entry = self.variables[old]
            if isinstance(entry, str) or old == new:
                variables[new] = entry
            elif isinstance(entry, UnavailableColumn):
                variables[new] = UnavailableColumn(new, entry.cause)
            else:
                variables[new] = RowSubset(entry, new, np.arange(self.n_rows))
        return self._with_variables(variables).with_labels(self.labels.renamed(new_names))

    def assign(self, *columns: Column) -> "DataInMemory":
        return self._with_variables({**self.variables, **{column.name: column for column in columns}})

    def with_characteristics(self, characteristics: Mapping[str, str]) -> "DataInMemory":
        """An empty one is removed."""
        new = self.fresh()
        new.characteristics = {name: text for name, text in {**self.characteristics, **characteristics}.items() if text}
        return new

    def with_shapes(self, find_shapes: ShapeFinder) -> "DataInMemory":
        """The shapes are in the order of the rows."""
        new = self.fresh()
        new._find_shapes = cache(find_shapes)
        new._shape_rows = np.arange(self.n_rows)
        return new

    def with_shapes_of(self, other: "DataInMemory", rows: Ints) -> "DataInMemory":
        """The shapes of these rows of the other data. Row -1 has none."""
        new = self.fresh()
        new._find_shapes = other._find_shapes
        new._shape_rows = np.append(other._shape_rows, -1)[rows]
        return new
