"""The interaction list of the fast multipole method: which pairs of boxes are near field, and which far field.

A dual tree traversal (Dehnen 2002, Journal of Computational Physics 179, 27-42) starts with the root paired with
itself, and splits boxes until every pair of places lies in exactly one accepted pair of boxes. In the far field the
weight is smooth across a box, so the box takes part through interpolation nodes, of the lowest degree that meets the
tolerance. In the near field, and where a threshold cuts through, it takes part with its own places. Pairs of boxes
that hold no weight worth counting are left out.
"""

from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.geometry.box_pairs import BoxPairs, measure_box_pairs
from moransi_cli.geometry.box_tree import BoxTree
from moransi_cli.geometry.geodesic import MAX_SERIES_CHORD
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.weights.decay import Decay
from moransi_cli.weights.multipole_errors import MAX_DEGREE, NO_DEGREE_SUFFICES, ErrorEstimates, Tolerance
from moransi_cli.weights.multipole_interpolation import node_count

NO_INTERPOLATION = -1
"""In place of a degree: the box takes part with its own places."""
EXACT = Tolerance(0.0)

_MAX_BLOCK_SIDE = 1024
_PAIRS_PER_NODE = 140
"""A node must save this many pairs to be worth its time and memory."""
_PAIRS_AT_A_TIME = 16_000


class PairCriteria(NamedTuple):
    """What decides whether a pair of boxes is left out, interpolated or summed directly."""

    decay: Decay
    edges: Floats
    """Distances, in order, at which weights jump or bend. Outside the first and the last they are zero."""
    tolerance: Tolerance = EXACT
    squared_tolerance: Tolerance | None = None
    """That of sums of squared weights, if they matter."""


class DualTreeTraversal:
    """Its methods take many pairs of boxes at once, as the numbers of the boxes in an array of shape (2, pairs)."""

    def __init__(self, tree: BoxTree, criteria: PairCriteria, runner: Runner) -> None:
        self._tree, self._criteria, self._runner = tree, criteria, runner
        self._sizes = tree.boxes.stop - tree.boxes.start
        decay = criteria.decay
        with np.errstate(all="ignore"):
            self._errors = [ErrorEstimates(tree, decay, criteria.tolerance)]
            if criteria.squared_tolerance:
                self._errors.append(ErrorEstimates(tree, decay.times(decay), criteria.squared_tolerance))

    def interaction_list(self) -> tuple[Ints, Ints]:
        """The accepted pairs of boxes and each box's degree of interpolation, both of shape (2, pairs).

        Pairs beyond the chord series take several times longer to measure. Under a steep decay they are decided last,
        when the nearer pairs give a much closer bound on the rows' sums, so the tolerance is met with fewer nodes.
        """
        left, earth_radius = self._tree.boxes.left, self._tree.places.surface.radius
        # Between them, the two children of each box hold every pair of places in different leaves.
        self._raise_row_sum_bounds(left[left >= 0] + np.array([[0], [1]]))
        max_gap = MAX_SERIES_CHORD * earth_radius if earth_radius and self._errors[0].is_steep else np.inf
        accepted, distant = self._traverse(np.zeros((2, 1), dtype=np.int64), max_gap)
        if distant.size:
            self._raise_row_sum_bounds(accepted[0])
            accepted = np.concatenate([accepted, self._traverse(distant, np.inf)[0]], axis=2)
        boxes, degrees = accepted
        cheaper = (degrees <= MAX_DEGREE) & (node_count(degrees) < self._sizes[boxes])
        return boxes, self._without_rare_degrees(boxes, np.where(cheaper, degrees, NO_INTERPOLATION))

    def _without_rare_degrees(self, boxes: Ints, degrees: Ints) -> Ints:
        """Where a box's nodes of one degree save too few pairs, it uses its next higher degree, or its places."""
        partners = np.where(degrees == NO_INTERPOLATION, self._sizes[boxes], node_count(degrees))[::-1]
        next_degree, next_count = np.full(len(self._sizes), NO_INTERPOLATION), self._sizes.copy()
        for degree in range(MAX_DEGREE, -1, -2):
            chosen, count = degrees == degree, node_count(degree)
            saved = np.bincount(boxes[chosen], partners[chosen], len(self._sizes)) * (next_count - count)
            is_kept = saved > _PAIRS_PER_NODE * count
            next_degree[is_kept], next_count[is_kept] = degree, count
            degrees[chosen] = next_degree[boxes[chosen]]
        return degrees

    def _raise_row_sum_bounds(self, pairs: Ints) -> None:
        with np.errstate(all="ignore"):
            measured = measure_box_pairs(self._tree, pairs)
            for errors in self._errors:
                errors.raise_row_sum_bounds(measured)

    def _traverse(self, pairs: Ints, max_gap: float) -> tuple[Ints, Ints]:
        """Split pairs until all are accepted, except those more than `max_gap` apart, which are returned second."""

        def step(batch: Ints) -> tuple[Ints, Ints, Ints]:
            with np.errstate(all="ignore"):
                return self._accept_or_split(measure_box_pairs(self._tree, batch), max_gap)

        accepted: list[Ints] = []
        distant: list[Ints] = []
        while pairs.size:
            batches = [pairs[:, k : k + _PAIRS_AT_A_TIME] for k in range(0, pairs.shape[1], _PAIRS_AT_A_TIME)]
            done, halves, postponed = zip(*self._runner.map_here(step, batches), strict=True)
            accepted += done
            distant += postponed
            pairs = np.hstack(halves)
        return np.concatenate(accepted, axis=2), np.hstack(distant)

    def _accept_or_split(self, pairs: BoxPairs, max_gap: float) -> tuple[Ints, Ints, Ints]:
        """The pairs that can stay as they are, stacked on their degrees; the halves of others; and the distant ones."""
        decay, edges, tolerance, _ = self._criteria
        nearest, farthest = pairs.nearest, pairs.farthest
        has_edge = np.searchsorted(edges, nearest, "right") != np.searchsorted(edges, farthest, "right")
        counts, degrees = np.zeros(len(nearest), dtype=np.bool_), np.zeros(pairs.boxes.shape, dtype=np.int64)
        for errors in self._errors:
            has_weight, lowest_degrees = errors.assess(pairs, has_edge)
            counts |= has_weight
            degrees = np.maximum(degrees, lowest_degrees)
        is_distant = nearest > max_gap
        matters = counts & (nearest < edges[-1]) & (farthest >= edges[0]) & ~is_distant

        on_diagonal = pairs.boxes[0] == pairs.boxes[1]
        if tolerance.share:
            is_constant = ~has_edge & ((nearest == farthest) | (farthest < decay.floor))
            degrees[:, is_constant] = 0
            degrees[:, on_diagonal | (farthest == np.inf)] = NO_DEGREE_SUFFICES
        first_child = self._tree.boxes.left[pairs.boxes]
        accepted = (degrees <= MAX_DEGREE) | (first_child < 0)
        if not tolerance.share and edges[0] <= self._tree.places.surface.zero:
            # Without interpolation, large blocks mean a short list; but splitting may yet leave out part of a block.
            accepted |= (self._sizes[pairs.boxes] <= _MAX_BLOCK_SIDE) & (farthest < edges[-1]) & ~on_diagonal
        done = accepted.all(axis=0)

        # Halve the larger of the boxes that were not accepted. A box paired with itself gives three pairs.
        split = matters & ~done & ~on_diagonal
        split_first = accepted[1] | (~accepted[0] & (pairs.radii[0] >= pairs.radii[1]))
        halved, other = (
            np.where(split_first, first_child[0], first_child[1])[split],
            np.where(split_first, pairs.boxes[1], pairs.boxes[0])[split],
        )
        diagonal = first_child[0, matters & ~done & on_diagonal]
        halves = np.hstack(
            [
                [halved, other],
                [halved + 1, other],
                [diagonal, diagonal],
                [diagonal, diagonal + 1],
                [diagonal + 1, diagonal + 1],
            ]
        )
        finished = np.array([pairs.boxes, degrees]).compress(matters & done, axis=2)
        return finished, halves, pairs.boxes.compress(is_distant, axis=1)
