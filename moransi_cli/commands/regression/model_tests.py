"""Wald, likelihood ratio and Hausman tests, as functions of fitted models."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from moransi_cli.commands.regression.fitted_model import FittedModel, LogLikelihood
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, option
from moransi_cli.python_help import with_attribute_help
from moransi_cli.results import key
from moransi_cli.stats.estimates import Function, Parameter, quadratic_form
from moransi_cli.stats.pvalues import chi2_p

_ROUNDING = 1e-6
"""A statistic this little below zero is zero."""


@with_attribute_help
@dataclass(frozen=True)
class ModelTest:
    """A Wald, likelihood ratio or Hausman test."""

    hypothesis: str = key("The null hypothesis.")
    chi2: float = key("The chi-squared statistic.")
    df: int = key("The degrees of freedom of `chi2`.")
    p: float | None = key("The p-value. A negative statistic has none.")


def chi2_test(hypothesis: str, chi2: float, df: int) -> ModelTest:
    if chi2 < -_ROUNDING:
        return ModelTest(hypothesis, chi2, df, None)
    return ModelTest(hypothesis, max(chi2, 0.0), df, chi2_p(max(chi2, 0.0), df))


def wald_test(fitted: FittedModel, restrictions: Sequence[Function], hypothesis: str) -> ModelTest:
    """That these functions of the parameters are all zero. One that follows from the others does not count."""
    named = {Parameter("restriction", str(at)): function for at, function in enumerate(restrictions)}
    tested = fitted.estimates.delta_method(named)
    chi2, df = quadratic_form(tested.b, tested.covariance)
    if not df:
        raise MoransiError("The hypothesis holds no estimated coefficient, so it cannot be tested.")
    return chi2_test(hypothesis, chi2, df)


def likelihood_ratio_test(
    one: FittedModel, other: FittedModel, hypothesis: str, diagnostics: Diagnostics, df: int | None = None
) -> ModelTest:
    """The model with fewer parameters is taken to be nested in the other. `df` replaces their difference."""
    require_same_sample(one, other)
    restricted, full = sorted(map(_require_likelihood, (other, one)), key=_count)
    if restricted.kind != full.kind:
        raise MoransiError(
            f"The models have different kinds of likelihood ({full.kind}; {restricted.kind}), so their values cannot "
            "be compared.",
            "Fit both with the same effects.",
        )
    df = df or _count(full) - _count(restricted)
    if not df:
        raise MoransiError(
            "The models have equally many parameters, so neither is nested in the other.", "Compare their AIC or BIC."
        )
    test = chi2_test(hypothesis, 2 * (full.value - restricted.value), df)
    if test.p is None:
        diagnostics.warn(
            f"The likelihood ratio test of the hypothesis '{hypothesis}' is negative, so the one model is not nested "
            "in the other. It has no p-value."
        )
    if one.is_robust or other.is_robust:
        diagnostics.note(
            "A likelihood ratio test assumes independent normal errors, whatever the standard errors allow for.",
            "Prefer a Wald test.",
        )
    return test


def hausman_test(
    consistent: FittedModel,
    efficient: FittedModel,
    compared: Sequence[Parameter],
    hypothesis: str,
    diagnostics: Diagnostics,
) -> ModelTest:
    """Hausman (1978), with the difference of the two covariance matrices. In a small sample it can be negative."""
    require_same_sample(consistent, efficient)
    if not compared:
        raise MoransiError("The two models have no coefficient in common, so there is nothing to compare.")
    one, other = consistent.estimates.subset(compared), efficient.estimates.subset(compared)
    chi2, df = quadratic_form(one.b - other.b, one.covariance - other.covariance)
    if not df:
        raise MoransiError("The two models have the same covariance matrix, so there is no test.")
    test = chi2_test(hypothesis, chi2, df)
    if test.p is None:
        diagnostics.warn(
            "The Hausman statistic is negative, as the difference of the covariance matrices is not positive "
            "definite. It has no p-value, and says nothing in favor of either model.",
            f"The test of {option('hausman')} is never negative.",
        )
    return test


def require_same_sample(one: FittedModel, other: FittedModel) -> None:
    """By the values of y, since the data may have been sorted between the fits."""
    if len(one.y) != len(other.y):
        raise MoransiError(
            f"The models have different numbers of observations, {len(one.y):,} and {len(other.y):,}.",
            "Fit both on the same sample.",
        )
    if np.array_equal(np.sort(one.y), np.sort(other.y)):
        return
    if one.depvar != other.depvar:
        raise MoransiError(
            f"The models have different dependent variables, {one.depvar} and {other.depvar}.",
            "Fit both for the same one.",
        )
    raise MoransiError(
        f"The models have different observations of {one.depvar}.", "Fit both on the same sample and data."
    )


def _require_likelihood(fitted: FittedModel) -> LogLikelihood:
    if fitted.likelihood is None:
        raise MoransiError(
            "A model that was fitted by GS2SLS has no likelihood.", "Fit it by maximum likelihood, or use a Wald test."
        )
    return fitted.likelihood


def _count(likelihood: LogLikelihood) -> int:
    return likelihood.n_parameters + likelihood.n_effects
