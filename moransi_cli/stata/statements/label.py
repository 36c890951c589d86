"""`label variable`, `label define`, `label values` and `label drop`."""

import re
from collections.abc import Callable

from moransi_cli.errors import MoransiError, NotSupported
from moransi_cli.stata.macros import list_words, without_outer_quotes
from moransi_cli.stata.parser import ParsedStatement, Syntax
from moransi_cli.stata.session import Session
from moransi_cli.stata.statement import Run, Statement
from moransi_cli.stata.statement_effects import Changes

_MAX_LABEL_LENGTH = 80
_NAME_AND_REST = re.compile(r'(?P<name>[^\s"`,]*)\s*(?P<rest>.*)', re.DOTALL)
_OPTIONS = re.compile(r",([a-z\s]*)$")


def _name_and_rest(parsed: ParsedStatement) -> tuple[str, str]:
    match = _NAME_AND_REST.fullmatch(parsed.arguments)
    assert match
    return match["name"], match["rest"]


def _words_and_options(text: str) -> tuple[list[str], list[str]]:
    """A label may hold commas, parentheses and single quotes, so the usual parser is of no use."""
    words, options, *_ = [*_OPTIONS.split(text), ""]
    return list(list_words(words)), options.split()


def label_variable(session: Session, parsed: ParsedStatement) -> None:
    typed, text = _name_and_rest(parsed)
    data = session.data
    label = without_outer_quotes(text)[:_MAX_LABEL_LENGTH]
    session.data = data.with_labels(data.labels.with_variable_label(session.variable(typed), label))


def label_define(session: Session, parsed: ParsedStatement) -> None:
    name, rest = _name_and_rest(parsed)
    words, options = _words_and_options(rest)
    codes, texts = words[::2], words[1::2]
    if len(codes) != len(texts) or not all(re.fullmatch(r"-?\d{1,10}", code) for code in codes):
        raise NotSupported("label define is supported with pairs of a whole number and a text.")
    new = dict(zip(map(int, codes), texts, strict=True))
    data = session.data
    labels = data.labels
    # Statements such as egen name a set of value labels after their variable.
    may_have_own = name in data.names and name not in labels.set_names and not data.is_unavailable(name)
    if may_have_own and not labels.sets.get(name) and (own := data.column(name).value_labels):
        labels = labels.with_set(name, own).with_set_attached(name, [name])
    old = {} if "replace" in options else labels.label_set(name)
    is_adding = any("add".startswith(option) for option in options)
    if "modify" not in options and (old.keys() & new.keys() if is_adding else old):
        raise MoransiError(f"The value label {name} already has labels.", "Add the option modify or replace.")
    # An empty text removes a label.
    defined = {code: text for code, text in sorted({**old, **new}.items()) if text}
    session.data = data.with_labels(labels.with_set(name, defined))


def _varlist_and_set(parsed: ParsedStatement) -> tuple[str, str]:
    """Without the name of a set, or with a period, the variables lose their value labels."""
    words = _words_and_options(parsed.arguments)[0]
    if len(words) < 2:
        return " ".join(words), ""
    return " ".join(words[:-1]), words[-1].removeprefix(".")


def label_values(session: Session, parsed: ParsedStatement) -> None:
    varlist, name = _varlist_and_set(parsed)
    data = session.data
    session.data = data.with_labels(data.labels.with_set_attached(name, session.variables(varlist)))


def label_drop(session: Session, parsed: ParsedStatement) -> None:
    labels = session.data.labels
    for name in parsed.arguments.split():
        labels = labels.without_sets() if name == "_all" else labels.with_set(name, {})
    session.data = session.data.with_labels(labels)


def _statement(name: str, run: Run, changes: Callable[[ParsedStatement], Changes]) -> Statement:
    return Statement(Syntax(name, free_text=True), run, changes=changes, only_looks=True, prints_output=False)


STATEMENTS = (
    _statement("LAbel VARiable", label_variable, lambda parsed: Changes(variable_labels=_name_and_rest(parsed)[0])),
    _statement("LAbel DEfine", label_define, lambda parsed: Changes(label_sets=_name_and_rest(parsed)[:1])),
    _statement("LAbel VALues", label_values, lambda parsed: Changes(value_labels=_varlist_and_set(parsed)[0])),
    _statement(
        "LAbel drop", label_drop, lambda parsed: Changes(label_sets=parsed.arguments.replace("_all", "*").split())
    ),
)
