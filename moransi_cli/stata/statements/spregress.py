"""Spatial autoregressive models: `spregress`, Pisati's `spatreg`, and `estat impact` and the predictions after them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from moransi_cli.arrays import Bools, Floats
from moransi_cli.commands.regression.model import Model
from moransi_cli.commands.spregress.command import spregress
from moransi_cli.commands.spregress.results import SpregressResult
from moransi_cli.commands.spregress.tables import impact_tables
from moransi_cli.data.table import NewColumn
from moransi_cli.errors import MoransiError, NotSupported, UsageError, first_few
from moransi_cli.options.commands import SpregressOptions
from moransi_cli.pipeline.outputs import Output
from moransi_cli.stata.command_runner import (
    add_columns,
    resolve_keywords,
    run_on_data,
    script_keywords,
    stored_scalars,
    with_command_line,
)
from moransi_cli.stata.command_syntax import (
    DISPLAY_OPTIONS,
    MAXIMIZE_OPTIONS,
    SPREGRESS,
    report_unapplied_options,
    require_search,
)
from moransi_cli.stata.cut_matrices import Cutting, with_keys_of_whole
from moransi_cli.stata.estimates import SpatialEstimates
from moransi_cli.stata.matrices import MatchedLags, MatrixKind
from moransi_cli.stata.matrix_lags import PISATI_FIRST, SP_FIRST, match_lags
from moransi_cli.stata.parser import ParsedStatement, Syntax
from moransi_cli.stata.session import Scalar, Session
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statement_effects import NO_CHANGES, Changes
from moransi_cli.syntax.qualifiers import select_rows
from moransi_cli.syntax.weights_spec import LaggedVarlist

_PREDICTION = "__prediction"
_PREDICTIONS = {
    "spregress": {
        "": "rform",
        "rform": "rform",
        "naive": "naive",
        "xb": "xb",
        "residuals": "residuals",
        "ucresiduals": "uncorrelated",
    },
    "spatreg": {"": "xb", "xb": "xb"},
}
"""For each command, what the options of `predict` ask for. The empty one is the default."""
_FACTOR_OPERATOR = re.compile(r"\w+(?:\([^()]*\))?\.|[()]")
"""As in `i.region`, `ib(2).region` and `c.(x y)`."""
_PISATI_LAGS = {"lag": "dvarlag", "error": "errorlag"}


def _spregress_keywords(parsed: ParsedStatement) -> dict[str, Any]:
    return script_keywords(parsed, SpregressOptions)


def run_spregress(session: Session, parsed: ParsedStatement) -> None:
    if not parsed.arguments:
        raise NotSupported("spregress without variables shows the last model again, which is not supported.")
    keywords = resolve_keywords(session, _spregress_keywords(parsed), SpregressOptions)
    _fit(session, "spregress", parsed, keywords, SP_FIRST)


def _spatreg_keywords(parsed: ParsedStatement) -> dict[str, Any]:
    if parsed.required("model") not in _PISATI_LAGS:
        raise UsageError("spatreg takes model(lag) or model(error).")
    require_search(parsed)
    return {"ml": True, _PISATI_LAGS[parsed.required("model")]: parsed.required("weights")}


def spatreg(session: Session, parsed: ParsedStatement) -> None:
    """The eigenvalues are found from the weights, so `eigenval()` is not read."""
    _fit(session, "spatreg", parsed, _spatreg_keywords(parsed), PISATI_FIRST)


def _fit(
    session: Session, command: str, parsed: ParsedStatement, keywords: Mapping[str, Any], kinds: Sequence[MatrixKind]
) -> None:
    report_unapplied_options(parsed, session.diagnostics)
    typed = SpregressOptions(session.spelled_out(parsed.arguments), **keywords)
    ivarlag = [LaggedVarlist(lag.spec, session.spelled_out(lag.varlist)) for lag in typed.ivarlag]
    # The command line may choose rows and groups too.
    inherited = with_command_line(session, typed)
    selected = session.selected(parsed) & select_rows(session.data.fresh(), inherited.if_, inherited.in_)
    variables, usable = _variables_and_usable_rows(session, typed.words(), ivarlag, selected)
    lags = [*typed.dvarlag, *typed.errorlag, *(lag.spec for lag in ivarlag)]
    cutting = Cutting(is_meant="force" in parsed.options, has_groups=bool(inherited.by))
    matched = match_lags(session, [str(lag) for lag in lags], kinds, usable, cutting)
    if matched.keys_of_whole and typed.given().keys() & {"wvar", "dist", "mindist"}:
        raise NotSupported("A matrix that is cut keeps its weights, so no option can change them.")
    options = typed.changed(
        dvarlag=tuple(matched.specs[str(lag)] for lag in typed.dvarlag),
        errorlag=tuple(matched.specs[str(lag)] for lag in typed.errorlag),
        ivarlag=tuple(LaggedVarlist(matched.specs[str(lag.spec)], lag.varlist) for lag in ivarlag),
        **matched.options,
    )
    # The residuals tell which rows were used. A sweep has none.
    if len(options.dist) <= 1:
        options = options.changed(residuals=typed.residuals or _PREDICTION)
    output = run_on_data(session, command, spregress, matched.data, typed.words(), options, matched.selected)
    output = replace(output, results=[_naming_whole_matrices(result, typed, matched) for result in output.results])
    session.show(output.tables(output.results))
    if output.columns:
        residuals = _in_rows_of_session(session, matched, output.columns[0])
        usable = ~np.isnan(residuals.values)
        if typed.residuals:
            add_columns(session, [residuals], replacing=typed.replace)
    first = len(session.results)
    session.results += output.results
    session.set_r({})
    estimates = SpatialEstimates(
        data=session.data,
        rows=np.flatnonzero(usable),
        variables=variables,
        varlist=typed.words(),
        stored=_stored(output.results[-1], command),
        command=command,
        matched=matched,
        options=options.changed(residuals=None, impact=False),
        result_positions=range(first, len(session.results)),
    )
    session.set_estimates(estimates)


def _naming_whole_matrices(result: SpregressResult, typed: SpregressOptions, matched: MatchedLags) -> SpregressResult:
    """The model got the bare values of each matrix that is cut."""
    lags = {"dvarlag": typed.dvarlag, "errorlag": typed.errorlag, "ivarlag": [lag.spec for lag in typed.ivarlag]}
    for lag, texts in lags.items():
        if result.weights and texts and (whole := matched.keys_of_whole.get(str(texts[0]))):
            keys = with_keys_of_whole(getattr(result.weights, lag), whole)
            result = replace(result, weights=replace(result.weights, **{lag: keys}))
    return result


def _variables_and_usable_rows(
    session: Session, varlist: Sequence[str], ivarlag: Sequence[LaggedVarlist], selected: Bools
) -> tuple[list[str], Bools]:
    """The matrices are matched to the complete rows, so that a smaller sample gets its warning."""
    data = session.data.fresh()
    data.restrict(selected)
    model = Model.parse(data, varlist)
    if ivarlag:
        model = model.with_lagged_regressors(ivarlag[0].varlist)
    usable = model.usable(selected)
    if not usable.any():
        raise MoransiError("No row has all the variables of the model. Check if, in and the missing values.")
    return model.variables, usable


def _in_rows_of_session(session: Session, matched: MatchedLags, column: NewColumn) -> NewColumn:
    return replace(column, values=np.append(column.values, np.nan)[matched.data.positions_of(session.data)])


def _stored(result: SpregressResult, command: str) -> dict[str, Scalar]:
    """Pisati gives some of the same names to other figures, so those are left out."""
    scalars = stored_scalars(result)
    if command == "spatreg":
        scalars = {key: scalars[key] for key in ("N", "ll", "depvar")}
    stored = {f"e({key})": value for key, value in scalars.items()}
    stored["e(cmd)"] = command
    for name, estimate in (result.coefficients or {}).items():
        stored[f"_b[{name}]"] = estimate.b
        stored[f"_se[{name}]"] = estimate.se or 0.0
    return stored


def _fit_again(session: Session, estimates: SpatialEstimates, **changes: Any) -> Output[SpregressResult]:
    """With the data and matrices as they were. It gives no message, since the first fit has given them."""
    matched, options = estimates.matched, estimates.options.changed(**changes)
    return run_on_data(
        session, estimates.command, spregress, matched.data, estimates.varlist, options, matched.selected, silently=True
    )


def estat_impact(session: Session, parsed: ParsedStatement) -> None:
    estimates = session.estimates
    if not isinstance(estimates, SpatialEstimates):
        raise MoransiError("estat impact needs a spatial model. Run spregress first.")
    if parsed.option("vce") not in (None, "delta"):
        raise NotSupported("estat impact is supported with vce(delta) only.")
    varlist = _FACTOR_OPERATOR.sub(" ", parsed.arguments)
    wanted = session.variables(varlist) if parsed.arguments else estimates.variables[1:]
    if absent := [name for name in wanted if name not in estimates.variables[1:]]:
        raise MoransiError(f"{absent[0]} is no regressor of the last model. Leave it out.")
    report_unapplied_options(parsed, session.diagnostics)
    shown = []
    results = _fit_again(session, estimates, impact=True).results
    for position, again in zip(estimates.result_positions, results, strict=True):
        impacts = {name: value for name, value in (again.impacts or {}).items() if _belongs_to(name, wanted)}
        if lacking := [name for name in wanted if not any(_belongs_to(column, [name]) for column in impacts)]:
            session.diagnostics.warn(
                f"There are no impacts for {first_few(lacking)}. An omitted regressor has none, nor has one in an "
                "interaction, nor a model whose lag of y lies beyond its bound."
            )
        result = session.results[position]
        assert isinstance(result, SpregressResult)
        session.results[position] = replace(result, impacts={**(result.impacts or {}), **impacts} or None)
        shown += impact_tables(replace(again, impacts=impacts))
    session.show(shown)
    session.set_r({})


def _belongs_to(column: str, variables: Sequence[str]) -> bool:
    """Whether a column of the design is one of these variables, or a level of one, as `2.region` is."""
    return any(column == name or column.endswith(f".{name}") for name in variables)


def spatial_predictions(session: Session, estimates: SpatialEstimates, option: str) -> Floats:
    """For each row in memory. Rows outside the estimation sample have none."""
    statistic = _PREDICTIONS[estimates.command].get(option)
    if statistic is None:
        raise NotSupported(f"predict, {option} is not supported after {estimates.command}.")
    if len(estimates.result_positions) > 1:
        raise NotSupported("predict needs one model, but the last statement has fitted several.")
    [column] = _fit_again(session, estimates, residuals=_PREDICTION, prediction=statistic).columns
    return _in_rows_of_session(session, estimates.matched, column).values


def _model_changes(parsed: ParsedStatement) -> Changes:
    return Changes(e=True, new_variables=parsed.options.get("residuals", ()))


STATEMENTS = (
    Statement(
        SPREGRESS,
        run_spregress,
        check=_spregress_keywords,
        changes=_model_changes,
        result_class=SpregressResult,
        sets_r=True,
    ),
    Statement(
        Syntax("spatreg", options=f"Eigenval() Nolog Level() {MAXIMIZE_OPTIONS}", required_options="Weights() Model()"),
        spatreg,
        check=_spatreg_keywords,
        changes=_model_changes,
        result_class=SpregressResult,
        sets_r=True,
    ),
    Statement(
        Syntax("estat impact", options=f"vce() NOLOg {DISPLAY_OPTIONS}"), estat_impact, changes=NO_CHANGES, sets_r=True
    ),
)
