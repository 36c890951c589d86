"""Regressions, and what follows them: `predict`, `estat moran` and `spatdiag`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.commands.estat.command import estat
from moransi_cli.commands.estat.ols_summary import ols_summary
from moransi_cli.commands.estat.results import EstatResult
from moransi_cli.commands.estat.tables import regression_tables, residual_test_tables
from moransi_cli.commands.regression.model import Model
from moransi_cli.commands.regression.ols import EarlierRegression, fit_model
from moransi_cli.data.categories import level_values
from moransi_cli.data.tables.columns import NumberColumn
from moransi_cli.errors import MoransiError, NotSupported, UsageError
from moransi_cli.options.commands import EstatOptions
from moransi_cli.stata.coefficients import regression_coefficients
from moransi_cli.stata.command_runner import (
    record_results,
    resolve_keywords,
    run_on_data,
    script_keywords,
    stored_scalars,
)
from moransi_cli.stata.command_syntax import (
    ESTAT_MORAN,
    REGHDFE_RESIDUALS,
    REGRESSIONS,
    only_shows_again,
    report_unapplied_options,
)
from moransi_cli.stata.data_in_memory import DataInMemory
from moransi_cli.stata.matrices import MatrixKind
from moransi_cli.stata.matrix_lags import PISATI_FIRST, SP_FIRST, match_lags
from moransi_cli.stata.parser import Clause, ParsedStatement, Syntax
from moransi_cli.stata.session import Scalar, Session
from moransi_cli.stata.spatial_predictions import WITHOUT_EFFECTS, spatial_predictions
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statement_effects import NO_CHANGES, Changes
from moransi_cli.stata.statements.generate import add_variable, parse_new_variable
from moransi_cli.stata.statements.known_not_run import saved_fixed_effects
from moransi_cli.stata.storage_types import NUMBER_TYPES
from moransi_cli.stata.stored_models import StoredRegression, StoredSpatialModel
from moransi_cli.syntax.expression_values import MISSING
from moransi_cli.syntax.qualifiers import select_rows

_RESIDUALS = "__residuals"
_WEIGHTED_FIT = "__weighted_fit"


def _estat_keywords(parsed: ParsedStatement) -> dict[str, Any]:
    return script_keywords(parsed, EstatOptions)


def regress(command: str, session: Session, parsed: ParsedStatement) -> None:
    """`regress`, `areg` or `reghdfe`. With `errorlag()`, which Stata's lack, `estat moran` follows at once."""
    if only_shows_again(parsed):
        model = session.models.fitted_by(command)
        assert isinstance(model, StoredRegression)
        session.show(regression_tables(model.result))
        session.set_r({})
        return
    keywords = resolve_keywords(session, _estat_keywords(parsed), EstatOptions)
    report_unapplied_options(parsed, EstatOptions, session.diagnostics, session.level)
    residuals = keywords.pop("residuals", None)
    error_lags = keywords.pop("errorlag", ())
    by = keywords.pop("by", "")
    selected = session.selected(parsed)
    selected &= select_rows(session.data.fresh(), keywords.pop("if_", None), keywords.pop("in_", None))
    sample = _fit_by_group(session, command, parsed.arguments, keywords, selected, by)
    if error_lags:
        _test_residuals(session, "estat", error_lags, SP_FIRST, {"by": by} if by else {}, sample)
    if residuals:
        _add_residuals(session, residuals, replacing=residuals == REGHDFE_RESIDUALS or "replace" in keywords)


def _fit_by_group(
    session: Session, command: str, varlist: str, keywords: Mapping[str, Any], selected: Bools, by: str
) -> Bools:
    """Show each group's regression, and keep the last in e(). Give the rows that any of them has used."""
    data = session.data.fresh()
    # The tests that follow get the command line's sample and model, so the regression has them too.
    selected = selected & select_rows(data, session.options.if_, session.options.in_)
    keywords = {**keywords}
    for name in ("absorb", "aweight", "vce", "noconstant"):
        keywords.setdefault(name, session.options.given().get(name))
    options = EstatOptions(session.spelled_out(varlist), **keywords)
    data.restrict(selected)
    model = Model.parse(
        data,
        options.words(),
        options.absorb,
        options.aweight,
        options.vce,
        constant=not options.noconstant,
        reghdfe=command == "reghdfe",
    )
    if not selected.any():
        raise MoransiError("No row is left for the regression. Check if, in, keep and drop.")
    # Singletons are found within each group. All else that looks at every row is done once.
    usable = replace(model, reghdfe=False).usable(selected)
    sample = np.zeros(data.n_rows, np.bool_)
    for headings, members in _groups(data, session.variables(by) if by else [], selected):
        for heading in headings:
            session.say(f"\n-> {heading}")
        rows = members[usable[members]]
        while model.reghdfe and len(alone := model.singletons(rows)):
            rows = np.setdiff1d(rows, alone)
        regression = fit_model(model, rows, session.diagnostics)
        summary = ols_summary(regression, session.diagnostics)
        session.show(regression_tables(summary))
        sample[regression.rows] = True
    stored = StoredRegression(
        command=command,
        result=summary,
        coefficients=regression_coefficients(summary),
        scalars=_scalars(summary, command),
        data=data,
        rows=regression.rows,
        variables=model.variables,
        varlist=options.words(),
        regression=regression,
        keywords=keywords,
        typed_condition=session.typed_condition,
    )
    session.models.set_fitted(stored)
    session.set_r({})
    return sample


def _groups(data: DataInMemory, by: Sequence[str], selected: Bools) -> Iterator[tuple[list[str], Ints]]:
    """The selected rows of each group, with the value of each variable as the log shows it."""
    rows = np.flatnonzero(selected)
    ranks = data.ranks(by)
    rows = rows[np.argsort(ranks[rows], kind="stable")]
    starts = np.flatnonzero(np.diff(ranks[rows], prepend=-1))
    levels = {name: level_values(data.column(name), rows[starts]) for name in by}
    for group, members in enumerate(np.split(rows, starts[1:])):
        yield [f"{name} = {levels[name][group][1]}" for name in by], members


def _scalars(summary: EstatResult, command: str) -> dict[str, Scalar]:
    assert summary._fitted and summary._fitted.likelihood
    return {**stored_scalars(summary), "cmd": command, "ll": summary._fitted.likelihood.value}


def _predicted_statistic(parsed: ParsedStatement) -> str:
    """Empty for the model's default."""
    if len(parsed.options.keys() - {WITHOUT_EFFECTS}) > 1:
        raise UsageError("predict makes one variable. Keep one option.")
    return next(iter(parsed.options), "")


def predict(session: Session, parsed: ParsedStatement) -> None:
    statistic = _predicted_statistic(parsed)
    if isinstance(model := session.unchanged_model, StoredSpatialModel):
        values = np.nan_to_num(spatial_predictions(model, parsed.options, session.data), nan=MISSING)
    elif spatial := [name for name in parsed.options if name not in ("xb", "residuals", "xbd", "d")]:
        raise MoransiError(f"predict takes {spatial[0]} only after a spatial model.")
    else:
        values = _predictions(session, statistic or "xb")
    name, storage_type = parse_new_variable(session, parsed.arguments)
    add_variable(session, name, storage_type, values, session.selected(parsed))


def _last_regression(session: Session) -> StoredRegression:
    stored = session.unchanged_model
    if not isinstance(stored, StoredRegression):
        raise MoransiError("This tests the residuals of regress, but the last model is spatial. Run regress first.")
    return stored


def _predictions(session: Session, statistic: str) -> Floats:
    """`d` is the absorbed effect. Where effects are absorbed, only the regression's own rows have a residual."""
    stored = _last_regression(session)
    regression = stored.regression
    y = regression.model.numbers(regression.model.depvar)
    xb = regression.predict()
    residuals = np.full(len(y), np.nan) if regression.model.absorbed else y - xb
    residuals[regression.rows] = regression.residuals
    values = {"xb": xb, "residuals": residuals, "xbd": y - residuals, "d": y - residuals - xb}[statistic]
    return np.nan_to_num(values[stored.positions(session.data)], nan=MISSING)


def _add_residuals(session: Session, name: str, replacing: bool) -> None:
    residuals = _predictions(session, "residuals")
    if replacing:
        session.data = session.data.keep_variables(other for other in session.data.names if other != name)
    name, _ = parse_new_variable(session, name)
    add_variable(session, name, "double", residuals, np.ones(len(residuals), np.bool_))


def _check_estat_moran(parsed: ParsedStatement) -> None:
    if "errorlag" not in _estat_keywords(parsed):
        raise UsageError("estat moran needs the option errorlag().")


def estat_moran(session: Session, parsed: ParsedStatement) -> None:
    """It takes the options of our `estat` too. Given variables, it first fits their regression."""
    _check_estat_moran(parsed)
    if parsed.arguments:
        regress("regress", session, parsed)
        return
    keywords = resolve_keywords(session, _estat_keywords(parsed), EstatOptions)
    residuals = keywords.pop("residuals", None)
    sample = _estimation_sample(session) & session.selected(parsed)
    _test_residuals(session, "estat", keywords.pop("errorlag"), SP_FIRST, keywords, sample)
    if residuals:
        _add_residuals(session, residuals, replacing="replace" in keywords)


def spatdiag(session: Session, parsed: ParsedStatement) -> None:
    name = parsed.options["weights"][0]
    _test_residuals(session, "spatdiag", [name], PISATI_FIRST, {"lm": True}, _estimation_sample(session))
    differs = "from the third decimal"
    if session.matrix(name, *PISATI_FIRST).spec.normalize != "row":
        differs = "much, as its moments assume that all rows of the matrix sum to 1"
    session.diagnostics.note(
        f"The z of Moran's I here has the exact moments. That of Stata's spatdiag may differ {differs}. The LM tests "
        "are the same."
    )


def _estimation_sample(session: Session) -> Bools:
    stored = session.unchanged_model
    sample = stored.sample(session.data)
    if sample.sum() < len(stored.rows):
        raise MoransiError("Rows of the regression have been dropped since it ran. Run it again first.")
    return sample


def _test_residuals(
    session: Session,
    name: str,
    error_lags: Sequence[str],
    kinds: Sequence[MatrixKind],
    keywords: Mapping[str, Any],
    selected: Bools,
) -> None:
    """Run our `estat` with the last regression's model. Each error lag is the name of a matrix, or a spec."""
    stored = _last_regression(session)
    conditions = dict.fromkeys([stored.typed_condition, session.typed_condition])
    session.typed_condition = ", ".join(filter(None, conditions))
    data, selected, spec_of_lag, matrix_options, _ = match_lags(session, error_lags, kinds, selected)
    specs = [spec_of_lag[lag] for lag in error_lags]
    all_keywords: dict[str, Any] = {**stored.keywords, **keywords, **matrix_options}
    options = EstatOptions(stored.varlist[0], errorlag=specs, **all_keywords)
    model = stored.regression.model
    if model.aweight:
        options = options.changed(residuals=_RESIDUALS)
    earlier = EarlierRegression(stored.regression, stored.positions(data))
    command = partial(estat, reghdfe=model.reghdfe, earlier=earlier)
    output = run_on_data(session, name, command, data, stored.varlist, options, selected)
    tables = [table for result in output.results for table in residual_test_tables(result)]
    record_results(session, output.results, tables)
    if model.aweight:
        residuals = output.columns[0].values
        unweighted = _test_unweighted_residuals(session, data, model, residuals, options, selected)
        for ours, statas in zip(output.results, unweighted, strict=True):
            if ours.errorlags and statas.errorlags:
                session.diagnostics.warn(
                    f"After a weighted regression, Stata tests the unweighted residuals and gets {_figures(statas)}. "
                    f"The weighted residuals are the right ones for this model, and give {_figures(ours)}."
                )


def _test_unweighted_residuals(
    session: Session, data: DataInMemory, model: Model, residuals: Floats, options: EstatOptions, selected: Bools
) -> Sequence[EstatResult]:
    """Moran's I and chi2 of the residuals y - Xb as they are, which are NaN outside the regression.

    By the normal equations they are orthogonal to the fitted values times the weights. A regression on that one
    variable thus leaves them unchanged, and lets `estat` test them.
    """
    assert model.aweight
    data = data.fresh()
    data.restrict(selected)
    fitted = data.column(model.depvar).numbers() - residuals
    weighted_fit = fitted * data.column(model.aweight).numbers()
    data = data.assign(NumberColumn(_RESIDUALS, residuals), NumberColumn(_WEIGHTED_FIT, weighted_fit))
    options = options.changed(absorb=(), aweight=None, vce=None, noconstant=True, lm=False, residuals=None)
    varlist = [_RESIDUALS, _WEIGHTED_FIT]
    return run_on_data(session, "estat", estat, data, varlist, options, selected, silently=True).results


def _figures(result: EstatResult) -> str:
    """With one error lag, chi2 is also the LM test of the errors."""
    morans_i = ", ".join(f"{lag.I:.4f}" for lag in result.errorlags or ())
    return f"chi2 = {result.chi2:.2f} (p = {result.p:.4f}, I = {morans_i})"


def _residual_variables(parsed: ParsedStatement) -> list[str]:
    return [name or REGHDFE_RESIDUALS for name in parsed.options.get("residuals", ())]


def _check_regression(parsed: ParsedStatement) -> None:
    if saved_fixed_effects(parsed.option("absorb") or "").new_variables:
        raise NotSupported("absorb() cannot save the fixed effects here. Name only their variables in it.")
    _estat_keywords(parsed)


def _regression_changes(parsed: ParsedStatement) -> Changes:
    effects = saved_fixed_effects(parsed.option("absorb") or "")
    return Changes(e=True, r=True, new_variables=_residual_variables(parsed)) | effects


def _estat_moran_changes(parsed: ParsedStatement) -> Changes:
    return Changes(e=bool(parsed.arguments), new_variables=_residual_variables(parsed))


STATEMENTS = (
    *(
        Statement(syntax, partial(regress, syntax.full_name), check=_check_regression, changes=_regression_changes)
        for syntax in REGRESSIONS
    ),
    Statement(
        Syntax("predict", Clause.IF_IN, f"xb Residuals xbd d RForm NAive UCResiduals a {WITHOUT_EFFECTS}"),
        predict,
        check=_predicted_statistic,
        changes=lambda parsed: Changes(new_variables=[w for w in parsed.arguments.split() if w not in NUMBER_TYPES]),
    ),
    Statement(
        ESTAT_MORAN,
        estat_moran,
        check=_check_estat_moran,
        changes=_estat_moran_changes,
        result_class=EstatResult,
        sets_r=True,
    ),
    Statement(
        Syntax("spatdiag", required_options="Weights()"),
        spatdiag,
        changes=NO_CHANGES,
        result_class=EstatResult,
        sets_r=True,
    ),
)
