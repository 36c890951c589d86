"""Fitting one spatial model on one sample, with what must be said about the fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.commands.regression.fitted_model import FittedModel, LogLikelihood, Observations
from moransi_cli.commands.spregress.design import Design, SpatialTerms, build_design
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import first_few, option
from moransi_cli.stats.autoregressive import dynamic
from moransi_cli.stats.autoregressive.error_covariance import whitened
from moransi_cli.stats.autoregressive.gs2sls import fit_gs2sls
from moransi_cli.stats.autoregressive.impacts import average_impacts
from moransi_cli.stats.autoregressive.lag_operator import MAX_EXACT_PLACES, LagOperator
from moransi_cli.stats.autoregressive.log_determinant import LogDeterminants
from moransi_cli.stats.autoregressive.maximum_likelihood import KAPPA, fit_maximum_likelihood, with_sigma_u
from moransi_cli.stats.autoregressive.model import Effects, SpatialModel
from moransi_cli.stats.autoregressive.robust_covariance import clustered_by_place, for_non_normal_errors
from moransi_cli.stats.autoregressive.stochastic_traces import TraceError
from moransi_cli.stats.estimates import LAMBDA, PSI, RHO, TAU, Estimates, Parameter
from moransi_cli.stats.heteroskedasticity import breusch_pagan_p

_PLAINLY_UNEQUAL = 0.001
_FEW_CLUSTERS = 15


@dataclass(frozen=True)
class Estimator:
    ml: bool
    heteroskedastic: bool = False
    robust: bool = False
    effects: Effects = field(default_factory=Effects)


class Estimation(NamedTuple):
    """What the estimator gives, for the centered columns of the design."""

    design: Design
    estimates: Estimates
    """With the estimator's own covariance matrix, and without a correction for bias."""
    correction: Floats
    log_likelihood: float | None

    @property
    def corrected(self) -> Estimates:
        return Estimates(self.estimates.parameters, self.estimates.b + self.correction, self.estimates.covariance)


class ImpactWeights(NamedTuple):
    w: LagOperator | None
    v: LagOperator | None
    log_determinants: LogDeterminants


@dataclass(frozen=True, eq=False, kw_only=True)
class SpatialFit(FittedModel):
    _estimates: Estimates
    coefficients: Sequence[Parameter]
    """Those of X, in their order and with the omitted ones."""
    effects: Effects
    impact_regressors: Sequence[str]
    interacted: Sequence[str]
    """The variables in an interaction, which cannot change on their own."""
    weights: ImpactWeights | None
    """They may be large, so a result keeps them only while impacts can still be asked for."""

    @property
    def estimates(self) -> Estimates:
        return self._estimates

    @property
    def is_dynamic(self) -> bool:
        return TAU in self.estimates or PSI in self.estimates

    def impacts(self, diagnostics: Diagnostics, long_run: bool = False) -> Estimates | None:
        """As `Parameter(kind, regressor)`. None if there is no regressor, or if the model is not stable."""
        assert self.weights
        w, v, log_determinants = self.weights
        if self.interacted:
            diagnostics.note(
                f"There are no impacts for {first_few(self.interacted)}: the impact of a variable in an interaction "
                "differs from place to place."
            )
        is_stable = dynamic.is_stable(self.estimates, w) if long_run else w is None or w.admits(self.estimates[LAMBDA])
        if not (self.impact_regressors and is_stable):
            return None
        estimates = dynamic.long_run(self.estimates) if long_run else self.estimates
        impacts, trace_error = average_impacts(estimates, self.impact_regressors, w, v, log_determinants)
        _report_trace_error(trace_error, "an impact", diagnostics)
        return impacts


def estimate(
    spatial: SpatialTerms, rows: Ints, estimator: Estimator, log_determinants: LogDeterminants, diagnostics: Diagnostics
) -> Estimation:
    """`rows` has a row for each place and a column for each period."""
    design = build_design(spatial, rows, estimator.effects, diagnostics)
    estimates: Estimates
    if estimator.ml:
        estimates, trace_error = fit_maximum_likelihood(design.model, log_determinants)
        log_likelihood = estimates.log_likelihood
    else:
        (estimates, trace_error), log_likelihood = fit_gs2sls(design.model, estimator.heteroskedastic), None
    _report_trace_error(trace_error, "a coefficient", diagnostics)
    _check_range("y", design.model.w, estimates[LAMBDA], diagnostics)
    _check_range("the error", design.model.m, estimates[RHO], diagnostics)
    if KAPPA in estimates and not estimates[KAPPA]:
        diagnostics.note("The variance of the random effects is estimated at 0, so this is the pooled model.")
    correction = np.zeros(len(estimates.b))
    if spatial.is_dynamic:
        w = spatial.dvarlag or spatial.spacetimelag
        correction = _dynamic_correction(design.model, estimates, w, log_determinants, diagnostics)
    return Estimation(design, estimates, correction, log_likelihood)


def fitted_model(
    spatial: SpatialTerms,
    estimation: Estimation,
    observations: Observations,
    estimator: Estimator,
    log_determinants: LogDeterminants,
    diagnostics: Diagnostics,
) -> SpatialFit:
    design, estimates, effects = estimation.design, estimation.corrected, estimator.effects
    if estimator.robust:
        estimates = replace(estimates, covariance=_robust_covariance(design.model, estimation.estimates, diagnostics))
    errors = _errors(design.model, estimates)
    _check_variances(design.model, errors, estimator, diagnostics)
    estimates = with_sigma_u(design.uncentered(estimates), effects.n_periods)
    regressors, interacted = _regressors_with_impacts(design)
    return SpatialFit(
        depvar=spatial.terms.depvar,
        observations=observations,
        y=design.y,
        predictions=_predictions(design, estimates) | {"uncorrelated": errors},
        omitted=design.omitted,
        likelihood=_likelihood(estimation),
        is_robust=estimator.robust or estimator.heteroskedastic,
        _estimates=estimates,
        coefficients=design.coefficients,
        effects=effects,
        impact_regressors=regressors,
        interacted=interacted,
        weights=ImpactWeights(spatial.dvarlag or spatial.spacetimelag, spatial.ivarlag, log_determinants),
    )


def _check_range(name: str, weights: LagOperator | None, coefficient: float, diagnostics: Diagnostics) -> None:
    if weights is None:
        return
    subject = f"The coefficient of the lag of {name}, {coefficient:.5g},"
    lower, upper = weights.spectrum_for(coefficient).bounds
    if not weights.admits(coefficient):
        impacts = " It has no impacts." if name == "y" else ""
        diagnostics.warn(
            f"{subject} is at or beyond the bound of stability, {lower if coefficient < 0 else upper:.5g}. The model "
            f"is probably misspecified, and its standard errors do not hold.{impacts}",
            "Try other weights or regressors.",
            topic=f"bound of the lag of {name}",
        )
    elif coefficient <= -upper:
        diagnostics.note(
            f"{subject} is below {-upper:.5g}. These weights allow that: their range is {lower:.5g} to {upper:.5g}."
        )


def _dynamic_correction(
    model: SpatialModel,
    estimates: Estimates,
    w: LagOperator | None,
    log_determinants: LogDeterminants,
    diagnostics: Diagnostics,
) -> Floats:
    """Without individual effects there is no bias to correct."""
    correction = np.zeros(len(estimates.b))
    advice = "Take first differences." if model.effects.time else "Add time effects, or take first differences."
    if not dynamic.is_stable(estimates, w):
        diagnostics.warn(
            "The estimated process is not stable over time, as with a unit root. So the estimates are not corrected "
            "for their bias, their standard errors do not hold, and there are no long-run impacts.",
            advice,
        )
    elif model.effects.individual:
        correction = dynamic.bias_correction(model, estimates, w, log_determinants)
        if not dynamic.is_stable(Estimates(estimates.parameters, estimates.b + correction, estimates.covariance), w):
            diagnostics.warn(
                "Once the estimates are corrected for their bias, the process is not stable over time, as with a "
                "unit root. So the standard errors do not hold, and there are no long-run impacts.",
                advice,
            )
    return correction


def _robust_covariance(model: SpatialModel, estimates: Estimates, diagnostics: Diagnostics) -> Floats:
    if any(lag and lag.n > MAX_EXACT_PLACES for lag in (model.w, model.m)):
        diagnostics.note(
            f"Above {MAX_EXACT_PLACES:,} places, the robust standard errors rest on seeded Monte Carlo estimates of "
            "some traces."
        )
    if model.effects.is_panel:
        n_places = len(model.y) // model.effects.n_periods
        if n_places < max(_FEW_CLUSTERS, len(estimates.b) + 1):
            diagnostics.warn(
                f"The standard errors are clustered by only {n_places} places, for {len(estimates.b)} parameters. With "
                "so few clusters they may be far too small.",
                f"Compare them with those without {option('vce', 'robust')}.",
                topic="few clusters",
            )
        return clustered_by_place(model, estimates)
    diagnostics.note(
        "The robust standard errors allow for errors that are not normal. They do not allow for heteroskedasticity.",
        f"For that, use {option('gs2sls')} with {option('heteroskedastic')}.",
    )
    return for_non_normal_errors(model, estimates)


def _check_variances(model: SpatialModel, errors: Floats, estimator: Estimator, diagnostics: Diagnostics) -> None:
    is_panel = estimator.effects.is_panel
    if (
        estimator.heteroskedastic
        or (is_panel and estimator.robust)
        or breusch_pagan_p(errors, model.x) >= _PLAINLY_UNEQUAL
    ):
        return
    remedy = f"{option('gs2sls')} with {option('heteroskedastic')}" if estimator.ml else option("heteroskedastic")
    diagnostics.note(
        "The variance of the residuals depends on the regressors (Breusch-Pagan test for heteroskedasticity, p < "
        "0.001), so the standard errors may be wrong.",
        f"Use {option('vce', 'robust') if is_panel else remedy}.",
    )


def _report_trace_error(error: TraceError | None, subject: str, diagnostics: Diagnostics) -> None:
    if error is None:
        return
    text = (
        f"Above {MAX_EXACT_PLACES:,} places, some traces of these weights are seeded Monte Carlo estimates. They may "
        f"move {subject} by {error.of_estimates:.2g} standard errors, and its standard error by "
        f"{error.of_standard_errors:.0%}."
    )
    if error.is_tolerable:
        diagnostics.note(text)
    else:
        diagnostics.warn(text, "Sparse weights, such as knn, have exact traces.")


def _errors(model: SpatialModel, estimates: Estimates) -> Floats:
    """e: net of the effects of a panel, and of any lag of the error."""
    return whitened(model.residuals(estimates), model.m, model.effects, estimates[RHO], estimates[KAPPA])


def _predictions(design: Design, estimates: Estimates) -> dict[str, Floats]:
    """As in Stata, none holds the effects of a panel. An unstable model may have no reduced form."""
    model, k = design.model, design.model.x.shape[1]
    xb = design.z[:, :k] @ estimates.subset(model.coefficients).b
    naive, reduced_form = xb, xb
    if model.w:
        naive = xb + estimates[LAMBDA] * design.z[:, k]
        reduced_form = _reduced_form(model.w, estimates[LAMBDA], xb)
    return {"rform": reduced_form, "naive": naive, "xb": xb, "residuals": design.y - naive}


def _reduced_form(w: LagOperator, lam: float, xb: Floats) -> Floats:
    """Where the rows of W have one sum, the mean has a closed form. A huge mean then costs the rest no digits."""
    factor, mean, of_mean = 1 - lam * w.row_sums[0], 0.0, 0.0
    if factor and not np.ptp(w.row_sums):
        mean = float(xb.mean())
        of_mean = mean / factor
    solved = w.solve(lam, xb - mean)
    return np.full(len(xb), np.nan) if solved is None else solved + of_mean


def _likelihood(estimation: Estimation) -> LogLikelihood | None:
    if estimation.log_likelihood is None:
        return None
    effects = estimation.design.model.effects
    transformed = {"individual": effects.transforms_individual, "time": effects.transforms_time}
    kind = "direct"
    if effects.random:
        kind = "random effects"
    elif any(transformed.values()):
        kind = f"transformed for {' and '.join(name for name in transformed if transformed[name])} effects"
    n_effects = effects.count(len(estimation.design.y))
    return LogLikelihood(estimation.log_likelihood, len(estimation.estimates.b), n_effects, kind)


def _regressors_with_impacts(design: Design) -> tuple[list[str], list[str]]:
    """The columns that can change on their own, and the variables that cannot, as they are in an interaction."""
    terms = [columns.term for columns in design.term_columns]
    interacted = list(dict.fromkeys(variable.name for term in terms if len(term) > 1 for variable in term))
    estimated = {parameter.regressor for parameter in design.model.coefficients}
    names = [
        name
        for columns in design.term_columns
        if not any(variable.name in interacted for variable in columns.term)
        for name in columns.names
        if name in estimated
    ]
    return list(dict.fromkeys(names)), interacted
