"""All the models of a request on one sample. They share their weights and the determinants of those."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from moransi_cli.arrays import Ints
from moransi_cli.commands.regression.fitted_model import Observations
from moransi_cli.commands.regression.samples import RegressionSample, RegressionWeights
from moransi_cli.commands.spregress.design import ExactFit, SpatialTerms
from moransi_cli.commands.spregress.fitting import Estimation, Estimator, SpatialFit, estimate, fitted_model
from moransi_cli.commands.spregress.nested_models import durbin_tests, likelihood_ratio_tests
from moransi_cli.commands.spregress.request import LAGS_OF_MODEL, ModelRequest
from moransi_cli.commands.spregress.results import ModelWeights
from moransi_cli.commands.spregress.summary import R, with_estimates, with_impacts, without_weights
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, option
from moransi_cli.pipeline.batch import SampleResult
from moransi_cli.pipeline.outlier_warnings import warn_of_outliers
from moransi_cli.pipeline.weights import SampleWeights, require_rows, why_no_test
from moransi_cli.results import merge_keys, with_keys
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.stats.autoregressive.lag_operator import ROUNDING_OF_SUMS, LagOperator
from moransi_cli.stats.autoregressive.log_determinant import LogDeterminants
from moransi_cli.weights.scalar_normalization import scale_factor


@dataclass(frozen=True, eq=False)
class PreparedSample:
    """What the models of one sample share."""

    sample: RegressionSample
    built: Sequence[SampleWeights]
    operators: Sequence[LagOperator]
    rows: Ints
    """With a row for each place and a column for each period."""
    observations: Observations
    estimator: Estimator
    log_determinants: LogDeterminants


@dataclass(frozen=True)
class ModelAnalysis(Generic[R]):
    """For cross-sections. That of panels overrides the methods which say so."""

    request: ModelRequest
    template: R
    estimator: Estimator
    wants_impacts: bool
    keeps_weights: bool
    """For a script, which may ask for the impacts later."""
    weights: RegressionWeights

    def unfitted(self, sample: RegressionSample) -> list[R]:
        names = self.request.matrix_names([units.settings for units in sample.all_units])
        known = {"_matrix_names": names, "_sweep_label": sample.sweep_label, "_is_listed": self.request.is_list}
        return [with_keys(self.template, model=name, **known) for name in self.request.names]

    def analyze(self, sample: RegressionSample, runner: Runner, diagnostics: Diagnostics) -> list[SampleResult[R]]:
        prepared, names = self._prepare(sample, runner, diagnostics), self.request.names
        results = {}
        for name in runner.track(names):
            of_model = Diagnostics()
            try:
                results[name] = self._fit(name, prepared, runner, of_model)
            except MoransiError as error:
                if not names[1:]:
                    raise
                results[name] = with_keys(self.template, note=str(error))
                of_model.warn(f"The model could not be fitted. {error}")
            finally:
                for message in of_model.messages:
                    diagnostics.add(message.about(name) if names[1:] and message.is_warning else message)

        fits = {name: result._fitted for name, result in results.items() if isinstance(result._fitted, SpatialFit)}
        for name in fits:
            ratios = likelihood_ratio_tests(name, self.spatial_terms(name, prepared), fits, diagnostics)
            results[name] = with_keys(results[name], tests={**ratios, **(results[name].tests or {})} or None)
        columns = {
            wanted.column.name: fits[wanted.model].prediction(wanted.kind)
            for wanted in self.request.columns
            if wanted.model in fits
        }
        finished = [result if self.keeps_weights else without_weights(result) for result in results.values()]
        return [SampleResult(finished, columns, kept=prepared.observations.kept)]

    def spatial_terms(self, name: str, prepared: PreparedSample) -> SpatialTerms:
        """A panel adds time lags."""
        lags = {lag: prepared.operators[self.request.positions[lag]] for lag in LAGS_OF_MODEL[name]}
        return SpatialTerms(prepared.sample.model, lags.get("dvarlag"), lags.get("errorlag"), lags.get("ivarlag"))

    def estimator_for(
        self, sample: RegressionSample, operators: Sequence[LagOperator], diagnostics: Diagnostics
    ) -> Estimator:
        """That of a panel depends on its periods and its weights."""
        return self.estimator

    def with_further_keys(
        self,
        result: R,
        spatial: SpatialTerms,
        estimation: Estimation,
        prepared: PreparedSample,
        diagnostics: Diagnostics,
    ) -> R:
        """A panel model is compared with other estimators."""
        return result

    def _prepare(self, sample: RegressionSample, runner: Runner, diagnostics: Diagnostics) -> PreparedSample:
        if sample.failure:
            raise MoransiError(sample.failure)
        built = self.weights.build(sample, diagnostics) if sample.all_units else []
        positions = np.arange(len(sample.places)).reshape(-1, sample.n_periods)
        positions = positions[built[0].kept] if built else positions
        require_rows(len(positions))
        operators = [_lag_operator(sample_weights, diagnostics) for sample_weights in built]
        estimator = self.estimator_for(sample, operators, diagnostics)
        observed = positions[:, -estimator.effects.n_periods :].ravel()
        observations = Observations.of(sample.dataset.table, sample.places, observed)
        model, rows = sample.model, sample.places.first_rows[positions]
        warn_of_outliers(model.depvar, model.numbers(model.depvar)[rows.ravel()], rows.ravel(), diagnostics)
        return PreparedSample(sample, built, operators, rows, observations, estimator, LogDeterminants(runner))

    def _fit(self, name: str, prepared: PreparedSample, runner: Runner, diagnostics: Diagnostics) -> R:
        spatial, estimator, shared = self.spatial_terms(name, prepared), prepared.estimator, prepared.log_determinants
        estimating, predicting, averaging = runner.progress_parts(5, 2, 4 if self.wants_impacts else 0)
        with estimating:
            try:
                estimation = estimate(spatial, prepared.rows, estimator, shared, diagnostics)
            except ExactFit:
                _refuse_repeated_locations(prepared)
                raise
        with predicting:
            fit = fitted_model(spatial, estimation, prepared.observations, estimator, shared, diagnostics)
        tests = durbin_tests(spatial, fit, self.request.is_list, diagnostics)
        result = with_keys(
            with_estimates(self.template, fit), weights=self._weights_keys(spatial, prepared), tests=tests
        )
        result = self.with_further_keys(result, spatial, estimation, prepared, diagnostics)
        with averaging:
            return with_impacts(result, diagnostics) if self.wants_impacts else result

    def _weights_keys(self, spatial: SpatialTerms, prepared: PreparedSample) -> ModelWeights:
        has = {
            "dvarlag": spatial.dvarlag or spatial.spacetimelag,
            "errorlag": spatial.errorlag,
            "ivarlag": spatial.ivarlag,
        }
        return ModelWeights(
            **{
                lag: merge_keys(prepared.sample.all_units[at].weights_keys, prepared.built[at].weights_keys())
                for lag, at in self.request.positions.items()
                if has[lag]
            }
        )


def _lag_operator(built: SampleWeights, diagnostics: Diagnostics) -> LagOperator:
    weights, settings = built.weights, built.inputs.settings
    if weights.sums.vanish:
        raise MoransiError(why_no_test(built))
    operator = LagOperator(weights, scale_factor(weights, settings.normalize), built.inputs.places, settings.normalize)
    if settings.normalize == "none":
        _note_unless_normalized(operator, settings.spec.name or settings.spec.text, diagnostics)
    return operator


def _note_unless_normalized(operator: LagOperator, name: str, diagnostics: Diagnostics) -> None:
    """The coefficients of the lags are in the unit of the weights, which most readers take to be row-normalized."""
    sums = operator.row_sums[operator.row_sums > 0]
    is_one = np.abs(sums - 1) < ROUNDING_OF_SUMS
    if is_one.all():
        return
    hint = f"For row-normalized weights, add {option('normalize', 'row')}."
    if is_one.any() and sums.max() < 1 + ROUNDING_OF_SUMS:
        diagnostics.note(
            f"The weights ({name}) look row-normalized, but in this sample {(~is_one).sum():,} of their rows sum to "
            "less than 1, as they have lost neighbors.",
            hint,
        )
    elif abs(operator.radius - 1) > ROUNDING_OF_SUMS:
        diagnostics.note(
            f"The weights ({name}) are not normalized: their rows sum to {sums.mean():.3g} on average. The "
            "coefficients of the spatial lags are in that unit.",
            hint,
        )


def _refuse_repeated_locations(prepared: PreparedSample) -> None:
    """In a pooled panel a place is its own neighbor in the other periods, and its indicator then gives y away."""
    if prepared.estimator.effects.is_panel or not prepared.sample.all_units:
        return
    rows = prepared.rows.ravel()
    n_sharing = int(prepared.sample.all_units[0].repeats_previous_location(rows).sum())
    if n_sharing:
        raise MoransiError(
            f"The model cannot be fitted, because the locations are repeated: the {len(rows):,} rows have only "
            f"{len(rows) - n_sharing:,}. So a place is its own neighbor, and the spatial lag gives away its outcome.",
            "For a panel, use spxtregress.",
            f"To fit each period on its own, use {option('by')}.",
        )
