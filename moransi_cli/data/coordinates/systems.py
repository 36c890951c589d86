"""Coordinates as places on the globe or in the plane, and what can make the distances between them mislead."""

from dataclasses import dataclass

import numpy as np

from moransi_cli.arrays import Bools, Floats
from moransi_cli.data.coordinates.source import CoordinateSource
from moransi_cli.data.layers.crs import to_longitude_latitude
from moransi_cli.data.layers.layer import Shapes
from moransi_cli.data.matching.row_order_checks import systematic_sample
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, either, first_few, option
from moransi_cli.geometry.places import KM_PER_MILE, SPHERE, WGS84, Places, globe_places, plane_places

_MIN_PLANAR_SIZE = 1e-20
_MAX_PLANAR_SIZE = 1e20
_MAX_SCALE_ERROR = 0.05
_MAX_STRETCHED_SHARE = 0.05
"""A few outlying places are no reason to warn of the whole map."""
_SAMPLED_PLACES = 1000
_STEP_METERS = 100.0
_MAX_HEIGHT_SHARE = 0.1
_METERS_PER_UNIT = {"km": 1000.0, "mi": 1000 * KM_PER_MILE}


@dataclass(frozen=True)
class Coordinates:
    """Where each row of a table lies."""

    x: Floats
    y: Floats
    """Longitude and latitude if `geographic`. NaN where missing, and in rows that are not selected."""
    geographic: bool
    places: Places
    unit: str | None
    """Of distances; None for the unit of planar coordinates."""
    dist_type: str
    """The output key of that name: exact, approximation or planar."""

    @property
    def known(self) -> Bools:
        return ~np.isnan(self.x + self.y)


def geographic_coordinates(lon: Floats, lat: Floats, source: CoordinateSource, unit: str, approx: bool) -> Coordinates:
    """On the WGS84 ellipsoid or, with `approx`, on a sphere."""
    names = source.names or ("the shapes' x", "the shapes' y")
    _require_range("Latitude", lat, names[-1], -90, 90)
    _require_range("Longitude", lon, names[0], -180, 360)
    surface = SPHERE if approx else WGS84
    places = globe_places(lat, lon, surface.in_miles() if unit == "mi" else surface)
    return Coordinates(lon, lat, True, places, unit, "approximation" if approx else "exact")


def planar_coordinates(
    x: Floats, y: Floats, source: CoordinateSource, unit: str | None, diagnostics: Diagnostics
) -> Coordinates:
    """Distances are in the coordinates' own unit, unless a layer's CRS tells how to convert them to `unit`."""
    known = ~np.isnan(x + y)
    size = np.abs([x[known], y[known]]).max(initial=0)
    if size and not _MIN_PLANAR_SIZE < size < _MAX_PLANAR_SIZE:
        raise MoransiError(f"The coordinates reach {size:g}, beyond what can be measured. Rescale them.")
    if unit and source.shapes and source.shapes.meters_per_unit:
        scale = source.shapes.meters_per_unit / _METERS_PER_UNIT[unit]
        return Coordinates(x, y, False, plane_places(x * scale, y * scale), unit, "planar")
    if unit:
        hint = (
            "Give the layer a CRS" if source.shapes else f"If they are degrees, use {option('lat')} and {option('lon')}"
        )
        diagnostics.warn(
            f"{option('dunit')} had no effect: the coordinates are planar, of an unknown unit, and distances are in "
            "that unit.",
            f"{hint}; otherwise leave {option('dunit')} out.",
        )
    return Coordinates(x, y, False, plane_places(x, y), None, "planar")


def unprojected(x: Floats, y: Floats, shapes: Shapes) -> tuple[Floats, Floats]:
    """The longitudes and latitudes of points in the projection of the shapes."""
    lon, lat = to_longitude_latitude(x, y, shapes.crs)
    failed = np.flatnonzero(~np.isnan(x + y) & np.isnan(lon + lat))
    if len(failed):
        raise MoransiError(
            f"{option('geodesic')} cannot place row {first_few(failed + 1)} on the globe by the projection of "
            f"{shapes.title}.",
            either("Check that the layer names the right coordinate system", f"leave {option('geodesic')} out"),
        )
    return lon, lat


def note_if_like_degrees(coordinates: Coordinates, source: CoordinateSource, diagnostics: Diagnostics) -> None:
    """Planar coordinates of an unknown system may be longitudes and latitudes."""
    if coordinates.geographic or (source.shapes and source.shapes.crs):
        return
    x = coordinates.x[coordinates.known]
    y = coordinates.y[coordinates.known]
    is_small = np.abs([x, y]).max(initial=0) <= 10
    is_grid_of_whole_numbers = not (x % 1 + y % 1).any()
    if is_small or is_grid_of_whole_numbers or outside_the_globe(x, y).any():
        return
    if source.names:
        hint = f"use {option('lon', source.names[0])} {option('lat', source.names[1])}"
    else:
        hint = f"add a .prj file that says so, or name them with {option('lon')} and {option('lat')}"
    diagnostics.note(f"The planar coordinates look like degrees. If they are, {hint}, to measure on the globe.")


def warn_if_stretched(coordinates: Coordinates, shapes: Shapes, diagnostics: Diagnostics) -> None:
    """Warn where a projection's scale at the data is far from 1, as Web Mercator's is away from the equator."""
    if coordinates.geographic or not shapes.meters_per_unit:
        return
    rows = systematic_sample(np.flatnonzero(coordinates.known), _SAMPLED_PLACES)
    scales = _scale_factors(coordinates.x[rows], coordinates.y[rows], shapes.crs, shapes.meters_per_unit)
    is_stretched = (np.abs(scales - 1) > _MAX_SCALE_ERROR).any(axis=1)
    if is_stretched.sum() <= _MAX_STRETCHED_SHARE * len(scales):
        return
    factor = " to ".join(dict.fromkeys(f"{scale:.2f}" for scale in (scales.min(), scales.max())))
    diagnostics.warn(
        f"The projection of {shapes.title} distorts distances: at the data they are {factor} times those on the "
        "ground.",
        f"Give {option('geodesic')} to measure on the ellipsoid, in km or in the unit of {option('dunit')}.",
        topic="stretched projection",
    )


def _scale_factors(x: Floats, y: Floats, crs: str | None, meters_per_unit: float) -> Floats:
    """The smallest and the largest ratio of map distance to true distance at each point that lies on the globe.

    They are the axes of Tissot's indicatrix: the inverse singular values of the derivative of the point on the globe.
    """
    step = _STEP_METERS / meters_per_unit

    def meters_from_earths_center(east: float, north: float) -> Floats:
        lon, lat = to_longitude_latitude(x + east, y + north, crs)
        return 1000 * globe_places(lat, lon, WGS84).xyz.T

    start = meters_from_earths_center(0, 0)
    moves = [meters_from_earths_center(step, 0) - start, meters_from_earths_center(0, step) - start]
    derivatives = np.stack(moves, axis=2) / _STEP_METERS
    singular_values = np.linalg.svd(derivatives[np.isfinite(derivatives).all(axis=(1, 2))], compute_uv=False)
    scales: Floats = 1 / singular_values[(singular_values > 0).all(axis=1)]
    return scales


def warn_of_ignored_heights(coordinates: Coordinates, shapes: Shapes, diagnostics: Diagnostics) -> None:
    """Heights are taken to be in the unit of a projection, and in meters beside degrees."""
    rows = np.flatnonzero(coordinates.known)
    heights = shapes.heights()[rows]
    if np.isnan(heights).all():
        return
    span = np.nanmax(heights) - np.nanmin(heights)
    extent = coordinates.places.take(rows).extent()
    if coordinates.unit:
        extent *= _METERS_PER_UNIT[coordinates.unit] / (shapes.meters_per_unit or 1)
    if span > _MAX_HEIGHT_SHARE * extent:
        diagnostics.warn(
            f"The heights of the points in {shapes.title} are ignored, though they span {span:.4g} against a "
            f"horizontal extent of {extent:.4g}.",
            f"For distances in three dimensions, give them with {option('distances')}.",
            topic="ignored heights",
        )


def outside_the_globe(lon: Floats, lat: Floats) -> Bools:
    return (np.abs(lat) > 90) | (lon < -180) | (lon > 360)


def _require_range(axis: str, values: Floats, name: str, low: int, high: int) -> None:
    outside = np.flatnonzero((values < low) | (values > high))
    if len(outside):
        raise MoransiError(
            f"{axis} must lie between {low} and {high}, but {name} runs from {np.nanmin(values):g} to "
            f"{np.nanmax(values):g} (rows {first_few(outside + 1)}).",
            f"Swap {option('lat')} and {option('lon')} if they are the wrong way round, use {option('x')} and "
            f"{option('y')} for planar coordinates, or leave those rows out with {option('if_')}.",
        )
