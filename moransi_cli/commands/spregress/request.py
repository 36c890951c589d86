"""Which models were asked for, under which weights, and which columns are to be added."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from moransi_cli.commands.regression.driver import RegressionColumn
from moransi_cli.commands.regression.model import Model
from moransi_cli.commands.regression.samples import lags_by_threshold
from moransi_cli.data.table import Table
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import UsageError, option
from moransi_cli.options.commands import SpatialModelOptions
from moransi_cli.pipeline.weights_settings import WeightsSettings, weights_settings
from moransi_cli.syntax.weights_spec import WeightsSpec, parse_specs
from moransi_cli.syntax.words import did_you_mean, shown

LAGS_OF_MODEL = {
    "ols": set(),
    "slx": {"ivarlag"},
    "sar": {"dvarlag"},
    "sem": {"errorlag"},
    "sdm": {"dvarlag", "ivarlag"},
    "sdem": {"errorlag", "ivarlag"},
    "sac": {"dvarlag", "errorlag"},
    "gns": {"dvarlag", "errorlag", "ivarlag"},
}
"""The names are those of Elhorst (2014), Spatial Econometrics."""
_MATRIX_NAMES = {"dvarlag": "W", "errorlag": "M", "ivarlag": "V"}
_COLUMN_LABELS = {
    "uncorrelated": "Residuals",
    "residuals": "Autocorrelated residuals",
    "xb": "Linear prediction",
    "naive": "Naive-form prediction",
    "rform": "Reduced-form mean",
}


class PredictedColumn(NamedTuple):
    column: RegressionColumn
    model: str
    kind: str


@dataclass(frozen=True)
class ModelRequest:
    terms: Model
    """With the regressors that any of the models lags."""
    names: Sequence[str]
    """Of the models to fit."""
    is_list: bool
    """They were named by --model, and are compared with each other."""
    sweep: Sequence[tuple[WeightsSettings, ...]]
    """For each member of a sweep, its distinct sets of weights."""
    positions: Mapping[str, int]
    """Which of those sets each lag has."""
    columns: Sequence[PredictedColumn]

    def matrix_names(self, settings: Sequence[WeightsSettings]) -> dict[str, str]:
        """A script's own names, or else W for the first set of weights, and M or V for others."""
        names: dict[int, str] = {}
        for lag, position in self.positions.items():
            names.setdefault(position, settings[position].spec.name or (_MATRIX_NAMES[lag] if names else "W"))
        return {lag: names[position] for lag, position in self.positions.items()}


def model_request(table: Table, options: SpatialModelOptions, diagnostics: Diagnostics) -> ModelRequest:
    terms = Model.parse(table, options.words(), constant=not options.noconstant)
    request = (_listed_models if options.model else _model_of_lags)(terms, options, diagnostics)
    return replace(request, columns=_columns(request, options))


def _model_of_lags(terms: Model, options: SpatialModelOptions, diagnostics: Diagnostics) -> ModelRequest:
    for name in ("swm", "durbin"):
        if name in options.given():
            raise UsageError(
                f"{option(name)} goes with {option('model')}.",
                f"Name the models, as in {option('model', 'sar sem sdm')} or {option('model', 'all')}.",
            )
    specs = _specs_by_lag(options)
    distinct = list(dict.fromkeys(specs.values()))
    if options.ivarlag:
        terms = terms.with_lagged_regressors(options.ivarlag[0].varlist)
    name = next(name for name, lags in LAGS_OF_MODEL.items() if lags == specs.keys())
    positions = {lag: distinct.index(spec) for lag, spec in specs.items()}
    return ModelRequest(terms, [name], False, lags_by_threshold(distinct, options, diagnostics), positions, ())


def _specs_by_lag(options: SpatialModelOptions) -> dict[str, WeightsSpec]:
    given: dict[str, Sequence[str | WeightsSpec]] = {
        "dvarlag": options.dvarlag,
        "errorlag": options.errorlag,
        "ivarlag": [lagged.spec for lagged in options.ivarlag],
    }
    specs = {}
    for lag, texts in given.items():
        parsed = [spec for text in texts for spec in parse_specs(text)]
        if len(parsed) > 1:
            raise UsageError(
                f"A model takes one set of weights in {option(lag)}.",
                f"To compare several, give them to {option('swm')}, and name the model with {option('model')}.",
            )
        if parsed:
            specs[lag] = parsed[0]
    return specs


def _listed_models(terms: Model, options: SpatialModelOptions, diagnostics: Diagnostics) -> ModelRequest:
    names = _model_names(options.model)
    for lag in _MATRIX_NAMES:
        if lag in options.given():
            raise UsageError(
                f"{option('model')} takes its weights from {option('swm')}, and cannot be combined with {option(lag)}.",
                "Leave out one of the two.",
            )
    if any("ivarlag" in LAGS_OF_MODEL[name] for name in names):
        durbin = " ".join(options.durbin)
        terms = terms.with_lagged_regressors(durbin) if durbin else replace(terms, lagged_regressors=terms.regressors)
        if not terms.lagged_regressors:
            raise UsageError(
                "The models slx, sdm, sdem and gns lag the regressors, and there is none.",
                "Name a regressor, or list only the other models.",
            )
    elif options.durbin:
        diagnostics.warn(
            f"{option('durbin')} had no effect, as none of these models lags a regressor.", "Leave it out."
        )
    if options.swm is None:
        if names != ["ols"]:
            raise UsageError(
                f"{option('model')} needs weights.",
                f"Name them, as in {option('swm', 'queen')} or {option('swm', 'knn 8')}.",
            )
        return ModelRequest(terms, names, True, [()], {}, ())
    sweep = [(settings,) for settings in weights_settings(parse_specs(options.swm), options, diagnostics)]
    return ModelRequest(terms, names, True, sweep, dict.fromkeys(_MATRIX_NAMES, 0), ())


def _model_names(given: Sequence[str]) -> list[str]:
    names: list[str] = []
    for word in " ".join(given).replace(",", " ").lower().split() or [""]:
        if word != "all" and word not in LAGS_OF_MODEL:
            raise UsageError(
                f"There is no model {shown(word)}.{did_you_mean(word, LAGS_OF_MODEL)}",
                f"{option('model')} takes all, or some of {', '.join(LAGS_OF_MODEL)}.",
            )
        names += LAGS_OF_MODEL if word == "all" else [word]
    return list(dict.fromkeys(names))


def _columns(request: ModelRequest, options: SpatialModelOptions) -> list[PredictedColumn]:
    """With several models, each column's name ends in that of its model."""
    if "prediction" in options.given() and not options.predict:
        raise UsageError(f"{option('prediction')} chooses what {option('predict')} saves.", "Give both, or neither.")
    if options.residuals and options.residuals == options.predict:
        raise UsageError(f"{option('residuals')} and {option('predict')} name the same column.", "Give each its own.")
    wanted = {"residuals": (options.residuals, "uncorrelated"), "predict": (options.predict, options.prediction)}
    columns = []
    for keyword, (name, kind) in wanted.items():
        if name and len(request.sweep) > 1:
            raise UsageError(
                "Each set of weights in a sweep has its own model, with its own residuals and predictions.",
                f"Give one set of weights and one threshold, or leave out {option(keyword)}.",
            )
        for model in request.names if name else ():
            label = f"{_COLUMN_LABELS[kind]} of {request.terms.depvar}"
            column = (f"{name}_{model}", f"{label} ({model})") if request.names[1:] else (str(name), label)
            columns.append(PredictedColumn(RegressionColumn(*column), model, kind))
    return columns
