"""The table model that the plain, Markdown, LaTeX and HTML formats share, and how numbers appear in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from moransi_cli.errors import Speller
from moransi_cli.rendering.paper_table import PaperTable

MISSING = "."


@dataclass(frozen=True, kw_only=True)
class ResultTable:
    """A title, a table and the lines under it. Any of them may be empty. No text is escaped yet."""

    title: str = ""
    facts: Sequence[tuple[str, str]] = ()
    """Named numbers that belong to the whole table, such as its sample size."""
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    n_stubs: int = 1
    """So many columns at the left, the stubs, hold the names of the rows. The others hold numbers."""
    has_total: bool = False
    """The last row is set off from the others."""
    lines: Sequence[str] = ()
    """The lines under the table. Each starts with fixed wording, never with text from the data."""
    paper: PaperTable | None = None
    """A table for a paper, which is shown in place of all the above."""

    def spelled(self, spell: Speller) -> "ResultTable":
        """With the options spelled out that its lines and the names of its rows mark."""
        rows = [[*map(spell, row[:1]), *row[1:]] for row in self.rows]
        return replace(self, rows=rows, lines=[spell(line) for line in self.lines])

    @property
    def remarks(self) -> list[str]:
        """The facts and the lines, for the formats that put both under the table."""
        facts = "; ".join(f"{name} = {value}" for name, value in self.facts)
        remarks = [facts, *self.lines] if self.header else [*self.lines, facts]
        return [remark for remark in remarks if remark]


def fixed(value: float | None, decimals: int = 5) -> str:
    """So many decimals, and no minus sign on a value that rounds to zero."""
    if value is None or not math.isfinite(value):
        return MISSING
    text = f"{value:.{decimals}f}"
    return text.lstrip("-") if float(text) == 0 else text


def whole(value: int | None) -> str:
    return fixed(value, 0)


def significant(value: float | None, digits: int) -> str:
    """At least so many significant digits; an exponent only for the very small and the very large."""
    if value is None or not math.isfinite(value) or 10**digits - 1 <= abs(value) < 1e15:
        return fixed(value, 0)
    return f"{value + 0.0:.{digits}g}"  # Adding 0.0 turns -0.0 into 0.0.


def exact(value: float | None) -> str:
    """The shortest text that gives the same number when typed back."""
    return MISSING if value is None or not math.isfinite(value) else repr(float(value)).removesuffix(".0")
