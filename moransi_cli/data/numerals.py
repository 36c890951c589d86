"""How numbers and missing values are spelled in a cell of text.

A numeral is the text of a number. A tidy cell is one that has passed through `tidy`.
"""

import re
import string
import unicodedata

import numpy as np

from moransi_cli.arrays import Floats

MAX_EXACT_INTEGER = 2**53
"""A double holds every whole number up to this one, and only some beyond it."""
DECIMAL_MARKS = (".", ",")
OTHER_MARK = {".": ",", ",": "."}
MISSING_LETTERS = {f".{letter}": code for code, letter in enumerate(string.ascii_lowercase, 1)}
"""Stata's extended missing values, `.a` to `.z`, numbered from 1."""
_MISSING_WORDS = frozenset({"", ".", "na", "n/a", "#n/a", "nan", "-nan", "null", "<na>", *MISSING_LETTERS})
_PADDING = string.whitespace + "\x00\x1a\xa0\u200b\u202f\u3000\ufeff"
# Not NFKC, which would turn 10² into 102.
_TO_ASCII = str.maketrans("０１２３４５６７８９．，＋－−–’\xa0\u2009\u202f", "0123456789.,+---'   ")
_THOUSANDS_SEPARATORS = {".": ", '", ",": ". '"}
LOGICAL = "TRUE"
"""The unit of TRUE and FALSE, which spreadsheets write in the language of their menus."""
BRACKETS = "()"
TRAILING_MINUS = "-"
NEGATIVES = (BRACKETS, TRAILING_MINUS)
"""The units of (17.8) and 17.8-, which is how accounts write -17.8."""
_ACCOUNTING_NEGATIVE = re.compile(r"([^\d(]*)\(([^()]*)\)|(.*\d)[−-]")
_LOGICAL_WORDS = {
    **dict.fromkeys(["true", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "истина"], "1"),
    **dict.fromkeys(["false", "falsch", "faux", "falso", "onwaar", "ложь"], "0"),
}
_CURRENCY = r"[A-Z]{0,2}\$|[£¥€￥￡\u20a0-\u20c0฿]"
_MAX_LENGTH_WITH_UNIT = 59
_WITH_UNIT = re.compile(
    rf"(?P<sign>[+−-]?)\s*(?:(?P<before>{_CURRENCY}|%)\s*)?(?P<digits>.*?)\s*(?P<after>{_CURRENCY}|[%％]|)"
)
# Eurostat writes its flags in alphabetical order. After a number, m and bn are more likely million and billion.
_FLAGS = "(?=[a-z])b?c?d?e?f?i?{}n?p?r?s?u?z?"
_CONFIDENTIAL = "@[CN]"
_FLAGGED_NUMBER = re.compile(rf"(.*\d)\s+(?!bn$)(?:{_FLAGS.format('')}|{_CONFIDENTIAL})")
_NOT_AVAILABLE = re.compile(rf":\s*(?:{_FLAGS.format('m?')})?\s*(?:{_CONFIDENTIAL})?")
_TO_PYTHON = {mark: str.maketrans(mark, ".", grouping) for mark, grouping in _THOUSANDS_SEPARATORS.items()}


def _number_pattern(mark: str) -> re.Pattern[str]:
    """The pattern of a numeral with this decimal mark. Digits may be grouped as 1,234,567 or, in India, 12,34,567."""
    thousands = rf"[1-9]\d{{0,2}}([{_THOUSANDS_SEPARATORS[mark]}])\d{{3}}(?:\1\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    return re.compile(rf"[+-]?(?:(?:\d+|{thousands}{lakhs})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_NUMBER = {mark: _number_pattern(mark) for mark in DECIMAL_MARKS}


def tidy(cell: str) -> str:
    """The cell without outer spaces, and with accents stored one way, so that equal words compare equal."""
    return unicodedata.normalize("NFC", cell.strip(_PADDING))


def is_missing_text(cell: str) -> bool:
    """Whether a tidy cell among numbers stands for a missing value."""
    return cell.lower() in _MISSING_WORDS


def plain_numeral(cell: str, decimal: str) -> str | None:
    """The number in a tidy cell as Python spells it, with the same digits; None if the cell holds no number."""
    if not cell.isascii():
        cell = cell.translate(_TO_ASCII)
    return cell.translate(_TO_PYTHON[decimal]) if _NUMBER[decimal].fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """Whether a tidy cell holds a number with either decimal mark."""
    return any(plain_numeral(cell, mark) for mark in DECIMAL_MARKS)


def without_flags(cell: str) -> str:
    """A tidy cell without Eurostat's flags, as in `71.8 b`. Its `:` for a missing value gives the empty cell."""
    if len(cell) > _MAX_LENGTH_WITH_UNIT:
        return cell
    if _NOT_AVAILABLE.fullmatch(cell):
        return ""
    flagged = _FLAGGED_NUMBER.fullmatch(cell)
    return flagged[1] if flagged and is_number(flagged[1]) else cell


def without_unit(cell: str) -> tuple[str, str]:
    """The numeral and the unit of a tidy cell such as 12.5%, -$1,200, (17.8) or TRUE; else the cell and no unit.

    Flags are dropped in either case.
    """
    cell = without_flags(cell)
    if digit := _LOGICAL_WORDS.get(cell.lower()):
        return digit, LOGICAL
    if len(cell) > _MAX_LENGTH_WITH_UNIT:
        return cell, ""
    negative = _ACCOUNTING_NEGATIVE.fullmatch(cell)
    parts = _WITH_UNIT.fullmatch("-" + "".join(negative.groups("")) if negative else cell)
    if not parts or (parts["before"] and parts["after"]):
        return cell, ""
    numeral = parts["sign"] + parts["digits"]
    if not is_number(numeral):
        return cell, ""
    unit = parts["before"] or parts["after"].replace("％", "%")
    bracketed = cell.endswith(")")
    # Published tables put shares in parentheses, so (5%) is not known to be negative.
    if bracketed and unit == "%":
        return cell, ""
    if negative and not unit:
        unit = BRACKETS if bracketed else TRAILING_MINUS
    return (numeral, unit) if unit else (cell, "")


def is_code(cell: str) -> bool:
    """Whether a tidy cell holds digits that a double would not give back: a leading zero, or too many of them."""
    return cell.isdecimal() and len(cell) > 1 and (cell[0] == "0" or float(cell) >= MAX_EXACT_INTEGER)


def shortest_texts(values: Floats, single_precision: bool = False) -> list[str]:
    """Each value with the fewest digits that read back to it, or the empty text for NaN."""
    bits, inverse = np.unique(np.asarray(values, np.float64).view(np.int64), return_inverse=True)
    distinct = bits.view(np.float64)
    if single_precision:
        distinct = distinct.astype(np.float32).astype(str).astype(np.float64)
    texts = ["" if text == "nan" else text.removesuffix(".0") for text in map(repr, distinct.tolist())]
    return [texts[index] for index in inverse.tolist()]
