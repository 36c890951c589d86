"""The projection (hat matrix) P on a regression's columns, with fixed effects absorbed and no dummy variable built.

P = SS' + EE' + QQ', for orthonormal columns of three kinds:

    S   spans the dummies of the largest factor. It has one entry a row, and SS'x is the mean of x in each level.
    E   spans what the other absorbed effects add to S. It is made a few columns at a time.
    Q   spans what the regressors add to S and E.

In a weighted regression all rows are multiplied by `root`, the square roots of the weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Floats, Ints, Sparse
from moransi_cli.runtime.memory import require_memory

_ENTRIES_PER_BLOCK = 2**21
_MIN_COLUMNS_PER_BLOCK = 8
_REDUNDANT = 1e-10
"""An effect is redundant when the others leave less than this share of its squared length."""


class Indicators(NamedTuple):
    """The dummy variables of a factor, or a variable times those dummies, stored as one code for each row."""

    codes: Ints
    """Each row's column, or -1 for a row of the base level, which has no column."""
    width: int
    """The number of columns."""
    values: Floats | None = None
    """The variable that multiplies the dummies, if there is one."""

    def dense(self) -> Floats:
        """The columns as an ordinary matrix."""
        dummies = self.codes[:, None] == np.arange(self.width)
        return np.asarray(dummies * (1.0 if self.values is None else self.values[:, None]))

    def times(self, b: Floats) -> Floats:
        """The columns times the coefficients `b`. The code -1 picks the 0 that is appended to them."""
        return np.asarray(np.append(b, 0.0)[self.codes] * (1.0 if self.values is None else self.values))

    def only(self, columns: Ints) -> "Indicators":
        """These columns alone. The rows of the others join the base level."""
        renumbered = np.full(self.width + 1, -1)
        renumbered[columns] = np.arange(len(columns))
        return Indicators(renumbered[self.codes], len(columns), self.values)

    def with_base_level(self) -> "Indicators":
        """With a first column for the base level. The dummies then span the constant too."""
        return Indicators(self.codes + 1, self.width + 1, self.values)

    def normalized(self, root: Floats) -> Sparse:
        """The columns times `root`, each of length 1 unless it is all zero."""
        from scipy.sparse import csr_array

        values = root if self.values is None else root * self.values
        has_entry = (self.codes >= 0) & (values != 0)
        codes, values = self.codes[has_entry], values[has_entry]
        values = values / np.sqrt(np.bincount(codes, values * values, self.width))[codes]
        return csr_array((values, codes, np.append(0, np.cumsum(has_entry))), shape=(len(root), self.width))


def column_blocks(rows: int, columns: int) -> list[slice]:
    """The columns of a dense matrix of this shape, in blocks that are small enough to hold in memory."""
    width = max(_MIN_COLUMNS_PER_BLOCK, _ENTRIES_PER_BLOCK // rows)
    return [slice(first, first + width) for first in range(0, columns, width)]


@dataclass(frozen=True)
class _Effects:
    """E = (I - SS')·columns·inverse_cholesky, where the last factor makes the columns of E orthonormal."""

    columns: Sparse
    inverse_cholesky: Floats


@dataclass(frozen=True)
class Projection:
    """P = SS' + EE' + QQ'"""

    dense: Floats
    """Q"""
    levels: Sparse | None = None
    """S"""
    effects: _Effects | None = None
    """E"""

    @cached_property
    def rank(self) -> int:
        absorbed = (0 if self.levels is None else self.levels.shape[1]) + self.effects_rank
        return int(self.dense.shape[1] + absorbed)

    @property
    def effects_rank(self) -> int:
        """The number of columns of E."""
        return self.effects.inverse_cholesky.shape[1] if self.effects else 0

    def reordered(self, order: Ints) -> "Projection":
        """For the same rows in this order."""
        levels = None if self.levels is None else self.levels[order]
        effects = self.effects and _Effects(self.effects.columns[order], self.effects.inverse_cholesky)
        return Projection(self.dense[order], levels, effects)

    def on_levels(self, x: Floats) -> Floats:
        """SS'X"""
        return np.zeros(x.shape) if self.levels is None else np.asarray(self.levels @ (self.levels.T @ x))

    def residuals(self, x: Floats) -> Floats:
        """X - PX"""
        rest = x if self.levels is None else x - self.on_levels(x)
        if effects := self.effects:
            coordinates = effects.inverse_cholesky.T @ (effects.columns.T @ rest)
            explained = effects.columns @ (effects.inverse_cholesky @ coordinates)
            rest = rest - explained + self.on_levels(explained)
        return np.asarray(rest - self.dense @ (self.dense.T @ rest))

    def effect_block(self, columns: slice) -> Floats:
        """Some columns of E."""
        assert self.effects
        block = self.effects.columns @ self.effects.inverse_cholesky[:, columns]
        return np.asarray(block - self.on_levels(block))

    @cached_property
    def leverages(self) -> Floats:
        """diag(P)"""
        diagonal = row_products(self.dense, self.dense)
        for block in map(self.effect_block, column_blocks(len(diagonal), self.effects_rank)):
            diagonal += row_products(block, block)
        if self.levels is not None:
            diagonal += self.levels.power(2).sum(axis=1)
        return diagonal


def row_products(a: Floats, b: Floats) -> Floats:
    """diag(AB')"""
    return np.asarray(np.einsum("ij,ij->i", a, b))


def absorbing(terms: Sequence[Indicators], root: Floats) -> Projection:
    """The projection on some fixed effects, however they overlap. The largest plain factor among them becomes S."""
    largest, *others = sorted(terms, key=lambda term: (term.values is not None, -term.width))
    levels = largest.normalized(root)
    if largest.values is not None:  # A slope's variable may be zero throughout a level.
        levels = levels[:, np.unique(levels.indices)]
    effects = _further_effects(others, levels, root) if others else None
    return Projection(np.empty((len(root), 0)), levels, effects)


def _further_effects(terms: Sequence[Indicators], levels: Sparse, root: Floats) -> _Effects | None:
    """What the `terms` add to the `levels` S, or None if they add nothing.

    It is the Cholesky factorization of the cross products of their columns, after S is partialled out. Pivoting finds
    the rank, so nested effects and disconnected panels need no rule of their own.
    """
    from scipy.linalg.lapack import dpstrf, dtrtri
    from scipy.sparse import hstack

    width = sum(term.width for term in terms)
    require_memory(32 * width**2, f"Absorbing {width:,} levels beside the largest factor", "Absorb fewer effects.")
    columns = hstack([term.normalized(root) for term in terms], format="csr")
    on_levels = levels.T @ columns
    gram = (columns.T @ columns - on_levels.T @ on_levels).toarray(order="F")
    # LAPACK takes its first pivot whatever the tolerance.
    if gram.diagonal().max() <= _REDUNDANT:
        return None
    cholesky, pivots, rank, _ = dpstrf(gram, tol=_REDUNDANT, overwrite_a=True)
    inverse, _ = dtrtri(cholesky[:rank, :rank])
    return _Effects(columns[:, pivots[:rank] - 1], np.triu(inverse))  # LAPACK counts from 1.
