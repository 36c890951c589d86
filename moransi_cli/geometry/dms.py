"""Coordinates in degrees, minutes and seconds (DMS): as text, or packed into a number as in 35.4122 for 35°41'22''."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.errors import MoransiError, first_few, option

# A double holds twelve decimals of any angle exactly, so rounding there recovers the digits that were typed.
_PACKED_DEGREE = 1e12
_PACKED_MINUTE = 1e10
_PACKED_SECOND = 1e8

_HEMISPHERES = {"lat": "NS", "lon": "EW"}
_AXIS_NAMES = {"lat": "latitude", "lon": "longitude"}
_MISSING = re.compile(r"|\.[a-z]?|n/?a|nan", re.IGNORECASE)
_PLAIN_SYMBOLS = str.maketrans(
    dict.fromkeys("º˚度", "°")
    | dict.fromkeys("′’‘´`分", "'")
    | dict.fromkeys("″”“秒", '"')
    | dict.fromkeys("−–", "-")
    | {"北": "N", "南": "S", "東": "E", "西": "W", "緯": "", "経": "", ",": "."}
)
_NUMBER = r"[0-9]{1,3}(?:\.[0-9]*)?"
# After 41m, an s means seconds; elsewhere it means south.
_ANGLE = re.compile(
    rf"""(?P<before>[NSEWnsew])?\ ?(?P<sign>[-+])?\ ?
    (?: (?P<packed>{_NUMBER}|\.[0-9]+)
      | (?P<degrees>{_NUMBER}) (?:\ ?[°d] | (?:\ ?[°d:-]\ ?|\ )
        (?P<minutes>{_NUMBER}) (?:\ ?['m]? | (?:\ ?(?:(?P<m>m)|[':-])\ ?|\ )
        (?P<seconds>{_NUMBER}) \ ?(?(m)s?|(?:"|'')?) )) )
    \ ?(?P<after>[NSEWnsew])?""",
    re.VERBOSE,
)


def packed_to_degrees(values: Floats, single_precision: bool, name: str, rows: Ints) -> Floats:
    """Decimal degrees from DD.MMSSss. `rows` are the values' file rows, from 0, for messages."""
    if single_precision:
        # The float nearest to 35.3 is 35.299999, which would unpack as 29 minutes and 99.99 seconds.
        values = values.astype(np.float32).astype(str).astype(np.float64)
    parts = _unpack(np.abs(values))
    return np.copysign(_to_degrees(parts, values, name, rows), values)


def text_to_degrees(cells: Sequence[str], name: str, axis: Literal["lat", "lon"], rows: Ints) -> Floats:
    """Decimal degrees from text such as `35°41'22"N`, `35 41 22 N` or `-35:41:22`; NaN where missing."""
    parts = np.full((3, len(cells)), np.nan)
    negative, packed, unreadable, swapped = np.zeros((4, len(cells)), dtype=np.bool_)
    for index, cell in enumerate(cells):
        text = " ".join(unicodedata.normalize("NFKC", cell.translate(_PLAIN_SYMBOLS)).split())
        angle = _ANGLE.fullmatch(text)
        if angle is None or not _is_consistent(angle):
            unreadable[index] = not _MISSING.fullmatch(text)
            continue
        letter = _hemisphere(angle)
        swapped[index] = letter not in _HEMISPHERES[axis]
        negative[index] = angle["sign"] == "-" or letter in ("S", "W")
        packed[index] = angle["packed"] is not None
        numbers = angle["packed"] or angle["degrees"], angle["minutes"], angle["seconds"]
        parts[:, index] = [float(number or 0) for number in numbers]
    forms = "Write them as in 35°41'22\"N, 35 41 22 N, -35:41:22 or 35.4122."
    _refuse_cells(unreadable, cells, rows, f"{name} has cells that are not degrees, minutes and seconds", forms)
    problem = f"{name} is used as {_AXIS_NAMES[axis]}, but has the other axis's hemisphere letters"
    _refuse_cells(swapped, cells, rows, problem, f"Swap {option('lat')} and {option('lon')}.")
    parts[:, packed] = _unpack(parts[0, packed])
    degrees = _to_degrees(parts, cells, name, rows)
    return np.where(negative, -degrees, degrees)


def _hemisphere(angle: re.Match[str]) -> str:
    return (angle["before"] or angle["after"] or "").upper()


def _is_consistent(angle: re.Match[str]) -> bool:
    """At most one hemisphere, which the sign does not contradict, and a fraction only on the last part."""
    parts = [part for part in angle.group("degrees", "minutes", "seconds") if part]
    return not (
        (angle["before"] and angle["after"])
        or (angle["sign"], _hemisphere(angle)) in {("-", "N"), ("-", "E"), ("+", "S"), ("+", "W")}
        or any(float(part) % 1 for part in parts[:-1])
    )


def _unpack(magnitudes: Floats) -> Floats:
    """Degrees, minutes and seconds, as three rows."""
    fraction, degrees = np.modf(magnitudes)
    carry, digits = np.divmod(np.rint(fraction * _PACKED_DEGREE), _PACKED_DEGREE)
    minutes, seconds = np.divmod(digits, _PACKED_MINUTE)
    return np.array([degrees + carry, minutes, seconds / _PACKED_SECOND])


def _to_degrees(parts: Floats, cells: Sequence[str] | Floats, name: str, rows: Ints) -> Floats:
    degrees, minutes, seconds = parts
    hint = f"With {option('dms')} a number is read as DD.MMSS; leave {option('dms')} out for decimal degrees."
    _refuse_cells((minutes >= 60) | (seconds >= 60), cells, rows, f"{name} has minutes or seconds of 60 or more", hint)
    return np.asarray(degrees + minutes / 60 + seconds / 3600)


def _refuse_cells(is_wrong: Bools, cells: Sequence[str] | Floats, rows: Ints, problem: str, hint: str) -> None:
    if is_wrong.any():
        indices = map(int, np.flatnonzero(is_wrong))
        examples = first_few(f"row {rows[index] + 1} ({_excerpt(cells[index])})" for index in indices)
        raise MoransiError(f"{problem}: {examples}. {hint}")


def _excerpt(cell: object) -> str:
    return "".join(filter(str.isprintable, str(cell)[:40]))
