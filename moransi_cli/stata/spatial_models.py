"""Fitting a spatial model for a statement: its sample, its matrices, and what it leaves in the session."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from moransi_cli.arrays import Bools, Floats
from moransi_cli.commands.regression.model import Model
from moransi_cli.commands.spregress.results import SpregressResult
from moransi_cli.commands.spregress.summary import without_weights
from moransi_cli.commands.spregress.tables import spregress_tables
from moransi_cli.commands.spxtregress.panel import Grid, Panel, require_ids
from moransi_cli.errors import MoransiError, NotSupported, UsageError, counted, option, spelled, spelling_errors
from moransi_cli.options.commands import SpatialModelOptions, SpxtregressOptions
from moransi_cli.pipeline.run import CommandFunction
from moransi_cli.rendering.result_table import ResultTable
from moransi_cli.stata.coefficients import spatial_coefficients
from moransi_cli.stata.command_runner import (
    add_columns,
    resolve_keywords,
    run_on_data,
    stored_scalars,
    with_command_line,
)
from moransi_cli.stata.cut_matrices import Cutting, with_keys_of_whole
from moransi_cli.stata.data_in_memory import DataInMemory
from moransi_cli.stata.matrices import MatchedLags, MatrixKind
from moransi_cli.stata.matrix_lags import is_matrix_name, match_lags
from moransi_cli.stata.panel_matrices import PanelPlaces
from moransi_cli.stata.parser import ParsedStatement
from moransi_cli.stata.session import Scalar, Session
from moransi_cli.stata.stored_models import StoredSpatialModel
from moransi_cli.syntax.qualifiers import select_rows
from moransi_cli.syntax.weights_spec import LaggedVarlist


@dataclass(frozen=True)
class ModelCommand:
    """What the statements that fit a spatial model differ in."""

    name: str
    function: CommandFunction[Any, SpregressResult]
    """It keeps the weights in its results."""
    options: type[SpatialModelOptions]
    matrix_kinds: Sequence[MatrixKind]
    matches_in_order: bool = False
    """The rows of a matrix stand for the places of a panel in ascending order."""
    scalars: Callable[[SpregressResult], Mapping[str, Scalar]] = stored_scalars
    tables: Callable[[Sequence[SpregressResult]], list[ResultTable]] = spregress_tables


def fit_spatial_model(
    session: Session, command: ModelCommand, parsed: ParsedStatement, keywords: Mapping[str, Any]
) -> None:
    if not parsed.arguments:
        raise NotSupported(f"{command.name} has no variables. To show the last model again, leave out the options.")
    typed = _typed_options(session, command, parsed, keywords)
    # The command line may choose rows and groups too.
    inherited = with_command_line(session, typed)
    selected = session.selected(parsed) & select_rows(session.data.fresh(), inherited.if_, inherited.in_)
    variables, sample = _variables_and_usable_rows(session, typed, selected)
    panel = None
    if isinstance(inherited, SpxtregressOptions):
        declared = _declared_panel(session, command.name, inherited)
        sample = _panel_sample(session, declared, selected, sample, balances=inherited.balance and not inherited.by)
        panel = PanelPlaces(declared.place, command.matches_in_order)

    lags = _matrices_by_lag(session, typed, command.matrix_kinds)
    cutting = Cutting(is_meant=bool(parsed.options.keys() & {"force", "balance"}), has_groups=bool(inherited.by))
    matched = match_lags(session, list(lags.values()), command.matrix_kinds, sample, cutting, panel)
    options = _with_matched_weights(typed, matched)
    output = run_on_data(
        session, command.name, command.function, matched.data, typed.words(), options, matched.selected
    )
    results = [_naming_whole_matrices(result, lags, matched) for result in output.results]
    session.show(command.tables(results))
    columns = [replace(new, values=in_rows_of(session.data, matched.data, new.values)) for new in output.columns]
    add_columns(session, columns, replacing=typed.replace)
    _keep(session, command, results, variables, matched.data)


def show_again(session: Session, command: ModelCommand) -> None:
    model = session.models.fitted_by(command.name)
    assert isinstance(model, StoredSpatialModel)
    session.show(command.tables(model.results))
    session.set_r({})


@contextmanager
def respelling(session: Session, spelling: Callable[[str, str], str | None]) -> Iterator[None]:
    """For options of the command that a statement has in another form. `spelling` gives None for those it lacks."""

    def is_available(keyword: str) -> bool:
        return keyword in session.options.declared() or spelling(keyword, "") is not None

    def respelled(text: str) -> str:
        return spelled(text, lambda keyword, value: spelling(keyword, value) or option(keyword, value), is_available)

    reword = session.diagnostics.reword
    session.diagnostics.reword = lambda text: reword(respelled(text))
    try:
        with spelling_errors(respelled):
            yield
    finally:
        session.diagnostics.reword = reword


def in_rows_of(data: DataInMemory, matched_data: DataInMemory, values: Floats) -> Floats:
    """Values for the rows of `matched_data`, in the order of those of `data`."""
    return np.append(values, np.nan)[matched_data.positions_of(data)]


def _typed_options(
    session: Session, command: ModelCommand, parsed: ParsedStatement, keywords: Mapping[str, Any]
) -> SpatialModelOptions:
    """With the variables' names in full."""
    keywords, named = dict(keywords), {}
    if is_matrix_name(session, keywords.get("swm", ""), command.matrix_kinds):
        named["swm"] = keywords.pop("swm")
    if "level" not in keywords.keys() | session.options.given().keys():
        named["level"] = session.level
    resolved = resolve_keywords(session, keywords, command.options)
    typed = command.options(session.spelled_out(parsed.arguments), **resolved, **named)
    ivarlag = tuple(LaggedVarlist(lag.spec, session.spelled_out(lag.varlist)) for lag in typed.ivarlag)
    return typed.changed(ivarlag=ivarlag) if ivarlag else typed


def _variables_and_usable_rows(
    session: Session, options: SpatialModelOptions, selected: Bools
) -> tuple[list[str], Bools]:
    """The matrices are matched to the complete rows, so that a smaller sample gets its warning."""
    data = session.data.fresh()
    data.restrict(selected)
    model = Model.parse(data, options.words())
    if lagged := options.ivarlag[0].varlist if options.ivarlag else " ".join(options.durbin):
        model = model.with_lagged_regressors(lagged)
    usable = model.usable(selected)
    if not usable.any():
        raise MoransiError("No row has all the variables of the model. Check if, in and the missing values.")
    return model.variables, usable


def _declared_panel(session: Session, command: str, options: SpxtregressOptions) -> Panel:
    try:
        return Panel.of(session.data, options)
    except UsageError:
        raise MoransiError(f"{command} needs a panel.", "Declare it first, as in xtset id year.") from None


def _panel_sample(session: Session, panel: Panel, selected: Bools, usable: Bools, balances: bool) -> Bools:
    """A place or a period without any complete row is left out, as in Stata. The command names any other gap."""
    sample = selected.copy()
    for variable in (panel.place, panel.period):
        ranks = session.data.ranks([variable])
        is_left_out = sample & ~np.isin(ranks, ranks[usable])
        if n_left_out := len(np.unique(ranks[is_left_out])):
            values = counted(n_left_out, "value")
            session.diagnostics.note(f"Left out {values} of {variable} at which no row has all the model's variables.")
        sample &= ~is_left_out
    if balances:
        # Before the matrices are matched, so that they are cut as for any other sample.
        require_ids(panel, sample)
        rows = Grid(panel, np.flatnonzero(sample)).balanced(usable, True, session.diagnostics)
        sample = np.isin(np.arange(len(sample)), rows)
    return sample


def _matrices_by_lag(session: Session, options: SpatialModelOptions, kinds: Sequence[MatrixKind]) -> dict[str, str]:
    """Each is the name of a matrix, or a spec."""
    given = {"dvarlag": options.dvarlag, "errorlag": options.errorlag, "ivarlag": [lag.spec for lag in options.ivarlag]}
    if isinstance(options.swm, str) and is_matrix_name(session, options.swm, kinds):
        given = {lag: texts or [options.swm] for lag, texts in given.items()}
    return {lag: str(texts[0]) for lag, texts in given.items() if texts}


def _with_matched_weights(typed: SpatialModelOptions, matched: MatchedLags) -> SpatialModelOptions:
    if matched.keys_of_whole and typed.given().keys() & {"wvar", "dist", "mindist"}:
        raise NotSupported("A matrix that is cut keeps its weights, so no option can change them.")
    specs = matched.specs
    weights = {
        "dvarlag": tuple(specs[str(lag)] for lag in typed.dvarlag),
        "errorlag": tuple(specs[str(lag)] for lag in typed.errorlag),
        "ivarlag": tuple(LaggedVarlist(specs[str(lag.spec)], lag.varlist) for lag in typed.ivarlag),
        "swm": specs.get(typed.swm) if isinstance(typed.swm, str) else None,
    }
    return typed.changed(**{name: value for name, value in weights.items() if value}, **matched.options)


def _naming_whole_matrices(result: SpregressResult, lags: Mapping[str, str], matched: MatchedLags) -> SpregressResult:
    """The model got the bare values of each matrix that is cut."""
    for lag, text in lags.items():
        if result.weights and (keys := getattr(result.weights, lag)) and (whole := matched.keys_of_whole.get(text)):
            result = replace(result, weights=replace(result.weights, **{lag: with_keys_of_whole(keys, whole)}))
    return result


def _keep(
    session: Session,
    command: ModelCommand,
    results: Sequence[SpregressResult],
    variables: Sequence[str],
    matched_data: DataInMemory,
) -> None:
    is_used = np.full(matched_data.n_rows, np.nan)
    for fitted in filter(None, (result._fitted for result in results)):
        is_used = np.fmax(is_used, fitted.observations.in_table(np.ones(len(fitted.y))))
    first = len(session.results)
    session.results += map(without_weights, results)
    session.set_r({})
    model = StoredSpatialModel(
        command=command.name,
        result=results[-1],
        coefficients=spatial_coefficients(results[-1], command.name),
        scalars={**command.scalars(results[-1]), "cmd": command.name},
        data=session.data,
        rows=np.flatnonzero(in_rows_of(session.data, matched_data, is_used) == 1),
        variables=variables,
        result_positions=range(first, len(session.results)),
        results=results,
        matched_data=matched_data,
    )
    session.models.set_fitted(model)
