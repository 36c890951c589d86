"""The results of `estat`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from moransi_cli.commands.regression.fitted_model import ModelResult
from moransi_cli.python_help import with_attribute_help
from moransi_cli.results import MoranKeys, WeightsKeys, added, key


@with_attribute_help
@dataclass(frozen=True)
class Coefficient:
    """A regression coefficient with its 95% interval. An omitted regressor has b = 0 and nothing else."""

    b: float = key("The estimate.")
    se: float | None = key("The standard error.", None)
    t: float | None = key("The t statistic.", None)
    p: float | None = key("The p-value.", None)
    ci_lower: float | None = key("The lower limit of the 95% confidence interval.", None)
    ci_upper: float | None = key("The upper limit of the 95% confidence interval.", None)


@with_attribute_help
@dataclass(frozen=True)
class ChiSquared:
    """A chi-squared test."""

    chi2: float | None = key("The chi-squared statistic.")
    df: int = key("The degrees of freedom of `chi2`.")
    p: float | None = key("The p-value.")


@with_attribute_help
@dataclass(frozen=True)
class LMTests:
    """Anselin's score tests. Each robust one allows for the other kind of dependence, not for unequal variances."""

    error: ChiSquared = key("The test for a spatial error model.")
    lag: ChiSquared = key("The test for a spatial lag model.")
    robust_error: ChiSquared = key("The test for a spatial error that allows for a spatial lag.")
    robust_lag: ChiSquared = key("The test for a spatial lag that allows for a spatial error.")
    sarma: ChiSquared = key("The joint test for both.")


@with_attribute_help
@dataclass(frozen=True, kw_only=True)
class ErrorLag(WeightsKeys, MoranKeys):
    """Moran's I of the residuals under one set of weights, with its regression moments."""

    z_robust: float | None = added("With `vce=`, the z-value that is robust to heteroskedasticity.")
    p_robust: float | None = added("The p-value of `z_robust`.")
    lm: LMTests | None = added("With `lm=`, the Lagrange multiplier tests.")
    _name: str | None = field(default=None, repr=False)
    """A script's name for the weights."""
    _chi2_misleads: bool = field(default=False, repr=False)


@with_attribute_help
@dataclass(frozen=True, kw_only=True)
class EstatResult(ModelResult):
    """A regression and the joint test of its residuals."""

    depvar: str = key("The dependent variable.")
    chi2: float | None = key("The Moran test of the residuals, jointly for all sets of weights.", None)
    df: int | None = key("The degrees of freedom of `chi2`.", None)
    p: float | None = key("The p-value of `chi2`.", None)
    emat: str = key("The weights of `errorlag=`, joined by semicolons.", "")
    alternative: str = key("The alternative hypothesis of `pI` in `errorlags`.", "")
    r2: float | None = key("R-squared, including any absorbed effects.", None)
    r2_a: float | None = key("Adjusted R-squared.", None)
    rmse: float | None = key("The root mean squared error.", None)
    F: float | None = key("The F statistic of the regressors.", None)
    pF: float | None = key("The p-value of F.", None)
    mss: float | None = key("The model sum of squares, including any absorbed effects.", None)
    rss: float | None = key("The residual sum of squares.", None)
    df_m: int | None = key("The model degrees of freedom, without any absorbed effects.", None)
    df_r: int | None = key("The residual degrees of freedom. With clusters, their number minus 1.", None)
    coefficients: Mapping[str, Coefficient] | None = key(
        "The coefficients, by regressor; the constant is '_cons'. Each has `b`, `se`, `t`, `p`, `ci_lower` and "
        "`ci_upper`.",
        None,
    )
    errorlags: tuple[ErrorLag, ...] | None = key(
        "For each set of weights, Moran's I of the residuals (`I`, `EI`, `seI`, `zI`, `pI`) and any robust or "
        "Lagrange multiplier tests.",
        None,
    )
    absorb: str | None = added("The absorbed fixed effects.")
    df_a: int | None = added("The degrees of freedom of the absorbed effects, without the constant.")
    r2_within: float | None = added("R-squared within the absorbed effects.")
    aweight: str | None = added("The variable with the analytic weights.")
    vce: str | None = added("The kind of standard errors, if it is 'robust' or 'cluster'.")
    clustvar: str | None = added("The variable that defines the clusters.")
    N_clust: int | None = added("The number of clusters.")
    within: str | None = added("The variables within whose groups rows are neighbors.")
    p_reliable: bool | None = added(
        "False if the normal p-value of the global test may be far too small, because the data have long tails.",
        release=3,
    )
