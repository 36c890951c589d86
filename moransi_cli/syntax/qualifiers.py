"""Which rows `--if` and `--in` keep."""

import re

import numpy as np

from moransi_cli.arrays import Bools
from moransi_cli.data.table import Table
from moransi_cli.errors import MoransiError, UsageError, counted, option
from moransi_cli.syntax.evaluation import Scope, named_columns, true_rows
from moransi_cli.syntax.expression import Call, parse_expression
from moransi_cli.syntax.words import shown

_ROW = r"(-?0{0,9}[1-9][0-9]{0,17}|[fFlL])"
_RANGE = re.compile(rf"{_ROW}(?:\s*/\s*{_ROW})?")
_LETTERS = {"f": "1", "l": "-1"}


def select_rows(table: Table, if_: str | None, in_: str | None) -> Bools:
    """True for each row of the file that meets both qualifiers."""
    return rows_meeting(Scope(table), if_, in_)


def rows_meeting(scope: Scope, if_: str | None, in_: str | None) -> Bools:
    """Only the rows that are left decide whether a column is numeric, so `name != "Total" & y > 3` reads no total."""
    table, condition = scope.table, None if if_ is None else parse_expression(if_)
    selected = np.zeros(table.n_rows, dtype=np.bool_)
    selected[slice(None) if in_ is None else _row_range(in_, table)] = True
    table.restrict(selected)
    if condition:
        named_columns(condition, scope)
        for term in condition.arguments if isinstance(condition, Call) and condition.name == "&" else [condition]:
            selected = selected & true_rows(term, scope)
            if selected.any():
                table.restrict(selected)
    return selected


def _row_range(text: str, table: Table) -> slice:
    match = _RANGE.fullmatch(text.strip())
    if match is None:
        raise UsageError(
            f"{option('in_')} {shown(text)} is not a range of rows. Rows count from 1: write it as in 5, 1/100, f/50 "
            "or -10/l."
        )
    ends = [int(_LETTERS.get(end.lower(), end)) for end in (match[1], match[2] or match[1])]
    if max(map(abs, ends)) > table.n_rows:
        raise MoransiError(
            f"{option('in_')} {shown(text)} goes beyond the {counted(table.n_rows, 'row')} of {table.title}. Write f "
            "for the first row and l for the last."
        )
    first, last = (end if end > 0 else table.n_rows + 1 + end for end in ends)
    if first > last:
        raise UsageError(
            f"{option('in_')} {shown(text)} starts at row {first:,}, after its last row, {last:,}. Swap its ends."
        )
    return slice(first - 1, last)
