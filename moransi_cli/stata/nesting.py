"""Whether one stored model is a special case of another, as `lrtest` assumes. Stata does not check that."""

from moransi_cli.commands.spregress.results import SpregressResult, SpxtregressResult
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import first_few
from moransi_cli.stata.stored_models import StoredModel
from moransi_cli.stats.estimates import CONSTANT, Parameter, gamma

_LAGS = {"dvarlag": "a lag of y", "errorlag": "a lag of the error", "ivarlag": "lags of regressors"}


def report_unless_nested(
    restricted: StoredModel, full: StoredModel, names: tuple[str, str], diagnostics: Diagnostics
) -> None:
    smaller, larger = names
    if lags := _lags_lacking(restricted, full):
        diagnostics.warn(
            f"The p-value of lrtest does not hold, as {smaller} is not nested in {larger}: it has {first_few(lags)}.",
            "Compare their AIC or BIC.",
        )
    elif terms := _terms_lacking(restricted, full):
        # They may be combinations of the other's regressors, or its fixed effects may absorb them.
        diagnostics.note(
            f"lrtest assumes that {smaller} is a special case of {larger}, but only {smaller} has {first_few(terms)}.",
            "Check that.",
        )


def _weights_by_lag(model: StoredModel) -> dict[str, tuple[object, ...]]:
    weights = model.result.weights if isinstance(model.result, SpregressResult) else None
    return {
        lag: (keys.spec, keys.td, keys.weight, keys.normalize)
        for lag in _LAGS
        if weights and (keys := getattr(weights, lag))
    }


def _lags_lacking(restricted: StoredModel, full: StoredModel) -> list[str]:
    of_full = _weights_by_lag(full)
    if (w := of_full.get("dvarlag")) and _weights_by_lag(restricted) == {"errorlag": w}:
        # With γ = -λβ, a Durbin model is an error model.
        lagged = [*full.fitted.estimates.parameters, *full.fitted.omitted]
        if of_full.get("ivarlag") == w and all(gamma(one.regressor) in lagged for one in _slopes(restricted)):
            return []
    return [
        _LAGS[lag] + (" under other weights" if lag in of_full else "")
        for lag, weights in _weights_by_lag(restricted).items()
        if of_full.get(lag) != weights
    ]


def _slopes(model: StoredModel) -> list[Parameter]:
    return [one for one in model.fitted.estimates.parameters if one.regressor and one != CONSTANT]


def _terms(model: StoredModel) -> list[str]:
    """The regressors, their lags, and the fixed effects of a panel."""
    terms = [f"the lag of {one.regressor}" if one.symbol == "gamma" else one.regressor for one in _slopes(model)]
    effects = model.result.effects if isinstance(model.result, SpxtregressResult) else None
    return terms + [f"{kind} effects" for kind in ("individual", "time") if effects in (kind, "both")]


def _terms_lacking(restricted: StoredModel, full: StoredModel) -> list[str]:
    of_full = set(_terms(full))
    return [term for term in _terms(restricted) if term not in of_full]
