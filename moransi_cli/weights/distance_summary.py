"""Count, mean, spread and range of all distances above zero, without listing them."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Floats
from moransi_cli.geometry.box_tree import BoxTree
from moransi_cli.geometry.distance_matrix import Tile, distance_matrix
from moransi_cli.geometry.distances import pair_distances, point, squared_distances
from moransi_cli.geometry.geodesic import squared_chord
from moransi_cli.geometry.places import Places, Surface
from moransi_cli.runtime.numba_decorators import compiled, worth_compiling
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.weights.compiled_sums import enclosing_ball
from moransi_cli.weights.decay import Decay
from moransi_cli.weights.matrix_free_products import (
    MatrixFreeProducts,
    first_tolerance,
    product_by_plan,
    tree_for,
)
from moransi_cli.weights.multipole_errors import Tolerance, Total
from moransi_cli.weights.multipole_interactions import PairCriteria
from moransi_cli.weights.summation_plan import PairBlocks, SummationPlan, block_tiles

_LOOSER_FOR_ROWS = 100
"""Only the sum over all pairs must meet the tree's tolerance."""
_DISTANCE = Decay(power=-1.0)
"""A distance is a weight of power -1."""


class DistanceSummary(NamedTuple):
    n: int
    mean: float | None = None
    sd: float | None = None
    min: float | None = None
    max: float | None = None


def summarize_distances(places: Places, method: str, runner: Runner) -> DistanceSummary:
    """The summary over all pairs of distinct locations, each pair once."""
    n = len(places)
    if n < 2 or not places.extent() > places.surface.zero:
        return DistanceSummary(0)
    ones = np.ones((n, 2))
    if worth_compiling(n):
        tolerance = first_tolerance(method, n)
        tree = tree_for(places, _DISTANCE, tolerance)
        smallest, coincident = _least_distance(tree, runner.silently())
        largest = _greatest_distance(tree, runner.silently())
        # By the triangle inequality, the mean distance is at least half of that in any matching of the places.
        some = np.arange(0, n // 2, n // 2000 + 1)
        least_total = n * n * float(pair_distances(tree.places, some, some + n // 2).mean()) / 2
        allowed = Tolerance(_LOOSER_FOR_ROWS * tolerance, is_coarse=True, total=Total(None, tolerance * least_total))
        plan = SummationPlan(tree, PairCriteria(_DISTANCE, _DISTANCE.edges(), allowed), runner)
        sums = product_by_plan(plan, _DISTANCE, ones, 1, runner)
    else:
        smallest, largest, coincident = _extremes(distance_matrix(places).tiles(), places.surface.zero)
        sums = MatrixFreeProducts(places, _DISTANCE, None, 0.0, runner).apply(ones, squared=1)
    count = n * (n - 1) // 2 - coincident
    if not count:
        return DistanceSummary(0)
    total, squares = sums.sum(axis=0) / 2
    sd = math.sqrt(max(squares - total * total / count, 0.0) / (count - 1)) if count > 1 else None
    return DistanceSummary(count, float(total / count), sd, smallest, largest)


def long_distance(places: Places) -> float:
    """The distance of a pair that is the farthest apart, or nearly so: three jumps, each to the farthest place."""
    start = end = 0
    for _ in range(3):
        start, end = end, int(squared_chord(places.xyz[:, end], places.xyz).argmax())
    return float(pair_distances(places, np.array([start]), np.array([end]))[0])


def _least_distance(tree: BoxTree, runner: Runner) -> tuple[float, int]:
    """The least distance above zero, and the count of zeros. Any pair is a bound, so few boxes need a look."""
    places, zero = tree.places, tree.places.surface.zero
    some = np.arange(0, len(places) - 1, len(places) // 50_000 + 1)
    apart = pair_distances(places, some, some + 1)
    bound = 1.001 * apart.min(where=apart > zero, initial=math.inf) + zero
    plan = SummationPlan(tree, PairCriteria(Decay(), np.array([0.0, bound])), runner)
    least, zeros = zip(*runner.map(_least_task, (places, bound), plan.tasks), strict=True)
    return min(least), sum(zeros)


def _least_task(shared: tuple[Places, float], blocks: PairBlocks) -> tuple[float, int]:
    places, bound = shared
    return _least_in_blocks(places.xyz, places.surface, blocks, bound)


@compiled
def _least_in_blocks(xyz: Floats, surface: Surface, blocks: PairBlocks, bound: float) -> tuple[float, int]:
    """As `_least_distance`, or `bound` if that is less. A chord is a lower bound, so few geodesics are measured."""
    least, zeros = bound, 0
    other, square = np.empty((3, 1)), np.empty(1)
    for block in range(len(blocks)):
        first, last = blocks[block, 0], blocks[block, 1]
        center, radius = enclosing_ball(xyz, first, last)
        for source in range(blocks[block, 2], blocks[block, 3]):
            b = point(xyz, source)
            if squared_chord(center, b) > (radius + least) ** 2:
                continue
            for target in range(first, source if blocks[block, 2] == first else last):
                chord2 = squared_chord(point(xyz, target), b)
                if chord2 <= surface.zero**2:
                    zeros += 1
                elif chord2 < least**2:
                    other[0, 0], other[1, 0], other[2, 0] = b
                    squared_distances(point(xyz, target), other, len(square), surface, square)
                    least = min(least, math.sqrt(square[0]))
    return least, zeros


def _greatest_distance(tree: BoxTree, runner: Runner) -> float:
    """Only the boxes that could beat a long distance need a look."""
    plan = SummationPlan(tree, PairCriteria(Decay(), np.array([0.999999 * long_distance(tree.places), np.inf])), runner)
    return max(runner.map(_greatest_task, tree.places, plan.tasks))


def _greatest_task(places: Places, blocks: PairBlocks) -> float:
    return _extremes(block_tiles(places, blocks), places.surface.zero)[1]


def _extremes(tiles: Iterable[Tile], zero: float) -> tuple[float, float, int]:
    """The least distance above zero, the greatest, and the count of zeros."""
    smallest, largest = math.inf, 0.0
    zeros = 0
    for _, _, squares in tiles:
        least, greatest = squares.min(), squares.max()
        if least <= zero**2 or greatest == math.inf:
            zeros += int(np.count_nonzero(squares <= zero**2))
            apart = squares[(zero**2 < squares) & (squares < math.inf)]
            least, greatest = apart.min(initial=math.inf), apart.max(initial=0.0)
        smallest, largest = min(smallest, least), max(largest, greatest)
    return math.sqrt(smallest), math.sqrt(largest), zeros
