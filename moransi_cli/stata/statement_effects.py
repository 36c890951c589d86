"""What a statement would make or change. If the statement is skipped, all of that is unavailable afterwards."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import PureWindowsPath
from typing import Any

FILE_IN_USE = "<the file in use>.dta"
"""Among `Changes.files`, the file that `save` writes if it is given no name."""
STAND_IN = "xUNAVAILABLEx"
"""While a skipped statement is taken apart, this name stands for the text of a macro that is unavailable."""


@dataclass(frozen=True, kw_only=True)
class Changes:
    """Each name is as the script types it. A name with `*` stands for any that match, where they are not yet known."""

    variables: str = ""
    """A list of existing variables whose values would change. It may have abbreviations, wildcards and ranges."""
    new_variables: Sequence[str] = ()
    """Variables that it would add, or replace if they exist. A pattern never covers those that exist."""
    copied_variables: str = ""
    """A list of existing variables, from each of which it would make a new one."""
    copy_name: str = ""
    """The name of such a new variable, in which `{}` stands for that of the old one."""
    variable_labels: str = ""
    """A list of variables that would get another label."""
    value_labels: str = ""
    """A list of variables that would get another set of value labels."""
    label_sets: Sequence[str] = ()
    """The sets of value labels that it would define, change or drop."""
    row_order: bool = False
    """It would sort the rows."""
    panel_order: bool = False
    """It would sort the rows by the variables of `xtset`, as some commands for panels do in passing."""
    dataset: bool = False
    """It would add or drop rows, or change the data or their settings (`xtset`, `spset`) in any other way."""
    preserved: bool = False
    """It would change what `restore` brings back."""
    matrices: Sequence[str] = ()
    matrix_family: str = ""
    """The statement that makes such matrices, as `spatwmat` does Stata's plain ones. By default, this one."""
    local_macros: Sequence[str] = ()
    global_macros: Sequence[str] = ()
    scalars: Sequence[str] = ()
    files: Sequence[str] = ()
    """Paths that it would write or erase. One without an extension stands for that name with any extension."""
    downloads: Sequence[str] = ()
    """Files that it would fetch or unpack. The user may have done so by hand, so one that is there can be read."""
    folders: Sequence[str] = ()
    """Those that it would make."""
    settings: Sequence[str] = ()
    """Among `type`, `varabbrev`, `level` and `cd`."""
    r: bool = False
    """It would leave results in r(). `Statement.sets_r` says the same for all uses of a statement."""
    e: bool = False
    """It would fit a model, which fills e(), `_b[]` and `_se[]`."""
    models: Sequence[str] = ()
    """The names under which it would store a model."""
    model_list: bool = False
    """It would change which models `esttab` shows by default."""
    added_results: Sequence[str] = ()
    """The names in e() that it would set, as `estadd` does."""
    restrictions: bool = False
    """It would change what `test, accumulate` adds to."""
    unnamed: bool = False
    """It might also make files, matrices, scalars, global macros and stored models that it does not name."""

    def __or__(self, other: "Changes") -> "Changes":
        merged: dict[str, Any] = {}
        for key in fields(self):
            ours, theirs = getattr(self, key.name), getattr(other, key.name)
            if isinstance(ours, bool):
                merged[key.name] = ours or theirs
            elif isinstance(ours, str):
                merged[key.name] = f"{ours} {theirs}".strip()
            else:
                merged[key.name] = (*ours, *theirs)
        return Changes(**merged)

    def with_names(self, rewrite: Callable[[str], str]) -> "Changes":
        """The same changes, with each name rewritten."""
        values = {key.name: getattr(self, key.name) for key in fields(self)}
        rewritten: dict[str, Any] = {
            key: rewrite(names) if isinstance(names, str) else tuple(map(rewrite, names))
            for key, names in values.items()
            if not isinstance(names, bool)
        }
        return replace(self, **rewritten)


NO_CHANGES = Changes()
ANYTHING = Changes(
    dataset=True,
    matrices=["*"],
    global_macros=["*"],
    scalars=["*"],
    files=["*"],
    r=True,
    e=True,
    models=["*"],
    model_list=True,
    unnamed=True,
)
"""What another do-file might change."""


def overwritten(*names: str) -> Changes:
    """Variables that a statement makes whether they exist or not. Here a pattern covers those that exist too."""
    return Changes(variables=" ".join(name for name in names if "*" in name), new_variables=names)


def with_extension(typed: str, extension: str) -> str:
    """A path, with the extension that Stata adds if it has none."""
    return typed if PureWindowsPath(typed).suffix else typed + extension
