"""log|I - λW| with its first two derivatives, which give the likelihood, its information and the direct impacts.

The size and the form of the weights choose among three ways: eigenvalues (Ord 1975), LU decompositions on a grid (Pace
and Barry 1997), and a Chebyshev series with estimated traces (Pace and LeSage 2004).
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

from moransi_cli.arrays import Floats
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.stats.autoregressive.lag_operator import LagOperator, Spectrum
from moransi_cli.stats.autoregressive.stochastic_traces import Probes, column_products

_GRID_STEP, _POINTS_EACH_SIDE, _COARSE_POINTS = 0.05, 3, (-56, -28, -10, 0, 12, 26, 44, 76)
"""The grid of LU decompositions is even in `Spectrum.position`, in which the function is smooth up to the bounds."""
_SERIES_ERROR, _ROUGH_TERMS, _MAX_TERMS = 1e-5, 16, 256


class Derivatives(NamedTuple):
    value: float
    first: float
    """-tr[W(I - λW)⁻¹]"""
    second: float


class LogDeterminant(Protocol):
    def at(self, coefficient: float) -> Derivatives:
        """For a coefficient within the bounds of its spectrum."""

    def rough(self, coefficients: Floats) -> Floats:
        """Values that are cheap, and good enough to find where the likelihood peaks."""


class LogDeterminants:
    """Those of the weights of some models. What is exact is computed once, however many probes are asked for."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._known: dict[tuple[LagOperator, Spectrum, int], Sequence[LogDeterminant]] = {}

    def of(self, operator: LagOperator, spectrum: Spectrum, n_probes: int) -> Sequence[LogDeterminant]:
        """One if it is exact. Otherwise the estimate and its replicates, as in `Probes.traces`."""
        key = operator, spectrum, n_probes if operator.matrix is None else 0
        if key not in self._known:
            if not operator.radius:
                self._known[key] = [_ByEigenvalues(np.zeros(1))]
            elif operator.eigenvalues is not None:
                self._known[key] = [_ByEigenvalues(operator.eigenvalues)]
            elif operator.matrix is None:
                self._known[key] = _ChebyshevMoments(Probes(operator, n_probes), spectrum).log_determinants()
            else:
                self._known[key] = [_ByLU(operator, spectrum, self._runner)]
        return self._known[key]


class _ByEigenvalues:
    """Σ log|1 - λω| over the eigenvalues ω."""

    def __init__(self, eigenvalues: Floats) -> None:
        self._eigenvalues = eigenvalues

    def at(self, coefficient: float) -> Derivatives:
        factors = 1 - coefficient * self._eigenvalues
        ratios = self._eigenvalues / factors
        return Derivatives(float(np.log(np.abs(factors)).sum()), -ratios.sum().real, -(ratios**2).sum().real)

    def rough(self, coefficients: Floats) -> Floats:
        return np.asarray(np.log(np.abs(1 - np.outer(coefficients, self._eigenvalues))).sum(axis=1))


class _ByLU:
    """A polynomial through the exact values at the nearest points of a grid, which has about nine digits."""

    def __init__(self, operator: LagOperator, spectrum: Spectrum, runner: Runner) -> None:
        self._operator, self._spectrum, self._runner = operator, spectrum, runner
        self._values = {0: 0.0}
        self._polynomials: dict[int, Chebyshev] = {}

    def at(self, coefficient: float) -> Derivatives:
        position = float(self._spectrum.position(coefficient)) / _GRID_STEP
        polynomial = self._polynomial_near(position)
        value, first, second = (float(polynomial.deriv(order)(position)) for order in range(3))
        # The chain rule, from the position on the grid to the coefficient.
        low, high = (end / (1 - coefficient * end) for end in self._spectrum)
        slope, curvature = (high - low) / (2 * _GRID_STEP), (high**2 - low**2) / (2 * _GRID_STEP)
        return Derivatives(value, first * slope, second * slope**2 + first * curvature)

    def rough(self, coefficients: Floats) -> Floats:
        """The value divided by `_of_the_two_ends` is nearly flat, and is known at 0 from tr(W²)."""
        spectrum, points = self._spectrum, np.array(_COARSE_POINTS)
        divisors = np.where(points == 0, 1.0, self._of_the_two_ends(spectrum.coefficient(points * _GRID_STEP)))
        ratios = np.array(self._at_points(_COARSE_POINTS)) / divisors
        ratios[points == 0] = self._operator.trace_of_square / (-spectrum.lowest * spectrum.highest)
        positions = spectrum.position(coefficients) / _GRID_STEP
        return np.asarray(np.interp(positions, points, ratios) * self._of_the_two_ends(coefficients))

    def _of_the_two_ends(self, coefficients: Floats) -> Floats:
        """The mean of log(1 - λω), if every ω were at an end of the spectrum and their sum were 0."""
        low, high = self._spectrum
        return np.asarray((high * np.log1p(-coefficients * low) - low * np.log1p(-coefficients * high)) / (high - low))

    def _polynomial_near(self, position: float) -> Chebyshev:
        """Keeping the earliest polynomial that is near enough lets Newton's method settle."""
        center = next((known for known in self._polynomials if abs(position - known) <= 0.75), round(position))
        if center not in self._polynomials:
            points = range(center - _POINTS_EACH_SIDE, center + _POINTS_EACH_SIDE + 1)
            self._polynomials[center] = Chebyshev.fit(points, self._at_points(points), len(points) - 1)
        return self._polynomials[center]

    def _at_points(self, points: Sequence[int]) -> list[float]:
        new = [point for point in points if point not in self._values]
        coefficients = self._spectrum.coefficient(np.array(new) * _GRID_STEP).tolist()
        self._values.update(zip(new, self._runner.map_here(self._by_decomposition, coefficients), strict=True))
        return [self._values[point] for point in points]

    def _by_decomposition(self, coefficient: float) -> float:
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import splu

        matrix, n = self._operator.matrix, self._operator.n
        assert matrix is not None
        if isinstance(matrix, np.ndarray):
            filtered = -coefficient * matrix
            filtered.flat[:: n + 1] += 1
            return float(np.linalg.slogdet(filtered)[1])
        # If |λω| < 1 for all ω, then I - λW is an H-matrix, which needs no pivoting.
        pivoting = 0.0 if abs(coefficient) * self._operator.radius < 1 else 0.1
        filtered = (eye_array(n, format="csr") - coefficient * matrix).T
        factors = splu(
            filtered,
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=pivoting,
            relax=1,
            panel_size=2,
            options={"SymmetricMode": True},
        )
        return float(np.log(np.abs(factors.U.diagonal())).sum())


class _ChebyshevMoments:
    """Estimates of tr[A³·T_k(A)], where A is W over its largest eigenvalue, and T_k are the Chebyshev polynomials of
    the interval from `lowest` to 1.

    Weights that are not stored have the form a_i·k_ij·v_j with a symmetric k, so their eigenvalues are real.
    """

    def __init__(self, probes: Probes, spectrum: Spectrum) -> None:
        self.operator, self._probes = probes.operator, probes
        lowest = spectrum.lowest / spectrum.highest
        self._middle, self._half_width = (1 + lowest) / 2, (1 - lowest) / 2
        self._moments = np.zeros((0, 0))

    @cached_property
    def trace_of_square(self) -> float:
        return self.operator.trace_of_square / self.operator.radius**2

    def log_determinants(self) -> list[LogDeterminant]:
        return [_BySeries(self, row) for row in range(self._probes.n_rows)]

    def terms_needed(self, t: float) -> int:
        """The Chebyshev coefficients of 1/(1 - tx) fall by the same ratio from each term to the next."""
        nearness = abs(t) * self._half_width / (1 - t * self._middle)
        ratio = max(nearness / (1 + math.sqrt(1 - nearness**2)), _SERIES_ERROR)
        return min(math.ceil(math.log(_SERIES_ERROR) / math.log(ratio)) + 1, _MAX_TERMS)

    def quadrature(self, row: int, n_terms: int) -> tuple[Floats, Floats]:
        """Nodes x and weights ω such that tr[A³·f(A)] is about Σ ω·f(x), for a smooth f."""
        if n_terms > self._moments.shape[1]:
            # Half as many again spare the next call a new start.
            n_terms = max(n_terms, 3 * self._moments.shape[1] // 2)
            forms = partial(self._quadratic_forms, n_terms + n_terms % 2)
            self._moments = self._probes.traces(forms, known=[0.0, self.trace_of_square])
        moments = self._moments[row]
        nodes = chebyshev.chebpts1(len(moments))
        weights = (2 * chebyshev.chebval(nodes, moments) - moments[0]) / len(moments)
        return self._middle + self._half_width * nodes, weights

    def _quadratic_forms(self, n_terms: int, columns: Floats) -> Floats:
        def times_a(x: Floats) -> Floats:
            return self.operator.coarse.lag(x) / self.operator.radius

        def times_first_polynomial(x: Floats) -> Floats:
            return (times_a(x) - self._middle * x) / self._half_width

        # The first two powers are the control variates, and the third starts the recurrence of the polynomials.
        current, forms = columns, []
        for _ in range(3):
            current = times_a(current)
            forms.append(column_products(columns, current))
        previous, current = current, times_first_polynomial(current)
        forms.append(column_products(columns, current))
        for _ in range(n_terms - 2):
            previous, current = current, 2 * times_first_polynomial(current) - previous
            forms.append(column_products(columns, current))
        return np.column_stack(forms)


class _BySeries:
    """log|I - tA| = -t²·tr(A²)/2 + tr[A³·f(A)], with f(x) = (log(1 - tx) + tx + t²x²/2)/x³. The first term is exact."""

    def __init__(self, moments: _ChebyshevMoments, row: int) -> None:
        self._moments, self._row, self._radius = moments, row, moments.operator.radius

    def at(self, coefficient: float) -> Derivatives:
        t = coefficient * self._radius
        nodes, weights = self._moments.quadrature(self._row, self._moments.terms_needed(t))
        factors = 1 - t * nodes
        first = -t * self._moments.trace_of_square - t**2 * float(weights @ (1 / factors))
        second = -self._moments.trace_of_square - float(weights @ (t * (1 + factors) / factors**2))
        value = float(self._values(np.array([t]), nodes, weights)[0])
        return Derivatives(value, first * self._radius, second * self._radius**2)

    def rough(self, coefficients: Floats) -> Floats:
        return self._values(coefficients * self._radius, *self._moments.quadrature(self._row, _ROUGH_TERMS))

    def _values(self, t: Floats, nodes: Floats, weights: Floats) -> Floats:
        tx = np.outer(t, nodes)
        # Near 0 the terms of f cancel, and its Taylor series keeps the digits.
        f_over_t_cubed = -(1 / 3 + tx / 4 + tx**2 / 5)
        np.divide(np.log1p(-tx) + tx + tx**2 / 2, tx**3, out=f_over_t_cubed, where=np.abs(tx) > 1e-3)
        return np.asarray(t**3 * (f_over_t_cubed @ weights) - t**2 * self._moments.trace_of_square / 2)
