"""Weights that link places only within their own block, such as a panel's I ⊗ W."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial

import numpy as np

from moransi_cli.arrays import Floats, Ints, Sparse
from moransi_cli.weights.protocol import Weights, WeightSums
from moransi_cli.weights.sparse import SparseWeights, link_matrix

DiagonalBlock = tuple[Ints, Weights]
"""The rows that some weights cover, in the weights' own order."""


def block_weights(n: int, blocks: Sequence[DiagonalBlock]) -> Weights:
    """Rows in no block have no neighbor. Blocks that are given the very same weights share their passes."""
    stored = [(rows, weights.matrix.tocoo()) for rows, weights in blocks if isinstance(weights, SparseWeights)]
    if len(stored) < len(blocks):
        return BlockWeights(n, blocks)
    links = zip(*((rows[part.row], rows[part.col], part.data) for rows, part in stored), strict=True)
    starts, ends, values = map(np.concatenate, links)
    return SparseWeights(link_matrix(n, starts, ends, values))


class BlockWeights:
    """Block-diagonal weights of which at least one block is streamed."""

    def __init__(self, n: int, blocks: Sequence[DiagonalBlock]) -> None:
        self.n = n
        self._blocks = blocks
        self._block_of, self._position = np.full(n, -1), np.zeros(n, dtype=np.int64)
        for number, (rows, _) in enumerate(blocks):
            self._block_of[rows], self._position[rows] = number, np.arange(len(rows))

    @property
    def method(self) -> str:
        return "tree" if any(weights.method == "tree" for _, weights in self._blocks) else "direct"

    @cached_property
    def sums(self) -> WeightSums:
        by_row = np.zeros((3, self.n))
        for rows, weights in self._blocks:
            by_row[:, rows] = weights.sums.rows, weights.sums.rough_columns, weights.sums.row_squares
        mutual = sum(weights.sums.mutual for _, weights in self._blocks)
        return WeightSums(by_row[0], by_row[1], by_row[2], mutual, partial(_column_sums, self.n, self._blocks))

    def lag(self, x: Floats) -> Floats:
        return self._by_block(x, lambda weights, part: weights.lag(part))

    def lag_transposed(self, x: Floats) -> Floats:
        return self._by_block(x, lambda weights, part: weights.lag_transposed(part))

    def lag_squared(self, x: Floats) -> Floats:
        return self._by_block(x, lambda weights, part: weights.lag_squared(part))

    def column_squares(self) -> Floats:
        ones = np.ones((self.n, 1))
        return self._by_block(ones, lambda weights, part: weights.column_squares()[:, None] * part)[:, 0]

    def lag_mutual(self, x: Floats) -> Floats:
        return self._by_block(x, lambda weights, part: weights.lag_mutual(part))

    def lag_both_ways(self, x: Sparse) -> Floats:
        from scipy.sparse import hstack

        x = x.tocsr()
        y = np.zeros(x.shape)
        touched = self._group_by_block(self._block_of[np.diff(x.indptr) > 0])
        for weights, covered in _group_by_weights(block for block, _ in touched):
            parts = [x[rows] for rows in covered]
            used = [np.unique(part.indices) for part in parts]
            result = weights.lag_both_ways(
                hstack([part[:, positions] for part, positions in zip(parts, used, strict=True)])
            )
            pieces = np.split(
                _dense(result), np.cumsum([len(positions) for positions in used[:-1]], dtype=np.int64), axis=1
            )
            for rows, positions, piece in zip(covered, used, pieces, strict=True):
                y[np.ix_(rows, positions)] = piece
        return y

    def entries(self, rows: Ints, columns: Ints) -> Floats:
        result, blocks = np.zeros(len(rows)), self._block_of[rows]
        for (_, weights), pairs in self._group_by_block(np.where(blocks == self._block_of[columns], blocks, -1)):
            result[pairs] = weights.entries(self._position[rows[pairs]], self._position[columns[pairs]])
        return result

    def row_block(self, rows: Ints) -> Floats:
        result = np.zeros((len(rows), self.n))
        for (covered, weights), positions in self._group_by_block(self._block_of[rows]):
            result[np.ix_(positions, covered)] = _dense(weights.row_block(self._position[rows[positions]]))
        return result

    def paired_with(self, other: "BlockWeights") -> Iterable[tuple[tuple[Weights, Weights], int]]:
        """Each pair of weights that cover the same rows, and how many blocks have that pair."""
        assert np.array_equal(self._block_of, other._block_of) and np.array_equal(self._position, other._position)
        pairs = [(a, b) for (_, a), (_, b) in zip(self._blocks, other._blocks, strict=True)]
        counts = Counter((id(a), id(b)) for a, b in pairs)
        return {(id(a), id(b)): ((a, b), counts[id(a), id(b)]) for a, b in pairs}.values()

    def _by_block(self, x: Floats, product: Callable[[Weights, Floats], Floats]) -> Floats:
        """Apply a product to each block. Blocks with the same weights become further columns of one call."""
        y = np.zeros(x.shape)
        for weights, covered in _group_by_weights(self._blocks):
            rows = np.column_stack(covered)
            y[rows] = product(weights, x[rows].reshape(len(rows), -1)).reshape(*rows.shape, x.shape[1])
        return y

    def _group_by_block(self, numbers: Ints) -> Iterable[tuple[DiagonalBlock, Ints]]:
        """Each block that `numbers` name, and where they name it."""
        order = np.argsort(numbers, kind="stable")
        named, firsts = np.unique(numbers[order], return_index=True)
        parts = zip(named, np.split(order, firsts[1:]), strict=False)
        return ((self._blocks[number], where) for number, where in parts if number >= 0)


def _group_by_weights(blocks: Iterable[DiagonalBlock]) -> Iterable[tuple[Weights, list[Ints]]]:
    """Each distinct set of weights, and the rows of the blocks that have it."""
    groups: dict[int, tuple[Weights, list[Ints]]] = {}
    for rows, weights in blocks:
        groups.setdefault(id(weights), (weights, []))[1].append(rows)
    return groups.values()


def _dense(matrix: Floats | Sparse) -> Floats:
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())


def _column_sums(n: int, blocks: Iterable[tuple[Ints, Weights]]) -> Floats:
    columns = np.zeros(n)
    for rows, weights in blocks:
        columns[rows] = weights.sums.columns
    return columns
