"""Options as Python's keywords, in the messages that a Python function gives."""

import json
import re
from collections.abc import Mapping
from functools import cache
from typing import Any

from moransi_cli.errors import as_flag, spelled
from moransi_cli.options import commands
from moransi_cli.options.declaring import Declared, Option

_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?(e[-+]?[0-9]+)?")


@cache
def options_by_keyword() -> Mapping[str, Option[Any, Any]]:
    """The options of all commands, by their keywords as marks hold them: `if` for `if_`."""
    classes = [value for value in vars(commands).values() if isinstance(value, type) and issubclass(value, Declared)]
    return {name.rstrip("_"): option for options in classes for name, option in options.declared().items()}


def in_python(text: str) -> str:
    """Hints about what only the shell has, such as its quiet option, are left out."""
    return spelled(text, as_keyword, options_by_keyword().__contains__)


def as_keyword(keyword: str, value: str = "") -> str:
    """As in `save_w=`, `dms=True`, `dist=50` and `swm="knn 8"`."""
    option = options_by_keyword().get(keyword)
    if option is None:
        return as_flag(keyword, value)
    if option.metavar is None:
        return f"{option.name}=True"
    needs_quotes = value not in ("", option.metavar) and not _NUMBER.fullmatch(value)
    return f"{option.name}={json.dumps(value, ensure_ascii=False) if needs_quotes else value}"
