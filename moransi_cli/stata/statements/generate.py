"""`generate`, `replace` and `egen`."""

import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.data.categories import level_values
from moransi_cli.errors import MoransiError, NotSupported, UsageError, counted
from moransi_cli.stata.data_in_memory import DataInMemory
from moransi_cli.stata.imported_columns import with_text_as_in_file
from moransi_cli.stata.parser import Clause, ParsedStatement, Syntax, masked
from moransi_cli.stata.sequential_replace import RowByRow, reads_other_rows
from moransi_cli.stata.session import Session
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statement_effects import Changes
from moransi_cli.stata.storage_types import (
    NUMBER_TYPES,
    promoted_type,
    storage_type_of,
    stored_column,
    stored_values,
    with_labels_of,
)
from moransi_cli.syntax.display_formats import formatted
from moransi_cli.syntax.evaluation import check_calls, evaluate
from moransi_cli.syntax.expression import Call, Constant, Node, VariableName, parse_expression, walk
from moransi_cli.syntax.expression_values import (
    MISSING,
    Array,
    ColumnValue,
    as_array,
    as_numbers,
    kind_of,
    missing_cells,
)
from moransi_cli.syntax.functions import check_text_size
from moransi_cli.syntax.words import read_number, shown

_TYPE_AND_NAME = re.compile(
    rf"(?:(?P<type>{'|'.join(NUMBER_TYPES)}|str\d{{0,4}}|strL)\s+)?(?P<name>[^\W\d]\w*)(?:\s*:\s*\w+)?"
)
_ASSIGNMENT = Clause.BY | Clause.EXPRESSION | Clause.IF_IN
_EGEN_OPTIONS = {
    "mean": ("by",),
    "std": ("by", "mean", "std", "sd"),
    "group": ("missing", "label"),
    "concat": ("punct", "format"),
}


def parse_new_variable(session: Session, text: str) -> tuple[str, str | None]:
    """The name and any storage type in `[type] name`."""
    match = _TYPE_AND_NAME.fullmatch(text)
    if match is None or match["name"] in ("_n", "_N", "_all", "if", "in", *NUMBER_TYPES):
        raise UsageError(f"{shown(text)} is not a name for a variable. Use letters, digits and underscores.")
    if match["name"] in session.data.names:
        raise MoransiError(f"{match['name']} already exists. Drop it first, or choose another name.")
    return match["name"], match["type"]


def add_variable(
    session: Session,
    name: str,
    storage_type: str | None,
    values: Array,
    selected: Bools,
    label: str = "",
    value_labels: Mapping[int, str] | None = None,
) -> None:
    is_text = values.dtype == object
    cells = np.where(selected, values, "" if is_text else MISSING)
    column = stored_column(name, cells, storage_type or ("str" if is_text else session.default_type))
    column.label = label
    column.value_labels = value_labels or {}
    session.data = session.data.assign(column)
    if missing := int(missing_cells(ColumnValue(column)).sum()):
        session.say(f"({counted(missing, 'missing value')} generated)")


def move_variables(session: Session, names: Sequence[str], neighbor: str, after: bool) -> None:
    if neighbor in names:
        raise MoransiError(f"{neighbor} cannot be placed beside itself. Name another variable.")
    others = [name for name in session.data.names if name not in names]
    position = others.index(neighbor) + (1 if after else 0)
    session.data = session.data.keep_variables([*others[:position], *names, *others[position:]])


def _expression(parsed: ParsedStatement) -> Node:
    expression = parse_expression(parsed.expression)
    check_calls(expression)
    return expression


def _restore_text(session: Session, expression: Node) -> None:
    """A variable that `subinstr()` is to clean must be the text of its file, even if it could be read as numbers."""
    cleaned = [node.arguments[0] for node in walk(expression) if isinstance(node, Call) and "subinstr" in node.name]
    if names := [session.variable(node.name) for node in cleaned if isinstance(node, VariableName)]:
        session.data = with_text_as_in_file(session.data, names)


def generate(session: Session, parsed: ParsedStatement) -> None:
    name, storage_type = parse_new_variable(session, parsed.arguments)
    _restore_text(session, _expression(parsed))
    scope = session.scope(parsed.by)
    selected = session.selected(parsed, scope)
    value = evaluate(_expression(parsed), scope)
    # Codes with leading zeros are numbers to Stata when it imports them.
    values = as_numbers(value) if storage_type in NUMBER_TYPES and kind_of(value) == "code" else as_array(value)
    add_variable(session, name, storage_type, values, selected)
    if set_name := parsed.arguments.partition(":")[2].strip():
        session.data = session.data.with_labels(session.data.labels.with_set_attached(set_name, [name]))
    if beside := parsed.option("before") or parsed.option("after"):
        move_variables(session, [name], session.variable(beside), after="after" in parsed.options)


def replace(session: Session, parsed: ParsedStatement) -> None:
    name, *others = session.variables_to_change(parsed.arguments)
    if others:
        raise UsageError("replace takes one variable. Use a loop for several.")
    expression = _expression(parsed)
    _restore_text(session, expression)
    if isinstance(expression, Constant) and isinstance(expression.value, str):
        session.data = with_text_as_in_file(session.data, [name])
    old = session.data.column(name)
    old_type = storage_type_of(session.data, name)
    new_values = _replacement(session, parsed, name)
    new_type = old_type
    if "nopromote" not in parsed.options and old_type not in ("float", "double"):
        widest_type = "double" if old_type in NUMBER_TYPES else "strL"
        new_type = promoted_type(old_type, new_values(widest_type))
    after = new_values(new_type)
    if changes := int((after != as_array(ColumnValue(old))).sum()):
        session.data = session.data.assign(with_labels_of(stored_column(name, after, new_type), old))
    session.say(f"({counted(changes, 'real change')} made)")


def _replacement(session: Session, parsed: ParsedStatement, name: str) -> Callable[[str], Array]:
    """A function that gives all values of the variable after the statement, if it is stored in some type."""
    scope = session.scope(parsed.by)
    before = as_array(ColumnValue(session.data.column(name)))
    expression = _expression(parsed)
    condition = parse_expression(parsed.if_ or "1")
    if reads_other_rows(condition, name, scope):
        candidates = session.selected(dataclasses.replace(parsed, if_=None), scope)
        return partial(RowByRow(name, before, expression, condition, scope).values, candidates)
    selected = session.selected(parsed, scope)
    if reads_other_rows(expression, name, scope):
        return partial(RowByRow(name, before, expression, Constant(1.0), scope).values, selected)
    values = np.broadcast_to(as_array(evaluate(expression, scope)), len(selected))
    return lambda storage_type: np.where(selected, stored_values(name, values, storage_type), before)


def _egen_options(parsed: ParsedStatement) -> list[str]:
    """Their names. A bare `m` is short for missing, and `m()` for mean()."""
    names = ["missing" if name == "mean" and not parsed.option(name) else name for name in parsed.options]
    return [*names, "by"] if parsed.by else names


def _egen_function(parsed: ParsedStatement) -> tuple[str, str]:
    """The name of the function, and what stands in its parentheses."""
    text = masked(parsed.expression.strip())
    call = re.fullmatch(r"(?P<name>\w+)\s*\((?P<argument>[^()]*)\)", text.mask)
    if call is None or call["name"] not in _EGEN_OPTIONS:
        raise NotSupported(
            "Of egen's functions, only std(), mean(), group() and concat() are supported. Add the column to the file."
        )
    name, argument = call["name"], text.text[call.start("argument") : call.end("argument")]
    for option in _egen_options(parsed):
        if option not in _EGEN_OPTIONS[name]:
            raise NotSupported(f"egen's {name}() is not supported with {option}. Leave that out.")
    if name in ("std", "mean"):
        check_calls(parse_expression(argument))
    return name, argument


def egen(session: Session, parsed: ParsedStatement) -> None:
    name, storage_type = parse_new_variable(session, parsed.arguments)
    function, argument = _egen_function(parsed)
    if function == "group":
        _egen_group(session, parsed, name, storage_type, session.variables(argument))
    elif function == "concat":
        _egen_concat(session, parsed, name, session.variables(argument))
    else:
        values, selected = _mean_or_std(session, parsed, function, parse_expression(argument))
        add_variable(session, name, storage_type, values, selected)


def group_numbers(data: DataInMemory, names: Sequence[str], used: Bools) -> tuple[Floats, Ints]:
    """The used rows' groups, numbered from 1 in the order of the variables, and the first row of each group."""
    rows = np.flatnonzero(used)
    _, first, groups = np.unique(data.ranks(names)[rows], return_index=True, return_inverse=True)
    numbers = np.full(data.n_rows, MISSING)
    numbers[rows] = groups + 1
    return numbers, rows[first]


def _egen_group(
    session: Session, parsed: ParsedStatement, name: str, storage_type: str | None, variables: Sequence[str]
) -> None:
    data = with_text_as_in_file(session.data, variables)
    columns = [data.column(variable) for variable in variables]
    used = session.selected(parsed)
    if "missing" not in _egen_options(parsed):
        for column in columns:
            used = used & ~missing_cells(ColumnValue(column))
    numbers, first_rows = group_numbers(data, variables, used)
    value_labels = {}
    if "label" in parsed.options:
        data.labels.require_value_labels(variables)
        parts = ([text for _, text in level_values(column, first_rows)] for column in columns)
        value_labels = dict(enumerate(map(" ".join, zip(*parts, strict=True)), 1))
    add_variable(session, name, storage_type, numbers, used, f"group({' '.join(variables)})", value_labels)


def _egen_concat(session: Session, parsed: ParsedStatement, name: str, variables: Sequence[str]) -> None:
    """As in Stata, numbers are written as `string()` writes them, and the result is trimmed."""
    data = with_text_as_in_file(session.data, variables)
    number_format = parsed.option("format") or "%9.0g"
    parts = []
    for variable in variables:
        values = as_array(ColumnValue(data.column(variable)))
        parts.append(values if values.dtype == object else [formatted(x, number_format).strip() for x in values])
    punctuation = parsed.option("punct") or ""
    check_text_size(sum(sum(map(len, part)) + len(punctuation) * len(part) for part in parts))
    texts = [punctuation.join(row).strip(" ") for row in zip(*parts, strict=True)]
    add_variable(session, name, None, np.array(texts, dtype=object), session.selected(parsed))


def _mean_or_std(session: Session, parsed: ParsedStatement, function: str, argument: Node) -> tuple[Floats, Bools]:
    """The values, and the rows that get them."""
    by = f"{parsed.by} {parsed.option('by') or ''}".strip()
    groups = session.data.ranks(session.variables(by) if by else ())
    # As in Stata's egen, `if` counts _n over all rows, and the expression within each group of the selected rows.
    selected = session.selected(dataclasses.replace(parsed, by=""))
    is_grouped = bool(by) or function == "mean"
    scope = session.grouped_scope(2 * groups + selected if is_grouped else None)
    scope.table.restrict(selected)
    x = as_numbers(evaluate(argument, scope))
    used = selected & (x < MISSING)
    counts = np.bincount(groups, used)[groups]
    with np.errstate(all="ignore"):
        values = np.bincount(groups, np.where(used, x, 0))[groups] / counts
        if function == "std":
            new_mean, new_sd = _wanted_moments(parsed)
            deviations = np.where(used, x - values, 0)
            variances = np.bincount(groups, deviations**2)[groups] / (counts - 1)
            values = new_mean + new_sd * deviations / np.sqrt(variances)
            selected = used
    return np.where(np.isfinite(values), values, MISSING), selected


def _wanted_moments(parsed: ParsedStatement) -> tuple[float, float]:
    """The mean and the standard deviation that `std()` is to give the new variable."""
    mean = read_number(parsed.option("mean") or "0")
    sd = read_number(parsed.option("std") or parsed.option("sd") or "1")
    if mean is None or sd is None:
        raise UsageError("mean() and std() each take a number.")
    return mean, sd


def _new_variable_changes(parsed: ParsedStatement) -> Changes:
    match = _TYPE_AND_NAME.fullmatch(parsed.arguments)
    # A range of variables that would hold the new one holds its neighbor too.
    neighbor = parsed.option("before") or parsed.option("after") or ""
    return Changes(variables=neighbor, new_variables=[match["name"] if match else "*"])


STATEMENTS = (
    Statement(
        Syntax("Generate", _ASSIGNMENT, "before() after()"), generate, check=_expression, changes=_new_variable_changes
    ),
    Statement(
        Syntax("replace", _ASSIGNMENT, "NOPromote"),
        replace,
        check=_expression,
        changes=lambda parsed: Changes(variables=parsed.arguments),
    ),
    Statement(
        Syntax("egen", _ASSIGNMENT, "by() Mean[()] Std() sd() Missing Label Punct() Format()"),
        egen,
        check=_egen_function,
        changes=_new_variable_changes,
    ),
)
