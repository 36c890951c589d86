"""The quadratic forms e'Ge in the scores of λ and ρ, as far as robust standard errors and a bias need them.

With A = I - λW and B = I - ρM, the matrix G is BWA⁻¹B⁻¹ for λ, and MB⁻¹ for ρ.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Floats
from moransi_cli.errors import MoransiError
from moransi_cli.stats.autoregressive.lag_operator import MAX_EXACT_PLACES, LagOperator
from moransi_cli.stats.autoregressive.model import SpatialModel
from moransi_cli.stats.autoregressive.stochastic_traces import Probes, column_products
from moransi_cli.stats.estimates import LAMBDA, RHO, SIGMA2, Estimates, Parameter

_PROBES = 8
"""In each replicate. Above MAX_EXACT_PLACES these leave an error far below 1% in a standard error."""


class Traces(NamedTuple):
    diagonals: Floats
    """A row for each G."""
    mutual: Floats
    """tr(G_a·G_b)"""
    alike: Floats
    """tr(G_a·G_b')"""


@dataclass(frozen=True, eq=False)
class QuadraticScores:
    model: SpatialModel
    estimates: Estimates

    @cached_property
    def lags(self) -> Mapping[Parameter, LagOperator]:
        """The parameters that have a G, with their weights."""
        return {one: lag for one, lag in ((LAMBDA, self.model.w), (RHO, self.model.m)) if lag}

    @property
    def n_places(self) -> int:
        return len(self.model.y) // self.model.effects.n_periods

    @property
    def is_exact(self) -> bool:
        return not self.lags or self.n_places <= MAX_EXACT_PLACES

    @cached_property
    def matrices(self) -> list[Floats]:
        """Each G itself, where `is_exact`."""
        return [self.times(parameter, np.eye(self.n_places)) for parameter in self.lags]

    @cached_property
    def traces(self) -> Traces:
        count = len(self.lags)
        traces = Traces(np.zeros((count, self.n_places)), np.zeros((count, count)), np.zeros((count, count)))
        if self.is_exact:
            for a, one in enumerate(self.matrices):
                traces.diagonals[a] = one.diagonal()
                traces.mutual[a] = [np.einsum("ij,ji", one, other) for other in self.matrices]
                traces.alike[a] = [np.einsum("ij,ij", one, other) for other in self.matrices]
            return traces
        for columns, weights in Probes(next(iter(self.lags.values())), _PROBES).weighted_columns():
            products = [self.times(parameter, columns) for parameter in self.lags]
            for a, (parameter, lag) in enumerate(self.lags.items()):
                # The weights have no diagonal, and taking them out removes most of the noise.
                traces.diagonals[a] += (columns * (products[a] - lag.lag(columns))) @ weights
                traces.mutual[a] += [column_products(columns, self.times(parameter, one)) @ weights for one in products]
                traces.alike[a] += [column_products(products[a], one) @ weights for one in products]
        return traces._replace(mutual=(traces.mutual + traces.mutual.T) / 2)

    def times(self, parameter: Parameter, columns: Floats) -> Floats:
        """G times columns that have a row for each place."""
        w, m, rho = self.model.w, self.model.m, self.estimates[RHO]
        products = self._solved(m, rho, columns) if m else columns
        if parameter == LAMBDA:
            assert w
            products = w.lag(self._solved(w, self.estimates[LAMBDA], products))
            products = products - rho * m.lag(products) if m else products
        else:
            products = self.lags[RHO].lag(products)
        return products - products.mean(axis=0) if self.model.effects.transforms_time else products

    def _solved(self, lag: LagOperator, coefficient: float, columns: Floats) -> Floats:
        solution = lag.solve_directly(coefficient, columns) if self.is_exact else lag.solve(coefficient, columns)
        if solution is None:
            raise MoransiError("A spatial lag is too close to its bound for robust standard errors to be computed.")
        return solution


def bias_from_time_effects(model: SpatialModel, estimates: Estimates) -> dict[Parameter, float]:
    """The leading term of the bias of each estimate, where the effect of each period is estimated (Lee and Yu 2010).

    In each period the score then lacks the mean row sum of G, and that of σ² lacks 1/(2σ²).
    """
    forms = QuadraticScores(model, estimates)
    lacking = {parameter: forms.times(parameter, np.ones((forms.n_places, 1))).mean() for parameter in forms.lags}
    lacking[SIGMA2] = 1 / (2 * estimates[SIGMA2])
    scores = model.effects.counted_periods * np.array([lacking.get(one, 0.0) for one in estimates.parameters])
    return dict(zip(estimates.parameters, (-estimates.covariance @ scores).tolist(), strict=True))
