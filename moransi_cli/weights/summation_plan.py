"""The blocks of pairs that a sum over all pairs of places must visit, cut into tasks that can run in any order.

The plan serves both `--method direct` and `--method tree`. Only the tree's plan has interpolation nodes.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.geometry.box_tree import BoxTree
from moransi_cli.geometry.distance_matrix import Tile
from moransi_cli.geometry.distances import compiled_squared_tile
from moransi_cli.geometry.geodesic import MAX_SERIES_CHORD, MAX_SHORT_SERIES_CHORD
from moransi_cli.geometry.places import Places, Surface
from moransi_cli.runtime.numba_decorators import compiled
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.weights.multipole_interactions import NO_INTERPOLATION, DualTreeTraversal, PairCriteria
from moransi_cli.weights.multipole_interpolation import InterpolationNodes, node_count

Settings = TypeVar("Settings")

_PAIRS_PER_TASK = 2**23
_MIN_TASKS = 8
_CELLS_PER_PASS = 2**24
MAX_COLUMNS_PER_PASS = 256
_SHORT_REACH_IN_A_TREE = 0.055
"""In Earth radii. There the leading terms are off by 1e-9, far less than interpolation is."""
_ROWS_PER_COPY = 2**14
_TILE_ROWS, _TILE_CELLS = 256, 2**16

PairBlocks = Ints
"""A task: rows of (first target, end of targets, first source, end of sources), sorted by target."""


class SummationPlan:
    """`tasks` lists blocks of pairs among some points: the tree's places, and then any interpolation nodes."""

    def __init__(self, tree: BoxTree, criteria: PairCriteria, runner: Runner) -> None:
        self.tree = tree
        self.short_reach = _short_reach(tree.places.surface, criteria)
        boxes, degrees = (sides.T for sides in DualTreeTraversal(tree, criteria, runner).interaction_list())
        starts, stops = tree.boxes.start[boxes], tree.boxes.stop[boxes]
        self._point_count = len(tree.order)
        self._nodes = None
        interpolated = degrees != NO_INTERPOLATION
        if interpolated.any():
            self._nodes = InterpolationNodes(tree, boxes[interpolated], degrees[interpolated])
            starts[interpolated] = self._nodes.starts[degrees[interpolated], boxes[interpolated]]
            stops[interpolated] = starts[interpolated] + node_count(degrees[interpolated])
            self._point_count += self._nodes.count
        self.tasks = _split_into_tasks(starts, stops, _distance_zones(tree, boxes, self.short_reach))

    def columns_per_pass(self) -> int:
        """How many columns one call of `sum` should take, to bound its memory."""
        return max(min(_CELLS_PER_PASS // self._point_count, MAX_COLUMNS_PER_PASS), 4)

    def sum(
        self,
        work: Callable[[Places, PairBlocks, Floats, Settings], Floats],
        settings: Settings,
        x: Floats,
        runner: Runner,
    ) -> Floats:
        """Add up `work` over all tasks. `work` takes and gives a row per point; `x` has a row per place."""
        order, x = self.tree.order, np.ascontiguousarray(x, dtype=np.float64)
        at_nodes = self._nodes.upward_pass(x, runner) if self._nodes else x[:0]
        sums = np.zeros((self._point_count, x.shape[1]))
        for runs, part in runner.map(_run_task, (work, settings, self.tree, self._nodes, x, at_nodes), self.tasks):
            _add_runs(sums, runs, part)
        del at_nodes
        if self._nodes:
            self._nodes.downward_pass(sums, runner)
        y = np.empty(x.shape)

        def put_back(part: slice) -> None:
            y[order[part]] = sums[part]

        runner.map_here(put_back, [slice(k, min(k + _ROWS_PER_COPY, len(x))) for k in range(0, len(x), _ROWS_PER_COPY)])
        return y


def _short_reach(surface: Surface, criteria: PairCriteria) -> float:
    """The longest chord that may be measured by the leading terms of the series."""
    exact_reach, tree_reach = MAX_SHORT_SERIES_CHORD * surface.radius, _SHORT_REACH_IN_A_TREE * surface.radius
    if criteria.edges[-1] < exact_reach:
        return np.inf  # Longer ones have no weight.
    decides_ties = ((exact_reach < criteria.edges) & (criteria.edges < 2 * tree_reach)).any()
    return exact_reach if decides_ties or not criteria.tolerance.share else tree_reach


def _distance_zones(tree: BoxTree, boxes: Ints, short_reach: float) -> Ints:
    """For each pair of boxes, which formula is likely to measure it: 0 for the fastest."""
    center = tree.boxes.center
    chords = np.linalg.norm(center.take(boxes[:, 0], axis=1) - center.take(boxes[:, 1], axis=1), axis=0)
    longest = chords + tree.boxes.radius[boxes].sum(axis=1)
    earth_radius = tree.places.surface.radius or np.inf
    beyond_series = (chords / (MAX_SERIES_CHORD * earth_radius)).astype(np.int64)
    return np.asarray((longest > short_reach) + beyond_series)


def _split_into_tasks(starts: Ints, stops: Ints, zones: Ints) -> list[PairBlocks]:
    """Cut the blocks into tasks of about equal cost. The thread count has no say, so it cannot change a digit."""
    sizes = stops - starts
    blocks = np.column_stack([starts[:, 0], stops[:, 0], starts[:, 1], stops[:, 1]])
    # Sources are copied once per block, so the larger side should be the target.
    swap = sizes[:, 1] > sizes[:, 0]
    blocks[swap] = blocks[swap][:, [2, 3, 0, 1]]
    # A target's far sources come after its near ones, as one far source sends all in its buffer to the slower formula.
    order = np.lexsort(((zones << 32) + blocks[:, 2], (blocks[:, 0] << 32) + blocks[:, 1]))
    costs = sizes.prod(axis=1)[order]
    per_task = min(max(costs.sum() // _MIN_TASKS, _PAIRS_PER_TASK // 16), _PAIRS_PER_TASK)
    cuts = np.flatnonzero(np.diff(np.cumsum(costs) // per_task)) + 1
    return [part for part in np.split(blocks[order], cuts) if len(part)]


def _run_task(
    shared: tuple[Any, Any, BoxTree, InterpolationNodes | None, Floats, Floats], task: PairBlocks
) -> tuple[Ints, Floats]:
    """Do a task on just the points that it touches, so that its result is small."""
    work, settings, (_, order, places), nodes, x, at_nodes = shared
    # Merge the ranges of targets and sources into disjoint runs, and number their points from 0.
    ranges = task.reshape(-1, 2)
    starts, stops = np.sort(ranges[:, 0]), np.sort(ranges[:, 1])
    gap = starts[1:] > stops[:-1]
    runs = np.column_stack([starts[np.r_[True, gap]], stops[np.r_[gap, True]]])
    lengths = runs[:, 1] - runs[:, 0]
    moved_by = runs[:, 0] - (np.cumsum(lengths) - lengths)
    renumbered = ranges - moved_by[np.searchsorted(runs[:, 0], ranges[:, 0], side="right") - 1, None]
    touched = _concatenated_ranges(runs)
    # Nodes are many and quick to place, so their coordinates are not kept. Until then they lie on the last place.
    points = Places(places.xyz.take(touched, axis=1, mode="clip"), places.surface)
    if nodes:
        nodes.fill_points(np.unique(starts[starts >= len(places)]), points.xyz)
    of_places, of_nodes = np.split(touched, [touched.searchsorted(len(places))])
    values = np.vstack([x.take(order[of_places], axis=0), at_nodes.take(of_nodes - len(places), axis=0)])
    return runs, work(points, renumbered.reshape(-1, 4), values, settings)


@compiled
def _add_runs(sums: Floats, runs: Ints, part: Floats) -> None:
    """Add the rows of `part`, one after another, to the rows of `sums` in each (start, stop) run."""
    done = 0
    for run in range(len(runs)):
        for row in range(runs[run, 0], runs[run, 1]):
            for column in range(sums.shape[1]):
                sums[row, column] += part[done, column]
            done += 1


def _concatenated_ranges(ranges: Ints) -> Ints:
    """Every number in each (start, stop) row."""
    lengths = ranges[:, 1] - ranges[:, 0]
    numbers: Ints = np.arange(lengths.sum()) + np.repeat(ranges[:, 1] - np.cumsum(lengths), lengths)
    return numbers


def block_tiles(points: Places, blocks: PairBlocks) -> Iterator[Tile]:
    """The squared distances of some blocks, in cache-sized pieces."""
    if not len(blocks):
        return
    new_target = np.flatnonzero(np.diff(blocks[:, :2], axis=0).any(axis=1)) + 1
    for group in np.split(blocks, new_target):
        first, last = int(group[0, 0]), int(group[0, 1])
        all_sources = _concatenated_ranges(group[:, 2:])
        on_diagonal = (group[:, 2] == first).any()
        width = _TILE_CELLS // min(last - first, _TILE_ROWS)
        for sources in (all_sources[k : k + width] for k in range(0, len(all_sources), width)):
            columns = points.take(sources).xyz
            for top in range(first, last, _TILE_ROWS):
                targets = slice(top, min(top + _TILE_ROWS, last))
                squares = compiled_squared_tile(points.xyz[:, targets], columns, points.surface)
                if on_diagonal:
                    squares[(first <= sources) & (sources <= np.arange(top, targets.stop)[:, None])] = np.inf
                yield Tile(targets, sources, squares)
