"""Mata code is never run. The functions that it calls tell what it might change."""

import re

from moransi_cli.stata.statement_effects import NO_CHANGES, Changes

_CALL = re.compile(r"\b(_?st_\w+|_?stata|_?fopen|_?unlink|_?chdir|xl|SP\w+)\s*\(")
_FUNCTION_OR_VIEW = re.compile(r"\b(?:st_s?view|st_subview|function|void|real|string|transmorphic)\b")
_READS = re.compile(
    r"_?st_(?:s?data|nobs|nvar|varindex|varname|vartype|is\w+|tempname|tempfilename|dir|macroexpand|vlexists|vlmap)"
)
_READS_WITH_ONE_ARGUMENT = re.compile(r"st_(?:matrix\w*|numscalar|strscalar|local|global|var(?:label|format))")
_SETS_BY_NAME = re.compile(r"st_(?:matrix\w*|replacematrix|numscalar|strscalar|local|global)")
_ONLY_ARGUMENT = re.compile(r'(?:"[^"]*"|[^,()"])*\)')
_QUOTED_NAME = re.compile(r'\s*"(?:(?P<name>\w+)|(?P<results>[re])\(\w+\))"\s*,')


def mata_changes(code: str) -> Changes | None:
    """None if it might change as much as an unknown command. A view, for one, can be written to."""
    changes = NO_CHANGES
    for call in _CALL.finditer(code):
        function = call[1]
        if _READS.fullmatch(function):
            continue
        if _READS_WITH_ONE_ARGUMENT.fullmatch(function) and _ONLY_ARGUMENT.match(code, call.end()):
            continue
        if not _SETS_BY_NAME.fullmatch(function):
            return None
        target = _QUOTED_NAME.match(code, call.end())
        if target is None and function == "st_global":
            # It also sets characteristics, such as those of xtset.
            return None
        if target and target["results"]:
            changes |= Changes(r=target["results"] == "r", e=target["results"] == "e")
        elif target:
            changes |= _set_by(function, target["name"])
        else:
            changes |= _set_by(function, "*") | Changes(r=True, e=True)
    return changes


def _set_by(function: str, name: str) -> Changes:
    if function == "st_local":
        return Changes(local_macros=[name])
    if function == "st_global":
        return Changes(global_macros=[name])
    # A matrix takes the place of a scalar of its name, and the reverse.
    return Changes(matrices=[name], scalars=[name])


def lives_on(code: str) -> bool:
    """Whether the code may define a function or a view, through which later code can write."""
    return _FUNCTION_OR_VIEW.search(code) is not None
