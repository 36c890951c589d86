"""Nearest neighbors and neighbors within a distance, by SciPy's k-d tree.

The tree knows only chords, the straight lines through the Earth. A chord is never longer than its geodesic, so chords
find the candidates, and their geodesics decide. A few places need no tree, as a table holds all their chords.
"""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.errors import option
from moransi_cli.geometry.distances import pair_distances
from moransi_cli.geometry.geodesic import squared_chord
from moransi_cli.geometry.places import Places
from moransi_cli.runtime.memory import BYTES_PER_LINK, require_memory
from moransi_cli.runtime.task_runner import Runner

_CANDIDATES_PER_TASK = 2**17
_SPARE_CANDIDATES = 4
_MAX_PLACES_WITHOUT_TREE = 1000
_SAMPLED_PLACES = 256
_CUBES_PER_AXIS = 2**20
_MAX_SHARE_ALONE = 0.01


class NeighborPairs(NamedTuple):
    """Links from the places `starts` to the places `ends`, with their lengths."""

    starts: Ints
    ends: Ints
    distances: Floats

    def where(self, chosen: Bools) -> "NeighborPairs":
        return NeighborPairs(self.starts[chosen], self.ends[chosen], self.distances[chosen])


@dataclass(frozen=True)
class NeighborSearch:
    """Finds, for any of the places, its neighbors among the places `among`. A place is not its own neighbor."""

    places: Places
    among: Ints

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._points(self.among), balanced_tree=False)

    @cached_property
    def _chords(self) -> Floats | None:
        """For a few places, the chords from each to all of `among`, infinite to itself."""
        xyz = self.places.xyz
        if xyz.shape[1] > _MAX_PLACES_WITHOUT_TREE:
            return None
        chords: Floats = np.sqrt(squared_chord(xyz[:, :, None], xyz.take(self.among, axis=1)))
        chords[self.among, np.arange(len(self.among))] = np.inf
        return chords

    def _points(self, index: Ints) -> Floats:
        return self.places.xyz[: 3 if self.places.surface.radius else 2, index].T

    def nearest_distances(self, runner: Runner, beyond: float = -1.0) -> Floats:
        """How far each place's nearest neighbor is, ignoring distances up to `beyond`; infinite if it has none."""
        if (chords := self._chords) is not None:
            best_chords = (chords if beyond < 0 else np.where(chords > beyond, chords, np.inf)).min(axis=1)
            starts, _, distances = self._with_distances(*self._candidates(chords, best_chords))
            nearest = np.full(len(chords), np.inf)
            np.minimum.at(nearest, starts, np.where(distances > beyond, distances, np.inf))
            return nearest
        return np.concatenate(list(runner.map(_nearest_task, (self._with_tree(), beyond), self._tasks(1))))

    def nearest_distances_of(self, rows: Ints, runner: Runner) -> Floats:
        """`nearest_distances` of some places alone, whose `rows` are in rising order, by the k-d tree."""
        tasks = np.array_split(rows, len(rows) * _SPARE_CANDIDATES // _CANDIDATES_PER_TASK + 1)
        return np.concatenate(list(runner.map(_nearest_task, (self._with_tree(), -1.0), tasks)))

    def k_nearest(self, k: int, runner: Runner) -> tuple[Ints, Ints]:
        """The starts and ends of links to the k nearest, and to all that tie with the k-th."""
        if (chords := self._chords) is not None:
            starts, ends = self._candidates(chords, np.partition(chords, k - 1, axis=1)[:, k - 1])
            if len(starts) == k * len(chords):
                return starts, ends
            distances = pair_distances(self.places, starts, ends)
            kth = distances[np.lexsort((distances, starts))[starts.searchsorted(np.arange(len(chords))) + k - 1]]
            chosen = distances <= self.farthest_tie(kth)[starts]
            return starts[chosen], ends[chosen]
        hint = (
            f"Many places tie or share a location, or K is large: use a smaller K, or {option('by')} if this is a "
            "panel."
        )
        _require_memory_for_links(len(self.places) * k, hint)
        return _concatenated(runner.map(_k_nearest_task, (self._with_tree(), k), self._tasks(k)), hint)[:2]

    def farthest_tie(self, distances: Floats) -> Floats:
        """The longest distances that still count as equal to these."""
        return distances + self.places.surface.slack(distances)

    def some_nearest(self, k: int) -> NeighborPairs:
        """Links to about the k nearest by chord, with ties broken at will. A place may be linked to itself."""
        if (chords := self._chords) is not None:
            return self._with_distances(*self._candidates(chords, np.sort(chords, axis=1)[:, :k][:, -1]))
        rows, width = np.arange(len(self.places)), min(k + 1, len(self.among))
        starts, ends = np.repeat(rows, width), self.among[self._tree.query(self._points(rows), width)[1].ravel()]
        return self._with_distances(starts, ends)

    def within(self, rows: Ints, reach: Floats, runner: Runner) -> NeighborPairs:
        """Links from each of `rows` to the places closer than its own reach."""
        if (chords := self._chords) is not None:
            limits = np.zeros(len(chords))
            limits[rows] = reach
            links = self._with_distances(*self._pairs(chords < limits[:, None]))
            return links.where(links.distances < limits[links.starts])
        size = _CANDIDATES_PER_TASK // 32
        tasks = [(rows[first : first + size], reach[first : first + size]) for first in range(0, len(rows), size)]
        return _concatenated(
            runner.map(_within_task, self._with_tree(), tasks), f"Use a smaller {option('dist')} or a gentler decay."
        )

    @property
    def sample_step(self) -> int:
        """`typical_count` looks at the first place and at every so many after it."""
        return max(len(self.places) // _SAMPLED_PLACES, 1)

    def typical_count(self, reach: float) -> float:
        """About how many places lie within `reach` of one, itself included, from an even sample of places."""
        step = self.sample_step
        sample = np.arange(0, len(self.places), step)
        if (chords := self._chords) is not None:
            others = np.count_nonzero(chords[::step] <= reach)
            themselves = np.count_nonzero(self.among % step == 0)
            return int(others + themselves) / len(sample)
        return float(self._tree.query_ball_point(self._points(sample), reach, return_length=True).mean())

    def min_counts(self, reach: float) -> Ints:
        """For each place a lower bound on the number of its neighbors within `reach`, found without the k-d tree.

        Space is cut into cubes whose diagonal is within reach, so places in one cube are neighbors. A place that is
        alone in its cube gets further chances on shifted grids, unless that is the rule.
        """
        xyz = self.places.xyz - self.places.xyz.min(axis=1, keepdims=True)
        side = (self.places.surface.chord_range(reach)[0] - self.places.surface.zero) / math.sqrt(3)
        counts = np.zeros(len(self.places), dtype=np.int64)
        if not xyz.max() < side * (_CUBES_PER_AXIS - 1):
            return counts
        for shift in (0, 1 / 3, 2 / 3):
            x, y, z = (xyz / side + shift).astype(np.int64)
            cubes = np.unique((x * _CUBES_PER_AXIS + y) * _CUBES_PER_AXIS + z, return_inverse=True)[1]
            others = np.bincount(cubes[self.among], minlength=len(cubes))[cubes]
            others[self.among] -= 1
            counts = np.maximum(counts, others)
            if counts.all() or np.mean(counts == 0) > _MAX_SHARE_ALONE:
                break
        return counts

    def _candidates(self, chords: Floats, best_chords: Floats) -> tuple[Ints, Ints]:
        """The pairs whose geodesic could be as short as that of a pair with the row's best chord."""
        limits = np.minimum(self.farthest_tie(self.places.surface.longest_arc(best_chords)), sys.float_info.max)
        return self._pairs(chords <= limits[:, None])

    def _pairs(self, chosen: Bools) -> tuple[Ints, Ints]:
        starts, positions = np.divmod(chosen.ravel().nonzero()[0], len(self.among))
        return starts, self.among[positions]

    def _with_distances(self, starts: Ints, ends: Ints) -> NeighborPairs:
        return NeighborPairs(starts, ends, pair_distances(self.places, starts, ends))

    def _with_tree(self) -> "NeighborSearch":
        """Build the tree once, before the tasks start."""
        _ = self._tree
        return self

    def _tasks(self, k: int) -> list[range]:
        size = max(_CANDIDATES_PER_TASK // (k + 1 + _SPARE_CANDIDATES), 1)
        return [range(first, min(first + size, len(self.places))) for first in range(0, len(self.places), size)]

    def _widening_search(
        self, rows: Ints, k: int, beyond: float, ties: bool
    ) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
        """Widen the search until it is certain. Yields rows, their candidates, the distances and the k-th of those."""
        pending = [(rows, k + 1 + _SPARE_CANDIDATES)]
        while pending:
            rows, width = pending.pop()
            width = min(width, len(self.among))
            chords, positions = self._tree.query(self._points(rows), width)
            ends = self.among[positions.reshape(len(rows), width)]
            distances = pair_distances(self.places, np.repeat(rows, width), ends.ravel()).reshape(ends.shape)
            distances[(ends == rows[:, None]) | (distances <= beyond)] = np.inf
            kth = np.partition(distances, k - 1, axis=1)[:, k - 1]
            longest = chords.reshape(ends.shape)[:, -1]
            certain = (longest > self.farthest_tie(kth) if ties else longest >= kth) | (width == len(self.among))
            yield rows[certain], ends[certain], distances[certain], kth[certain]
            rows, size = rows[~certain], max(_CANDIDATES_PER_TASK // (2 * width), 1)
            pending += [(rows[first : first + size], 2 * width) for first in range(0, len(rows), size)]


def _nearest_task(shared: tuple[NeighborSearch, float], task: range | Ints) -> Floats:
    search, beyond = shared
    all_rows = np.arange(task.start, task.stop) if isinstance(task, range) else task
    nearest = np.empty(len(all_rows))
    for rows, _, _, first in search._widening_search(all_rows, 1, beyond, ties=False):
        nearest[all_rows.searchsorted(rows)] = first
    return nearest


def _k_nearest_task(shared: tuple[NeighborSearch, int], task: range) -> NeighborPairs:
    search, k = shared

    def kept(rows: Ints, ends: Ints, distances: Floats, kth: Floats) -> NeighborPairs:
        keep = distances <= search.farthest_tie(kth)[:, None]
        return NeighborPairs(np.repeat(rows, keep.sum(axis=1)), ends[keep], distances[keep])

    settled = search._widening_search(np.arange(task.start, task.stop), k, -1.0, ties=True)
    return _concatenated(
        (kept(*part) for part in settled), f"Many places share a location: use {option('by')} if this is a panel."
    )


def _within_task(search: NeighborSearch, task: tuple[Ints, Floats]) -> NeighborPairs:
    rows, reach = task
    positions = search._tree.query_ball_point(search._points(rows), reach)
    counts = np.fromiter(map(len, positions), np.int64, len(positions))
    starts, ends = np.repeat(rows, counts), search.among[np.fromiter(chain.from_iterable(positions), np.int64)]
    links = search._with_distances(starts, ends)
    return links.where((starts != ends) & (links.distances < np.repeat(reach, counts)))


def _concatenated(parts: Iterator[NeighborPairs], hint: str) -> NeighborPairs:
    """All the parts as one, with a check after each that memory will suffice."""
    kept, count = [], 0
    for part in parts:
        kept.append(part)
        count += len(part.starts)
        _require_memory_for_links(count, hint)
    starts, ends, distances = (np.concatenate(column) for column in zip(*kept, strict=True))
    return NeighborPairs(starts, ends, distances)


def _require_memory_for_links(count: int, hint: str) -> None:
    require_memory(count * BYTES_PER_LINK, f"Weights with {count:,} links or more", hint)


def distinct_locations(places: Places, index: Ints) -> Ints:
    """One of `index` for each location that they occupy."""
    index = index[np.lexsort(places.xyz[:, index])]
    return index[np.r_[True, np.diff(places.xyz[:, index], axis=1).any(axis=0)]]
