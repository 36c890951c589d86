"""The tables of `estat`: Stata's `regress`, then `estat moran`, then the other tests of the residuals."""

from collections.abc import Sequence

from moransi_cli.commands.estat import comparison_table  # noqa: F401 (it registers the table for a paper)
from moransi_cli.commands.estat.results import Coefficient, ErrorLag, EstatResult, LMTests
from moransi_cli.rendering.result_table import ResultTable, exact, fixed, significant, whole
from moransi_cli.report.table_parts import (
    MORAN_HEADER,
    alternative_line,
    describe_weights,
    distance_lines,
    dropped_lines,
    island_lines,
    moran_cells,
    note_lines,
    titled,
)
from moransi_cli.results import layout_of


@layout_of(EstatResult)
def estat_tables(results: Sequence[EstatResult]) -> list[ResultTable]:
    return [table for result in results for table in (*regression_tables(result), *residual_test_tables(result))]


def regression_tables(result: EstatResult) -> list[ResultTable]:
    if result.coefficients is None:
        return []
    coefficients = [_coefficient_table(result)] if result.coefficients else []
    return [_fit_table(result) if result.absorb or result.vce else _variance_table(result), *coefficients]


def residual_test_tables(result: EstatResult) -> list[ResultTable]:
    lags = result.errorlags or ()
    return [
        _chi2_table(result),
        *([_residual_table(lags, result.alternative)] if lags else []),
        *([_robust_table(lags, result)] if lags and result.vce else []),
        *(_lm_table(lag, lag.lm, result, is_last=lag is lags[-1]) for lag in lags if lag.lm),
    ]


def _fit_facts(result: EstatResult) -> list[tuple[str, str]]:
    return [
        ("Number of obs", whole(result.N)),
        *([("Absorbed df", whole(result.df_a))] if result.absorb else []),
        (f"F({whole(result.df_m)}, {whole(result.df_r)})", fixed(result.F, 2)),
        ("Prob > F", fixed(result.pF, 4)),
        ("R-squared", fixed(result.r2, 4)),
        ("Adj R-squared", fixed(result.r2_a, 4)),
        *([("Within R-squared", fixed(result.r2_within, 4))] if result.absorb else []),
        ("Root MSE", significant(result.rmse, 5)),
    ]


def _fit_table(result: EstatResult) -> ResultTable:
    """As in Stata, there is no analysis of variance where F does not come from it."""
    title = "Linear regression, absorbing indicators" if result.absorb else "Linear regression"
    lines = [f"Absorbed: {result.absorb}"] if result.absorb else []
    return ResultTable(title=titled(title, result), lines=lines, facts=_fit_facts(result))


def _variance_table(result: EstatResult) -> ResultTable:
    model = (result.mss or 0.0, result.df_m or 0)
    residual = (result.rss or 0.0, result.df_r or 0)
    sources = {"Model": model, "Residual": residual, "Total": (model[0] + residual[0], model[1] + residual[1])}
    return ResultTable(
        title=titled("Linear regression", result),
        facts=_fit_facts(result),
        header=["Source", "SS", "df", "MS"],
        rows=[
            [source, significant(squares, 9), whole(df), significant(squares / df if df else None, 9)]
            for source, (squares, df) in sources.items()
        ],
        has_total=True,
    )


def _coefficient_table(result: EstatResult) -> ResultTable:
    lines = [f"Analytic weights: {result.aweight}"] if result.aweight else []
    if result.clustvar:
        lines.append(f"Std. err. adjusted for {whole(result.N_clust)} clusters in {result.clustvar}")
    error = "Robust SE" if result.vce else "Std. err."
    return ResultTable(
        header=[result.depvar, "Coefficient", error, "t", "P>|t|", "[95% conf.", "interval]"],
        rows=[[name, *_coefficient_cells(value)] for name, value in (result.coefficients or {}).items()],
        lines=lines,
    )


def _coefficient_cells(value: Coefficient) -> list[str]:
    if value == Coefficient(b=0):
        return ["0", "(omitted)", "", "", "", ""]
    b, se, lower, upper = (significant(number, 7) for number in (value.b, value.se, value.ci_lower, value.ci_upper))
    return [b, se, fixed(value.t, 2), fixed(value.p, 3), lower, upper]


def _chi2_table(result: EstatResult) -> ResultTable:
    size = [("Number of obs", whole(result.N))] if result.coefficients is None else []
    return ResultTable(
        title=titled("Moran test for spatial dependence", result),
        lines=[
            "H0: Error terms are i.i.d.",
            f"Errorlags: {result.emat}",
            *([f"Neighbors only within: {result.within}"] if result.within else []),
            *dropped_lines([result]),
            *note_lines([result]),
            *_chi2_advice(result),
        ],
        facts=[*size, (f"chi2({whole(result.df)})", fixed(result.chi2, 2)), ("Prob > chi2", fixed(result.p, 4))],
    )


def _chi2_advice(result: EstatResult) -> list[str]:
    """The table of a plain regression stays Stata's; there only the warning says this."""
    lags = result.errorlags or ()
    if result.absorb and any(lag._chi2_misleads for lag in lags):
        return [f"This chi2 ignores the absorbed effects: read {'the robust z' if result.vce else 'Z(I)'} below."]
    return ["This chi2 assumes equal variances: read the robust z below."] if lags and result.vce else []


def _lag_name(lag: ErrorLag) -> str:
    return lag._name or (lag.spec if lag.td is None else f"{lag.spec} dist({exact(lag.td)})")


def _residual_table(lags: Sequence[ErrorLag], alternative: str) -> ResultTable:
    weights = [line for lag in lags for line in (f"Weights: {describe_weights([lag])}", *island_lines([lag]))]
    return ResultTable(
        title="Moran's I of the residuals, with regression moments",
        header=["Errorlag", *MORAN_HEADER],
        rows=[[_lag_name(lag), *moran_cells(lag)] for lag in lags],
        lines=[alternative_line(alternative), *weights, *distance_lines(lags)],
    )


def _robust_table(lags: Sequence[ErrorLag], result: EstatResult) -> ResultTable:
    within = ", also within clusters" if result.clustvar else ""
    return ResultTable(
        title="Robust test for spatial dependence",
        header=["Errorlag", "Robust z", "p-value"],
        rows=[[_lag_name(lag), fixed(lag.z_robust), fixed(lag.p_robust)] for lag in lags],
        lines=[f"H0: Error terms are independent{within}; variances may differ."],
    )


def _lm_table(lag: ErrorLag, lm: LMTests, result: EstatResult, is_last: bool) -> ResultTable:
    tests = {
        "Spatial error": lm.error,
        "Spatial lag": lm.lag,
        "Robust error, given a lag": lm.robust_error,
        "Robust lag, given an error": lm.robust_lag,
        "Either (SARMA)": lm.sarma,
    }
    lines = (
        ["Like chi2 above, these tests do not hold their level with these regressors."] if lag._chi2_misleads else []
    )
    if is_last:
        lines.append("Where both error and lag reject, the robust tests choose between them.")
        lines += ["All five assume equal variances."] if result.vce else []
    return ResultTable(
        title=f"Lagrange multiplier tests: {_lag_name(lag)}",
        header=["Test", "chi2", "df", "p-value"],
        rows=[[name, fixed(test.chi2), whole(test.df), fixed(test.p)] for name, test in tests.items()],
        lines=lines,
    )
