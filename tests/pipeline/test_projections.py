"""Projected layers, heights, and the messages about coordinates that only distances need."""

import geopandas
import numpy as np
import pyproj
import pytest
import shapely
from maps import Map

from moransi_cli import MoransiError, moransi


@pytest.fixture
def world(tmp_path):
    return Map(tmp_path)


def points(world, crs, shift=(0, 0), heights=None):
    layer = geopandas.GeoDataFrame({"y": world.y}, geometry=shapely.points(world.xy + shift), crs=4326).to_crs(crs)
    return (
        layer if heights is None else layer.set_geometry(shapely.force_3d(np.array(layer.geometry), heights), crs=crs)
    )


@pytest.mark.parametrize(("crs", "shift"), [(3857, (0, 15)), (3035, (0, 0)), (2263, (-86, -6)), (3832, (168, -60))])
def test_geodesic_equals_pyproj(world, crs, shift):
    lon, lat = (np.tile(values, (world.n, 1)) for values in (world.xy + shift).T)
    km = pyproj.Geod(ellps="WGS84").inv(lon, lat, lon.T, lat.T)[2] / 1000
    results = moransi(points(world, crs, shift), "y", swm="exp 0.02", geodesic=True)
    assert results[0].I == pytest.approx(world.moran(np.exp(-0.02 * km) - np.eye(world.n)), rel=1e-7)
    assert (results[0].dunit, results[0].dist_type, results.warnings) == ("km", "exact", ())


def test_geodesic_without_a_projection_warns(world):
    for table, options in [(points(world, 4326), {}), (world.table("lat lon"), {"x": "lon", "y": "lat"})]:
        (warning,) = moransi(table, "y", swm="pow 1", geodesic=True, **options).warnings
        assert "geodesic=True had no effect" in warning


def test_geodesic_refuses_points_outside_the_projection(world):
    layer = geopandas.GeoDataFrame({"y": world.y}, geometry=shapely.points(world.xy * 1e7), crs=3035)
    with pytest.raises(MoransiError, match="cannot place row 1"):
        moransi(layer, "y", swm="pow 1", geodesic=True)


def test_a_stretched_projection_warns_where_units_matter(world):
    mercator = points(world, 3857, (0, 13.5))
    factors = 1 / np.cos(np.radians(world.xy[:, 1] + 13.5))
    for options in ({"swm": "exp 0.01", "dunit": "km"}, {"swm": "bin", "dist": 4e5}, {"swm": "knn 4", "detail": True}):
        (warning,) = moransi(mercator, "y", **options).warnings
        low, high = map(float, warning.split("they are ")[1].split(" times")[0].split(" to "))
        assert (low, high) == pytest.approx((factors.min(), factors.max()), abs=0.02) and "geodesic=True" in warning
    for swm in ("knn 4", "pow 2"):
        assert not moransi(mercator, "y", swm=swm).warnings


@pytest.mark.parametrize(
    ("crs", "shift"), [(3857, (0, -40)), (32632, (0, 0)), (3035, (0, 0)), (5070, (-130, -2)), (27572, (-9, 0))]
)
def test_a_fitting_projection_is_quiet(world, crs, shift):
    assert not moransi(points(world, crs, shift), "y", swm="exp 0.01", dunit="km").warnings


@pytest.mark.parametrize(
    ("crs", "options"), [(4326, {}), (32632, {}), (32632, {"dunit": "mi"}), (3857, {"geodesic": True})]
)
def test_heights_warn_only_beyond_a_tenth_of_the_extent(world, crs, options):
    """The map is about 430 km across."""
    for span, n_warnings in [(30_000, 0), (60_000, 1)]:
        layer = points(world, crs, heights=np.linspace(0, span, world.n))
        assert ["heights" in text for text in moransi(layer, "y", swm="knn 4", **options).warnings] == [
            True
        ] * n_warnings


def test_contiguity_gives_no_note_about_degrees(world):
    table = world.table().assign(wkt=shapely.to_wkt(world.areas, rounding_precision=-1))
    unnamed = geopandas.GeoDataFrame(world.table(), geometry=world.areas)
    beyond = world.layer(areas=shapely.transform(world.areas, lambda xy: 1000 * xy), y=world.y)
    for data in (table, unnamed, beyond):
        assert not any("degrees" in note for note in moransi(data, "y", swm="queen").notes)
        assert any("degrees" in note for note in moransi(data, "y", swm="knn 4").notes)
