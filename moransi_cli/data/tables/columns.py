"""The columns of numbers and of text that all readers make, and the messages about cells that are not numbers."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.data import numerals
from moransi_cli.data.number_parsing import MAX_BAD_ROWS_SHOWN, CellRules, ParsedColumn, cell_value, parse_column
from moransi_cli.data.table import Column, Kind, Table
from moransi_cli.diagnostics import Message
from moransi_cli.errors import MoransiError, either, first_few, option

_ROWS_SAMPLED_FOR_DECIMAL = 200
_MAX_CELLS_SEARCHED = 100_000
_MAX_SUGGESTED_MARKS = 6
_MAX_SHOWN_LENGTH = 40
_SHELL_CHARACTERS = frozenset("\"'`$\\")
"""No quoting keeps these whole in every shell."""
_POINT_CURRENCIES = frozenset("$£¥￥₹₩")
"""The currencies in which 1,200 is twelve hundred, unless the table shows otherwise."""


@dataclass(frozen=True)
class SourceLocation:
    """What a column knows of its table: how messages name a cell of it, and which decimal mark it uses."""

    title: str = ""
    decimal: str | None = None
    """The mark that the user stated."""
    proven_decimals: Callable[[], set[str]] = set
    """The marks that the table's columns prove; called only when a cell is ambiguous."""
    points_may_group: bool = False
    """Whether 1.234 is ambiguous without further evidence, as 1,234 always is."""
    locate: Callable[[int], str] | None = None
    """The line or sheet row of a row, counted from 0."""

    def variable(self, name: str) -> str:
        """The words with which a message names this variable."""
        return f"Variable {name} in {self.title}" if self.title else f"Variable {name}"

    def row(self, row: int) -> str:
        """The words with which a message names this row, which is counted from 0."""
        if self.locate is None:
            return f"row {row + 1}"
        return f"row {row + 1} ({self.locate(row)})"


_NO_LOCATION = SourceLocation()


class NumberColumn(Column):
    """Stored numbers, NaN where missing."""

    def __init__(
        self,
        name: str,
        values: Floats,
        location: SourceLocation = _NO_LOCATION,
        *,
        label: str = "",
        value_labels: Mapping[int, str] | None = None,
        single_precision: bool = False,
    ) -> None:
        self.name = name
        self.label = label
        self.value_labels = value_labels or {}
        self.single_precision = single_precision
        self._values = np.asarray(values, dtype=np.float64)
        self._location = location

    @property
    def kind(self) -> Kind:
        return "number"

    def numbers(self) -> Floats:
        infinite = np.flatnonzero(np.isinf(self._values))
        if infinite.size:
            rows = first_few(map(self._location.row, infinite.tolist()))
            marks = CellRules().missing_option(numerals.shortest_texts(np.unique(self._values[infinite])))
            raise MoransiError(
                f"{self._location.variable(self.name)} is infinite in {rows}. Correct the value, or give {marks}."
            )
        return self._values

    def numbers_with_infinities(self) -> Floats:
        return self._values

    def texts(self) -> Sequence[str]:
        return numerals.shortest_texts(self._values, self.single_precision)

    def missing_letters(self) -> Ints:
        return np.zeros(len(self._values), dtype=np.int64)

    def under(self, rules: CellRules) -> Column:
        if rules.selected is None and not rules.codes:
            return self
        infinite = np.isinf(self._values)
        if not infinite.any():
            return self
        # An infinite value is no error if it is declared missing or lies outside the sample.
        ignored = np.isin(self._values, rules.codes)
        if rules.selected is not None:
            ignored |= ~rules.selected
        with_rules = copy(self)
        with_rules._values = np.where(infinite & ignored, np.nan, self._values)
        return with_rules


class TextColumn(Column):
    """Cells of text, which are numbers if every one is a number or a missing value."""

    def __init__(
        self, name: str, cells: Sequence[str], location: SourceLocation = _NO_LOCATION, *, label: str = ""
    ) -> None:
        self.name = name
        self.label = label
        self._cells = cells
        self._location = location
        self._rules: CellRules | None = None
        self._stored_kind: Kind | None = None
        """The kind that the column had before any rules applied."""

    def under(self, rules: CellRules) -> Column:
        with_rules = copy(self)
        with_rules._rules = rules
        with_rules._stored_kind = self.kind
        # Rules change nothing in a column that is all numbers, so its copy need not be parsed again.
        if not self._parses[0].bad_rows:
            with suppress(MoransiError):
                vars(with_rules).update(_parses=self._parses, _final_parse=self._final_parse)
                return with_rules
        for cached in ("_parses", "_final_parse"):
            vars(with_rules).pop(cached, None)
        return with_rules

    @property
    def kind(self) -> Kind:
        parsed = self._parses[0]
        # A sample without a single number, such as Namibia's NA alone, does not make numbers of a column of words.
        if parsed.bad_rows or (self._stored_kind == "text" and np.isnan(parsed.values[self._sample_rows()]).all()):
            return "text"
        return "code" if parsed.has_codes or parsed.unit == numerals.LOGICAL else "number"

    @property
    def has_flags(self) -> bool:
        return self._parses[0].flagged_row is not None

    @property
    def holds_text(self) -> bool:
        return (self._stored_kind or self.kind) != "number"

    @property
    def stored(self) -> Sequence[str]:
        """The cells exactly as the file has them."""
        return self._cells

    @property
    def proven_decimal(self) -> str | None:
        """The decimal mark, if the cells are numbers with this one and not with the other."""
        first, *others = self._parses
        return first.decimal if others and others[0].bad_rows and not first.bad_rows else None

    def numbers(self) -> Floats:
        if bad_rows := self._parses[0].bad_rows:
            sample = self.tidy_cells(self._sample_rows())
            raise _not_numeric_error(
                self.name, self._cells_by_row(bad_rows), sample, self._location, self._rules or CellRules()
            )
        parsed = self._final_parse
        if self._rules and parsed.unit and parsed.unit not in self._rules.explained_units:
            self._rules.explained_units.add(parsed.unit)
            # An ambiguous cell is the better example, since the note then shows how it was read.
            row = parsed.rows_with_unit[0]
            if parsed.ambiguous_row is not None and parsed.ambiguous_row in parsed.rows_with_unit:
                row = parsed.ambiguous_row
            self._rules.diagnostics.add(
                _unit_message(self.name, self._cells_by_row([row])[row], parsed.values[row], self._location)
            )
        self._note_flags(parsed)
        return parsed.values

    def _note_flags(self, parsed: ParsedColumn) -> None:
        explanations = (
            (parsed.flagged_row, "The letters after a number are taken as Eurostat's flags, and are dropped."),
            (
                parsed.unavailable_row,
                "A colon, with or without a flag, is taken as Eurostat's mark for a missing value.",
            ),
        )
        for row, explanation in explanations:
            if self._rules and row is not None and explanation not in self._rules.explained_units:
                self._rules.explained_units.add(explanation)
                cell = self._cells_by_row([row])[row]
                self._rules.diagnostics.note(f"{self._location.variable(self.name)} has {cell!r}. {explanation}")

    def texts(self) -> Sequence[str]:
        cells = list(map(numerals.tidy, self._cells))
        if self.kind != "text":
            cells = ["" if numerals.is_missing_text(cell) else cell for cell in cells]
        return self._without_marks(cells)

    def missing_letters(self) -> Ints:
        letters = np.zeros(len(self._cells), dtype=np.int64)
        if self.kind != "text":
            rows = np.flatnonzero(np.isnan(self._parses[0].values))
            letters[rows] = [numerals.MISSING_LETTERS.get(cell.lower(), 0) for cell in self.tidy_cells(rows)]
        return letters

    def exported(self) -> Sequence[str]:
        """The cells exactly as they are, except that numbers with a decimal comma get a point."""
        cells = list(self._cells)
        if self.kind != "text" and self._final_parse.decimal == ",":
            for row in self._rows_in_text().tolist():
                if "," in cells[row] or "." in cells[row]:
                    cells[row] = numerals.plain_numeral(numerals.tidy(cells[row]), ",") or cells[row]
        return cells

    def known_numbers(self, rows: Ints, decimal: str) -> tuple[Floats, Bools]:
        """The values that need no parsing cell by cell. There are none here; subclasses have faster ways."""
        return np.empty(len(rows)), np.zeros(len(rows), dtype=np.bool_)

    def tidy_cells(self, rows: Ints) -> Iterator[str]:
        return (numerals.tidy(self._cells[row]) for row in rows.tolist())

    def likely_decimal(self) -> str | None:
        """The mark that most of the first cells prove, whatever labels, marks and units are among them."""
        rows = self._rows_in_text()[:_ROWS_SAMPLED_FOR_DECIMAL]
        bare_cells = (numerals.without_unit(cell)[0] for cell in self.tidy_cells(rows))
        cells = [cell for cell in bare_cells if not numerals.is_missing_text(cell)]
        point = [cell for cell in cells if numerals.plain_numeral(cell, ".")]
        comma = [cell for cell in cells if numerals.plain_numeral(cell, ",")]
        if 2 * max(len(point), len(comma)) <= len(cells):
            return None
        if set(point) > set(comma):
            return "."
        if set(comma) > set(point):
            return ","
        return None

    def _rows_in_text(self) -> Ints:
        """The rows whose cells were typed as text, and so follow the decimal mark."""
        return np.arange(len(self._cells))

    def _sample_rows(self) -> Ints:
        """The rows that decide whether the column is numeric."""
        selected = self._rules.selected if self._rules else None
        return np.arange(len(self._cells)) if selected is None else np.flatnonzero(selected)

    def _without_marks(self, cells: Sequence[str]) -> Sequence[str]:
        """The cells, empty where declared missing. In a numeric column a code such as -99 keeps its digits."""
        if not (self._rules and (marks := self._rules.missing)):
            return cells
        blanked = {mark for mark in marks if self.kind != "number" or not numerals.is_number(mark)}
        return ["" if numerals.tidy(cell) in blanked else cell for cell in cells]

    def _cells_by_row(self, rows: Sequence[int]) -> dict[int, str]:
        """The tidy text of these rows, by row, for use in a message."""
        return dict(zip(rows, self.tidy_cells(np.array(rows)), strict=True))

    @cached_property
    def _parses(self) -> list[ParsedColumn]:
        """The column parsed with each possible decimal mark. The parse with the fewest and latest failures is first."""
        marks = self._location.decimal or numerals.DECIMAL_MARKS
        parses = (parse_column(self, len(self._cells), mark, self._rules) for mark in marks)
        return sorted(parses, key=lambda parsed: (len(parsed.bad_rows), [-row for row in parsed.bad_rows]))

    @cached_property
    def _final_parse(self) -> ParsedColumn:
        """The parse that counts for a numeric column. If a cell such as 1,234 is ambiguous, other columns decide."""
        best = self._parses[0]
        other = self._parses[-1]
        ambiguous_row = best.ambiguous_row
        if ambiguous_row is None and not other.bad_rows:
            ambiguous_row = other.ambiguous_row
        if self._location.decimal or ambiguous_row is None:
            return best
        marks = self._location.proven_decimals()
        if not marks and best.ambiguous_row is not None and best.unit[-1:] in _POINT_CURRENCIES:
            marks = {"."}
        if other.bad_rows:
            # Only one mark fits this column. That settles it, unless other columns prove the other mark.
            if other.decimal not in marks:
                return best
        elif len(marks) == 1:
            return best if best.decimal in marks else other
        elif best.ambiguous_row is None and not self._location.points_may_group:
            return best
        raise _ambiguous_number_error(
            self.name, ambiguous_row, self._cells_by_row([ambiguous_row])[ambiguous_row], self._location
        )


def proven_decimals(columns: Iterable[Column]) -> set[str]:
    """The decimal marks that some column proves; failing that, those that a column of mostly numbers shows."""
    text_columns = [column for column in columns if isinstance(column, TextColumn)]
    proven = {mark for column in text_columns if (mark := column.proven_decimal)}
    return proven or {mark for column in text_columns if column.kind == "text" and (mark := column.likely_decimal())}


class MemoryTable(Table):
    """A table of columns that are already in memory."""

    def __init__(self, title: str, columns: Sequence[Column], path: Path | None = None) -> None:
        super().__init__(title, [column.name for column in columns], path)
        self._columns = {column.name: column for column in columns}

    @cached_property
    def n_rows(self) -> int:
        return len(self._columns[self.names[0]].missing_letters()) if self.names else 0

    def _read(self, names: Sequence[str]) -> Sequence[Column]:
        return [self._columns[name] for name in names]


# Messages about cells that are not plain numbers


def _not_numeric_error(
    name: str, bad_cells: Mapping[int, str], sample: Iterable[str], location: SourceLocation, rules: CellRules
) -> MoransiError:
    """The error for a column that is not numeric. `bad_cells` are the first that are not numbers, by row."""
    places = (f"{_shortened(cell)!r} in {location.row(row)}" for row, cell in bad_cells.items())
    return MoransiError(
        f"{location.variable(name)} is not numeric: it has {first_few(places, MAX_BAD_ROWS_SHOWN)}. "
        + _not_numeric_hint(bad_cells, list(islice(sample, _MAX_CELLS_SEARCHED)), rules)
    )


def _not_numeric_hint(bad_cells: Mapping[int, str], sample: list[str], rules: CellRules) -> str:
    """The advice that best fits what the column holds: mixed units or decimal marks, labels, totals or words."""
    split = {cell: numerals.without_unit(cell) for cell in dict.fromkeys(sample) if cell not in rules.missing}
    units = {
        cell: unit
        for cell, (numeral, unit) in split.items()
        if numerals.is_number(numeral) and unit not in numerals.NEGATIVES
    }
    marks = [cell for cell, (bare, _) in split.items() if cell not in units and not numerals.is_missing_text(bare)]
    if not marks and len(set(units.values())) > 1:
        return "Its cells are not all in one unit. Write them alike."
    if any(numerals.is_number(cell) and ("," in cell or "." in cell) for cell in bad_cells.values()):
        return f"Use one decimal mark throughout, and name it with {option('decimal')} if need be."
    if not units:
        return "A variable of numbers is needed here."
    if 0 < len(marks) <= _MAX_SUGGESTED_MARKS and all(map(_can_be_typed, marks)):
        hint = f"Correct such cells, or if they mean missing, give {rules.missing_option(marks)}."
    else:
        hint = either("Correct such cells", f"declare those that mean missing with {option('missing')}")
    if list(bad_cells) == [0]:
        return f"If that is a row of labels, give {option('in_', '2/l')}. Else {hint[0].lower()}{hint[1:]}"
    only_last_rows_are_bad = min(bad_cells) >= len(sample) - len(bad_cells) > 0
    if rules.selected is None and only_last_rows_are_bad:
        hint += f" To leave out totals or footnotes, give {option('in_', f'1/{min(bad_cells)}')}."
    return hint


def _can_be_typed(mark: str) -> bool:
    return len(mark) <= _MAX_SHOWN_LENGTH and mark.isprintable() and _SHELL_CHARACTERS.isdisjoint(mark)


def _ambiguous_number_error(name: str, row: int, cell: str, location: SourceLocation) -> MoransiError:
    """The error for a cell such as 1,234, which is a different number with each decimal mark."""
    values = " or ".join(f"{cell_value(numerals.without_unit(cell)[0], mark):g}" for mark in numerals.DECIMAL_MARKS)
    return MoransiError(
        f"{location.variable(name)} has {cell!r} in {location.row(row)}, which may be {values}.",
        f"Name the decimal mark with {option('decimal', 'point')} or {option('decimal', 'comma')}.",
    )


def _unit_message(name: str, cell: str, value: float, location: SourceLocation) -> Message:
    """The note that a cell such as 12% is read as a number. For (17.8), which has two meanings, it is a warning."""
    text = (
        f"{location.variable(name)} has {cell!r}, which is read as {value:.15g}. All cells of this kind are read in "
        "the same way."
    )
    if numerals.without_unit(cell)[1] != numerals.BRACKETS:
        return Message(text)
    return Message(
        f"{text} In accounting, brackets mark a negative number, but statistical agencies may mean an uncertain "
        f"{-value:.15g}. If so, remove the brackets.",
        is_warning=True,
    )


def _shortened(cell: str) -> str:
    return cell if len(cell) <= _MAX_SHOWN_LENGTH else cell[:_MAX_SHOWN_LENGTH] + "..."
