"""A table as one list of rows with their rules and spacing, for the formats that draw it cell by cell."""

from dataclasses import dataclass

from moransi_cli.rendering.paper_table import PaperTable, Row
from moransi_cli.rendering.table_files.page_layout import HEAVY_RULE, LIGHT_RULE

_SPACE_AT_RULE = 2.0
_SPACE_BETWEEN_ENTRIES = 1.0


@dataclass
class RuledRow:
    """Lengths are in points. Cells stand on the row's last line, so that no wrapped label parts a pair of numbers."""

    cells: Row
    is_header: bool = False
    is_heading: bool = False
    """It names a section."""
    is_indented: bool = False
    """It belongs to the row above, so its name is indented."""
    keeps_with_next: bool = False
    """No page ends after it."""
    rule_above: float = 0.0
    rule_below: float = 0.0
    space_above: float = 0.0
    space_below: float = 0.0


def ruled_rows(table: PaperTable) -> list[RuledRow]:
    """Ruled as journals do it: heavy at the top and the bottom, light between the parts, and never upright."""
    parts = [[RuledRow(row, is_header=True, keeps_with_next=True) for row in table.header]]
    for section in table.sections:
        heading = [section.heading, *[""] * (table.n_columns - 1)]
        rows = [RuledRow(heading, is_heading=True, keeps_with_next=True)] if section.heading else []
        for first, *lower in section.entries:
            rows.append(RuledRow(first, keeps_with_next=True))
            rows += [RuledRow(row, is_indented=True, keeps_with_next=True) for row in lower]
            rows[-1].keeps_with_next, rows[-1].space_below = False, _SPACE_BETWEEN_ENTRIES
        parts.append(rows)
    for rows in parts:
        rows[0].space_above = rows[-1].space_below = _SPACE_AT_RULE
        rows[-1].rule_below = LIGHT_RULE
    parts[0][0].rule_above = parts[-1][-1].rule_below = HEAVY_RULE
    parts[-1][-1].keeps_with_next = bool(table.notes)
    return [row for rows in parts for row in rows]
