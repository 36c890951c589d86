"""Ordinary least squares of a model on some rows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.commands.regression.design import TermColumns, absorbed_effects, design_columns
from moransi_cli.commands.regression.model import Model
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, counted, first_few, option
from moransi_cli.pipeline.samples import require_variation
from moransi_cli.stats.projection import Indicators
from moransi_cli.stats.regression import Fit, least_squares

NO_REGRESSOR = "Without a constant the regression needs a regressor.", f"Name one, or leave out {option('noconstant')}."


@dataclass(frozen=True)
class Regression:
    model: Model
    rows: Ints
    columns: list[TermColumns]
    fit: Fit

    @property
    def residuals(self) -> Floats:
        """y - Xb, less any absorbed effects, for each of the rows."""
        return self.fit.residuals / self.fit.root

    def predict(self) -> Floats:
        """Xb without the absorbed effects, for each row of the table that has the regressors."""
        rows, xb = np.flatnonzero(self.model.complete(self.model.regressors)), np.full(self.model.table.n_rows, np.nan)
        xb[rows] = self.predict_at(rows)
        return xb

    def predict_at(self, rows: Ints) -> Floats:
        starts = list(accumulate((len(part.names) for part in self.columns), initial=0))
        b = np.zeros(starts[-1] + 1)
        b[self.fit.kept] = self.fit.b
        xb = np.full(len(rows), b[-1])
        for part, start in zip(self.columns, starts, strict=False):
            x = part.at(self.model, rows)
            xb += x.times(b[start : start + x.width]) if isinstance(x, Indicators) else x * b[start]
        return xb


@dataclass(frozen=True)
class EarlierRegression:
    """One that a script has fitted to the same values. Its rows may have been sorted or dropped since."""

    regression: Regression
    positions: Ints
    """Where each row of the table stood at that time."""

    def on_rows(self, model: Model, rows: Ints, diagnostics: Diagnostics) -> Regression | None:
        """None if this is another model or sample."""
        earlier, wanted = self.regression, self.positions[rows]
        if _specification(model) != _specification(earlier.model) or len(rows) != len(earlier.rows):
            return None
        order = np.empty(len(rows), np.int64)
        order[np.argsort(wanted)] = np.argsort(earlier.rows)
        if not np.array_equal(earlier.rows[order], wanted):
            return None
        return Regression(model, rows, design_columns(model, rows, diagnostics), earlier.fit.reordered(order))


def _specification(model: Model) -> tuple[object, ...]:
    return model.depvar, list(model.regressors), model.constant, list(model.absorbed), model.aweight


def fit_model(model: Model, rows: Ints, diagnostics: Diagnostics) -> Regression:
    """`rows` are some of `model.usable`."""
    if not len(rows):
        raise MoransiError("No row has all the variables of the regression. Check the missing values.")
    y = model.numbers(model.depvar)[rows]
    require_variation(y, model.depvar)
    columns, absorbed = design_columns(model, rows, diagnostics), absorbed_effects(model, model.absorbed, rows)
    # Absorbed levels hold a constant, whether or not it is printed.
    constant = model.constant or any(term.values is None for term in absorbed)
    names = coefficient_names(columns, constant)
    require_distinct(names)
    weights = model.numbers(model.aweight)[rows] if model.aweight else None
    fit = least_squares(y, [part.at(model, rows) for part in columns], constant, absorbed, weights)
    _require_residuals(fit, model.depvar, len(names))
    if absorbed and len(alone := model.singletons(rows)):
        diagnostics.note(
            f"Kept {counted(len(alone), 'row')} alone in an absorbed level ({first_few(np.sort(alone) + 1)}), as areg "
            "does. Such a row (a singleton) has a residual of 0."
        )
    return Regression(model, rows, columns, fit)


def coefficient_names(columns: Sequence[TermColumns], constant: bool) -> list[str]:
    names = [name for part in columns for name in part.names]
    return [*names, "_cons"] if constant else names


def require_distinct(names: list[str]) -> None:
    if len(set(names)) < len(names):
        name = Counter(names).most_common(1)[0][0]
        if name == "_cons":
            raise MoransiError(
                "A regressor is named _cons, like the constant.", f"Leave it out, or add {option('noconstant')}."
            )
        raise MoransiError(f"Two regressors are named {name}. Leave one out, or rename it.")


def _require_residuals(fit: Fit, depvar: str, count: int) -> None:
    if not fit.projection.rank:
        raise MoransiError(*NO_REGRESSOR)
    if fit.df_r < 1:
        absorbed = f", {counted(fit.df_a, 'absorbed effect')}" if fit.is_absorbing else ""
        raise MoransiError(
            f"The regression has {counted(count, 'coefficient')}{absorbed} and only {counted(len(fit.y), 'row')}. "
            "It needs more rows than regressors: use fewer regressors or a larger sample."
        )
    if fit.is_perfect:
        raise MoransiError(f"The regressors fit {depvar} exactly, so no residual is left to test. Drop one.")
