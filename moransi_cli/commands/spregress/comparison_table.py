"""A spatial model, of a cross-section or a panel, as a column of the table that compares models."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace

from moransi_cli.commands.spregress.results import Estimate, Impacts, SpregressResult, SpxtregressResult
from moransi_cli.rendering.result_table import ResultTable
from moransi_cli.report.model_table import (
    COEFFICIENTS,
    ModelColumn,
    ModelTableSettings,
    Rank,
    Term,
    Test,
    model_column,
    model_table,
    model_tables,
)
from moransi_cli.report.paper_notes import weights_description
from moransi_cli.results import GroupResult, paper_layout_of

_MODELS = {
    "ols": "no spatial terms",
    "slx": "spatial lags of the regressors",
    "sar": "spatial lag model",
    "sem": "spatial error model",
    "sdm": "spatial Durbin model",
    "sdem": "spatial Durbin error model",
    "sac": "spatial lag and spatial error",
    "gns": "general nesting spatial model",
}
_ESTIMATORS = {"gs2sls": "generalized spatial two-stage least squares", "ml": "maximum likelihood"}
_TESTS = {"wald_sar": "Wald test against SAR", "wald_sem": "Wald test against SEM", "hausman": "Hausman test"}
_EFFECTS = {
    "individual": {"Individual effects": "fixed"},
    "time": {"Time effects": "fixed"},
    "both": {"Individual effects": "fixed", "Time effects": "fixed"},
    "random": {"Individual effects": "random"},
}

paper_layout_of(SpregressResult)(model_tables)


def side_by_side(results: Sequence[GroupResult]) -> list[ResultTable]:
    """For the terminal, which shows the names that are typed in place of labels, and the warnings by themselves."""
    settings = ModelTableSettings(digits=results[0]._digits, uses_labels=False, shows_warnings=False)
    return [ResultTable(paper=model_table(results, settings))]


@model_column.register
def _cross_section_column(result: SpregressResult) -> ModelColumn:
    name = (result.model or "").upper()
    return ModelColumn(
        result=result,
        depvar=result.depvar,
        name=name,
        explanation=f"{name}: {_MODELS[result.model]}" if result.model else "",
        sections={COEFFICIENTS: list(_coefficients(result)), **_impact_sections(result.impacts, "{} impacts")},
        statistics={"sigma2": result.sigma2.b if result.sigma2 else None},
        tests=list(_tests(result)),
        notes=_notes(result),
    )


@model_column.register
def _panel_column(result: SpxtregressResult) -> ModelColumn:
    column = _cross_section_column(result)
    sections, notes = column.sections, dict(column.notes)
    if time_lags := list(_time_lags(result)):
        sections = {
            COEFFICIENTS: [*time_lags, *sections[COEFFICIENTS]],
            **_impact_sections(result.impacts, "Short-run {} impacts"),
            **_impact_sections(result.impacts_long_run, "Long-run {} impacts"),
        }
    if result.likelihood == "transformed":
        removed = "period effects" if time_lags else "fixed effects"
        notes["Estimator"] += f", after an orthogonal transformation that removes the {removed}"
    if result._is_bias_corrected:
        notes["Estimator"] += ", with the bias correction of Yu, de Jong and Lee (2008)"
    if result.sarpanel:
        notes["Random effects"] = "part of the spatial error process"
    if result.vce == "robust":
        notes["Standard errors"] = "clustered by place"
    return replace(
        column,
        sections=sections,
        features=_EFFECTS.get(result.effects or "", {}),
        statistics={**column.statistics, "sigma_u": result.sigma_u.b if result.sigma_u else None},
        notes=notes,
    )


def _time_lags(result: SpxtregressResult) -> Iterator[Term]:
    y, w = result.depvar, result._matrix_names.get("dvarlag", "W")
    if result.timelag:
        yield _term(result.timelag, Rank.TIME_LAG, y, f"L.{y}", "{depvar}, previous period (τ)")
    if result.spacetimelag:
        yield _term(result.spacetimelag, Rank.SPACE_TIME_LAG, w, f"L.{y}", "{matrix} × {depvar}, previous period (ψ)")


def _coefficients(result: SpregressResult) -> Iterator[Term]:
    y, matrices = result.depvar, result._matrix_names
    for name, beta in (result.coefficients or {}).items():
        yield _term(beta, Rank.CONSTANT if name == "_cons" else Rank.REGRESSOR, y, name)
    for name, gamma in (result.ivarlag or {}).items():
        yield _term(gamma, Rank.LAGGED_REGRESSOR, matrices["ivarlag"], name, wording="{matrix} × {regressor}")
    if result.dvarlag:
        yield _term(result.dvarlag, Rank.LAG_OF_Y, matrices["dvarlag"], y, wording="{matrix} × {depvar} (λ)")
    if result.errorlag:
        yield _term(result.errorlag, Rank.LAG_OF_ERROR, matrices["errorlag"], f"e.{y}", wording="{matrix} × error (ρ)")


def _term(estimate: Estimate, rank: Rank, equation: str, name: str, wording: str = "{regressor}") -> Term:
    return Term(
        name=name,
        equation=equation,
        rank=rank,
        wording=wording,
        b=estimate.b,
        se=estimate.se,
        p=estimate.p,
        interval=(estimate.ci_lower, estimate.ci_upper),
    )


def _impact_sections(impacts: Mapping[str, Impacts] | None, heading: str) -> dict[str, list[Term]]:
    return {
        heading.format(kind).capitalize(): [
            _term(getattr(impact, kind), Rank.REGRESSOR, kind, name) for name, impact in (impacts or {}).items()
        ]
        for kind in ("direct", "indirect", "total")
    }


def _tests(result: SpregressResult) -> Iterator[Test]:
    tests = result.tests or {}
    if result.df_c and "lr_ols" not in tests:  # That has the same hypothesis.
        yield Test("Wald test of spatial terms", result.chi2_c, result.p_c, result.df_c)
    for name, test in tests.items():
        if name.startswith("lr_"):
            yield Test(f"LR test against {name.removeprefix('lr_').upper()}", test.chi2, test.p, test.df, rank=1)
        else:
            yield Test(_TESTS.get(name, f"Test of {test.hypothesis}"), test.chi2, test.p, test.df, rank=2)


def _notes(result: SpregressResult) -> dict[str, str]:
    notes = {"Estimator": _ESTIMATORS[result.estimator], "Standard errors": ""}
    if result.estimator == "gs2sls" and result.model in ("ols", "slx"):
        notes["Estimator"] = "least squares"
    if result.heteroskedastic:
        notes["Standard errors"] = "robust to heteroskedasticity"
    elif result.vce == "robust":
        notes["Standard errors"] = "robust to non-normal disturbances, but not to heteroskedasticity"
    for lag in fields(result.weights) if result.weights else ():
        if keys := getattr(result.weights, lag.name):
            notes[f"Spatial weights {result._matrix_names[lag.name]}"] = weights_description(keys)
    return notes
