"""The covariance σ²Ω of the errors u, in the form that the likelihood needs: Z'Ω⁻¹Z for some columns Z.

With B = I - ρM, let v_t = Bu_t in period t, and let v̄ be its mean over the T periods. Then

    u'Ω⁻¹u = Σ|v_t - v̄|² + T·v̄'C⁻¹v̄.

C is I without random effects. With them, let φ = σ_u²/σ². Then C is I + TφBB' (Anselin 1988), or (1 + Tφ)I if the
effects are part of the error process (Kapoor, Kelejian and Prucha 2007). The likelihood is searched on κ = log(1 + Tφ).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Floats
from moransi_cli.errors import MoransiError, option
from moransi_cli.stats.autoregressive.lag_operator import MAX_EXACT_PLACES, LagOperator
from moransi_cli.stats.autoregressive.model import Effects

_STEP = 3e-4
"""Of numerical derivatives, relative to the distance over which a function bends. They have about seven digits."""
_SARPANEL = f"Add {option('sarpanel')}, which has no such limit."


class Expansion(NamedTuple):
    """A function of ρ and κ with its derivatives. These have one and two more leading axes, each for ρ and then κ."""

    value: Floats
    first: Floats
    second: Floats


class _FilteredProducts:
    """(Z - ρMZ)'(Z - ρMZ), a quadratic in ρ. Once its terms are known, no step depends on the number of rows."""

    def __init__(self, columns: Floats, lags: Floats | None) -> None:
        self._plain = columns.T @ columns
        self._mixed = self._lagged = np.zeros_like(self._plain)
        if lags is not None:
            mixed = columns.T @ lags
            self._mixed, self._lagged = mixed + mixed.T, lags.T @ lags

    def value(self, rho: float) -> Floats:
        return np.asarray(self._plain - rho * self._mixed + rho**2 * self._lagged)

    def expansion(self, rho: float) -> Expansion:
        zero = np.zeros_like(self._plain)
        first = np.array([2 * rho * self._lagged - self._mixed, zero])
        return Expansion(self.value(rho), first, np.array([[2 * self._lagged, zero], [zero, zero]]))


class ErrorCovariance:
    def __init__(self, columns: Floats, m: LagOperator | None, effects: Effects) -> None:
        self._m, self._effects, self._n_places = m, effects, effects.counted_places(len(columns))
        lags = effects.error_lag(m, columns) if m else None
        self._between = None
        self._lags_of_means: Floats | None
        if effects.random:
            self._means, columns = _between_and_within(columns, effects)
            self._lags_of_means, lags = (None, None) if lags is None else _between_and_within(lags, effects)
            self._between = _FilteredProducts(self._means, self._lags_of_means)
        self._within = _FilteredProducts(columns, lags)
        if m and has_correlated_means(m, effects) and m.matrix is None:
            raise MoransiError(
                f"Random effects beside a lag of the error need stored weights: above {MAX_EXACT_PLACES:,} places, "
                "sparse ones such as knn.",
                _SARPANEL,
            )

    def rough_products(self, rho: float, kappa: float) -> Floats:
        """Z'Ω⁻¹Z with C = (1 + Tφ)I, which is cheap. Where C has the other form, the likelihood peaks nearby."""
        within = self._within.value(rho)
        return within if self._between is None else within + math.exp(-kappa) * self._between.value(rho)

    def at(self, rho: float, kappa: float) -> tuple[Expansion, Expansion]:
        """Z'Ω⁻¹Z and log|C|."""
        within = self._within.expansion(rho)
        if self._between is None:
            return within, Expansion(np.zeros(()), np.zeros(2), np.zeros((2, 2)))
        if self._m and has_correlated_means(self._m, self._effects):
            between, log_determinant = self._correlated_means(self._m, rho, kappa)
        else:
            between, log_determinant = self._independent_means(self._between.expansion(rho), kappa)
        return Expansion(*(one + other for one, other in zip(within, between, strict=True))), log_determinant

    def _independent_means(self, unweighted: Expansion, kappa: float) -> tuple[Expansion, Expansion]:
        value, (by_rho, _), ((twice_by_rho, _), _) = (math.exp(-kappa) * part for part in unweighted)
        products = Expansion(value, np.array([by_rho, -value]), np.array([[twice_by_rho, -by_rho], [-by_rho, value]]))
        n = self._n_places
        return products, Expansion(np.array(n * kappa), np.array([0.0, n]), np.zeros((2, 2)))

    def _correlated_means(self, m: LagOperator, rho: float, kappa: float) -> tuple[Expansion, Expansion]:
        def products_and_log_determinant(rho: float, kappa: float) -> Floats:
            assert self._lags_of_means is not None
            filtered = self._means - rho * self._lags_of_means
            solved, log_determinant = _solve_with_c(m, rho, kappa, filtered)
            return np.append(filtered.T @ solved, log_determinant)

        # Where the effects are large, C bends as log|B| does near the bounds of ρ.
        lower, upper = m.spectrum_for(rho).bounds
        room = min(rho - lower, upper - rho) + math.exp(-kappa / 2) / m.largest_sum
        steps = _STEP * min(room, 1 / m.largest_sum), 3 * _STEP
        both = _by_differences(products_and_log_determinant, rho, kappa, steps)
        width = math.isqrt(len(both.value) - 1)
        products = Expansion(*(part[..., :-1].reshape(*part.shape[:-1], width, width) for part in both))
        return products, Expansion(*(part[..., -1] for part in both))


def has_correlated_means(m: LagOperator | None, effects: Effects) -> bool:
    """Whether C is I + TφBB'."""
    return effects.random and m is not None and not effects.sarpanel


def whitened(columns: Floats, m: LagOperator | None, effects: Effects, rho: float, kappa: float) -> Floats:
    """Ω^(-1/2) times the columns. It turns the errors u into independent ones, each of which belongs to a place."""
    filtered = columns - rho * effects.error_lag(m, columns) if m else columns
    if not effects.random:
        return filtered
    means = effects.by_place(filtered).mean(axis=1)
    if m and has_correlated_means(m, effects):
        if m.n > MAX_EXACT_PLACES:
            raise MoransiError(
                f"Beside a lag of the error, random effects allow clustered errors and the Hausman test only up to "
                f"{MAX_EXACT_PLACES:,} places.",
                _SARPANEL,
            )
        b = np.eye(m.n) - rho * m.dense()
        eigenvalues, vectors = np.linalg.eigh(b @ b.T)
        shrunk = vectors @ (vectors.T @ means / np.sqrt(1 + math.expm1(kappa) * eigenvalues)[:, None])
    else:
        shrunk = math.exp(-kappa / 2) * means
    return np.asarray((effects.by_place(filtered) + (shrunk - means)[:, None]).reshape(columns.shape))


def _between_and_within(columns: Floats, effects: Effects) -> tuple[Floats, Floats]:
    """Each place's means times √T, and the deviations from the means."""
    panel = effects.by_place(columns)
    means = panel.mean(axis=1)
    return means * math.sqrt(effects.n_periods), (panel - means[:, None]).reshape(columns.shape)


def _solve_with_c(m: LagOperator, rho: float, kappa: float, columns: Floats) -> tuple[Floats, float]:
    """C⁻¹ times the columns, and log|C|, for C = I + TφBB'."""
    from scipy.linalg import cho_factor, cho_solve
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    assert m.matrix is not None
    identity = np.eye(m.n) if isinstance(m.matrix, np.ndarray) else eye_array(m.n, format="csr")
    b = identity - rho * m.matrix
    c = identity + math.expm1(kappa) * (b @ b.T)
    if isinstance(c, np.ndarray):
        cholesky = cho_factor(c)
        return cho_solve(cholesky, columns), 2 * float(np.log(cholesky[0].diagonal()).sum())
    factors = splu(c.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return factors.solve(columns), float(np.log(np.abs(factors.U.diagonal())).sum())


def _by_differences(
    function: Callable[[float, float], Floats], rho: float, kappa: float, steps: tuple[float, float]
) -> Expansion:
    """Central differences on seven points."""
    h, k = steps
    points = ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1))
    center, right, left, up, down, up_right, down_left = (function(rho + i * h, kappa + j * k) for i, j in points)
    along_rho, along_kappa = right - 2 * center + left, up - 2 * center + down
    across = (up_right - 2 * center + down_left - along_rho - along_kappa) / (2 * h * k)
    first = np.array([(right - left) / (2 * h), (up - down) / (2 * k)])
    return Expansion(center, first, np.array([[along_rho / h**2, across], [across, along_kappa / k**2]]))
