"""Matrix-free products K·X and (K∘K)·X, where K is the symmetric matrix of raw distance weights k(d_ij).

∘ multiplies entry by entry. K has a zero diagonal, and is never stored.
"""

import copy
import math
from functools import reduce

import numpy as np

from moransi_cli.arrays import Floats, Ints, Sparse
from moransi_cli.geometry.box_tree import BoxTree, build_tree
from moransi_cli.geometry.distance_matrix import DistanceMatrix, distance_matrix
from moransi_cli.geometry.distances import squared_tile
from moransi_cli.geometry.places import Places
from moransi_cli.runtime.numba_decorators import worth_compiling
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.weights.binary_sums import BinarySums
from moransi_cli.weights.compiled_sums import fill_weights_tile, sum_blocks
from moransi_cli.weights.decay import Decay
from moransi_cli.weights.multipole_errors import Tolerance
from moransi_cli.weights.multipole_interactions import PairCriteria
from moransi_cli.weights.summation_plan import MAX_COLUMNS_PER_PASS, PairBlocks, SummationPlan

TOLERANCES = (2e-7, 2e-9, 2e-11, 0.0)
"""The tree's tolerance at each attempt. The last is no tree at all."""
MIN_PLACES_FOR_TREE = 6000
"""Below this, setting up the tree takes longer than it saves."""

_LOOSER_FOR_SQUARES = 30
"""Sums of squared weights may be further off than lags, and the estimates of their errors are more cautious."""
_DIRECT_LEAF_SIZE = 128
_TREE_LEAF_SIZE = 160
_SMALL_LEAF_SIZE = 100
"""For the globe, as only small boxes can be interpolated near the antipodes, and for `exp`, whose pairs cost more."""
_STRIP_TASKS = 4
_MIN_COLUMNS_FOR_THREADS = 32
"""With fewer, NumPy's steps are so short that threads only wait for the GIL."""


def first_tolerance(method: str, n: int) -> float:
    """The tolerance that the tree starts with, or 0 if n places are summed directly under this `--method`."""
    if method == "tree" or (method == "auto" and n >= MIN_PLACES_FOR_TREE):
        return TOLERANCES[0]
    return 0.0


def tighter_than(tolerance: float) -> float:
    """The tolerance for the next attempt."""
    return max(tighter for tighter in TOLERANCES if tighter < tolerance)


def exact_plan(places: Places, edges: Floats, runner: Runner) -> SummationPlan:
    """The blocks that hold all pairs whose distance lies between the first and the last of the `edges`."""
    return SummationPlan(build_tree(places, _DIRECT_LEAF_SIZE), PairCriteria(Decay(), edges), runner)


def tree_for(places: Places, decay: Decay, tolerance: float) -> BoxTree:
    """The tree of boxes, with the size of leaf that is fastest for the job."""
    if not tolerance:
        leaf_size = _DIRECT_LEAF_SIZE
    elif decay.rate or places.extent() > 2 * places.surface.radius > 0:
        leaf_size = _SMALL_LEAF_SIZE
    else:
        leaf_size = _TREE_LEAF_SIZE
    return build_tree(places, leaf_size)


class MatrixFreeProducts:
    """Multiplies by K. `masses` are the column factors.

    A `tolerance` above 0 asks for a tree: exact range sums for binary weights, and the fast multipole method for
    others. With 0 every pair is summed, by compiled loops or, for few places, by NumPy.
    """

    def __init__(self, places: Places, decay: Decay, masses: Floats | None, tolerance: float, runner: Runner) -> None:
        self.decay = decay
        self.tolerance = tolerance
        self._runner = runner
        self._pairs: BinarySums | SummationPlan | DistanceMatrix
        if tolerance and decay.is_flat:
            self._pairs = BinarySums(places)
        elif tolerance or worth_compiling(len(places)):
            squared = Tolerance(_LOOSER_FOR_SQUARES * tolerance, None if masses is None else masses * masses)
            criteria = PairCriteria(decay, decay.edges(), Tolerance(tolerance, masses), squared if tolerance else None)
            self._pairs = SummationPlan(tree_for(places, decay, tolerance), criteria, runner)
        else:
            self._pairs = distance_matrix(places)

    def relaxed(self, tolerance: Tolerance, squared: Tolerance | None, leaf_size: int = 0) -> "MatrixFreeProducts":
        """Products with other tolerances, on the same tree or one with this `leaf_size`. Exact ones stay exact."""
        if not (self.tolerance and isinstance(self._pairs, SummationPlan)):
            return self
        tree = self._pairs.tree
        if leaf_size:
            finer = build_tree(tree.places, leaf_size)
            tree = finer._replace(order=tree.order[finer.order])
        other = copy.copy(self)
        other.tolerance = tolerance.share
        other._pairs = SummationPlan(
            tree, PairCriteria(self.decay, self.decay.edges(), tolerance, squared), self._runner
        )
        return other

    def apply(self, x: Floats, squared: int = 0) -> Floats:
        """K·X, except that the last `squared` columns are multiplied by K∘K."""
        pairs, total = self._pairs, x.shape[1]
        if isinstance(pairs, BinarySums):  # A binary weight is its own square.
            return pairs.sum(x, self.decay.ignored, self.decay.cutoff, self._runner)
        per_pass = pairs.columns_per_pass() if isinstance(pairs, SummationPlan) else MAX_COLUMNS_PER_PASS
        passes = math.ceil(total / per_pass)
        parts = [np.empty((len(x), 0))] if passes != 1 else []
        for index in self._runner.track(range(passes)):
            part = slice(total * index // passes, total * (index + 1) // passes)
            first_squared = min(max(total - squared, part.start), part.stop) - part.start
            if isinstance(pairs, SummationPlan):
                parts.append(product_by_plan(pairs, self.decay, x[:, part], first_squared, self._runner))
            else:
                parts.append(self._sum_by_numpy(pairs, x[:, part], first_squared))
        return parts[0] if passes == 1 else np.hstack(parts)

    def _sum_by_numpy(self, distances: DistanceMatrix, x: Floats, first_squared: int) -> Floats:
        def summed(strip_starts: range) -> Floats:
            y = np.zeros(x.shape)
            for targets, sources, squares in distances.tiles(strip_starts):
                tile = self.decay.weights(squares)
                add_both_ways(tile, targets, sources, x[:, :first_squared], y[:, :first_squared])
                if first_squared < x.shape[1]:
                    add_both_ways(
                        np.square(tile, out=tile), targets, sources, x[:, first_squared:], y[:, first_squared:]
                    )
            return y

        if x.shape[1] < _MIN_COLUMNS_FOR_THREADS or len(distances.strip_starts) < _STRIP_TASKS:
            return summed(distances.strip_starts)
        return reduce(
            np.add,
            self._runner.map_here(summed, [distances.strip_starts[k::_STRIP_TASKS] for k in range(_STRIP_TASKS)]),
        )


class SubsetProducts:
    """Products among some of the n places, for which the others count as zero."""

    def __init__(self, whole: "MatrixFreeProducts | SubsetProducts", n: int, kept: Ints) -> None:
        self._whole = whole
        self._n = n
        self._kept = kept
        self.tolerance: float = whole.tolerance

    def relaxed(self, tolerance: Tolerance, squared: Tolerance | None, leaf_size: int = 0) -> "SubsetProducts":
        """These products stay as they are, since they share the plan of all places."""
        return self

    def apply(self, x: Floats, squared: int = 0) -> Floats:
        padded = np.zeros((self._n, x.shape[1]))
        padded[self._kept] = x
        return self._whole.apply(padded, squared)[self._kept]


def add_both_ways(tile: Floats, targets: slice, sources: slice | Ints, x: Floats, y: Floats) -> None:
    """Add to `y` the product of a tile with `x`, and that of its mirror image across the diagonal."""
    y[targets] += tile @ x[sources]
    y[sources] += tile.T @ x[targets]


def exact_rows(places: Places, decay: Decay, rows: Ints, x: Floats, squared: int, runner: Runner) -> Floats:
    """Some rows of `MatrixFreeProducts.apply`, with no interpolation."""
    width = 4096
    first_squared = x.shape[1] - squared

    def from_columns(first: int) -> Floats:
        part = slice(first, first + width)
        tile = weights_tile(places, decay, rows, part)
        plain = tile @ x[part, :first_squared]
        return np.hstack([plain, np.square(tile, out=tile) @ x[part, first_squared:]])

    return reduce(np.add, runner.map_here(from_columns, range(0, len(x), width)))


def sparse_product(places: Places, decay: Decay, rows: Ints, x: Sparse, runner: Runner) -> Floats:
    """K·X for a sparse X whose entries all lie in `rows`, from those rows of K alone."""
    height, width = 256, 1024
    parts = [(rows[k : k + height], x[rows[k : k + height]].T) for k in range(0, len(rows), height)]
    y = np.zeros(x.shape)

    def fill(first: int) -> None:
        for some, entries in parts:
            y[first : first + width] += (entries @ weights_tile(places, decay, some, slice(first, first + width))).T

    runner.map_here(fill, range(0, len(places), width))
    return y


def weights_tile(places: Places, decay: Decay, rows: Ints, columns: slice) -> Floats:
    """The given rows and columns of K."""
    targets, sources = places.take(rows).xyz, np.ascontiguousarray(places.xyz[:, columns])
    if worth_compiling(len(places)):
        tile = np.empty((len(rows), sources.shape[1]))
        fill_weights_tile(targets, sources, places.surface, decay, tile)
    else:
        tile = decay.weights(squared_tile(targets, sources, places.surface))
    diagonal = np.flatnonzero((columns.start <= rows) & (rows < columns.stop))
    tile[diagonal, rows[diagonal] - columns.start] = 0.0
    return tile


def product_by_plan(plan: SummationPlan, decay: Decay, x: Floats, first_squared: int, runner: Runner) -> Floats:
    """K·X in one pass, with K∘K from the column `first_squared` on."""
    return plan.sum(_sum_task, (decay, first_squared, plan.short_reach), x, runner)


def _sum_task(points: Places, blocks: PairBlocks, x: Floats, settings: tuple[Decay, int, float]) -> Floats:
    decay, first_squared, short_reach = settings
    y = np.zeros(x.shape)
    sum_blocks(points.xyz, blocks, x, first_squared, points.surface, decay, short_reach, y)
    return y
