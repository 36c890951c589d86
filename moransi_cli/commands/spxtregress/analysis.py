"""What a panel adds to the analysis of a sample: its effects and its time lags."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from moransi_cli.commands.regression.samples import RegressionSample
from moransi_cli.commands.spregress.analysis import ModelAnalysis, PreparedSample
from moransi_cli.commands.spregress.design import SpatialTerms
from moransi_cli.commands.spregress.fitting import Estimation, Estimator
from moransi_cli.commands.spregress.request import LAGS_OF_MODEL
from moransi_cli.commands.spregress.results import SpxtregressResult
from moransi_cli.commands.spxtregress.other_estimators import hausman, warn_of_bias
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, option
from moransi_cli.options.commands import SpxtregressOptions
from moransi_cli.results import with_keys
from moransi_cli.stats.autoregressive.lag_operator import LagOperator
from moransi_cli.stats.autoregressive.model import Effects


@dataclass(frozen=True)
class PanelAnalysis(ModelAnalysis[SpxtregressResult]):
    options: SpxtregressOptions
    hausman_as_in_xsmle: bool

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
        effects = Effects(n_periods=n_periods, random=True, sarpanel=self.options.sarpanel)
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
        warn_of_bias(spatial, estimation, prepared, diagnostics)
        result = with_keys(result, _is_bias_corrected=bool(estimation.correction.any()))
        if not effects.random:
            is_transformed = effects.transforms_individual or effects.transforms_time
            result = with_keys(result, likelihood="transformed" if is_transformed else "direct")
        if self.options.hausman:
            other = self._other_effects(effects, diagnostics)
            test = hausman(spatial, estimation, other, prepared, self.hausman_as_in_xsmle, diagnostics)
            result = with_keys(result, tests={**(result.tests or {}), "hausman": test})
        return result

    def _fixed_effects(self, n_periods: int) -> Effects:
        options = self.options
        individual, time = options.effects != "time", options.effects != "individual"
        transforms = options.likelihood == "transformed"
        # The transformation would mix the time lags with later errors, so a dynamic model corrects the bias instead.
        return Effects(
            n_periods=n_periods,
            individual=individual,
            time=time,
            transforms_individual=individual and transforms and not options.dlag,
            transforms_time=time and transforms,
        )

    def _in_determinants(self, operators: Sequence[LagOperator]) -> list[LagOperator]:
        """Of any of the models, so that all have likelihoods of one kind."""
        lags = {lag for name in self.request.names for lag in LAGS_OF_MODEL[name]} - {"ivarlag"}
        return [operators[self.request.positions[lag]] for lag in lags]

    def _other_effects(self, effects: Effects, diagnostics: Diagnostics) -> Effects:
        """Those that the Hausman test compares with."""
        if effects.random:
            return self._fixed_effects(effects.n_periods)
        random = Effects(n_periods=effects.n_periods, random=True, sarpanel=self.options.sarpanel)
        if effects.time and self.hausman_as_in_xsmle:
            diagnostics.warn(
                "The random-effects model of this Hausman test has no time effects, so the test may reject because of "
                "those alone.",
                "To test only the effects of the places, put period dummies among the regressors.",
            )
        elif effects.time:
            # Only this form of random effects keeps its covariance when the time effects are removed.
            return replace(random, time=True, transforms_time=effects.transforms_time, sarpanel=True)
        return random
