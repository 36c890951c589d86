"""What `help()` shows for the public functions and result types, in the layout of numpydoc.

Nothing is described twice: a parameter's text is the help of its option, and an attribute's is that of its `key`.
"""

import re
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import Field, fields
from functools import cache
from typing import Any, TypeVar

from moransi_cli.options.declaring import Option

Class = TypeVar("Class", bound=type)

_WIDTH = 76
"""`help` indents by four more, which fills a terminal of 80 columns."""
_FLAG = re.compile(r"--([a-z][a-z0-9-]*)")
_FLAGS_THAT_ARE_PYTHON_KEYWORDS = ("if", "in", "global")
_MODULE_PREFIX = re.compile(r"(?:\w+\.)+")
_TYPE_BY_METAVAR = {
    "PATH": "str or path",
    "VARLIST": "str or list of str",
    "N": "int",
    "S": "int",
    "K": "int",
    "C": "float",
    "D": "float",
}
_TYPE_BY_NAME = {
    "progress": "callable",
    "dist": "float, list of float or str",
    "missing": "str, float or list",
    "swm": "str, W, Graph, array or DataFrame, or a list of these",
    "errorlag": "str, W, Graph, array or DataFrame, or a list of these",
    "dvarlag": "str, W, Graph, array or DataFrame",
    "ivarlag": "str or (weights, list of str)",
    "depvar": "str",
    "xvar": "str",
    "neivar": "str",
}

_DATA = (
    "data : str, path or DataFrame",
    "The data: a pandas or GeoPandas DataFrame, or the path of a Stata, text, Excel, SPSS, SAS or Parquet file or of "
    "a GIS layer. A DataFrame is never changed.",
)
_DO_FILE = ("data : str or path", "The path of the do-file.")
_DO_FILE_ARGUMENTS = "The arguments of the do-file, which become its macros `1', `2' and so on."
_ABOUT_RESULTS = (
    "A sequence of results; `help` on their type explains each attribute. `to_frame()` gives them as a DataFrame, and "
    "`generated()` gives any new columns. Nothing is printed, so read `notes` and `warnings`."
)
_ERRORS = (
    ("MoransiError", "The data cannot be read, analyzed or written. The message names the cause and what to do."),
    ("UsageError", "The call itself is wrong, as with an unknown option. It is a kind of MoransiError."),
)


def function_docstring(
    summary: str, options: Mapping[str, Option[Any, Any]], result_type: str, example: str, takes_do_file: bool
) -> str:
    """`example` is a call of the function, on a file of the folder sample_data."""
    parameters = [_DO_FILE if takes_do_file else _DATA]
    for option in sorted(options.values(), key=lambda option: not option.positional):
        text = _DO_FILE_ARGUMENTS if takes_do_file and option.positional else option.help
        parameters.append((_parameter_heading(option), _with_python_names(text)))
    sections = [
        textwrap.fill(summary, _WIDTH),
        _section("Parameters", parameters),
        _section("Returns", [(f"Results of {result_type}", _ABOUT_RESULTS)]),
        _section("Raises", _ERRORS),
    ]
    if example:
        sections.append("Examples\n--------\nIn the folder sample_data:")
        sections.append(f">>> import moransi_cli\n>>> results = moransi_cli.{example}\n>>> table = results.to_frame()")
    return "\n\n".join(sections) + "\n"


def with_attribute_help(cls: Class) -> Class:
    """Add to a dataclass's docstring all its public fields, also those that it inherits."""
    attributes = [
        (f"{item.name} : {_type_name(item)}", item.metadata["help"])
        for item in fields(cls)
        if not item.name.startswith("_")
    ]
    cls.__doc__ = f"{cls.__doc__}\n\n{_section('Attributes', attributes)}\n"
    return cls


def _section(title: str, entries: Iterable[tuple[str, str]]) -> str:
    return "\n".join([title, "-" * len(title), *(f"{heading}\n{_indented(text)}" for heading, text in entries)])


@cache
def _indented(text: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False)


def _parameter_heading(option: Option[Any, Any]) -> str:
    """As in `seed : int, default 123456789`."""
    if option.choices:
        kind = "{" + ", ".join(map(repr, option.choices)) + "}"
    elif option.metavar is None:
        kind = "bool"
    else:
        kind = _TYPE_BY_NAME.get(option.name) or _TYPE_BY_METAVAR.get(str(option.metavar), "str")
    if option.is_required or "(required)" in option.help:
        return f"{option.name} : {kind}"
    if option.default in (None, ()):
        return f"{option.name} : {kind}, optional"
    return f"{option.name} : {kind}, default {option.default!r}"


def _with_python_names(text: str) -> str:
    """`--save-w` becomes `save_w=`, and `--if` becomes `if_=`."""

    def keyword(flag: re.Match[str]) -> str:
        suffix = "_" if flag[1] in _FLAGS_THAT_ARE_PYTHON_KEYWORDS else ""
        return f"`{flag[1].replace('-', '_')}{suffix}=`"

    return _FLAG.sub(keyword, text)


def _type_name(item: Field[Any]) -> str:
    name = item.type.__name__ if type(item.type) is type else str(item.type)
    return _MODULE_PREFIX.sub("", name).replace(" | ", " or ")
