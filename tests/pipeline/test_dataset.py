import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from maps import Map

from moransi_cli import MoransiError, moransi
from moransi_cli.data.coordinates.variable_names import degree_names
from moransi_cli.data.open import open_table
from moransi_cli.data.table import ReadOptions
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.options.keywords import as_keyword
from moransi_cli.options.shared import PipelineOptions
from moransi_cli.pipeline.dataset import Dataset


@pytest.fixture
def world(tmp_path):
    return Map(tmp_path)


def dataset_of(table, **options):
    table, diagnostics = open_table(table, ReadOptions(), Diagnostics()), Diagnostics()
    return Dataset(table, PipelineOptions("", **options), diagnostics), diagnostics


@pytest.mark.parametrize(
    "names",
    [
        "INTPTLAT|INTPTLONG",
        "INTPTLAT20|INTPTLON20",
        "decimalLatitude|decimalLongitude",
        "LATNUM|LONGNUM",
        "Y_LAT|X_LONG",
        "Lattitude|Longitude",
        "lat_wgs84|long_wgs84",
        "Latitud|Longitud",
        "latitudine|longitudine",
        "geoBreite|geoLaenge",
        "Breitengrad|La\u0308ngengrad",
        "Szerokość geograficzna|Długość geograficzna",
        "Широта|Долгота",
        "纬度(N)|经度(E)",
        "北緯|東経",
        "위도|경도",
        "خط العرض|خط الطول",
        "Vĩ độ|Kinh độ",
    ],
)
def test_names_of_coordinates(names):
    lat, lon = names.split("|")
    assert degree_names(["population", lat, "inflation", "along", lon, "long_term", "x", "y"]) == [(lon, lat)]


def test_names_that_settle_nothing():
    assert degree_names(["population", "longevity", "latino", "longitud"]) == []
    assert len(degree_names(["latitud_origen", "longitud_origen", "latitud_destino", "longitud_destino"])) == 2
    assert degree_names(["lat", "lon", "Breite", "Länge"]) == [("lon", "lat")]


@pytest.mark.parametrize(
    ("name", "cells", "warns"),
    [
        ("location", "(45.5, -10.25)|(46.5, 11.5)", False),
        ("location", "1 Main St\n(45.5, -10.25)|(46.5, 11.5)", False),
        ("lon_lat", "-10.25 45.5|11.5 46.5", False),
        ("where", "10.25°W, 45.5°N|11.5 E, 46.5 N", False),
        ("geo", "-10.25,45.5|120.5,46.5", False),
        ("coordinates", "[-10.25, 45.5]|[11.5, 46.5]", True),
        ("interval", "(45.5, -10.25)|(46.5, 11.5)", True),
        ("location", "c(-10.25, 45.5)|c(-11.25, 46.5)", False),
        ("geometry", "(45.5, -10.25)|(46.5, -11.25)", True),
    ],
)
def test_a_column_of_pairs(name, cells, warns):
    found, diagnostics = dataset_of(pd.DataFrame({name: [*cells.split("|"), ""], "nei": ["2 3", "1 3", "1 2"]}))
    assert (found.coordinates.x[0], found.coordinates.y[0]) == (-10.25, 45.5)
    assert found.coordinates.known.tolist() == [True, True, False]
    assert [message.is_warning for message in diagnostics.messages] == [warns]


def test_pairs_that_need_help():
    table = pd.DataFrame({"geo_from": ["1.5, 2.5", "3.5, 4.5", "here"], "geo_to": ["5.5, 6.5"] * 3})
    with pytest.raises(MoransiError, match="several that could be: geo_from, geo_to"):
        _ = dataset_of(table)[0].coordinate_source
    assert dataset_of(table, lat="geo_to", lon="geo_to")[0].coordinates.x[0] == 6.5
    with pytest.raises(MoransiError, match=r"not in row 3 \('here'\)"):
        dataset_of(table[["geo_from"]])[0].coordinates.x.sum()


@pytest.mark.parametrize(("crs", "meters"), [(32632, 1), (2263, 1200 / 3937)])
@pytest.mark.parametrize(("dunit", "length"), [("km", 1000), ("mi", 1609.344)])
def test_dunit_converts_a_projected_layer(world, crs, meters, dunit, length):
    points = shapely.points(100 * world.xy * length / meters)
    layer = geopandas.GeoDataFrame({"y": world.y}, geometry=points, crs=crs)
    results = moransi(layer, "y", swm="exp 0.02", dunit=dunit)
    assert results[0].I == pytest.approx(world.moran(np.exp(-0.02 * world.km) - np.eye(world.n)))
    assert results[0].dunit == dunit
    # These points lie thousands of kilometers from Long Island, for which the second system is made.
    assert ["geodesic=True" in warning for warning in results.warnings] == ([] if crs == 32632 else [True])


@pytest.mark.parametrize("option", [{"dunit": "km"}, {"approx": True}, {"dms": True}, {"shape_id": "a"}])
def test_options_that_plain_coordinates_leave_idle(world, option):
    (warning,) = moransi(world.table("lat lon"), "y", swm="pow 1", x="lon", y="lat", **option).warnings
    assert warning.startswith(f"{as_keyword(next(iter(option)))} had no effect")


def test_shape_keeps_an_sp_datasets_miles(world):
    found, _ = dataset_of(world.table("id").rename(columns={"id": "_ID"}), shape=world.layer())
    found.table.characteristics = {"sp__ID": "_ID", "sp__coord_sys": "latlong", "sp__coord_sys_dunit": "miles"}
    assert (found.coordinates.unit, round(found.coordinates.places.surface.radius)) == ("mi", 3963)


def test_shape_honors_encoding_and_layer(world):
    names = [f"Ж{code}" for code in world.codes]
    table, layer = (
        world.table().assign(name=names),
        geopandas.GeoDataFrame({"name": names}, geometry=world.areas, crs=4326),
    )
    layer[::-1].to_file(world.folder / "a.shp", encoding="koi8-r")
    (world.folder / "a.cpg").write_text("1252")
    layer[:5].to_file(world.folder / "a.gpkg", layer="few")
    layer.to_file(world.folder / "a.gpkg", layer="all")
    table.to_csv(path := world.folder / "data.csv", index=False, encoding="koi8-r")
    for options in ({"shape": world.folder / "a.shp"}, {"shape": world.folder / "a.gpkg", "layer": "all"}):
        found = moransi(path, "y", swm="queen", id="name", encoding="koi8-r", **options)
        assert found[0].I == pytest.approx(world.moran())


def test_a_layer_of_all_rows():
    table = pd.DataFrame({"lat": [45, 46, np.nan, 99], "lon": [10, 11, 12, 13]})
    layer = dataset_of(table, if_="_n == 1 | _n == 3")[0].shapes_for_output()
    assert layer.geometries.tolist() == [shapely.Point(10, 45), shapely.Point(11, 46), None, None]
    assert geopandas.GeoSeries(crs=layer.crs).crs.to_epsg() == 4326
    assert dataset_of(table, x="lon", y="lat")[0].shapes_for_output().crs is None
    assert dataset_of(table[["lat"]])[0].shapes_for_output() is None
