"""A fitted model, whether by OLS or with spatial terms. Tests, predictions and impacts all start from it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.errors import MoransiError, UsageError
from moransi_cli.pipeline.spatial_units import PlaceRows
from moransi_cli.results import GroupResult
from moransi_cli.stats.estimates import LAMBDA, PSI, RHO, TAU, Estimates, Parameter
from moransi_cli.syntax.words import shown

if TYPE_CHECKING:
    import pandas as pd

    from moransi_cli.data.table import Table

_RESULT_KEYS = {LAMBDA: "dvarlag", RHO: "errorlag", TAU: "timelag", PSI: "spacetimelag"}


@dataclass(frozen=True, eq=False)
class Observations:
    """Where the observations of a model stand in the table."""

    places: PlaceRows
    kept: Ints
    """Which of these the model has used."""
    n_table_rows: int
    table_index: Any
    """That of a DataFrame, or None."""

    @classmethod
    def of(cls, table: Table, places: PlaceRows, kept: Ints | None = None) -> Observations:
        return cls(places, np.arange(len(places)) if kept is None else kept, table.n_rows, table.index)

    @property
    def rows(self) -> Ints:
        """A row of the table for each observation."""
        return self.places.first_rows[self.kept]

    def in_table(self, values: Floats) -> Floats:
        """A value for each row of the table, missing outside the sample."""
        column = np.full(self.n_table_rows, np.nan)
        column[self.places.rows] = self.places.for_each_row(values, self.kept)
        return column


class LogLikelihood(NamedTuple):
    value: float
    n_parameters: int
    """With σ², and without fixed effects."""
    n_effects: int = 0
    """The number of fixed effects."""
    kind: str = "direct"
    """Only likelihoods of one kind are densities of the same data."""

    @property
    def aic(self) -> float:
        return -2 * self.value + 2 * self.n_parameters

    def bic(self, n: int) -> float:
        return -2 * self.value + math.log(n) * self.n_parameters


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedModel(ABC):
    """It holds no table, so it outlives the run."""

    depvar: str
    observations: Observations
    y: Floats
    predictions: Mapping[str, Floats]
    """For the observations, under the names of Stata's `predict`. The first is the default."""
    omitted: Sequence[Parameter]
    """The coefficients that were left out because of collinearity."""
    likelihood: LogLikelihood | None
    is_robust: bool
    """The covariance matrix does not rest on the likelihood."""
    df_r: int | None = None
    """The degrees of freedom of t and F tests. None where tests are asymptotic."""

    @property
    @abstractmethod
    def estimates(self) -> Estimates: ...

    def prediction(self, kind: str) -> Floats:
        """For the observations."""
        if kind not in self.predictions:
            raise UsageError(f"The model has no prediction {shown(kind)}. It has {', '.join(self.predictions)}.")
        if np.isnan(self.predictions[kind]).any():
            raise MoransiError("The lag of y lies beyond its bound, and the model has no reduced-form prediction.")
        return self.predictions[kind]

    def predict(self, kind: str) -> Floats:
        """For each row of the table."""
        return self.observations.in_table(self.prediction(kind))


@dataclass(frozen=True, kw_only=True)
class ModelResult(GroupResult):
    """A result that rests on a fitted model, which it offers to Python under the names of statsmodels."""

    _fitted: FittedModel | None = field(default=None, repr=False, compare=False)

    @property
    def params(self) -> pd.Series:
        """The estimates. The spatial terms have the names of their keys, such as `dvarlag` and `ivarlag.income`."""
        import pandas as pd

        estimates = self._require_fit().estimates
        return pd.Series(estimates.b, _labels(estimates), name="b", copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        import pandas as pd

        estimates = self._require_fit().estimates
        return pd.Series(estimates.se, _labels(estimates), name="se", copy=True)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of `params`."""
        import pandas as pd

        estimates = self._require_fit().estimates
        return pd.DataFrame(estimates.covariance, _labels(estimates), _labels(estimates), copy=True)

    def predict(self, prediction: str | None = None) -> pd.Series:
        """A value for each row of the data, missing outside the sample.

        For a spatial model, `prediction` is 'rform' (the reduced-form mean, which is the default), 'naive', 'xb',
        'residuals' or 'uncorrelated'. For OLS it is 'xb' (the default) or 'residuals'.
        """
        import pandas as pd

        fitted = self._require_fit()
        kind = prediction or next(iter(fitted.predictions))
        return pd.Series(fitted.predict(kind), fitted.observations.table_index, name=kind)

    def _require_fit(self) -> FittedModel:
        if self._fitted is None:
            raise MoransiError("This model could not be fitted, so it has no estimates.", self.note or "")
        return self._fitted


def _labels(estimates: Estimates) -> list[str]:
    def label(parameter: Parameter) -> str:
        if parameter.symbol == "gamma":
            return f"ivarlag.{parameter.regressor}"
        return parameter.regressor or _RESULT_KEYS.get(parameter, parameter.symbol)

    return [label(parameter) for parameter in estimates.parameters]
