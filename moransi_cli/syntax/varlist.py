"""Variable names and lists: `ur*`, `ur?000`, `ur1980-ur2005`."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from fnmatch import fnmatchcase

from moransi_cli.data.table import Table
from moransi_cli.errors import MoransiError, NotSupported, first_few
from moransi_cli.syntax.words import did_you_mean, shown, split_names, unquoted

_BARE_NAME = re.compile(r"(?<![\w*?~])[^\W\d]\w*(?![\w*?~.(])")
_TIME_SERIES_OPERATOR = re.compile(r"(?:(?:[lfds]\d*){1,3}|[lfds]\([^()]*\))\.[\w(]", re.IGNORECASE)


class UnknownVariable(MoransiError):
    """No column fits a name or pattern."""


class LagNotSupported(UnknownVariable, NotSupported):
    """The name has a time-series operator, as `L.y` does."""


def matching_names(name: str, names: Collection[str]) -> list[str]:
    """The name itself if it is there, else those that differ from it only in case and outer spaces."""
    if name in names:
        return [name]
    folded = _folded(name)
    return [other for other in names if _folded(other) == folded]


def resolve_name(name: str, table: Table) -> str:
    """The one column that a typed name stands for."""
    matches = matching_names(name, table.names) or matching_names(unquoted(name), table.names)
    if len(matches) > 1:
        raise MoransiError(
            f"{shown(name)} fits several variables of {table.title}: {first_few(map(shown, matches))}. "
            "Type the name exactly."
        )
    if not matches:
        raise _unknown(f"no variable {shown(name)}", name, table)
    return matches[0]


def expand_varlist(words: Sequence[str], table: Table) -> list[str]:
    """The columns that a variable list names, each once, in the order typed."""
    return list(dict.fromkeys(name for item in varlist_items(words, table) for name in expand_item(item, table)))


def full_name(typed: str, names: Collection[str]) -> str:
    """Stata takes the start of a name for the name, if only one variable has it. Other text is left as it is."""
    if typed in names:
        return typed
    longer = [name for name in names if name.startswith(typed)]
    if len(longer) > 1:
        raise MoransiError(f"{shown(typed)} could be {first_few(longer)}. Type more of the name.")
    return longer[0] if longer else typed


def spell_out(varlist: str, names: Collection[str], prefer_other_case: bool = False) -> str:
    """A variable list with its abbreviated names in full. With `prefer_other_case`, `inc` is INC before income."""

    def in_full(word: re.Match[str]) -> str:
        return word[0] if prefer_other_case and matching_names(word[0], names) else full_name(word[0], names)

    return _BARE_NAME.sub(in_full, varlist)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name.strip()).casefold()


def _unknown(what: str, typed: str, table: Table) -> UnknownVariable:
    if _TIME_SERIES_OPERATOR.match(typed):
        return LagNotSupported(
            f"{shown(typed)} is no variable, and lags are not supported, nor other time-series operators. Make it "
            "a variable first: in a do-file, with bysort id (year): generate lag = y[_n-1]."
        )
    if table.index is not None and typed in table.index.names:
        return UnknownVariable(f"{shown(typed)} is in the index of {table.title}. Make it a column with reset_index().")
    hint = did_you_mean(typed, table.names) or f" Its variables are {first_few(map(shown, table.names), 10)}."
    return UnknownVariable(f"There is {what} in {table.title}.{hint}")


def varlist_items(words: Sequence[str], table: Table) -> list[str]:
    """Split the words into names, patterns and ranges. A range may have spaces around its dash."""
    items: list[str] = []
    for word in words:
        for piece in (
            [word] if matching_names(word, table.names) or whole_pattern_matches(word, table) else split_names(word)
        ):
            continues = piece.startswith("-") and not matching_names(piece, table.names)
            if items and (continues or (items[-1].endswith("-") and not matching_names(items[-1], table.names))):
                items[-1] += " " + piece
            else:
                items.append(piece)
    return items


def whole_pattern_matches(text: str, table: Table) -> list[str]:
    """The columns that a pattern with spaces, such as `mean inc*`, fits as a whole, unless its words are a list."""
    if " " not in text.strip() or '"' in text or not _has_wildcard(text) or text in table.names:
        return []
    try:
        matches = _expand_pattern(text.strip(), table)
    except UnknownVariable:
        return []
    try:
        for word in text.split():
            expand_item(word, table)
    except MoransiError:
        return matches
    return []


def _has_wildcard(text: str) -> bool:
    return any(wildcard in text for wildcard in "*?~")


def expand_item(item: str, table: Table) -> list[str]:
    """The columns that one name, pattern or range stands for."""
    if matching_names(item, table.names) or unquoted(item) != item:
        return [resolve_name(item, table)]
    if item == "_all":
        return list(table.names)
    outside_quotes = "".join(item.split('"')[::2])
    if _has_wildcard(outside_quotes):
        return _expand_pattern(item.strip(), table)
    if "-" in item.strip("-"):
        return _expand_range(item, table)
    return [resolve_name(item, table)]


def _expand_pattern(item: str, table: Table) -> list[str]:
    pattern = item.replace('"', "").replace("[", "[[]").replace("~", "*")
    matches = [name for name in table.names if fnmatchcase(name, pattern)]
    matches = matches or [name for name in table.names if fnmatchcase(_folded(name), _folded(pattern))]
    if not matches:
        raise _unknown(f"no variable that matches {shown(item)}", item, table)
    if "~" in item and len(matches) > 1:
        raise MoransiError(
            f"{shown(item)} must match one variable, but matches {first_few(map(shown, matches))}. "
            "Use * in place of ~ to take them all."
        )
    return matches


def _expand_range(item: str, table: Table) -> list[str]:
    # Names may hold dashes themselves, so take the dash that has the most known names beside it.
    known = {_folded(name) for name in table.names}
    longest = max(map(len, table.names), default=0) + len('"" ')
    dashes = [position for position, letter in enumerate(item[: longest + 1]) if letter == "-"]
    splits = [(item[:position].strip(), item[position + 1 :].strip()) for position in dashes]
    n_known = {ends: sum(_folded(unquoted(end)) in known for end in ends) for ends in splits}
    if not any(n_known.values()):
        return [resolve_name(item, table)]
    first, last = (resolve_name(end, table) for end in max(n_known, key=n_known.__getitem__))
    start, stop = table.names.index(first), table.names.index(last)
    if start > stop:
        raise MoransiError(
            f"The range {shown(item)} is empty, because {shown(last)} comes before {shown(first)} in {table.title}. "
            "Swap its ends."
        )
    return list(table.names[start : stop + 1])
