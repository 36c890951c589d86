"""The lags to be tested, and their rows of weights as step functions of the rank.

Rows that share their steps can share their shuffles. Both methods take time in proportion to the number of steps, so
there are only as many as the weights and the values need.
"""

import math
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.weights.ranked import RankedBlock, RankedRows

_MAX_ROWS_PER_GROUP = 2**15
_SHARE_OF_WIDE_ROWS = 1 / 64
_MAX_ENDS_PER_GROUP = 64
_ROUNDING = 1e-12
_FADED = 1e-9
"""A row whose last weight is smaller than this has no end that needs an edge of its own."""
_MIN_CHANCE_OF_TIE = 0.05
"""Values are discrete if two of them are equal with at least this probability."""
_ENDS_PER_DOUBLING = 32
_DISCRETE_ENDS_PER_DOUBLING = 64
"""Between any rank and twice that rank, the ends of the rows are rounded up to this many."""

# A value stands out if it is this far from the mean, or has this share of the variance.
_OUTLIER_Z = 20
_OUTLIER_SHARE = 0.02

# Limits for joining steps. The first three are shares of the variance of a row's lag.
_MAX_LOST_VARIANCE = 3e-4
_MAX_LOST_VARIANCE_OF_ARC = 0.02
_MAX_STEP_VARIANCE = 1 / 12
_MAX_RANK_RATIO = 3
_ROWS_TO_JUDGE_BY = 2**11


class Steps(NamedTuple):
    """Rows of weights. Each row sums to 1, and the ranks after the last step weigh nothing."""

    widths: Ints
    """The number of ranks in each step."""
    weights: Floats
    """For each row and step, the weight of each of those ranks."""
    equal_links: Ints
    """The number of neighbors of each row that weighs them all alike, and 0 for the other rows."""
    arc_edges: Ints
    """Arc k joins the steps from arc_edges[k] up to arc_edges[k + 1]. The few arcs give a rough outline of the rows."""


class ObservedLags(NamedTuple):
    """One entry for each place and variable."""

    lag: Floats
    row: Ints
    """Which row of the `Steps` holds the place's weights."""
    held: Ints
    """The value that the place holds, and that is not permuted, as an index into the sorted values."""

    def take(self, index: Ints | Bools | slice) -> "ObservedLags":
        return ObservedLags(self.lag[index], self.row[index], self.held[index])


class Group(NamedTuple):
    """Places of a block whose rows share their steps."""

    places: Ints
    rows: Ints
    """Their distinct rows in the block."""
    row_of_place: Ints
    """An index into `rows`."""


def is_discrete(values: Floats) -> bool:
    _, counts = np.unique(values, return_counts=True)
    return float(((counts / len(values)) ** 2).sum()) >= _MIN_CHANCE_OF_TIE


def groups_of_rows(block: RankedBlock, discrete: bool) -> list[Group]:
    """Divide a block into groups. Each row's end adds a step, so a group has only a few distinct ends."""
    _, end_number = np.unique(_ends(block.rows, discrete), return_inverse=True)
    group_of_row = end_number // _MAX_ENDS_PER_GROUP
    groups = []
    for group in range(group_of_row.max() + 1):
        members = np.flatnonzero(group_of_row == group)
        for rows in _split_by_concentration(block.rows, members):
            new_row = np.full(len(group_of_row), -1)
            new_row[rows] = np.arange(len(rows))
            row_of_place = new_row[block.row_of_place]
            is_member = row_of_place >= 0
            groups.append(Group(block.places[is_member], rows, row_of_place[is_member]))
    return groups


def _split_by_concentration(rows: RankedRows, members: Ints) -> list[Ints]:
    """Groups of a bounded size. The few rows whose weight is spread most widely need twice the steps of the others."""
    if len(members) <= _MAX_ROWS_PER_GROUP:
        return [members]
    by_largest_weight = members[np.argsort(rows.cumulative[members, 1], kind="stable")]
    widest, others = np.split(by_largest_weight, [math.ceil(len(members) * _SHARE_OF_WIDE_ROWS)])
    # The groups that take longest come first, so that the threads finish together.
    return [widest, *np.array_split(others[::-1], math.ceil(len(others) / _MAX_ROWS_PER_GROUP))]


def shared_steps(rows: RankedRows, values: Floats, discrete: bool) -> Steps:
    """The steps for a group of rows, and for `values` with a mean of 0."""
    ends = _ends(rows, discrete)
    last = max(ends.max(), rows.links.max())
    edges = np.union1d(rows.edges[rows.edges < last], np.append(ends, last))
    squares = values**2
    # If a value stands out, the lag depends on the very weight that it gets. Then only equal weights are joined.
    has_outlier = squares.max() > min(_OUTLIER_SHARE * squares.sum(), _OUTLIER_Z**2 * squares.mean())
    max_loss = _ROUNDING if has_outlier else _MAX_LOST_VARIANCE
    edges = np.union1d(_needed_edges(rows, edges, len(values), max_loss), ends)
    arc_edges = np.searchsorted(edges, _needed_edges(rows, edges, len(values), _MAX_LOST_VARIANCE_OF_ARC))
    equal_links = np.where(_has_equal_weights(rows), rows.links, 0)
    return Steps(np.diff(edges), rows.mean_weights(edges), equal_links, arc_edges)


def _has_equal_weights(rows: RankedRows) -> Bools:
    return np.asarray(rows.cumulative[:, 1] * rows.links < 1 + _ROUNDING)


def _ends(rows: RankedRows, discrete: bool) -> Ints:
    """The rank at which each row's weights drop to zero, rounded up a little; or 0 if they have faded away before."""
    per_doubling = _DISCRETE_ENDS_PER_DOUBLING if discrete else _ENDS_PER_DOUBLING
    # Near n - 1, it is the few places that are left out that make the lag vary.
    linked_or_left_out = np.minimum(rows.links, rows.edges[-1] - rows.links + 1)
    unit = np.maximum(2 ** np.log2(linked_or_left_out).astype(np.int64) // per_doubling, 1)
    ends = (rows.links + unit - 1) // unit * unit
    if discrete:  # Lags under equal weights then tie, and would no longer do so with a rounded end.
        ends = np.where(_has_equal_weights(rows), rows.links, ends)
    last_weight = 1 - rows.sum_before(rows.links[:, None] - 1)[:, 0]
    return np.where(last_weight > _FADED, ends, 0)


def _needed_edges(rows: RankedRows, edges: Ints, n: int, max_loss: float) -> Ints:
    """Join consecutive steps for as long as their mean weight loses at most `max_loss` of any lag's variance."""
    # Of many rows, it is enough to look at some from each degree of concentration, and above all at the widest.
    by_largest_weight = np.argsort(rows.cumulative[:, 1], kind="stable")
    positions = np.geomspace(1, len(rows.links), _ROWS_TO_JUDGE_BY).round().astype(np.int64) - 1
    rows = rows.take(by_largest_weight[np.unique(positions)])

    widths = np.diff(edges)
    deviations = np.ascontiguousarray(rows.mean_weights(edges).T) - 1 / (n - 1)
    variance = widths @ deviations**2 + (n - 1 - edges[-1]) / (n - 1) ** 2
    sums, squares = (np.cumsum(np.pad(widths[:, None] * deviations**k, [(1, 0), (0, 0)]), axis=0) for k in (1, 2))
    kept = [0]
    for edge in range(1, len(edges) - 1):
        # Without this edge, one step would reach from the last edge that was kept to the next one.
        start, stop = kept[-1], edge + 1
        step_variance = squares[stop] - squares[start]
        lost_variance = step_variance - (sums[stop] - sums[start]) ** 2 / (edges[stop] - edges[start])
        if (
            edges[stop] > _MAX_RANK_RATIO * edges[start]
            or (lost_variance > max_loss * variance).any()
            or (step_variance > _MAX_STEP_VARIANCE * variance).any()
        ):
            kept.append(edge)
    return edges[[*kept, -1]]
