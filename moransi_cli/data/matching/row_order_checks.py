"""Warning that the rows seem to have been sorted since the shapes or weights were made.

A sort breaks a match by position or by sequential IDs. Two things can show it: a variable that numbers the rows in
another order, and neighbors that lie far apart by the table's own coordinates.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints, Sparse
from moransi_cli.data.matching.rows import RowsToMatch, points_by_position
from moransi_cli.data.matching.sequential_ids import whole_numbers
from moransi_cli.errors import either, option

NeighborsOf = Callable[[int], Ints]
"""Gives a place's few closest neighbors, as the other file has them."""

# A rank also runs from 1 to n, so only its name tells a row number from a measurement.
_ROW_NUMBER_NAME = re.compile(
    r"^$|(?<!res)id$|^id|^unnamed|(^|[^a-z])(n|no|nr|num|number|obs|row|index|idx|order)$", re.IGNORECASE
)
_MAX_ROW_NUMBER_VARIABLES = 6
_SORT_HINT = f"Sort the data by it, or give it to {option('id')}"

_MIN_PLACES = 8
_MAX_NEIGHBORS = 8
_SAMPLED_PLACES = 100
_REFERENCE_PLACES = 2000
"""The length of a link is ranked among the distances to so many places."""
_RANDOM_RANK = 0.5
"""The mean rank, from 0 to 1, of the lengths of random links."""
_MAX_BEST_RANK = 0.4
"""Where even the shortest possible links rank higher, they cannot be told from random ones."""
_MIN_SHORTNESS = 0.5
_MIN_NEAREST_LINKED = 0.7
_CLEARLY_SHORTER = 0.01
_GOLDEN_SECTION = 0.6180339887498949


def check_row_order(
    rows: RowsToMatch,
    positions: Ints,
    numbered: Ints,
    neighbors_of: NeighborsOf,
    title: str,
    variable: str | None = None,
    links_are_short: bool = True,
) -> bool:
    """Warn if the table contradicts the match. Return whether the table offered anything to check it against.

    `positions` is the match, which was made by `variable` or else by position. `numbered` holds the positions of the
    other file's first, second, ... place. `links_are_short` is false for weights that may rightly link far places.
    """
    if rows.match:
        return True
    n_places = len(numbered)
    orders = {name: numbered[order] for name, order in _orders_by_row_number(rows, n_places).items()}
    other_orders = {name: order for name, order in orders.items() if not np.array_equal(order, positions)}
    if variable and not other_orders and not links_are_short:
        return False
    if variable:
        matched = f"{title} is matched by {variable}, which is only a running number"
        if_right = f"If the match is right, say so with {option('match', 'id')}."
    else:
        matched = f"{title} is matched by position"
        if_right = f"If the match is right, say so with {option('match', 'position')}."

    def fit_of(order: Ints) -> _SpatialFit | None:
        if rows.reference_points is None:
            return None
        return _spatial_fit(neighbors_of, points_by_position(rows.reference_points, order, n_places))

    fit = fit_of(positions)
    if fit is None:
        # Without coordinates, warn only if every row-number variable disagrees with the order of the rows.
        if variable or not other_orders or len(other_orders) < len(orders) - 1:
            return False
        name = next(iter(other_orders))
        rows.diagnostics.warn(
            f"{matched}, but {name} counts the rows in another order, as if they had been sorted.",
            f"{_SORT_HINT}.",
            if_right,
        )
        return True
    for name, order in other_orders.items():
        other_fit = fit_of(order)
        if other_fit and other_fit.is_good and other_fit.shortness > fit.shortness + _CLEARLY_SHORTER:
            hint = _SORT_HINT if name else f"Give {option('match', 'position')}"
            rows.diagnostics.warn(
                f"{matched}, but it fits the data's coordinates better by {name or 'position'}.", f"{hint}.", if_right
            )
            return True
    if links_are_short and not fit.is_good:
        rows.diagnostics.warn(
            f"{matched}, but its neighbors are not close by the data's coordinates, as if the rows had been sorted.",
            either("Put the rows back in its order", f"give {option('id')} a code that both files have"),
            if_right,
        )
    return True


def strongest_neighbors(matrix: Sparse, holds_distances: bool = False) -> NeighborsOf:
    """The neighbors with the largest weights, or the smallest distances."""
    k = _neighbor_count(matrix.shape[0])

    @cache
    def neighbors_of(place: int) -> Ints:
        row = slice(matrix.indptr[place], matrix.indptr[place + 1])
        neighbors: Ints = matrix.indices[row]
        if len(neighbors) <= k:
            return neighbors
        remoteness = matrix.data[row] if holds_distances else -matrix.data[row]
        return neighbors[_is_among_smallest(remoteness, k)]

    return neighbors_of


def nearest_neighbors(find_points: Callable[[], Floats]) -> NeighborsOf:
    """The nearest among some points, which are found only if they are needed."""
    points = cache(find_points)

    @cache
    def neighbors_of(place: int) -> Ints:
        squares = _squared_distances(points(), place)
        return np.flatnonzero(_is_among_smallest(squares, _neighbor_count(len(squares))))

    return neighbors_of


def systematic_sample(items: Ints, size: int) -> Ints:
    """At most `size` items from all along the list. Irrational steps cannot fall in with the rows of a grid."""
    if len(items) <= size:
        return items
    fractions = np.arange(size) * _GOLDEN_SECTION % 1
    return items[np.unique((fractions * len(items)).astype(np.int64))]


def _orders_by_row_number(rows: RowsToMatch, n_places: int) -> dict[str | None, Ints]:
    """The rows' positions by each variable that numbers them. The key None has their present order."""
    table = rows.table
    if n_places != table.n_rows:
        return {}
    present_order = np.arange(n_places)
    orders: dict[str | None, Ints] = {None: present_order}
    names = [name for name in table.names if _ROW_NUMBER_NAME.search(name)][:_MAX_ROW_NUMBER_VARIABLES]
    with table.peeking():
        table.load(names)
        for name in names:
            numbers = whole_numbers(rows.keys(name))
            if numbers is None:
                continue
            order = numbers - min(numbers.min(), 1)
            if np.array_equal(np.sort(order), present_order):
                orders[name or "the unnamed column"] = order
    return orders


class _SpatialFit(NamedTuple):
    """How well the other file's neighbors agree with the table's coordinates."""

    shortness: float
    """1 if the links go to the nearest places, and 0 if they are as long as random links."""
    nearest_linked: float
    """The share of places that are linked with the nearest other place, or have a neighbor in common with it.

    It shows a shuffle within regions, which leaves the links short.
    """

    @property
    def is_good(self) -> bool:
        return self.shortness > _MIN_SHORTNESS and self.nearest_linked > _MIN_NEAREST_LINKED


def _spatial_fit(neighbors_of: NeighborsOf, points: Floats) -> _SpatialFit | None:
    """Judged on a sample of places. None if too few have coordinates, or if nearly all are linked with all."""
    is_known = ~np.isnan(points.sum(axis=0))
    known = np.flatnonzero(is_known)
    reference = systematic_sample(known, _REFERENCE_PLACES)
    ranks, best_ranks, nearest_is_linked = [], [], []
    for place in systematic_sample(known, _SAMPLED_PLACES).tolist():
        neighbors = neighbors_of(place)
        neighbors = neighbors[is_known[neighbors]]
        k = len(neighbors)
        if k == 0:
            continue
        squares = _squared_distances(points, place)
        reference_squares = np.sort(squares[reference[reference != place]])
        ranks.append(_mean_rank(squares[neighbors], reference_squares))
        best_ranks.append(_mean_rank(np.partition(squares, k - 1)[:k], reference_squares))
        nearest = np.flatnonzero(squares == np.nanmin(squares))
        nearest_is_linked.append(
            np.isin(nearest, neighbors).any()
            or np.isin(neighbors_of(int(nearest[0])), np.append(neighbors, place)).any()
        )
    if len(ranks) < _MIN_PLACES or np.mean(best_ranks) > _MAX_BEST_RANK:
        return None
    shortness = (_RANDOM_RANK - np.mean(ranks)) / (_RANDOM_RANK - np.mean(best_ranks))
    return _SpatialFit(float(shortness), float(np.mean(nearest_is_linked)))


def _neighbor_count(n_places: int) -> int:
    """Few enough to be near, even on a small map."""
    return min(max(n_places // 4, 1), _MAX_NEIGHBORS)


def _is_among_smallest(values: Floats, k: int) -> Bools:
    """Ties with the k-th smallest are included."""
    return np.asarray(values <= np.partition(values, k - 1)[k - 1])


def _squared_distances(points: Floats, place: int) -> Floats:
    """From one place to all. Its own is NaN, which sorts last."""
    squares: Floats = ((points - points[:, [place]]) ** 2).sum(axis=0)
    squares[place] = np.nan
    return squares


def _mean_rank(values: Floats, ordered: Floats) -> float:
    """The values' mean midrank among the ordered ones, from 0 to 1."""
    twice_the_ranks = ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right")
    return float(np.mean(twice_the_ranks)) / (2 * len(ordered))
