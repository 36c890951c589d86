"""The tests of a model against the simpler ones that it nests."""

from collections.abc import Mapping

from moransi_cli.commands.regression.model_tests import ModelTest, likelihood_ratio_test, wald_test
from moransi_cli.commands.spregress.design import SpatialTerms
from moransi_cli.commands.spregress.fitting import SpatialFit
from moransi_cli.commands.spregress.request import LAGS_OF_MODEL
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import option
from moransi_cli.stats.estimates import CONSTANT, LAMBDA, Function, beta

_RESTRICTIONS = {"ivarlag": "gamma", "dvarlag": "lambda", "errorlag": "rho"}
_COMMON_FACTOR = "gamma + lambda * beta = 0"


def durbin_tests(
    spatial: SpatialTerms, fit: SpatialFit, is_listed: bool, diagnostics: Diagnostics
) -> dict[str, ModelTest]:
    """Whether a spatial Durbin model reduces to a lag model, or to an error model (Burridge 1981).

    A test that does not hold is given only to one who asked for tests by listing the model, and with a warning.
    """
    estimates = fit.estimates
    gammas = [one for one in estimates.parameters if one.symbol == "gamma"]
    if not (gammas and spatial.dvarlag) or spatial.errorlag:
        return {}
    tests = {"wald_sar": wald_test(fit, [Function(estimates[one], {one: 1.0}) for one in gammas], "gamma = 0")}
    if _has_common_factor(spatial):
        if _lacks_lag_of_constant(spatial, fit):
            if not is_listed:
                return tests
            diagnostics.warn(
                "The rows of the weights have different sums, so the Durbin model does not nest the error model, and "
                "the tests against SEM do not hold.",
                f"Use {option('normalize', 'row')}, and leave no island.",
                topic="common factor",
            )
        lam, restrictions = estimates[LAMBDA], []
        for one in gammas:
            own = beta(one.regressor)
            gradient = {one: 1.0, own: lam, LAMBDA: estimates[own]}
            restrictions.append(Function(estimates[one] + lam * estimates[own], gradient))
        tests["wald_sem"] = wald_test(fit, restrictions, _COMMON_FACTOR)
    return tests


def likelihood_ratio_tests(
    name: str, spatial: SpatialTerms, fits: Mapping[str, SpatialFit], diagnostics: Diagnostics
) -> dict[str, ModelTest]:
    """Of the model `name` against each of the others that it nests."""
    tests, full = {}, fits[name]
    for other, restricted in fits.items():
        hypothesis = _restriction(name, other, spatial)
        # Lags that were all omitted leave nothing to test.
        if hypothesis and full.likelihood and len(full.estimates.b) > len(restricted.estimates.b):
            tests[f"lr_{other}"] = likelihood_ratio_test(full, restricted, hypothesis, diagnostics)
            if hypothesis == _COMMON_FACTOR and full.effects.random and not full.effects.sarpanel:
                diagnostics.note(
                    "The Durbin model nests only an error model whose random effects are part of the error process.",
                    f"For a likelihood ratio test against that model, add {option('sarpanel')}.",
                )
    return tests


def _restriction(name: str, other: str, spatial: SpatialTerms) -> str | None:
    """What turns the one model into the other. None if it does not nest it."""
    if LAGS_OF_MODEL[other] < LAGS_OF_MODEL[name]:
        dropped = LAGS_OF_MODEL[name] - LAGS_OF_MODEL[other]
        return " = ".join([*(symbol for lag, symbol in _RESTRICTIONS.items() if lag in dropped), "0"])
    return _COMMON_FACTOR if (name, other) == ("sdm", "sem") and _has_common_factor(spatial) else None


def _lacks_lag_of_constant(spatial: SpatialTerms, fit: SpatialFit) -> bool:
    """An error model also lags its constant and its time effects. That matters if W's rows differ in their sums."""
    assert spatial.dvarlag
    return (CONSTANT in fit.estimates or fit.effects.time) and not spatial.dvarlag.is_row_normalized


def _has_common_factor(spatial: SpatialTerms) -> bool:
    """An error model is a Durbin model only if W lags y and every regressor."""
    terms = spatial.terms
    lags_all = set(terms.regressors) == set(terms.lagged_regressors)
    return lags_all and spatial.ivarlag is spatial.dvarlag and not spatial.is_dynamic
