"""What a statistic may ask of any weights. No answer needs the whole matrix in memory."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from moransi_cli.arrays import Floats, Ints, Sparse


@dataclass(frozen=True)
class WeightSums:
    """The sums of weights that enter the moments of the statistics, with S0, S1 and S2 of Cliff and Ord (1981)."""

    rows: Floats
    """Σ_j w_ij"""
    rough_columns: Floats
    """Σ_i w_ij, but perhaps only as close as the variance of Moran's I needs them. Everything else takes `columns`."""
    row_squares: Floats
    """Σ_j w_ij²"""
    mutual: float
    """Σ w_ij w_ji"""
    find_columns: Callable[[], Floats] | None = None
    """None if `rough_columns` are accurate."""

    @cached_property
    def columns(self) -> Floats:
        """Σ_i w_ij. Under the tree they may cost a pass."""
        return self.find_columns() if self.find_columns else self.rough_columns

    def __getstate__(self) -> dict[str, object]:
        """A worker on another machine gets the sums without the weights."""
        return vars(self) | {"columns": self.columns, "find_columns": None}

    @property
    def s0(self) -> float:
        """Σ w_ij"""
        return float(self.rows.sum())

    @property
    def s1(self) -> float:
        """½ Σ (w_ij + w_ji)²"""
        return float(self.row_squares.sum()) + self.mutual

    @property
    def vanish(self) -> bool:
        """There are no weights, or none large enough for its square to keep its digits."""
        return not self.s1 > 1e-280

    @property
    def s2(self) -> float:
        """Σ_i (row sum i + column sum i)²"""
        return float(((self.rows + self.columns) ** 2).sum())

    @property
    def rough_s2(self) -> float:
        """S2 from `rough_columns`."""
        return float(((self.rows + self.rough_columns) ** 2).sum())


class Weights(Protocol):
    """An n × n matrix W with no negative entry and a zero diagonal.

    Every statistic can be computed from these members alone. Some code in `stats/` also asks whether the weights are
    `SparseWeights`, and then reads their `matrix`, which is faster.
    """

    @property
    def n(self) -> int: ...

    @property
    def method(self) -> str:
        """`sparse`, `direct` or `tree`."""

    @property
    def sums(self) -> WeightSums:
        """Cheapest after the first `lag`, whose pass over the distances it shares."""

    def lag(self, x: Floats) -> Floats:
        """W·X, for X of shape (n, columns)."""

    def lag_transposed(self, x: Floats) -> Floats:
        """W'·X."""

    def lag_squared(self, x: Floats) -> Floats:
        """(W∘W)·X, where ∘ multiplies entry by entry."""

    def column_squares(self) -> Floats:
        """The sum of the squared weights in each column, which is the diagonal of W'W."""

    def lag_mutual(self, x: Floats) -> Floats:
        """(W∘W')·X."""

    def lag_both_ways(self, x: Sparse) -> Floats | Sparse:
        """(W + W')·X, for an X with few entries. Sparse if the weights are."""

    def entries(self, rows: Ints, columns: Ints) -> Floats:
        """The weight of each (row, column) pair."""

    def row_block(self, rows: Ints) -> Floats | Sparse:
        """Some whole rows."""
