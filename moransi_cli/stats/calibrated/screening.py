"""Finding the few shuffles, among millions, in which a lag is extreme, without computing the lag in the others.

Rows with similar weights form a block. A shuffle gets one score for the whole block, which is a rough lag from the
sums over a few arcs. Only the shuffles whose score reaches a cutoff pass the screen, and get their exact lags.

The cutoff is learned. At first all shuffles pass. After each round, some test rows of the block look at the
shuffles in which their exact lags were most extreme, and the cutoff rises to the lowest scores among those. A tail
that needs another round lies further out still, so practically all its hits will pass. Where the score says little
about the lags, the cutoff stays low, which costs time but no accuracy.

A tail with few hits so far lies much further out, and needs only the very highest scores. So a screen has a cutoff for
each of three grades of tails.

No screen looks at an observed lag, so a variable's p-values do not depend on the others that share its shuffles.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.geometry.clusters import compact_groups
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.stats.calibrated.arcs import Arcs
from moransi_cli.stats.calibrated.shuffles import ORDINARY, Float32s, Rows, Sample, Shuffles

SIGNS = (1, -1)
"""The high tail, then the low tail, which is the high tail of the negated lag."""

_MIN_BLOCKS = 4
_MAX_ROWS_PER_BLOCK = 2**12
_UNUSUAL_SHARE = 1 / 32
_TEST_ROWS = 4
_GRADES = ((4, 14), (40, 56), (math.inf, 224))
"""For each grade, the number of hits that its tails stay below, and how many extreme shuffles its cutoff is learned
from. The second is well above the hits of the last round, which are half of all, and at most 160 for an open tail."""
_SPARED_SHARE = 0.025
"""This share of those may stay below the cutoff, or one odd shuffle would let all others pass."""
_ALLOWANCE = 1.25
"""This many times as many shuffles pass as seem needed. Else a cutoff could fall amid scores that are all but equal."""
_OUTLIER_FACTOR = 2
_OUTLIER_RANK = 45
"""An outlier is more than twice as far from the mean as the value that has this rank from its end."""
_MAX_SUMS_IN_MEMORY = 2**19
_TINY = 1e-100
"""Keeps a row of zeros from dividing by zero."""


class ScoredSample(NamedTuple):
    sample: Sample
    scores: Float32s
    """By tail, block and shuffle."""


class Screen:
    """The cutoffs for one tail of the lags of some `places`, whose rows are all in one block."""

    def __init__(self, block: int, tail: int, places: Ints, test_rows: Rows) -> None:
        self.block = block
        self.tail = tail
        self.places = places
        self.cutoffs = [-math.inf] * len(_GRADES)
        """For each grade. A shuffle below the last one passes in no grade."""
        self._test_rows = Rows(SIGNS[tail] * test_rows.weights, test_rows.held)
        self._lags = self._scores = np.empty((len(test_rows.held), 0))
        self._passed_scores = [np.empty(0, dtype=np.float32)]

    def passing(self, scored: ScoredSample, grade: int) -> Sample:
        """The shuffles that reach the cutoff of this grade."""
        cutoff = max(self.cutoffs[grade], self.cutoffs[-1])
        return scored.sample.take(np.flatnonzero(scored.scores[self.tail, self.block] >= cutoff))

    def learn(self, scored: ScoredSample) -> None:
        """Keep each test row's most extreme lags of this round, with their scores."""
        passed = np.flatnonzero(scored.scores[self.tail, self.block] >= self.cutoffs[-1])
        lags, scores = scored.sample.take(passed).lags(self._test_rows), scored.scores[self.tail, self.block, passed]
        self._passed_scores.append(scores)
        self._lags = np.hstack([self._lags, lags])
        self._scores = np.hstack([self._scores, np.broadcast_to(scores, lags.shape)])
        if self._lags.shape[1] > (count := _GRADES[-1][1]):
            kept = np.argpartition(self._lags, -count)[:, -count:] + self._lags.shape[1] * np.arange(len(lags))[:, None]
            self._lags, self._scores = self._lags.take(kept), self._scores.take(kept)

    def raise_cutoffs(self, shuffles: int) -> None:
        """End a round of so many shuffles."""
        scores = np.take_along_axis(self._scores, np.argsort(-self._lags), axis=1)
        passed = np.sort(np.concatenate(self._passed_scores))[::-1]
        for grade, (_, count) in enumerate(_GRADES):
            if count <= min(len(passed), shuffles / 2):
                lowest_needed = np.sort(scores[:, :count])[:, int(_SPARED_SHARE * count)].min()
                allowed = int(_ALLOWANCE * np.count_nonzero(passed >= lowest_needed))
                if allowed < len(passed):
                    self.cutoffs[grade] = float(passed[allowed])
        self._lags = self._scores = self._lags[:, :0]
        del self._passed_scores[1:]


def grades(hits: Ints) -> Ints:
    """Which of a screen's cutoffs serves a tail with so many hits."""
    return np.searchsorted([limit for limit, _ in _GRADES], hits, side="right")


class Screening:
    """The screens for places that have these `rows` of the `weights`, and that hold these of the sorted `values`."""

    def __init__(self, weights: Floats, arcs: Arcs, values: Floats, rows: Ints, held: Ints) -> None:
        # Rows are similar if they spread their weight alike over the arcs, by the Hellinger distance.
        in_arcs = np.abs(np.add.reduceat(weights * arcs.step_widths, arcs.first_steps, axis=1)) + _TINY
        shapes = np.sqrt(in_arcs / in_arcs.sum(axis=1, keepdims=True))
        blocks = _blocks(shapes)
        # A factor does not change which shuffles are extreme, so all rows are scaled to the same sum of squares.
        scaled = weights / (np.sqrt(weights**2 @ arcs.step_widths)[:, None] + _TINY)
        greatest = np.array([scaled[block].max(axis=0)[arcs.first_steps] for block in blocks], dtype=np.float32)
        least = np.array([scaled[block].min(axis=0)[arcs.last_steps] for block in blocks], dtype=np.float32)
        self._middles, self._half_ranges = (greatest + least) / 2, (greatest - least) / 2

        # The score ignores that a place holds a value, so the test rows hold the most extreme ones. An outlier would
        # lower the cutoff far, and so the places that hold it get screens of their own.
        lowest, highest = _range_without_outliers(values)
        outliers = np.where((lowest <= held) & (held <= highest), ORDINARY, held)
        self.screens: list[Screen] = []
        for number, block in enumerate(blocks):
            # The test rows range from the most unusual row of the block to the most typical.
            positions = np.unique(np.geomspace(1, len(block), _TEST_ROWS).astype(np.int64)) - 1
            tested = weights[block[_unusual_first(shapes[block])[positions]]]
            places = np.flatnonzero(np.isin(rows, block))
            for outlier in np.unique(outliers[places]):
                extremes = [lowest, highest] if outlier == ORDINARY else [outlier]
                test_rows = Rows(np.tile(tested, (len(extremes), 1)), np.repeat(extremes, len(tested)))
                holders = places[outliers[places] == outlier]
                self.screens += [Screen(number, tail, holders, test_rows) for tail in (0, 1)]

    def samples(self, shuffles: Shuffles, screens: list[Screen], runner: Runner) -> Iterator[ScoredSample]:
        """The shuffles that pass at least one of these screens, in samples of a bounded size."""
        cutoffs = np.full((2, len(self._middles), 1), np.inf, dtype=np.float32)
        for screen in screens:
            cutoffs[screen.tail, screen.block] = min(cutoffs[screen.tail, screen.block, 0], screen.cutoffs[-1])
        parts = runner.map_here(partial(self._passing, shuffles, cutoffs), shuffles.parts())
        passed = np.concatenate([chosen for chosen, _ in parts])
        scores = np.concatenate([scores for _, scores in parts], axis=2)
        size = _MAX_SUMS_IN_MEMORY // shuffles.steps
        for first in range(0, len(passed), size):
            part = slice(first, first + size)
            yield ScoredSample(shuffles.sample(passed[part]), scores[..., part])

    def _passing(self, shuffles: Shuffles, cutoffs: Float32s, part: range) -> tuple[Ints, Float32s]:
        """The shuffles of this part that reach any of the cutoffs, and their scores."""
        sums = shuffles.arc_sums(part)
        # An arc's sum gets the block's greatest weight there if it points toward the tail, and the least if not.
        middle = self._middles @ sums
        spread = self._half_ranges @ np.abs(sums, out=sums)
        scores = np.array([spread + middle, spread - middle])
        passed = np.flatnonzero((scores >= cutoffs).any(axis=(0, 1)))
        return part.start + passed, scores.take(passed, axis=2)


def _blocks(shapes: Floats) -> list[Ints]:
    """Groups of similar rows. The few most unusual ones are kept apart, as they would lower the cutoffs of many."""
    unusual, others = np.split(_unusual_first(shapes), [int(_UNUSUAL_SHARE * len(shapes))])
    size = min(math.ceil(len(others) / _MIN_BLOCKS), _MAX_ROWS_PER_BLOCK)
    blocks = [others[group] for group in compact_groups(shapes[others], size)]
    return blocks + [unusual[group] for group in compact_groups(shapes[unusual], math.ceil(len(unusual) / 2))]


def _unusual_first(shapes: Floats) -> Ints:
    return np.argsort(-np.linalg.norm(shapes - shapes.mean(axis=0), axis=1), kind="stable")


def _range_without_outliers(values: Floats) -> tuple[int, int]:
    """The first and the last index of the sorted values that are no outliers."""
    rank = min(_OUTLIER_RANK, len(values) // 4)
    low, high = values[rank], values[-1 - rank]
    first = np.searchsorted(values, min(_OUTLIER_FACTOR * low, low))
    return int(first), int(np.searchsorted(values, max(_OUTLIER_FACTOR * high, high), side="right")) - 1
