"""Lists of variables that do not exist yet."""

import re

from moransi_cli.errors import UsageError

_NUMBERED_RANGE = re.compile(r"(?P<stub>[^\W\d]\w*?)(?P<first>\d{1,9})-(?P=stub)(?P<last>\d{1,9})")
_MAX_VARIABLES = 120_000
"""The most that any edition of Stata can hold."""


def new_names(typed: str) -> list[str]:
    """The words of the list, in which `v1-v3` stands for v1, v2 and v3."""
    names: list[str] = []
    for word in re.sub(r"\s*-\s*", "-", typed).split():
        ends = _NUMBERED_RANGE.fullmatch(word)
        numbers = range(int(ends["first"]), int(ends["last"]) + 1) if ends else ()
        if len(names) + len(numbers) > _MAX_VARIABLES:
            raise UsageError(f"{word} has more variables than a dataset can hold.", "Check its numbers.")
        names += [f"{ends['stub']}{number}" for number in numbers] if ends and numbers else [word]
    return names
