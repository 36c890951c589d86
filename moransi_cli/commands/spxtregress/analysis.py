"""What a panel adds to the analysis of a sample: its effects, time lags, and comparisons with other estimators."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from moransi_cli.arrays import Bools
from moransi_cli.commands.regression.model_tests import ModelTest, chi2_test
from moransi_cli.commands.regression.samples import RegressionSample
from moransi_cli.commands.spregress.analysis import ModelAnalysis, PreparedSample
from moransi_cli.commands.spregress.design import SpatialTerms
from moransi_cli.commands.spregress.fitting import Estimation, Estimator, estimate
from moransi_cli.commands.spregress.request import LAGS_OF_MODEL
from moransi_cli.commands.spregress.results import SpxtregressResult
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, option
from moransi_cli.options.commands import SpxtregressOptions
from moransi_cli.results import with_keys
from moransi_cli.stats.autoregressive.error_covariance import has_correlated_means
from moransi_cli.stats.autoregressive.lag_operator import LagOperator
from moransi_cli.stats.autoregressive.model import Effects, SpatialModel
from moransi_cli.stats.autoregressive.robust_covariance import robust_hausman
from moransi_cli.stats.estimates import LAMBDA, RHO

_MAX_SILENT_SHIFT = 0.5
"""In standard errors."""


@dataclass(frozen=True)
class PanelAnalysis(ModelAnalysis[SpxtregressResult]):
    options: SpxtregressOptions
    hausman_compares_lambda: bool

    def spatial_terms(self, name: str, prepared: PreparedSample) -> SpatialTerms:
        dlag = self.options.dlag
        w = prepared.operators[self.request.positions["dvarlag"]] if dlag in (2, 3) else None
        return replace(super().spatial_terms(name, prepared), timelag=dlag in (1, 3), spacetimelag=w)

    def estimator_for(
        self, sample: RegressionSample, operators: Sequence[LagOperator], diagnostics: Diagnostics
    ) -> Estimator:
        n_periods = sample.n_periods - bool(self.options.dlag)
        if n_periods < 2:
            raise MoransiError("A dynamic model needs at least three periods.", f"Leave out {option('dlag')}.")
        effects = Effects(n_periods, random=True, sarpanel=self.options.sarpanel)
        if not self.options.re:
            effects = self._fixed_effects(n_periods)
        if effects.transforms_time and not all(lag.is_row_normalized for lag in self._in_determinants(operators)):
            diagnostics.warn(
                "The time effects can be transformed away only if all rows of the weights have the same sum, so this "
                "is the direct likelihood. With few places it understates the spatial dependence.",
                f"Use {option('normalize', 'row')}, and leave no island.",
                topic="direct likelihood",
            )
            effects = replace(effects, transforms_individual=False, transforms_time=False)
        return replace(self.estimator, effects=effects)

    def with_further_keys(
        self,
        result: SpxtregressResult,
        spatial: SpatialTerms,
        estimation: Estimation,
        prepared: PreparedSample,
        diagnostics: Diagnostics,
    ) -> SpxtregressResult:
        effects = prepared.estimator.effects
        _compare_with_transformed(spatial, estimation, prepared, diagnostics)
        if not effects.random:
            is_transformed = effects.transforms_individual or effects.transforms_time
            result = with_keys(result, likelihood="transformed" if is_transformed else "direct")
        if self.options.hausman:
            hausman = self._hausman(spatial, estimation, prepared, diagnostics)
            result = with_keys(result, tests={**(result.tests or {}), "hausman": hausman})
        return result

    def _fixed_effects(self, n_periods: int) -> Effects:
        options = self.options
        individual, time = options.effects != "time", options.effects != "individual"
        transforms = options.likelihood == "transformed"
        # The transformation would mix the time lags with later errors, so a dynamic model corrects the bias instead.
        return Effects(n_periods, individual, time, individual and transforms and not options.dlag, time and transforms)

    def _in_determinants(self, operators: Sequence[LagOperator]) -> list[LagOperator]:
        """Of any of the models, so that all have likelihoods of one kind."""
        lags = {lag for name in self.request.names for lag in LAGS_OF_MODEL[name]} - {"ivarlag"}
        return [operators[self.request.positions[lag]] for lag in lags]

    def _hausman(
        self, spatial: SpatialTerms, estimation: Estimation, prepared: PreparedSample, diagnostics: Diagnostics
    ) -> ModelTest:
        effects = prepared.estimator.effects
        if effects.random:
            other_effects = self._fixed_effects(effects.n_periods)
        else:
            other_effects = Effects(effects.n_periods, random=True, sarpanel=self.options.sarpanel)
        if effects.time:
            diagnostics.note(
                "The random-effects model of the Hausman test has no time effects, so the test may also reject because "
                "of those.",
                f"To test only the effects of the places, use {option('effects', 'individual')} and put indicators of "
                "the periods among the regressors.",
            )
        other = _estimate_with(other_effects, spatial, prepared, of_other := Diagnostics())
        for message in of_other.messages:
            if message.is_warning:
                diagnostics.add(message.about("The other model of the Hausman test"))
        model = estimation.design.model
        if self.hausman_compares_lambda:
            candidates = model.coefficients_of_z
        else:
            # For what is alike at all places, the two fits differ only through the other coefficients.
            is_alike = _is_alike_at_all_places(model)
            candidates = [one for one, alike in zip(model.coefficients, is_alike, strict=True) if not alike]
        compared = [one for one in candidates if one in other.estimates]
        if not compared:
            raise MoransiError(
                "The Hausman test needs a regressor that varies both between places and over time.",
                f"Add one, or leave out {option('hausman')}.",
            )
        chi2, df = robust_hausman(compared, [(one.design.model, one.estimates) for one in (estimation, other)])
        return chi2_test("the random effects are uncorrelated with the regressors", chi2, df)


def _estimate_with(
    effects: Effects, spatial: SpatialTerms, prepared: PreparedSample, diagnostics: Diagnostics
) -> Estimation:
    estimator = replace(prepared.estimator, effects=effects)
    return estimate(spatial, prepared.rows, estimator, prepared.log_determinants, diagnostics)


def _compare_with_transformed(
    spatial: SpatialTerms, estimation: Estimation, prepared: PreparedSample, diagnostics: Diagnostics
) -> None:
    """Estimating an effect for each period biases λ and ρ downward, the more so the fewer places there are."""
    model, effects = estimation.design.model, prepared.estimator.effects
    lags = [lag for lag in (model.w, model.m) if lag]
    if effects.transforms_time or not lags or not all(lag.is_row_normalized for lag in lags):
        return
    if not (effects.time or _has_period_indicators(model)) or has_correlated_means(model.m, effects):
        return
    transforms_individual = effects.individual and not spatial.is_dynamic
    transformed = replace(effects, time=True, transforms_time=True, transforms_individual=transforms_individual)
    with suppress(MoransiError):
        ours, better = estimation.corrected, _estimate_with(transformed, spatial, prepared, Diagnostics()).corrected
        for parameter, name in ((LAMBDA, "y"), (RHO, "the error")):
            if (
                parameter in ours
                and abs(ours[parameter] - better[parameter]) > _MAX_SILENT_SHIFT * ours.se[ours.position[parameter]]
            ):
                cause = "The direct likelihood biases" if effects.time else "The indicators of the periods bias"
                kind = "time" if effects.time and not effects.individual else "both"
                diagnostics.warn(
                    f"{cause} the coefficient of the lag of {name}. It is {ours[parameter]:.4g} here, and "
                    f"{better[parameter]:.4g} under Lee and Yu's transformed likelihood, which is free of that bias.",
                    f"Use {option('fe')} with {option('effects', kind)} and {option('likelihood', 'transformed')}.",
                    topic=f"time effects and the lag of {name}",
                )


def _has_period_indicators(model: SpatialModel) -> bool:
    """Whether the regressors that are alike at all places span the periods."""
    return int(_is_alike_at_all_places(model).sum()) - model.has_constant >= model.effects.n_periods - 1


def _is_alike_at_all_places(model: SpatialModel) -> Bools:
    """For each column of X, whether it varies only over time."""
    return np.asarray(np.ptp(model.effects.by_place(model.x), axis=0).max(axis=0) <= 1e-9 * np.ptp(model.x, axis=0))
