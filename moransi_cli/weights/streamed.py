"""Distance weights that are never stored: w_ij = a_i · k(d_ij) · v_j, with row factors a and column factors v."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints, Sparse
from moransi_cli.geometry.distances import pair_distances
from moransi_cli.geometry.places import Places
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.weights.decay import Decay
from moransi_cli.weights.matrix_free_products import (
    MatrixFreeProducts,
    SubsetProducts,
    exact_rows,
    sparse_product,
    tighter_than,
    weights_tile,
)
from moransi_cli.weights.multipole_errors import Tolerance, Total
from moransi_cli.weights.protocol import WeightSums

_SPREAD_ROWS, _ISOLATED_ROWS = 36, 12
"""This many rows are checked."""
_MAX_MENDED_ROWS = 768
"""Summing this many rows directly takes about half as long as a pass of the tree."""
_LAG_TOLERANCE = 3e-7
"""Of a column's root mean square. The promise is 1e-6 in every row, and only some rows are checked."""
_ROW_SUM_TOLERANCE = 1e-6
_COARSE_LEAF_SIZE = 28
_CAUTION_OF_ESTIMATES = 30
"""At low degrees, a pair of boxes may be allowed this many times the error that its rows should have."""
_LOOSER_FOR_ROWS = 150
_MAX_TOLERANCE_OF_S1, _MAX_TOLERANCE_OF_S2 = 1e-2, 1.0
"""What the second pass allows a single row: a multiple of the first pass's tolerance, up to these limits."""
_ROWS_PER_TREE_COLUMN = 100
"""Measuring this many whole rows takes as long as the tree does for one column."""


@dataclass(eq=False)
class StreamedWeights:
    """Weights whose every product is one pass over the distances.

    K is the matrix of raw weights k(d_ij). The column factors v come from `--wvar`, and the row factors a standardize
    the rows. The first pass also finds the row sums, and a second, coarser one the column sums.
    """

    places: Places
    decay: Decay
    column_factors: Floats
    by_row: bool
    """Whether the weights are row-standardized, so that each row sums to 1."""
    linked_rows: Bools
    """Only these rows have weights."""
    products: MatrixFreeProducts | SubsetProducts
    runner: Runner
    raw_sums: tuple[Floats, Floats] | None = None
    """K·v and (K∘K)·v², once the first pass has found them."""
    is_coarse: bool = False
    """Whether the products may miss the tree's promise. They are then not checked."""

    @property
    def n(self) -> int:
        return len(self.places)

    @property
    def method(self) -> str:
        return "tree" if self.products.tolerance else "direct"

    def lag(self, x: Floats) -> Floats:
        raw = self._checked_pass(x)
        raw *= self.row_factors[:, None]
        return raw

    def lag_transposed(self, x: Floats) -> Floats:
        self.first_pass()  # It may replace the products with better ones.
        return self.column_factors[:, None] * self.products.apply(self.row_factors[:, None] * x)

    def lag_squared(self, x: Floats) -> Floats:
        a, v = self.row_factors[:, None], self.column_factors[:, None]
        return a * a * self.products.apply(v * v * x, squared=x.shape[1])

    def column_squares(self) -> Floats:
        a, v = self.row_factors[:, None], self.column_factors
        return v * v * self.products.apply(a * a, squared=1)[:, 0]

    def lag_mutual(self, x: Floats) -> Floats:
        both = (self.row_factors * self.column_factors)[:, None]
        return both * self.products.apply(both * x, squared=x.shape[1])

    def lag_both_ways(self, x: Sparse) -> Floats:
        from scipy.sparse import hstack

        a, v = self.row_factors[:, None], self.column_factors[:, None]
        width = x.shape[1]
        columns = hstack([x * v, x * a], format="csr")
        used = np.flatnonzero(np.diff(columns.indptr))
        # What a whole pass costs, counted in rows of K. A direct pass measures each pair once, so half of all rows.
        pass_cost = _ROWS_PER_TREE_COLUMN * width if self.products.tolerance else self.n * (0.5 + width / 50)
        if len(used) > pass_cost:
            y = self.products.apply(columns.toarray())
        else:
            y = sparse_product(self.places, self.decay, used, columns, self.runner)
        return a * y[:, :width] + v * y[:, width:]

    @cached_property
    def row_factors(self) -> Floats:
        if not self.by_row:
            return np.where(self.linked_rows, np.exp(-self.decay.shift), 0.0)
        totals = self.first_pass()[0]
        return np.divide(1.0, totals, out=np.zeros(self.n), where=self.linked_rows & (totals > 0))

    @cached_property
    def sums(self) -> WeightSums:
        a, v = self.row_factors, self.column_factors
        if self.is_symmetric:
            totals, squares = self.first_pass()
            return WeightSums(a * totals, a * totals, a * a * squares, float((a * a * squares).sum()))
        products = self._for_second_pass()
        sums = self.sums_from_second_pass(*products.apply(np.column_stack([a, a * v]), squared=1).T)
        if products is self.products:
            return sums
        # The column sums add up to what the row sums do. That takes out any error that they share.
        columns = sums.rough_columns * (sums.s0 / (sums.rough_columns.sum() or 1.0))
        # It must not refer to `self`, or the weights would stay in memory until Python next looks for cycles.
        find_columns = partial(_column_sums, self.products, a, v)
        return replace(sums, rough_columns=columns, find_columns=find_columns)

    def _for_second_pass(self) -> MatrixFreeProducts | SubsetProducts:
        """The second pass serves S1 and S2. These are sums over all places, in which the tree's errors average out.

        The variance of Moran's I is about (S1 - S2/n) / S0². The more S1 exceeds S2/n, the more it comes from near
        pairs, which are summed exactly, and the less S2 matters.
        """
        a, v, (totals, squares) = self.row_factors, self.column_factors, self.first_pass()
        rows, row_squares = a * totals, a * a * squares
        # This is n·S1/S2 if W is symmetric. Unequal column factors make the column sums unequal, which raises S2.
        with np.errstate(all="ignore"):
            ratio = float(self.n * row_squares.sum() / (2 * rows @ rows) * v.mean() ** 2 / (v * v).mean())
        if not 2 < ratio < math.inf:
            return self.products
        error = self.products.tolerance * float(row_squares.sum())
        s1 = Total(a * v, error)
        s2 = Total(2 * rows.mean() * v * (1 + v / v.mean()), self.n * error)  # The derivatives of S2, roughly.
        share = _LOOSER_FOR_ROWS * self.products.tolerance * ratio
        return self.products.relaxed(
            Tolerance(min(share, _MAX_TOLERANCE_OF_S2), a, is_coarse=True, total=s2),
            Tolerance(min(share, _MAX_TOLERANCE_OF_S1), a * v, is_coarse=True, total=s1),
        )

    @property
    def is_symmetric(self) -> bool:
        return not self.by_row and bool((self.column_factors == self.column_factors[0]).all())

    def sums_from_second_pass(self, received: Floats, mutual: Floats) -> WeightSums:
        """From the second pass: K·a and (K∘K)·(a∘v)."""
        totals, squares = self.first_pass()
        a, v = self.row_factors, self.column_factors
        return WeightSums(a * totals, v * received, a * a * squares, float((a * v) @ mutual))

    def entries(self, rows: Ints, columns: Ints) -> Floats:
        raw = self.decay.weights(pair_distances(self.places, rows, columns) ** 2)
        return np.where(rows == columns, 0.0, self.row_factors[rows] * raw * self.column_factors[columns])

    def row_block(self, rows: Ints) -> Floats:
        raw = weights_tile(self.places, self.decay, rows, slice(0, self.n))
        return self.row_factors[rows, None] * raw * self.column_factors

    def cross_trace_with(self, other: "StreamedWeights") -> float:
        """Σ w_ij (u_ij + u_ji), for other weights u on the same places and with the same column factors."""
        a, b, v = self.row_factors, other.row_factors, self.column_factors
        tolerance = min(self.products.tolerance, other.products.tolerance)
        both = MatrixFreeProducts(self.places, self.decay.times(other.decay), v * v, tolerance, self.runner)
        same_way, other_way = both.apply(np.column_stack([v * v, b * v])).T
        return float((a * b) @ same_way + (a * v) @ other_way)

    def coarse(self, tolerance: float) -> "StreamedWeights":
        """The same weights with quicker products, whose errors are about `tolerance` or less. See `coarse.py`."""
        raw_sums = self.first_pass()
        degree = 2 if tolerance >= 1e-2 else 4
        allowed = Tolerance(_CAUTION_OF_ESTIMATES * tolerance, self.column_factors, is_coarse=True, max_degree=degree)
        products = self.products.relaxed(allowed, None, _COARSE_LEAF_SIZE)
        if products is self.products:
            return self
        return replace(self, products=products, raw_sums=raw_sums, is_coarse=True)

    def first_pass(self) -> tuple[Floats, Floats]:
        """K·v and (K∘K)·v². They cost a pass only if no lag has been computed yet."""
        if self.raw_sums is None:
            self._checked_pass(np.empty((self.n, 0)))
        assert self.raw_sums is not None
        return self.raw_sums

    def _checked_pass(self, x: Floats) -> Floats:
        """K·(v∘X). The first call also finds the raw row sums.

        Where the tree's result is off and cannot be mended, the pass is repeated at a tighter tolerance.
        """
        v = self.column_factors[:, None]
        is_first = self.raw_sums is None
        # The first pass gets two more columns, which give the raw row sums and the sums of the squares.
        columns = np.hstack([v * x, v, v * v]) if is_first else v * x
        while True:
            y = self.products.apply(columns, squared=int(is_first))
            if self.is_coarse or not self.products.tolerance:
                break
            totals = y[:, -2] if self.raw_sums is None else self.raw_sums[0]
            if self._check_and_mend(y, columns, totals, np.sqrt((x * x).mean(axis=0))):
                break
            tolerance = tighter_than(self.products.tolerance)
            self.products = MatrixFreeProducts(self.places, self.decay, self.column_factors, tolerance, self.runner)
        if is_first:
            self.raw_sums = y[:, -2].copy(), y[:, -1].copy()
        return y[:, : x.shape[1]]

    def _check_and_mend(self, y: Floats, columns: Floats, totals: Floats, sizes: Floats) -> bool:
        """Compare some rows of the product `y` with direct sums, and tell whether it is now close enough.

        If only isolated places are off, they get their direct sums. So do the next most isolated, until none is off.
        """

        def mend(rows: Ints) -> Ints:
            exact = exact_rows(self.places, self.decay, rows, columns, int(y.shape[1] > len(sizes)), self.runner)
            is_close = within_tolerance(y[rows], exact, totals[rows, None], sizes)
            y[rows] = np.where(is_close, y[rows], exact)
            return rows[~is_close.all(axis=1)]

        off = mend(self.rows_to_check(totals))
        if not len(off):
            return True
        isolated, done = self._most_isolated(totals, _MAX_MENDED_ROWS), _ISOLATED_ROWS
        if not np.isin(off, isolated[:done]).all():
            return False
        while done < len(isolated):
            if not len(mend(isolated[done : 4 * done])):
                return True
            done *= 4
        return False

    def rows_to_check(self, totals: Floats) -> Ints:
        """Rows spread through the data, and the most isolated, whose sums depend most on the far field."""
        rows = np.flatnonzero(self.linked_rows)
        spread = rows[np.linspace(0, len(rows) - 1, min(_SPREAD_ROWS, len(rows))).astype(np.int64)]
        return np.union1d(self._most_isolated(totals, _ISOLATED_ROWS), spread)

    def _most_isolated(self, totals: Floats, count: int) -> Ints:
        """The rows with the least sums, the least first."""
        rows = np.flatnonzero(self.linked_rows)
        if len(rows) > count:
            rows = rows[np.argpartition(totals[rows], count)[:count]]
        return rows[np.argsort(totals[rows], kind="stable")]


def _column_sums(products: MatrixFreeProducts | SubsetProducts, row_factors: Floats, column_factors: Floats) -> Floats:
    return column_factors * products.apply(row_factors[:, None])[:, 0]


def within_tolerance(y: Floats, exact: Floats, totals: Floats, sizes: Floats) -> Bools:
    """Which of the tree's sums `y` are close enough to the `exact` ones, in rows whose raw sums are `totals`.

    The first columns are raw lags of variables whose root mean squares are `sizes`. Any others are row sums.
    """
    allowed = np.hstack([_LAG_TOLERANCE * np.abs(totals) * sizes, _ROW_SUM_TOLERANCE * exact[:, len(sizes) :]])
    return np.abs(y - exact) <= allowed
