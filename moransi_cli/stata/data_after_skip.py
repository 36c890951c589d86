"""The dataset after a skipped statement: all of it may be unavailable, or some variables, or the order of the rows."""

import re
from contextlib import suppress
from fnmatch import fnmatchcase

import numpy as np

from moransi_cli.errors import MoransiError
from moransi_cli.stata.data_in_memory import DataInMemory
from moransi_cli.stata.skipped_outputs import Cause, Unavailable, UnavailableColumn, may_overlap
from moransi_cli.stata.statement_effects import Changes
from moransi_cli.syntax.varlist import expand_varlist, spell_out

_VARIABLE_WORD = re.compile(r"(?<![\w*?~])(?!\d)[\w*?~]+(?![\w*?~.(])")
_PANEL_SETTINGS = ("_TSpanel", "_TStvar")


def data_after_skip(data: DataInMemory | Cause | None, changes: Changes, cause: Cause) -> DataInMemory | Cause | None:
    """A cause stands for a dataset that is unavailable as a whole."""
    if changes.dataset or (data is None and changes.new_variables):
        return cause
    if not isinstance(data, DataInMemory):
        return data
    copies = [changes.copy_name.replace("{}", name) for name in _names_that_may_fit(changes.copied_variables, data)]
    if names := [*_names_that_may_fit(changes.variables, data), *changes.new_variables, *copies]:
        data = data.assign(*(UnavailableColumn(name, cause) for name in names))
    if changes.variable_labels or changes.value_labels or changes.label_sets:
        of_variables = _names_that_may_fit(changes.variable_labels, data)
        of_values = _names_that_may_fit(changes.value_labels, data)
        data = data.with_labels(data.labels.lost(of_variables, of_values, changes.label_sets, cause))
    if changes.row_order or (changes.panel_order and not _is_in_panel_order(data)):
        data = data.with_order_lost_by(cause)
    return data


def require_known_names(varlist: str, data: DataInMemory) -> None:
    """A name, abbreviation or pattern must not fit new variables whose names a skipped statement would decide."""
    for word in _VARIABLE_WORD.findall(varlist):
        if word in data.variables and "*" not in word:
            continue
        pattern = f"{word}*" if word.isidentifier() else word
        for column in data.unavailable:
            if "*" in column.name and (word == "_all" or may_overlap(pattern, column.name)):
                raise Unavailable(f"the variable {word}", column.cause)


def _names_that_may_fit(varlist: str, data: DataInMemory) -> list[str]:
    """The variables of a list. If it cannot be expanded, all that its words may stand for."""
    if not varlist:
        return []
    with suppress(MoransiError):
        return expand_varlist([spell_out(varlist, data.names)], data)
    if "-" in varlist:
        return list(data.names)
    patterns = [word if word in data.variables else f"{word}*" for word in _VARIABLE_WORD.findall(varlist)]
    return [name for name in data.names if any(fnmatchcase(name, pattern.replace("~", "*")) for pattern in patterns)]


def _is_in_panel_order(data: DataInMemory) -> bool:
    names = [name for key in _PANEL_SETTINGS if (name := data.characteristics.get(key, "")) in data.variables]
    try:
        return bool((np.diff(data.ranks(names)) >= 0).all())
    except Unavailable:
        return False
