"""A weights matrix as the models need it: with its scale, the range of its coefficient, and its spatial multiplier."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from moransi_cli.arrays import Floats, Ints, Sparse
from moransi_cli.geometry.places import Places
from moransi_cli.weights.coarse import coarse_weights
from moransi_cli.weights.eigenvalues import largest_eigenvalue, largest_sum, smallest_real_part
from moransi_cli.weights.protocol import Weights
from moransi_cli.weights.sparse import SparseWeights

MAX_EXACT_PLACES = 4000
"""Up to here every trace is exact, if need be from the whole matrix."""
MAX_PLACES_FOR_EIGENVALUES = 300
EDGE = 0.9999
"""A coefficient is at the edge of its range from this share of the bound on."""
ROUNDING_OF_SUMS = 0.01
"""The sum of a row may be off by this share, in a file that has kept only two or three decimals."""

_MAX_SPARSE_SHARE = 0.03
_ROWS_PER_BLOCK = 256
_COARSE_TOLERANCE, _GAIN_PER_REFINEMENT = 1e-3, 1e-4
_KRYLOV_CELLS, _MIN_RESTART, _MAX_RESTART, _MAX_PRODUCTS = 2**25, 4, 100, 3000


class Spectrum(NamedTuple):
    """An interval that holds the real parts of all eigenvalues ω. Both ends are 0 for a triangular matrix.

    A coefficient λ may lie between 1/lowest and 1/highest, where no 1 - λω reaches 0.
    """

    lowest: float
    highest: float

    @property
    def bounds(self) -> tuple[float, float]:
        return (1 / self.lowest, 1 / self.highest) if self.highest else (-math.inf, math.inf)

    def admits(self, coefficient: float) -> bool:
        """Whether it is within the bounds, and not at their edge."""
        lower, upper = self.bounds
        return EDGE * lower < coefficient < EDGE * upper

    def position(self, coefficients: Floats | float) -> Floats:
        """A scale on which the bounds are infinitely far away. For a spectrum from -1 to 1 it is atanh(λ)."""
        return np.asarray(np.log((1 - coefficients * self.lowest) / (1 - coefficients * self.highest)) / 2)

    def coefficient(self, positions: Floats | float) -> Floats:
        """The inverse of `position`."""
        return np.asarray(np.expm1(2 * positions) / (np.exp(2 * positions) * self.highest - self.lowest))


@dataclass(frozen=True, eq=False)
class LagOperator:
    """W = scale · weights."""

    weights: Weights
    scale: float
    places: Places | None = None
    normalize: str = "none"

    @property
    def n(self) -> int:
        return self.weights.n

    @cached_property
    def radius(self) -> float:
        """The largest eigenvalue."""
        radius = 1.0 if self.normalize == "spectral" else self.scale * largest_eigenvalue(self.weights)
        return radius if radius > 1e-9 * self.largest_sum else 0.0

    @property
    def largest_sum(self) -> float:
        return self.scale * largest_sum(self.weights)

    @cached_property
    def eigenvalues(self) -> NDArray[Any] | None:
        """All of them, for a small matrix. They are complex for some asymmetric weights."""
        return np.asarray(np.linalg.eigvals(self.dense())) if self.n <= MAX_PLACES_FOR_EIGENVALUES else None

    @cached_property
    def spectrum(self) -> Spectrum:
        """On a large map its lower end takes many products with W, so it is found only for a fit that needs it."""
        if not self.radius:
            return Spectrum(0.0, 0.0)
        if self.eigenvalues is not None:
            return Spectrum(float(self.eigenvalues.real.min()), self.radius)
        return Spectrum(self.scale * smallest_real_part(self.weights, self.radius / self.scale), self.radius)

    @property
    def quick_spectrum(self) -> Spectrum:
        """The spectrum, or where that is costly a wider interval. Its bounds are then narrower than the true ones."""
        return self.spectrum if self.eigenvalues is not None else Spectrum(-self.radius, self.radius)

    def spectrum_for(self, coefficient: float) -> Spectrum:
        """The quick one, unless the coefficient is near or beyond its lower bound."""
        return self.spectrum if coefficient * self.radius < -0.99 else self.quick_spectrum

    def admits(self, coefficient: float) -> bool:
        return self.spectrum_for(coefficient).admits(coefficient)

    @cached_property
    def row_sums(self) -> Floats:
        """Sums that differ by rounding alone are made equal."""
        sums = self.scale * self.weights.sums.rows
        return np.full(self.n, np.median(sums)) if np.ptp(sums) <= 1e-12 * sums.max() else sums

    @property
    def is_row_normalized(self) -> bool:
        """All rows have the same sum, but for rounding."""
        return bool(np.ptp(self.row_sums) <= 2 * ROUNDING_OF_SUMS * self.row_sums.max())

    def lag(self, x: Floats) -> Floats:
        """W·X, for a vector or for columns. The periods of a panel are just more columns."""
        return self.scale * self.weights.lag(x.reshape(self.n, -1)).reshape(x.shape)

    def lag_transposed(self, x: Floats) -> Floats:
        return self.scale * self.weights.lag_transposed(x.reshape(self.n, -1)).reshape(x.shape)

    @cached_property
    def coarse(self) -> "LagOperator":
        """For quicker products with about four digits, which is more than estimated traces have. It may be W itself."""
        weights = self.weights if self.n <= MAX_EXACT_PLACES else coarse_weights(self.weights, _COARSE_TOLERANCE)
        return self if weights is self.weights else replace(self, weights=weights)

    @cached_property
    def column_squares(self) -> Floats:
        """The diagonal of W'W."""
        return self.scale**2 * self.weights.column_squares()

    @property
    def trace_of_square(self) -> float:
        return self.scale**2 * self.weights.sums.mutual

    @cached_property
    def matrix(self) -> Sparse | Floats | None:
        """W itself, sparse or dense. None for weights that are too many to store."""
        weights, n = self.weights, self.n
        if isinstance(weights, SparseWeights):
            is_dense = n <= MAX_EXACT_PLACES and weights.matrix.nnz > _MAX_SPARSE_SHARE * n * n
            return self.scale * (weights.matrix.toarray() if is_dense else weights.matrix)
        if n > MAX_EXACT_PLACES:
            return None
        matrix = np.empty((n, n))
        for start in range(0, n, _ROWS_PER_BLOCK):
            rows = np.arange(start, min(start + _ROWS_PER_BLOCK, n))
            matrix[rows] = self.scale * weights.row_block(rows)
        return matrix

    @cached_property
    def spatial_order(self) -> Ints:
        """An order of the places in which those that follow each other are close: that of a k-d tree's leaves."""
        from scipy.spatial import KDTree

        if self.places is None:
            return np.arange(self.n)
        return np.asarray(KDTree(np.nan_to_num(self.places.xyz.T), leafsize=1).indices)

    def dense(self) -> Floats:
        """For up to MAX_EXACT_PLACES places."""
        assert self.matrix is not None
        return self.matrix if isinstance(self.matrix, np.ndarray) else np.asarray(self.matrix.toarray())

    def solve(self, coefficient: float, b: Floats) -> Floats | None:
        """(I - λW)⁻¹·B, or None if it cannot be found. Beyond the bounds of λ, iterations hardly ever converge."""
        solution = self._by_iterating(coefficient, b) if self.admits(coefficient) else None
        return self.solve_directly(coefficient, b) if solution is None else solution

    def _by_iterating(self, coefficient: float, b: Floats) -> Floats | None:
        """The columns are solved as one system, so that they share each product with W."""
        lengths = np.linalg.norm(b, axis=0)
        lengths = np.where(lengths > 0, lengths, 1.0)
        # The tree's own products have about seven digits.
        tolerance = 1e-7 if self.weights.method == "tree" else 1e-11
        solution = None if self.coarse is self else self._by_refinement(coefficient, b / lengths, tolerance)
        if solution is None:
            solution = self._by_gmres(coefficient, b / lengths, tolerance)
        return None if solution is None else np.asarray(solution * lengths)

    def _by_refinement(self, coefficient: float, b: Floats, tolerance: float) -> Floats | None:
        """Iterative refinement: coarse products solve for the residual that exact ones find. None if that stalls."""
        if not np.ptp(self.row_sums) and (np.ptp(b, axis=0) <= 1e-12 * np.abs(b).max(axis=0)).all():
            return np.asarray(b / (1 - coefficient * self.row_sums[0]))  # A constant is an eigenvector.
        solution, residual = np.zeros(b.shape), b
        goal = tolerance * float(np.linalg.norm(b))
        while (size := float(np.linalg.norm(residual))) > goal:
            step = self.coarse._by_gmres(coefficient, residual, max(_GAIN_PER_REFINEMENT, 0.3 * goal / size))
            if step is None:
                return None
            solution += step
            residual = b - solution + coefficient * self.lag(solution)
            if not np.linalg.norm(residual) < size / 2:
                return None
        return solution

    def _by_gmres(self, coefficient: float, b: Floats, tolerance: float) -> Floats | None:
        """Saad and Schultz (1986)."""
        from scipy.sparse.linalg import LinearOperator, gmres

        def filtered(x: Floats) -> Floats:
            return x - coefficient * self.lag(x)

        restart = int(np.clip(_KRYLOV_CELLS // b.size, _MIN_RESTART, _MAX_RESTART))
        operator = LinearOperator((b.size, b.size), filtered, dtype=np.float64)
        solution, failed = gmres(operator, b.ravel(), rtol=tolerance, restart=restart, maxiter=_MAX_PRODUCTS // restart)
        return None if failed else np.asarray(solution.reshape(b.shape))

    def solve_directly(self, coefficient: float, b: Floats) -> Floats | None:
        """By LU decomposition, for weights that are stored."""
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import splu

        matrix, columns = self.matrix, b.reshape(self.n, -1)
        if matrix is None:
            return None
        try:
            if isinstance(matrix, np.ndarray):
                solution = np.linalg.solve(np.eye(self.n) - coefficient * matrix, columns)
            else:
                solution = splu((eye_array(self.n) - coefficient * matrix).tocsc()).solve(columns)
        except (np.linalg.LinAlgError, RuntimeError):  # It is singular.
            return None
        return np.asarray(solution.reshape(b.shape)) if np.isfinite(solution).all() else None
