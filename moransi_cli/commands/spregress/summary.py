"""From a fitted spatial model to the keys of its result."""

import math
from typing import TypeVar

import numpy as np

from moransi_cli.arrays import Floats
from moransi_cli.commands.spregress.fitting import SpatialFit
from moransi_cli.commands.spregress.results import ErrorVariance, Estimate, Impacts, SpregressResult
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import option
from moransi_cli.results import with_keys
from moransi_cli.stats.autoregressive.impacts import IMPACT_KINDS
from moransi_cli.stats.estimates import CONSTANT, LAMBDA, PSI, RHO, SIGMA2, SIGMA_U, TAU, Estimates, Parameter
from moransi_cli.stats.pvalues import chi2_p, critical_z, normal_p

R = TypeVar("R", bound=SpregressResult)

_OMITTED = Estimate(0.0)


def with_estimates(template: R, fit: SpatialFit) -> R:
    estimates = fit.estimates
    table = estimate_table(estimates, template.level)
    slopes = [one for one in estimates.parameters if one not in (CONSTANT, RHO, SIGMA_U, SIGMA2)]
    spatial = [one for one in estimates.parameters if one.symbol == "gamma" or one in (PSI, LAMBDA, RHO)]
    chi2, chi2_c = estimates.subset(slopes).wald(), estimates.subset(spatial).wald()

    def by_regressor(symbol: str) -> dict[str, Estimate]:
        return {one.regressor: table.get(one, _OMITTED) for one in fit.coefficients if one.symbol == symbol}

    result = with_keys(
        template,
        coefficients=by_regressor("beta"),
        ivarlag=by_regressor("gamma") or None,
        dvarlag=table.get(LAMBDA),
        errorlag=table.get(RHO),
        chi2=chi2,
        df_m=len(slopes),
        p=None if chi2 is None else chi2_p(chi2, len(slopes)),
        chi2_c=chi2_c,
        df_c=len(spatial),
        p_c=None if chi2_c is None else chi2_p(chi2_c, len(spatial)),
        r2_p=_squared_correlation(fit.y, fit.predictions["rform"]),
        _fitted=fit,
    )
    if fit.likelihood:
        sigma2 = ErrorVariance(estimates[SIGMA2], table[SIGMA2].se or 0.0)
        ll = fit.likelihood
        result = with_keys(result, ll=ll.value, aic=ll.aic, bic=ll.bic(len(fit.y)), sigma2=sigma2)
    return _with_panel_keys(result, fit, table) if fit.effects.is_panel else result


def with_impacts(result: R, diagnostics: Diagnostics) -> R:
    """For a result whose model still has its weights."""
    fit = result._fitted
    if not isinstance(fit, SpatialFit):
        return result
    if not (fit.impact_regressors or fit.interacted):
        diagnostics.warn(f"{option('impact')} had no effect, as the model has no regressor.", "Leave it out.")
    result = with_keys(result, impacts=_impacts(fit.impacts(diagnostics), result.level))
    if fit.is_dynamic:
        result = with_keys(result, impacts_long_run=_impacts(fit.impacts(diagnostics, long_run=True), result.level))
    return result


def without_weights(result: R) -> R:
    """A result that is small, and can be pickled."""
    return with_keys(result, _fitted=with_keys(result._fitted, weights=None)) if result._fitted else result


def log_interval(b: float, se: float, level: float) -> tuple[float, float]:
    """For a variance or a standard deviation. It is symmetric in the logarithm, so it stays above zero."""
    factor = math.exp(min(critical_z((100 - level) / 100) * se / b, 700))
    return b / factor, b * factor


def _with_panel_keys(result: R, fit: SpatialFit, table: dict[Parameter, Estimate]) -> R:
    y, predicted = (fit.effects.by_place(column)[:, :, 0] for column in (fit.y, fit.predictions["rform"]))
    y_means, predicted_means = y.mean(axis=1, keepdims=True), predicted.mean(axis=1, keepdims=True)
    sigma_u = table.get(SIGMA_U)
    if sigma_u and sigma_u.se:
        sigma_u = Estimate(sigma_u.b, sigma_u.se, None, None, *log_interval(sigma_u.b, sigma_u.se, result.level))
    return with_keys(
        result,
        N_g=len(y),
        T=fit.effects.n_periods,
        sigma_u=sigma_u,
        timelag=table.get(TAU, _OMITTED if TAU in fit.omitted else None),
        spacetimelag=table.get(PSI, _OMITTED if PSI in fit.omitted else None),
        r2_within=_squared_correlation((y - y_means).ravel(), (predicted - predicted_means).ravel()),
        r2_between=_squared_correlation(y_means.ravel(), predicted_means.ravel()),
    )


def _impacts(impacts: Estimates | None, level: float) -> dict[str, Impacts] | None:
    if impacts is None:
        return None
    table = estimate_table(impacts, level)
    names = dict.fromkeys(parameter.regressor for parameter in impacts.parameters)
    return {name: Impacts(*(table[Parameter(kind, name)] for kind in IMPACT_KINDS)) for name in names}


def estimate_table(estimates: Estimates, level: float) -> dict[Parameter, Estimate]:
    """An impact that the model fixes at zero has no test."""
    table, critical = {}, critical_z((100 - level) / 100)
    for parameter, b, se in zip(estimates.parameters, estimates.b.tolist(), estimates.se.tolist(), strict=True):
        if se > 0:
            p = float(normal_p(b / se, "two-sided"))
            table[parameter] = Estimate(b, se, b / se, p, b - critical * se, b + critical * se)
        else:
            table[parameter] = Estimate(b + 0.0, 0.0)
    return table


def _squared_correlation(y: Floats, prediction: Floats) -> float | None:
    if np.isnan(prediction).any() or not np.ptp(y):
        return None
    is_constant = np.ptp(prediction) <= 1e-6 * np.ptp(y)
    return 0.0 if is_constant else float(np.corrcoef(y, prediction)[0, 1] ** 2)
