"""The ranks of a row as arcs, and random ways to lay those arcs on a ring of n positions. See shuffles.py."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from moransi_cli.arrays import Ints

_MAX_CELLS_IN_TABLE = 2**17


class Arcs:
    """Steps of the given widths, joined into arcs. Arc k has the steps from edges[k] up to edges[k + 1]."""

    def __init__(self, step_widths: Ints, edges: Ints) -> None:
        ranks = np.append(0, np.cumsum(step_widths))
        self.first_steps = edges[:-1]
        self.last_steps = edges[1:] - 1
        self.first_ranks = ranks[self.first_steps]
        self.widths = np.diff(ranks[edges])
        self.step_widths = step_widths
        self.step_of_rank = np.repeat(np.arange(len(step_widths)), step_widths)
        self.arc_of_step = np.repeat(np.arange(len(self.widths)), np.diff(edges))
        self.step_offsets = ranks[:-1] - self.first_ranks[self.arc_of_step]
        """Where each step starts within its arc."""


class Arrangements:
    """`count` ways to lay the arcs on the ring, in random order and with random gaps. Each starts at the offset 0."""

    def __init__(self, arcs: Arcs, n: int, count: int, random: np.random.Generator) -> None:
        self.count = count
        self._arcs = arcs
        self._n = n
        # These have a column for each arrangement, with the arcs in their order on the ring.
        shape = (count, len(arcs.widths))
        self._order = random.random(shape).argsort(axis=1).T
        gaps_before = np.sort(random.integers(0, n - arcs.widths.sum() + 1, shape), axis=1).T
        widths = arcs.widths[self._order]
        self._offsets = (np.cumsum(widths, axis=0) - widths + gaps_before - gaps_before[0]).astype(np.int32, "C")

    def offsets_by_arc(self) -> NDArray[np.int32]:
        """Where each arc starts in each arrangement."""
        offsets = np.empty(self._offsets.shape, dtype=np.int32)
        np.put_along_axis(offsets, self._order, self._offsets, axis=0)
        return offsets

    def steps_at(self, offsets: NDArray[np.int32], arrangement: Ints) -> Ints:
        """The step at each of these offsets, or the last step in a gap. Each column has its own arrangement."""
        if self._n * self.count <= _MAX_CELLS_IN_TABLE:
            return self._table.take(offsets * self.count + arrangement)
        return self._search(offsets, arrangement)

    @cached_property
    def _table(self) -> Ints:
        """By offset and arrangement. On a small ring each cell is asked for many times."""
        return self._search(np.arange(self._n, dtype=np.int32)[:, None], np.arange(self.count))

    def _search(self, offsets: NDArray[np.int32], arrangement: Ints) -> Ints:
        arcs = self._arcs
        has_begun = self._offsets.take(arrangement, axis=1)[:, None, :] <= offsets
        last_begun = has_begun.view(np.uint8).sum(axis=0, dtype=np.int16) - 1
        arc, into_arc = self._order[last_begun, arrangement], offsets - self._offsets[last_begun, arrangement]
        return arcs.step_of_rank[np.where(into_arc < arcs.widths[arc], arcs.first_ranks[arc] + into_arc, -1)]
