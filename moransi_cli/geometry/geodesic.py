"""Formulas for the geodesic, the shortest path between two places on the ellipsoid.

Three formulas cover all distances: a series in the chord up to 3,190 km, Vincenty's formula beyond that, and a
bisection near the antipode. They use only arithmetic and square roots, so that a compiled loop over them vectorizes,
and they work on NumPy's arrays too. `distances.py` chooses among them. `f` is the flattening throughout.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from moransi_cli.runtime.numba_decorators import inlined

Number: TypeAlias = Any
"""A float inside a kernel, an array of them under NumPy."""
Point: TypeAlias = Any
"""Three such numbers."""

MAX_SERIES_CHORD, MAX_SHORT_SERIES_CHORD = 0.495, 0.02
"""The longest chord that the series covers, and that its leading terms do, in equatorial radii."""

# The coefficients of `series_squared_distance`. _CJK goes with q^J p^K, in rising powers of u.
_C00 = (8.33333335750e-2, 1.11111061949e-2, 1.78584526332e-3, 3.15880246559e-4, 6.7716075e-5)
_C10 = (1.12324855056e-3, 2.15256646909e-4, 4.57561517828e-5, 1.19035928450e-5)
_C01 = (-1.41353378081e-4, -5.19240253470e-5, -1.54365803556e-5, -4.96299601936e-6)
_C20 = (3.78594843749e-6, 1.37868365747e-6, 5.29540292792e-7)
_C11 = (-1.90608253140e-6, -7.50861874598e-7, -3.43745660276e-7)
_C02 = (2.40467064089e-7, 1.62883960118e-7, 9.70103966683e-8)
_C21, _C12, _C03 = -7.49945592167e-9, 3.64523192006e-9, -5.07101931821e-10


@inlined
def squared_chord(a: Point, b: Point) -> Number:
    """The squared length of the straight line between two points."""
    dx, dy, dz = b[0] - a[0], b[1] - a[1], b[2] - a[2]
    return dx * dx + dy * dy + dz * dz


@inlined
def series_squared_distance(chord2: Number, z1: Number, z2: Number, radius: float, flattening: float) -> Number:
    """The squared geodesic between places up to 3,190 km apart, from their squared chord and their z coordinates.

    By symmetry it is a smooth function of three squares: u of the chord, and q and p of the difference and the sum of
    the heights above the equator's plane. A polynomial in them needs no root, division or trigonometry. On a sphere
    every geodesic is like the equator, where both heights are zero. scripts/fit_chord_series.py fits the coefficients;
    the largest relative error is 3e-11.
    """
    scale = 1 / (radius * radius)
    height_scale = scale if flattening else 0.0
    u, q, p = chord2 * scale, (z1 - z2) ** 2 * height_scale, (z1 + z2) ** 2 * height_scale
    with_uu = polynomial(p, (polynomial(u, _C00), polynomial(u, _C01), polynomial(u, _C02), _C03))
    with_uq = polynomial(p, (polynomial(u, _C10), polynomial(u, _C11), _C12))
    with_qq = q * (polynomial(u, _C20) + p * _C21)
    return chord2 + radius * radius * (u * (u * with_uu + q * with_uq) + q * with_qq)


@inlined
def short_squared_distance(chord2: Number, z1: Number, z2: Number, radius: float, flattening: float) -> Number:
    """The leading terms of `series_squared_distance`, which are as accurate up to 127 km.

    Most pairs of a tree are that close. So the coefficients are scaled, which a loop does once, and not u, q and p.
    """
    scale = 1 / (radius * radius)
    height_scale = scale if flattening else 0.0
    q, p = (z2 - z1) ** 2, (z1 + z2) ** 2
    with_uu = polynomial(p, (_C00[0] * scale, _C01[0] * scale * height_scale, _C02[0] * scale * height_scale**2))
    with_uu += _C00[1] * scale**2 * chord2
    with_uq = _C10[0] * height_scale + _C11[0] * height_scale**2 * p
    return chord2 + chord2 * (chord2 * with_uu + q * with_uq) + _C20[0] * height_scale * q * q


@inlined
def polynomial(x: Number, coefficients: tuple[Number, ...]) -> Number:
    """Horner's rule, for coefficients in rising powers. Working in place halves NumPy's time."""
    total = x * coefficients[-1]
    for k in range(len(coefficients) - 2, 0, -1):
        total += coefficients[k]
        total *= x
    total += coefficients[0]
    return total


# Vincenty's formula, for places far apart.

Arc = tuple[Number, Number, Number, Number, Number]
"""An arc σ on the auxiliary sphere: cos σ, sin σ, sin α and cos² α of its azimuth at the equator, and cos 2σ_m."""

_ARCTANGENT = tuple((-1) ** k / (2 * k + 1) for k in range(14))


@inlined
def _angle(cos: Number, sin: Number) -> Number:
    """The angle with this cosine and sine, between 0.4 and π.

    Halving it twice brings the argument of the arctangent's series below 0.42.
    """
    t = cos / (1 + sin + np.sqrt(2 + 2 * sin))
    return math.pi / 2 - 4 * t * polynomial(t * t, _ARCTANGENT)


@inlined
def _small_rotation(turn: Number) -> tuple[Number, Number]:
    """The cosine and sine of an angle up to π times the flattening."""
    turn2 = turn * turn
    return 1 - turn2 * (1 / 2 - turn2 * (1 / 24)), turn * (1 - turn2 * (1 / 6 - turn2 * (1 / 120)))


@inlined
def _auxiliary_arc(dot_xy: Number, cross_xy: Number, dot_z: Number) -> tuple[Arc, Number]:
    """The arc between two unit vectors on the auxiliary sphere, and the derivative of its sin α by longitude."""
    cos = dot_z + dot_xy
    sin = np.sqrt(1 - cos * cos)
    cosecant = 1 / sin
    sin_alpha = cross_xy * cosecant
    cos2_alpha = 1 - sin_alpha * sin_alpha
    # 0/0 along the equator, where the value drops out.
    cos_mid = np.minimum(np.maximum(cos - 2 * dot_z / np.maximum(cos2_alpha, 1e-30), -1.0), 1.0)
    slope = (dot_xy - sin_alpha * sin_alpha * cos) * cosecant
    return (cos, sin, sin_alpha, cos2_alpha, cos_mid), slope


@inlined
def _longitude_gain(sigma: Number, arc: Arc, f: float) -> Number:
    """By how much the longitude difference on the auxiliary sphere exceeds the one on the ellipsoid."""
    cos, sin, sin_alpha, cos2_alpha, cos_mid = arc
    c = f / 16 * cos2_alpha * (4 + f * (4 - 3 * cos2_alpha))
    return (1 - c) * f * sin_alpha * (sigma + c * sin * (cos_mid + c * cos * (2 * cos_mid * cos_mid - 1)))


@inlined
def _arc_length(sigma: Number, arc: Arc, f: float) -> Number:
    """The length on the ellipsoid of an arc σ on the auxiliary sphere, in equatorial radii."""
    cos, sin, _, cos2_alpha, cos_mid = arc
    u2 = cos2_alpha * (f * (2 - f) / ((1 - f) * (1 - f)))
    a = 1 + u2 * (1 / 16384) * (4096 + u2 * (-768 + u2 * (320 - 175 * u2)))
    b = u2 * (1 / 1024) * (256 + u2 * (-128 + u2 * (74 - 47 * u2)))
    inner = cos * (2 * cos_mid * cos_mid - 1) - b * (1 / 6) * cos_mid * (4 * sin * sin - 3) * (
        4 * cos_mid * cos_mid - 3
    )
    return (1 - f) * a * (sigma - b * sin * (cos_mid + b / 4 * inner))


@inlined
def _small_arcsine(sin: Number) -> Number:
    return sin * (1 + sin * sin * (1 / 6 + sin * sin * (3 / 40)))


@inlined
def _unit_products(a: Point, b: Point, radius: float, f: float) -> tuple[Number, Number, Number]:
    """Of the places' unit vectors on the auxiliary sphere: the dot and cross products in x and y, and that in z."""
    x, y, z = a[0] / radius**2, a[1] / radius**2, a[2] / (radius * (1 - f)) ** 2
    return x * b[0] + y * b[1], x * b[1] - y * b[0], z * b[2]


@inlined
def vincenty_start(a: Point, b: Point, radius: float, f: float) -> Point:
    """The first half of `vincenty_distance`: σ and sin σ with no turn, and the turn after one Newton step."""
    dot_xy, cross_xy, dot_z = _unit_products(a, b, radius, f)
    (cos, sin, sin_alpha, _, _), slope = _auxiliary_arc(dot_xy, cross_xy, dot_z)
    sigma = _angle(cos, sin)
    return sigma, sin, f * sigma * sin_alpha / (1 - f * (sin_alpha * sin_alpha + sigma * slope))


@inlined
def vincenty_distance(a: Point, b: Point, start: Point, radius: float, f: float) -> Number:
    """The geodesic by the inverse formula of Vincenty (1975, Survey Review 23, 88-93), given `vincenty_start`.

    The geodesic is mapped to a great circle on an auxiliary sphere, on which the longitude difference is larger by a
    small turn. Vincenty iterates to find it. Here one step of Newton's method comes close, and the distance is then
    corrected to second order for the longitude that is left over: its derivative by longitude is sin α.
    """
    sigma, sin, turn = start
    dot_xy, cross_xy, dot_z = _unit_products(a, b, radius, f)
    cos_turn, sin_turn = _small_rotation(turn)
    arc, slope = _auxiliary_arc(dot_xy * cos_turn - cross_xy * sin_turn, cross_xy * cos_turn + dot_xy * sin_turn, dot_z)
    sigma = sigma + _small_arcsine(arc[1] * (dot_z + dot_xy) - arc[0] * sin)
    left_over = _longitude_gain(sigma, arc, f) - turn
    mean_sin_alpha = arc[2] + left_over * slope / (2 - 2 * f * sigma * slope)
    return radius * (_arc_length(sigma, arc, f) + left_over * mean_sin_alpha)


# Nearly antipodal places, where Vincenty's iteration fails.

NEAR_ANTIPODE = 0.05
"""Within this chord of the antipode, in radii (320 km), Vincenty's iteration converges too slowly."""
AT_ANTIPODE = 0.015
"""Within this chord the bisection needs more steps. Q (see `antipodal_distance`) lies within 0.0106 radii."""


@inlined
def squared_chord_to_antipode(a: Point, b: Point) -> Number:
    return squared_chord((-a[0], -a[1], -a[2]), b)


@inlined
def bisection_steps(any_at_antipode: bool, f: float) -> int:
    """How often to halve the interval of sin α. Its error counts only to second order, except at the antipode."""
    if f == 0:
        return 0
    return 28 if any_at_antipode else 16


@inlined
def largest_sin_alpha(a: Point, radius: float) -> Number:
    """The bound on sin α for geodesics through `a`: the cosine of its reduced latitude."""
    return np.sqrt(a[0] * a[0] + a[1] * a[1]) / radius


@inlined
def sin_alpha_is_too_small(sin_alpha: Number, a: Point, b: Point, radius: float, f: float) -> Number:
    """The test of the bisection. See `antipodal_distance`."""
    chord2, moment = _way_back(a, b, sin_alpha, f)
    # On a sphere the moment is sin α times the radius times the sine of the arc. Squares save the root.
    return moment * abs(moment) > sin_alpha * abs(sin_alpha) * chord2 * (radius * radius - chord2 / 4)


@inlined
def antipodal_distance(sin_alpha: Number, a: Point, b: Point, radius: float, f: float) -> Number:
    """The geodesic between nearly antipodal places, once bisection has found its sin α.

    Every geodesic from `a` stays shortest until, after half a turn, it meets the antipode's parallel at a point Q. One
    of them passes `b` just before, so the distance is its known length to Q, less the short way back from Q.
    Bisection finds that one: Clairaut's constant, sin α, must be the same on the short way.
    """
    back2 = series_squared_distance(_way_back(a, b, sin_alpha, f)[0], -a[2], b[2], radius, f)
    return radius * _arc_length(math.pi, _half_turn(sin_alpha), f) - np.sqrt(back2)


@inlined
def _half_turn(sin_alpha: Number) -> Arc:
    return -1.0, 0.0, sin_alpha, 1 - sin_alpha * sin_alpha, 0.0


@inlined
def _way_back(a: Point, b: Point, sin_alpha: Number, f: float) -> tuple[Number, Number]:
    """The squared chord from b to Q, and its moment about the Earth's axis."""
    cos, sin = _small_rotation(_longitude_gain(math.pi, _half_turn(sin_alpha), f))
    dx, dy, dz = -(a[0] * cos + a[1] * sin) - b[0], a[0] * sin - a[1] * cos - b[1], a[2] + b[2]
    return dx * dx + dy * dy + dz * dz, b[0] * dy - b[1] * dx
