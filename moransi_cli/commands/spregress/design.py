"""The columns of one spatial model on one sample, net of fixed effects and without the collinear ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.commands.regression.design import TermColumns, design_columns
from moransi_cli.commands.regression.model import Model
from moransi_cli.commands.regression.ols import NO_REGRESSOR, coefficient_names, require_distinct
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, counted, first_few
from moransi_cli.pipeline.samples import require_variation
from moransi_cli.runtime.memory import require_memory
from moransi_cli.stats.autoregressive.lag_operator import LagOperator
from moransi_cli.stats.autoregressive.model import Effects, SpatialModel
from moransi_cli.stats.collinearity import independent_columns
from moransi_cli.stats.estimates import CONSTANT, LAMBDA, PSI, TAU, Estimates, Function, Parameter, beta, gamma
from moransi_cli.stats.projection import Indicators

_BYTES_PER_CELL = 200
"""Of the design matrix, with its lags and the instruments."""
_Y = Parameter("y")
_IN_MESSAGES = {"beta": "{}", "gamma": "the lag of {}", "tau": "the time lag of {}", "psi": "the space-time lag of {}"}


@dataclass(frozen=True)
class SpatialTerms:
    """A model, with the weights of each lag that it has."""

    terms: Model
    dvarlag: LagOperator | None = None
    errorlag: LagOperator | None = None
    ivarlag: LagOperator | None = None
    timelag: bool = False
    spacetimelag: LagOperator | None = None

    @property
    def is_dynamic(self) -> bool:
        return self.timelag or self.spacetimelag is not None


@dataclass(frozen=True, eq=False)
class Design:
    model: SpatialModel
    y: Floats
    z: Floats
    """y and [X, Wy] as they are in the data."""
    coefficients: Sequence[Parameter]
    """Those of X, with the omitted ones."""
    means: Mapping[Parameter, float]
    """What the columns of `model` have lost by being centered beside a constant."""
    term_columns: Sequence[TermColumns]

    @property
    def omitted(self) -> list[Parameter]:
        kept = set(self.model.coefficients)
        return [parameter for parameter in self.coefficients if parameter not in kept]

    def uncentered(self, estimates: Estimates) -> Estimates:
        """The estimates for the columns as they are in the data. Only the constant differs."""
        if not self.model.has_constant:
            return estimates
        slopes = {parameter: -mean for parameter, mean in self.means.items() if parameter != _Y}
        constant = estimates[CONSTANT] + self.means[_Y] + sum(estimates[one] * slope for one, slope in slopes.items())
        return estimates.replaced({CONSTANT: Function(constant, slopes | {CONSTANT: 1.0})})


class ExactFit(MoransiError):
    """The regressors and lags leave no error term."""


class _Columns(NamedTuple):
    """The columns are `varying` + `offsets`. Kept apart, a huge mean costs no digits."""

    parameters: list[Parameter]
    varying: Floats
    offsets: Floats

    @classmethod
    def of(cls, parameters: list[Parameter], values: Floats) -> "_Columns":
        offsets = values[0] + (values - values[0]).mean(axis=0)
        return cls(parameters, values - offsets, offsets)

    def lagged(self, parameters: list[Parameter], w: LagOperator) -> "_Columns":
        typical = float(np.median(w.row_sums))
        of_offsets = np.outer(np.repeat(w.row_sums - typical, len(self.varying) // w.n), self.offsets)
        varying = w.lag(self.varying) + of_offsets
        if w.is_row_normalized:
            # A column that is alike at all places is its own lag. Rounded weights must not hide that.
            is_alike = ~np.ptp(self.varying.reshape(w.n, -1, len(parameters)), axis=0).any(axis=0)
            varying[:, is_alike] = typical * self.varying[:, is_alike]
        lags = _Columns.of(parameters, varying)
        return lags._replace(offsets=lags.offsets + typical * self.offsets)


def build_design(spatial: SpatialTerms, panel_rows: Ints, effects: Effects, diagnostics: Diagnostics) -> Design:
    """X holds any time lags, the regressors, their spatial lags and the constant. Later collinear columns are omitted.

    `panel_rows` has a row for each place and a column for each period, with the one that only time lags need.
    """
    terms, rows = spatial.terms, panel_rows[:, -effects.n_periods :].ravel()
    has_constant = terms.constant and not (effects.individual or effects.time)
    require_variation(terms.numbers(terms.depvar)[rows], terms.depvar)
    if effects.individual or effects.random:
        _require_variation_over_time(terms, effects.by_place(terms.numbers(terms.depvar)[rows]))
    own = design_columns(terms, rows, diagnostics)
    lagged = (
        design_columns(replace(terms, regressors=terms.lagged_regressors), rows, diagnostics) if spatial.ivarlag else []
    )
    require_distinct(coefficient_names(own, has_constant))
    width = len(coefficient_names([*own, *lagged], has_constant)) + 2
    require_memory(_BYTES_PER_CELL * len(rows) * width, f"A model with {width:,} columns", "Use fewer regressors.")

    parts = _all_columns(spatial, own, lagged, rows, panel_rows[:, :-1].ravel())
    parameters = [parameter for part in parts for parameter in part.parameters]
    varying, offsets = np.hstack([part.varying for part in parts]), np.concatenate([part.offsets for part in parts])
    as_they_are = varying + offsets
    is_centered = has_constant or effects.individual or effects.time
    net = effects.demeaned(varying) if is_centered else as_they_are
    sizes = np.maximum(np.abs(varying), 1e-6 * np.abs(as_they_are)) if is_centered else as_they_are

    of_x = [parameter for parameter in parameters if parameter not in (LAMBDA, _Y)]
    kept, outcomes = _kept_columns(parameters, net, sizes)
    _report_omitted(terms.depvar, of_x, kept, net, sizes, effects, diagnostics)
    constant = [CONSTANT] if has_constant else []
    coefficients = [*(parameters[at] for at in kept), *constant]
    _require_identified(spatial, len(coefficients), outcomes, len(rows), effects)

    ones = np.ones((len(rows), len(constant)))
    x, lag_of_y = np.hstack([net[:, kept], ones]), net[:, -2].copy() if spatial.dvarlag else None
    model = SpatialModel(net[:, -1].copy(), x, coefficients, spatial.dvarlag, lag_of_y, spatial.errorlag, effects)
    z = np.hstack([as_they_are[:, kept], ones, as_they_are[:, len(of_x) : -1]])
    means = dict(zip(parameters, offsets.tolist(), strict=True))
    return Design(model, terms.numbers(terms.depvar)[rows], z, [*of_x, *constant], means, [*own, *lagged])


def _require_variation_over_time(terms: Model, y: Floats) -> None:
    if not np.ptp(y, axis=1).any():
        raise MoransiError(
            f"{terms.depvar} does not vary over time, so the effects of the places explain all of it.",
            "Fit a cross-section with spregress.",
        )


def _all_columns(
    spatial: SpatialTerms, own: Sequence[TermColumns], lagged: Sequence[TermColumns], rows: Ints, earlier_rows: Ints
) -> list[_Columns]:
    """Those of X without the constant, then Wy if the model has it, and y."""
    terms, y = spatial.terms, spatial.terms.numbers(spatial.terms.depvar)
    parts = []
    if spatial.timelag:
        parts.append(_Columns.of([TAU], y[earlier_rows, None]))
    if spatial.spacetimelag:
        parts.append(_Columns.of([], y[earlier_rows, None]).lagged([PSI], spatial.spacetimelag))
    parts.append(_Columns.of(list(map(beta, coefficient_names(own, False))), _dense(terms, own, rows)))
    if spatial.ivarlag and (names := coefficient_names(lagged, False)):
        parts.append(_Columns.of([], _dense(terms, lagged, rows)).lagged(list(map(gamma, names)), spatial.ivarlag))
    outcome = _Columns.of([_Y], y[rows, None])
    return [*parts, outcome.lagged([LAMBDA], spatial.dvarlag), outcome] if spatial.dvarlag else [*parts, outcome]


def _dense(model: Model, terms: Sequence[TermColumns], rows: Ints) -> Floats:
    columns = [term.at(model, rows) for term in terms]
    return np.column_stack(
        [np.empty((len(rows), 0)), *(c.dense() if isinstance(c, Indicators) else c for c in columns)]
    )


def _kept_columns(parameters: list[Parameter], net: Floats, sizes: Floats) -> tuple[list[int], set[Parameter]]:
    """The positions of the columns of X to keep, and which of Wy and y are independent of the columns before them."""
    independent = {parameters[at] for at in independent_columns(net, sizes)[0].tolist()}
    outcomes = independent & {LAMBDA, _Y}
    # As in Stata, the lag of an omitted regressor is omitted too.
    lags_of_omitted = {gamma(one.regressor) for one in set(parameters) - independent if one.symbol == "beta"}
    kept = independent - outcomes - lags_of_omitted
    return [at for at, parameter in enumerate(parameters) if parameter in kept], outcomes


def _report_omitted(
    depvar: str,
    of_x: list[Parameter],
    kept: list[int],
    net: Floats,
    sizes: Floats,
    effects: Effects,
    diagnostics: Diagnostics,
) -> None:
    absorbed, collinear = list[str](), list[str]()
    for at in sorted(set(range(len(of_x))) - set(kept)):
        symbol, name = of_x[at]
        text = _IN_MESSAGES[symbol].format(name or depvar)
        is_absorbed = (effects.individual or effects.time) and not len(
            independent_columns(net[:, [at]], sizes[:, [at]])[0]
        )
        (absorbed if is_absorbed else collinear).append(text)
    if absorbed:
        diagnostics.note(f"Omitted because the fixed effects absorb them: {first_few(absorbed, 10)}.")
    if collinear:
        diagnostics.note(f"Omitted because of collinearity: {first_few(collinear, 10)}.")


def _require_identified(
    spatial: SpatialTerms, n_columns: int, independent: set[Parameter], n_rows: int, effects: Effects
) -> None:
    depvar, n_parameters = spatial.terms.depvar, n_columns + bool(spatial.dvarlag) + bool(spatial.errorlag)
    n_free = n_rows - effects.count(n_rows)
    if not (n_columns or effects.individual or effects.time):
        raise MoransiError(*NO_REGRESSOR)
    if n_free <= n_parameters + 1:
        beside = f", {counted(n_rows - n_free, 'fixed effect')}" if n_free < n_rows else ""
        raise MoransiError(
            f"The model has {counted(n_parameters, 'coefficient')}{beside} and only {counted(n_rows, 'row')}.",
            "Use fewer regressors or a larger sample.",
        )
    if spatial.dvarlag and LAMBDA not in independent and _Y in independent:
        raise ExactFit(
            f"The model cannot be fitted, because the lag of {depvar} is collinear with the other regressors.",
            "Leave that lag out, or choose other weights.",
        )
    if _Y not in independent:
        causes = "regressors, lags and fixed effects" if n_free < n_rows else "regressors and lags"
        raise ExactFit(f"The {causes} fit {depvar} exactly, so the model has no error term.", "Drop one.")
