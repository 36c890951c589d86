"""Calibrated p-values: what the conditional permutation test of a place's lag would give with endless permutations.

The place keeps its value, and the other values are permuted. The distribution of the lag then depends only on those
values and on the place's weights in order of size. Two methods find its tails:

    saddlepoint.py   A saddlepoint approximation. It is taken where its own check finds it accurate, and where a tail
                     is too small for any number of shuffles to reach.
    monte_carlo.py   Sequential Monte Carlo, for all other tails. Its shuffles come from shuffles.py, and screening.py
                     picks out those that are worth a close look.

Both work on the rows of weights as steps.py lays them out.
"""

from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.stats.calibrated.monte_carlo import MAX_SHUFFLES, SequentialTest
from moransi_cli.stats.calibrated.saddlepoint import CumulantFunction, saddlepoint_tails
from moransi_cli.stats.calibrated.steps import Group, ObservedLags, groups_of_rows, is_discrete, shared_steps
from moransi_cli.stats.pvalues import Tails
from moransi_cli.weights.protocol import Weights
from moransi_cli.weights.ranked import RankedBlock, RankedRows, ranked_blocks

_STAGES = ((0, 1e-12), (2**10, 1e-12), (2**15, 1e-8), (2**19, 1e-6))
"""After this many shuffles without a hit, no more are spent on a tail that the approximation puts below this."""
_SMALL_TAIL = 0.001
_MIN_HITS = 25
"""With fewer hits than this in the end, the saddlepoint approximation has a say."""
_MAX_SMOOTH_SHARE = 1 / 16
"""A row is smooth if its largest weight has at most this share of its sum of squares."""

_MAX_PLACES_READ_WHOLE = 2000
"""With more places, rows of weights are estimated from samples."""
_MAX_PLACES_READ_WHOLE_IF_DOMINATED = 16_000
_DOMINANT_SHARE = 0.05
"""If one value has this share of the variance, low tails rest on the faintest weights, which a sample gets wrong."""

_GRAIN = 2.0**-32
"""Values are rounded to multiples of this, which makes their cumulative sums exact."""
_TIE = 4 * _GRAIN
_TREE_TIE = 1e-6
"""The tree's lags are only this exact."""

_MAX_VALUES_IN_MEMORY = 2**21


class _Variables(NamedTuple):
    """Columns that hold the same values in different orders, and so share their shuffles."""

    columns: list[int]
    values: Floats
    """In ascending order."""
    discrete: bool
    held: Ints
    """For each place and column, the index of its value in `values`."""


class _Task(NamedTuple):
    values: Floats
    discrete: bool
    rows: Ints
    observed: ObservedLags


def calibrated_tails(weights: Weights, z: Floats, lag: Floats, runner: Runner) -> Tails:
    """The tails of `lag`, which is W·z, for each place and each standardized column of `z`. NaN for an island."""
    tails = Tails(np.full(z.shape, np.nan), np.full(z.shape, np.nan))
    is_dominated = np.abs(z).max(axis=0) ** 2 > _DOMINANT_SHARE * len(z)
    may_sample = len(z) > np.where(is_dominated, _MAX_PLACES_READ_WHOLE_IF_DOMINATED, _MAX_PLACES_READ_WHOLE)
    for sampled in runner.track(np.unique(may_sample).tolist()):
        for block in ranked_blocks(weights, sampled, runner):
            _fill_block(tails, block, weights, z, lag, np.flatnonzero(may_sample == sampled), runner)
    return tails


def _fill_block(
    tails: Tails, block: RankedBlock, weights: Weights, z: Floats, lag: Floats, columns: Ints, runner: Runner
) -> None:
    """Fill in the tails of the block's places for these columns."""
    tie = _TREE_TIE if weights.method == "tree" else _TIE
    groups = cache(partial(groups_of_rows, block))
    size = max(_MAX_VALUES_IN_MEMORY // len(z), 1)
    for first in runner.track(range(0, len(columns), size)):
        variables = _variables(z, columns[first : first + size].tolist())
        pairs = [(alike, group) for alike in variables for group in groups(alike.discrete)]
        tasks = [_task(alike, group, lag, weights.sums.rows) for alike, group in pairs]
        # A lone task runs in this thread, and can use the others.
        work = partial(_tails, runner=runner) if len(tasks) == 1 else _tails
        for (alike, group), results in zip(pairs, runner.map(work, (block.rows, tie), tasks), strict=True):
            for tail, result in zip(tails, results, strict=True):
                tail[group.places[:, None], alike.columns] = result.reshape(len(group.places), -1)


def _variables(z: Floats, columns: list[int]) -> Iterator[_Variables]:
    held_by_values: dict[bytes, dict[int, Ints]] = {}
    for column in columns:
        rounded = np.rint(z[:, column] / _GRAIN) * _GRAIN + 0.0  # Adding zero turns -0.0 into 0.0.
        distinct, index, counts = np.unique(rounded, return_inverse=True, return_counts=True)
        first_indices = np.cumsum(counts) - counts
        held_by_values.setdefault(np.repeat(distinct, counts).tobytes(), {})[column] = first_indices[index]
    for key, held in held_by_values.items():
        values = np.frombuffer(key)
        yield _Variables(list(held), values, is_discrete(values), np.column_stack(list(held.values())))


def _task(variables: _Variables, group: Group, lag: Floats, row_sums: Floats) -> _Task:
    scaled_lags = lag[group.places[:, None], variables.columns] / row_sums[group.places, None]
    rows = np.repeat(group.row_of_place, len(variables.columns))
    held = variables.held[group.places].ravel()
    return _Task(variables.values, variables.discrete, group.rows, ObservedLags(scaled_lags.ravel(), rows, held))


def _tails(shared: tuple[RankedRows, float], task: _Task, runner: Runner | None = None) -> Floats:
    """The high and the low tail of each observed lag."""
    runner = runner or Runner()
    rows_of_block, tie = shared
    values, observed = task.values, task.observed
    steps = shared_steps(rows_of_block.take(task.rows), values, task.discrete)
    cumulants = CumulantFunction(values)
    test = SequentialTest(values, steps, observed, tie)
    approximate = np.full((2, len(observed.lag)), np.nan)
    is_accurate = np.zeros(len(observed.lag), dtype=np.bool_)
    is_tried = np.zeros(len(observed.lag), dtype=np.bool_)
    is_smooth = (steps.weights[:, 0] ** 2 <= _MAX_SMOOTH_SHARE * (steps.weights**2 @ steps.widths))[observed.row]
    for shuffles, reach in _STAGES:
        test.run(shuffles, runner)
        # Smooth rows get the approximation first. For the others it can be of use only in a small tail.
        is_small = (test.is_open & (test.hits < _SMALL_TAIL * shuffles)).any(axis=0)
        chosen = (is_smooth | is_small) & ~is_tried
        found = saddlepoint_tails(cumulants, steps, observed.take(chosen), tie, runner)
        approximate[:, chosen], is_accurate[chosen] = found
        is_tried |= chosen
        is_out_of_reach = ((approximate < reach) & (test.hits == 0)).any(axis=0)
        test.is_open &= ~(is_accurate | is_out_of_reach)
    test.run(MAX_SHUFFLES, runner)

    counts = np.maximum(test.shuffles, 1)
    # With few hits, take the approximation, but no further from their number than about two standard errors.
    least = (np.sqrt(test.hits + 1) - 1) ** 2 / counts
    most = (np.sqrt(test.hits + 1) + 1) ** 2 / counts
    estimated = np.where(test.hits >= _MIN_HITS, test.hits / counts, np.fmax(np.fmin(approximate, most), least))
    return np.where(is_accurate, approximate, estimated)
