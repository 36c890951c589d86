"""Warnings about outliers that would decide a test on their own, and that may be codes for a missing value."""

import re

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import counted, first_few, option

_DOMINANT_SHARE = 0.9
# One digit over and over, 9997 and 9998, and the ends of the integer and float types.
_CODE = re.compile(
    r"-9|-?(9{2,}(\.9+)?|9{2,}[78]|([1-8])\3{3,}|3276[78]|65535|214748364[78]|[\d.]+e\+(3[068]|20|308))|-(77|88)\d?"
)
_RANGES_BELOW, _RANGES_ABOVE = 1, 5
"""How many times the range of the other values lies between them and a code. Real values have long upper tails."""


def warn_of_outliers(name: str, values: Floats, rows: Ints, diagnostics: Diagnostics) -> None:
    """`values` are those of `rows`, with none missing."""
    if not warn_of_missing_codes(name, values, rows, diagnostics):
        _warn_of_dominant_row(name, values, rows, diagnostics)


def warn_of_missing_codes(name: str, values: Floats, rows: Ints, diagnostics: Diagnostics) -> bool:
    """Whether some value, such as -9999, looks like a code for missing."""
    codes = _suspected_codes(values)
    if codes:
        coded_rows = np.sort(rows[np.isin(values, codes)]) + 1
        listed = " ".join(f"{code:.15g}" for code in codes)
        diagnostics.warn(
            f"{name} is {listed} in {counted(len(coded_rows), 'row')} ({first_few(coded_rows)}), far from its other "
            "values.",
            f"If that is a code for a missing value, give {option('missing', listed)}.",
            topic=f"code {listed}",
            variable=name,
        )
    return bool(codes)


def _warn_of_dominant_row(name: str, values: Floats, rows: Ints, diagnostics: Diagnostics) -> None:
    deviations = values - values.sum() / len(values)
    farthest = int(np.abs(deviations).argmax())
    if not deviations[farthest]:
        return
    # In units of the largest deviation, no square can overflow.
    deviations /= deviations[farthest]
    share = 1 / float(deviations @ deviations)
    if share > _DOMINANT_SHARE:
        diagnostics.warn(
            f"Row {rows[farthest] + 1} ({values[farthest]:.15g}) holds {share:.0%} of the variance of {name}, so this "
            "outlier alone decides the test.",
            f"If it is a code for a missing value, declare it with {option('missing')}.",
            f"Otherwise, take logarithms, or leave it out with {option('if_')}.",
            topic="dominant row",
            variable=name,
        )


def _suspected_codes(values: Floats) -> list[float]:
    """Those of the outermost values that look like codes, and lie far from the rest."""
    suspects: list[float] = []
    low, high = float(values.min()), float(values.max())
    while ends := [end for end in {low, high} if _CODE.fullmatch(f"{end:.15g}")]:
        suspects += ends
        values = values[~np.isin(values, ends)]
        low, high = values.min(initial=np.inf), values.max(initial=-np.inf)
    if low >= high:
        return []
    floor = 0 if low >= 0 else low - _RANGES_BELOW * (high - low)
    ceiling = high + _RANGES_ABOVE * (high - low)
    return sorted(code for code in suspects if code < floor or code > ceiling)
