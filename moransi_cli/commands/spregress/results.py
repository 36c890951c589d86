"""The results of `spregress` and `spxtregress`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from moransi_cli.commands.regression.fitted_model import ModelResult
from moransi_cli.commands.regression.model_tests import ModelTest as ModelTest
from moransi_cli.python_help import with_attribute_help
from moransi_cli.results import WeightsKeys, added, key


@with_attribute_help
@dataclass(frozen=True)
class Estimate:
    """An estimate with its z test and confidence interval. An omitted regressor has b = 0 and nothing else."""

    b: float = key("The estimate.")
    se: float | None = key("The standard error.", None)
    z: float | None = key("The z-value.", None)
    p: float | None = key("The p-value.", None)
    ci_lower: float | None = key("The lower limit of the confidence interval, by default at 95%.", None)
    ci_upper: float | None = key("The upper limit of the confidence interval, by default at 95%.", None)


@with_attribute_help
@dataclass(frozen=True)
class ErrorVariance:
    """The estimated variance of the errors."""

    b: float = key("The estimate.")
    se: float = key("The standard error.")


@with_attribute_help
@dataclass(frozen=True)
class Impacts:
    """The average effect on y of a unit more of one regressor: at the same place, at all others, and in total."""

    direct: Estimate = key("The average effect at the same place.")
    indirect: Estimate = key("The average effect at all other places (spillover).")
    total: Estimate = key("The sum of the direct and the indirect effect.")


@with_attribute_help
@dataclass(frozen=True)
class ModelWeights:
    """The weights of each lag that the model has."""

    dvarlag: WeightsKeys | None = key("The weights of the lag of y.", None)
    errorlag: WeightsKeys | None = key("The weights of the lag of the error.", None)
    ivarlag: WeightsKeys | None = key("The weights of the lags of regressors.", None)


@with_attribute_help
@dataclass(frozen=True, kw_only=True)
class SpregressResult(ModelResult):
    """A spatial autoregressive model: y = Xβ + VXγ + λWy + u, with u = ρMu + e."""

    depvar: str = key("The dependent variable.")
    estimator: str = key("The estimator: 'gs2sls' or 'ml'.")
    heteroskedastic: bool = key("Whether the standard errors allow for heteroskedasticity.", False)
    chi2: float | None = key("The Wald test of all coefficients except the constant and rho.", None)
    df_m: int | None = key("The degrees of freedom of `chi2`.", None)
    p: float | None = key("The p-value of `chi2`.", None)
    chi2_c: float | None = key("The Wald test of the spatial terms (gamma, lambda and rho).", None)
    df_c: int | None = key("The degrees of freedom of `chi2_c`.", None)
    p_c: float | None = key("The p-value of `chi2_c`.", None)
    r2_p: float | None = key("Pseudo R-squared: the squared correlation of y with its reduced-form prediction.", None)
    ll: float | None = key("The log likelihood, under maximum likelihood.", None)
    aic: float | None = key("Akaike's information criterion.", None)
    bic: float | None = key("The Bayesian information criterion.", None)
    coefficients: Mapping[str, Estimate] | None = key(
        "The coefficients (beta), by regressor. Each has `b`, `se`, `z`, `p`, `ci_lower` and `ci_upper`.", None
    )
    ivarlag: Mapping[str, Estimate] | None = key(
        "The coefficients (gamma) of the spatial lags of regressors, by regressor.", None
    )
    dvarlag: Estimate | None = key("The coefficient (lambda) of the spatial lag of y.", None)
    errorlag: Estimate | None = key("The coefficient (rho) of the spatial lag of the error.", None)
    sigma2: ErrorVariance | None = key("The variance of e, under maximum likelihood.", None)
    impacts: Mapping[str, Impacts] | None = key(
        "With `impact=`, the `direct`, `indirect` and `total` impact of each regressor.", None
    )
    weights: ModelWeights | None = key("The weights of each spatial lag.", None)
    model: str | None = added(
        "The name of the model: 'ols', 'slx', 'sar', 'sem', 'sdm', 'sdem', 'sac' or 'gns'.", release=4
    )
    vce: str | None = added("'robust' for the standard errors of `vce='robust'`.", release=4)
    level: float = added("The level of the confidence intervals, in percent.", 95.0, release=4)
    tests: Mapping[str, ModelTest] | None = added(
        "Tests of this model, by name. Each has `hypothesis`, `chi2`, `df` and `p`.", release=4
    )
    _matrix_names: Mapping[str, str] = field(default_factory=dict, repr=False)
    """What the table calls the weights of each lag."""
    _sweep_label: str = field(default="", repr=False)
    _is_listed: bool = field(default=False, repr=False)
    """It was asked for by --model, so the table names it and shows its tests."""


@with_attribute_help
@dataclass(frozen=True, kw_only=True)
class SpxtregressResult(SpregressResult):
    """A spatial autoregressive model for a panel, with fixed or random effects."""

    N_g: int | None = added("The number of places.", release=4)
    T: int | None = added("The number of periods. A dynamic model does not count the first.", release=4)
    effects: str | None = added("The fixed effects, 'individual', 'time' or 'both', or else 'random'.", release=4)
    likelihood: str | None = added("The likelihood of a fixed-effects model: 'transformed' or 'direct'.", release=4)
    sarpanel: bool = added("Whether the random effects are part of the spatial error process.", False, release=4)
    sigma_u: Estimate | None = added("The standard deviation of the random effects.", release=4)
    timelag: Estimate | None = added("The coefficient (tau) of y in the period before.", release=4)
    spacetimelag: Estimate | None = added(
        "The coefficient (psi) of the spatial lag of y in the period before.", release=4
    )
    impacts_long_run: Mapping[str, Impacts] | None = added(
        "With `impact=`, the long-run impacts of a dynamic model. Those in `impacts` are for the short run.", release=4
    )
    r2_within: float | None = added("As `r2_p`, for the deviations from each place's mean.", release=4)
    r2_between: float | None = added("As `r2_p`, for the means of the places.", release=4)
    _is_bias_corrected: bool = field(default=False, repr=False)
