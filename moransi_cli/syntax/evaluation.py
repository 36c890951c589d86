"""Evaluating a parsed expression on all rows positions once, by Stata's rules."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from moransi_cli.arrays import Bools, Ints
from moransi_cli.data.table import Table
from moransi_cli.errors import NotSupported, UsageError, counted, option
from moransi_cli.syntax.expression import SUBSCRIPT, Call, Constant, Missing, Node, StoredResult, VariableName, walk
from moransi_cli.syntax.expression_values import (
    MISSING,
    ColumnValue,
    Value,
    as_array,
    as_numbers,
    as_truth,
    kind_of,
    missing_code,
)
from moransi_cli.syntax.functions import FUNCTIONS, NAMED_FUNCTIONS, StataFunction
from moransi_cli.syntax.varlist import LagNotSupported, UnknownVariable, resolve_name
from moransi_cli.syntax.words import did_you_mean, shown

_QUOTED_EXAMPLE = option("if_", "name == 'Osaka'")


class Scope:
    """What the names in an expression stand for. Under `by`, `groups` holds the number of each row's group."""

    def __init__(self, table: Table, groups: Ints | None = None) -> None:
        self.table = table
        self._groups = groups

    def column_name(self, typed: str) -> str:
        try:
            return resolve_name(typed, self.table)
        except LagNotSupported:
            raise
        except UnknownVariable as error:
            raise UnknownVariable(
                error, f"Text needs quotes, and single ones get through every shell: {_QUOTED_EXAMPLE}."
            ) from None

    def is_scalar(self, typed: str) -> bool:
        """Only a do-file has scalars."""
        return False

    def stored_result(self, name: str) -> Value:
        raise UsageError(f"{name} is the result of an earlier statement, so it works only in a do-file.")

    @cached_property
    def _group_layout(self) -> tuple[Ints, Ints, Ints]:
        """The rows group after group, and for each row where its group starts among them and how long it is."""
        groups = np.zeros(self.table.n_rows, np.int64) if self._groups is None else self._groups
        sizes = np.bincount(groups)
        return np.argsort(groups, kind="stable"), (np.cumsum(sizes) - sizes)[groups], sizes[groups]

    def row_count(self, name: str) -> Value:
        """`_n` or `_N`."""
        if self._groups is None:
            return np.arange(1.0, self.table.n_rows + 1) if name == "_n" else np.array([float(self.table.n_rows)])
        order, starts, sizes = self._group_layout
        return np.asarray(np.argsort(order) - starts + 1 if name == "_n" else sizes, dtype=np.float64)

    def subscript_rows(self, subscript: Value) -> Ints:
        """The row that `x[subscript]` reads for each row, or -1 outside the data or the group."""
        order, starts, sizes = self._group_layout
        positions = np.trunc(as_numbers(subscript))
        inside = (positions >= 1) & (positions <= sizes)
        return np.where(inside, order[np.where(inside, starts + positions - 1, 0).astype(np.int64)], -1)

    def subscripted(self, value: Value, subscript: Value) -> Value:
        rows = self.subscript_rows(subscript)
        return np.where(rows >= 0, as_array(value)[rows], MISSING if kind_of(value) == "number" else "")


def true_rows(expression: Node, scope: Scope) -> Bools:
    """Where the expression holds."""
    return np.broadcast_to(as_truth(evaluate(expression, scope)), scope.table.n_rows)


def named_columns(expression: Node, scope: Scope) -> dict[str, str]:
    """Read the columns that the expression names, in one go, and give the exact name for each typed one."""
    check_calls(expression)
    typed = dict.fromkeys(node.name for node in walk(expression) if isinstance(node, VariableName))
    names = {name: scope.column_name(name) for name in typed if not scope.is_scalar(name)}
    scope.table.load(list(names.values()))
    return names


def evaluate(expression: Node, scope: Scope) -> Value:
    columns = {name: ColumnValue(scope.table.column(exact)) for name, exact in named_columns(expression, scope).items()}

    def named(name: str) -> Value:
        return columns[name] if name in columns else scope.stored_result(f"scalar({name})")

    with np.errstate(all="ignore"):
        return _evaluate(expression, named, scope)


def check_calls(expression: Node) -> None:
    for call in walk(expression):
        if not isinstance(call, Call) or not call.arguments or call.name == SUBSCRIPT:
            continue
        if call.name not in FUNCTIONS:
            hint = did_you_mean(call.name, NAMED_FUNCTIONS) or f" The functions are {', '.join(NAMED_FUNCTIONS)}."
            raise NotSupported(f"There is no function {shown(call.name)}.{hint}")
        _check_argument_count(call, FUNCTIONS[call.name])


def _check_argument_count(call: Call, function: StataFunction) -> None:
    if function.min_arguments <= len(call.arguments) <= function.max_arguments:
        return
    allowed = counted(function.min_arguments, "argument")
    if function.max_arguments == function.min_arguments + 1:
        allowed += f" or {function.max_arguments}"
    elif function.max_arguments > function.min_arguments:
        allowed += " or more"
    raise UsageError(f"{call.name}() takes {allowed}, not {len(call.arguments)}.")


def _evaluate(node: Node, named: Callable[[str], Value], scope: Scope) -> Value:
    if isinstance(node, Constant):
        return np.array([node.value], dtype=object if isinstance(node.value, str) else np.float64)
    if isinstance(node, Missing):
        return missing_code(np.array([node.letter]))
    if isinstance(node, VariableName):
        return named(node.name)
    if isinstance(node, StoredResult):
        return scope.stored_result(node.name)
    if not node.arguments:
        return scope.row_count(node.name)
    arguments = (_evaluate(argument, named, scope) for argument in node.arguments)
    return scope.subscripted(*arguments) if node.name == SUBSCRIPT else FUNCTIONS[node.name].apply(arguments)
