"""A least squares regression, with the tests of its residuals, as a column of the table that compares models."""

from collections.abc import Iterator, Sequence

from moransi_cli.commands.estat.results import ErrorLag, EstatResult
from moransi_cli.report.model_table import COEFFICIENTS, ModelColumn, Rank, Term, Test, model_column, model_tables
from moransi_cli.report.paper_notes import alternative_name, weights_description, weights_name
from moransi_cli.report.table_parts import distinct
from moransi_cli.results import paper_layout_of

_LM_TESTS = {
    "error": "LM error",
    "lag": "LM lag",
    "robust_error": "Robust LM error",
    "robust_lag": "Robust LM lag",
    "sarma": "LM error and lag",
}

paper_layout_of(EstatResult)(model_tables)


@model_column.register
def _regression_column(result: EstatResult) -> ModelColumn:
    terms = [
        Term(
            name=name,
            equation=result.depvar,
            rank=Rank.CONSTANT if name == "_cons" else Rank.REGRESSOR,
            b=estimate.b,
            se=estimate.se,
            p=estimate.p,
            interval=(estimate.ci_lower, estimate.ci_upper),
        )
        for name, estimate in (result.coefficients or {}).items()
    ]
    return ModelColumn(
        result=result,
        depvar=result.depvar,
        name="WLS" if result.aweight else "OLS",
        sections={COEFFICIENTS: terms},
        tests=list(_tests(result)),
        notes=_notes(result),
    )


def _tests(result: EstatResult) -> Iterator[Test]:
    lags = result.errorlags or ()
    # Where the run has warned that the chi-squared tests do not hold their level, a paper should not print them.
    if not any(lag._chi2_misleads for lag in lags):
        yield Test("Moran test (χ²)", result.chi2, result.p, result.df)
    for lag in lags:
        which = f", {weights_description(lag) if _look_alike(lags) else weights_name(lag)}" if len(lags) > 1 else ""
        yield Test(f"Moran's I of the residuals{which}", lag.I, lag.pI)
        yield Test(f"Robust Moran test (z){which}", lag.z_robust, lag.p_robust)
        if lag.lm:
            for key, label in _LM_TESTS.items():
                test = getattr(lag.lm, key)
                yield Test(label + which, test.chi2, test.p, test.df)


def _look_alike(lags: Sequence[ErrorLag]) -> bool:
    return len(distinct(map(weights_name, lags))) < len(lags)


def _notes(result: EstatResult) -> dict[str, str]:
    lags, label = result.errorlags or (), result._labels.of_variable
    errors = {"robust": "robust to heteroskedasticity", "cluster": f"clustered by {label(result.clustvar or '')}"}
    cautions = []
    if any(lag.lm and lag._chi2_misleads for lag in lags):
        cautions.append("the LM tests do not hold their level with these regressors")
    if result.p_reliable is False:
        cautions.append("the residuals have long tails, so the p-value of Moran's I may be too small")
    return {
        "Standard errors": errors.get(result.vce or "", ""),
        "Fixed effects": " ".join(map(label, (result.absorb or "").split())),
        "Analytic weights": label(result.aweight or ""),
        "Spatial weights of the tests": "; ".join(map(weights_description, lags)),
        "Neighbors only within": label(result.within or ""),
        "Alternative of Moran's I": "" if result.alternative == "two-sided" else alternative_name(result.alternative),
        "Caution": "; ".join(cautions),
    }
