"""Sequential Monte Carlo p-values: count the shuffles in which a lag is as extreme as observed, until there are enough.

Besag and Clifford (1991), "Sequential Monte Carlo p-values", Biometrika 78.

All places share the same shuffles. A small tail needs millions of them, and nearly all of those are far from the
observed lag. So the exact lags are computed only for the shuffles that pass a screen: see screening.py.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.stats.calibrated.arcs import Arcs
from moransi_cli.stats.calibrated.screening import SIGNS, ScoredSample, Screen, Screening, grades
from moransi_cli.stats.calibrated.shuffles import ORDINARY, Rows, Sample, Shuffler, Shuffles
from moransi_cli.stats.calibrated.steps import ObservedLags, Steps

MAX_SHUFFLES = 2**22
"""A two-sided p-value of 0.0001 then has about 200 hits."""
_ENOUGH_HITS = 320
"""Rounds overshoot this by 40% on average, which gives a tail a relative standard error just under 5%."""
_FEWEST_HITS = 244
"""Even the largest tail needs this many."""
_FIRST_ROUND = 2**8
_MIN_LAGS_FOR_SCREENING = 2**19
"""A round with fewer shuffles times places is over before its screens could be set up."""
_LONG_ARC = 8
"""A lag rests on long arcs if most of its variance comes from arcs of more ranks than this."""

# These sizes change the speed, and no count.
_LAGS_IN_CACHE = 2**16
_MIN_SHUFFLES_PER_PRODUCT = 2**7
_MIN_LAGS_FOR_SORTING = 8
"""With this many observed lags to a row, it pays to sort the row's shuffled lags."""

_MIN_VALUES_BEYOND = 45
"""An ordinary value has at least this many at or beyond it, on either side."""
_MAX_SHIFT = 0.01
"""And its absence moves the mean of a lag by at most this many standard deviations."""
_MAX_EXTRA_VARIANCE = 0.003
"""And to permute one value too many adds at most this share to the variance of the lag."""


class SequentialTest:
    """The counts for the high and the low tail of some observed lags. Lags that differ by less than `tie` are equal."""

    def __init__(self, values: Floats, steps: Steps, observed: ObservedLags, tie: float) -> None:
        self.hits = np.zeros((2, len(observed.lag)), dtype=np.int64)
        self.shuffles = np.zeros(self.hits.shape, dtype=np.int64)
        self.is_open = np.ones(self.hits.shape, dtype=np.bool_)
        """Which tails still need more shuffles."""
        self._values = values
        self._tie = tie
        self._made = 0
        others = len(values) - 1
        # The other values have a fixed total. So where all places are neighbors, the faintest weight can be taken off.
        floor = steps.weights[:, -1] if steps.widths.sum() == others else np.zeros(len(steps.weights))
        self._lags = observed.lag - floor[observed.row] * (values.sum() - values[observed.held])
        # The last step is one spare rank without weight. See `Sample.lags`.
        widths = np.append(steps.widths, 1)
        self._weights = np.pad(steps.weights - floor[:, None], [(0, 0), (0, 1)])
        self._arcs = Arcs(widths, np.append(steps.arc_edges, len(widths)))
        self._shuffler = Shuffler(values, self._arcs)

        mean_weight = 1 / others - floor
        lag_variance = values.var() * (self._weights**2 @ widths - others * mean_weight**2)
        is_ordinary = _is_ordinary(values, values[observed.held], mean_weight[observed.row], lag_variance[observed.row])
        squares = (self._weights - mean_weight[:, None]) ** 2
        is_long = self._arcs.widths[self._arcs.arc_of_step] > _LONG_ARC
        self._has_long_arcs = (2 * squares @ (widths * is_long) > squares @ widths)[observed.row]
        self._rows = observed.row
        self._held = np.where(is_ordinary, ORDINARY, observed.held)

    def run(self, max_shuffles: int, runner: Runner) -> None:
        """Go on in rounds, each of which doubles the number of shuffles, while any tail is open."""
        while self._made < max_shuffles and self.is_open.any():
            count = min(max(self._made, _FIRST_ROUND), max_shuffles - self._made)
            batches = self._shuffler.batches(count, long_arcs=bool((self.is_open & self._has_long_arcs).any()))
            if count * len(self._values) < _MIN_LAGS_FOR_SCREENING:
                self._count_all(batches)
            else:
                self._count_screened(batches, count, runner)
            self._made += count
            np.copyto(self.shuffles, self._made, where=self.is_open)
            # The relative variance of an estimate p is (1 - p) / hits, so a large tail needs fewer hits.
            self.is_open &= self.hits < max(_ENOUGH_HITS / (1 + _ENOUGH_HITS / self._made), _FEWEST_HITS)

    @cached_property
    def _screening(self) -> Screening:
        return Screening(self._weights, self._arcs, self._values, self._rows, self._held)

    def _count_all(self, batches: Iterator[Shuffles]) -> None:
        for shuffles in batches:
            sample = shuffles.sample(np.arange(shuffles.count))
            for tail, sign in enumerate(SIGNS):
                if self.is_open[tail].any():
                    counter = self._counter(np.flatnonzero(self.is_open[tail]), sign)
                    self.hits[tail, counter.members] += counter.hits(sample)

    def _count_screened(self, batches: Iterator[Shuffles], count: int, runner: Runner) -> None:
        counters = {screen: found for screen in self._screening.screens if (found := self._counters(screen))}

        def count_hits(scored: ScoredSample, screen: Screen) -> None:
            for grade, counter in counters[screen].items():
                self.hits[screen.tail, counter.members] += counter.hits(screen.passing(scored, grade))
            if self._made + count < MAX_SHUFFLES:
                screen.learn(scored)

        screens = list(counters)
        for shuffles in batches:
            for scored in self._screening.samples(shuffles, screens, runner):
                runner.map_here(partial(count_hits, scored), screens)  # No two screens have a tail in common.
        for screen in screens:
            screen.raise_cutoffs(count)

    def _counters(self, screen: Screen) -> dict[int, "_Counter"]:
        """For the screen's open tails, by their grade."""
        members = screen.places[self.is_open[screen.tail, screen.places]]
        grade = grades(self.hits[screen.tail, members])
        return {k: self._counter(members[grade == k], SIGNS[screen.tail]) for k in set(grade.tolist())}

    def _counter(self, members: Ints, sign: int) -> "_Counter":
        # Places with the same row and the same held value have the same shuffled lags.
        keys = self._rows[members] * (len(self._values) + 1) + self._held[members]
        order = np.argsort(keys, kind="stable")
        members = members[order]
        is_first = np.append(True, np.diff(keys[order]) > 0)
        rows = Rows(sign * self._weights[self._rows[members[is_first]]], self._held[members[is_first]])
        return _Counter(members, rows, np.cumsum(is_first) - 1, sign * self._lags[members] - self._tie)


@dataclass(frozen=True)
class _Counter:
    """Some observed lags. A shuffle is a hit for one if the lag of its row reaches its threshold."""

    members: Ints
    rows: Rows
    row_of_member: Ints
    """In ascending order."""
    thresholds: Floats

    def hits(self, sample: Sample) -> Ints:
        """For each member, its number of hits in the sample."""
        hits = np.zeros(len(self.members), dtype=np.int64)
        row_count = len(self.rows.weights)
        for part in sample.parts(max(_LAGS_IN_CACHE // row_count, _MIN_SHUFFLES_PER_PRODUCT)):
            lags = part.lags(self.rows)
            if len(hits) < _MIN_LAGS_FOR_SORTING * row_count:
                is_hit = (lags if len(hits) == row_count else lags[self.row_of_member]) >= self.thresholds[:, None]
                hits += is_hit.view(np.uint8).sum(axis=1, dtype=np.int32)
            else:
                by_row = np.split(self.thresholds, np.searchsorted(self.row_of_member, np.arange(1, row_count)))
                hits += lags.shape[1] - np.concatenate(list(map(np.searchsorted, np.sort(lags), by_row)))
        return hits


def _is_ordinary(values: Floats, held: Floats, mean_weight: Floats, lag_variance: Floats) -> Bools:
    """Which of the `held` values may be left among those that are permuted, which is much faster."""
    if len(values) <= 2 * _MIN_VALUES_BEYOND:
        return np.zeros(len(held), dtype=np.bool_)
    is_inside = (values[_MIN_VALUES_BEYOND] <= held) & (held <= values[-_MIN_VALUES_BEYOND])
    keeps_mean = (held * mean_weight) ** 2 < _MAX_SHIFT**2 * lag_variance
    keeps_variance = values.var() * mean_weight**2 < _MAX_EXTRA_VARIANCE * lag_variance
    return np.asarray(is_inside & keeps_mean & keeps_variance)
