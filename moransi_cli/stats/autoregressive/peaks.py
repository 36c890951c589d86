"""Where to start the search for the maximum: the peaks of the likelihood on a grid, with rough determinants.

For each ρ the grid gives the best λ and κ. With both lags there are often two peaks, in which λ and ρ trade places.
"""

import math
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.stats.autoregressive.lag_operator import LagOperator
from moransi_cli.stats.autoregressive.likelihood import Jacobian, Likelihood, Searched
from moransi_cli.stats.autoregressive.model import SpatialModel

_POSITIONS = np.linspace(-3.6, 3.6, 145)
_KAPPAS = np.concatenate([np.arange(0, 8, 0.5), np.arange(8, 21, 2.0)])
_BELOW_THE_GRID = np.geomspace(1000, 1.05, 40)
"""Multiples of the grid's lowest coefficient."""
_MAX_PEAKS = 3
_ROUGH_ERROR = 0.005
"""Of the log likelihood on the grid, for each observation."""


class _Grid(NamedTuple):
    coefficients: Floats
    jacobians: Floats


def find_peaks(likelihood: Likelihood, model: SpatialModel, may_widen: bool) -> list[Searched]:
    """The highest point of the grid, and the peaks at other values of ρ.

    With `may_widen`, they can lie below the bounds of a quick spectrum.
    """
    data = likelihood.data
    lambdas, rhos = _grid(likelihood.of_w, model.w, may_widen), _grid(likelihood.of_m, model.m, may_widen)
    kappas = _KAPPAS if data.effects.random else np.zeros(1)
    tails = np.column_stack([data.tail_of_y, -data.tail_of_lag])
    # For each ρ and κ, the sum of squares is [1, λ]·squares·[1, λ]'.
    squares = np.array(
        [
            tails.T @ data.regress_tail(data.covariance.rough_products(rho, kappa))[1] @ tails
            for rho in rhos.coefficients.tolist()
            for kappa in kappas.tolist()
        ]
    )
    of_errors = (rhos.jacobians[:, None] - data.n_places * kappas / 2).ravel()
    on_grid = _heights(squares, lambdas.coefficients[None], lambdas, data.n)
    row, column = np.unravel_index((on_grid + of_errors[:, None]).argmax(), on_grid.shape)
    rho_at, kappa_at = divmod(int(row), len(kappas))
    highest_point = Searched(lambdas.coefficients[column], rhos.coefficients[rho_at], kappas[kappa_at])

    best_lambdas, heights = _between_grid_points(squares, lambdas, on_grid.argmax(axis=1), data.n)
    best_lambdas, heights = (part.reshape(-1, len(kappas)) for part in (best_lambdas, heights + of_errors))
    profile, best_kappas = heights.max(axis=1), heights.argmax(axis=1)
    points = [
        Searched(float(best_lambdas[at, kappa]), float(rhos.coefficients[at]), float(kappas[kappa]))
        for at, kappa in enumerate(best_kappas)
    ]

    padded = np.pad(profile, 1, constant_values=-np.inf)
    is_peak = (profile >= padded[:-2]) & (profile >= padded[2:])
    chosen = sorted(np.flatnonzero(is_peak).tolist(), key=lambda at: -profile[at])[:_MAX_PEAKS]
    if model.w and model.m:
        # Two peaks that lie close together look like one on the grid.
        chosen.append(int(np.abs(rhos.coefficients - points[chosen[0]].lam).argmin()))
    could_be_highest = profile >= profile.max() - _ROUGH_ERROR * data.n
    return [highest_point, *(points[at] for at in dict.fromkeys(chosen) if could_be_highest[at] and at != rho_at)]


def _grid(jacobian: Jacobian | None, operator: LagOperator | None, may_widen: bool) -> _Grid:
    if jacobian is None or operator is None:
        return _Grid(np.zeros(1), np.zeros(1))
    if not operator.radius:
        return _Grid(np.sinh(_POSITIONS) / operator.largest_sum, np.zeros(len(_POSITIONS)))
    coefficients = np.tanh(_POSITIONS) / operator.radius
    if may_widen and operator.eigenvalues is None:
        # A log-determinant is concave, so below the grid it is under the line through the origin and the last point.
        values = jacobian.rough(coefficients)
        return _Grid(*(np.append(_BELOW_THE_GRID * part[0], part) for part in (coefficients, values)))
    wider = jacobian.spectrum.coefficient(_POSITIONS)
    coefficients = np.append(wider[wider < 1.001 * coefficients[0]], coefficients)
    return _Grid(coefficients, jacobian.rough(coefficients))


def _heights(squares: Floats, lambdas: Floats, grid: _Grid, n: int) -> Floats:
    """The terms of the likelihood that hold λ, with a row for each matrix of `squares`."""
    constant, half_slope, curvature = (squares[:, row, column, None] for row, column in ((0, 0), (0, 1), (1, 1)))
    sums = np.maximum(constant + lambdas * (2 * half_slope + lambdas * curvature), math.ulp(0))
    return np.asarray(np.interp(lambdas, *grid) - n / 2 * np.log(sums))


def _between_grid_points(squares: Floats, grid: _Grid, best: Ints, n: int) -> tuple[Floats, Floats]:
    """The best λ near each `best` point, and its height. A peak may be much narrower than a step of the grid."""
    candidates, rows = np.tile(grid.coefficients, (len(squares), 1)), np.arange(len(squares))
    for _ in range(3):
        below, above = (candidates[rows, np.clip(best + side, 0, candidates.shape[1] - 1)] for side in (-1, 1))
        candidates = np.linspace(below, above, 21, axis=1)
        heights = _heights(squares, candidates, grid, n)
        best = heights.argmax(axis=1)
    return candidates[rows, best], heights[rows, best]
