"""The summary of an OLS fit, as Stata's `regress`, `areg` and `reghdfe` report it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from moransi_cli.arrays import Floats, Ints
from moransi_cli.commands.estat.reghdfe_dof import ResidualDof, is_nested, reghdfe_dof
from moransi_cli.commands.estat.results import Coefficient, EstatResult
from moransi_cli.commands.regression.design import absorbed_effects
from moransi_cli.commands.regression.fitted_model import FittedModel, LogLikelihood, Observations
from moransi_cli.commands.regression.model import Model
from moransi_cli.commands.regression.ols import Regression, coefficient_names
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, first_few, option
from moransi_cli.pipeline.spatial_units import PlaceRows
from moransi_cli.stats.estimates import Estimates, beta
from moransi_cli.stats.regression import Fit
from moransi_cli.stats.standard_errors import StandardErrors, classical_errors, coefficient_table, robust_errors
from moransi_cli.syntax.factors import factor_names, term_name

_OMITTED = Coefficient(0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class OlsFit(FittedModel):
    names: Sequence[str]
    b: Floats
    errors: StandardErrors

    @cached_property
    def estimates(self) -> Estimates:
        """With a large factor the covariance matrix is huge, so it is formed only when it is needed."""
        return Estimates(list(map(beta, self.names)), self.b, self.errors.covariance())


def ols_summary(
    regression: Regression, diagnostics: Diagnostics, observations: Observations | None = None
) -> EstatResult:
    """The coefficients and the fit, with no test of the residuals yet. By default each row is an observation."""
    model, fit = regression.model, regression.fit
    clusters = _clusters(model, regression.rows)
    effects = absorbed_effects(model, model.absorbed, regression.rows)
    dof = reghdfe_dof(fit, effects, clusters) if model.reghdfe else ResidualDof(fit.df_r, fit.df_r)
    if not model.reghdfe and clusters is not None and any(is_nested(effect, clusters) for effect in effects):
        diagnostics.note(
            "Absorbed effects that are nested in the clusters count against the degrees of freedom, as in areg. "
            "reghdfe and xtreg leave them out, and print smaller standard errors."
        )
    errors = _standard_errors(model, fit, clusters, dof.for_errors)
    fitted = _fitted_model(regression, errors, observations or Observations.of(model.table, PlaceRows(regression.rows)))
    return _result(model, fit, errors, _coefficients(regression, errors, diagnostics), dof.for_rmse, fitted)


def model_keys(model: Model) -> EstatResult:
    """What a result says of the model, whether or not it can be fitted."""
    # In absorb() a bare name is a factor, so a lone slope is marked.
    absorbed = [
        term_name(term) if term[0].is_factor or len(term) > 1 else f"c.{term[0].name}" for term in model.absorbed
    ]
    return EstatResult(
        depvar=model.depvar,
        absorb=" ".join(absorbed) or None,
        aweight=model.aweight,
        vce=model.vce,
        clustvar=term_name(model.cluster) or None,
    )


def _fitted_model(regression: Regression, errors: StandardErrors, observations: Observations) -> OlsFit:
    model, fit = regression.model, regression.fit
    names = coefficient_names(regression.columns, fit.has_constant)
    y, residuals = model.numbers(model.depvar)[regression.rows], regression.residuals
    log_likelihood = -len(y) / 2 * (math.log(2 * math.pi * fit.rss / len(y)) + 1)
    kind = f"weighted by {model.aweight}" if model.aweight else "direct"
    return OlsFit(
        depvar=model.depvar,
        observations=observations,
        y=y,
        predictions={
            "xb": regression.predict_at(regression.rows) if model.absorbed else y - residuals,
            "residuals": residuals,
        },
        omitted=[beta(names[at]) for at in sorted(set(range(len(names))) - set(fit.kept.tolist()))],
        likelihood=LogLikelihood(log_likelihood, len(fit.b) + 1, fit.df_a, kind),
        is_robust=model.vce is not None,
        df_r=errors.df,
        names=[names[at] for at in fit.kept.tolist()],
        b=fit.b,
        errors=errors,
    )


def _coefficients(regression: Regression, errors: StandardErrors, diagnostics: Diagnostics) -> dict[str, Coefficient]:
    fit = regression.fit
    names = coefficient_names(regression.columns, fit.has_constant)
    coefficients = dict.fromkeys(names, _OMITTED)
    for position, row in zip(fit.kept.tolist(), coefficient_table(fit.b, errors).tolist(), strict=True):
        b, se = row[:2]
        coefficients[names[position]] = Coefficient(*row) if se else Coefficient(b, 0.0)
    if len(fit.b) < len(names):
        omitted = first_few((name for name, coefficient in coefficients.items() if coefficient is _OMITTED), 10)
        diagnostics.note(f"Omitted because of collinearity: {omitted}.")
    if fit.has_constant and not regression.model.constant:
        del coefficients["_cons"]
    return coefficients


def _clusters(model: Model, rows: Ints) -> Ints | None:
    if not model.cluster:
        return None
    clusters = model.categories.codes_among(factor_names(model.cluster), rows)
    if not clusters.any():
        raise MoransiError(
            f"All rows are in one cluster of {term_name(model.cluster)}, and clustering needs at least two.",
            f"Choose another variable, or use {option('vce', 'robust')}.",
        )
    return clusters


def _standard_errors(model: Model, fit: Fit, clusters: Ints | None, df_r: int) -> StandardErrors:
    """`df_r` takes the place of the fit's own residual degrees of freedom."""
    if model.vce:
        errors = robust_errors(fit, clusters, uncounted=df_r - fit.df_r)
        return errors._replace(df=df_r) if clusters is None else errors
    errors = classical_errors(fit)
    variance_ratio = fit.df_r / df_r
    f = None if errors.f is None else errors.f / variance_ratio
    return StandardErrors(errors.se * math.sqrt(variance_ratio), df_r, f, errors.root, errors.scale * variance_ratio)


def _result(
    model: Model, fit: Fit, errors: StandardErrors, coefficients: dict[str, Coefficient], df_r: int, fitted: OlsFit
) -> EstatResult:
    from scipy.special import fdtrc

    n = len(fit.y)
    mse = fit.rss / df_r
    total = fit.mss + fit.rss
    f = errors.f
    return replace(
        model_keys(model),
        N=n,
        r2=fit.mss / total,
        r2_a=1 - mse / (total / (n - fit.has_constant)),
        rmse=math.sqrt(mse),
        F=f,
        pF=None if f is None else float(fdtrc(fit.df_m, errors.df, f)),
        mss=fit.mss,
        rss=fit.rss,
        df_m=fit.df_m,
        df_r=errors.df,
        coefficients=coefficients,
        df_a=fit.df_a if model.absorbed else None,
        r2_within=fit.within_mss / (fit.within_mss + fit.rss) if model.absorbed else None,
        N_clust=errors.df + 1 if model.cluster else None,
        _fitted=fitted,
    )
