"""The compiled inner loops of a streamed product: from squared distances to weights, and from weights to sums."""

import math

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.geometry.distances import LANES, point, squared_distances, squared_distances_within
from moransi_cli.geometry.geodesic import Point, polynomial, squared_chord
from moransi_cli.geometry.places import Surface
from moransi_cli.runtime.numba_decorators import compiled, compiled_sum, inlined
from moransi_cli.weights.decay import MIN_LOG_WEIGHT, Decay

_SOURCES_PER_BUFFER = 256
"""How many sources are in hand at a time; with their values and sums they stay in the cache."""
_PADDED_BUFFER = _SOURCES_PER_BUFFER + 8
"""Rows a power of two apart would crowd into a few lines of the cache."""
_TARGETS_PER_STEP = 4
_MAX_MULTIPLIED_POWER = 8

_COSH_SERIES = tuple(1 / math.factorial(k) for k in range(0, 12, 2))
_SINH_SERIES = tuple(1 / math.factorial(k) for k in range(1, 12, 2))
_ATANH_SERIES = tuple(1 / k for k in range(19, 0, -2))
_LN2 = math.log(2)
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_TWO_52 = 2.0**52
"""Adding this to a small whole number leaves that number in the lowest bits of the double."""
_TWO_52_BITS = int(np.float64(_TWO_52).view(np.int64))


@inlined
def _exp(x: float) -> float:
    """exp(x) = 2^k · exp(r), with exp(r) by its Taylor series. The library's exp would keep a loop from vectorizing."""
    bounded = min(max(x, MIN_LOG_WEIGHT), -MIN_LOG_WEIGHT)
    exponent_of_two = np.rint(bounded * (1 / _LN2))
    rest = bounded - exponent_of_two * _LN2
    # The processor works on the even and the odd terms side by side.
    total = polynomial(rest * rest, _COSH_SERIES) + rest * polynomial(rest * rest, _SINH_SERIES)
    scale = np.int64(np.float64(exponent_of_two + (_TWO_52 + 1023)).view(np.int64) << 52).view(np.float64)
    return float(total * scale) if x > MIN_LOG_WEIGHT else 0.0


@inlined
def _log(x: float) -> float:
    """log(x) = k·log 2 + 2·atanh((m - 1)/(m + 1)), where x = 2^k · m and m is near 1. k and m come from the bits."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS + (1023 << 52)) & (2047 << 52)
    mantissa = np.int64(bits - exponent + (1023 << 52)).view(np.float64)
    exponent_of_two = np.int64(((exponent >> 52) & 2047) | _TWO_52_BITS).view(np.float64) - (_TWO_52 + 1023)
    t = (mantissa - 1) / (mantissa + 1)
    total = 0.0
    for coefficient in _ATANH_SERIES:
        total = total * (t * t) + coefficient
    return float(exponent_of_two * _LN2 + 2 * t * total)


@compiled
def fill_weights(squares: Floats, count: int, decay: Decay, out: Floats) -> None:
    """Weights from squared distances: `Decay.weights`, with a loop for each case that has a shorter way."""
    power, rate, floor, offset, shift = decay.power, decay.rate, decay.floor, decay.offset, decay.shift
    low, high, floor2 = decay.ignored * abs(decay.ignored), decay.cutoff**2, floor * floor
    plain_power = rate == 0 and offset == 0
    if plain_power and power == 2:
        scale = math.exp(shift)
        for j in range(count):
            weight = scale / max(squares[j], floor2)
            out[j] = weight if (low < squares[j]) & (squares[j] < high) else 0.0
        return
    if power == 0 and rate == 0:
        for j in range(count):
            out[j] = 1.0
    elif plain_power and power == int(power) and 0 < power <= _MAX_MULTIPLIED_POWER:
        # `ratio` is d^-2, and each bit of the power contributes one factor.
        scale = math.exp(2 * shift / power)
        whole = int(power)
        for j in range(count):
            ratio = scale / max(squares[j], floor2)
            weight = (ratio if whole & 2 else 1.0) * (ratio * ratio if whole & 4 else 1.0)
            out[j] = weight * ((ratio * ratio) ** 2 if whole & 8 else 1.0) * (math.sqrt(ratio) if whole & 1 else 1.0)
    elif plain_power and power == -1:
        scale = math.exp(shift)
        for j in range(count):
            out[j] = scale * math.sqrt(max(squares[j], floor2))
    elif power == 0:
        for j in range(count):
            out[j] = _exp(shift - rate * (math.sqrt(max(squares[j], floor2)) + offset))
    else:
        for j in range(count):
            t = math.sqrt(max(squares[j], floor2)) + offset
            out[j] = shift - rate * t - power * _log(t)
        for j in range(count):
            out[j] = _exp(out[j])
    if low >= 0 or high < math.inf:
        for j in range(count):
            out[j] = out[j] if (low < squares[j]) & (squares[j] < high) else 0.0


@compiled
def fill_weights_tile(rows: Floats, columns: Floats, surface: Surface, decay: Decay, tile: Floats) -> None:
    """Fill `tile` with the raw weights between the points `rows` and the points `columns`."""
    squares = np.empty(columns.shape[1])
    for i in range(rows.shape[1]):
        squared_distances(point(rows, i), columns, len(squares), surface, squares)
        fill_weights(squares, len(squares), decay, tile[i])


@compiled_sum
def _add_products(
    weights: Floats,
    count: int,
    target_values: Floats,
    values: Floats,
    first_squared: int,
    target_sums: Floats,
    sums: Floats,
) -> None:
    """Add the weighted values of the sources to the sums of up to four targets, and the other way round.

    Columns from `first_squared` on take squared weights. With four targets, each value that is loaded feeds enough
    multiply-adds to keep the processor busy.
    """
    # With fewer than four targets the last one repeats, with weights of zero.
    b, c, d = min(1, len(target_values) - 1), min(2, len(target_values) - 1), len(target_values) - 1
    for target in range(len(target_values), _TARGETS_PER_STEP):
        for j in range(count):
            weights[target, j] = 0.0
    for column in range(target_values.shape[1]):
        if column == first_squared:
            for target in range(_TARGETS_PER_STEP):
                for j in range(count):
                    weights[target, j] *= weights[target, j]
        x0, x1, x2, x3 = (
            target_values[0, column],
            target_values[b, column],
            target_values[c, column],
            target_values[d, column],
        )
        y0 = y1 = y2 = y3 = 0.0
        for j in range(count):
            w0, w1, w2, w3, value = weights[0, j], weights[1, j], weights[2, j], weights[3, j], values[column, j]
            y0, y1, y2, y3 = y0 + w0 * value, y1 + w1 * value, y2 + w2 * value, y3 + w3 * value
            sums[column, j] = sums[column, j] + w0 * x0 + w1 * x1 + w2 * x2 + w3 * x3
        target_sums[0, column] += y0
        target_sums[b, column] += y1
        target_sums[c, column] += y2
        target_sums[d, column] += y3


@inlined
def enclosing_ball(xyz: Floats, first: int, last: int) -> tuple[Point, float]:
    """The mean of some points, and the longest chord from it to one of them, rounded up."""
    x = y = z = 0.0
    for i in range(first, last):
        x, y, z = x + xyz[0, i], y + xyz[1, i], z + xyz[2, i]
    center = x / (last - first), y / (last - first), z / (last - first)
    radius2 = 0.0
    for i in range(first, last):
        radius2 = max(radius2, squared_chord(center, point(xyz, i)))
    return center, math.sqrt(radius2) * (1 + 1e-9)


@compiled
def sum_blocks(
    xyz: Floats,
    blocks: Ints,
    x: Floats,
    first_squared: int,
    surface: Surface,
    decay: Decay,
    short_reach: float,
    y: Floats,
) -> None:
    """Add to `y` K·X over some blocks and their mirror images, with no tile ever stored.

    The sources of one target are gathered into a buffer, so the loops stay long however small the blocks are.
    `short_reach` is as in `squared_distances_within`.
    """
    points, index = np.empty((3, _SOURCES_PER_BUFFER)), np.empty(_SOURCES_PER_BUFFER, np.int64)
    values, sums = np.empty((x.shape[1], _PADDED_BUFFER)), np.empty((x.shape[1], _PADDED_BUFFER))
    all_squares = np.empty(_TARGETS_PER_STEP * _SOURCES_PER_BUFFER)
    all_weights = np.empty(_TARGETS_PER_STEP * _SOURCES_PER_BUFFER)
    block = 0
    source = blocks[0, 2]
    while block < len(blocks):
        first, last = blocks[block, 0], blocks[block, 1]
        center, radius = enclosing_ball(xyz, first, last)
        # A chord is shorter than its geodesic, so a source beyond this reach has no weight for any target.
        reach2 = (decay.cutoff * (1 + 1e-9) + radius) ** 2
        longest2 = 0.0
        count = np.int64(0)
        on_diagonal = False
        while (
            count < _SOURCES_PER_BUFFER
            and block < len(blocks)
            and blocks[block, 0] == first
            and blocks[block, 1] == last
        ):
            on_diagonal |= blocks[block, 2] == first
            chord2 = squared_chord(center, point(xyz, source))
            if chord2 <= reach2:
                longest2 = max(longest2, chord2)
                index[count] = source
                count += 1
            source += 1
            if source == blocks[block, 3]:
                block += 1
                source = blocks[min(block, len(blocks) - 1), 2]
        if count == 0:
            continue
        # The last source repeats with values of zero, to fill whole vectors.
        width = (int(count) + LANES - 1) // LANES * LANES
        for j in range(width):
            index[j] = index[min(j, int(count) - 1)]
            points[0, j], points[1, j], points[2, j] = point(xyz, index[j])
            for column in range(x.shape[1]):
                values[column, j] = x[index[j], column] if j < count else 0.0
                sums[column, j] = 0.0
        squares = all_squares[: _TARGETS_PER_STEP * width].reshape(_TARGETS_PER_STEP, width)
        weights = all_weights[: _TARGETS_PER_STEP * width].reshape(_TARGETS_PER_STEP, width)
        longest = math.sqrt(longest2) + radius
        for top in range(first, last, _TARGETS_PER_STEP):
            bottom = min(top + _TARGETS_PER_STEP, last)
            for i in range(top, bottom):
                squared_distances_within(point(xyz, i), points, width, surface, longest, short_reach, squares[i - top])
            fill_weights(all_squares, (bottom - top) * width, decay, all_weights)
            if on_diagonal:
                for i in range(top, bottom):
                    for j in range(width):
                        weights[i - top, j] = 0.0 if (first <= index[j]) & (index[j] <= i) else weights[i - top, j]
            _add_products(weights, width, x[top:bottom], values, first_squared, y[top:bottom], sums)
        for j in range(count):
            for column in range(x.shape[1]):
                y[index[j], column] += sums[column, j]


@compiled
def add_band_tile(
    squares: Floats, edges2: Floats, cumulative: bool, first: int, sources: Ints, x: Floats, y: Floats
) -> None:
    """Add each pair of a tile to the sums of its band, and if `cumulative` of all later ones.

    `x` and `y` have shape (points, bands, columns).
    """
    band = 0
    for row in range(squares.shape[0]):
        i = first + row
        for k in range(len(sources)):
            square, j = squares[row, k], sources[k]
            if edges2[0] <= square < edges2[-1]:
                # Sources lie close together, so the last one's band is a good guess.
                while square < edges2[band]:
                    band -= 1
                while square >= edges2[band + 1]:
                    band += 1
                for each in range(band, x.shape[1] if cumulative else band + 1):
                    for column in range(x.shape[2]):
                        y[i, each, column] += x[j, each, column]
                        y[j, each, column] += x[i, each, column]
