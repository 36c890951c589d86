"""The log likelihood with normal errors (Ord 1975; Anselin 1988; Lee and Yu 2010), with its score and information.

    log L = -n/2·log(2πσ²) + P·log|I - λW| + P·log|I - ρM| - log|C|/2 - u'Ω⁻¹u/(2σ²),    u = y - Xβ - λWy

A cross-section has P = 1 and C = I; `Effects` and `error_covariance.py` have the rest. Given λ, ρ and κ, generalized
least squares gives β and σ².
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Floats
from moransi_cli.stats.autoregressive.error_covariance import ErrorCovariance
from moransi_cli.stats.autoregressive.lag_operator import Spectrum
from moransi_cli.stats.autoregressive.log_determinant import Derivatives, LogDeterminant
from moransi_cli.stats.autoregressive.model import SpatialModel


class Searched(NamedTuple):
    """The parameters that have no closed form. One that the model lacks is 0."""

    lam: float
    rho: float
    kappa: float


class Point(NamedTuple):
    """The likelihood at the best β and σ² for some `searched` parameters."""

    searched: Searched
    coordinates: Floats
    """Those of u on the orthonormal basis of X. They stand for β."""
    variance: float
    log_likelihood: float
    score: Floats
    """For the searched parameters. That of the others is 0."""
    information: Floats
    """Observed, for the coordinates, the searched parameters and σ²."""


class OrthonormalData:
    """[X, Wy, y] = QR. On the basis Q no regressor costs digits, and the errors are u = Q·a for a few coordinates a.

    β sets the first k coordinates freely. The others are `tail_of_y` - λ·`tail_of_lag`.
    """

    def __init__(self, model: SpatialModel) -> None:
        from scipy.linalg import qr

        self.k, self.effects = model.x.shape[1], model.effects
        self.n_places = model.effects.counted_places(len(model.y))
        self.n = self.n_places * model.effects.counted_periods
        columns = np.empty((len(model.y), self.k + 1 + (model.w is not None)), order="F")
        columns[:, : self.k], columns[:, -1] = model.x, model.y
        if model.lag_of_y is not None:
            columns[:, self.k] = model.lag_of_y
        basis, triangle = qr(columns, overwrite_a=True, mode="economic", check_finite=False)
        of_y, of_lag = triangle[:, -1], triangle[:, self.k] if model.w else np.zeros(len(triangle))
        self.triangle_of_x = triangle[: self.k, : self.k]
        self.head_of_y, self.tail_of_y = of_y[: self.k], of_y[self.k :]
        self.head_of_lag, self.tail_of_lag = of_lag[: self.k], of_lag[self.k :]
        self.covariance = ErrorCovariance(basis, model.m, model.effects)

    def regress_tail(self, products: Floats) -> tuple[Floats, Floats]:
        """By least squares: the matrix that gives the first coordinates from the tail, and the tail's own products."""
        k = self.k
        slopes = -np.asarray(np.linalg.solve(products[:k, :k], products[:k, k:]), np.float64)
        return slopes, products[k:, k:] + products[k:, :k] @ slopes


@dataclass(frozen=True)
class Jacobian:
    """P·log|I - λW|. The transformation of time effects removes the largest eigenvalue from it."""

    spectrum: Spectrum
    log_determinant: LogDeterminant
    count: int
    removed_eigenvalue: float

    def at(self, coefficient: float) -> Derivatives:
        value, first, second = self.log_determinant.at(coefficient)
        factor = 1 - coefficient * self.removed_eigenvalue
        ratio = self.removed_eigenvalue / factor
        return Derivatives(
            *(self.count * part for part in (value - math.log(factor), first + ratio, second + ratio**2))
        )

    def rough(self, coefficients: Floats) -> Floats:
        removed = np.log1p(-coefficients * self.removed_eigenvalue)
        return np.asarray(self.count * (self.log_determinant.rough(coefficients) - removed))


@dataclass(frozen=True)
class Likelihood:
    data: OrthonormalData
    of_w: Jacobian | None
    of_m: Jacobian | None

    def at(self, searched: Searched) -> Point:
        data, n, k = self.data, self.data.n, self.data.k
        of_w = self.of_w.at(searched.lam) if self.of_w else Derivatives(0.0, 0.0, 0.0)
        of_m = self.of_m.at(searched.rho) if self.of_m else Derivatives(0.0, 0.0, 0.0)
        products, of_c = data.covariance.at(searched.rho, searched.kappa)

        tail = data.tail_of_y - searched.lam * data.tail_of_lag
        a = np.concatenate([data.regress_tail(products.value)[0] @ tail, tail])
        variance = float(a @ products.value @ a) / n
        determinants = of_w.value + of_m.value - float(of_c.value) / 2
        log_likelihood = determinants - n / 2 * (math.log(2 * math.pi * variance) + 1) if variance > 0 else -math.inf

        # Half the gradient and Hessian of u'Ω⁻¹u: by the coordinates and λ, which move a, and then by ρ and κ.
        moves = np.eye(len(a), k + 1)
        moves[k:, k] = -data.tail_of_lag
        gradient = np.concatenate([a @ products.value @ moves, products.first @ a @ a / 2])
        across = products.first @ a @ moves
        hessian = np.block([[moves.T @ products.value @ moves, across.T], [across, products.second @ a @ a / 2]])

        score = np.array([of_w.first, of_m.first, 0.0]) - np.append(0.0, of_c.first) / 2 - gradient[k:] / variance
        information = hessian / variance
        information[k:, k:] -= np.diag([of_w.second, of_m.second, 0.0]) - np.pad(of_c.second, (1, 0)) / 2
        with_variance = -gradient / variance**2
        information = np.block([[information, with_variance[:, None]], [with_variance, n / 2 / variance**2]])
        return Point(searched, a[:k], variance, log_likelihood, score, information)
