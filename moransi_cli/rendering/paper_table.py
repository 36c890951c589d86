"""The table for a paper, from which every file format is written. Its numbers stay numbers until then."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from moransi_cli.errors import as_flag, spelled

DEFAULT_DECIMALS = 3
_MAX_DECIMALS = 8
"""A number that would need more is shown with an exponent."""

Rounding: TypeAlias = Callable[[float], str]
Stars: TypeAlias = Sequence[tuple[str, float]]
"""Each symbol, with the level that a p-value must be below to get it."""
DEFAULT_STARS: Stars = (("*", 0.10), ("**", 0.05), ("***", 0.01))


@dataclass(frozen=True)
class Number:
    value: float
    digits: str
    """The value as it is printed, such as `-1.074` or `<0.001`."""
    stars: str = ""
    brackets: str = ""
    """The opening and the closing one, or none."""

    @property
    def opening(self) -> str:
        return self.brackets[:1]

    @property
    def closing(self) -> str:
        return self.brackets[1:]

    @property
    def without_stars(self) -> str:
        return self.opening + self.digits + self.closing

    @property
    def halves(self) -> tuple[str, str]:
        """The text before the decimal point and the text from there on, by which a column is aligned."""
        whole, point, fraction = self.digits.partition(".")
        return self.opening + whole, point + fraction + self.closing + self.stars

    def __str__(self) -> str:
        return self.without_stars + self.stars


Cell: TypeAlias = str | Number
Row: TypeAlias = Sequence[Cell]
Entry: TypeAlias = Sequence[Row]
"""Rows that stay together, such as a coefficient and its standard error."""


@dataclass(frozen=True)
class Section:
    """A part of a table, set off by a rule."""

    entries: Sequence[Entry]
    heading: str = ""

    @property
    def rows(self) -> list[Row]:
        return [row for entry in self.entries for row in entry]


@dataclass(frozen=True, kw_only=True)
class PaperTable:
    """All rows have the same length. No text is escaped yet."""

    title: str
    header: Sequence[Sequence[str]]
    sections: Sequence[Section]
    n_stubs: int = 1
    """So many columns at the left, the stubs, hold the names of the rows."""
    notes: Sequence[str] = ()
    """The sentences of the footnote."""

    @property
    def n_columns(self) -> int:
        return len(self.header[0])

    @property
    def rows(self) -> list[Row]:
        return [row for section in self.sections for row in section.rows]

    @property
    def footnote(self) -> str:
        return " ".join(["Notes:", *self.notes]) if self.notes else ""

    def column(self, position: int) -> list[Cell]:
        """Its cells below the header."""
        return [row[position] for row in self.rows]

    def translated(self, letters: Mapping[int, str]) -> "PaperTable":
        """With `str.translate` applied to all its texts."""

        def of_row(row: Row) -> Row:
            return [cell.translate(letters) if isinstance(cell, str) else cell for cell in row]

        return replace(
            self,
            title=self.title.translate(letters),
            header=[[text.translate(letters) for text in row] for row in self.header],
            sections=[
                Section([list(map(of_row, entry)) for entry in section.entries], section.heading.translate(letters))
                for section in self.sections
            ],
            notes=[note.translate(letters) for note in self.notes],
        )


def halves_lengths(cells: Iterable[Cell]) -> tuple[int, int]:
    """The most characters that the numbers have before the decimal point, and from there on."""
    halves = [cell.halves for cell in cells if isinstance(cell, Number)]
    return max((len(left) for left, _ in halves), default=0), max((len(right) for _, right in halves), default=0)


def number(value: float | None, rounding: Rounding, stars: str = "", brackets: str = "") -> Cell:
    """A value that is missing leaves its cell empty."""
    if value is None or not math.isfinite(value):
        return ""
    return Number(float(value), rounding(value).strip(), stars, brackets)


def count(value: int | None) -> Cell:
    return number(value, "{:,}".format)


def p_value(p: float | None, digits: int | None, brackets: str = "") -> Cell:
    """No p-value is printed as zero, and each has the two decimals that the usual levels need."""
    places = DEFAULT_DECIMALS if digits is None else max(digits, 2)
    smallest = 10.0**-places
    return number(p, lambda p: f"<{smallest:.{places}f}" if p < smallest else f"{p:.{places}f}", brackets=brackets)


def decimals(digits: int | None, sizes: Iterable[float | None] = ()) -> Rounding:
    """Round to `digits` decimals. By default there are three, or more if one of `sizes` would then be shown as zero."""
    places = DEFAULT_DECIMALS if digits is None else digits
    smallest = min((abs(size) for size in sizes if size and math.isfinite(size)), default=1.0)
    if digits is None and smallest < 10.0**-places:
        places = 1 - math.floor(math.log10(smallest))  # two significant digits
        if places > _MAX_DECIMALS:
            return "{:.2e}".format

    def rounded(value: float) -> str:
        text = f"{value:.{places}f}"
        return text.lstrip("-") if float(text) == 0 else text

    return rounded


def stars_for(p: float | None, stars: Stars = DEFAULT_STARS) -> str:
    passed = [(level, symbol) for symbol, level in stars if p is not None and p < level]
    return min(passed)[1] if passed else ""


def stars_note(stars: Stars = DEFAULT_STARS) -> str:
    levels = [(symbol, f"{level:.2f}" if round(level, 2) == level else f"{level:g}") for symbol, level in stars]
    return ", ".join(f"{symbol} p < {level}" for symbol, level in levels) + "."


def as_note(text: str) -> str:
    """A sentence for the footnote. A message loses its advice on options, which is not for the readers of a paper."""
    text = spelled(text, as_flag, is_available=lambda _: False)
    return text if text.endswith(".") else f"{text}."


def in_blocks(table: PaperTable, fits: Callable[[PaperTable], bool]) -> list[PaperTable]:
    """A table that is too wide, as the fewest blocks of columns that fit. Each has the names of the rows."""
    columns = range(table.n_stubs, table.n_columns)
    if len(columns) < 2 or fits(table):
        return [table]
    size = 1
    while size + 1 < len(columns) and all(map(fits, _blocks(table, columns, size + 1))):
        size += 1
    # Eight columns look better as four and four than as five and three.
    even = list(_blocks(table, columns, math.ceil(len(columns) / math.ceil(len(columns) / size))))
    return continued(even if all(map(fits, even)) else list(_blocks(table, columns, size)))


def continued(parts: Sequence[PaperTable]) -> list[PaperTable]:
    """The parts of one table: the later ones say so in their titles, and only the last has the footnote."""
    first, *later = parts
    titled = [first, *(replace(part, title=f"{first.title} (continued)".lstrip()) for part in later)]
    return [*(replace(part, notes=()) for part in titled[:-1]), titled[-1]]


def _blocks(table: PaperTable, columns: range, size: int) -> Iterator[PaperTable]:
    for start in range(0, len(columns), size):
        yield _with_columns(table, columns[start : start + size])


def _with_columns(table: PaperTable, columns: Sequence[int]) -> PaperTable:
    """Entries that are empty in these columns are left out."""
    kept = [*range(table.n_stubs), *columns]
    sections = []
    for section in table.sections:
        entries = [entry for entry in section.entries if any(row[at] for row in entry for at in columns)]
        if entries:
            narrowed = [[[row[at] for at in kept] for row in entry] for entry in entries]
            sections.append(Section(narrowed, section.heading))
    return replace(table, header=[[row[at] for at in kept] for row in table.header], sections=sections)
