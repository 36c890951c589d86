"""Estimates of the errors of the fast multipole method: which degree of interpolation a pair of boxes needs.

The error of a pair of boxes is its share of a row's sum, times the relative error of interpolating the weight across a
box. The share is bounded from above, and the relative error is the first Chebyshev coefficient that is left out.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.geometry.box_pairs import BoxPairs
from moransi_cli.geometry.box_tree import BoxTree, box_totals
from moransi_cli.runtime.numba_decorators import compiled, inlined
from moransi_cli.weights.decay import Decay

MAX_DEGREE = 12
"""The degrees of interpolation are even, up to this."""
NO_DEGREE_SUFFICES = MAX_DEGREE + 2

_DEGREE_WHERE_NOT_SMOOTH = 4
_ERROR_WHERE_TOUCHING = 0.05
"""At that degree, as a share of the range of the weights."""
_EDGE_ERRORS_IN_A_TOTAL = 500
"""An edge may pass through a million pairs, whose errors of either sign add up to this many times that of one."""
_MAX_LOG_DECLINE = 3.0
"""Where an exponential falls by more across half a box, one Chebyshev coefficient no longer tells its error."""
_PLACES_TO_AVERAGE_CREASES = 200_000
_LOG_ROUNDING = -45.0
"""A share of a row's sum this small, even many times over, does not change its last digit."""
_MAX_NEGLIGIBLE = 1e-8
"""What is left out only ever lowers a sum. These errors do not average out, so no tolerance allows more."""


class Total(NamedTuple):
    """Σ_i factors_i · (row sum i), where that is all that matters of a product."""

    factors: Floats | None
    """By default they are 1."""
    error: float
    """The error that one pair of boxes may cause in the total."""


class Tolerance(NamedTuple):
    """How close a product with the raw weights must be."""

    share: float
    """The error allowed to one pair of boxes, as a share of a row's sum. 0 allows no interpolation."""
    masses: Floats | None = None
    """What multiplies each place's weight in those sums. By default it is 1."""
    is_coarse: bool = False
    """Whether even a pair in which the weight jumps, or whose boxes touch, may be interpolated if it is small."""
    total: Total | None = None
    """With a total, `share` can be much larger. It only keeps the errors of many pairs from adding up."""
    max_degree: int = MAX_DEGREE
    """A box that needs more is split. The upward and downward passes take the time of the highest degree."""


class ErrorEstimates:
    """The errors of sums under one decay. The methods give one answer for each of many pairs of boxes."""

    def __init__(self, tree: BoxTree, decay: Decay, tolerance: Tolerance) -> None:
        self._tree, self._decay, self._tolerance = tree, decay, tolerance
        self._log_masses = _log_masses(tree, tolerance.masses)
        self._log_row_sums = np.full(len(self._log_masses), -np.inf)
        """For each box, the logarithm of a lower bound on the sums of its rows."""
        self._log_factors = _log_masses(tree, tolerance.total.factors) if tolerance.total else None
        if decay.power < 0:
            # Of two places, one is at least half their distance away, and half of some pairs are typically far apart.
            half_way = np.array(self._typical_distance / 2)
            self._log_row_sums[:] = self._log_masses[0] - math.log(2) + decay.log_curve(half_way)

    @property
    def is_steep(self) -> bool:
        """Whether a row's sum comes mostly from near places."""
        return self._decay.power >= 2 and not self._is_flattened

    def raise_row_sum_bounds(self, pairs: BoxPairs) -> None:
        """Count the mass of each partner of a box and of its ancestors, as if at the greatest possible distance.

        No pair of places may lie in two of the `pairs`.
        """
        boxes, decay = self._tree.boxes, self._decay
        if decay.power < 0 or decay.ignored > self._tree.places.surface.zero:
            return
        # Boxes with one center are one box, or hold places that share a location and may have no weight.
        matters = (pairs.distance > 4 * max(decay.ignored, 0.0)) & (pairs.farthest < decay.cutoff)
        log_terms = np.where(matters, decay.log_curve(pairs.farthest), -np.inf) + self._log_masses[pairs.boxes[::-1]]
        bounds = np.full(len(self._log_masses), -np.inf)
        np.logaddexp.at(bounds, pairs.boxes.ravel(), log_terms.ravel())
        # Going down, add what the partners of all ancestors give. Going up, a box takes its children's minimum.
        generations = []
        level = np.zeros(1, dtype=np.int64)
        while len(level := level[boxes.left[level] >= 0]):
            children = boxes.left[level] + np.array([[0], [1]])
            bounds[children] = np.logaddexp(bounds[level], bounds[children])
            generations.append((level, children))
            level = children.ravel()
        for level, children in reversed(generations):
            bounds[level] = bounds[children].min(axis=0)
        self._log_row_sums = np.maximum(self._log_row_sums, bounds)

    def assess(self, pairs: BoxPairs, has_edge: Bools) -> tuple[Bools, Ints]:
        """Whether each pair holds any weight worth counting, and the lowest degree that each of its boxes may have.

        `has_edge` marks the pairs in which the weight jumps or bends.
        """
        decay, tolerance = self._decay, self._tolerance
        log_near, log_far = decay.log_curve(pairs.nearest), decay.log_curve(pairs.farthest)
        # The most that each box's partner can add to one of its rows.
        log_terms = self._log_masses[pairs.boxes[::-1]] + (log_far if decay.power < 0 else log_near)
        # Where a box has no mass and its partner's rows no bound, the difference is NaN, and fmax passes it over.
        log_peak = np.fmax(*(log_terms - self._log_row_sums[pairs.boxes]))
        log_share = np.fmin(log_peak, 0.0)
        if not tolerance.share:
            return log_share >= _LOG_ROUNDING, np.full(pairs.boxes.shape, NO_DEGREE_SUFFICES)

        of_row, of_total = tolerance.share / self._safety_factor, np.full(len(log_peak), np.inf)
        # Where the weight is not smooth, a node may get far more of it than any place. So the peak counts, in full.
        at_edge = allowed_at_peak = of_row * np.exp(-log_peak)
        if tolerance.total and self._log_factors is not None:
            log_part = decay.shift + np.fmax(*(log_terms + self._log_factors[pairs.boxes]))
            of_total = tolerance.total.error * np.exp(-log_part)
            at_edge = of_total / _EDGE_ERRORS_IN_A_TOTAL
        allowed = np.fmin(of_row * np.exp(-log_share), of_total / self._safety_factor)
        degrees = np.where(has_edge, NO_DEGREE_SUFFICES, self._degrees_where_smooth(pairs, allowed))
        if tolerance.is_coarse:
            error = -_ERROR_WHERE_TOUCHING * np.expm1(-np.abs(log_near - log_far))
            is_small = np.where(has_edge, at_edge >= 1, error <= np.minimum(allowed, allowed_at_peak))
            degrees = np.where(
                is_small, np.minimum(degrees, min(_DEGREE_WHERE_NOT_SMOOTH, tolerance.max_degree)), degrees
            )
        degrees[degrees > tolerance.max_degree] = NO_DEGREE_SUFFICES
        return log_share >= min(math.log(of_row) - 5, math.log(_MAX_NEGLIGIBLE)), degrees

    def _degrees_where_smooth(self, pairs: BoxPairs, allowed: Floats) -> Ints:
        decay, surface = self._decay, self._tree.places.surface
        gaps = pairs.distance - pairs.toward[::-1]
        to_singularity = np.minimum(gaps, self._to_chart_singularity[pairs.boxes])
        # Across a crease interpolation gains only as 1/degree, but few blocks of a row lie on one.
        crease = pairs.radii * (abs(decay.power) / gaps + decay.rate) / (4 * self._safety_factor)
        if 0 <= decay.power < 1 or self._is_flattened:
            crease *= 4  # Under the gentlest decays a city at the antipode can be most of a row's sum.
        if surface.radius:
            # In a global statistic these errors average out as 1/√n, so fewer places are held to a smaller error.
            crease *= math.sqrt(max(_PLACES_TO_AVERAGE_CREASES / len(self._tree.order), 1.0))
        # The errors are relative to the weight at a box's center, and under `exp` that is far below the greatest.
        allowed = allowed * np.exp(np.minimum(decay.rate * pairs.toward, _MAX_LOG_DECLINE))
        degrees = np.empty(pairs.boxes.shape, dtype=np.int64)
        to_crease = self._from_antipodes(pairs)
        # Where all weights are nearly equal, a statistic rests on their small differences. Power 1 allows for that.
        power = decay.power if self._has_short_range else max(decay.power, 1.0)
        _fill_degrees(pairs.radii, to_singularity, crease, to_crease, allowed, power, decay.rate, degrees)
        return degrees

    @property
    def _safety_factor(self) -> float:
        """Under a gentle decay far places matter more, and the errors of more pairs of boxes add up."""
        if self.is_steep:
            return 1.0
        return 3.0 if self._has_short_range else 8.0

    @property
    def _is_flattened(self) -> bool:
        """Whether a large `--mindist` or constant makes even a high power gentle on the scale of the globe."""
        return self._decay.floor + self._decay.offset > 0.01 * self._tree.places.surface.radius > 0

    @property
    def _has_short_range(self) -> bool:
        """Whether an exponential decay leaves little weight at the typical distance between places."""
        return self._decay.rate * self._typical_distance > 5

    @cached_property
    def _typical_distance(self) -> float:
        """The median chord from a place in the first half of the tree to its counterpart in the second."""
        xyz = self._tree.places.xyz
        half = xyz.shape[1] // 2
        sample = np.arange(0, max(half, 1), half // 1000 + 1)
        return float(np.median(np.linalg.norm(xyz[:, sample] - xyz[:, half + sample], axis=0)))

    @cached_property
    def _to_chart_singularity(self) -> Floats:
        """For each box, a distance that limits interpolation as the distance to its partner does.

        The map from a chart to the globe is singular where 1 + u² + v² = 0. Those complex points are √(1 + u² + v²)
        from the box's middle in the chart, where a unit is at least 1/(1 + u² + v²) Earth radii long.
        """
        earth_radius = self._tree.places.surface.radius or np.inf
        return np.asarray(earth_radius / np.sqrt(1 + (self._tree.boxes.middle**2).sum(axis=1)))

    def _from_antipodes(self, pairs: BoxPairs) -> Floats:
        """How far each center is from where distances to its partner have a crease: at and beside the antipodes."""
        surface = self._tree.places.surface
        chord = pairs.chord_to_antipode if surface.radius else np.inf
        return np.asarray(chord - pairs.radii[::-1] - math.pi * surface.flattening * surface.radius)


def _log_masses(tree: BoxTree, masses: Floats | None) -> Floats:
    """For each box, the logarithm of the sum of its places' masses."""
    boxes = tree.boxes
    if masses is None:
        return np.log((boxes.stop - boxes.start).astype(np.float64))
    return np.log(box_totals(boxes, masses[tree.order, None])[:, 0])


@inlined
def _convergence_ratio(radius: float, to_singularity: float) -> float:
    """The ratio of successive Chebyshev coefficients in a box whose center is `to_singularity` from a singularity."""
    t = radius / to_singularity if radius < to_singularity else 1.0
    return t / (1 + math.sqrt(1 - t * t))


@compiled
def _fill_degrees(
    radii: Floats,
    to_singularity: Floats,
    crease: Floats,
    to_crease: Floats,
    allowed: Floats,
    power: float,
    rate: float,
    degrees: Ints,
) -> None:
    """For both boxes of each pair, the lowest degree whose relative error is allowed."""
    for side in range(2):
        for pair in range(radii.shape[1]):
            degrees[side, pair] = NO_DEGREE_SUFFICES
            radius = radii[side, pair]
            if not radius < 0.9 * to_singularity[side, pair]:
                continue
            falloff = _convergence_ratio(radius, to_singularity[side, pair])
            crease_falloff = _convergence_ratio(radius, to_crease[side, pair])
            error, crease_error = 1.0, crease[side, pair]
            for degree in range(MAX_DEGREE + 1):
                # The next Chebyshev coefficient of (1 - t·x)^-power · exp(rate·radius·x), from above.
                error *= ((power + degree) * falloff + rate * radius / 2) / (degree + 1)
                # The errors of degree 0 would not average out, as a curved weight is mostly too low at the center.
                if degree > 0 and degree % 2 == 0 and error + crease_error / (degree + 1) <= allowed[side, pair]:
                    degrees[side, pair] = degree
                    break
                crease_error *= crease_falloff
