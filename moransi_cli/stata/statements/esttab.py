"""`esttab` and `estimates table`: stored models side by side, in the table for a paper."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PureWindowsPath

from moransi_cli.commands.spregress.results import SpregressResult
from moransi_cli.errors import MoransiError, NotSupported, UsageError, first_few
from moransi_cli.rendering.labels import Labels
from moransi_cli.rendering.paper_table import PaperTable
from moransi_cli.rendering.result_table import ResultTable
from moransi_cli.report.model_table import (
    COEFFICIENTS,
    ModelColumn,
    ModelTableSettings,
    Rank,
    Term,
    model_column,
    names_coefficient,
    table_of_columns,
)
from moransi_cli.stata.coefficients import parameter_names
from moransi_cli.stata.parser import Clause, ParsedStatement, Syntax, masked
from moransi_cli.stata.session import Session
from moransi_cli.stata.skipped_outputs import Cause, Unavailable
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statement_effects import NO_CHANGES, Changes, with_extension
from moransi_cli.stata.statements.known_not_run import using_file
from moransi_cli.stata.stored_models import ACTIVE, StoredModel
from moransi_cli.stata.table_layout import ESTIMATES_TABLE_OPTIONS, ESTTAB_OPTIONS, TableLayout, read_options
from moransi_cli.stats.estimates import LAMBDA, PSI, RHO, TAU, beta, gamma

_ESTTAB = Syntax("esttab", Clause.USING, ESTTAB_OPTIONS)
_ESTIMATES_TABLE = Syntax("estimates table", options=ESTIMATES_TABLE_OPTIONS)
_FORMATS = {
    "rtf": ".rtf",
    "tex": ".tex",
    "booktabs": ".tex",
    "csv": ".csv",
    "html": ".html",
    "md": ".md",
    "fixed": ".txt",
}
_MAY_BE_MISSING = ("N", "r2", "r2_a", "r2_p", "F", "ll", "aic", "bic")
"""A model that lacks one of these has none in Stata either."""
_MARKUP = re.compile(r"\\|\$.*\$")
_SPATIAL_PARAMETERS = {Rank.TIME_LAG: TAU, Rank.SPACE_TIME_LAG: PSI, Rank.LAG_OF_Y: LAMBDA, Rank.LAG_OF_ERROR: RHO}


def _parse(syntax: Syntax, text: str) -> ParsedStatement:
    """No form of these statements stops a script, since no later number depends on them."""
    try:
        body, options = masked(text).split_at_comma()
        parsed = syntax.parse(body.text)
        if not re.fullmatch(r"[\w\s*?.]*", parsed.arguments):
            raise NotSupported(f"{syntax.name} is supported only with the names of stored models.")
        return replace(read_options(syntax, options.text), arguments=parsed.arguments, using=parsed.using)
    except UsageError as error:
        raise NotSupported(str(error)) from None


def estimates_table(session: Session, typed: ParsedStatement) -> None:
    parsed = _parse(_ESTIMATES_TABLE, typed.arguments)
    models, layout = _models(session, session.models.names(parsed.arguments) or [ACTIVE]), TableLayout(parsed)
    names = ["active" if name == ACTIVE else name for name, _ in models]
    _, lacks = _show_table(session, parsed, models, layout, layout.of_estimates_table(names))
    _note_what_it_lacks(session, lacks)


def _note_what_it_lacks(session: Session, lacks: str) -> None:
    if lacks:
        session.diagnostics.note(f"The table of {session.diagnostics.place} is not complete, as {lacks}.")


def esttab(session: Session, typed: ParsedStatement) -> None:
    try:
        parsed = _parse(_ESTTAB, typed.arguments)
        names = session.models.names(parsed.arguments) if parsed.arguments else session.models.listed or [ACTIVE]
        models, layout = _models(session, names), TableLayout(parsed)
        depvars = [str(model.scalars["depvar"]) if isinstance(model, StoredModel) else "" for _, model in models]
        table, lacks = _show_table(session, parsed, models, layout, layout.of_esttab(names, depvars))
    except (Unavailable, NotSupported):
        with suppress(UsageError):
            for file in _written_file(typed).files:
                session.diagnostics.note(f"{file} is not written, as esttab in {session.diagnostics.place} is skipped.")
        raise
    if not parsed.using:
        _note_what_it_lacks(session, lacks)
        return
    file = with_extension(parsed.using, _extension(parsed))
    if reason := lacks or _reason_to_leave(session, parsed, file, table):
        session.diagnostics.note(f"{file} is not written, as {reason}.")
    elif _write(session, parsed, file, table):
        return
    session.lose(Changes(files=[file]), Cause("esttab", session.diagnostics.place))
    session.say(f"({file} is not written)")


def _models(session: Session, names: Sequence[str]) -> list[tuple[str, StoredModel | Cause]]:
    try:
        models = [(name, session.models.find(name)) for name in names]
    except MoransiError as error:
        raise NotSupported(str(error)) from None
    if not models:
        raise NotSupported("No stored model has such a name.")
    if all(isinstance(model, Cause) for _, model in models):
        session.models.get(names[0])
    return models


def _show_table(
    session: Session,
    parsed: ParsedStatement,
    models: Sequence[tuple[str, StoredModel | Cause]],
    layout: TableLayout,
    settings: ModelTableSettings,
) -> tuple[PaperTable, str]:
    """Also give what the table lacks, as the end of a sentence. Models that are unavailable are left out."""
    available = {at: model for at, (_, model) in enumerate(models) if isinstance(model, StoredModel)}
    lacks = [
        f"the model {name} depends on {model}, which is skipped" for name, model in models if isinstance(model, Cause)
    ]
    keys = [statistic.key for statistic in settings.statistics or ()]
    labels = layout.own_labels
    columns = [_column(model, keys, parsed, labels) for model in available.values()]
    layout.unsupported += [f"a label for {name}" for name in labels if _labels_one_equation(name, columns)]
    layout.unsupported += [
        f"the statistic {key}"
        for key in keys
        if key not in _MAY_BE_MISSING and all(column.statistics[key] is None for column in columns)
    ]
    if settings.below == "ci" and any(getattr(column.result, "level", 95) != session.level for column in columns):
        layout.unsupported.append("intervals at another level than that of the models")
    if settings.column_titles:
        settings = replace(settings, column_titles=[settings.column_titles[at] for at in available])
    if not lacks:
        settings = replace(settings, keep=_of_rows(settings.keep, available, columns))
    settings = replace(settings, drop=[pattern for pattern in settings.drop if _terms_named(pattern, columns)])
    settings = _with_labels(session, settings, parsed, labels, list(available.values()))
    try:
        table = table_of_columns(columns, settings)
    except MoransiError as error:
        raise NotSupported(str(error)) from None
    session.show([ResultTable(paper=table)])
    if layout.unsupported:
        lacks.append(f"these are not supported: {first_few(layout.unsupported, 10)}")
    return table, "; and ".join(lacks[:1] + lacks[1:][-1:])


def _column(model: StoredModel, keys: Sequence[str], parsed: ParsedStatement, labels: Mapping[str, str]) -> ModelColumn:
    column = model_column(model.result)

    def is_shown(term: Term) -> bool:
        is_omitted = term.se is None and "noomitted" in parsed.options
        return not (is_omitted or (term.rank is Rank.CONSTANT and "noconstant" in parsed.options))

    sections = {
        heading: [_with_own_name(term, heading, model, labels) for term in terms if is_shown(term)]
        for heading, terms in column.sections.items()
    }
    return replace(column, sections=sections, statistics={key: _statistic(model, key) for key in keys})


def _statistic(model: StoredModel, key: str) -> float | str | None:
    likelihood = model.fitted.likelihood
    if key.lower() in ("aic", "bic") and likelihood and key not in model.added:
        return likelihood.aic if key.lower() == "aic" else likelihood.bic(len(model.fitted.y))
    return model.scalar(key)


def _with_own_name(term: Term, heading: str, model: StoredModel, labels: Mapping[str, str]) -> Term:
    """`keep()`, `drop()` and `coeflabels()` know a coefficient by the name that its statement gives it."""
    if not isinstance(model.result, SpregressResult):
        return term
    if heading != COEFFICIENTS:
        run = "SR" if heading.startswith("Short") else "LR"
        return replace(term, typed_as=(f"{run}_{term.equation.title()}", term.name))
    of_regressor = gamma if term.rank is Rank.LAGGED_REGRESSOR else beta
    parameter = _SPATIAL_PARAMETERS.get(term.rank) or of_regressor(term.name)
    equation, name = parameter_names(model.result, model.command)[parameter]
    # The constant has the same name as the spatial parameters of spatreg.
    label = labels.get(f"{equation}:{name}", labels.get(name) if name != "_cons" else None)
    if label is not None and term.rank in _SPATIAL_PARAMETERS:
        term = replace(term, wording=label.replace("{", "{{").replace("}", "}}"))
    elif model.command in ("xsmle", "spatreg") and parameter in (LAMBDA, RHO):
        # These commands swap the two letters.
        letter = "ρ" if parameter == LAMBDA else "λ"
        term = replace(term, wording=f"{term.wording.rpartition(' ')[0]} ({letter})")
    return replace(term, typed_as=(equation, name))


def _terms_named(pattern: str, columns: Sequence[ModelColumn]) -> list[Term]:
    terms = (term for column in columns for section in column.sections.values() for term in section)
    return [term for term in terms if names_coefficient(pattern, *term.typed_as or (term.equation, term.name))]


def _labels_one_equation(name: str, columns: Sequence[ModelColumn]) -> bool:
    """In our table a regressor has the same label in all equations."""
    return ":" in name and any(term.rank not in _SPATIAL_PARAMETERS for term in _terms_named(name, columns))


def _of_rows(keep: Sequence[str], models: Mapping[int, StoredModel], columns: Sequence[ModelColumn]) -> list[str]:
    """The table has no rows for the variances. Any other pattern that names no row is left for it to refuse."""
    variances = [one for model in models.values() for one in model.coefficients.all if one.is_variance]
    others = [
        pattern
        for pattern in keep
        if _terms_named(pattern, columns)
        or not any(names_coefficient(pattern, one.equation, one.name) for one in variances)
    ]
    if keep and not others:
        raise NotSupported("keep() names only variances, and the table has no rows for them.")
    return others


def _with_labels(
    session: Session,
    settings: ModelTableSettings,
    parsed: ParsedStatement,
    own: Mapping[str, str],
    models: Sequence[StoredModel],
) -> ModelTableSettings:
    """As in Stata, the labels are those of the data in memory."""
    if not parsed.options.keys() & {"label", "varlabel"}:
        names = {one.name: one.name for model in models for one in model.coefficients.all}
        return replace(settings, labels=Labels({**names, **own}), uses_labels=bool(own))
    session.require_available_data()
    data = session.data if session.has_data else models[-1].data
    variables = list(dict.fromkeys(name for model in models for name in model.variables if name in data.names))
    data.labels.require_value_labels(variables)
    for name in variables:
        data.labels.require_variable_label(name)
    labels = Labels.of_columns([data.column(name) for name in variables])
    return replace(settings, labels=labels._replace(variables={**labels.variables, **own}))


def _extension(parsed: ParsedStatement) -> str:
    """That of the format which an option names, if the path has none."""
    return next((extension for name, extension in _FORMATS.items() if name in parsed.options), ".txt")


def _file_format(parsed: ParsedStatement, file: str) -> str:
    """As an extension. An option goes before the name of the file."""
    return _extension(parsed) if parsed.options.keys() & _FORMATS else PureWindowsPath(file).suffix.lower()


def _reason_to_leave(session: Session, parsed: ParsedStatement, file: str, table: PaperTable) -> str | None:
    """Why our file would not serve in the place of Stata's."""
    session.require_setting("cd")
    texts = [table.title, *table.notes, *(cell for row in (*table.header, *table.rows) for cell in row)]
    if _file_format(parsed, file) in (".tex", ".rtf") and any(_MARKUP.search(str(text)) for text in texts):
        return "its titles or labels hold markup, which would be written as plain text"
    if "append" in parsed.options:
        path = session.files.paths.output_path(file)
        session.files.require_available(path)
        if session.files.is_taken(file) and not _tables_in(session, path):
            return "append works only on a file that esttab has written in the same run"
    return None


def _tables_in(session: Session, path: Path) -> Sequence[PaperTable]:
    """Those that `esttab` has written. There are none if something else has written the file since."""
    tables, content = session.written_tables.get(path, ((), b""))
    with suppress(OSError):
        if tables and session.files.stored_path(path).read_bytes() == content:
            return tables
    return ()


def _write(session: Session, parsed: ParsedStatement, file: str, table: PaperTable) -> bool:
    """Where Stata would go on, so does the script, with a warning that the file is not written."""
    path, replacing = session.files.paths.output_path(file), bool(parsed.options.keys() & {"append", "replace"})
    tables = [*_tables_in(session, path), table] if "append" in parsed.options else [table]
    if reason := session.files.reason_to_hold(path, replacing, extends=False):
        session.diagnostics.warn(f"{path} is not written, as {reason}.")
        return False
    try:
        with session.files.writing(file, "", replacing) as temporary:
            content = _content(_file_format(parsed, file), tables)
            temporary.write_bytes(content)
    except MoransiError as error:
        if not replacing:
            raise
        session.diagnostics.warn(f"{path} is not written. {error}")
        return False
    session.written_tables[path] = tables, content
    session.say(f"(output written to {path})")
    return True


def _content(file_format: str, tables: Sequence[PaperTable]) -> bytes:
    """As in Stata, a file with another extension gets plain text."""
    from moransi_cli.rendering.table_files.formats import WRITERS
    from moransi_cli.rendering.table_text import TableText

    content = WRITERS[file_format](tables) if file_format in WRITERS else f"{TableText.of(tables)}\n"
    return content.encode() if isinstance(content, str) else content


def _written_file(parsed: ParsedStatement) -> Changes:
    body, options = masked(parsed.arguments).split_at_comma()
    extension, file = _extension(read_options(_ESTTAB, options.text)), using_file(body)
    return Changes(files=[with_extension(file, extension)]) if file else NO_CHANGES


STATEMENTS = (
    Statement(Syntax("esttab", free_text=True), esttab, changes=_written_file, clears_r=True),
    Statement(Syntax("ESTimates Table", free_text=True), estimates_table, changes=NO_CHANGES, clears_r=True),
)
