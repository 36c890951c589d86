"""Latitude and longitude in one column, such as `(45.63, 10.16)`."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from moransi_cli.arrays import Bools, Floats
from moransi_cli.data.coordinates.variable_names import latitude_comes_first, suggests_pairs
from moransi_cli.data.numerals import is_missing_text
from moransi_cli.data.table import Column, Table
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, first_few, option

_MAX_COLUMNS_SEARCHED = 200
_MAX_ROWS_SEARCHED = 200
_ANGLE = r"[-+−]?\d{1,3}(?:\.\d+)?"
# Open-data portals put an address before the brackets.
_PAIR = re.compile(
    rf"""(?:.*(?P<bracket>[(\[]))? \s*
    (?P<first>{_ANGLE}) \s*°?\s* (?P<first_letter>[NSEW]?)
    \s*[,;\ /]\s*
    (?P<second>{_ANGLE}) \s*°?\s* (?P<second_letter>[NSEW]?)
    \s*[)\]]?\s*""",
    re.VERBOSE | re.DOTALL,
)


def pair_columns(table: Table, by_name_only: bool = False) -> list[str]:
    """The columns that hold pairs of coordinates. If some of them are named like locations, only those."""
    searches: list[Sequence[str]] = [[name for name in table.names if suggests_pairs(name)]]
    if not by_name_only:
        searches.append(table.names[:_MAX_COLUMNS_SEARCHED])
    with table.peeking():
        for names in searches:
            with suppress(MoransiError):
                table.load(names)
                if with_pairs := [name for name in names if holds_pairs(table.column(name))]:
                    return with_pairs
    return []


def holds_pairs(column: Column) -> bool:
    """Whether most of the first cells are two numbers with decimals."""
    if column.kind != "text":
        return False
    cells = [cell for cell in column.texts()[:_MAX_ROWS_SEARCHED] if not is_missing_text(cell)]
    pairs = [pair for pair in map(_parse_pair, cells) if pair and "." in pair["first"] and "." in pair["second"]]
    return 2 * len(pairs) > len(cells)


def read_pairs(column: Column, selected: Bools, diagnostics: Diagnostics) -> tuple[Floats, Floats]:
    """Longitudes and latitudes, NaN outside the selected rows."""
    name = column.name
    cells = column.texts()
    # All rows are parsed, as those outside the sample may be the ones that show the order.
    pairs = {row: pair for row, cell in enumerate(cells) if (pair := _parse_pair(cell))}
    unreadable = [
        row for row in np.flatnonzero(selected).tolist() if row not in pairs and not is_missing_text(cells[row])
    ]
    if unreadable:
        raise MoransiError(
            f"{name} holds pairs of coordinates, but not in row {first_few(row + 1 for row in unreadable)} "
            f"({cells[unreadable[0]][:40]!r}).",
            f"Correct those cells, or leave the rows out with {option('if_')}.",
        )
    angles = np.full((2, len(cells)), np.nan)
    for row, pair in pairs.items():
        angles[0, row] = _degrees(pair["first"], pair["first_letter"])
        angles[1, row] = _degrees(pair["second"], pair["second_letter"])

    lat_first, reason = _evidence_of_order(name, angles, list(pairs.values()))
    in_square_brackets = any(pair["bracket"] == "[" for pair in pairs.values())
    if lat_first is None:
        lat_first = not in_square_brackets
    using = f"Using {name} as pairs of {'latitude and longitude' if lat_first else 'longitude and latitude'}"
    if reason:
        diagnostics.note(f"{using}, as {reason}.")
    else:
        other = "lon_lat" if lat_first else "lat_lon"
        text = (
            f"{using}, in that order, although nothing in the data confirms the order. For the other order, rename "
            f"the column to {other}."
        )
        # Web maps and portals agree on (latitude, longitude); programs that write lists or geometries do not.
        if suggests_pairs(name) and not in_square_brackets and "geom" not in name.lower():
            diagnostics.note(text)
        else:
            diagnostics.warn(text)
    first, second = np.where(selected, angles, np.nan)
    return (second, first) if lat_first else (first, second)


def _parse_pair(cell: str) -> re.Match[str] | None:
    # The pattern would try every way to divide a long run of spaces.
    return _PAIR.fullmatch(" ".join(cell.split()))


def _degrees(number: str, hemisphere: str) -> float:
    degrees = float(number.replace("−", "-"))
    return -degrees if hemisphere in ("S", "W") else degrees


def _evidence_of_order(name: str, angles: Floats, pairs: list[re.Match[str]]) -> tuple[bool | None, str]:
    """Whether the latitude comes first, and the reason; or None if nothing shows it."""
    if first_letters := {pair["first_letter"] for pair in pairs} - {""}:
        return bool(first_letters & {"N", "S"}), "its letters show"
    first_passes_90, second_passes_90 = ((np.abs(values) > 90).any() for values in angles)
    if first_passes_90 != second_passes_90:
        return bool(second_passes_90), "only longitudes pass 90"
    if any(pair.string.startswith("c(") for pair in pairs):
        return False, "R writes points so"
    by_name = latitude_comes_first(name)
    return by_name, "" if by_name is None else "its name says"
