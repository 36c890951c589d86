"""`destring`, `encode`, `tabulate` with `generate()`, `order`, `duplicates drop` and `assert`."""

import re
from collections.abc import Sequence

import numpy as np

from moransi_cli.arrays import Floats
from moransi_cli.data.categories import level_values
from moransi_cli.data.numerals import MISSING_LETTERS
from moransi_cli.data.table import Column
from moransi_cli.errors import MoransiError, NotSupported, UsageError, counted, first_few
from moransi_cli.stata.imported_columns import is_stata_missing, with_text_as_in_file
from moransi_cli.stata.new_names import new_names
from moransi_cli.stata.parser import Clause, ParsedStatement, Syntax, abbreviations
from moransi_cli.stata.session import Session
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statement_effects import NO_CHANGES, Changes
from moransi_cli.stata.statements.generate import group_numbers, move_variables, parse_new_variable
from moransi_cli.stata.storage_types import smallest_type, stored_column
from moransi_cli.syntax.evaluation import check_calls, true_rows
from moransi_cli.syntax.expression import Node, parse_expression
from moransi_cli.syntax.expression_values import MISSING, ColumnValue, missing_cells, missing_code
from moransi_cli.syntax.words import read_number

_OTHER_MARKS = str.maketrans(",.", ".,")
_MAX_INDICATORS = 12_000
"""The most rows that Stata's one-way table may have."""
_GENERATE_OPTION = re.compile(rf",.*?\b(?:{'|'.join(abbreviations('Generate'))})\s*\(\s*(?P<stub>[^()]*?)\s*\)")
_TABULATE = Syntax("tabulate", Clause.IF_IN, "Generate() Missing NOFreq NOLabel Plot")


def _one_variable(session: Session, parsed: ParsedStatement, statement: str) -> str:
    name, *others = session.variables(parsed.arguments)
    if others:
        raise UsageError(f"{statement} takes one variable. Use a loop for several.")
    return name


# destring


def _check_destring(parsed: ParsedStatement) -> None:
    if ("replace" in parsed.options) == ("generate" in parsed.options):
        raise UsageError("destring needs either replace or generate().")
    _ignored_characters(parsed)


def _ignored_characters(parsed: ParsedStatement) -> str:
    characters = parsed.option("ignore") or ""
    if re.fullmatch(r'(?:"[^"]*"\s*)+', characters):
        characters = "".join(characters.split('"')[1::2])
    elif re.search(r",\s*(?:asb|asc|illegal)", characters):
        raise NotSupported("The suboptions of ignore() are not supported. Give only the characters.")
    return characters + ("%" if "percent" in parsed.options else "")


def destring(session: Session, parsed: ParsedStatement) -> None:
    _check_destring(parsed)
    names = session.variables_to_change(parsed.arguments or "_all")
    targets = names
    if typed := parsed.option("generate"):
        targets = [parse_new_variable(session, word)[0] for word in new_names(typed)]
        if len(set(targets)) != len(targets) or len(targets) != len(names):
            raise MoransiError(f"generate() needs {counted(len(names), 'new name')}, one for each variable.")
    data = with_text_as_in_file(session.data, names)
    for name, new_name in zip(names, targets, strict=True):
        column = data.column(name)
        if not (column.holds_text or typed):
            session.say(f"{name} already numeric; no replace")
            continue
        # A column that Stata imports as text may be numbers here, so generate() copies numbers.
        numbers = _numbers_in(column.texts(), parsed) if column.holds_text else ColumnValue(column).numbers
        if numbers is None:
            session.say(f"{name}: contains nonnumeric characters; no {'generate' if typed else 'replace'}")
            continue
        storage_type = smallest_type(numbers, "float" if "float" in parsed.options else "double")
        converted = stored_column(new_name, numbers, storage_type)
        converted.label = column.label
        session.data = session.data.assign(converted)
        if typed:
            move_variables(session, [new_name], name, after=True)
        session.say(f"{name}: {f'{new_name} generated' if typed else 'replaced'} as {storage_type}")
        if n_missing := int((numbers >= MISSING).sum()):
            session.say(f"({counted(n_missing, 'missing value')} generated)")


def _numbers_in(texts: Sequence[str], parsed: ParsedStatement) -> Floats | None:
    """None if a text is no number, unless `force` makes it missing."""
    removal = str.maketrans("", "", _ignored_characters(parsed))
    number_of: dict[str, float] = {}
    for text in set(texts):
        cell = text.translate(removal).strip()
        # With dpcomma the marks change places, so that a cell with a period is no number.
        number = read_number(cell.translate(_OTHER_MARKS) if "dpcomma" in parsed.options else cell)
        if number is None and not is_stata_missing(cell) and "force" not in parsed.options:
            return None
        number_of[text] = float(missing_code(np.array(MISSING_LETTERS.get(cell, 0)))) if number is None else number
    numbers = np.array([number_of[text] for text in texts], np.float64)
    if "percent" in parsed.options and any("%" in text for text in number_of):
        return np.where(numbers < MISSING, numbers / 100, numbers)
    return numbers


def _destring_changes(parsed: ParsedStatement) -> Changes:
    if typed := parsed.option("generate"):
        return Changes(new_variables=new_names(typed))
    return Changes(variables=parsed.arguments or "_all")


# encode and tabulate


def encode(session: Session, parsed: ParsedStatement) -> None:
    name = _one_variable(session, parsed, "encode")
    new_name = parse_new_variable(session, parsed.required("generate"))[0]
    set_name = parsed.option("label") or new_name
    labels = dict(session.data.labels.label_set(set_name))
    column = with_text_as_in_file(session.data, [name]).column(name)
    if not column.holds_text:
        raise MoransiError(f"encode takes text, but {name} holds numbers. Use egen with group().")
    texts = np.where(session.selected(parsed), np.array(column.texts(), dtype=object), "")
    # Texts that the value label has keep their codes. The others follow its largest code, in sorted order.
    unlabelled = sorted(set(texts) - {"", *labels.values()})
    if unlabelled and "noextend" in parsed.options:
        raise MoransiError(
            f"{name} has values that the value label {set_name} lacks: {first_few(unlabelled)}.",
            "Add them to it, or leave out noextend.",
        )
    labels |= enumerate(unlabelled, max([0, *labels]) + 1)
    codes = {text: code for code, text in sorted(labels.items(), reverse=True)}
    encoded = stored_column(new_name, np.array([codes.get(text, MISSING) for text in texts], np.float64), "long")
    encoded.label = column.label
    encoded.value_labels = labels
    data = session.data.assign(encoded)
    session.data = data.with_labels(data.labels.with_set(set_name, labels).with_set_attached(set_name, [new_name]))


def _encode_changes(parsed: ParsedStatement) -> Changes:
    new_name = parsed.required("generate")
    return Changes(new_variables=[new_name], label_sets=[parsed.option("label") or new_name])


def _parse_tabulate(parsed: ParsedStatement) -> ParsedStatement:
    """Its text is free until it is known to make variables, since a table alone may take any form."""
    if not _GENERATE_OPTION.search(parsed.arguments):
        raise NotSupported("tabulate runs only with generate().")
    if parsed.by or re.search(r"\[\s*[afip]?w[a-z]*\s*=", parsed.arguments):
        raise NotSupported("tabulate with generate() is supported only without by and weights.")
    return _TABULATE.parse(parsed.arguments)


def tabulate(session: Session, parsed: ParsedStatement) -> None:
    parsed = _parse_tabulate(parsed)
    name = _one_variable(session, parsed, "tabulate with generate()")
    data = with_text_as_in_file(session.data, [name])
    column = data.column(name)
    used = session.selected(parsed)
    if "missing" not in parsed.options:
        used = used & ~missing_cells(ColumnValue(column))
    levels, first_rows = group_numbers(data, [name], used)
    if len(first_rows) > _MAX_INDICATORS:
        raise MoransiError(f"{name} has over {_MAX_INDICATORS:,} values. Tabulate a variable of categories.")
    indicators: list[Column] = []
    for level, (_, text) in enumerate(level_values(column, first_rows), 1):
        new_name = parse_new_variable(session, f"{parsed.required('generate')}{level}")[0]
        indicators.append(stored_column(new_name, np.where(used, levels == level, MISSING), "byte"))
        indicators[-1].label = f"{name}=={text}"
    session.data = session.data.assign(*indicators)
    session.set_r({"N": int(used.sum()), "r": len(indicators)})
    session.say(f"({counted(len(indicators), 'indicator variable')} generated)")


def _tabulate_changes(parsed: ParsedStatement) -> Changes:
    option = _GENERATE_OPTION.search(parsed.arguments)
    matrices = re.findall(r"\bmat(?:cell|row|col)\s*\(\s*(\w+)", parsed.arguments)
    return Changes(new_variables=[option["stub"] + "*"] if option else (), matrices=matrices, r=True)


# order


def order(session: Session, parsed: ParsedStatement) -> None:
    if sum(name in parsed.options for name in ("first", "last", "before", "after")) > 1:
        raise UsageError("order takes only one of first, last, before() and after().")
    names = session.variables(parsed.arguments)
    if "sequential" in parsed.options:
        names.sort(key=lambda name: [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)])
    elif "alphabetic" in parsed.options:
        names.sort()
    if typed := parsed.option("before") or parsed.option("after"):
        move_variables(session, names, session.variable(typed), after="after" in parsed.options)
    else:
        others = [name for name in session.data.names if name not in names]
        session.data = session.data.keep_variables(others + names if "last" in parsed.options else names + others)


# duplicates drop and assert


def duplicates_drop(session: Session, parsed: ParsedStatement) -> None:
    if parsed.arguments and "force" not in parsed.options:
        raise MoransiError("With variables, duplicates drop may lose what the other variables hold. Add force.")
    selected = session.selected(parsed)
    first_rows = group_numbers(session.data, session.variables(parsed.arguments or "_all"), selected)[1]
    kept = ~selected
    kept[first_rows] = True
    n_dropped = int((~kept).sum())
    session.data = session.data.keep_rows(kept)
    session.set_r({"N": len(kept), "N_drop": n_dropped})
    session.say(f"({counted(n_dropped, 'observation')} deleted)")


def _assertion(parsed: ParsedStatement) -> Node:
    expression = parse_expression(parsed.arguments)
    check_calls(expression)
    return expression


def assert_(session: Session, parsed: ParsedStatement) -> None:
    scope = session.scope(parsed.by)
    selected = session.selected(parsed, scope)
    false_rows = np.flatnonzero(selected & ~true_rows(_assertion(parsed), scope))
    if len(false_rows):
        failure = f"The assertion is false in {counted(len(false_rows), 'row')} ({first_few(false_rows + 1)})."
    elif "null" in parsed.options and not selected.any():
        failure = "The assertion covers no rows."
    else:
        return
    if "rc0" not in parsed.options:
        raise MoransiError(f"{failure} Check the data, or add rc0 to go on.")
    session.say(failure)


STATEMENTS = (
    Statement(
        Syntax("destring", options="replace Generate() force float Ignore() percent dpcomma"),
        destring,
        check=_check_destring,
        changes=_destring_changes,
    ),
    Statement(
        Syntax("ENcode", Clause.IF_IN, "Label() NOExtend", required_options="Generate()"),
        encode,
        changes=_encode_changes,
    ),
    Statement(
        Syntax("TAbulate", free_text=True), tabulate, check=_parse_tabulate, changes=_tabulate_changes, only_looks=True
    ),
    # The order of the variables decides what a range such as a-d means.
    Statement(
        Syntax("order", options="first last Before() After() ALPHAbetic SEQuential"),
        order,
        changes=Changes(dataset=True),
    ),
    Statement(
        Syntax("duplicates drop", Clause.IF_IN, "force"), duplicates_drop, changes=Changes(dataset=True), sets_r=True
    ),
    Statement(
        Syntax("ASsert", Clause.BY | Clause.IF_IN, "Rc0 Null Fast"), assert_, check=_assertion, changes=NO_CHANGES
    ),
)
