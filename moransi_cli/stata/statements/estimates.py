"""Storing models under names, by `estimates` and by `eststo`, with `estadd` and the information criteria."""

import re
from collections.abc import Mapping
from functools import partial

from moransi_cli.errors import MoransiError, NotSupported
from moransi_cli.rendering.result_table import ResultTable, significant, whole
from moransi_cli.stata.macros import without_outer_quotes
from moransi_cli.stata.parser import Clause, ParsedStatement, Syntax, masked
from moransi_cli.stata.session import Session
from moransi_cli.stata.skipped_outputs import Cause
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statement_effects import ANYTHING, NO_CHANGES, Changes
from moransi_cli.stata.statements.display import evaluate_scalar
from moransi_cli.stata.stored_models import ACTIVE, StoredModel, StoredSpatialModel
from moransi_cli.syntax.expression import parse_expression
from moransi_cli.syntax.expression_values import MISSING

_DEFAULT_PREFIX = "est"
"""Of the names that `eststo` gives by itself."""
_ADDED = re.compile(r"(?P<name>\w+)\s*(?P<equals>=?)\s*(?P<value>.*)", re.DOTALL)


def _active_model(session: Session) -> StoredModel | Cause:
    """One that is unavailable is stored too, so that later models get the right numbers and places."""
    if session.models.active is None:
        raise NotSupported("There is no model to store.")
    note_last_of_several(session, session.models.active, "stored")
    return session.models.active


def note_last_of_several(session: Session, model: StoredModel | Cause, done: str) -> None:
    """After `by` or a list of models."""
    if isinstance(model, StoredSpatialModel) and len(model.results) > 1:
        session.diagnostics.note(
            f"{model.command} has fitted {len(model.results):,} models, and only the last of them is {done}.",
            "For all of them, fit one after the other in a loop.",
        )


def _one_name(parsed: ParsedStatement) -> str:
    if not parsed.arguments.isidentifier():
        raise NotSupported("It takes the name of one model.")
    return parsed.arguments


def store(session: Session, parsed: ParsedStatement) -> None:
    session.models.store(_one_name(parsed), _active_model(session))


def restore(session: Session, parsed: ParsedStatement) -> None:
    session.models.active = session.models.get(_one_name(parsed))
    session.say(f"(results {parsed.arguments} are active now)")


def drop(session: Session, parsed: ParsedStatement) -> None:
    session.models.drop(session.models.names(parsed.arguments))


def clear(session: Session, parsed: ParsedStatement) -> None:
    session.models.drop_all()


def list_models(session: Session, parsed: ParsedStatement) -> None:
    rows = []
    for name in session.models.names(parsed.arguments or "_all"):
        model = session.models.find(name)
        if isinstance(model, Cause):
            rows.append([name, "(skipped)", "", ""])
        else:
            rows.append([name, model.command, str(model.scalars["depvar"]), whole(model.result.N)])
    if rows:
        session.show([ResultTable(header=["Name", "Command", "Dependent variable", "N"], rows=rows)])


def eststo(session: Session, parsed: ParsedStatement) -> None:
    """The interpreter also runs it after the statement of the prefix `eststo:`."""
    if parsed.by:
        raise NotSupported("After by, eststo would store a model for each group.", "Use a loop over the groups.")
    prefix = parsed.option("prefix") or _DEFAULT_PREFIX
    name = _one_name(parsed) if parsed.arguments else f"{prefix}{session.models.next_number}"
    session.models.store(name, _active_model(session), is_listed=True)
    if not parsed.arguments:
        session.say(f"({name} stored)")


def _stored_by_eststo(parsed: ParsedStatement) -> Changes:
    if ":" in parsed.arguments:
        # This form of the prefix is not known, so it may run anything.
        return ANYTHING
    if parsed.arguments and not parsed.by:
        return Changes(models=[parsed.arguments], model_list=True)
    prefix = parsed.option("prefix") or _DEFAULT_PREFIX
    return Changes(models=[f"{prefix}[0-9]*", f"{parsed.arguments or prefix}*"], model_list=True)


def eststo_clear(session: Session, parsed: ParsedStatement) -> None:
    session.models.drop_listed()


def eststo_drop(session: Session, parsed: ParsedStatement) -> None:
    """The number 2 stands for est2. Models that `estimates store` has stored stay."""
    typed = (_DEFAULT_PREFIX + word if word.isdecimal() else word for word in parsed.arguments.split())
    session.models.drop([name for name in session.models.names(" ".join(typed)) if name in session.models.listed])


def estadd(is_scalar: bool, session: Session, parsed: ParsedStatement) -> None:
    """`estadd scalar` and `estadd local`, which put a number or a text into e() for `esttab`."""
    text = masked(parsed.arguments)
    colon = (text.mask + ":").index(":")
    body, options = text[:colon].split_at_comma()
    added = _ADDED.fullmatch(body.text.strip())
    if added is None or not set(options.text[1:].split()) <= {"r", "replace", "q", "quietly"}:
        raise NotSupported("Write estadd scalar NAME = EXPRESSION, or estadd local NAME TEXT.")
    names = session.models.names(text.text[colon + 1 :]) or [ACTIVE]
    if names != [ACTIVE] and re.search(r"\b(?:e\(|_b\[|_se\[)", added["value"]):
        raise NotSupported("After a colon, estadd is supported only for values that do not depend on the model.")
    # A model that is unavailable has nothing to lose.
    for model in map(session.models.find, names):
        if isinstance(model, StoredModel):
            model.added[added["name"]] = _added_value(session, added["value"], is_scalar or bool(added["equals"]))


def _added_value(session: Session, text: str, is_expression: bool) -> float | str:
    value = evaluate_scalar(session, parse_expression(text)) if is_expression else without_outer_quotes(text)
    return float("nan") if isinstance(value, float) and value >= MISSING else value


def _added_name(parsed: ParsedStatement) -> Changes:
    return Changes(added_results=re.findall(r"^\w+", parsed.arguments))


def estat_ic(session: Session, parsed: ParsedStatement) -> None:
    model = session.models.get()
    if model.fitted.likelihood is None:
        raise MoransiError("A model that was fitted by GS2SLS has no likelihood.", "Fit it with the option ml.")
    session.show([information_table({session.models.name_of(model) or ACTIVE: model})])


def estimates_stats(session: Session, parsed: ParsedStatement) -> None:
    names = session.models.names(parsed.arguments) or [ACTIVE]
    session.show([information_table({name: session.models.get(name) for name in names})])


def information_table(models: Mapping[str, StoredModel]) -> ResultTable:
    rows = []
    for name, model in models.items():
        likelihood, n = model.fitted.likelihood, len(model.fitted.y)
        cells = ["."] * 4
        if likelihood:
            ll, aic, bic = (significant(value, 7) for value in (likelihood.value, likelihood.aic, likelihood.bic(n)))
            cells = [ll, whole(likelihood.n_parameters), aic, bic]
        rows.append([name, whole(n), *cells])
    lines = ["df counts the variance of the errors, also in OLS, and no fixed effects."]
    kinds = {model.fitted.likelihood.kind for model in models.values() if model.fitted.likelihood}
    if len(kinds) > 1 or len({row[1] for row in rows}) > 1:
        lines.append("The models differ in their samples or kinds of likelihood, so their criteria cannot be compared.")
    title = "Akaike's and the Bayesian information criterion"
    return ResultTable(title=title, header=["Model", "N", "ll(model)", "df", "AIC", "BIC"], rows=rows, lines=lines)


_LIST = Changes(model_list=True)

STATEMENTS = (
    Statement(
        Syntax("ESTimates STOre", options="NOCOPY Title()"),
        store,
        changes=lambda parsed: Changes(models=parsed.arguments.split()),
    ),
    Statement(Syntax("ESTimates REStore"), restore, changes=Changes(e=True)),
    Statement(Syntax("ESTimates drop"), drop, changes=_LIST),
    Statement(Syntax("ESTimates clear"), clear, changes=_LIST),
    Statement(Syntax("ESTimates dir", options="Width()"), list_models, changes=NO_CHANGES, clears_r=True),
    Statement(Syntax("ESTimates STATs"), estimates_stats, changes=NO_CHANGES, clears_r=True),
    Statement(Syntax("estat ic"), estat_ic, changes=NO_CHANGES, clears_r=True),
    Statement(Syntax("eststo", Clause.BY, "Title() Prefix() NOEsample NOCopy"), eststo, changes=_stored_by_eststo),
    Statement(Syntax("eststo clear"), eststo_clear, changes=_LIST),
    Statement(Syntax("eststo drop"), eststo_drop, changes=_LIST),
    Statement(Syntax("eststo dir"), list_models, changes=NO_CHANGES, clears_r=True),
    Statement(Syntax("estadd SCAlar", free_text=True), partial(estadd, True), changes=_added_name),
    Statement(Syntax("estadd LOCal", free_text=True), partial(estadd, False), changes=_added_name),
)
