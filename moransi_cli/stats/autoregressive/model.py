"""What the estimators take: the columns of a model, its weights, and its panel effects."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from moransi_cli.arrays import Floats
from moransi_cli.stats.autoregressive.lag_operator import LagOperator
from moransi_cli.stats.estimates import CONSTANT, LAMBDA, Estimates, Parameter


@dataclass(frozen=True, kw_only=True)
class Effects:
    """The effects of a panel. The default is a cross-section.

    The transformed likelihood (Lee and Yu 2010) is that of the data's orthonormal contrasts, which are free of the
    fixed effects. The direct likelihood takes the demeaned data as if they were independent.
    """

    n_periods: int = 1
    individual: bool = False
    time: bool = False
    """Fixed effects of the places, and of the periods."""
    transforms_individual: bool = False
    transforms_time: bool = False
    """This needs weights whose rows all have the same sum."""
    random: bool = False
    sarpanel: bool = False
    """The random effects are part of the error process (Kapoor, Kelejian and Prucha 2007)."""

    @property
    def is_panel(self) -> bool:
        return self.n_periods > 1

    @property
    def counted_periods(self) -> int:
        """How often the likelihood has each determinant."""
        return self.n_periods - self.transforms_individual

    def counted_places(self, n_rows: int) -> int:
        """The likelihood has this many observations in each counted period."""
        return n_rows // self.n_periods - self.transforms_time

    def count(self, n_rows: int) -> int:
        """The number of fixed effects."""
        return n_rows - (n_rows // self.n_periods - self.time) * (self.n_periods - self.individual)

    def by_place(self, columns: Floats) -> Floats:
        """A view with the axes place, period and column."""
        return columns.reshape(len(columns) // self.n_periods, self.n_periods, -1)

    def demeaned(self, columns: Floats) -> Floats:
        """Less the fixed effects."""
        panel = self.by_place(columns)
        if self.individual:
            panel = panel - panel.mean(axis=1, keepdims=True)
        if self.time:
            panel = panel - panel.mean(axis=0)
        return panel.reshape(columns.shape)

    def error_lag(self, m: LagOperator, columns: Floats) -> Floats:
        """M times demeaned columns. The lags have means over places again, which the transformation removes."""
        lags = m.lag(columns)
        return self.demeaned(lags) if self.transforms_time else lags


@dataclass(frozen=True, eq=False)
class SpatialModel:
    """Its columns are net of any fixed effects. Beside a constant they are centered, which keeps their digits."""

    y: Floats
    x: Floats
    """Independent columns, with any lags of regressors. A constant is the last."""
    coefficients: Sequence[Parameter]
    """Of the columns of `x`."""
    w: LagOperator | None
    lag_of_y: Floats | None
    """The weights of the lag of y, and Wy, if the model has that lag."""
    m: LagOperator | None
    """The weights of the error's lag."""
    effects: Effects

    @property
    def has_constant(self) -> bool:
        return CONSTANT in self.coefficients[-1:]

    @cached_property
    def z(self) -> Floats:
        """[X, Wy], or X alone without a lag of y."""
        return self.x if self.lag_of_y is None else np.column_stack([self.x, self.lag_of_y])

    @property
    def coefficients_of_z(self) -> list[Parameter]:
        return [*self.coefficients, *([LAMBDA] if self.w else [])]

    def residuals(self, estimates: Estimates) -> Floats:
        """u = y - Xβ - λWy."""
        return np.asarray(self.y - self.z @ estimates.subset(self.coefficients_of_z).b)
