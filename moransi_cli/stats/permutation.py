"""Monte Carlo permutation tests, for any global or local statistic that follows from the spatial lag.

If k of `count` random permutations give a statistic at least as extreme as the observed one, the tail probability is
(k + 1) / (count + 1): Hope (1968), "A simplified Monte Carlo significance test procedure", Journal of the Royal
Statistical Society B 30.

A local test is conditional: place i keeps its value, and the others are permuted (Anselin 1995). One permutation of
all n values serves every place, because place i can swap its own value back. That leaves the other values in
uniformly random order, and changes only one term of its lag. So a permutation costs one product with W.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Floats
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.stats.coarse_permutations import COARSE_TOLERANCE, MIN_PERMUTATIONS, changes_in_statistics
from moransi_cli.stats.permutation_loops import (
    PERMUTATIONS_PER_PASS,
    conditional_lag,
    count_extremes,
    permute_and_lag,
    swap_back,
)
from moransi_cli.stats.pvalues import TIE, Tails
from moransi_cli.stats.random_permutations import Int32s, RandomPermutations
from moransi_cli.weights.coarse import coarse_weights
from moransi_cli.weights.protocol import Weights, WeightSums
from moransi_cli.weights.sparse import SparseWeights

# These sizes bound the memory and the length of a task. None of them changes a result.
_MAX_VALUES_IN_MEMORY = 2**23
_MAX_VALUES_IN_CACHE = 2**16
_MAX_VARIABLES_PER_TASK = 32
_VALUES_PER_SPARSE_TASK = 2**20
_MIN_PERMUTATIONS_PER_SPARSE_TASK = 64
_MAX_COLUMNS_PER_STREAMED_PRODUCT = 256
_MIN_PLACES_FOR_KERNEL = 20_000

GlobalFormula = Callable[[Floats, Floats, WeightSums], Floats]
"""A global statistic for each column, from the variables, their lags and the sums of the weights.

It must be of the size of z'Wz / S0, because ties and the errors of coarse products are judged on that scale.
"""


class LocalTerms(NamedTuple):
    """The part of a local statistic that a permutation changes: `lag` · Wz + `lag_of_squares` · Wz².

    For local Moran's I, `lag` is z. For local Geary, `lag` is -2z and `lag_of_squares` is 1.
    """

    lag: Floats | float
    lag_of_squares: Floats | float | None = None


class PermutationTails(NamedTuple):
    """The tails of each global statistic, by variable, and of each local statistic, by place and variable."""

    overall: list[Tails]
    local: list[Tails]


def permutation_tails(
    weights: Weights,
    z: Floats,
    lag: Floats,
    count: int,
    seed: int,
    runner: Runner,
    *,
    overall: Sequence[GlobalFormula] = (),
    local: Sequence[LocalTerms] = (),
    fixed: Floats | None = None,
) -> PermutationTails:
    """Test the global statistics `overall` and the local statistics `local` with `count` permutations.

    `z` has one variable in each column, and all get the same permutations. `fixed` is for bivariate statistics: the
    global formulas then get its columns, not permuted, beside the lags of the permuted `z`.
    """
    powers = [_Lagged(z, lag)]
    if any(terms.lag_of_squares is not None for terms in local):
        powers.append(_Lagged(z * z, weights.lag(z * z)))
    coefficients = [[np.broadcast_to(term, z.shape) for term in terms if term is not None] for terms in local]
    test = _PermutationTest(weights, RandomPermutations(len(z), count, seed), powers, fixed, overall, coefficients)

    # The counts start at 1, for the observed arrangement.
    global_counts = np.ones((len(overall), 2, z.shape[1]))
    local_counts = np.ones((len(local), 2, *z.shape))
    for counts in test.run(runner):
        global_counts[..., counts.columns] += counts.of_global
        local_counts[..., counts.columns] += counts.of_local
    local_counts[:, :, weights.sums.rows == 0] = np.nan
    return PermutationTails(
        overall=[Tails(high, low) for high, low in global_counts / (count + 1)],
        local=[Tails(high, low) for high, low in local_counts / (count + 1)],
    )


class _Lagged(NamedTuple):
    values: Floats
    lag: Floats


class _Task(NamedTuple):
    """Some of the variables, under the permutations of some of the random streams."""

    columns: slice
    streams: range


class _Counts(NamedTuple):
    """How often the statistics were at least as high as observed (tail 0), and at least as low (tail 1)."""

    columns: slice
    of_global: Int32s
    """By statistic, tail and variable."""
    of_local: Int32s
    """By statistic, tail, place and variable."""


@dataclass(frozen=True)
class _PermutationTest:
    """All that a worker needs to do any task."""

    weights: Weights
    permutations: RandomPermutations
    powers: list[_Lagged]
    """z, and z² if a statistic needs it."""
    fixed: Floats | None
    formulas: Sequence[GlobalFormula]
    coefficients: list[list[Floats]]
    """For each local statistic, what the lag of each power is multiplied by."""

    def run(self, runner: Runner) -> Iterator[_Counts]:
        n, width = self.powers[0].values.shape
        if not self.coefficients and self.permutations.total >= MIN_PERMUTATIONS:
            coarse = coarse_weights(self.weights, COARSE_TOLERANCE)
            if coarse is not self.weights:
                return (self._count_coarsely(coarse, slice(k, k + 1), runner) for k in runner.track(range(width)))
        step = 1 if self._uses_kernel else max(min(width, _MAX_VARIABLES_PER_TASK, _MAX_VALUES_IN_MEMORY // n), 1)
        is_sparse = self.weights.method == "sparse"
        if is_sparse:
            batch_size = max(_VALUES_PER_SPARSE_TASK // n, _MIN_PERMUTATIONS_PER_SPARSE_TASK)
        else:
            batch_size = self._columns_per_streamed_product // step
        batches = self.permutations.batches(batch_size)
        tasks = [_Task(slice(first, first + step), streams) for first in range(0, width, step) for streams in batches]
        if is_sparse:
            return runner.map(_PermutationTest._count, self, tasks)
        # Streamed weights spread each product over the workers themselves.
        return map(self._count, runner.track(tasks))

    @property
    def _uses_kernel(self) -> bool:
        """The compiled kernel does the commonest large job: one local statistic, linear in z, under sparse weights."""
        is_large = isinstance(self.weights, SparseWeights) and self.weights.n >= _MIN_PLACES_FOR_KERNEL
        return is_large and len(self.coefficients) == 1 and len(self.powers) == 1

    @property
    def _columns_per_streamed_product(self) -> int:
        return max(min(_MAX_VALUES_IN_MEMORY // self.weights.n, _MAX_COLUMNS_PER_STREAMED_PRODUCT), 1)

    def _count(self, task: _Task) -> _Counts:
        counts = self._zero_counts(task.columns)
        observed = self._observed_statistics(task.columns)
        permute = self._permute_with_kernel if self._uses_kernel else self._permute_with_numpy
        for permuted, lags in permute(task, counts.of_local):
            all_changes = self._changes(task.columns, observed, permuted, lags)
            for tails, changes in zip(counts.of_global, all_changes, strict=True):
                _add_to_counts(tails, changes.reshape(-1, observed.shape[1]), TIE)
        return counts

    def _count_coarsely(self, coarse: Weights, column: slice, runner: Runner) -> _Counts:
        """The global statistics of one variable, under all permutations."""
        z = self.powers[0].values[:, column]
        largest_product = np.abs(z).max() * np.abs(z if self.fixed is None else self.fixed[:, column]).max()
        all_changes = changes_in_statistics(
            self.weights,
            coarse,
            z.ravel(),
            partial(self._changes, column, self._observed_statistics(column)),
            largest_product,
            self.permutations,
            self._columns_per_streamed_product,
            runner,
        )
        counts = self._zero_counts(column)
        for tails, changes in zip(counts.of_global, all_changes, strict=True):
            _add_to_counts(tails, changes[:, None], TIE)
        return counts

    def _zero_counts(self, columns: slice) -> _Counts:
        n, width = self.powers[0].values[:, columns].shape
        of_global = np.zeros((len(self.formulas), 2, width), dtype=np.int32)
        return _Counts(columns, of_global, np.zeros((len(self.coefficients), 2, n, width), dtype=np.int32))

    def _observed_statistics(self, columns: slice) -> Floats:
        z, lag = self.powers[0]
        return self._statistics(columns, z[:, columns], lag[:, columns])

    def _changes(self, columns: slice, observed: Floats, permuted: Floats, lags: Floats) -> Floats:
        """The global statistics of a block of permuted variables, less the observed ones."""
        return self._statistics(columns, permuted, lags) - np.tile(observed, lags.shape[1] // observed.shape[1])

    def _statistics(self, columns: slice, values: Floats, lags: Floats) -> Floats:
        """By global statistic and column of `values`, which has these variables one or more times."""
        if self.fixed is not None:
            fixed = self.fixed[:, columns]
            values = np.tile(fixed, lags.shape[1] // fixed.shape[1])
        statistics = [formula(values, lags, self.weights.sums) for formula in self.formulas]
        return np.reshape(statistics, (len(statistics), lags.shape[1]))

    def _permute_with_numpy(self, task: _Task, local_counts: Int32s) -> Iterator[_Lagged]:
        """Add to the local counts, and yield blocks of permuted variables with their lags for the global statistics.

        A block has n rows, and one column for each permutation and variable. Inside, arrays have three axes: place,
        permutation and variable.
        """
        weights = self.weights
        n = weights.n
        observed = [_Lagged(np.ascontiguousarray(x[:, task.columns]), lag[:, task.columns]) for x, lag in self.powers]
        max_values = _MAX_VALUES_IN_CACHE if weights.method == "sparse" else _MAX_VALUES_IN_MEMORY
        block_size = max(max_values // observed[0].values.size, 1)
        for destinations in self.permutations.destinations(task.streams, block_size):
            count = len(destinations)
            sources = np.empty((n, count), dtype=np.int64)
            sources[destinations, np.arange(count)[:, None]] = np.arange(n)
            permuted = []
            for power in observed:
                values = power.values.take(sources, axis=0)
                permuted.append(_Lagged(values, weights.lag(values.reshape(n, -1)).reshape(values.shape)))
            if self.coefficients:
                swap_weights = weights.entries(np.repeat(np.arange(n), count), destinations.T.astype(np.int64).ravel())
                swap_weights = swap_weights.reshape(n, count, 1)
                lag_changes = [
                    conditional_lag(after.lag, swap_weights, before.values[:, None], after.values) - before.lag[:, None]
                    for before, after in zip(observed, permuted, strict=True)
                ]
                self._add_to_local_counts(local_counts, lag_changes, task.columns)
            yield _Lagged(permuted[0].values.reshape(n, -1), permuted[0].lag.reshape(n, -1))

    def _add_to_local_counts(self, local_counts: Int32s, lag_changes: list[Floats], columns: slice) -> None:
        tolerance = TIE * self.weights.sums.rows[:, None, None]
        for counts, coefficients in zip(local_counts, self.coefficients, strict=True):
            change = coefficients[0][:, None, columns] * lag_changes[0]
            if len(coefficients) > 1:
                change += coefficients[1][:, None, columns] * lag_changes[1]
            _add_to_counts(counts, change, tolerance)

    def _permute_with_kernel(self, task: _Task, local_counts: Int32s) -> Iterator[_Lagged]:
        """The same as `_permute_with_numpy`, for one local statistic of one variable."""
        assert isinstance(self.weights, SparseWeights)
        links = self.weights.matrix.indptr, self.weights.matrix.indices, self.weights.matrix.data
        z, lag, coefficient = (x[:, task.columns.start].copy() for x in (*self.powers[0], self.coefficients[0][0]))
        tolerance = TIE * self.weights.sums.rows
        permuted, lags = np.zeros((2, PERMUTATIONS_PER_PASS, self.weights.n))
        for destinations in self.permutations.destinations(task.streams, PERMUTATIONS_PER_PASS):
            count = len(destinations)
            permute_and_lag(*links, destinations, z, permuted, lags)
            yield _Lagged(permuted[:count].T, lags[:count].T)
            swap_back(*links, destinations, z, permuted, lags)
            count_extremes(lags[:count], lag, coefficient, tolerance, local_counts.reshape(2, -1))


def _add_to_counts(counts: Int32s, changes: Floats, tolerance: Floats | float) -> None:
    """`changes` are the permuted statistics less the observed one. Permutations run along the last axis but one."""
    for tail, is_extreme in zip(counts, (changes >= -tolerance, changes <= tolerance), strict=True):
        if is_extreme.shape[-2] == 1:  # NumPy's sum over an axis of length 1 is slow.
            tail += is_extreme[..., 0, :]
        else:
            tail += is_extreme.sum(axis=-2, dtype=np.int32)
