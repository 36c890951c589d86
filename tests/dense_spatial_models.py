"""Spatial autoregressive models by the textbook route: whole matrices, general optimizers and numerical derivatives."""

import numpy as np
from scipy import linalg, optimize, signal
from statsmodels.tools.numdiff import approx_fprime, approx_hess3


def two_stage(y, z, instruments):
    basis = linalg.orth(instruments / np.linalg.norm(instruments, axis=0).clip(1e-300), 1e-9)
    fitted = basis @ (basis.T @ z)
    influence = fitted @ np.linalg.inv(fitted.T @ fitted)
    return influence.T @ y, influence


def gs2sls(y, x, w=None, m=None, heteroskedastic=False, unit=1.0):
    """b = (β, λ, ρ) and its covariance. In the first step M is divided by `unit`."""
    n = len(y)
    z, h = (x, x) if w is None else (np.column_stack([x, w @ y]), np.hstack([x, w @ x, w @ w @ x]))

    def variances(e):
        return np.diag(e**2) if heteroskedastic else e @ e / n * np.eye(n)

    delta, t = two_stage(y, z, h)
    if m is None:
        return delta, t.T @ variances(y - z @ delta) @ t
    a = [m.T @ m - np.diag(np.diag(m.T @ m)), m]

    def moments(rho, u):
        e = u - rho * m @ u
        return np.array([e @ one @ e for one in a])

    def slope(rho, u):
        return np.array([-(m @ u) @ (one + one.T) @ (u - rho * m @ u) for one in a])

    def minimum(u, weighting):
        """The lowest local minimum within the bounds of stability, or else beyond them."""
        grid = np.linspace(-5, 5, 500)
        bound = 1 / np.abs(np.linalg.eigvals(m)).max()
        values = np.array([moments(rho, u) @ weighting @ moments(rho, u) for rho in grid * bound])
        best = min(signal.argrelmin(values)[0], key=lambda at: (abs(grid[at]) > 1, values[at]))
        grid *= bound
        return optimize.brentq(
            lambda r: slope(r, u) @ weighting @ moments(r, u), grid[best - 1], grid[best + 1], xtol=1e-15
        )

    rho = minimum(y - z @ delta, np.diag([unit**-2, 1]))
    z_star = z - rho * m @ z
    delta, t = two_stage(y - rho * m @ y, z_star, np.hstack([h, m @ h]))
    u = y - z @ delta
    e = u - rho * m @ u
    s, b = variances(e), [one + one.T for one in a]
    corrections = np.column_stack([-t @ z_star.T @ one @ e for one in b])
    psi = np.array([[np.trace(r @ s @ q @ s) / 2 for q in b] for r in b]) + corrections.T @ s @ corrections
    rho = minimum(u, np.linalg.inv(psi))
    j = slope(rho, u)
    variance = 1 / (j @ np.linalg.solve(psi, j))
    across = -t.T @ s @ corrections @ np.linalg.solve(psi, j) * variance
    return np.append(delta, rho), np.block([[t.T @ s @ t, across[:, None]], [across, variance]])


def log_likelihood(b, y, x, w, m):
    """b = (β, λ, ρ, σ²), without the lags that are None."""
    n, k = x.shape
    s = np.eye(n) if w is None else np.eye(n) - b[k] * w
    r = np.eye(n) if m is None else np.eye(n) - b[-2] * m
    e = r @ (s @ y - x @ b[:k])
    determinants = np.linalg.slogdet(s)[1] + np.linalg.slogdet(r)[1]
    return determinants - n / 2 * np.log(2 * np.pi * b[-1]) - e @ e / (2 * b[-1])


def maximum_likelihood(y, x, w=None, m=None):
    """b = (β, λ, ρ, σ²), its covariance from a numerical Hessian, and the log likelihood."""
    n, bounds = len(y), np.array([1 / np.abs(np.linalg.eigvals(one)).max() for one in (w, m) if one is not None])

    def profile(shares):
        spatial = bounds * shares
        r = np.eye(n) if m is None else np.eye(n) - spatial[-1] * m
        target = r @ (y if w is None else y - spatial[0] * w @ y)
        beta = np.linalg.lstsq(r @ x, target, rcond=None)[0]
        return np.concatenate([beta, spatial, [np.mean((target - r @ x @ beta) ** 2)]])

    best = optimize.minimize(
        lambda shares: -log_likelihood(profile(shares), y, x, w, m),
        np.full(len(bounds), 0.2),
        method="Nelder-Mead",
        bounds=[(-0.999, 0.999)] * len(bounds),
        options={"xatol": 1e-8, "fatol": 1e-12},
    )
    b = profile(best.x)
    steps = 3e-4 * np.concatenate([np.sqrt(b[-1] / (x**2).mean(axis=0)), bounds, b[-1:]])
    hessian = approx_hess3(b, log_likelihood, steps, args=(y, x, w, m))
    return b, np.linalg.inv(-hessian), -best.fun


def impacts(b, covariance, beta, gamma, lam, w, v):
    """The three impacts and their standard errors. `beta`, `gamma` and `lam` are positions in b."""
    n = len(v if w is None else w)

    def averages(b):
        effect = (0 if beta is None else b[beta]) * np.eye(n) + (0 if gamma is None else b[gamma] * v)
        if w is not None:
            effect = np.linalg.inv(np.eye(n) - b[lam] * w) @ effect
        return np.array([np.trace(effect), effect.sum() - np.trace(effect), effect.sum()]) / n

    jacobian = approx_fprime(b.astype(float), averages, 1e-5 * np.sqrt(covariance.diagonal()), centered=True)
    return averages(b), np.sqrt((jacobian @ covariance @ jacobian.T).diagonal())
