"""Comparing a panel model with its fit under other effects: the Hausman test, and the bias from time effects."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from moransi_cli.arrays import Bools
from moransi_cli.commands.regression.model_tests import ModelTest, chi2_test
from moransi_cli.commands.spregress.analysis import PreparedSample
from moransi_cli.commands.spregress.design import SpatialTerms
from moransi_cli.commands.spregress.fitting import Estimation, estimate
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, option
from moransi_cli.stats.autoregressive.error_covariance import has_correlated_means
from moransi_cli.stats.autoregressive.model import Effects, SpatialModel
from moransi_cli.stats.autoregressive.quadratic_scores import bias_from_time_effects
from moransi_cli.stats.autoregressive.robust_covariance import robust_hausman
from moransi_cli.stats.estimates import LAMBDA, RHO, Estimates

_MAX_SILENT_SHIFT = 0.5
"""In standard errors."""


def hausman(
    spatial: SpatialTerms,
    estimation: Estimation,
    other_effects: Effects,
    prepared: PreparedSample,
    compares_all: bool,
    diagnostics: Diagnostics,
) -> ModelTest:
    """Of β and γ. With `compares_all`, also of λ and of the regressors that vary only over time."""
    of_other, model = Diagnostics(), estimation.design.model
    other = _estimate_with(other_effects, spatial, prepared, of_other)
    for message in of_other.messages:
        if message.is_warning:
            diagnostics.add(message.about("The other model of the Hausman test"))
    candidates = model.coefficients_of_z
    if not compares_all:
        # For what is alike at all places, the two fits differ only through the other coefficients.
        is_alike = _is_alike_at_all_places(model)
        candidates = [one for one, alike in zip(model.coefficients, is_alike, strict=True) if not alike]
    compared = [one for one in candidates if one in other.estimates]
    if not compared:
        raise MoransiError(
            "The Hausman test needs a regressor that varies both between places and over time.",
            f"Add one, or leave out {option('hausman')}.",
        )
    if len(prepared.rows) <= len(compared) + 1:
        raise MoransiError(
            f"The Hausman test needs more places than the {len(compared)} coefficients that it compares.",
            f"Use fewer regressors, or leave out {option('hausman')}.",
        )
    chi2, df = robust_hausman(compared, [(one.design.model, one.estimates) for one in (estimation, other)])
    return chi2_test("the random effects are uncorrelated with the regressors", chi2, df)


def warn_of_bias(
    spatial: SpatialTerms, estimation: Estimation, prepared: PreparedSample, diagnostics: Diagnostics
) -> None:
    """Estimating an effect for each period biases λ and ρ downward, the more so the fewer places there are."""
    model, ours = estimation.design.model, estimation.corrected
    effects = model.effects
    if effects.transforms_time or not (model.w or model.m) or not (effects.time or _has_period_dummies(model)):
        return
    transformed = _transformed_estimates(spatial, model, prepared)
    bias = {}
    with suppress(MoransiError):  # At the edge of the range there is a warning already.
        bias = bias_from_time_effects(model, estimation.estimates) if transformed is None else {}
    cause = "The direct likelihood biases" if effects.time else "The period dummies bias"
    kind = "time" if effects.time and not effects.individual else "both"
    remedy = f"{option('fe')} with {option('effects', kind)} and {option('likelihood', 'transformed')}"
    if not all(lag.is_row_normalized for lag in (model.w, model.m) if lag):
        remedy += f", under {option('normalize', 'row')}"

    for parameter, name in ((LAMBDA, "y"), (RHO, "the error")):
        if transformed is None:
            shift = bias.get(parameter, 0.0)
            better = f"would be about {ours[parameter] - shift:.2g} without that bias"
        else:
            shift = ours[parameter] - transformed[parameter]
            better = f"{transformed[parameter]:.4g} once the time effects are removed by Lee and Yu's transformation"
        if parameter in ours and abs(shift) > _MAX_SILENT_SHIFT * ours.se[ours.position[parameter]]:
            diagnostics.warn(
                f"{cause} the coefficient of the lag of {name}. It is {ours[parameter]:.4g} here, and {better}.",
                f"Use {remedy}.",
                topic=f"time effects and the lag of {name}",
            )


def _transformed_estimates(spatial: SpatialTerms, model: SpatialModel, prepared: PreparedSample) -> Estimates | None:
    """None where the time effects cannot be transformed away, or where that fit ends at a bound."""
    effects, lags = model.effects, [(lag, one) for lag, one in ((model.w, LAMBDA), (model.m, RHO)) if lag]
    if has_correlated_means(model.m, effects) or not all(lag.is_row_normalized for lag, _ in lags):
        return None
    transforms_individual = effects.individual and not spatial.is_dynamic
    transformed = replace(effects, time=True, transforms_time=True, transforms_individual=transforms_individual)
    with suppress(MoransiError):
        estimates = _estimate_with(transformed, spatial, prepared, Diagnostics()).corrected
        if all(lag.admits(estimates[parameter]) for lag, parameter in lags):
            return estimates
    return None


def _estimate_with(
    effects: Effects, spatial: SpatialTerms, prepared: PreparedSample, diagnostics: Diagnostics
) -> Estimation:
    estimator = replace(prepared.estimator, effects=effects)
    return estimate(spatial, prepared.rows, estimator, prepared.log_determinants, diagnostics)


def _has_period_dummies(model: SpatialModel) -> bool:
    """Whether the regressors that are alike at all places span the periods."""
    return int(_is_alike_at_all_places(model).sum()) - model.has_constant >= model.effects.n_periods - 1


def _is_alike_at_all_places(model: SpatialModel) -> Bools:
    """For each column of X, whether it varies only over time."""
    return np.asarray(np.ptp(model.effects.by_place(model.x), axis=0).max(axis=0) <= 1e-9 * np.ptp(model.x, axis=0))
