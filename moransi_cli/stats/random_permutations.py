"""The random permutations that a seed gives. They do not depend on how the work is divided among threads."""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from moransi_cli.arrays import Floats, Ints
from moransi_cli.runtime.numba_decorators import compiled
from moransi_cli.runtime.task_runner import Runner

Int32s: TypeAlias = NDArray[np.int32]

# To change either of these two is to change the p-values of every seed.
_VALUES_PER_STREAM = 2**17
_MAX_PERMUTATIONS_PER_STREAM = 256

_RANDOM_WORDS_PER_CALL = 2**13


class RandomPermutations(NamedTuple):
    """`total` permutations of n values.

    They come from numbered random streams, each seeded with the seed and its own number. How many permutations a
    stream gives depends on n alone. So any worker can make any stream, and the seed alone fixes all of them.
    """

    n: int
    total: int
    seed: int

    @property
    def _per_stream(self) -> int:
        return min(max(_VALUES_PER_STREAM // self.n, 1), _MAX_PERMUTATIONS_PER_STREAM)

    def batches(self, size: int) -> list[range]:
        """The numbers of all streams, in batches that give about `size` permutations each."""
        streams = range(self._streams_for(self.total))
        step = max(size // self._per_stream, 1)
        return [streams[first : first + step] for first in streams[::step]]

    def destinations(self, streams: range, block_size: int) -> Iterator[Int32s]:
        """The permutations of these streams, in blocks of `block_size` rows. The last block may have fewer.

        Each row is one permutation, and its i-th entry is the place to which the value of place i goes.
        """
        left_over = np.empty((0, self.n), dtype=np.int32)
        step = self._streams_for(block_size)
        for first in range(0, len(streams), step):
            rows = np.vstack([left_over, *map(self._stream, streams[first : first + step])])
            end = len(rows) - len(rows) % block_size
            for start in range(0, end, block_size):
                yield rows[start : start + block_size]
            left_over = rows[end:]
        if len(left_over):
            yield left_over

    def apply(self, values: Floats, numbers: Ints, runner: Runner) -> Floats:
        """The n `values` under the permutations that have these numbers, one in each column."""
        streams, rows = np.divmod(numbers, self._per_stream)
        permuted = np.empty((len(numbers), self.n))

        def fill(stream: int) -> None:
            destinations = self._stream(stream)
            for k in np.flatnonzero(streams == stream):
                permuted[k].put(destinations[rows[k]], values)

        runner.map_here(fill, np.unique(streams).tolist())
        return np.ascontiguousarray(permuted.T)

    def _streams_for(self, permutations: int) -> int:
        return (permutations + self._per_stream - 1) // self._per_stream

    def _stream(self, stream: int) -> Int32s:
        """The permutations of one stream, one in each row."""
        random = np.random.default_rng([self.seed, stream])
        order = np.arange(self.n, dtype=np.int32)
        if self._per_stream > 1:
            count = min(self._per_stream, self.total - stream * self._per_stream)
            return random.permuted(np.tile(order, (count, 1)), axis=1)
        last = self.n - 1
        while last:
            last = _fisher_yates(order, last, random.bit_generator.random_raw(_RANDOM_WORDS_PER_CALL))
        return order[None]


@compiled
def _fisher_yates(order: Int32s, last: int, words: NDArray[np.uint64]) -> int:
    """Go on with the Fisher-Yates shuffle of order[: last + 1] as far as the random words reach. Returns the new last.

    It gives the permutation that NumPy gives, bit for bit. NumPy draws a position by masking 32 random bits, and
    rejects a draw that is too large. Half of its time goes to mispredicting that branch. Here every draw is stored,
    and a rejected one is overwritten by the next. Unsigned indices spare numba the test for negative ones.
    """
    draws = words.view(np.uint32)
    positions = np.empty(len(draws) + 1, np.uint32)
    accepted = 0
    mask = 1
    while mask < last:
        mask = 2 * mask + 1
    for draw in draws:
        if last - accepted <= mask >> 1:
            mask >>= 1
            if not mask:
                break
        position = draw & mask
        positions[np.uint64(accepted)] = position
        accepted += int(position <= last - accepted)
    for k in range(accepted):
        i = np.uint64(last - k)
        j = positions[k]
        order[i], order[j] = order[j], order[i]
    return last - accepted
