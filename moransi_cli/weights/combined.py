"""Two sets of weights together: the sum of streamed and stored rows, and the trace of a product."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from moransi_cli.arrays import Floats, Ints, Sparse
from moransi_cli.weights.block_diagonal import BlockWeights
from moransi_cli.weights.protocol import Weights, WeightSums
from moransi_cli.weights.sparse import SparseWeights, link_matrix
from moransi_cli.weights.streamed import StreamedWeights


@dataclass(frozen=True)
class CombinedWeights:
    """Streamed weights for most rows, and stored ones for remote places, whose streamed weights would underflow."""

    streamed: Weights
    stored: SparseWeights

    @property
    def n(self) -> int:
        return self.streamed.n

    @property
    def method(self) -> str:
        return self.streamed.method

    @cached_property
    def sums(self) -> WeightSums:
        a, b = self.streamed.sums, self.stored.sums
        mutual = a.mutual + b.mutual + 2 * float(self._mutual_across.sum())
        rows, squares = a.rows + b.rows, a.row_squares + b.row_squares
        return WeightSums(rows, a.rough_columns + b.columns, squares, mutual, lambda: a.columns + b.columns)

    def lag(self, x: Floats) -> Floats:
        return self.streamed.lag(x) + self.stored.lag(x)

    def lag_transposed(self, x: Floats) -> Floats:
        return self.streamed.lag_transposed(x) + self.stored.lag_transposed(x)

    def lag_squared(self, x: Floats) -> Floats:
        return self.streamed.lag_squared(x) + self.stored.lag_squared(x)

    def column_squares(self) -> Floats:
        return self.streamed.column_squares() + self.stored.column_squares()

    def lag_mutual(self, x: Floats) -> Floats:
        across: Floats = (self._mutual_across + self._mutual_across.T) @ x
        return self.streamed.lag_mutual(x) + self.stored.lag_mutual(x) + across

    def lag_both_ways(self, x: Sparse) -> Floats:
        return np.asarray(self.streamed.lag_both_ways(x) + self.stored.lag_both_ways(x).toarray())

    @cached_property
    def _mutual_across(self) -> Sparse:
        """Each stored w_ij times the streamed w_ji. No row is both stored and streamed."""
        links = self.stored.matrix.tocoo()
        i, j = links.row.astype(np.int64), links.col.astype(np.int64)
        return link_matrix(self.n, i, j, links.data * self.streamed.entries(j, i))

    def entries(self, rows: Ints, columns: Ints) -> Floats:
        return self.streamed.entries(rows, columns) + self.stored.entries(rows, columns)

    def row_block(self, rows: Ints) -> Floats:
        return np.asarray(self.streamed.row_block(rows) + self.stored.row_block(rows).toarray())


def cross_trace(a: Weights, b: Weights) -> float:
    """½ tr[(A + A')(B + B')], which is Σ a_ij (b_ij + b_ji)."""
    if a is b:
        return a.sums.s1
    for one, other in ((a, b), (b, a)):
        if isinstance(one, SparseWeights):
            links = one.matrix.tocoo()
            i, j = links.row.astype(np.int64), links.col.astype(np.int64)
            return float(links.data @ (other.entries(i, j) + other.entries(j, i)))
        if isinstance(one, CombinedWeights):
            return cross_trace(one.streamed, other) + cross_trace(one.stored, other)
    if isinstance(a, BlockWeights):
        return sum(count * cross_trace(*pair) for pair, count in a.paired_with(cast(BlockWeights, b)))
    return cast(StreamedWeights, a).cross_trace_with(cast(StreamedWeights, b))
