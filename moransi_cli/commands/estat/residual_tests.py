"""The tests of a regression's residuals as keys of its result, with what must be said about them."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from moransi_cli.commands.estat.results import ChiSquared, ErrorLag, EstatResult, LMTests
from moransi_cli.commands.long_tails import is_p_reliable
from moransi_cli.commands.regression.ols import Regression
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, first_few, option
from moransi_cli.pipeline.weights import NO_VARIANCE, SampleWeights, why_no_test
from moransi_cli.results import WeightsKeys, merge_keys, with_keys
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.stats.moments import kurtosis
from moransi_cli.stats.pvalues import Z_95, chi2_p
from moransi_cli.stats.residual_tests import LagTests, ResidualTestOptions, ScoreTests, joint_chi2, lag_tests

_MAX_SHIFT, _MAX_INFLATION = 0.5, 1.25
"""Of E(I) in standard errors, and of the variance. At either, a chi-squared test at 5% rejects 8% of true nulls."""
_MAX_HARMLESS_SHIFT = 3
"""Under dense weights a constant alone shifts I by one or two, and chi2 is merely cautious. Beyond, it is blind."""
_MIN_ROBUST_VARIANCE = 0.7
"""At this the robust z rejects 2% of true nulls at the 5% level."""
_NORMAL = NormalDist()
_TOO_OFTEN = "would reject a true null hypothesis too often"
_ABSORBED = (
    "The absorbed effects leave Moran's I no variance, so there is no test. This happens when the places of each level "
    f"are equal neighbors of each other and of no others. Use other weights, or for a panel {option('within')}."
)


def add_residual_tests(
    summary: EstatResult,
    regression: Regression,
    lags: Sequence[SampleWeights],
    weights_keys: Sequence[WeightsKeys],
    options: ResidualTestOptions,
    runner: Runner,
    diagnostics: Diagnostics,
) -> EstatResult:
    """The regression's summary, with the tests under each error lag and the joint chi-squared test."""
    one_by_one, jointly = runner.progress_parts(4, len(lags) - 1)
    with one_by_one:
        tests = [_test_lag(regression, lag, options, runner, diagnostics) for lag in runner.track(lags)]
    with jointly:
        chi2 = joint_chi2([test.score for test in tests], [lag.weights for lag in lags], runner)
    if chi2 is None:
        raise MoransiError(
            f"The error lags ({first_few(map(_name, lags))}) are linearly dependent, so they cannot be tested jointly.",
            f"Leave out an {option('errorlag')} that repeats or rescales the others.",
        )
    errorlags = tuple(
        merge_keys(_error_lag(test, lag, regression, diagnostics), keys, lag.weights_keys())
        for test, lag, keys in zip(tests, lags, weights_keys, strict=True)
    )
    residuals = regression.fit.residuals
    b2 = float(kurtosis(residuals / np.abs(residuals).max()))
    return with_keys(
        summary,
        chi2=chi2,
        df=len(lags),
        p=chi2_p(chi2, len(lags)),
        errorlags=errorlags,
        p_reliable=is_p_reliable(b2, [(lag.zI, lag.pI) for lag in errorlags]),
    )


def _test_lag(
    regression: Regression, lag: SampleWeights, options: ResidualTestOptions, runner: Runner, diagnostics: Diagnostics
) -> LagTests:
    fit = regression.fit
    tests = lag_tests(fit, lag.weights, options, runner)
    if tests is None:
        reason = why_no_test(lag)
        if reason == NO_VARIANCE and regression.model.absorbed:
            reason = _ABSORBED
        raise MoransiError(f"{_name(lag)}: {reason}")
    if options.robust and tests.robust is None:
        diagnostics.note(f"{_name(lag)}: there is no robust z, as no two neighbors both have a residual.")
    elif options.robust and tests.inflation * fit.df_r / len(fit.y) < _MIN_ROBUST_VARIANCE:
        diagnostics.note(
            f"{_name(lag)}: the regressors absorb much of the spatial pattern that these weights measure, so the "
            "robust z rejects too seldom and may miss dependence. Z(I) does not have this problem, but assumes that "
            "there is no heteroskedasticity."
        )
    if tests.lm and tests.lm.sarma is None:
        diagnostics.note(
            f"{_name(lag)}: the regressors explain the lag of the fitted values, so no test can tell a lag from an "
            "error model, and the robust LM tests are missing. Add a regressor that varies between places."
        )
    return tests


def _error_lag(tests: LagTests, lag: SampleWeights, regression: Regression, diagnostics: Diagnostics) -> ErrorLag:
    moran, robust, model = tests.moran, tests.robust, regression.model
    distortion = _chi2_distortion(tests, model.has_factors)
    if distortion and not model.vce:
        also = " The same holds for the Lagrange multiplier (LM) tests." if tests.lm else ""
        hint = f"Read Z(I) instead, or the robust z of {option('vce', 'robust')}."
        diagnostics.warn(f"Under {_name(lag)} the regressors {distortion}.{also}", hint, topic="chi2")
    return ErrorLag(
        I=moran.value,
        EI=moran.expected,
        seI=moran.se,
        zI=moran.z,
        pI=moran.p,
        z_robust=robust.z if robust else None,
        p_robust=robust.p if robust else None,
        lm=_lm_tests(tests.lm) if tests.lm else None,
        _name=lag.inputs.settings.spec.name,
        _chi2_misleads=bool(distortion),
    )


def _chi2_distortion(tests: LagTests, has_factors: bool) -> str:
    """Stata's chi-squared test treats the residuals as the true errors. Where that matters, this says how."""
    shift = abs(tests.moran.expected) / tests.moran.se
    if shift > _MAX_SHIFT:
        critical = Z_95 / math.sqrt(tests.inflation)
        rejection_rate = _NORMAL.cdf(shift - critical) + _NORMAL.cdf(-shift - critical)
        if rejection_rate > 0.05:
            return f"put E(I) {shift:.2f} standard errors from 0, so chi2 {_TOO_OFTEN}"
        if has_factors or shift > _MAX_HARMLESS_SHIFT:
            return f"put E(I) {shift:.2f} standard errors from 0, so chi2 may miss dependence"
    if tests.inflation > _MAX_INFLATION:
        return f"give I {tests.inflation:.2f} times the variance that chi2 assumes, so chi2 {_TOO_OFTEN}"
    return ""


def _lm_tests(scores: ScoreTests) -> LMTests:
    def test(chi2: float | None, df: int = 1) -> ChiSquared:
        return ChiSquared(chi2, df, None if chi2 is None else chi2_p(chi2, df))

    error, lag, robust_error, robust_lag, sarma = scores
    return LMTests(test(error), test(lag), test(robust_error), test(robust_lag), test(sarma, df=2))


def _name(lag: SampleWeights) -> str:
    spec = lag.inputs.settings.spec
    return spec.name or spec.full_text
