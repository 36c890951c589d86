"""What `predict` gives after a spatial model."""

from collections.abc import Collection

from moransi_cli.arrays import Floats
from moransi_cli.commands.spregress.fitting import SpatialFit
from moransi_cli.errors import MoransiError, NotSupported
from moransi_cli.stata.data_in_memory import DataInMemory
from moransi_cli.stata.spatial_models import in_rows_of
from moransi_cli.stata.stored_models import StoredSpatialModel
from moransi_cli.stats.estimates import LAMBDA

WITHOUT_EFFECTS = "noie"
"""An option of `predict` after `xsmle`, which goes with any statistic."""
_OF_SP = {"rform": "rform", "naive": "naive", "xb": "xb", "residuals": "residuals", "ucresiduals": "uncorrelated"}
_STATISTICS = {
    "spregress": _OF_SP,
    "spxtregress": _OF_SP,
    "spatreg": {"xb": "xb"},
    "xsmle": {"rform": "rform", "naive": "naive", "xb": "xb", "a": "a"},
}
"""For each command, what the options of `predict` ask for. The first is the default."""


def spatial_predictions(model: StoredSpatialModel, options: Collection[str], data: DataInMemory) -> Floats:
    """For each row of `data`. Rows outside the estimation sample have none."""
    statistics = _STATISTICS[model.command]
    known = {*statistics, WITHOUT_EFFECTS} if model.command == "xsmle" else set(statistics)
    if others := [name for name in options if name not in known]:
        raise NotSupported(f"predict, {others[0]} is not supported after {model.command}.")
    if len(model.results) > 1:
        raise NotSupported("predict needs one model, but the last statement has fitted several.")
    kind = statistics[next(name for name in (*options, *statistics) if name in statistics)]
    fit = model.fitted
    assert isinstance(fit, SpatialFit)
    values = _of_xsmle(fit, kind, WITHOUT_EFFECTS not in options) if model.command == "xsmle" else fit.prediction(kind)
    return in_rows_of(data, model.matched_data, fit.observations.in_table(values))


def _of_xsmle(fit: SpatialFit, kind: str, with_effects: bool) -> Floats:
    """Unlike Stata's own commands, `xsmle` adds the effects of the places to Xβ. Its statistic `a` gives them alone."""
    if fit.is_dynamic:
        raise NotSupported("predict is not supported after xsmle with dlag().")
    if not with_effects:
        if kind == "a":
            raise MoransiError("a asks for the effects, and noie leaves them out.", "Keep one of them.")
        return fit.prediction(kind)
    if fit.effects.time or not fit.effects.individual:
        raise NotSupported(
            "After xsmle, predict estimates the effects only under fe and type(ind).", "Add noie to leave them out."
        )
    residuals = fit.prediction("residuals")
    effects = residuals - fit.effects.demeaned(residuals)
    if kind == "a":
        return effects
    prediction, w = fit.prediction(kind), fit.weights.w if fit.weights else None
    added = w.solve(fit.estimates[LAMBDA], effects) if w and kind == "rform" else effects
    if added is None:
        raise MoransiError("The reduced form of the effects cannot be found.", "Use naive, or add noie.")
    return prediction + added
