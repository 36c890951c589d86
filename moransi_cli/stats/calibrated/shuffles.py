"""Random permutations at a cost that depends on the number of steps in a row of weights, and not on n.

A lag needs only the sum of the values in each step. So the values are put on a ring in random order, and the ranks are
laid on the ring as a few arcs that do not overlap, in random order and with random gaps. That assigns distinct values
to all ranks, and every assignment is equally likely. The sum over an arc, or over a step within it, is the difference
of two cumulative sums.

Each layout of the arcs is used on several rings, and each ring with many layouts. Two shuffles therefore have a slight
dependence, which adds to the variance of an estimate but does not bias it.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from moransi_cli.arrays import Floats, Ints
from moransi_cli.stats.calibrated.arcs import Arcs, Arrangements

Float32s: TypeAlias = NDArray[np.float32]

ORDINARY = -1
"""Stands for a held value whose absence from the shuffles would hardly change a tail."""

_MAX_SHUFFLES_PER_LAYOUT = 128
_MIN_BATCH, _MAX_BATCH = 2**13, 2**17
_SUMS_IN_CACHE = 2**18
_MIN_RINGS = 8
_VALUES_ON_RINGS = 2**22
_VALUES_ON_TURNED_RINGS = 2**17
_SUMS_PER_VALUE = 64
"""The rings are replaced once they have given this many sums for each value on them."""
_SHUFFLES_PER_VALUE_FOR_LONG_ARCS = (1 / 64, 1 / 4)
"""A ring holds few long arcs that differ much. Where a lag rests on those, the rings are replaced twice in each round,
within these limits."""


class Shuffler:
    """Makes batches of shuffles of `values` over the `arcs`. Its seed is fixed."""

    def __init__(self, values: Floats, arcs: Arcs) -> None:
        self._values = values
        self._arcs = arcs
        self._random = np.random.default_rng(0)
        self._rings: _Rings | None = None
        self._shuffles_on_rings = 0
        # A turn by one position brings new values to arcs of one rank, but nearly the same sum to longer arcs.
        if self._arcs.widths.max() == 1:
            self._ring_count = _power_of_two(_VALUES_ON_TURNED_RINGS / len(values), 1)
            self._turns = _MAX_SHUFFLES_PER_LAYOUT // self._ring_count
        else:
            self._ring_count = _power_of_two(_VALUES_ON_RINGS / len(values), _MIN_RINGS)
            self._turns = 1

    @cached_property
    def _first_rings(self) -> tuple[Floats, NDArray[np.int32]]:
        """For each ring, as a column: the values in a random order, and the position of each value."""
        n = len(self._values)
        positions = np.array([self._random.permutation(n) for _ in range(self._ring_count)], dtype=np.int32)
        values = np.empty(positions.shape)
        np.put_along_axis(values, positions, self._values, axis=1)
        return values.T.copy(), positions.T

    def batches(self, total: int, long_arcs: bool) -> Iterator["Shuffles"]:
        """`total` new shuffles, which is a power of two and at least _MAX_SHUFFLES_PER_LAYOUT."""
        n = len(self._values)
        lifetime = _SUMS_PER_VALUE * n * self._ring_count / len(self._arcs.widths)
        size = _MAX_BATCH
        if long_arcs:
            least, most = (n * self._ring_count * share for share in _SHUFFLES_PER_VALUE_FOR_LONG_ARCS)
            lifetime = min(max(total / 2, least), most)
            size = _power_of_two(lifetime, _MIN_BATCH, _MAX_BATCH)
        for first in range(0, total, size):
            count = min(total - first, size)
            if self._rings is None or self._shuffles_on_rings + count > lifetime:
                # One permutation of the positions serves all rings. Any two rings are still independent.
                order = self._random.permutation(n)
                self._rings = _Rings(*self._first_rings, order, self._arcs.widths.max(), self._turns)
                self._shuffles_on_rings = 0
            self._shuffles_on_rings += count
            yield Shuffles(self._values, self._rings, self._arcs, count, self._random)


class _Rings:
    """The `values` of each ring, taken in a new `order`. A layout gives a shuffle at `turns` positions of each ring."""

    def __init__(self, values: Floats, positions: NDArray[np.int32], order: Ints, longest_arc: int, turns: int) -> None:
        n, self.count = values.shape
        self.shuffles_per_layout = self.count * turns
        self._old_positions = positions
        self._new_position = np.empty(n, dtype=np.int32)
        self._new_position[order] = np.arange(n)
        # The sums go on past the end of the ring, so that no arc has to wrap. All rings lie side by side in memory.
        self.cumulative = np.zeros((n + longest_arc + turns, self.count))
        np.cumsum(values.take(np.resize(order, len(self.cumulative) - 1), axis=0), axis=0, out=self.cumulative[1:])
        rounded = self.cumulative.astype(np.float32).ravel()
        self._rounded_by_position = sliding_window_view(rounded, self.shuffles_per_layout)[:: self.count]

    def rounded_at(self, positions: Ints) -> Float32s:
        """The cumulative sums at these positions in single precision, with a last axis for the turns and rings."""
        table = self._rounded_by_position
        # `take` is the faster, but it would first copy a table whose rows overlap.
        return np.asarray(table.take(positions, axis=0) if table.flags.c_contiguous else table[positions])

    def positions_of(self, values: Ints) -> NDArray[np.int32]:
        """Where these values, given by their indices, lie on each ring."""
        return self._new_position[self._old_positions[values]]


class Shuffles:
    """A batch of `count` shuffles. They are numbered by layout, turn and ring."""

    def __init__(self, values: Floats, rings: _Rings, arcs: Arcs, count: int, random: np.random.Generator) -> None:
        self.count = count
        self.values = values
        self.steps = len(arcs.step_widths)
        self._rings = rings
        self._arcs = arcs
        n = len(values)
        # A layout is an arrangement of the arcs, from a random origin. With few rings, several share an arrangement.
        self._arrangements = Arrangements(arcs, n, count // _MAX_SHUFFLES_PER_LAYOUT, random)
        self._origins = random.integers(0, n, count // rings.shuffles_per_layout, dtype=np.int32)
        repeats = len(self._origins) // self._arrangements.count
        self._starts = (np.tile(self._arrangements.offsets_by_arc(), repeats) + self._origins) % n
        """For each arc and layout, its first position on the ring."""

    def parts(self) -> list[range]:
        """The numbers of the shuffles, in parts whose `arc_sums` fit in the cache."""
        size = _power_of_two(_SUMS_IN_CACHE / len(self._arcs.widths), _MAX_SHUFFLES_PER_LAYOUT, self.count)
        return [range(first, first + size) for first in range(0, self.count, size)]

    def arc_sums(self, part: range) -> Float32s:
        """For each arc and each shuffle of the part, the sum of the values in single precision."""
        per_layout = self._rings.shuffles_per_layout
        starts = self._starts[:, part.start // per_layout : part.stop // per_layout].astype(np.int64)
        sums = self._rings.rounded_at(starts + self._arcs.widths[:, None])
        sums -= self._rings.rounded_at(starts)
        return sums.reshape(len(starts), -1)

    def sample(self, chosen: Ints) -> "Sample":
        """The chosen shuffles with their exact sums by step, which take many times as long as `arc_sums`."""
        arcs, rings = self._arcs, self._rings
        layout, turn_and_ring = np.divmod(chosen, rings.shuffles_per_layout)
        cells = (self._starts.T[layout] * rings.count + turn_and_ring[:, None]).take(arcs.arc_of_step, axis=1)
        cells += arcs.step_offsets * rings.count
        at_starts = rings.cumulative.take(cells)
        cells += arcs.step_widths * rings.count
        return Sample(self, chosen, rings.cumulative.take(cells) - at_starts)

    def steps_of(self, values: Ints, chosen: Ints) -> Ints:
        """The step in which each of these values, given by their indices, lies in each chosen shuffle.

        A value that lies in a gap between the arcs gets the last step.
        """
        n = len(self.values)
        layout, turn_and_ring = np.divmod(chosen, self._rings.shuffles_per_layout)
        turn, ring = np.divmod(turn_and_ring, self._rings.count)
        offsets = self._rings.positions_of(values)[:, ring] - ((self._origins[layout] + turn) % n).astype(np.int32)
        offsets += (offsets < 0) * np.int32(n)
        return self._arrangements.steps_at(offsets, layout % self._arrangements.count)


class Rows(NamedTuple):
    """Rows of weights by step. The last step is one spare rank without weight."""

    weights: Floats
    held: Ints
    """For each row, the index of the value that is not permuted, or ORDINARY."""


class Sample(NamedTuple):
    """Some chosen shuffles of a batch, with the sum of the values in each of their steps."""

    shuffles: Shuffles
    chosen: Ints
    sums: Floats

    def take(self, index: Ints) -> "Sample":
        return Sample(self.shuffles, self.chosen[index], self.sums.take(index, axis=0))

    def parts(self, size: int) -> Iterator["Sample"]:
        for first in range(0, len(self.chosen), size):
            yield Sample(self.shuffles, self.chosen[first : first + size], self.sums[first : first + size])

    def lags(self, rows: Rows) -> Floats:
        """The lag of each row in each shuffle.

        A shuffle moves all n values, but the test keeps the place's own value out. So that value is swapped with the
        one at the spare rank, which leaves the other values in uniformly random order.
        """
        lags = rows.weights @ self.sums.T
        holders = np.flatnonzero(rows.held != ORDINARY)
        if len(holders):
            distinct, index = np.unique(rows.held[holders], return_inverse=True)
            steps = self.shuffles.steps_of(distinct, self.chosen)[index]
            swap_weights = rows.weights.take(steps + rows.weights.shape[1] * holders[:, None])
            lags[holders] += swap_weights * (self.sums[:, -1] - self.shuffles.values[rows.held[holders], None])
        return lags


def _power_of_two(wanted: float, least: int, most: int = _MAX_SHUFFLES_PER_LAYOUT) -> int:
    """The wanted number rounded down, so that it divides a batch."""
    return 1 << int(np.log2(np.clip(wanted, least, most)))
