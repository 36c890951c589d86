"""What some skipped commands would change, where each has its own way to name that.

Each function takes the text before the comma, and the options as they are typed. One that raises `NotSupported` leaves
the statement to count as an unknown command.
"""

import re
from collections.abc import Mapping
from typing import TypeAlias

from moransi_cli.errors import NotSupported
from moransi_cli.stata.macros import list_words
from moransi_cli.stata.parser import abbreviations
from moransi_cli.stata.statement_effects import ANYTHING, NO_CHANGES, Changes

TypedOptions: TypeAlias = Mapping[str, str | None]

_QUALIFIER = re.compile(r"\s(?:if|in)\b")
_FIRST_RULE = re.compile(r"\(|\s(?:[-+.\d]|(?:min|max|else|miss\w*|nonm\w*|\*)\s*[=/])")
"""Of `recode`, which may have rules without parentheses."""
_DATA_SETTING = re.compile(r"_dta\s*\[\s*(?:iis|tis|_TS|sp__)")


def _option(options: TypedOptions, declared: str) -> str | None:
    """Empty for an option without a value, and None for one that is not given."""
    return next((options[typed] or "" for typed in abbreviations(declared) if typed in options), None)


def _varlist(arguments: str) -> str:
    return _QUALIFIER.split(arguments)[0].strip()


def variables_in_place(arguments: str, options: TypedOptions) -> Changes:
    return Changes(variables=_varlist(arguments))


def tostring(arguments: str, options: TypedOptions) -> Changes:
    return NO_CHANGES if _option(options, "Generate") else variables_in_place(arguments, options)


def recast(arguments: str, options: TypedOptions) -> Changes:
    """Without `force`, Stata changes no value. But a later `replace` rounds to the new storage type."""
    return Changes(variables=" ".join(arguments.split()[1:]))


def recode(arguments: str, options: TypedOptions) -> Changes:
    varlist = _varlist(_FIRST_RULE.split(arguments)[0])
    if prefix := _option(options, "PREfix"):
        return Changes(copied_variables=varlist, copy_name=prefix + "{}")
    if new := _option(options, "Generate"):
        return Changes(label_sets=(_option(options, "Label") or new).split())
    return Changes(variables=varlist)


def winsor2(arguments: str, options: TypedOptions) -> Changes:
    varlist = _varlist(arguments)
    if _option(options, "replace") is not None:
        return Changes(variables=varlist)
    suffix = _option(options, "Suffix") or ("_w" if _option(options, "Trim") is None else "_tr")
    return Changes(copied_variables=varlist, copy_name="{}" + suffix)


def char(arguments: str, options: TypedOptions) -> Changes:
    """The settings of `xtset` and `spset` are characteristics too."""
    return Changes(dataset=bool(_DATA_SETTING.search(arguments)))


def label_language(arguments: str, options: TypedOptions) -> Changes:
    return Changes(variable_labels="_all", value_labels="_all") if arguments.strip() else NO_CHANGES


def sjlog(arguments: str, options: TypedOptions) -> Changes:
    subcommand, *names = list(list_words(arguments)) or [""]
    if subcommand == "do":
        return ANYTHING
    return Changes(files=[name + ending for name in names for ending in (".smcl", ".log", ".log.tex")])


def spwmatrix(arguments: str, options: TypedOptions) -> Changes:
    """With `mataf`, the matrix and its eigenvalues go to files of their names."""

    def names(*declared: str) -> list[str]:
        values = (_option(options, option) for option in declared)
        return [value.partition(",")[0].strip(' "') for value in values if value]

    matrices = names("WName", "EIGNVAL")
    if not matrices:
        raise NotSupported("spwmatrix names no matrix.")
    files = names("XPort", "gwt", "matlab") + (matrices if "mataf" in options else [])
    return Changes(matrices=matrices, new_variables=names("EIGNVAR"), files=files)
