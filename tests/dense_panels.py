"""Spatial panel models by the textbook route: Kronecker products, Helmert contrasts and general optimizers.

All vectors are stacked period by period.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize
from statsmodels.tools.numdiff import approx_hess3


@dataclass
class Panel:
    """The parameters are b = (β, λ, ρ, σ_u, σ²), without those that the model lacks."""

    y: np.ndarray
    x: np.ndarray
    n: int
    w: np.ndarray | None = None
    m: np.ndarray | None = None
    effects: str = "individual"
    """Or time, both, random or sarpanel."""
    transformed: bool = True

    def __post_init__(self):
        n, t = self.n, len(self.y) // self.n
        self.is_random = self.effects in ("random", "sarpanel")

        def operator(size, removes_mean):
            if not removes_mean:
                return np.eye(size)
            return linalg.helmert(size) if self.transformed else np.eye(size) - 1 / size

        self.over_time = operator(t, self.effects in ("individual", "both"))
        self.over_places = operator(n, self.effects in ("time", "both"))
        both = np.kron(self.over_time, self.over_places)
        self.wy = both @ (np.zeros(n * t) if self.w is None else np.kron(np.eye(t), self.w) @ self.y)
        self.net_y, self.net_x = both @ self.y, both @ self.x

    def filter(self, weights, coefficient):
        """I - λW for one period of the transformed data."""
        whole = np.eye(self.n) - (0 if weights is None else coefficient * weights)
        return self.over_places @ whole @ self.over_places.T if self.transformed else whole

    def split(self, b):
        rest = list(b[self.x.shape[1] : -1])
        lam, rho, sigma_u = (rest.pop(0) if has else 0.0 for has in self.has())
        return b[: self.x.shape[1]], lam, rho, sigma_u, b[-1]

    def has(self):
        return self.w is not None, self.m is not None, self.is_random

    def covariance(self, rho, phi):
        """Of all the errors u, over σ²."""
        t, b = len(self.over_time), self.filter(self.m, rho)
        spatial = np.linalg.inv(b.T @ b)
        of_effects = spatial if self.effects == "sarpanel" else np.eye(len(b))
        return np.kron(np.eye(t), spatial) + phi * np.kron(np.ones((t, t)), of_effects)

    def log_likelihood(self, b):
        beta, lam, rho, sigma_u, variance = self.split(b)
        u = self.net_y - lam * self.wy - self.net_x @ beta
        factor = linalg.cholesky(variance * self.covariance(rho, sigma_u**2 / variance), lower=True)
        e = linalg.solve_triangular(factor, u, lower=True)
        jacobian = len(self.over_time) * np.linalg.slogdet(self.filter(self.w, lam))[1]
        return jacobian - len(u) / 2 * np.log(2 * np.pi) - np.log(factor.diagonal()).sum() - e @ e / 2

    def profile(self, searched):
        _, lam, rho, ratio, _ = self.split(np.concatenate([np.zeros(self.x.shape[1]), searched, [1]]))
        factor = linalg.cholesky(self.covariance(rho, ratio**2), lower=True)
        x, y = (linalg.solve_triangular(factor, one, lower=True) for one in (self.net_x, self.net_y - lam * self.wy))
        beta = np.linalg.lstsq(x, y, rcond=None)[0]
        variance = np.mean((y - x @ beta) ** 2)
        spatial = np.array([lam, rho, abs(ratio) * np.sqrt(variance)])[list(self.has())]
        return np.concatenate([beta, spatial, [variance]])

    def fit(self):
        """b, its covariance from a numerical Hessian, and the log likelihood."""
        units = [1 if one is None else 1 / np.abs(np.linalg.eigvals(one)).max() for one in (self.w, self.m)]
        units = np.array([*units, 5])[list(self.has())]
        best = optimize.minimize(
            lambda shares: -self.log_likelihood(self.profile(units * shares)),
            np.full(len(units), 0.2),
            method="Nelder-Mead",
            bounds=[(-0.999, 0.999)] * len(units),
            options={"xatol": 1e-7, "fatol": 1e-11},
        )
        b = self.profile(units * best.x)
        steps = 3e-4 * np.concatenate([np.sqrt(b[-1] / (self.net_x**2).mean(axis=0)), np.minimum(units, 1), b[-1:]])
        return b, np.linalg.inv(-approx_hess3(b, self.log_likelihood, steps)), -best.fun
